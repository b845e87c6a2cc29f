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
BEGIN
    FOR part IN SELECT cells, reader FROM pgconsent.wall_plan, unnest(readers) AS reader
                WHERE cells IS NOT NULL AND true = ALL (SELECT has_column_privilege(reader::oid, target, unnest(masked), 'SELECT'))
    LOOP
        EXECUTE format('GRANT SELECT ON %s TO %s', part.cells, part.reader);
    END LOOP;
    WITH RECURSIVE exposed (target) AS (
        SELECT target::oid FROM pgconsent.wall_plan
        UNION
        SELECT r.ev_class FROM exposed
        JOIN pg_depend d ON (d.classid, d.refclassid, d.refobjid) = ('pg_rewrite'::regclass, 'pg_class'::regclass, target)
        JOIN pg_rewrite r ON r.oid = d.objid AND r.ev_type = '1'
    )
    INSERT INTO pgconsent.wall_revoked
    SELECT c.oid, grantee, attribute, is_grantable
    FROM exposed JOIN pg_class c ON c.oid = target,
         LATERAL (SELECT NULL, relacl UNION ALL SELECT attname, attacl FROM pg_attribute WHERE attrelid = c.oid AND NOT attisdropped)
             AS acl (attribute, items),
         aclexplode(nullif(items, '{}'))
    WHERE privilege_type = 'SELECT' AND grantor = relowner AND grantee IN (SELECT unnest(readers)::oid FROM pgconsent.wall_plan)
      AND c.oid NOT IN (SELECT target::oid FROM pgconsent.wall_plan WHERE cells IS NULL)
      AND relnamespace <> 'pgconsent'::regnamespace AND pg_has_role(relowner, 'USAGE')
      AND NOT EXISTS (SELECT FROM pg_options_to_table(reloptions)
                      WHERE CASE WHEN option_name = 'security_invoker' THEN option_value::bool END);
    FOR part IN SELECT DISTINCT target, reader FROM pgconsent.wall_revoked LOOP
        EXECUTE format('REVOKE SELECT ON %s FROM %s', part.target, part.reader);
    END LOOP;
    FOR part IN SELECT target, reader, string_agg(DISTINCT quote_ident(attname), ', ') AS kept
                FROM pgconsent.wall_revoked JOIN pgconsent.wall_plan USING (target) JOIN pg_attribute ON attrelid = target
                WHERE NOT attisdropped AND attname <> ALL (masked) AND (attribute IS NULL OR attname IN (attribute, 'tableoid', 'ctid'))
                GROUP BY target, reader
    LOOP
        EXECUTE format('GRANT SELECT (%s) ON %s TO %s', part.kept, part.target, part.reader);
    END LOOP;
    FOR part IN SELECT target FROM pgconsent.wall_plan WHERE row_security_active(target)
                EXCEPT SELECT polrelid FROM pg_policy WHERE polname = 'pgconsent others'
    LOOP
        RAISE WARNING '% forces row security on its owner, so the wall''s views lack the rows that its policies keep from %',
            part.target, current_user USING HINT = 'Run this file as a member of the owner''s role that has BYPASSRLS.';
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
