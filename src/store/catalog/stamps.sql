-- A stamp for each row of the catalog that the snapshot reads, by the object that it describes. A new version of a row
-- has a new `xmin`, and so a new stamp. Stamps are short enough to be added up. A query follows this text.
WITH schemas AS NOT MATERIALIZED (
    SELECT oid, hashint8extended(oid::int8, xmin::text::int8) AS version FROM pg_namespace WHERE nspname !~ '^pg_(toast_)?temp_'
), relation_rows AS NOT MATERIALIZED (
    SELECT id, hashint8extended(part::int8, version::text::int8 # salt) >> 20 AS stamp FROM (
        SELECT oid, oid, xmin, (SELECT version FROM schemas s WHERE s.oid = relnamespace) FROM pg_class
        UNION ALL SELECT attrelid, attrelid, xmin, 1::int8 FROM pg_attribute WHERE attnum > 0
        UNION ALL SELECT indrelid, indexrelid, xmin, 2::int8 FROM pg_index
        UNION ALL SELECT inhrelid, inhparent, xmin, 3::int8 FROM pg_inherits
        UNION ALL SELECT inhparent, inhrelid, xmin, 4::int8 FROM pg_inherits
        UNION ALL SELECT ev_class, oid, xmin, 5::int8 FROM pg_rewrite
        UNION ALL SELECT polrelid, oid, xmin, xmax::text::int8 << 32 FROM pg_policy
    ) AS rows (id, part, version, salt)
), type_rows AS NOT MATERIALIZED (
    SELECT id, hashint8extended(part::int8, version::text::int8 # salt) >> 20 AS stamp FROM (
        SELECT oid, oid, xmin, (SELECT version FROM schemas s WHERE s.oid = typnamespace) FROM pg_type
        UNION ALL SELECT contypid, oid, xmin, 1::int8 FROM pg_constraint
    ) AS rows (id, part, version, salt)
), function_rows AS NOT MATERIALIZED (
    SELECT oid AS id,
           hashint8extended(oid::int8, xmin::text::int8 # (SELECT version FROM schemas s WHERE s.oid = pronamespace)) >> 20 AS stamp
    FROM pg_proc
), function_versions AS NOT MATERIALIZED (
    SELECT oid, proname, hashint8extended(oid::int8, xmin::text::int8) >> 20 AS stamp FROM pg_proc WHERE oid >= 16384
), name_rows AS NOT MATERIALIZED (
    -- What a name could mean. Temporary objects have no schema here, and so no stamp.
    SELECT name, hashnameextended(name, id::int8 # (SELECT version FROM schemas s WHERE s.oid = schema)) >> 20 AS stamp FROM (
        SELECT relname, oid, relnamespace FROM pg_class
        UNION ALL SELECT typname, oid, typnamespace FROM pg_type
        UNION ALL SELECT proname, oid, pronamespace FROM pg_proc
    ) AS objects (name, id, schema)
    -- As a number, so that the index on the name is the only one that fits.
    WHERE id::int8 >= 16384
), shared_rows AS NOT MATERIALIZED (
    -- What any statement could use without naming it.
    SELECT hashint8extended(id::int8, version) >> 20 AS stamp FROM (
        SELECT oid, xmin::text::int8 # (SELECT version FROM schemas s WHERE s.oid = oprnamespace) FROM pg_operator WHERE oid >= 16384
        UNION ALL SELECT oid, xmin::text::int8 FROM pg_cast WHERE oid >= 16384
        UNION ALL SELECT oid, xmin::text::int8 FROM pg_opclass WHERE oid >= 16384
        UNION ALL SELECT oid, xmin::text::int8 FROM pg_amop WHERE oid >= 16384
        UNION ALL SELECT oid, xmin::text::int8 FROM pg_amproc WHERE oid >= 16384
        UNION ALL SELECT oid, version FROM schemas WHERE oid < 16384
        UNION ALL SELECT member, xmin::text::int8 FROM pg_auth_members
        UNION ALL SELECT oid, 0::int8 FROM pg_roles WHERE rolsuper OR rolbypassrls
    ) AS rows (id, version)
)
