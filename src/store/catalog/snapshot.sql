-- The catalog as one JSON document, in the shape of `sql::catalog::Catalog`. Other sessions' temporary objects are left out.
WITH RECURSIVE schemas AS (
    SELECT oid, nspname FROM pg_namespace WHERE nspname !~ '^pg_(toast|temp_)'
), members AS MATERIALIZED (
    SELECT classid, objid, extname FROM pg_depend JOIN pg_extension e ON e.oid = refobjid
    WHERE refclassid = 'pg_extension'::regclass AND deptype = 'e'
), wall_policies AS MATERIALIZED (
    SELECT p.oid, p.xmin::text AS created, p.xmax::text AS ended, polrelid, polqual, ARRAY(
        SELECT rolname FROM pg_roles r
        WHERE r.oid = ANY (polroles) AND relrowsecurity AND NOT (rolsuper OR rolbypassrls OR pg_has_role(r.oid, relowner, 'USAGE'))
    ) AS roles, ARRAY(
        SELECT rolname FROM pg_roles r
        WHERE NOT (rolsuper OR rolbypassrls) AND EXISTS (
            SELECT FROM unnest(polroles) AS bound WHERE CASE WHEN bound = 0 THEN true ELSE pg_has_role(r.oid, bound, 'MEMBER') END)
    ) AS members
    FROM pg_policy p JOIN pg_class c ON c.oid = polrelid WHERE polname = 'pgconsent' AND NOT polpermissive AND polcmd = '*'
), wall_views AS MATERIALIZED (
    SELECT c.oid, r.oid AS rule, ev_action,
           ARRAY(SELECT rolname FROM aclexplode(relacl) JOIN pg_roles ON pg_roles.oid = grantee WHERE privilege_type = 'SELECT') AS readers
    FROM pg_class c JOIN pg_rewrite r ON ev_class = c.oid AND ev_type = '1'
    WHERE relnamespace = to_regnamespace('pgconsent') AND relname LIKE '%.%'
), wall_marks AS (
    SELECT target, split_part(description, ' ', 1) AS mark
    FROM (SELECT polrelid, 'pg_policy'::regclass, oid, polqual FROM wall_policies
          UNION ALL SELECT oid, 'pg_class'::regclass, oid, ev_action FROM wall_views) AS part (target, class, oid, tree)
    JOIN pg_description ON (classoid, objoid, objsubid) = (class, oid, 0)
    WHERE split_part(description, ' ', 2) = encode(sha256(textsend(tree::text)), 'hex')
), wall_readers AS (
    SELECT refobjid AS target, refobjsubid AS attribute, array_agg(DISTINCT reader) AS readers
    FROM wall_views JOIN pg_depend ON (classid, objid, refclassid) = ('pg_rewrite'::regclass, rule, 'pg_class'::regclass),
         unnest(ARRAY(SELECT unnest(readers) FROM wall_views UNION SELECT unnest(roles) FROM wall_policies)) AS reader
    WHERE CASE WHEN refobjsubid > 0 THEN has_column_privilege(reader, refobjid, refobjsubid::int2, 'SELECT') END
    GROUP BY 1, 2
), has_wall AS (
    SELECT EXISTS (TABLE wall_policies) OR EXISTS (TABLE wall_views) AS has_wall
), indexed AS (
    SELECT indrelid, indkey[0] AS attnum,
           bool_or(indisunique AND indimmediate AND indnkeyatts = 1) AS is_unique
    FROM pg_index WHERE indisvalid AND indpred IS NULL GROUP BY 1, 2
), partition_keys AS (
    SELECT partrelid, unnest(partattrs::int2[]) FROM pg_partitioned_table
    UNION SELECT partrelid, found[1]::int2 FROM pg_partitioned_table, regexp_matches(partexprs::text, ':varattno (\d+)', 'g') AS found
), columns AS (
    SELECT attrelid, array_agg(atttypid::int8) AS types, json_agg(json_build_object(
        'name', attname, 'type_oid', atttypid::int8,
        'sized_type', CASE WHEN atttypmod >= 0 THEN format_type(atttypid, atttypmod) END,
        'collation', CASE WHEN attcollation = 100 THEN 0 ELSE attcollation::int8 END,
        'is_deterministic', coalesce(collisdeterministic, true),
        'leads_index', i.attnum IS NOT NULL,
        -- An index on a parent does not cover its children, unless they are partitions.
        'is_unique', coalesce(i.is_unique, false) AND (c.relkind = 'p' OR NOT c.relhassubclass),
        'in_primary_key', coalesce(a.attnum = ANY (k.conkey), false),
        'is_partition_key', (attrelid, a.attnum) IN (TABLE partition_keys),
        'readers', coalesce(wall_readers.readers, '{}'),
        'is_generated', attgenerated <> '', 'is_virtual', attgenerated = 'v',
        'generated_from', CASE WHEN attgenerated = '' THEN '{}' ELSE ARRAY(
            SELECT source.attname
            FROM pg_attrdef, regexp_matches(adbin::text, ':varattno (\d+)', 'g') AS found, pg_attribute source
            WHERE (adrelid, adnum) = (a.attrelid, a.attnum) AND (source.attrelid, source.attnum) = (adrelid, found[1]::int2)
        ) END
    ) ORDER BY a.attnum) AS list
    FROM pg_attribute a
    JOIN pg_class c ON c.oid = attrelid AND c.relkind NOT IN ('i', 'I', 't')
    LEFT JOIN wall_readers ON (target, attribute) = (attrelid, a.attnum)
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
           CASE WHEN relkind IN ('i', 'I') THEN (SELECT indrelid::int8 FROM pg_index WHERE indexrelid = c.oid)
                WHEN relkind = 'S' THEN (
               SELECT CASE WHEN min(user_table) = max(user_table) THEN min(user_table) END
               FROM (SELECT refobjid::int8 FROM pg_depend
                     WHERE (classid, objid, refclassid) = ('pg_class'::regclass, c.oid, 'pg_class'::regclass)
                     UNION ALL SELECT adrelid::int8 FROM pg_depend JOIN pg_attrdef d ON (classid, objid) = ('pg_attrdef'::regclass, d.oid)
                     WHERE (refclassid, refobjid) = ('pg_class'::regclass, c.oid)) AS users (user_table)
           ) END AS serves_only,
           EXISTS (SELECT FROM pg_options_to_table(reloptions)
                   WHERE CASE WHEN option_name = 'security_barrier' THEN option_value::bool END) AS is_barrier,
           relkind = 'p' AS is_partitioned, extname AS extension, pg_get_userbyid(relowner) AS owner,
           relkind IN ('r', 'p') AS takes_policies, relkind = 'f' AS is_foreign,
           c.oid IN (SELECT indrelid FROM pg_index WHERE indclass::oid[] && ARRAY(
               SELECT k.oid FROM pg_opclass k WHERE opcfamily IN (SELECT amopfamily FROM pg_amop WHERE amoppurpose = 'o')
           )) AS has_distance_index,
           relrowsecurity AND c.oid NOT IN (SELECT polrelid FROM pg_policy WHERE polname = 'pgconsent others') AS has_own_row_security,
           c.oid IN (SELECT polrelid FROM pg_policy WHERE polname NOT IN ('pgconsent', 'pgconsent others')) AS has_other_policies,
           CASE WHEN w.oid IS NOT NULL THEN
               json_build_object('oid', w.oid::int8, 'xmin', created, 'xmax', ended, 'roles', roles, 'members', w.members)
           END AS wall_policy,
           mark AS wall_mark, coalesce(v.readers, '{}') AS readers
    FROM pg_class c JOIN schemas s ON s.oid = relnamespace LEFT JOIN columns ON attrelid = c.oid
    LEFT JOIN members ON classid = 'pg_class'::regclass AND objid = c.oid
    LEFT JOIN wall_policies w ON polrelid = c.oid LEFT JOIN wall_views v ON v.oid = c.oid LEFT JOIN wall_marks ON target = c.oid
), types AS (
    SELECT t.oid::int8, nspname AS schema, typname AS name,
           nullif(typbasetype, 0)::int8 AS base, nullif(typarray, 0)::int8 AS array,
           CASE WHEN typsubscript = 'array_subscript_handler'::regproc THEN nullif(typelem, 0)::int8 END AS element,
           coalesce(columns.types, ARRAY(SELECT rngsubtype::int8 FROM pg_range WHERE t.oid IN (rngtypid, rngmultitypid))) AS parts,
           typtype AS kind, extname AS extension, typdefault IS NOT NULL AS has_default,
           typtype = 'e' OR (typtype = 'b' AND t.oid IN (
               SELECT opcintype FROM pg_opclass WHERE opcdefault AND opcmethod = 403)) AS is_ordered,
           coalesce(casts.targets, '{}') AS implicit_casts
    FROM pg_type t JOIN schemas s ON s.oid = typnamespace LEFT JOIN columns ON attrelid = typrelid
    LEFT JOIN members ON classid = 'pg_type'::regclass AND objid = t.oid
    LEFT JOIN (SELECT castsource, array_agg(casttarget::int8) AS targets FROM pg_cast WHERE castcontext = 'i' GROUP BY 1)
        AS casts ON castsource = t.oid
), own_family_functions AS MATERIALIZED (
    -- The functions of operator families that are neither built in nor an extension's.
    SELECT family, function FROM (
        SELECT amprocfamily, amproc::oid FROM pg_amproc
        UNION SELECT amopfamily, oprcode FROM pg_amop JOIN pg_operator o ON o.oid = amopopr
    ) AS member (family, function)
    WHERE function >= 16384 AND function NOT IN (SELECT objid FROM members WHERE classid = 'pg_proc'::regclass)
), own_orderings AS MATERIALIZED (
    -- A sort takes its functions from the oldest B-tree family that has its operator.
    SELECT amopopr AS operator, family, function FROM pg_amop JOIN own_family_functions ON family = amopfamily WHERE amopmethod = 403
), operators AS (
    SELECT o.oid::int8, nspname AS schema, oprname AS name, oprcode::oid::int8 AS function,
           array_remove(ARRAY[oprleft, oprright]::int8[], 0) AS operands, extname IS NOT NULL AS in_extension,
           o.oid IN (SELECT operator FROM own_orderings) AS has_own_ordering
    FROM pg_operator o JOIN schemas s ON s.oid = oprnamespace
    LEFT JOIN members ON classid = 'pg_operator'::regclass AND objid = o.oid
), functions AS (
    SELECT p.oid::int8, nspname AS schema, proname AS name, provolatile AS volatility, prokind = 'a' AS is_aggregate,
           extname AS extension,
           extname IS NOT NULL AND proargtypes::oid[] && ARRAY(
               SELECT unnest(ARRAY[oid, typarray]) FROM pg_type
               WHERE typcategory IN ('S', 'P') OR typtype IN ('c', 'd') AND oid >= 16384 OR typname ~ '^(reg|oid$|jsonb?$|xml$)'
           ) AS takes_text,
           CASE WHEN p.oid >= 16384 AND extname IS NULL AND nspname <> 'pgconsent' AND NOT prosecdef AND prokind = 'f' AND (TABLE has_wall)
                 AND prolang IN (SELECT oid FROM pg_language WHERE lanname IN ('sql', 'plpgsql'))
                 AND NOT EXISTS (SELECT FROM unnest(proconfig) AS setting WHERE setting ~* '^(pgconsent|role)\M')
                 AND prosrc !~* '\mu&' THEN ARRAY(
               -- A word ends at ASCII punctuation other than `_` and `$`.
               SELECT spelling::name
               FROM regexp_matches(prosrc, '([^\x01-\x23\x25-\x2f\x3a-\x40\x5b-\x5e\x60\x7b-\x7f]+)', 'g') AS found,
                    unnest(ARRAY[found[1], lower(found[1] COLLATE "C")]) AS spelling
               -- A name that needs quotes counts wherever it appears.
               UNION SELECT relname FROM pg_class WHERE relname ~ '[^[:alnum:]_]' AND strpos(prosrc, replace(relname, '"', '""')) > 0
               UNION SELECT proname FROM pg_proc q
                     WHERE q.oid >= 16384 AND q.proname ~ '[^[:alnum:]_]' AND strpos(p.prosrc, replace(q.proname, '"', '""')) > 0
               UNION SELECT typname FROM pg_type t
                     WHERE t.oid >= 16384 AND typname ~ '[^[:alnum:]_]' AND strpos(prosrc, replace(typname, '"', '""')) > 0
               -- IN, BETWEEN, LIKE and the like call an operator without its symbol.
               UNION SELECT q.proname FROM operators o JOIN pg_proc q ON q.oid = o.function::oid
                     WHERE o.oid >= 16384 AND NOT in_extension AND (strpos(p.prosrc, o.name) > 0 OR o.name ~ '^([<>]=?|=|<>|!?~~?\*?)$')
               -- A body that is stored parsed has no text. pg_depend has all that it uses, except what is built in.
               UNION SELECT CASE class WHEN 'pg_class'::regclass THEN (SELECT relname FROM pg_class WHERE oid = id)
                                       WHEN 'pg_type'::regclass THEN (SELECT typname FROM pg_type WHERE oid = id)
                                       WHEN 'pg_proc'::regclass THEN (SELECT proname FROM pg_proc WHERE oid = id)
                                       ELSE (SELECT proname FROM pg_operator o JOIN pg_proc q ON q.oid = oprcode WHERE o.oid = id) END
                     FROM (SELECT refclassid, refobjid FROM pg_depend
                           WHERE (classid, objid) = ('pg_proc'::regclass, p.oid) AND prosqlbody IS NOT NULL
                             AND refclassid = ANY ('{pg_class, pg_type, pg_proc, pg_operator}'::regclass[])
                           UNION SELECT CASE found[1] WHEN 'relid' THEN 'pg_class' ELSE 'pg_proc' END::regclass, found[2]::oid
                           FROM regexp_matches(prosqlbody::text, ':(relid|\w*funcid|\w*fnoid) ([1-9]\d*)', 'g') AS found
                     ) AS used (class, id)
           ) END AS words,
           prolang = (SELECT oid FROM pg_language WHERE lanname = 'internal')
               AND prosrc ~ '^(multi)?range_constructor\d$' AS is_range_constructor,
           proargtypes::oid[]::int8[] AS arguments, pronargdefaults AS defaults, provariadic <> 0 AS is_variadic,
           prorettype::int8 AS returns,
           CASE WHEN proargmodes IS NULL THEN '{}' ELSE ARRAY(
               SELECT json_build_array(coalesce(name, ''), type::int8)
               FROM unnest(proargnames, proallargtypes, proargmodes) AS argument(name, type, mode)
               WHERE mode IN ('o', 'b', 't')
           ) END AS outputs,
           p.oid::int8 IN (SELECT function FROM operators WHERE oid < 16384 OR in_extension) AS backs_operator
    FROM pg_proc p JOIN schemas s ON s.oid = pronamespace
    LEFT JOIN members ON classid = 'pg_proc'::regclass AND objid = p.oid
), extension_bodies AS MATERIALIZED (
    SELECT p.oid, lower(proname) AS name, lower(prosrc) AS body
    FROM pg_proc p JOIN members ON classid = 'pg_proc'::regclass AND objid = p.oid
    WHERE prolang IN (SELECT oid FROM pg_language WHERE lanname IN ('sql', 'plpgsql')) AND prosrc <> ''
), namesakes (spelling, function) AS (
    SELECT lower(name), oid FROM functions WHERE oid >= 16384 AND extension IS NULL
        AND name IN (SELECT name FROM functions WHERE oid < 16384 OR extension IS NOT NULL)
    UNION SELECT name, function FROM operators WHERE oid >= 16384 AND NOT in_extension
), reached_namesakes (owner, name, function) AS (
    SELECT b.oid, b.name, function FROM namesakes JOIN extension_bodies b ON strpos(body, spelling) > 0
    UNION SELECT b.oid, b.name, function FROM reached_namesakes r JOIN extension_bodies b ON strpos(body, r.name) > 0
), stored_expressions AS (
    SELECT 'type' AS class, contypid AS owner, conbin::text AS tree FROM pg_constraint WHERE contypid >= 16384
    UNION ALL SELECT 'function', oid, proargdefaults::text FROM pg_proc WHERE oid >= 16384 AND pronargdefaults > 0
), mentions AS (
    -- pg_depend leaves out built-in functions, and mixes a function's body with its defaults.
    SELECT class, owner, found[1] AS field, id::oid
    FROM stored_expressions, regexp_matches(tree, ':(funcid|opnos?|resulttype|array_typeid|row_typeid) (?:\(o )?(\d[\d ]*)', 'g') AS found,
         unnest(string_to_array(trim(found[2]), ' ')) AS id
    UNION
    SELECT 'type', side, 'funcid', castfunc
    FROM pg_cast, unnest(ARRAY[castsource, casttarget]) AS side WHERE oid >= 16384 AND side >= 16384
    UNION
    SELECT 'type', 0::oid, 'funcid', castfunc FROM pg_cast WHERE oid >= 16384 AND castsource < 16384 AND casttarget < 16384
    UNION
    -- Sorting and grouping use a type's default operator classes.
    SELECT 'type', CASE WHEN opcintype < 16384 THEN 0::oid ELSE opcintype END, 'funcid', function
    FROM pg_opclass k, LATERAL (SELECT function FROM own_family_functions WHERE family = opcfamily
                                UNION SELECT function FROM own_orderings JOIN pg_amop ON amopopr = operator
                                      WHERE amopfamily = opcfamily AND family < opcfamily) AS member
    WHERE k.oid >= 16384 AND opcdefault AND opcmethod IN (SELECT oid FROM pg_am WHERE amname IN ('btree', 'hash'))
    UNION
    SELECT 'body', owner, 'funcid', function::oid FROM reached_namesakes
), unasked AS (
    SELECT class, owner, json_build_object(
        'functions', coalesce(array_agg(p.oid::int8) FILTER (WHERE p.oid IS NOT NULL), '{}'),
        'types', coalesce(array_agg(id::int8) FILTER (WHERE field ~ 'type'), '{}')
    ) AS uses
    FROM mentions
    LEFT JOIN pg_operator o ON field ~ '^opno' AND o.oid = id
    LEFT JOIN pg_proc p ON p.oid = CASE field WHEN 'funcid' THEN id ELSE oprcode::oid END
    WHERE CASE WHEN field ~ 'type' THEN id >= 16384 ELSE p.oid >= 16384 OR provolatile <> 'i' END
    GROUP BY class, owner
)
SELECT json_build_object(
    'database', current_database(),
    'log_position', CASE WHEN pg_is_in_recovery() THEN pg_last_wal_replay_lsn() ELSE pg_current_wal_lsn() END,
    'is_utf8', current_setting('server_encoding') = 'UTF8',
    'has_eager_aggregation', current_setting('enable_eager_aggregate', true) IS NOT NULL,
    'has_wall', (TABLE has_wall),
    'exempt_roles', ARRAY(SELECT rolname FROM pg_roles WHERE rolsuper OR rolbypassrls),
    'relations', (SELECT json_agg(json_build_array(oid, schema, name, relations)) FROM relations),
    'types', (SELECT json_agg(json_build_array(oid, schema, name, types)) FROM types),
    'functions', (SELECT json_agg(json_build_array(oid, schema, name, json_build_array(
        extension, takes_text, is_range_constructor, volatility::text, is_aggregate, arguments, defaults, is_variadic, returns,
        outputs, backs_operator, words))) FROM functions),
    'operators', (SELECT json_agg(json_build_array(oid, schema, name, operators)) FROM operators),
    'casts_and_checks', (SELECT coalesce(json_object_agg(owner, uses), '{}') FROM unasked WHERE class = 'type'),
    'bodies', (SELECT coalesce(json_object_agg(owner, uses), '{}') FROM unasked WHERE class = 'body'),
    'default_arguments', (SELECT coalesce(json_object_agg(owner, uses), '{}') FROM unasked WHERE class = 'function')
)::text
