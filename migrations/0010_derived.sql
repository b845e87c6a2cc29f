-- Where each table and view that a client made came from. The proxy writes a row in the transaction that changes the
-- relation, so every snapshot sees the two agree. A row counts only while both its OID and its name fit.
CREATE TABLE pgconsent.derived (
    relation oid PRIMARY KEY,
    name name NOT NULL,
    lineage jsonb NOT NULL
);

-- Only a proxy's session and the store's role may read or change those rows.
CREATE FUNCTION pgconsent.require_proxy() RETURNS void LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF NOT (pgconsent.is_proxy() OR pg_has_role(pgconsent.caller(), current_user, 'USAGE')) THEN
        RAISE 'only pgconsent keeps track of derived tables' USING ERRCODE = '42501';
    END IF;
END $$;

-- Ends each client's view, whose query is not filtered where it is stored. It fails as soon as a statement is planned.
CREATE FUNCTION pgconsent.only_through_proxy() RETURNS boolean LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RAISE 'this view was made through pgconsent, and can be read only through it' USING ERRCODE = '42501';
END $$;

-- Changes with all that a plan relies on: the table's columns and its lineage. The server resolves names in the newest
-- catalog, whatever the snapshot, so it is NULL if the columns there are no longer those that the snapshot has.
CREATE FUNCTION pgconsent.derived_revision(relation oid) RETURNS text
LANGUAGE plpgsql STABLE PARALLEL SAFE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN (
        SELECT left(encode(sha256(textsend(jsonb_build_array(lineage, relkind, columns)::text)), 'hex'), 32)
        FROM pg_class c JOIN pgconsent.derived d ON d.relation = c.oid AND d.name = relname, LATERAL (
            SELECT jsonb_agg(jsonb_build_array(attname, atttypid, atttypmod, attcollation) ORDER BY number) AS columns,
                   bool_and(attname IS NOT DISTINCT FROM (pg_identify_object_as_address(c.tableoid, c.oid, number)).object_names[3]) AS is_current
            FROM generate_series(1, relnatts + 1) AS number LEFT JOIN pg_attribute ON (attrelid, attnum) = (c.oid, number)
        ) AS shape
        WHERE c.oid = $1 AND is_current
    );
END $$;

-- True, or an error if the name no longer means a table like the one that the statement was planned for.
CREATE FUNCTION pgconsent.derived_stands(relation regclass, revision text) RETURNS boolean
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF pgconsent.derived_revision(relation) = revision THEN
        RETURN true;
    END IF;
    RAISE '% changed while the statement was waiting', relation USING ERRCODE = '40001', HINT = 'Run the transaction again.';
END $$;

-- The relations of these names in these schemas, and those that their views read, in the shape of
-- `sql::derived::DerivedRelations`. The settings decide how a view's query is printed.
CREATE FUNCTION pgconsent.derived_named(schemas json, names json) RETURNS json
LANGUAGE plpgsql VOLATILE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET DateStyle = ISO
SET IntervalStyle = postgres SET extra_float_digits = 3 SET quote_all_identifiers = off SET TimeZone = UTC SET jit = off
SET enable_seqscan = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    places oid[] := ARRAY(SELECT oid FROM pg_namespace WHERE nspname = ANY (ARRAY(SELECT json_array_elements_text(schemas)::name)));
    wanted name[] := ARRAY(SELECT json_array_elements_text(names)::name);
