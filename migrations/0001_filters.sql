-- One row. Every change locks it and raises the version, so versions follow the order of commits.
CREATE TABLE pgconsent.state (
    single boolean PRIMARY KEY DEFAULT true CHECK (single),
    version int8 NOT NULL,
    -- The time of the last change. It never steps back, whatever the clock does.
    changed_at timestamptz NOT NULL
);
INSERT INTO pgconsent.state (version, changed_at) VALUES (0, now());

-- One row. `secret_check` shows whether privacy.secret changed; the secret itself is never stored.
CREATE TABLE pgconsent.keyring (
    single boolean PRIMARY KEY DEFAULT true CHECK (single),
    salt bytea NOT NULL,
    secret_check bytea
);
INSERT INTO pgconsent.keyring (salt) VALUES (uuid_send(gen_random_uuid()) || uuid_send(gen_random_uuid()));

-- A kind of person, with the coverage that its filters share.
CREATE TABLE pgconsent.subjects (
    name text PRIMARY KEY,
    key_kind text NOT NULL CHECK (key_kind IN ('int', 'uuid', 'text')),
    -- Digests of where consent is read from, and of all that decides the filters.
    source bytea NOT NULL,
    recipe bytea NOT NULL,
    read_at timestamptz NOT NULL,
    -- Grants that expire up to this time no longer admit.
    expired_through timestamptz NOT NULL,
    -- The version at which the coverage and the decisions were encoded.
    encoded int8 NOT NULL,
    encoded_at timestamptz NOT NULL,
    format int4 NOT NULL,
    key_count int8 NOT NULL,
    coverage bytea NOT NULL,
    checksum bytea NOT NULL
);
ALTER TABLE pgconsent.subjects ALTER coverage SET STORAGE EXTERNAL;

-- A filter's decisions as plain SQL probes them: a bitmap over first..last, or without a range, rows of keys.
CREATE TABLE pgconsent.layouts (
    id int4 GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    first int8,
    last int8,
    -- A replaced layout stays a moment, for the statements already on their way.
    retired_at timestamptz
);

CREATE TABLE pgconsent.filters (
    subject text REFERENCES pgconsent.subjects ON DELETE CASCADE,
    purpose text,
    -- Empty for a filter over whole rows.
    attribute text DEFAULT '',
    mechanism jsonb NOT NULL,
    layout int4 NOT NULL REFERENCES pgconsent.layouts,
    decisions bytea NOT NULL,
    checksum bytea NOT NULL,
    PRIMARY KEY (subject, purpose, attribute)
);
ALTER TABLE pgconsent.filters ALTER decisions SET STORAGE EXTERNAL;

-- What lies over the encoded decisions: from `version` on, `key` is admitted for exactly these purposes.
CREATE TABLE pgconsent.changes (
    subject text NOT NULL,
    version int8 NOT NULL,
    key text COLLATE "C" NOT NULL,
    admitted text[] NOT NULL
);
CREATE INDEX ON pgconsent.changes (subject, version);

-- The spare room lets an update stay on its page.
CREATE TABLE pgconsent.chunks (
    filter int4,
    chunk int4,
    bits bytea NOT NULL,
    PRIMARY KEY (filter, chunk)
) WITH (fillfactor = 85);
ALTER TABLE pgconsent.chunks ALTER bits SET STORAGE PLAIN;

CREATE TABLE pgconsent.admitted_int (filter int4, key int8, PRIMARY KEY (filter, key));
CREATE TABLE pgconsent.admitted_uuid (filter int4, key uuid, PRIMARY KEY (filter, key));
CREATE TABLE pgconsent.admitted_text (filter int4, key text COLLATE "C", PRIMARY KEY (filter, key));

-- Logged, because a proxy goes on trusting its lease while the server recovers from a crash.
CREATE TABLE pgconsent.leases (
    proxy int8 PRIMARY KEY,
    confirmed int8 NOT NULL,
    expires_at timestamptz NOT NULL
);

CREATE FUNCTION pgconsent.published(filter int4) RETURNS boolean
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM pgconsent.layouts l WHERE l.id = $1) THEN
        RAISE 'the consent filter was replaced after this transaction or statement began'
            USING ERRCODE = '40001', HINT = 'Run the transaction again.';
    END IF;
    RETURN true;
END $$;

CREATE FUNCTION pgconsent.image(filter int4) RETURNS bytea
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    -- The order comes from the index. An ORDER BY inside the aggregate would sort the whole image again.
    RETURN coalesce(
        (SELECT string_agg(bits, '') FROM (SELECT bits FROM pgconsent.chunks c WHERE c.filter = $1 ORDER BY chunk) s),
        CASE WHEN pgconsent.published($1) THEN ''::bytea END);
END $$;

CREATE FUNCTION pgconsent.schema_changed() RETURNS boolean
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RAISE 'a table was replaced while the statement was planned; run it again' USING ERRCODE = '0A000';
END $$;

CREATE FUNCTION pgconsent.await_version(at_transaction_start int8, latest int8) RETURNS void
LANGUAGE plpgsql VOLATILE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    -- Waiting cannot move a transaction's own snapshot.
    fixed boolean := current_setting('transaction_isolation') IN ('repeatable read', 'serializable');
    needed int8 := CASE WHEN fixed THEN at_transaction_start ELSE latest END;
    deadline timestamptz := clock_timestamp() + interval '2 seconds';
BEGIN
    WHILE NOT EXISTS (SELECT FROM pgconsent.state WHERE version >= needed) LOOP
        IF fixed OR clock_timestamp() > deadline THEN
            RAISE 'the replica lags behind the latest change of consent'
                USING ERRCODE = '55000', HINT = 'Run the transaction again once the replica has caught up.';
        END IF;
        PERFORM pg_sleep(0.002);
    END LOOP;
END $$;
