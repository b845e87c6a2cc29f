-- A named constraint that someone has chosen, or a shape that free constraints share. It stays when its last constants
-- go, so that an older snapshot finds them under the same id.
CREATE TABLE pgconsent.constraints (
    id int4 GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name text,
    subject text,
    -- A SELECT with a parameter in each constant's place.
    shape text,
    CHECK ((name IS NULL) = (subject IS NULL) AND (name IS NULL) <> (shape IS NULL))
);

-- One constraint's constants; for a named one, the subject's key. `ints` and `uuids` repeat those that are of their type.
CREATE TABLE pgconsent.constants (
    shape int4,
    ints int8[] NOT NULL,
    texts text[],
    uuids uuid[] NOT NULL,
    PRIMARY KEY (shape, texts)
);
CREATE INDEX ON pgconsent.constants (shape, (ints[1])) WHERE ints[1] IS NOT NULL;
CREATE INDEX ON pgconsent.constants (shape, (uuids[1])) WHERE uuids[1] IS NOT NULL;
CREATE INDEX ON pgconsent.constants (shape, (texts[1]));
