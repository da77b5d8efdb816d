-- What BI tools read. A view only ever gains columns. Descriptions are in ../descriptions.toml.
CREATE SCHEMA bi;

CREATE VIEW bi.samples AS SELECT
    time, provider, outcome, q_required_mvar, service, operating_mode, reason, reading_time, p_mw, q_mvar, u_kv,
    reading_valid, regulating, setpoint_time, setpoint_mode, setpoint_value, setpoint_basis, disturbance, direction,
    band_low_mvar, band_high_mvar, q_max_mvar, mandatory_mvar, additional_mvar, retributable_mvar,
    pen_mandatory_mvar, pen_additional_mvar, required_mandatory_mvar, delivered_mandatory_mvar, run
FROM varledger.samples;

CREATE VIEW bi.hours AS SELECT
    hour, provider, state, analysed, compliant, ret_gen_mvarh, ret_abs_mvarh, pen_gen_mandatory_mvarh,
    pen_abs_mandatory_mvarh, pen_gen_additional_mvarh, pen_abs_additional_mvarh, service, witnessed,
    sampled_p_sum_mw, required_mandatory_mvarh, delivered_mandatory_mvarh, metered_p_mwh, metered_q_mvarh,
    range_low_mvarh, range_high_mvarh, run
FROM varledger.hours;

CREATE VIEW bi.ledger AS SELECT
    period, unit, concept, amount, currency, quantity, quantity_unit, trim_scale(price) AS price, clause,
    provisional
FROM varledger.ledger;

CREATE VIEW bi.ledger_details AS SELECT
    period, unit, concept, provider, quantity, quantity_unit, trim_scale(price) AS price,
    trim_scale(exact_amount) AS exact_amount, producing, trim_scale(pma_eur_mwh) AS pma_eur_mwh, clause, note,
    provisional, run
FROM varledger.ledger_details;

CREATE VIEW bi.cost AS SELECT hour, sct, hourly_amount, daily_amount FROM varledger.cost;

CREATE VIEW bi.cost_shares AS SELECT hour, unit, mwh, amount FROM varledger.cost_shares;

CREATE VIEW bi.findings AS SELECT code, provider, time, evidence FROM varledger.findings;

CREATE VIEW bi.providers AS SELECT
    provider, unit, service, capability, p_max_mw, u_nominal_kv, installed_mw, pps, zone, technology,
    nullif(valid_from, '1990-01-01Z') AS valid_from, nullif(valid_to, '2200-01-01Z') AS valid_to
FROM varledger.registry;

CREATE VIEW bi.days AS SELECT
    day, day_start, provider, service, zone, technology, s1_hours, s2_hours, na_hours, retributable_mvarh, penalisable_mvarh
FROM varledger.provider_days;

CREATE VIEW bi.months AS SELECT
    to_char(day, 'YYYY-MM') AS month, provider, service,
    sum(s1_hours) AS s1_hours, sum(s2_hours) AS s2_hours, sum(na_hours) AS na_hours,
    sum(retributable_mvarh) AS retributable_mvarh, sum(penalisable_mvarh) AS penalisable_mvarh
FROM varledger.provider_days GROUP BY 1, 2, 3;

CREATE VIEW bi.compliance AS SELECT
    day, day_start, service, zone, technology, count(*) AS provider_count,
    sum(s1_hours) AS s1_hours, sum(s2_hours) AS s2_hours, sum(na_hours) AS na_hours,
    sum(retributable_mvarh) AS retributable_mvarh, sum(penalisable_mvarh) AS penalisable_mvarh,
    round(sum(s1_hours)::numeric / nullif(sum(s1_hours + s2_hours), 0), 4) AS s1_share
FROM varledger.provider_days GROUP BY 1, 2, 3, 4, 5;

CREATE VIEW bi.fleet_hours AS SELECT hour, service, s1_hours, s2_hours, na_hours, retributable_mvarh, penalisable_mvarh
FROM varledger.fleet_hours;