BEGIN
    PERFORM pgconsent.require_proxy();
    -- This waits for whoever is replacing one of them, so that the answer tells of the new one.
    PERFORM pg_relation_size(oid) FROM pg_class WHERE relname = ANY (wanted) AND relnamespace = ANY (places);
    RETURN (
        WITH RECURSIVE reached (oid) AS (
            SELECT oid FROM pg_class WHERE relname = ANY (wanted) AND relnamespace = ANY (places)
            UNION SELECT c.oid FROM reached JOIN pg_rewrite r ON ev_class = reached.oid
                  JOIN pg_depend ON (classid, objid, refclassid) = ('pg_rewrite'::regclass, r.oid, 'pg_class'::regclass)
                  JOIN pg_class c ON c.oid = refobjid AND relnamespace = ANY (places)
        )
        SELECT json_build_object('schemas', schemas, 'began', now(), 'now', clock_timestamp(), 'relations', coalesce(json_agg(json_build_object(
            'oid', c.oid::int8, 'schema', nspname, 'name', relname, 'row_type', reltype::int8,
            'kind', CASE relkind WHEN 'r' THEN 'table' WHEN 'v' THEN 'view' ELSE 'other' END,
            'definition', CASE relkind WHEN 'v' THEN
                regexp_replace(pg_get_viewdef(c.oid), '\s+WHERE pgconsent\.only_through_proxy\(\);$', '') END,
            'revision', pgconsent.derived_revision(c.oid),
            -- No client can add any of these, and each would run or read what the proxy has not seen.
            'lineage', CASE WHEN NOT (relhastriggers OR relhassubclass OR relrowsecurity OR relchecks > 0
                                      OR EXISTS (SELECT FROM pg_inherits WHERE inhrelid = c.oid)
                                      OR EXISTS (SELECT FROM pg_rewrite WHERE ev_class = c.oid AND ev_type <> '1')
                                      OR EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND num_nonnulls(indexprs, indpred) > 0)
                                      OR EXISTS (SELECT FROM pg_statistic_ext WHERE stxrelid = c.oid AND stxexprs IS NOT NULL)
                                      OR EXISTS (SELECT FROM pg_attribute WHERE attrelid = c.oid AND attgenerated <> ''))
                            THEN (SELECT lineage FROM pgconsent.derived d WHERE d.relation = c.oid AND d.name = relname) END,
            'has_distance_index', EXISTS (
                SELECT FROM pg_index JOIN pg_opclass k ON k.oid = ANY (indclass)
                WHERE indrelid = c.oid AND EXISTS (SELECT FROM pg_amop WHERE amopfamily = opcfamily AND amoppurpose = 'o')),
            'columns', ARRAY(
                SELECT json_build_object(
                    'number', attnum, 'name', attname, 'type_oid', atttypid::int8, 'has_default', atthasdef,
                    'sized_type', CASE WHEN atttypmod >= 0 THEN format_type(atttypid, atttypmod) END,
                    'collation', CASE WHEN attcollation = 100 THEN 0 ELSE attcollation::int8 END,
                    'is_deterministic', coalesce((SELECT collisdeterministic FROM pg_collation WHERE oid = attcollation), true),
                    'leads_index', EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND indkey[0] = attnum),
                    'in_primary_key', EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND indisprimary AND attnum = ANY (indkey)),
                    'has_type_default', (SELECT typdefault IS NOT NULL FROM pg_type WHERE oid = atttypid))
                FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped ORDER BY attnum)
        )), '[]'))
        FROM reached JOIN pg_class c USING (oid) JOIN pg_namespace n ON n.oid = relnamespace
    );
END $$;

-- Makes the table's other writers wait for the end of this transaction. The row changes, so that a writer with an older
-- snapshot, which could not see and delete the new rows, fails.
CREATE FUNCTION pgconsent.claim_derived(relation oid) RETURNS void
LANGUAGE plpgsql VOLATILE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM pgconsent.require_proxy();
    UPDATE pgconsent.derived d SET name = d.name WHERE d.relation = $1 AND NOT d.xmin = pg_current_xact_id()::xid;
END $$;

CREATE FUNCTION pgconsent.refuse_foreign_value(relation regclass) RETURNS void
LANGUAGE plpgsql VOLATILE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RAISE 'a column of % would hold people''s keys, and also a value that is no admitted person''s', relation
        USING ERRCODE = '23503', HINT = 'That row would be hidden. Keep other values in a column of their own.';
END $$;

CREATE FUNCTION pgconsent.record_derived(relation regclass, lineage jsonb) RETURNS void
LANGUAGE plpgsql VOLATILE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM pgconsent.require_proxy();
    -- A statement that was planned for a table names this column, so that it fails on a view in the table's place.
    IF EXISTS (SELECT FROM pg_attribute WHERE attrelid = $1 AND attnum > 0 AND attname = 'tableoid') THEN
        RAISE 'column name "tableoid" conflicts with a system column name' USING ERRCODE = '42701';
    END IF;
    INSERT INTO pgconsent.derived SELECT oid, relname, $2 FROM pg_class WHERE oid = $1
    ON CONFLICT ON CONSTRAINT derived_pkey DO UPDATE SET name = excluded.name, lineage = excluded.lineage;
