-- Where roles can write, in the shape of `Building`. $1 has the schemas of the trusted functions, and $2 their names.
WITH schemas AS (
    SELECT * FROM pg_namespace WHERE nspname !~ '^pg_' AND nspname <> 'information_schema'
), objects (kind, name, schema, part, owner, acl, writes) AS (
    SELECT 'DATABASE', datname, NULL::name, NULL::name, datdba, coalesce(datacl, acldefault('d', datdba)), '{CREATE, TEMPORARY}'::text[]
    FROM pg_database WHERE datname = current_database()
    UNION ALL SELECT 'SCHEMA', nspname, NULL, NULL, nspowner, coalesce(nspacl, acldefault('n', nspowner)), '{CREATE}' FROM schemas
    UNION ALL SELECT 'SEQUENCE', relname, nspname, NULL, relowner, coalesce(relacl, acldefault('s', relowner)), '{USAGE, UPDATE}'
              FROM pg_class JOIN schemas n ON n.oid = relnamespace WHERE relkind = 'S'
    UNION ALL SELECT 'TABLE', relname, nspname, attname, relowner, acl, '{INSERT, UPDATE, DELETE, TRUNCATE, TRIGGER}'
              FROM pg_class c JOIN schemas n ON n.oid = relnamespace, LATERAL (
                  SELECT NULL::name, coalesce(relacl, acldefault('r', relowner))
                  UNION ALL SELECT attname, attacl FROM pg_attribute WHERE attrelid = c.oid AND NOT attisdropped AND attacl IS NOT NULL
              ) AS lists (attname, acl)
              WHERE relkind IN ('r', 'p', 'f', 'm', 'v')
), write_grants AS (
    SELECT kind, quote_ident(name) AS name, quote_ident(schema) AS schema, quote_ident(part) AS column,
           quote_ident(pg_get_userbyid(owner)) AS owner, quote_ident(pg_get_userbyid(grantor)) AS grantor,
           quote_ident(pg_get_userbyid(nullif(grantee, 0))) AS grantee, array_agg(privilege_type ORDER BY privilege_type) AS privileges
    FROM objects, aclexplode(nullif(acl, '{}')) WHERE privilege_type = ANY (writes)
    -- The database's two are wanted for different reasons.
    GROUP BY kind, objects.name, objects.schema, part, objects.owner, aclexplode.grantor, aclexplode.grantee, privilege_type = 'TEMPORARY'
    -- A table has to change its owner before its sequences can.
    ORDER BY 1 DESC, 3, 2, 4, 7, 8
), paths AS (
    SELECT p.oid, nspname, proname, proargtypes, (
        SELECT ARRAY(SELECT found[1] FROM regexp_matches(substr(setting, 13), '"(?:[^"]|"")*"|[^, ]+', 'g') AS found)
        FROM unnest(proconfig) AS setting WHERE starts_with(setting, 'search_path=')
    ) AS path
    FROM pg_proc p JOIN pg_namespace n ON n.oid = pronamespace JOIN pg_language l ON l.oid = prolang
    WHERE (nspname::text, proname::text) IN (SELECT * FROM unnest($1::text[], $2::text[])) AND lanname NOT IN ('c', 'internal')
), loose_functions AS (
    SELECT quote_ident(nspname) AS schema, quote_ident(proname) AS name, oidvectortypes(proargtypes) AS arguments,
           array_remove(array_remove(path, 'pg_temp'), '""') AS path
    FROM paths WHERE array_position(path, 'pg_temp') = cardinality(path) IS NOT TRUE ORDER BY 1, 2, 3
)
SELECT json_build_object(
    'schemas', ARRAY(SELECT quote_ident(nspname) FROM schemas),
    'write_grants', ARRAY(SELECT to_json(write_grants) FROM write_grants),
    'loose_functions', ARRAY(SELECT to_json(loose_functions) FROM loose_functions)
)::text
