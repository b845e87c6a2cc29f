-- What hidden cells show in place of NULL. These functions are given true values, also those of hidden rows, so none of
-- them may fail. They run with the caller's rights and settings, so each fixes its search path, and keeps its arguments
-- out of query plans, which any role can have printed.

-- One row, from which the key of each set of purposes is derived. `version` names the functions below.
CREATE TABLE pgconsent.pseudonym_secret (
    version int4 PRIMARY KEY CHECK (version = 1),
    secret bytea NOT NULL CHECK (length(secret) = 32)
);
INSERT INTO pgconsent.pseudonym_secret
VALUES (1, sha256(uuid_send(gen_random_uuid()) || uuid_send(gen_random_uuid()) || uuid_send(gen_random_uuid())));

-- The same for any order of the purposes. NULL if there are none.
CREATE FUNCTION pgconsent.purposes_digest(purposes text[]) RETURNS bytea
LANGUAGE sql STABLE PARALLEL SAFE
RETURN (SELECT sha256(convert_to(string_agg(name, ',' ORDER BY name), 'UTF8'))
        FROM (SELECT DISTINCT unnest(purposes) COLLATE "C") AS declared (name));

-- For the proxy's own rewriting. No client of a proxy can call a function of the store.
CREATE FUNCTION pgconsent.pseudonym_key(purposes text[]) RETURNS bytea
LANGUAGE plpgsql STABLE PARALLEL SAFE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NOT pgconsent.is_proxy() AND NOT has_table_privilege(pgconsent.caller(), 'pgconsent.pseudonym_secret', 'SELECT') THEN
        RAISE 'only a proxy may make pseudonyms' USING ERRCODE = '42501';
    END IF;
    RETURN (SELECT sha256(secret || pgconsent.purposes_digest(purposes)) FROM pgconsent.pseudonym_secret);
END $$;

-- For the wall's views. They read a view with their owner's rights, but could call only what their reader can call too.
CREATE VIEW pgconsent.declared_pseudonym_key AS
    SELECT sha256(secret || pgconsent.purposes_digest((pgconsent.reading()).purposes)) AS key
    FROM pgconsent.pseudonym_secret;

-- A Feistel network of ten rounds. It permutes the pairs of numbers that have only the bits of the two masks.
CREATE FUNCTION pgconsent.mask_permute(key bytea, tweak int4, high int8, low int8, high_mask int8, low_mask int8)
RETURNS int8[] LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE
SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    FOR step IN tweak * 10..tweak * 10 + 8 BY 2 LOOP
        high := high # (high_mask
            & ('x' || encode(substr(sha256(key || int4send(step) || int8send(low)), 1, 8), 'hex'))::bit(64)::int8);
        low := low # (low_mask
            & ('x' || encode(substr(sha256(key || int4send(step + 1) || int8send(high)), 1, 8), 'hex'))::bit(64)::int8);
    END LOOP;
    RETURN ARRAY[high, low];
END $$;

-- Keeps the sign, and the smallest of int2, int4 and int8 that holds the value. So the result fits the value's column, and
-- does not depend on that column's type.
CREATE FUNCTION pgconsent.mask_integer(key bytea, value int8) RETURNS int8
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE COST 500
SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    size int8 := CASE WHEN value < 0 THEN ~value ELSE value END;
    low_bits int4 := CASE WHEN size < 32768 THEN 7 WHEN size < 2147483648 THEN 15 ELSE 31 END;
    low_mask int8 := (1::int8 << low_bits) - 1;
    tweak int4 := CASE WHEN value < 0 THEN -low_bits ELSE low_bits END;
    halves int8[] := ARRAY[size >> low_bits, size & low_mask];
BEGIN
    -- Without a high half the result would belong to a smaller type, so it is permuted again.
    LOOP
        halves := pgconsent.mask_permute(key, tweak, halves[1], halves[2], 2 * low_mask + 1, low_mask);
        EXIT WHEN low_bits = 7 OR halves[1] > 0;
    END LOOP;
    size := (halves[1] << low_bits) | halves[2];
    RETURN CASE WHEN value < 0 THEN ~size ELSE size END;
END $$;

CREATE FUNCTION pgconsent.mask_uuid(key bytea, value uuid) RETURNS uuid
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE COST 500
SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    bits bit(128) := ('x' || encode(uuid_send(value), 'hex'))::bit(128);
    halves int8[] := pgconsent.mask_permute(key, 64, bits::bit(64)::int8, (bits << 64)::bit(64)::int8, -1, -1);
BEGIN
    RETURN encode(int8send(halves[1]) || int8send(halves[2]), 'hex')::uuid;
END $$;

