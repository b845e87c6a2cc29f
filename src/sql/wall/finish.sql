-- Switches row security on where it is off. The policy "pgconsent others" then leaves every row to every other role.
DO $$
DECLARE
    target regclass;
BEGIN
    FOR target IN SELECT c.oid FROM pg_policy p JOIN pg_class c ON c.oid = polrelid
                  WHERE polname = 'pgconsent' AND NOT relrowsecurity ORDER BY 1
    LOOP
        EXECUTE format('CREATE POLICY "pgconsent others" ON %s USING (true)', target);
        EXECUTE format('ALTER TABLE %s ENABLE ROW LEVEL SECURITY', target);
    END LOOP;
END $$;

-- Takes from the reading roles each masked column, and each view that would read hidden data with its owner's rights.
DO $$
DECLARE
    part record;
    attribute name;
BEGIN
    FOR part IN SELECT *, cells IS NOT NULL AND true = ALL (SELECT has_column_privilege(reader::oid, target, unnest(masked), 'SELECT')) AS reads_cells
                FROM pgconsent.wall_plan, unnest(readers) AS reader
    LOOP
        CONTINUE WHEN part.cells IS NULL;
        IF part.reads_cells THEN
            EXECUTE format('GRANT SELECT ON %s TO %s', part.cells, part.reader);
        END IF;
        IF EXISTS (SELECT FROM pg_class, aclexplode(relacl) WHERE oid = part.target AND grantee = part.reader AND privilege_type = 'SELECT') THEN
            INSERT INTO pgconsent.wall_revoked VALUES (part.target, part.reader, NULL);
            EXECUTE format('REVOKE SELECT ON %s FROM %s', part.target, part.reader);
            EXECUTE format('GRANT SELECT (%s) ON %s TO %s', (
                SELECT string_agg(quote_ident(attname), ', ') FROM pg_attribute
                WHERE attrelid = part.target AND NOT attisdropped AND attname <> ALL (part.masked)
            ), part.target, part.reader);
        ELSIF part.reads_cells THEN
            EXECUTE format('GRANT SELECT (tableoid, ctid) ON %s TO %s', part.target, part.reader);
        END IF;
        FOR attribute IN SELECT attname FROM pg_attribute, aclexplode(attacl)
                         WHERE attrelid = part.target AND attname = ANY (part.masked) AND grantee = part.reader AND privilege_type = 'SELECT'
        LOOP
            INSERT INTO pgconsent.wall_revoked VALUES (part.target, part.reader, attribute);
            EXECUTE format('REVOKE SELECT (%I) ON %s FROM %s', attribute, part.target, part.reader);
        END LOOP;
    END LOOP;
    FOR part IN
        WITH RECURSIVE exposed (target) AS (
            SELECT target::oid FROM pgconsent.wall_plan
            UNION
            SELECT r.ev_class FROM exposed
            JOIN pg_depend d ON (d.classid, d.refclassid, d.refobjid) = ('pg_rewrite'::regclass, 'pg_class'::regclass, target)
            JOIN pg_rewrite r ON r.oid = d.objid AND r.ev_type = '1'
        )
        SELECT DISTINCT c.oid::regclass AS target, grantee::regrole AS reader
        FROM exposed JOIN pg_class c ON c.oid = target, aclexplode(relacl)
        WHERE privilege_type = 'SELECT' AND grantee IN (SELECT unnest(readers)::oid FROM pgconsent.wall_plan)
          AND c.oid NOT IN (SELECT target::oid FROM pgconsent.wall_plan) AND relnamespace <> 'pgconsent'::regnamespace
          AND pg_has_role(relowner, 'USAGE')
          AND NOT EXISTS (SELECT FROM pg_options_to_table(reloptions)
                          WHERE CASE WHEN option_name = 'security_invoker' THEN option_value::bool END)
    LOOP
        INSERT INTO pgconsent.wall_revoked VALUES (part.target, part.reader, NULL);
        EXECUTE format('REVOKE SELECT ON %s FROM %s', part.target, part.reader);
    END LOOP;
END $$;

-- Adds to each mark a digest of the object as the server holds it, so that the proxy notices if someone alters it.
DO $$
DECLARE
    part record;
BEGIN
    FOR part IN
        SELECT format('POLICY pgconsent ON %s', polrelid::regclass) AS object, obj_description(oid, 'pg_policy') AS mark, polqual AS tree
        FROM pg_policy WHERE polname = 'pgconsent'
        UNION ALL
        SELECT format('VIEW %s', c.oid::regclass), obj_description(c.oid, 'pg_class'), ev_action
        FROM pg_class c JOIN pg_rewrite ON ev_class = c.oid WHERE relnamespace = 'pgconsent'::regnamespace AND relname LIKE '%.%'
    LOOP
        EXECUTE format('COMMENT ON %s IS %L', part.object, part.mark || ' ' || encode(sha256(textsend(part.tree::text)), 'hex'));
    END LOOP;
END $$;
DROP TABLE pgconsent.wall_plan;
