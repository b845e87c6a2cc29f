-- What statements can be made of, as one JSON document in the shape of `Vocabulary`.
WITH samples AS (
    SELECT name, declaration, atttypid AS type, tame, extreme, place
    FROM workshop.samples JOIN pg_attribute ON attrelid = 'parts'::regclass AND attname = name
), known AS (
    SELECT t.*, coalesce(nullif(typbasetype, 0), oid) AS base FROM pg_type t WHERE oid IN (SELECT type FROM samples)
), conversions AS (
    SELECT oid AS source, oid AS target FROM known
    UNION SELECT oid, base FROM known
    UNION SELECT known.oid, casttarget FROM known JOIN pg_cast ON castsource = base AND castcontext = 'i'
), functions AS (
    SELECT p.*, pronamespace <> 'pg_catalog'::regnamespace AS is_extra
    FROM pg_proc p
    WHERE pronamespace IN ('pg_catalog'::regnamespace, 'extras'::regnamespace)
        AND (provolatile = 'i' OR provolatile = 's' AND pronargs > 0)
        -- These read the clock, the session or the server's state.
        AND proname !~ '^(age|current_setting|mxid_age|row_security_active|pg_.*|has_.*|txid_.*|.*_to_xml.*|.*_description)$'
        -- These are declared for any type, but take only rows.
        AND proname !~ '_populate_record'
        -- These take time or memory in proportion to a number.
        AND proname !~ '^(repeat|lpad|rpad|array_fill|factorial|generate_series|format|bit|varbit|bpchar)$'
), routines AS (
    SELECT CASE prokind WHEN 'a' THEN 'aggregate' ELSE 'function' END AS form, proname::text AS name, is_extra,
        (array_replace(proargtypes::oid[], CASE WHEN provariadic <> 0 THEN proargtypes[pronargs - 1] END, provariadic))[0:arity - 1]
            AS arguments,
        prorettype AS result
    FROM functions f, generate_series(pronargs - pronargdefaults, pronargs::int) arity
    WHERE prokind IN ('f', 'a') AND NOT proretset
        AND oid NOT IN (SELECT aggfnoid FROM pg_aggregate WHERE aggkind <> 'n')
        -- The insides of operators, aggregates and indexes would outnumber all else.
        AND (is_extra OR coalesce(obj_description(oid, 'pg_proc'), '') !~ '^(implementation of|aggregate .*function|I/O|hash|less-equal)')
        AND oid NOT IN (SELECT amproc FROM pg_amproc)
    UNION ALL
    SELECT 'operator', oprname, is_extra, array_remove(ARRAY[oprleft, oprright], 0), oprresult
    FROM pg_operator JOIN functions f ON f.oid = oprcode
    UNION ALL
    SELECT 'cast', format_type(target.oid, -1), false, ARRAY[source.oid], target.oid
    FROM known source, known target
    WHERE source.base = target.base OR 'S' IN (source.typcategory, target.typcategory)
        OR (source.base, target.base) IN (SELECT castsource, casttarget FROM pg_cast)
        OR (source.typelem, target.typelem) IN (SELECT castsource, casttarget FROM pg_cast)
), stand_ins AS (
    -- What each polymorphic type means, for each type of element.
    SELECT known.oid AS element, pseudo::regtype::oid, actual
    FROM known LEFT JOIN pg_range ON rngsubtype = known.oid, LATERAL (VALUES
        ('{anyelement, anycompatible, anynonarray, anycompatiblenonarray, "\"any\""}'::text[], known.oid),
        ('{anyarray, anycompatiblearray}', typarray),
        ('{anyrange, anycompatiblerange}', rngtypid),
        ('{anyenum}', CASE typtype WHEN 'e' THEN known.oid END),
        ('{record}', CASE typtype WHEN 'c' THEN known.oid END)
    ) meaning (pseudos, actual), unnest(pseudos) pseudo
    WHERE actual IN (SELECT oid FROM known)
), instances AS (
    SELECT form, name, is_extra, arguments || result AS types FROM routines
    UNION
    SELECT form, name, is_extra, ARRAY(
        SELECT coalesce(actual, declared)
        FROM unnest(arguments || result) WITH ORDINALITY list (declared, place)
        LEFT JOIN stand_ins ON pseudo = declared AND element = known.oid ORDER BY place
    )
    FROM routines, known WHERE arguments && ARRAY(SELECT DISTINCT pseudo FROM stand_ins)
), usable AS (
    SELECT form, name, is_extra, trim_array(types, 1)::int8[] AS arguments, types[array_upper(types, 1)]::int8 AS result
    FROM instances WHERE types <@ ARRAY(SELECT oid FROM known)
), comparable AS (
    SELECT DISTINCT l.source::int8 AS left_type, r.source::int8 AS right_type
    FROM usable JOIN conversions l ON l.target = arguments[1] JOIN conversions r ON r.target = arguments[2]
    WHERE name = '=' AND NOT is_extra
)
SELECT json_build_object(
    'samples', (SELECT json_agg(json_build_object(
        'column', name, 'declaration', declaration, 'ty', type::int8, 'tame', tame, 'extreme', extreme,
        'is_on_specimens', name IN (SELECT attname FROM pg_attribute WHERE attrelid = 'specimens'::regclass)
    ) ORDER BY place) FROM samples),
    'types', (SELECT json_object_agg(oid, json_build_object(
        'name', format_type(oid, -1),
        'category', typcategory,
        'is_collatable', typcollation <> 0,
        'array', (SELECT oid::int8 FROM known a WHERE a.oid = t.typarray),
        'sources', ARRAY(SELECT source::int8 FROM conversions WHERE target = t.oid ORDER BY 1)
    )) FROM pg_type t WHERE oid IN (SELECT oid FROM known) OR typnamespace = 'extras'::regnamespace),
    'extra_types', ARRAY(SELECT oid::int8 FROM pg_type WHERE typnamespace = 'extras'::regnamespace AND typelem = 0 ORDER BY 1),
    'routines', (SELECT json_agg(usable ORDER BY form, name, arguments, is_extra) FROM usable),
    'comparable', (SELECT json_agg(ARRAY[left_type, right_type] ORDER BY left_type, right_type) FROM comparable)
)
