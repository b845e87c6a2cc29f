-- A grant's sharing terms, as the JSON that the API takes.
ALTER TABLE pgconsent.ledger ADD terms text;
CREATE INDEX ON pgconsent.ledger (subject, key) WHERE terms IS NOT NULL;

-- Those who are admitted only on terms. They are in no filter, so a plan that does not read this table hides them.
CREATE TABLE pgconsent.terms (
    subject text COLLATE "C",
    purpose text COLLATE "C",
    key text COLLATE "C",
    since timestamptz NOT NULL,
    until timestamptz NOT NULL,
    -- NULL for all.
    processors text[],
    samples text[] NOT NULL,
    -- A row's rank is a hash of its primary key under `seed`. A random sample is the rows up to `last_rank`.
    seed int8 NOT NULL,
    last_rank int8,
    max_rows int4,
    PRIMARY KEY (subject, purpose, key)
);
CREATE INDEX ON pgconsent.terms (key);

-- The rows that count towards a `max_rows`. They are never replaced, serve every purpose, and outlast the grant.
CREATE TABLE pgconsent.picked_rows (
    subject text COLLATE "C",
    key text COLLATE "C",
    relation text COLLATE "C",
    rank int8,
    -- In the order of picking, from 1.
    place int4 NOT NULL,
    PRIMARY KEY (subject, key, relation, rank)
);

-- From `since` until the subject's next entry, rows show these of their masked columns.
CREATE TABLE pgconsent.mask_ranges (
    subject text COLLATE "C",
    key text COLLATE "C",
    relation text COLLATE "C",
    since timestamptz,
    shown text[] NOT NULL,
    PRIMARY KEY (subject, key, relation, since)
);

CREATE TABLE pgconsent.mask_sketches (
    id int4 GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    relation text COLLATE "C" NOT NULL UNIQUE,
    -- The format, size and columns. A probe that expects others finds no sketch, and hides the cell.
    definition text COLLATE "C" NOT NULL,
    bits bytea NOT NULL
);
ALTER TABLE pgconsent.mask_sketches ALTER bits SET STORAGE EXTERNAL;

-- The rows that a sketch has seen. For any other it would say that nothing is private.
CREATE TABLE pgconsent.sketched_rows (fingerprint int8, sketch int4, PRIMARY KEY (sketch, fingerprint));
