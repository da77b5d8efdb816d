-- The signals' origins, other rulebooks' figures, the markets, qualification tests and the distribution border.

ALTER TABLE varledger.samples
    ADD COLUMN reading_origin text, ADD COLUMN setpoint_origin text, ADD COLUMN setpoint_centre text;
ALTER TABLE varledger.run_samples
    ADD COLUMN reading_origin text, ADD COLUMN setpoint_origin text, ADD COLUMN setpoint_centre text;

CREATE OR REPLACE VIEW bi.samples AS SELECT
    time, provider, outcome, q_required_mvar, service, operating_mode, reason, reading_time, p_mw, q_mvar, u_kv,
    reading_valid, regulating, setpoint_time, setpoint_mode, setpoint_value, setpoint_basis, disturbance, direction,
    band_low_mvar, band_high_mvar, q_max_mvar, mandatory_mvar, additional_mvar, retributable_mvar,
    pen_mandatory_mvar, pen_additional_mvar, required_mandatory_mvar, delivered_mandatory_mvar, run,
    reading_origin, setpoint_origin, setpoint_centre
FROM varledger.samples;

CREATE TABLE varledger.figures (
    hour timestamptz,
    provider text COLLATE "C",
    figure text COLLATE "C",
    value numeric,
    run text NOT NULL DEFAULT 'live',
    PRIMARY KEY (provider, hour, figure)
);
CREATE INDEX ON varledger.figures (hour);
CREATE VIEW bi.figures AS SELECT
    hour, provider, figure, trim_scale(value) AS value, run
FROM varledger.figures;

CREATE TABLE varledger.awards (
    time timestamptz,
    provider text COLLATE "C",
    direction text COLLATE "C",
    mvar numeric(18, 3),
    zone text,
    price_eur_mvarh numeric,
    PRIMARY KEY (provider, direction, time)
);
CREATE INDEX ON varledger.awards (time);
CREATE VIEW bi.awards AS SELECT
    time, provider, direction, mvar, zone, trim_scale(price_eur_mvarh) AS price_eur_mvarh
FROM varledger.awards;

CREATE TABLE varledger.assignments (
    hour timestamptz,
    zone text COLLATE "C",
    direction text COLLATE "C",
    unit text COLLATE "C",
    block integer,
    mvar numeric(18, 3),
    price_eur_mvar numeric,
    block_eur numeric,
    session text COLLATE "C",
    minute integer,
    PRIMARY KEY (hour, zone, direction, unit, block, session)
);
CREATE VIEW bi.assignments AS SELECT
    hour, zone, direction, unit, block, mvar, trim_scale(price_eur_mvar) AS price_eur_mvar,
    trim_scale(block_eur) AS block_eur, session, minute
FROM varledger.assignments;

CREATE TABLE varledger.commitments (
    hour timestamptz,
    unit text COLLATE "C",
    mode integer,
    session text COLLATE "C",
    term_eur numeric,
    start text,
    first_hour timestamptz,
    hours integer,
    start_eur numeric,
    hot_start_eur numeric,
    p_min_mw numeric(18, 3),
    PRIMARY KEY (hour, unit, mode, session)
);
CREATE VIEW bi.commitments AS SELECT
    hour, unit, mode, session, trim_scale(term_eur) AS term_eur, start, first_hour, hours,
    trim_scale(start_eur) AS start_eur, trim_scale(hot_start_eur) AS hot_start_eur, p_min_mw
FROM varledger.commitments;

CREATE TABLE varledger.coverage (
    hour timestamptz,
    zone text COLLATE "C",
    direction text COLLATE "C",
    session text COLLATE "C",
    required_mvar numeric(18, 3),
    assigned_mvar numeric(18, 3),
    surfaced_mvar numeric(18, 3),
    uncovered_mvar numeric(18, 3),
    priority_mvar numeric(18, 3),
    group_a_mvar numeric(18, 3),
    gap_percent numeric(18, 3),
    PRIMARY KEY (hour, zone, direction, session)
);
CREATE VIEW bi.coverage AS SELECT
    hour, zone, direction, session, required_mvar, assigned_mvar, surfaced_mvar, uncovered_mvar, priority_mvar,
    group_a_mvar, gap_percent
FROM varledger.coverage;

CREATE TABLE varledger.rejections (
    hour timestamptz,
    zone text COLLATE "C",
    direction text COLLATE "C",
    unit text COLLATE "C",
    submitted timestamptz,
    reason text,
    UNIQUE (hour, zone, direction, unit, submitted)
);
CREATE VIEW bi.rejections AS SELECT
    hour, zone, direction, unit, submitted, reason
FROM varledger.rejections;

