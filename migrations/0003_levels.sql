-- The criticality level that a subject has set for a cell of theirs.
CREATE TABLE pgconsent.levels (
    subject text COLLATE "C",
    -- schema/table/column, each part percent-encoded.
    attribute text COLLATE "C",
    key text COLLATE "C",
    -- The level's place in the configured list, from 1.
    level int4 NOT NULL,
    PRIMARY KEY (subject, attribute, key)
);
CREATE INDEX ON pgconsent.levels (key);
