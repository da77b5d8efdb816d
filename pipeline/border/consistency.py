"""What the border's tables must satisfy together, so that no row is silently left out or misjudged."""

from pipeline.ingest.places import refuse_first
from pipeline.inputs import Inputs
from schemas.border import ACTIONS, IMPEDIMENTS, PILOT_NODES, PILOT_VOLTAGES, TRANSFORMER_READINGS, TRANSFORMERS

_REFERENCES = (
    (PILOT_VOLTAGES, "node", PILOT_NODES),
    (TRANSFORMERS, "zone", PILOT_NODES),
    (ACTIONS, "zone", PILOT_NODES),
    (TRANSFORMER_READINGS, "transformer", TRANSFORMERS),
    (IMPEDIMENTS, "transformer", TRANSFORMERS),
)


def check_border(inputs: Inputs) -> None:
    for table, column, listing in _REFERENCES:
        strangers = inputs[table].join(inputs[listing], on=column, how="anti")
        problem = f"{{{column}!r}} is not in {listing.name}"
        refuse_first(strangers, column, problem, "Add it there, or correct the name", table.name)
