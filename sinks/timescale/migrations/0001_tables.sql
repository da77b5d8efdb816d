-- The official results: the live ones, except where a published run has taken their place.
-- Each column is described in ../descriptions.toml.

CREATE TABLE varledger.samples (
    time timestamptz,
    provider text COLLATE "C",
    outcome text,
    q_required_mvar numeric(18, 3),
    service text,
    operating_mode text,
    reason text,
    reading_time timestamptz,
    p_mw numeric(18, 3),
    q_mvar numeric(18, 3),
    u_kv numeric(18, 3),
    reading_valid boolean,
    regulating boolean,
    setpoint_time timestamptz,
    setpoint_mode text,
    setpoint_value numeric(18, 3),
    setpoint_basis text,
    disturbance text,
    direction text,
    band_low_mvar numeric(18, 3),
    band_high_mvar numeric(18, 3),
    q_max_mvar numeric(18, 3),
    mandatory_mvar numeric(18, 3),
    additional_mvar numeric(18, 3),
    retributable_mvar numeric(18, 3),
    pen_mandatory_mvar numeric(18, 3),
    pen_additional_mvar numeric(18, 3),
    required_mandatory_mvar numeric(18, 3),
    delivered_mandatory_mvar numeric(18, 3),
    run text NOT NULL DEFAULT 'live',
    PRIMARY KEY (provider, time)
);

CREATE TABLE varledger.hours (
    hour timestamptz,
    provider text COLLATE "C",
    state text,
    analysed integer,
    compliant integer,
    ret_gen_mvarh numeric(18, 3),
    ret_abs_mvarh numeric(18, 3),
    pen_gen_mandatory_mvarh numeric(18, 3),
    pen_abs_mandatory_mvarh numeric(18, 3),
    pen_gen_additional_mvarh numeric(18, 3),
    pen_abs_additional_mvarh numeric(18, 3),
    service text,
    witnessed integer,
    sampled_p_sum_mw numeric(18, 3),
    required_mandatory_mvarh numeric(18, 3),
    delivered_mandatory_mvarh numeric(18, 3),
    metered_p_mwh numeric(18, 3),
    metered_q_mvarh numeric(18, 3),
    range_low_mvarh numeric(18, 3),
    range_high_mvarh numeric(18, 3),
    run text NOT NULL DEFAULT 'live',
    PRIMARY KEY (provider, hour)
);

CREATE INDEX ON varledger.hours (hour);

-- `stage` is the step that owns a row, and replaces it: judge, day, month, cost or check.
CREATE TABLE varledger.ledger_details (
    period timestamptz,
    unit text COLLATE "C",
    concept text COLLATE "C",
    provider text COLLATE "C",
    quantity numeric(18, 3),
    quantity_unit text,
    price numeric,
    exact_amount numeric,
    producing boolean,
    pma_eur_mwh numeric,
    clause text,
    note text,
    provisional boolean,
    stage text NOT NULL,
    run text NOT NULL DEFAULT 'live',
    PRIMARY KEY (period, unit, concept, provider)
);

CREATE TABLE varledger.findings (
    code text COLLATE "C",
    provider text COLLATE "C",
    time timestamptz,
    evidence text,
    stage text NOT NULL DEFAULT 'judge',
    PRIMARY KEY (time, code, provider)
);

CREATE TABLE varledger.ledger (
    period timestamptz,
    unit text COLLATE "C",
    concept text COLLATE "C",
    amount numeric(18, 2),
    currency text,
    quantity numeric(18, 3),
    quantity_unit text,
    price numeric,
    clause text,
    provisional boolean,
    official_from timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (period, unit, concept)
);

CREATE TABLE varledger.cost (
    hour timestamptz,
    sct numeric(18, 2),
    hourly_amount numeric(18, 2),
    daily_amount numeric(18, 2),
    PRIMARY KEY (hour)
);

CREATE TABLE varledger.cost_shares (
    hour timestamptz,
    unit text COLLATE "C",
    mwh numeric(18, 3),
    amount numeric(18, 2),
    PRIMARY KEY (hour, unit)
);

CREATE TABLE varledger.standing (
    day timestamptz,
    provider text COLLATE "C",
    service text COLLATE "C",
    hours integer,
    witnessed integer,
    idle_analysed integer,
    idle_witnessed integer,
    idle_required_mvarh numeric(18, 3),
    idle_delivered_mvarh numeric(18, 3),
    PRIMARY KEY (day, provider, service)
);

