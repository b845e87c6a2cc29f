-- The tables and roles as one JSON document, in the shape of `Survey`. Every name is spelled by quote_ident.
-- $1 lists the store's tables that probes read, and $2 the workspaces.
WITH RECURSIVE base_types (type, base) AS (
    SELECT oid, oid FROM pg_type WHERE typtype <> 'd'
    UNION ALL SELECT t.oid, base FROM pg_type t JOIN base_types ON t.typbasetype = type
), relations AS (
    SELECT c.*, nspname FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
    WHERE relkind IN ('r', 'p', 'f', 'm', 'v') AND nspname !~ '^pg_' AND nspname <> 'information_schema'
), indexed AS (
    -- A partial index that only leaves out NULL still finds every key.
    SELECT indrelid, indkey[0] AS attnum,
           bool_or(indisunique AND indnkeyatts = 1 AND indpred IS NULL) AS is_key,
           bool_or(indisprimary AND indnkeyatts = 1) AS is_primary
    FROM pg_index JOIN pg_attribute ON (attrelid, attnum) = (indrelid, indkey[0])
    WHERE indisvalid AND (indpred IS NULL OR pg_get_expr(indpred, indrelid) = format('(%I IS NOT NULL)', attname))
    GROUP BY 1, 2
), unique_keys AS (
    SELECT indrelid, json_agg(json_build_object('is_primary', indisprimary, 'columns', ARRAY(
        SELECT attname FROM unnest(indkey) WITH ORDINALITY AS part (number, place)
        JOIN pg_attribute ON (attrelid, attnum) = (indrelid, number) WHERE place <= indnkeyatts ORDER BY place
    )) ORDER BY indexrelid) AS list
    FROM pg_index WHERE indisunique AND indisvalid AND indpred IS NULL AND indexprs IS NULL GROUP BY indrelid
), policies AS (
    -- What the operator's own permissive policies show to every role.
    SELECT polrelid, bool_or(condition = 'true') AS is_open,
           bool_or(condition ~ 'current_setting\(|CURRENT_(USER|ROLE)|SESSION_USER|\.\w+\(') AS asks_session
    FROM pg_policy, pg_get_expr(polqual, polrelid) AS condition
    WHERE polpermissive AND polcmd IN ('r', '*') AND polroles = '{0}' GROUP BY polrelid
), columns AS (
    SELECT attrelid, json_agg(json_build_object(
        'name', quote_ident(attname), 'type_name', format_type(base, NULL), 'category', typcategory,
        'is_domain', base <> atttypid, 'is_required', attnotnull, 'leads_index', i.attnum IS NOT NULL,
        'is_key', coalesce(is_key, false), 'is_primary', coalesce(is_primary, false),
        'is_partition_key', (attrelid, a.attnum) IN (SELECT partrelid, unnest(partattrs) FROM pg_partitioned_table)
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
), grants AS (
    SELECT relation, json_agg(json_build_object(
        'privilege', privilege_type, 'column', quote_ident(attname), 'grantor', quote_ident(pg_get_userbyid(grantor)),
        'grantee', quote_ident(pg_get_userbyid(nullif(grantee, 0)))
    )) AS list
    FROM (SELECT oid, NULL, coalesce(relacl, acldefault('r', relowner)) FROM relations
          UNION ALL SELECT attrelid, attname, attacl FROM pg_attribute WHERE attnum > 0 AND NOT attisdropped)
         AS lists (relation, attname, acl)
    CROSS JOIN aclexplode(acl)
    WHERE privilege_type IN ('SELECT', 'REFERENCES', 'TRIGGER') GROUP BY relation
), sequences AS (
    SELECT used_by, json_agg(json_build_array(quote_ident(nspname), quote_ident(relname))) AS list
    FROM (SELECT refobjid, objid FROM pg_depend WHERE classid = 'pg_class'::regclass AND refclassid = classid
          UNION SELECT adrelid, refobjid FROM pg_attrdef d JOIN pg_depend ON objid = d.oid
                WHERE classid = 'pg_attrdef'::regclass AND refclassid = 'pg_class'::regclass) AS uses (used_by, used)
    JOIN pg_class s ON s.oid = used AND relkind = 'S'
    JOIN pg_namespace n ON n.oid = relnamespace GROUP BY used_by
), opened AS (
    -- The tables on which it was the wall that switched row security on.
    SELECT polrelid FROM pg_policy WHERE polname = 'pgconsent others'
), tables AS (
    SELECT c.oid::int8, quote_ident(nspname) AS schema, quote_ident(relname) AS name, relkind AS kind,
           quote_ident(pg_get_userbyid(relowner)) AS owner,
           c.oid IN (SELECT objid FROM pg_depend WHERE classid = 'pg_class'::regclass AND deptype = 'e') AS in_extension,
           relrowsecurity AND (c.oid NOT IN (TABLE opened) OR c.oid IN (
               SELECT polrelid FROM pg_policy WHERE NOT polpermissive AND polcmd IN ('r', '*') AND polname <> 'pgconsent'
           )) AS has_own_row_security,
           relrowsecurity AND coalesce(asks_session AND NOT is_open, true) AS hides_rows_from_new_roles,
           pg_has_role(relowner, 'USAGE') AS is_owned_by_user,
           has_table_privilege(c.oid, 'SELECT WITH GRANT OPTION') AS is_grantable,
           ARRAY(SELECT pg_get_expr(conbin, conrelid) FROM pg_constraint
                 WHERE conrelid = c.oid AND contype = 'c' AND cardinality(conkey) > 1) AS checks,
           coalesce(unique_keys.list, '[]') AS unique_keys,
           ARRAY(SELECT quote_ident(polname) FROM pg_policy
                 WHERE polrelid = c.oid AND polrelid IN (TABLE opened) AND polpermissive AND polname <> 'pgconsent others'
                 ORDER BY 1) AS defeated_policies,
           coalesce(columns.list, '[]') AS columns, coalesce(foreign_keys.list, '[]') AS declared_keys,
           ARRAY(SELECT inhparent::int8 FROM pg_inherits WHERE inhrelid = c.oid ORDER BY inhseqno) AS parents,
           ARRAY(SELECT inhrelid::int8 FROM pg_inherits WHERE inhparent = c.oid ORDER BY 1) AS children,
           coalesce(sequences.list, '[]') AS sequences,
           ARRAY(SELECT DISTINCT refobjid::int8
                 FROM pg_rewrite r JOIN pg_depend ON classid = 'pg_rewrite'::regclass AND objid = r.oid
                 WHERE ev_class = c.oid AND ev_type = '1' AND refclassid = 'pg_class'::regclass AND refobjid <> c.oid
           ) AS reads,
           EXISTS (SELECT FROM pg_options_to_table(reloptions)
                   WHERE CASE WHEN option_name = 'security_invoker' THEN option_value::bool END) AS is_invoker,
           coalesce(grants.list, '[]') AS grants
    FROM relations c
    LEFT JOIN columns ON attrelid = c.oid
    LEFT JOIN foreign_keys ON conrelid = c.oid
    LEFT JOIN grants ON relation = c.oid
    LEFT JOIN unique_keys ON indrelid = c.oid
    LEFT JOIN policies ON polrelid = c.oid
    LEFT JOIN sequences ON used_by = c.oid
), roles AS (
    SELECT quote_ident(rolname) AS name, rolsuper AS is_superuser, rolbypassrls AS bypasses_row_security,
           rolreplication AS replicates,
           -- From version 16 on, CREATEROLE reaches only the roles of which it is a member.
           rolcreaterole AND current_setting('server_version_num')::int < 160000 AS joins_any_role,
           rolcanlogin AND has_database_privilege(r.oid, current_database(), 'CONNECT') AS can_connect,
           ARRAY(SELECT DISTINCT quote_ident(pg_get_userbyid(roleid)) FROM pg_auth_members WHERE member = r.oid) AS groups
    FROM pg_roles r ORDER BY rolname
), stored AS (
    -- The wall's own objects belong to the owner of the protected tables.
    SELECT oid, reltype, relkind, quote_ident(pg_get_userbyid(relowner)) AS owner,
           relname LIKE '%.%' OR relname = 'wall_revoked' AS is_walls
    FROM pg_class WHERE relnamespace = to_regnamespace('pgconsent')
), store AS (
    SELECT quote_ident(pg_get_userbyid(nspowner)) AS owner,
           ARRAY(SELECT 'TABLE ' || oid::regclass FROM stored WHERE relkind IN ('r', 'p', 'v') AND NOT is_walls
                 UNION ALL SELECT 'TYPE ' || reltype::regtype FROM stored WHERE relkind = 'c'
                 UNION ALL SELECT 'ROUTINE ' || oid::regprocedure FROM pg_proc WHERE pronamespace = n.oid
                 ORDER BY 1) AS objects,
           ARRAY(SELECT DISTINCT owner FROM stored WHERE NOT is_walls) AS table_owners,
           ARRAY(SELECT DISTINCT owner FROM stored WHERE is_walls) AS wall_owners,
           (SELECT coalesce(json_agg(tables ORDER BY name COLLATE "C"), '[]') FROM tables
            WHERE schema = 'pgconsent' AND kind = 'r' AND name <> ALL ($1::text[]) AND name <> 'wall_revoked'
           ) AS private_tables
    FROM pg_namespace n WHERE nspname = 'pgconsent'
), definers AS (
    SELECT quote_ident(nspname) AS schema, quote_ident(proname) AS name, oidvectortypes(proargtypes) AS arguments,
           quote_ident(pg_get_userbyid(proowner)) AS owner,
           EXISTS (SELECT FROM pg_depend WHERE refclassid = 'pg_proc'::regclass AND refobjid = p.oid
                   AND classid <> 'pg_trigger'::regclass) AS is_called_indirectly,
           ARRAY(SELECT json_build_object('privilege', privilege_type, 'grantor', quote_ident(pg_get_userbyid(grantor)),
                                          'grantee', quote_ident(pg_get_userbyid(nullif(grantee, 0))))
                 FROM aclexplode(coalesce(proacl, acldefault('f', proowner)))) AS grants
    FROM pg_proc p JOIN pg_namespace n ON n.oid = pronamespace
    WHERE prosecdef AND p.oid >= 16384 AND prorettype <> 'event_trigger'::regtype AND nspname !~ '^(pgconsent$|pg_temp_)'
    ORDER BY 1, 2, 3
), default_grants AS (
    SELECT quote_ident(pg_get_userbyid(defaclrole)) AS creator, quote_ident(nspname) AS schema,
           quote_ident(pg_get_userbyid(nullif(grantee, 0))) AS grantee
    FROM pg_default_acl LEFT JOIN pg_namespace n ON n.oid = defaclnamespace, aclexplode(defaclacl)
    WHERE defaclobjtype = 'r' AND privilege_type = 'SELECT' AND grantee <> defaclrole ORDER BY 1, 2, 3
)
SELECT json_build_object(
    'database', quote_ident(current_database()),
    'user', quote_ident(current_user),
    'powers', (SELECT json_build_object(
        'creates_roles', rolsuper OR rolcreaterole,
        'creates_schemas', has_database_privilege(current_database(), 'CREATE'),
        'grants_bypass', rolsuper OR (rolbypassrls AND current_setting('server_version_num')::int >= 160000)
    ) FROM pg_roles WHERE rolname = current_user),
    'tables', (SELECT coalesce(json_agg(tables ORDER BY schema COLLATE "C", name COLLATE "C"), '[]')
               FROM tables WHERE schema <> 'pgconsent'),
    'workspaces', ARRAY(SELECT quote_ident(nspname) FROM pg_namespace WHERE nspname = ANY ($2::text[]) ORDER BY nspname),
    'roles', (SELECT json_agg(roles) FROM roles),
    'definers', ARRAY(SELECT to_json(definers) FROM definers),
    'default_grants', ARRAY(SELECT to_json(default_grants) FROM default_grants),
    'store', (SELECT to_json(store) FROM store)
)::text
