-- What the role $1 may do, in the shape of `RolePrivileges`.
WITH policies AS (
    SELECT polrelid, polpermissive,
           pg_get_expr(polqual, polrelid) ~ 'current_setting\(|CURRENT_(USER|ROLE)|SESSION_USER|\.\w+\(' AS asks_session,
           CASE WHEN polname = 'pgconsent others' THEN polroles = '{0}' AND pg_get_expr(polqual, 0) = 'true' END AS is_walls
    FROM pg_policy WHERE polcmd IN ('r', '*')
      AND EXISTS (SELECT FROM unnest(polroles) AS bound WHERE CASE WHEN bound = 0 THEN true ELSE pg_has_role($1::name, bound, 'USAGE') END)
), tables AS (
    SELECT c.oid, has_any_column_privilege(r.oid, c.oid, 'SELECT') AND has_schema_privilege(r.oid, relnamespace, 'USAGE') AS reads,
           has_any_column_privilege(r.oid, c.oid, 'INSERT, UPDATE') OR has_table_privilege(r.oid, c.oid, 'DELETE, TRUNCATE') AS writes,
           relrowsecurity AND NOT (rolsuper OR rolbypassrls)
               AND (relforcerowsecurity OR NOT pg_has_role(r.oid, relowner, 'USAGE')) AS is_bound,
           c.oid IN (SELECT polrelid FROM policies WHERE polpermissive) AS has_policy,
           c.oid NOT IN (SELECT polrelid FROM policies WHERE polpermissive AND NOT asks_session) AS asks_session,
           c.oid IN (SELECT polrelid FROM policies WHERE is_walls)
               AND c.oid NOT IN (SELECT polrelid FROM policies WHERE NOT polpermissive) AS keeps_every_row
    FROM pg_class c, pg_roles r WHERE rolname = $1 AND relkind IN ('r', 'p', 'f', 'm', 'v') AND c.oid >= 16384
)
SELECT json_build_object(
    'readable', ARRAY(SELECT oid::int8 FROM tables WHERE reads),
    'writable', ARRAY(SELECT oid::int8 FROM tables WHERE writes),
    'filtered', ARRAY(SELECT oid::int8 FROM tables WHERE is_bound AND NOT keeps_every_row),
    'without_policy', ARRAY(SELECT oid::int8 FROM tables WHERE is_bound AND NOT has_policy),
    'session_bound', ARRAY(SELECT oid::int8 FROM tables WHERE is_bound AND has_policy AND asks_session),
    'schemas', ARRAY(SELECT quote_ident(nspname) FROM pg_namespace n WHERE EXISTS (
        SELECT FROM pg_roles r WHERE pg_has_role($1, r.oid, 'MEMBER') AND has_schema_privilege(r.oid, n.oid, 'USAGE')
    )),
    'inheritors', ARRAY(SELECT quote_ident(rolname) FROM pg_roles WHERE rolname <> $1 AND pg_has_role(oid, $1, 'USAGE') ORDER BY 1),
    'builds_in', ARRAY(SELECT quote_ident(nspname) FROM pg_namespace n
                       WHERE has_schema_privilege($1, n.oid, 'USAGE') AND has_schema_privilege($1, n.oid, 'CREATE')),
    'builds_temporary_tables', has_database_privilege($1, current_database(), 'TEMPORARY'),
    'creates_schemas', has_database_privilege($1, current_database(), 'CREATE')
)::text
