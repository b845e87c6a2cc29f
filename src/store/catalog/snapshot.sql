-- The catalog as one JSON document, in the shape of `sql::catalog::Catalog`. Other sessions' temporary objects are left out.
WITH schemas AS (
    SELECT oid, nspname FROM pg_namespace WHERE nspname !~ '^pg_(toast|temp_)'
), indexed AS (
    SELECT indrelid, indkey[0] AS attnum,
           bool_or(indisunique AND indimmediate AND indnkeyatts = 1) AS is_unique
    FROM pg_index WHERE indisvalid AND indpred IS NULL GROUP BY 1, 2
), columns AS (
    SELECT attrelid, array_agg(atttypid::int8) AS types, json_agg(json_build_object(
        'name', attname, 'type_oid', atttypid::int8, 'modifier', atttypmod,
        'collation', CASE WHEN attcollation = 100 THEN 0 ELSE attcollation::int8 END,
        'is_deterministic', coalesce(collisdeterministic, true),
        'leads_index', i.attnum IS NOT NULL,
        -- An index on a parent does not cover its children, unless they are partitions.
        'is_unique', coalesce(i.is_unique, false) AND (c.relkind = 'p' OR NOT c.relhassubclass),
        'in_primary_key', coalesce(a.attnum = ANY (k.conkey), false),
        'is_generated', attgenerated <> ''
    ) ORDER BY a.attnum) AS list
    FROM pg_attribute a
    JOIN pg_class c ON c.oid = attrelid AND c.relkind NOT IN ('i', 'I', 't')
    LEFT JOIN pg_collation ON pg_collation.oid = attcollation
    LEFT JOIN indexed i ON indrelid = attrelid AND i.attnum = a.attnum
    LEFT JOIN pg_constraint k ON conrelid = attrelid AND contype = 'p' AND NOT condeferrable
    WHERE a.attnum > 0 AND NOT attisdropped
    GROUP BY attrelid
), relations AS (
    SELECT c.oid::int8, nspname AS schema, relname AS name, reltype::int8 AS row_type,
           CASE WHEN relkind IN ('r', 'p', 'f', 'm') THEN 'table' WHEN relkind = 'v' THEN 'view'
                WHEN relkind = 'S' THEN 'sequence' ELSE 'other' END AS kind,
           coalesce(columns.list, '[]') AS columns,
           ARRAY(SELECT inhparent::int8 FROM pg_inherits WHERE inhrelid = c.oid) AS parents,
           ARRAY(SELECT inhrelid::int8 FROM pg_inherits WHERE inhparent = c.oid) AS children,
           -- pg_dump counts subscriptions, and this catalog holds their passwords.
           CASE WHEN c.oid = 'pg_subscription'::regclass THEN (
               SELECT 'SELECT ' || string_agg(CASE attname WHEN 'subconninfo' THEN 'NULL::pg_catalog.text AS ' ELSE '' END
                                              || quote_ident(attname), ', ' ORDER BY attnum) || ' FROM pg_subscription'
               FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0
           ) END AS definition,
           EXISTS (SELECT FROM pg_options_to_table(reloptions)
                   WHERE CASE WHEN option_name = 'security_barrier' THEN option_value::bool END) AS is_barrier,
           relkind = 'p' AS is_partitioned
    FROM pg_class c JOIN schemas s ON s.oid = relnamespace LEFT JOIN columns ON attrelid = c.oid
), types AS (
    SELECT t.oid::int8, nspname AS schema, typname AS name,
           nullif(typbasetype, 0)::int8 AS base, nullif(typarray, 0)::int8 AS array,
           CASE WHEN typsubscript = 'array_subscript_handler'::regproc THEN nullif(typelem, 0)::int8 END AS element,
           coalesce(columns.types, ARRAY(SELECT rngsubtype::int8 FROM pg_range WHERE t.oid IN (rngtypid, rngmultitypid))) AS parts,
           typtype IN ('c', 'p') AS takes_rows,
           typtype = 'e' OR (typtype = 'b' AND t.oid IN (
               SELECT opcintype FROM pg_opclass WHERE opcdefault AND opcmethod = 403)) AS is_ordered,
           t.oid IN (SELECT casttarget FROM pg_cast WHERE castcontext = 'i') AS is_implicit_target,
           typsend <> 0 AND typtype <> 'c' AS has_binary_output
    FROM pg_type t JOIN schemas s ON s.oid = typnamespace LEFT JOIN columns ON attrelid = typrelid
), functions AS (
    SELECT p.oid::int8, nspname AS schema, proname AS name, provolatile AS volatility, prokind = 'a' AS is_aggregate,
           p.oid IN (SELECT objid FROM pg_depend WHERE classid = 'pg_proc'::regclass AND deptype = 'e') AS in_extension,
           proargtypes::oid[]::int8[] AS arguments, pronargdefaults AS defaults, provariadic <> 0 AS is_variadic,
           prorettype::int8 AS returns,
           CASE WHEN proargmodes IS NULL THEN '{}' ELSE ARRAY(
               SELECT json_build_array(coalesce(name, ''), type::int8)
               FROM unnest(proargnames, proallargtypes, proargmodes) AS argument(name, type, mode)
               WHERE mode IN ('o', 'b', 't')
           ) END AS outputs,
           p.oid IN (SELECT oprcode::oid FROM pg_operator WHERE oid < 16384) AS backs_operator
    FROM pg_proc p JOIN schemas s ON s.oid = pronamespace
), operators AS (
    SELECT o.oid::int8, nspname AS schema, oprname AS name, oprcode::oid::int8 AS function,
           array_remove(ARRAY[oprleft, oprright]::int8[], 0) AS operands
    FROM pg_operator o JOIN schemas s ON s.oid = oprnamespace
), called_unasked AS (
    SELECT side AS type, castfunc AS function
    FROM pg_cast, unnest(ARRAY[castsource, casttarget]) AS side WHERE oid >= 16384 AND side >= 16384
    UNION
    SELECT 0, castfunc FROM pg_cast WHERE oid >= 16384 AND castsource < 16384 AND casttarget < 16384
    UNION
    SELECT contypid, coalesce(oprcode::oid, refobjid)
    FROM pg_constraint k
    JOIN pg_depend ON classid = 'pg_constraint'::regclass AND objid = k.oid
    LEFT JOIN pg_operator o ON refclassid = 'pg_operator'::regclass AND o.oid = refobjid
    WHERE contypid <> 0 AND refclassid IN ('pg_proc'::regclass, 'pg_operator'::regclass)
), type_functions AS (
    SELECT type, array_agg(function::int8) AS list FROM called_unasked WHERE function >= 16384 GROUP BY type
)
SELECT json_build_object(
    'database', current_database(),
    'is_utf8', current_setting('server_encoding') = 'UTF8',
    'has_eager_aggregation', current_setting('enable_eager_aggregate', true) IS NOT NULL,
    'relations', (SELECT json_agg(relations) FROM relations),
    'types', (SELECT json_agg(types) FROM types),
    'functions', (SELECT json_agg(functions) FROM functions),
    'operators', (SELECT json_agg(operators) FROM operators),
    'type_functions', (SELECT coalesce(json_object_agg(type, list), '{}') FROM type_functions)
)::text
