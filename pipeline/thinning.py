"""Dropping early, and cheaply, the rows of a batch that can change no sample and no finding.

These only choose rows. Which of them counts is still decided by `sampling`, `setpoints` and `revisions`.
"""

import numpy as np
import polars as pl

from pipeline.centres import links
from pipeline.keys import Keys, Names
from pipeline.period import HOUR, MICROSECOND
from pipeline.row_numbers import Integers, chosen, marked, where
from pipeline.rulebooks.rules import Rules
from pipeline.sampling import candidate_rows, trail
from pipeline.setpoints import IS_VALID


def readings_to_keep(keys: Keys, rules: Rules, always_registered: Names = ()) -> Integers:
    """Each window's last reading if it is fresh, the contested ones, and one an hour of any stranger.

    It looks only at `provider` and `time`.
    """
    signs_of_life = keys.lasts(keys.named(always_registered, invert=True), HOUR // MICROSECOND)
    return chosen(keys.rows.height, candidate_rows(keys, rules), keys.contested(), signs_of_life)


def setpoints_to_keep(keys: Keys, rules: Rules, in_full: Names) -> Integers:
    """Each window's last valid setpoint, and every row that is anything more than a plain valid one.

    That is all that matters unless another batch revises one of them. `in_full` are providers to drop nothing of.
    """
    rows = keys.rows
    if trail(rules):
        return np.arange(rows.height)
    if found := links(rows):
        of_each = (own[setpoints_to_keep(Keys(rows.drop("centre")[own]), rules, in_full)] for own in found.values())
        return chosen(rows.height, *of_each)
    plain = rows.select(IS_VALID & pl.col("notified").is_null()).to_series()
    doubtful = chosen(rows.height, where(~plain), keys.contested())
    lasts = keys.lasts(np.flatnonzero(~marked(rows.height, doubtful)), rules.step // MICROSECOND, 1)
    return chosen(rows.height, lasts, doubtful, keys.named(in_full))
