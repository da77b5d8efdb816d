"""The job's SQL. No parameter of the regulation is in it, because a changed query cannot restore its state."""

from pipeline.revisions import precedence
from schemas.inputs import TELEMETRY

# A window is [start, end), and a reading exactly on an instant belongs to that instant: hence the − 1.
# A row without a kind is a reading. The `text` of a tick, or of signals that bypass the ranking, is a bundle.
SOURCE_COLUMNS = """
    kind STRING, shard INT, `time` BIGINT, `text` STRING,
    provider STRING, p_mw BIGINT, q_mvar BIGINT, u_kv BIGINT, valid BOOLEAN, regulating BOOLEAN, revision BIGINT,
    origin STRING, max_age_s INT,
    event_time AS TO_TIMESTAMP_LTZ((`time` - 1) / 1000, 3),
    WATERMARK FOR event_time AS CASE WHEN kind = 'clock' THEN event_time ELSE TO_TIMESTAMP_LTZ(0, 3) END
"""

_LAST_FIRST = ", ".join(f"`{name}` DESC NULLS LAST" for name in ("time", *precedence(TELEMETRY)))
_LINE = ", ".join(f"COALESCE(CAST(`{name}` AS STRING), '')" for name in TELEMETRY.names)

# A reading that will be too old when its window ends is dropped before the sort.
READINGS = """
    SELECT * FROM accepted
    WHERE kind IS NULL AND 299999999 - MOD(`time` - 1, 300000000) <= CAST(max_age_s AS BIGINT) * 1000000
"""

# Each provider's last reading in each window, by the same order as pipeline/revisions.py.
LAST_READINGS = f"""
    SELECT window_time AS event_time, shard, '{TELEMETRY.name}' AS kind, CONCAT_WS('\t', {_LINE}) AS `text`
    FROM (
        SELECT *, ROW_NUMBER() OVER (PARTITION BY window_start, window_end, provider ORDER BY {_LAST_FIRST}) AS place
        FROM TABLE(TUMBLE(TABLE readings, DESCRIPTOR(event_time), INTERVAL '5' MINUTES))
    )
    WHERE place = 1
"""

LINES = """
    SELECT event_time, shard, CAST(kind AS STRING) AS kind, `text` FROM last_readings
    UNION ALL
    SELECT event_time, shard, kind, `text` FROM accepted WHERE kind <> 'clock'
"""

# One record for each shard and window: all that crosses from the JVM into Python.
# Not LISTAGG with FILTER: merging a part that the filter left empty puts a comma in place of the separator.
SHARD_WINDOWS = """
    SELECT
        shard,
        TIMESTAMPDIFF(MINUTE, TIMESTAMP '1970-01-01 00:00:00', window_end) AS end_minute,
        LISTAGG(CASE WHEN kind = 'telemetry' THEN `text` END, '\n') AS readings,
        LISTAGG(CASE WHEN kind = 'signals' THEN `text` END, '\n') AS signals,
        LISTAGG(CASE WHEN kind = 'tick' THEN `text` END, '\n') AS ticks
    FROM TABLE(TUMBLE(TABLE lines, DESCRIPTOR(event_time), INTERVAL '5' MINUTES))
    GROUP BY window_start, window_end, shard
"""