CREATE TABLE varledger.competition (
    hour timestamptz,
    zone text COLLATE "C",
    direction text COLLATE "C",
    session text COLLATE "C",
    business_groups integer,
    required_mvar numeric(18, 3),
    offered_mvar numeric(18, 3),
    pivotal text,
    competitive boolean,
    zone_may_open boolean,
    PRIMARY KEY (hour, zone, direction, session)
);
CREATE VIEW bi.competition AS SELECT
    hour, zone, direction, session, business_groups, required_mvar, offered_mvar, pivotal, competitive,
    zone_may_open
FROM varledger.competition;

CREATE TABLE varledger.qualification_phases (
    test_start timestamptz,
    provider text COLLATE "C",
    round integer,
    phase integer,
    start_time timestamptz,
    end_time timestamptz,
    steps integer,
    p_mw numeric(18, 3),
    q_required_mvar numeric(18, 3),
    q_steady_mvar numeric(18, 3),
    mandatory_mvar numeric(18, 3),
    capacity_mvar numeric(18, 3),
    response_s numeric(18, 3),
    settling_s numeric(18, 3),
    overshoot_percent numeric(18, 3),
    verdict text,
    reason text,
    PRIMARY KEY (provider, test_start, round, phase)
);
CREATE VIEW bi.qualification_phases AS SELECT
    test_start, provider, round, phase, start_time, end_time, steps, p_mw, q_required_mvar, q_steady_mvar,
    mandatory_mvar, capacity_mvar, response_s, settling_s, overshoot_percent, verdict, reason
FROM varledger.qualification_phases;

CREATE TABLE varledger.responses (
    time timestamptz,
    provider text COLLATE "C",
    end_time timestamptz,
    round integer,
    phase integer,
    setpoint_mode text,
    mode_change text,
    setpoint_value numeric(18, 3),
    p_mw numeric(18, 3),
    q_before_mvar numeric(18, 3),
    q_required_mvar numeric(18, 3),
    q_steady_mvar numeric(18, 3),
    mandatory_mvar numeric(18, 3),
    response_s numeric(18, 3),
    settling_s numeric(18, 3),
    overshoot_percent numeric(18, 3),
    bump_mvar numeric(18, 3),
    ramp_percent_min numeric(18, 3),
    follows_ramp boolean,
    analysed integer,
    compliant integer,
    verdict text,
    reason text,
    PRIMARY KEY (provider, time)
);
CREATE VIEW bi.responses AS SELECT
    time, provider, end_time, round, phase, setpoint_mode, mode_change, setpoint_value, p_mw, q_before_mvar,
    q_required_mvar, q_steady_mvar, mandatory_mvar, response_s, settling_s, overshoot_percent, bump_mvar,
    ramp_percent_min, follows_ramp, analysed, compliant, verdict, reason
FROM varledger.responses;

CREATE TABLE varledger.border_states (
    start_time timestamptz,
    end_time timestamptz,
    zone text COLLATE "C",
    state text,
    scenario text,
    PRIMARY KEY (zone, start_time)
);
CREATE VIEW bi.border_states AS SELECT
    start_time, end_time, zone, state, scenario
FROM varledger.border_states;

CREATE TABLE varledger.border_compliance (
    start_time timestamptz,
    end_time timestamptz,
    zone text,
    operator text,
    transformer text COLLATE "C",
    measure text,
    scenario text,
    verdict text,
    reason text,
    tap_moves integer,
    PRIMARY KEY (transformer, start_time)
);
CREATE VIEW bi.border_compliance AS SELECT
    start_time, end_time, zone, operator, transformer, measure, scenario, verdict, reason, tap_moves
FROM varledger.border_compliance;

CREATE TABLE varledger.border_quarters (
    start_time timestamptz,
    quarter text COLLATE "C",
    zone text COLLATE "C",
    operator text COLLATE "C",
    coordination_min integer,
    exceptional_min integer,
    no_data_min integer,
    instructions integer,
    followed integer,
    not_followed integer,
    excused integer,
    unknown integer,
    prior_actions integer,
    other_actions integer,
    PRIMARY KEY (quarter, zone, operator)
);
CREATE VIEW bi.border_quarters AS SELECT
    start_time, quarter, zone, operator, coordination_min, exceptional_min, no_data_min, instructions, followed,
    not_followed, excused, unknown, prior_actions, other_actions
FROM varledger.border_quarters;

CREATE TABLE varledger.run_figures (LIKE varledger.figures, PRIMARY KEY (run, provider, hour, figure));
CREATE TABLE varledger.run_awards (run text, LIKE varledger.awards, PRIMARY KEY (run, provider, direction, time));
CREATE TRIGGER immutable BEFORE UPDATE OR DELETE OR TRUNCATE ON varledger.run_figures
    FOR EACH STATEMENT EXECUTE FUNCTION varledger.refuse_change();
CREATE TRIGGER immutable BEFORE UPDATE OR DELETE OR TRUNCATE ON varledger.run_awards
    FOR EACH STATEMENT EXECUTE FUNCTION varledger.refuse_change();
