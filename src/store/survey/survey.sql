-- The tables and roles as one JSON document, in the shape of `Survey`. Every name is spelled by quote_ident.
WITH RECURSIVE base_types (type, base) AS (
    SELECT oid, oid FROM pg_type WHERE typtype <> 'd'
    UNION ALL SELECT t.oid, base FROM pg_type t JOIN base_types ON t.typbasetype = type
), relations AS (
    SELECT c.*, nspname FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
    WHERE relkind IN ('r', 'p', 'f', 'm', 'v') AND nspname !~ '^pg_' AND nspname <> 'information_schema'
), indexed AS (
    SELECT indrelid, indkey[0] AS attnum,
           bool_or(indisunique AND indnkeyatts = 1) AS is_key, bool_or(indisprimary AND indnkeyatts = 1) AS is_primary
    FROM pg_index WHERE indisvalid AND indpred IS NULL GROUP BY 1, 2
), columns AS (
    SELECT attrelid, json_agg(json_build_object(
        'name', quote_ident(attname), 'type_name', format_type(base, NULL), 'category', typcategory,
        'is_required', attnotnull, 'leads_index', i.attnum IS NOT NULL,
        'is_key', coalesce(is_key, false), 'is_primary', coalesce(is_primary, false)
    ) ORDER BY a.attnum) AS list
    FROM pg_attribute a
    JOIN base_types ON type = atttypid
    JOIN pg_type t ON t.oid = base
    LEFT JOIN indexed i ON indrelid = attrelid AND i.attnum = a.attnum
    WHERE attrelid IN (SELECT oid FROM relations) AND a.attnum > 0 AND NOT attisdropped
    GROUP BY attrelid
), foreign_keys AS (
    SELECT conrelid, json_agg(json_build_object('target', confrelid::int8, 'pairs', ARRAY(
        SELECT json_build_array(own.attname, other.attname)
        FROM unnest(conkey, confkey) AS pair (own_number, other_number)
        JOIN pg_attribute own ON (own.attrelid, own.attnum) = (conrelid, own_number)
        JOIN pg_attribute other ON (other.attrelid, other.attnum) = (confrelid, other_number)
    )) ORDER BY conkey, conname) AS list
    FROM pg_constraint WHERE contype = 'f' AND conparentid = 0 GROUP BY conrelid
), readers AS (
    SELECT relation, json_agg(DISTINCT quote_ident(rolname)) FILTER (WHERE grantee <> 0) AS list,
           bool_or(grantee = 0) AS has_public
    FROM (SELECT oid, relacl FROM relations UNION ALL SELECT attrelid, attacl FROM pg_attribute WHERE NOT attisdropped)
         AS lists (relation, acl)
    CROSS JOIN aclexplode(acl)
    LEFT JOIN pg_roles ON pg_roles.oid = grantee
    WHERE privilege_type = 'SELECT' GROUP BY relation
), tables AS (
    SELECT c.oid::int8, quote_ident(nspname) AS schema, quote_ident(relname) AS name, relkind AS kind,
           quote_ident(pg_get_userbyid(relowner)) AS owner,
           c.oid IN (SELECT objid FROM pg_depend WHERE classid = 'pg_class'::regclass AND deptype = 'e') AS in_extension,
           relrowsecurity AS has_row_security,
           coalesce(columns.list, '[]') AS columns, coalesce(foreign_keys.list, '[]') AS foreign_keys,
           ARRAY(SELECT inhparent::int8 FROM pg_inherits WHERE inhrelid = c.oid ORDER BY inhseqno) AS parents,
           ARRAY(SELECT inhrelid::int8 FROM pg_inherits WHERE inhparent = c.oid ORDER BY 1) AS children,
           ARRAY(SELECT quote_ident(s.relname) FROM pg_depend JOIN pg_class s ON s.oid = objid
                 WHERE classid = 'pg_class'::regclass AND refclassid = classid AND refobjid = c.oid AND s.relkind = 'S'
                 ORDER BY 1) AS sequences,
           ARRAY(SELECT DISTINCT refobjid::int8
                 FROM pg_rewrite r JOIN pg_depend ON classid = 'pg_rewrite'::regclass AND objid = r.oid
                 WHERE ev_class = c.oid AND ev_type = '1' AND refclassid = 'pg_class'::regclass AND refobjid <> c.oid
           ) AS reads,
           EXISTS (SELECT FROM pg_options_to_table(reloptions)
                   WHERE CASE WHEN option_name = 'security_invoker' THEN option_value::bool END) AS is_invoker,
           coalesce(readers.list, '[]') AS readers, coalesce(has_public, false) AS is_read_by_all
    FROM relations c
    LEFT JOIN columns ON attrelid = c.oid
    LEFT JOIN foreign_keys ON conrelid = c.oid
    LEFT JOIN readers ON relation = c.oid
    WHERE nspname <> 'pgconsent'
), roles AS (
    SELECT quote_ident(rolname) AS name, rolsuper AS is_superuser,
           rolcanlogin AND has_database_privilege(r.oid, current_database(), 'CONNECT') AS can_connect,
           ARRAY(SELECT DISTINCT quote_ident(pg_get_userbyid(roleid)) FROM pg_auth_members WHERE member = r.oid) AS groups
    FROM pg_roles r ORDER BY rolname
), store AS (
    SELECT quote_ident(pg_get_userbyid(nspowner)) AS owner,
           ARRAY(SELECT 'TABLE ' || oid::regclass FROM pg_class WHERE relnamespace = n.oid AND relkind IN ('r', 'p', 'v')
                 UNION ALL SELECT 'ROUTINE ' || oid::regprocedure FROM pg_proc WHERE pronamespace = n.oid
                 ORDER BY 1) AS objects,
           ARRAY(SELECT DISTINCT quote_ident(pg_get_userbyid(relowner)) FROM pg_class WHERE relnamespace = n.oid) AS table_owners
    FROM pg_namespace n WHERE nspname = 'pgconsent'
)
SELECT json_build_object(
    'database', quote_ident(current_database()),
    'user', quote_ident(current_user),
    'tables', (SELECT coalesce(json_agg(tables ORDER BY schema COLLATE "C", name COLLATE "C"), '[]') FROM tables),
    'roles', (SELECT json_agg(roles) FROM roles),
    'store', (SELECT to_json(store) FROM store)
)::text