CREATE VIEW bi.ledger_days AS SELECT day, day_start, unit, concept, amount, provisional FROM varledger.unit_days;

CREATE VIEW bi.ledger_months AS SELECT
    to_char(day, 'YYYY-MM') AS month, unit, concept, sum(amount) AS amount, bool_or(provisional) AS provisional
FROM varledger.unit_days GROUP BY 1, 2, 3;

CREATE VIEW bi.hours_at_risk AS SELECT hour, provider, analysed, compliant, remaining FROM varledger.hours_at_risk;

CREATE VIEW bi.quarantine AS SELECT kafka_topic, kafka_partition, kafka_offset, arrival, reason FROM varledger.quarantine;

CREATE VIEW bi.status AS SELECT
    origin, (SELECT min(stored_until) FROM varledger.shards) AS sampled_until, settled_until
FROM varledger.deployment;

CREATE VIEW bi.replay_due AS
SELECT DISTINCT series.hour, due.provider, due.reason
FROM varledger.replay_due AS due
CROSS JOIN LATERAL generate_series(due.start_hour, due.end_hour - interval '1 hour', '1 hour') AS series (hour)
CROSS JOIN LATERAL (
    SELECT max(runs.archive_batch) FILTER (WHERE runs.as_of IS NULL) AS answered, count(*) > 0 AS published
    FROM (
        SELECT runs.* FROM varledger.publications JOIN varledger.runs USING (run)
        WHERE series.hour >= runs.start_hour AND series.hour < runs.end_hour
            AND (runs.providers IS NULL OR due.provider = ANY (runs.providers))
        ORDER BY publication DESC LIMIT 1
    ) AS runs
) AS official
WHERE coalesce(official.answered, 0) < due.archive_batch AND (official.published OR NOT due.only_published);

CREATE VIEW bi.runs AS SELECT
    run, created_at, created_by, reason, start_hour, end_hour, providers, as_of, what_if,
    description ->> 'rulebook' AS rulebook, description ->> 'version' AS version,
    (SELECT max(published_at) FROM varledger.publications WHERE publications.run = runs.run) AS published_at
FROM varledger.runs;

CREATE VIEW bi.publications AS SELECT
    published_at, published_by, publications.reason, run, start_hour, end_hour, providers
FROM varledger.publications JOIN varledger.runs USING (run);

CREATE VIEW bi.ledger_history AS
SELECT period, unit, concept, amount, currency, official_from, '9999-12-31Z'::timestamptz AS official_to FROM varledger.ledger
UNION ALL
SELECT period, unit, concept, amount, currency, official_from, official_to FROM varledger.former_ledger;

CREATE VIEW bi.hours_history AS
SELECT
    hour, provider, state, ret_gen_mvarh, ret_abs_mvarh, pen_gen_mandatory_mvarh, pen_abs_mandatory_mvarh,
    pen_gen_additional_mvarh, pen_abs_additional_mvarh, run, official_from,
    coalesce((
        SELECT min(later.published_at) FROM bi.publications AS later
        WHERE later.published_at > versions.official_from AND hour >= later.start_hour AND hour < later.end_hour
            AND (later.providers IS NULL OR provider = ANY (later.providers))
    ), '9999-12-31Z') AS official_to
FROM (
    SELECT *, hour + interval '1 hour' AS official_from FROM varledger.hours WHERE run = 'live'
    UNION ALL
    SELECT *, hour + interval '1 hour' FROM varledger.run_hours WHERE run = 'live'
    UNION ALL
    SELECT run_hours.*, published_at FROM varledger.run_hours JOIN varledger.publications USING (run)
) AS versions;

-- Roles belong to the whole server. Without the right to make one, the administrator does (docs/runbook.md).
DO $$
BEGIN
    IF NOT EXISTS (SELECT FROM pg_roles WHERE rolname = 'varledger_bi') THEN
        CREATE ROLE varledger_bi NOLOGIN;
    END IF;
EXCEPTION WHEN insufficient_privilege OR duplicate_object OR unique_violation THEN
    NULL;
END $$;