CREATE TABLE varledger.hours_at_risk (
    hour timestamptz,
    provider text COLLATE "C",
    analysed integer,
    compliant integer,
    remaining integer,
    shard integer NOT NULL,
    PRIMARY KEY (provider, hour)
);

CREATE INDEX ON varledger.ledger (unit, period);
CREATE INDEX ON varledger.ledger_details (provider, period);

-- Only what TimescaleDB's Apache edition has. On plain PostgreSQL the tables stay as they are.
DO $$
DECLARE
    home text := (SELECT extnamespace::regnamespace::text FROM pg_extension WHERE extname = 'timescaledb');
    hypertable record;
BEGIN
    IF home IS NULL THEN
        RETURN;
    END IF;
    FOR hypertable IN SELECT * FROM (VALUES
        ('samples', 'time', 1), ('hours', 'hour', 7), ('ledger', 'period', 7), ('ledger_details', 'period', 7)
    ) AS wanted (name, time_column, days) LOOP
        EXECUTE format(
            'SELECT %s.create_hypertable(%L, %L, chunk_time_interval => %L::interval, create_default_indexes => false)',
            home, 'varledger.' || hypertable.name, hypertable.time_column, hypertable.days || ' days'
        );
    END LOOP;
END $$;

-- Every line that was once official and no longer is.
CREATE TABLE varledger.former_ledger (LIKE varledger.ledger, official_to timestamptz NOT NULL);
CREATE INDEX ON varledger.former_ledger (period, unit);

-- The registry, copied from the archive for BI.
CREATE TABLE varledger.registry (
    provider text COLLATE "C" NOT NULL,
    unit text COLLATE "C" NOT NULL,
    service text NOT NULL,
    capability text NOT NULL,
    p_max_mw numeric(18, 3) NOT NULL,
    u_nominal_kv numeric(18, 3) NOT NULL,
    installed_mw numeric(18, 3) NOT NULL,
    pps text COLLATE "C",
    zone text,
    technology text,
    valid_from timestamptz NOT NULL,
    valid_to timestamptz NOT NULL,
    PRIMARY KEY (provider, valid_from)
);

-- Totals that ../summaries.py keeps.
CREATE TABLE varledger.provider_days (
    day_start timestamptz,
    day date NOT NULL,
    provider text COLLATE "C",
    service text,
    zone text,
    technology text,
    s1_hours integer NOT NULL,
    s2_hours integer NOT NULL,
    na_hours integer NOT NULL,
    retributable_mvarh numeric(18, 3) NOT NULL,
    penalisable_mvarh numeric(18, 3) NOT NULL,
    PRIMARY KEY (day_start, provider, service)
);
CREATE TABLE varledger.fleet_hours (
    hour timestamptz,
    service text,
    s1_hours integer NOT NULL,
    s2_hours integer NOT NULL,
    na_hours integer NOT NULL,
    retributable_mvarh numeric(18, 3) NOT NULL,
    penalisable_mvarh numeric(18, 3) NOT NULL,
    PRIMARY KEY (hour, service)
);
CREATE TABLE varledger.unit_days (
    day_start timestamptz,
    day date NOT NULL,
    unit text COLLATE "C",
    concept text,
    amount numeric(18, 2) NOT NULL,
    provisional boolean NOT NULL,
    PRIMARY KEY (day_start, unit, concept)
);

-- Where the stream stands. There is one row.
CREATE TABLE varledger.deployment (
    single boolean PRIMARY KEY DEFAULT true CHECK (single),
    database_id text NOT NULL DEFAULT replace(gen_random_uuid()::text, '-', ''),
    archive_id text,
    archive_batch bigint NOT NULL DEFAULT 0,  -- The last manifest entry that the settler has followed.
    archive_head text,  -- Its hash: a copy outside the archive, to show that the chain was not cut or rewritten.
    origin timestamptz,
    settled_until timestamptz,
    has_prices boolean NOT NULL DEFAULT false,
    rules jsonb NOT NULL DEFAULT '{}'  -- The rulebook and parameters in force, as run.json gives them.
);
INSERT INTO varledger.deployment DEFAULT VALUES;

CREATE TABLE varledger.writer_offsets (
    topic_id text,
    kafka_partition integer,
    next_offset bigint NOT NULL,
    PRIMARY KEY (topic_id, kafka_partition)
);

