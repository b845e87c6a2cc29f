-- A bitmap's admitted keys outside first..last are rows of `admitted_int`. An older proxy would not withdraw those, so
-- the new format stops it.
ALTER TABLE pgconsent.layouts ADD has_outliers boolean NOT NULL DEFAULT false;
UPDATE pgconsent.subjects SET format = 2 WHERE format = 1;

CREATE OR REPLACE FUNCTION pgconsent.layout_admits(layout pgconsent.layouts, sample anyelement, spelled text)
RETURNS boolean LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
    IF pg_typeof(sample) = 'uuid'::regtype THEN
        RETURN EXISTS (SELECT FROM pgconsent.admitted_uuid a WHERE a.filter = layout.id AND a.key = spelled::uuid);
    ELSIF pg_typeof(sample) = 'text'::regtype THEN
        RETURN EXISTS (SELECT FROM pgconsent.admitted_text a WHERE a.filter = layout.id AND a.key = spelled COLLATE "C");
    ELSIF spelled::int8 BETWEEN layout.first AND layout.last THEN
        RETURN EXISTS (SELECT FROM pgconsent.chunks c
                       WHERE c.filter = layout.id AND c.chunk = (spelled::int8 - layout.first) / 8192
                         AND get_bit(c.bits, (spelled::int8 - layout.first) % 8192) = 1);
    END IF;
    RETURN EXISTS (SELECT FROM pgconsent.admitted_int a WHERE a.filter = layout.id AND a.key = spelled::int8);
END $$;

-- The chunks of a bitmap that hold the bits from `first_bit` to `last_bit`.
CREATE FUNCTION pgconsent.image_part(filter int4, first_bit int8, last_bit int8) RETURNS bytea
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN coalesce(
        (SELECT string_agg(bits, '') FROM (
            SELECT bits FROM pgconsent.chunks c
            WHERE c.filter = $1 AND chunk BETWEEN first_bit / 8192 AND last_bit / 8192 ORDER BY chunk) s),
        CASE WHEN pgconsent.published($1) THEN ''::bytea END);
END $$;

-- A copy of each list of admitted keys as a perfect hash table, which a statement fetches instead of building one. A key
-- with the hash h can only be at the place h % slots + shifts[h & last_bucket]. It is compared with the key there, so a
-- collision admits nobody. The shift 0 means that the list has to be asked.
CREATE TABLE pgconsent.key_images (
    filter int4 PRIMARY KEY,
    format int4,
    made_in text,
    key_count int4 NOT NULL DEFAULT 0,
    -- This and the rest are NULL for a list that is empty or too long.
    bytes int4,
    slots int4,
    shifts bytea,
    ints int8[],
    uuids uuid[],
    -- Unlike in an array of texts, an element of this is found without a search.
    texts jsonb
);
ALTER TABLE pgconsent.key_images ALTER shifts SET STORAGE EXTERNAL, ALTER ints SET STORAGE EXTERNAL,
    ALTER uuids SET STORAGE EXTERNAL, ALTER texts SET STORAGE EXTERNAL;

-- The hashes of the keys that were added to a list, or removed from it, after its image was made.
CREATE TABLE pgconsent.key_edits (filter int4 NOT NULL, hash int4 NOT NULL, made_at timestamptz NOT NULL);
CREATE INDEX ON pgconsent.key_edits (filter, made_at);

CREATE FUNCTION pgconsent.key_hash(key int8) RETURNS int4 LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN pg_catalog.hashint8(key) OPERATOR(pg_catalog.&) 2147483647;
CREATE FUNCTION pgconsent.key_hash(key uuid) RETURNS int4 LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN pg_catalog.uuid_hash(key) OPERATOR(pg_catalog.&) 2147483647;
CREATE FUNCTION pgconsent.key_hash(key text) RETURNS int4 LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN pg_catalog.hashtext(key COLLATE pg_catalog."C") OPERATOR(pg_catalog.&) 2147483647;

CREATE FUNCTION pgconsent.key_place(hash int4, slots int4, shift int4) RETURNS int4 LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN hash % slots + nullif(shift, 0);

-- An image counts only where this is the same. In another encoding or byte order, the same keys have other hashes.
CREATE FUNCTION pgconsent.this_database() RETURNS text
LANGUAGE plpgsql STABLE PARALLEL SAFE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN (SELECT concat(oid, '/', hashtext(getdatabaseencoding())) FROM pg_database WHERE datname = current_database());
END $$;

INSERT INTO pgconsent.key_images (filter) SELECT id FROM pgconsent.layouts WHERE first IS NULL;

