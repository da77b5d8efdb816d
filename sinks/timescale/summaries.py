"""Totals by day and by hour, kept beside the official results so that a month of the fleet is quick to query."""

from psycopg import sql

from pipeline.period import Period, day_of, zone
from sinks.timescale.database import Connection

_HOURS = """
DELETE FROM varledger.provider_days WHERE day_start = {day_start};
DELETE FROM varledger.fleet_hours WHERE hour >= {day_start} AND hour < {day_end};
WITH own AS MATERIALIZED (
    SELECT hour, provider, service, (state = 'S1')::int AS s1, (state = 'S2')::int AS s2, (state = 'NA')::int AS na,
        ret_gen_mvarh + ret_abs_mvarh AS retributable,
        pen_gen_mandatory_mvarh + pen_abs_mandatory_mvarh
            + pen_gen_additional_mvarh + pen_abs_additional_mvarh AS penalisable
    FROM varledger.hours WHERE hour >= {day_start} AND hour < {day_end}
), fleet AS (
    INSERT INTO varledger.fleet_hours
    SELECT hour, service, sum(s1), sum(s2), sum(na), sum(retributable), sum(penalisable) FROM own GROUP BY 1, 2
), described AS (
    -- A joint node has a zone or a technology only if its members agree on it.
    SELECT coalesce(pps, provider) AS provider,
        CASE WHEN min(zone) = max(zone) THEN min(zone) END AS zone,
        CASE WHEN min(coalesce(technology, capability)) = max(coalesce(technology, capability))
            THEN min(coalesce(technology, capability)) ELSE 'mixed' END AS technology
    FROM varledger.registry WHERE valid_from < {day_end} AND valid_to > {day_start} GROUP BY 1
)
INSERT INTO varledger.provider_days
SELECT {day_start}, {day}, provider, service, zone, technology,
    sum(s1), sum(s2), sum(na), sum(retributable), sum(penalisable)
FROM own LEFT JOIN described USING (provider) GROUP BY provider, service, zone, technology
"""

_MONEY = """
DELETE FROM varledger.unit_days WHERE day_start = {day_start};
INSERT INTO varledger.unit_days
SELECT {day_start}, {day}, unit, concept, sum(amount), bool_or(provisional)
FROM varledger.ledger WHERE period >= {day_start} AND period < {day_end} GROUP BY unit, concept
"""


def refresh_hours(connection: Connection, part: Period) -> None:
    _refresh(connection, _HOURS, part)


def refresh_money(connection: Connection, part: Period) -> None:
    _refresh(connection, _MONEY, part)


def _refresh(connection: Connection, statements: str, part: Period) -> None:
    day = day_of(part.start)
    connection.execute(
        sql.SQL(statements).format(day_start=day.start, day_end=day.end, day=day.start.astimezone(zone()).date())
    )