-- The seed is a shard's history at its last whole hour. With it and the archive, Flink's state can be rebuilt.
CREATE TABLE varledger.shards (
    shard integer PRIMARY KEY,
    stored_until timestamptz NOT NULL,
    seed_hour timestamptz,
    seed bytea
);

CREATE TABLE varledger.unsettled_days (day timestamptz PRIMARY KEY);

-- Closed hours whose inputs have changed since. No provider means all of them.
CREATE TABLE varledger.replay_due (
    provider text COLLATE "C",
    start_hour timestamptz NOT NULL,
    end_hour timestamptz NOT NULL,
    reason text NOT NULL,
    archive_batch bigint NOT NULL,
    only_published boolean NOT NULL,  -- The live result follows this change by itself.
    parameter text
);
CREATE INDEX ON varledger.replay_due (provider, start_hour);

CREATE TABLE varledger.quarantine (
    kafka_topic text NOT NULL,
    kafka_partition integer NOT NULL,
    kafka_offset bigint NOT NULL,
    arrival timestamptz NOT NULL,
    reason text NOT NULL
);

-- Replays. Each is written in one transaction, and never changed.
CREATE TABLE varledger.runs (
    run text PRIMARY KEY,
    created_at timestamptz NOT NULL DEFAULT now(),
    created_by text NOT NULL,
    reason text,
    start_hour timestamptz NOT NULL,
    end_hour timestamptz NOT NULL,
    providers text[],
    as_of timestamptz,
    what_if boolean NOT NULL,
    archive_batch bigint NOT NULL,
    description jsonb NOT NULL
);

CREATE TABLE varledger.publications (
    publication bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    run text NOT NULL REFERENCES varledger.runs,
    published_at timestamptz NOT NULL DEFAULT now(),
    published_by text NOT NULL,
    reason text
);

-- The run 'live' keeps the live rows that a publication displaced.
CREATE TABLE varledger.run_samples (LIKE varledger.samples, PRIMARY KEY (run, provider, time));
CREATE TABLE varledger.run_hours (LIKE varledger.hours, PRIMARY KEY (run, provider, hour));
CREATE TABLE varledger.run_ledger_details (LIKE varledger.ledger_details, PRIMARY KEY (run, period, unit, concept, provider));
CREATE TABLE varledger.run_ledger (run text, LIKE varledger.ledger, PRIMARY KEY (run, period, unit, concept));
CREATE TABLE varledger.run_cost (run text, LIKE varledger.cost, PRIMARY KEY (run, hour));
CREATE TABLE varledger.run_cost_shares (run text, LIKE varledger.cost_shares, PRIMARY KEY (run, hour, unit));
CREATE TABLE varledger.run_findings (run text, LIKE varledger.findings, PRIMARY KEY (run, time, code, provider));
CREATE TABLE varledger.run_standing (run text, LIKE varledger.standing, PRIMARY KEY (run, day, provider, service));
CREATE TABLE varledger.run_registry (run text, LIKE varledger.registry, PRIMARY KEY (run, provider, valid_from));
ALTER TABLE varledger.run_ledger DROP COLUMN official_from;
ALTER TABLE varledger.run_ledger_details DROP COLUMN stage;
ALTER TABLE varledger.run_findings DROP COLUMN stage;

-- What each unit was last billed for a month.
CREATE TABLE varledger.billings (
    month text NOT NULL,
    unit text COLLATE "C" NOT NULL,
    billed_at timestamptz NOT NULL DEFAULT now(),
    concept text NOT NULL,
    amount numeric(18, 2) NOT NULL,
    PRIMARY KEY (month, unit, billed_at, concept)
);

CREATE FUNCTION varledger.refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION '% is a record: its rows are never changed', TG_TABLE_NAME;
END $$;

DO $$
DECLARE
    name text;
BEGIN
    FOREACH name IN ARRAY ARRAY[
        'runs', 'publications', 'run_samples', 'run_hours', 'run_ledger_details', 'run_ledger', 'run_cost',
        'run_cost_shares', 'run_findings', 'run_standing', 'run_registry', 'former_ledger', 'billings'
    ] LOOP
        EXECUTE format(
            'CREATE TRIGGER immutable BEFORE UPDATE OR DELETE OR TRUNCATE ON varledger.%I '
            'FOR EACH STATEMENT EXECUTE FUNCTION varledger.refuse_change()', name
        );
    END LOOP;
END $$;
