-- Every consent event. Rows are only added, and removed only when their subject is erased.
CREATE TABLE pgconsent.ledger (
    -- NULL for an imported grant without a date, which counts as older than every other event.
    at timestamptz,
    expires_at timestamptz,
    recorded_at timestamptz NOT NULL,
    granted boolean NOT NULL,
    subject text COLLATE "C" NOT NULL,
    key text COLLATE "C" NOT NULL,
    purpose text COLLATE "C" NOT NULL,
    notice text,
    source text,
    -- The sender's name for the event, so that a retry adds nothing.
    id text
);
CREATE INDEX ON pgconsent.ledger (key);
CREATE INDEX ON pgconsent.ledger (subject, expires_at) WHERE expires_at IS NOT NULL;

-- What is left of an erased subject: a keyed hash of its key, and the time up to which its events are void.
CREATE TABLE pgconsent.tombstones (
    digest bytea PRIMARY KEY,
    erased_at timestamptz NOT NULL
);
