-- A probe looks each row up in `mask_ranges`, `sketched_rows`, `terms` or `picked_rows` until the statement has run for
-- as long as a sorted copy of that table takes to make, and then searches such a copy. Both ways give the same answer.

-- How long `copies` copies take, at 50 bytes a microsecond. NULL if they would need too much memory. Zero if the
-- statement is known to read all of the table `scanned`, and that alone takes as long as one copy.
CREATE FUNCTION pgconsent.copy_delay(stored regclass, copies int4, scanned oid) RETURNS interval
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    bytes int8 := pg_relation_size(stored);
BEGIN
    RETURN CASE WHEN bytes * copies > 256 * 1024 * 1024 THEN NULL
                WHEN bytes / 50 <= (SELECT reltuples / 10 FROM pg_class WHERE oid = scanned) THEN interval '0'
                ELSE bytes * copies / 50 * interval '1 microsecond' END;
END $$;

-- Declared STABLE because only speed depends on it, and the planner merges no subquery that has a volatile call.
-- It runs for each row, so it does without a SET clause.
CREATE FUNCTION pgconsent.has_run_for(delay interval) RETURNS boolean
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE COST 1 AS $$
BEGIN
    RETURN (pg_catalog.clock_timestamp() OPERATOR(pg_catalog.-) pg_catalog.statement_timestamp())
        OPERATOR(pg_catalog.>) delay;
END $$;

-- The copies are made by functions because the planner would count a subquery's cost, and have it compiled, even in a
-- statement that never needs it. Most list the edges of spans of numbers, in order: each start, and each exclusive end.

-- The span that holds only this number. That of the largest has no end.
CREATE FUNCTION pgconsent.span_of(number int8) RETURNS int8[] LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN number < 9223372036854775807 THEN ARRAY[number, number + 1] ELSE ARRAY[number] END;

-- The seed of one person's terms, which is normally everyone's.
CREATE FUNCTION pgconsent.usual_seed(subject text, topic text) RETURNS int8
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN (SELECT seed FROM pgconsent.terms t WHERE t.subject = $1 COLLATE "C" AND t.purpose = $2 COLLATE "C"
            ORDER BY key, part LIMIT 1);
END $$;

-- An object with the keys of those whose terms are in force for the processors, and are all of one kind: `any`, `whole` if
-- they exclude no row, or `limited` if they show only rows that were picked under the usual seed.
CREATE FUNCTION pgconsent.keys_on_terms(subject text, topic text, processors text[], known_samples text[], kind text)
RETURNS jsonb LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path = pg_catalog, pg_temp SET jit = off AS $$
BEGIN
    RETURN (SELECT coalesce(jsonb_object_agg(key, true), '{}') FROM (
        SELECT key FROM pgconsent.terms t
        WHERE t.subject = $1 COLLATE "C" AND t.purpose = $2 COLLATE "C"
          AND since <= statement_timestamp() AND until > statement_timestamp()
          AND (t.processors IS NULL OR t.processors @> $3) AND samples <@ known_samples
        GROUP BY key
        HAVING bool_and(CASE kind WHEN 'any' THEN true
                                  WHEN 'whole' THEN last_rank IS NULL AND max_rows IS NULL AND samples = '{}'
                                  WHEN 'limited' THEN max_rows IS NOT NULL
                                                      AND seed = (SELECT pgconsent.usual_seed($1, $2)) END)) people);
END $$;

-- The ranks of everyone's picked rows in a table.
CREATE FUNCTION pgconsent.picked_spans(subject text, relation text) RETURNS int8[]
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path = pg_catalog, pg_temp SET jit = off AS $$
BEGIN
    RETURN ARRAY(SELECT unnest(pgconsent.span_of(rank))
                 FROM (SELECT DISTINCT rank FROM pgconsent.picked_rows p
                       WHERE p.subject = $1 COLLATE "C" AND p.relation = $2 COLLATE "C") ranks ORDER BY 1);
END $$;

-- The fingerprints of the rows that show a column, whose plane of bits follows `skipped_bytes` others.
CREATE FUNCTION pgconsent.sketch_spans(relation text, definition text, skipped_bytes int4, width int4, depth int4)
RETURNS int8[] LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    line_bytes int4 := (width + 7) / 8;
    sketch int4;
    plane bytea;
    is_clear text;
    edges int8[];
BEGIN
    SELECT id, substr(bits, skipped_bytes + 1, line_bytes * depth) INTO sketch, plane FROM pgconsent.mask_sketches s
    WHERE s.relation = $1 COLLATE "C" AND s.definition = $2 COLLATE "C";
    SELECT string_agg(format('get_bit($2, %s + ((fingerprint & 4294967295) + (fingerprint >> 32 & 4294967295) * %s)
                                               %% 2147483647 %% %s) = 0', line * line_bytes * 8, line, width), ' OR ')
    INTO is_clear FROM generate_series(0, depth - 1) line;
    -- The index gives the order, so the second sort has little to do.
    EXECUTE format('SELECT ARRAY(SELECT unnest(pgconsent.span_of(fingerprint)) FROM (
                        SELECT fingerprint FROM pgconsent.sketched_rows WHERE sketch = $1 AND (%s) ORDER BY 1
                    ) showing ORDER BY 1)', is_clear) INTO edges USING sketch, plane;
    -- Unlike a variable's value, which may be a list of pointers, this one can be searched as it is.
    RETURN edges[:];
END $$;

-- In the copy of a log, a person at a time is the number p * 2^23 + t. Here p is the key itself if that is an integer, and
-- otherwise its place in `range_people`. And t counts the `range_starts` up to that time. `copy_delay` keeps it under 2^23.
CREATE FUNCTION pgconsent.range_starts(subject text, relation text) RETURNS timestamptz[]
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path = pg_catalog, pg_temp SET jit = off AS $$
BEGIN
    RETURN ARRAY(SELECT DISTINCT since FROM pgconsent.mask_ranges r
                 WHERE r.subject = $1 COLLATE "C" AND r.relation = $2 COLLATE "C" ORDER BY 1);
END $$;

CREATE FUNCTION pgconsent.range_people(subject text, relation text) RETURNS jsonb
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path = pg_catalog, pg_temp SET jit = off AS $$
BEGIN
    RETURN (SELECT jsonb_object_agg(key, place) FROM (
        SELECT key, dense_rank() OVER (ORDER BY key) AS place FROM pgconsent.mask_ranges r
        WHERE r.subject = $1 COLLATE "C" AND r.relation = $2 COLLATE "C" GROUP BY key) people);
END $$;

-- The entries that show a column. An integer key of more than 12 digits would overflow, and is left out.
CREATE FUNCTION pgconsent.range_spans(subject text, relation text, column_name text, has_integer_keys boolean)
RETURNS int8[] LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path = pg_catalog, pg_temp SET jit = off AS $$
BEGIN
    RETURN ARRAY(
        SELECT person * 8388608 + unnest(ARRAY[since, coalesce(until, 8388608)])
        FROM (SELECT *, lead(since) OVER (PARTITION BY person ORDER BY since) AS until
              FROM (SELECT CASE WHEN NOT has_integer_keys THEN dense_rank() OVER (ORDER BY key)
                                WHEN key ~ '^(0|-?[1-9][0-9]{0,11})$' THEN key::int8 END AS person,
                           dense_rank() OVER (ORDER BY since) AS since, column_name = ANY (shown) AS is_shown
                    FROM pgconsent.mask_ranges r
                    WHERE r.subject = $1 COLLATE "C" AND r.relation = $2 COLLATE "C") entries) spans
        WHERE is_shown AND person IS NOT NULL ORDER BY 1);
END $$;