-- False for a reader to whom the wall has closed the filters.
CREATE FUNCTION pgconsent.sees_layouts() RETURNS boolean LANGUAGE sql STABLE PARALLEL SAFE
RETURN EXISTS (SELECT l.id FROM pgconsent.layouts l);

-- The test reads no column and raises no error, so it says the same whatever conditions a reader puts before it.
CREATE VIEW pgconsent.current_images WITH (security_barrier) AS
    SELECT filter, bytes, slots, shifts, ints, uuids, texts,
           ARRAY(SELECT hash FROM pgconsent.key_edits e WHERE e.filter = i.filter) AS edits
    FROM pgconsent.key_images i WHERE pgconsent.sees_layouts() AND format = 1 AND made_in = pgconsent.this_database();

-- The shifts, with 0 for the bucket of each of these hashes.
CREATE FUNCTION pgconsent.clear_shifts(shifts bytea, hashes int4[]) RETURNS bytea
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN (SELECT coalesce(string_agg(substr(shifts, previous + 2, bucket - previous - 1) || decode('00', 'hex'), ''
                                       ORDER BY bucket), '') || substr(shifts, coalesce(max(bucket), -1) + 2)
            FROM (SELECT bucket, lag(bucket, 1, -1) OVER (ORDER BY bucket) AS previous
                  FROM (SELECT DISTINCT unnest(hashes) & (length(shifts) - 1) AS bucket) edited) gaps);
END $$;

-- One field of an image, of the type of `sample`. It is NULL if there is no image, or if the table `source` is too small to
-- repay fetching it. A subquery in this function's place would be costed for each row that a `via` rule looks up.
CREATE FUNCTION pgconsent.image_field(layout int4, source oid, field text, sample anyelement) RETURNS anyelement
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM pgconsent.current_images
                   WHERE filter = layout AND (pg_relation_size(source) < bytes / 64) IS NOT TRUE) THEN
        RETURN NULL;
    END IF;
    CASE field
    WHEN 'slots' THEN RETURN (SELECT slots FROM pgconsent.current_images WHERE filter = layout);
    WHEN 'last_bucket' THEN RETURN (SELECT octet_length(shifts) - 1 FROM pgconsent.current_images WHERE filter = layout);
    WHEN 'shifts' THEN RETURN (SELECT pgconsent.clear_shifts(shifts || ''::bytea, edits)
                               FROM pgconsent.current_images WHERE filter = layout);
    -- These stay in their TOAST table, which spares two copies. The caller takes them out.
    WHEN 'int' THEN RETURN (SELECT ints FROM pgconsent.current_images WHERE filter = layout);
    WHEN 'uuid' THEN RETURN (SELECT uuids FROM pgconsent.current_images WHERE filter = layout);
    WHEN 'text' THEN RETURN (SELECT texts FROM pgconsent.current_images WHERE filter = layout);
    END CASE;
END $$;

-- For the few keys about which an image is silent. A subquery in this function's place would be costed for every row.
CREATE FUNCTION pgconsent.lists(filter int4, key int8) RETURNS boolean LANGUAGE sql STABLE STRICT PARALLEL SAFE COST 1
RETURN EXISTS (SELECT FROM pgconsent.admitted_int a WHERE a.filter = $1 AND a.key = $2);
CREATE FUNCTION pgconsent.lists(filter int4, key uuid) RETURNS boolean LANGUAGE sql STABLE STRICT PARALLEL SAFE COST 1
RETURN EXISTS (SELECT FROM pgconsent.admitted_uuid a WHERE a.filter = $1 AND a.key = $2);
CREATE FUNCTION pgconsent.lists(filter int4, key text) RETURNS boolean LANGUAGE sql STABLE STRICT PARALLEL SAFE COST 1
RETURN EXISTS (SELECT FROM pgconsent.admitted_text a WHERE a.filter = $1 AND a.key = $2 COLLATE pg_catalog."C");

-- Under a publication of all tables, PostgreSQL refuses to delete from a table that has no replica identity.
DO $$
DECLARE
    keyless pg_catalog.regclass;
BEGIN
    FOR keyless IN
        SELECT c.oid FROM pg_catalog.pg_class c
        WHERE relnamespace = 'pgconsent'::pg_catalog.regnamespace AND relkind = 'r' AND relname <> 'wall_revoked'
          AND NOT EXISTS (SELECT FROM pg_catalog.pg_index WHERE indrelid = c.oid AND indisprimary)
    LOOP
        EXECUTE pg_catalog.format('ALTER TABLE %s REPLICA IDENTITY FULL', keyless);
    END LOOP;
END $$;