-- The keyed hash has an input of fixed length, so it cannot be extended. A change of encoding could fail.
CREATE FUNCTION pgconsent.mask_text(key bytea, value text) RETURNS text
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE
SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    RETURN encode(substr(sha256(key || sha256(convert_to(value, getdatabaseencoding()))), 1, 16), 'hex');
END $$;

-- The next three are bound to their operators now, and the planner puts their bodies in place of their calls.
-- `unit` is 'year' or 'month'. The year of the earliest dates starts before any that PostgreSQL can hold.
CREATE FUNCTION pgconsent.mask_date(unit text, value date) RETURNS date LANGUAGE sql STABLE PARALLEL SAFE
RETURN CASE WHEN value < '4713-01-01 BC' THEN '-infinity'
            WHEN value = 'infinity' THEN value
            ELSE value - (CASE unit WHEN 'year' THEN extract(doy FROM value) ELSE extract(day FROM value) END::int4 - 1) END;

CREATE FUNCTION pgconsent.mask_timestamp(unit text, value timestamp) RETURNS timestamp LANGUAGE sql STABLE PARALLEL SAFE
RETURN CASE WHEN value < '4713-01-01 BC' THEN '-infinity' ELSE date_trunc(unit, value) END;

-- The start of the value's band. No result is further from zero than `bound`, and none has the value's scale.
CREATE FUNCTION pgconsent.mask_band(value numeric, width numeric, bound numeric) RETURNS numeric
LANGUAGE sql STABLE PARALLEL SAFE
RETURN CASE WHEN value IN ('NaN', 'Infinity', '-Infinity') THEN value
            WHEN value > bound THEN div(bound, width) * width
            WHEN value < div(-bound, width) * width THEN div(-bound, width) * width
            ELSE (div(value, width) - (mod(value, width) < 0)::int4) * width END;

-- Follows the path into each element of an array. What is too deep or too large to be rebuilt becomes null.
CREATE FUNCTION pgconsent.mask_path(document jsonb, path text[]) RETURNS jsonb
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL UNSAFE
SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    IF jsonb_typeof(document) = 'array' THEN
        RETURN (SELECT coalesce(jsonb_agg(pgconsent.mask_path(element, path) ORDER BY place), '[]')
                FROM jsonb_array_elements(document) WITH ORDINALITY AS elements (element, place));
    ELSIF jsonb_typeof(document) <> 'object' OR NOT document ? path[1] THEN
        RETURN document;
    ELSIF cardinality(path) = 1 THEN
        RETURN document - path[1];
    END IF;
    RETURN jsonb_set(document, path[1:1], pgconsent.mask_path(document -> path[1], path[2:]));
EXCEPTION WHEN OTHERS THEN
    RETURN 'null';
END $$;

-- Runs the operator's expression, and gives NULL in place of an error. A client that could choose the time zone or a
-- format could ask again and again, and narrow the value down.
CREATE FUNCTION pgconsent.mask_expression(query text, value anyelement, OUT result anyelement)
LANGUAGE plpgsql STABLE PARALLEL UNSAFE COST 1000
SET search_path = pg_catalog, pg_temp SET client_min_messages = error SET debug_print_plan = off
SET standard_conforming_strings = on SET transform_null_equals = off SET array_nulls = on
SET TimeZone = 'UTC' SET DateStyle = 'ISO, MDY' SET IntervalStyle = postgres SET extra_float_digits = 1
SET quote_all_identifiers = off SET bytea_output = hex SET lc_monetary = 'C' SET lc_numeric = 'C' SET lc_time = 'C' AS $$
BEGIN
    EXECUTE query INTO result USING value;
EXCEPTION WHEN OTHERS OR assert_failure THEN
    result := NULL;
END $$;

-- Which of a column's masks holds: the number of the nearest listed purpose, or 0. NULL unless all purposes agree.
-- On a direct connection all that the role holds count, because a statement can change its purpose as it runs.
CREATE FUNCTION pgconsent.mask_choice(listed text[], numbers int4[]) RETURNS int4
LANGUAGE plpgsql STABLE PARALLEL SAFE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    reading pgconsent.reading := pgconsent.reading();
BEGIN
    IF reading.owner = '' AND NOT pgconsent.is_proxy() THEN
        reading.purposes := ARRAY(SELECT unnest(p.purposes) FROM pgconsent.processors p WHERE p.name = ANY (reading.processors));
    END IF;
    RETURN (SELECT min(chosen) FROM unnest(reading.purposes) AS purpose, coalesce((
                SELECT number FROM unnest(listed, numbers) AS entry (name, number)
                WHERE starts_with(purpose || '.', name || '.' COLLATE "C") ORDER BY length(name) DESC LIMIT 1), 0) AS chosen
            HAVING min(chosen) = max(chosen));
END $$;
