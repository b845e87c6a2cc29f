-- Changes with any row that the snapshot reads: a new version of a row has a new `xmin`.
WITH lasting AS (SELECT oid, xmin, reltype FROM pg_class WHERE oid >= 16384 AND relpersistence <> 't')
SELECT count(*) || ' ' || sum(hashint8extended(id::int8, version::text::int8)) FROM (
    SELECT oid AS id, xmin AS version FROM lasting
    UNION ALL SELECT attrelid, xmin FROM pg_attribute WHERE attrelid >= 16384 AND attrelid IN (SELECT oid FROM lasting)
    UNION ALL SELECT indexrelid, xmin FROM pg_index WHERE indrelid IN (SELECT oid FROM lasting)
    UNION ALL SELECT inhrelid, xmin FROM pg_inherits
    UNION ALL SELECT oid, xmin FROM pg_rewrite WHERE oid >= 16384
    UNION ALL SELECT oid, xmin FROM pg_namespace WHERE nspname !~ '^pg_(toast_)?temp_'
    UNION ALL SELECT oid, xmin FROM pg_type WHERE oid >= 16384 AND NOT pg_is_other_temp_schema(typnamespace)
    UNION ALL SELECT oid, xmin FROM pg_constraint WHERE contypid > 0
    UNION ALL SELECT oid, xmin FROM pg_proc WHERE oid >= 16384
    UNION ALL SELECT oid, xmin FROM pg_operator WHERE oid >= 16384
    UNION ALL SELECT oid, xmin FROM pg_cast WHERE oid >= 16384
    UNION ALL SELECT oid, xmin FROM pg_opclass WHERE oid >= 16384
    UNION ALL SELECT oid, xmin FROM pg_amop WHERE oid >= 16384
    UNION ALL SELECT oid, xmin FROM pg_amproc WHERE oid >= 16384
    UNION ALL SELECT oid, xmin FROM pg_policy
    UNION ALL SELECT oid, xmax FROM pg_policy
    UNION ALL SELECT member, xmin FROM pg_auth_members
    UNION ALL SELECT oid, '0' FROM pg_roles WHERE rolsuper OR rolbypassrls
) AS versions
