-- Who read which tables, and who did what as an administrator. It holds no SQL, values, keys or choices.
-- All text is percent-encoded ASCII, which every database's encoding has.
CREATE TABLE pgconsent.records (
    at timestamptz NOT NULL,
    -- Drawn by the proxy, so that a batch can be sent again.
    id int8 NOT NULL,
    format int2 NOT NULL,
    act text COLLATE "C" NOT NULL,
    who text COLLATE "C",
    via text COLLATE "C" NOT NULL,
    address text COLLATE "C",
    processor text COLLATE "C",
    purposes text[] COLLATE "C" NOT NULL,
    tables text[] COLLATE "C" NOT NULL,
    -- Each is a kind of subject and a keyed hash of a key.
    subjects text[] COLLATE "C" NOT NULL,
    outcome text COLLATE "C" NOT NULL,
    -- How many alike statements it stands for.
    count int8 NOT NULL,
    PRIMARY KEY (at, id)
);
CREATE INDEX ON pgconsent.records USING gin (subjects) WHERE subjects <> '{}';
CREATE INDEX ON pgconsent.records (at, id) WHERE act <> 'statement';