END $$;

CREATE FUNCTION pgconsent.rename_derived(relation regclass, old_name name) RETURNS void
LANGUAGE plpgsql VOLATILE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM pgconsent.require_proxy();
    UPDATE pgconsent.derived d SET name = (SELECT relname FROM pg_class WHERE oid = $1) WHERE d.relation = $1 AND d.name = old_name;
END $$;

-- What dropping the relation, or one of its columns, could change.
CREATE FUNCTION pgconsent.affected_by(relation regclass) RETURNS TABLE (class oid, id oid)
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp SET jit = off AS $$
    -- These have no schema, and stand for the table that they are a part of.
    WITH RECURSIVE parts (class) AS (SELECT unnest('{pg_rewrite, pg_attrdef, pg_trigger, pg_policy}'::regclass[])::oid),
    affected (class, id) AS (
        SELECT 'pg_class'::regclass::oid, relation::oid
        UNION SELECT next.* FROM affected, LATERAL (
            SELECT classid, objid FROM pg_depend WHERE (refclassid, refobjid) = (class, id)
            -- A table also changes with any of its parts, its partitions or its children.
            UNION ALL SELECT refclassid, refobjid FROM pg_depend
                      WHERE (classid, objid) = (class, id) AND (deptype = 'i' OR deptype = 'a' AND class IN (TABLE parts))
            UNION ALL SELECT class, inhparent FROM pg_inherits WHERE class = 'pg_class'::regclass AND inhrelid = id
        ) AS next
    )
    SELECT * FROM affected WHERE class NOT IN (TABLE parts)
$$;

-- Fails if that includes anything outside the relation's schema, other than temporary objects. For CASCADE it locks
-- each of the role's own relations that could go, so that no view can come to depend on one after the check.
CREATE FUNCTION pgconsent.confine_change(relation regclass, cascades boolean) RETURNS void
LANGUAGE plpgsql VOLATILE STRICT SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    own_schema text := (pg_identify_object('pg_class'::regclass, relation, 0)).schema;
    outsider text;
    locked oid[] := '{}';
    unlocked record;
BEGIN
    IF cascades AND current_setting('transaction_isolation') NOT LIKE 'read%' THEN
        RAISE 'pgconsent does not support CASCADE in a transaction that cannot see the newest objects'
            USING ERRCODE = '0A000', HINT = 'Use READ COMMITTED, or leave CASCADE out.';
    END IF;
    LOOP
        SELECT pg_describe_object(class, id, 0) INTO outsider
        FROM pgconsent.affected_by(relation), pg_identify_object(class, id, 0) AS object
        WHERE (object.schema ~ '^pg_(toast|temp)' OR object.schema = own_schema) IS NOT TRUE LIMIT 1;
        IF outsider IS NOT NULL THEN
            RAISE 'cannot change % because % depends on it', relation, outsider
                USING ERRCODE = '2BP01', HINT = 'That object lies outside the workspace. Ask the operator to drop it.';
        END IF;
        EXIT WHEN NOT cascades;
        FOR unlocked IN SELECT c.oid::regclass AS name, relowner::regrole AS owner
                        FROM pgconsent.affected_by(relation) JOIN pg_class c ON (class, id) = (c.tableoid, c.oid)
                        WHERE relkind IN ('r', 'v', 'm') AND relpersistence <> 't' AND pg_has_role(relowner, 'USAGE')
                          AND c.oid <> ALL (locked) LOOP
            -- This changes nothing. LOCK on a view would also lock the tables that it reads.
            EXECUTE format('ALTER TABLE %s OWNER TO %s', unlocked.name, unlocked.owner);
            locked := locked || unlocked.name::oid;
        END LOOP;
        EXIT WHEN NOT FOUND;
    END LOOP;
END $$;
