"""§10, Annex 4 and Annex 5 §1.2: an hour's reactive energies, from its samples, scaled to the meters."""

import polars as pl

from pipeline.exact import divide, wide
from pipeline.inputs import Inputs
from pipeline.sampling import P, Q
from schemas.codes import Direction
from schemas.inputs import METERS
from schemas.other_rulebooks import REACTIVE_METERS

# By the signs of P and Q, generation being positive.
_QUADRANTS = {1: (P >= 0) & (Q > 0), 2: (P < 0) & (Q > 0), 3: (P < 0) & (Q < 0), 4: (P >= 0) & (Q < 0)}
_OF_DIRECTION = {Direction.GENERATION: (1, 2), Direction.ABSORPTION: (4, 3)}
ENERGY = {Direction.GENERATION: "qg_mvarh", Direction.ABSORPTION: "qa_mvarh"}
FIGURES = {
    "qg_mvarh": "QG, the reactive energy generated: the meter's, or else the samples' integral",
    "qa_mvarh": "QA, the reactive energy absorbed",
    **{f"quadrant_{number}_mvarh": f"Its part in quadrant {number} (Annex 4)" for number in _QUADRANTS},
}


def quadrant_sums(usable: pl.Expr) -> dict[str, pl.Expr]:
    return {f"sum_{number}": Q.abs().filter(usable & inside).sum() for number, inside in _QUADRANTS.items()}


def scaled(hours: pl.DataFrame, inputs: Inputs) -> pl.DataFrame:
    """Adds `FIGURES`, `metered_p_mwh` and `metered_q_mvarh` to hours that have `quadrant_sums` and `per_hour`.

    A net meter scales both directions by one factor. If it has the other sign, it is taken as it is.
    Where the directions nearly cancel, the factor would be any size, so the meter's difference is added instead.
    """
    rows = hours.join(inputs[METERS], on=["provider", "hour"], how="left").join(
        inputs[REACTIVE_METERS], on=["provider", "hour"], how="left"
    )
    sums = {way: pl.sum_horizontal(f"sum_{number}" for number in numbers) for way, numbers in _OF_DIRECTION.items()}
    sampled, metered = sums[Direction.GENERATION] - sums[Direction.ABSORPTION], pl.col("q_mvarh")
    cancelling, per_hour = sampled.abs() < pl.min_horizontal(sums.values()), pl.col("per_hour")
    for way, (main, other) in _OF_DIRECTION.items():
        sign = 1 if way is Direction.GENERATION else -1
        energy = pl.coalesce(
            f"{way}_mvarh",
            pl.when(cancelling).then(divide(sums[way] + (sign * (metered * per_hour - sampled)).clip(0), per_hour)),
            divide(wide(sums[way]) * metered.abs(), pl.when(metered.sign() * sampled.sign() > 0).then(sampled.abs())),
            (sign * metered).clip(0),
            divide(sums[way], per_hour),
        )
        # With no sample in that direction, the metered P says which quadrant it is.
        while_consuming = pl.coalesce(
            divide(wide(energy) * pl.col(f"sum_{other}"), pl.when(sums[way] > 0).then(sums[way])),
            energy * (pl.coalesce("p_mwh", "mean_p") < 0),
            0,
        )
        rows = rows.with_columns(
            energy.alias(ENERGY[way]),
            (energy - while_consuming).alias(f"quadrant_{main}_mvarh"),
            while_consuming.alias(f"quadrant_{other}_mvarh"),
        )
    return rows.with_columns(
        metered_p_mwh="p_mwh", metered_q_mvarh=pl.coalesce(pl.col("gen_mvarh") - pl.col("abs_mvarh"), metered)
    ).drop("p_mwh", "q_mvarh", "gen_mvarh", "abs_mvarh")
