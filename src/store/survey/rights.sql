-- What the role $1 may do, in the shape of `Rights`.
WITH tables AS (
    SELECT c.oid, has_any_column_privilege(r.oid, c.oid, 'SELECT') AND has_schema_privilege(r.oid, relnamespace, 'USAGE') AS reads,
           has_any_column_privilege(r.oid, c.oid, 'INSERT, UPDATE') OR has_table_privilege(r.oid, c.oid, 'DELETE, TRUNCATE') AS writes,
           relrowsecurity AND NOT (rolsuper OR rolbypassrls)
               AND (relforcerowsecurity OR NOT pg_has_role(r.oid, relowner, 'USAGE')) AS is_filtered,
           EXISTS (SELECT FROM pg_policy, unnest(polroles) AS bound
                   WHERE polrelid = c.oid AND polpermissive AND polcmd IN ('r', '*')
                     AND CASE WHEN bound = 0 THEN true ELSE pg_has_role(r.oid, bound, 'USAGE') END) AS has_policy
    FROM pg_class c, pg_roles r WHERE rolname = $1 AND relkind IN ('r', 'p', 'f', 'm', 'v') AND c.oid >= 16384
)
SELECT json_build_object(
    'reads', ARRAY(SELECT oid::int8 FROM tables WHERE reads),
    'writes', ARRAY(SELECT oid::int8 FROM tables WHERE writes),
    'filtered', ARRAY(SELECT oid::int8 FROM tables WHERE is_filtered),
    'shut_out', ARRAY(SELECT oid::int8 FROM tables WHERE is_filtered AND NOT has_policy),
    'creates_schemas', has_database_privilege($1, current_database(), 'CREATE')
)::text
