-- Takes down the wall that stands, if one does, and gives back the privileges that it took.
DO $$
DECLARE
    part record;
BEGIN
    FOR part IN SELECT polrelid::regclass AS target, polname FROM pg_policy
                WHERE polname IN ('pgconsent', 'pgconsent others') ORDER BY polrelid
    LOOP
        EXECUTE format('DROP POLICY %I ON %s', part.polname, part.target);
        -- A table has this policy only if the wall switched its row security on.
        IF part.polname = 'pgconsent others' THEN
            EXECUTE format('ALTER TABLE %s DISABLE ROW LEVEL SECURITY', part.target);
        END IF;
    END LOOP;
    FOR part IN SELECT oid::regclass AS target FROM pg_class
                WHERE relnamespace = to_regnamespace('pgconsent') AND relkind = 'v' AND relname LIKE '%.%'
    LOOP
        EXECUTE format('DROP VIEW %s', part.target);
    END LOOP;
    IF to_regclass('pgconsent.wall_revoked') IS NOT NULL THEN
        -- Under a publication of all tables, no row could be deleted without this.
        ALTER TABLE pgconsent.wall_revoked REPLICA IDENTITY FULL;
        -- The wall leaves a role each table's `ctid`. One that lacks it has lost the table since, and gets nothing back.
        DELETE FROM pgconsent.wall_revoked
        WHERE reader NOT IN (SELECT oid FROM pg_roles) OR NOT EXISTS (
            SELECT FROM pg_class c WHERE c.oid = target AND (relkind IN ('v', 'm') OR reader IN (
                SELECT grantee FROM pg_attribute, aclexplode(attacl) WHERE attrelid = c.oid AND attname = 'ctid')));
        FOR part IN SELECT target, reader, bool_or(attribute IS NULL) AS is_whole
                    FROM pgconsent.wall_revoked JOIN pg_class c ON c.oid = target WHERE relkind <> 'v' GROUP BY 1, 2
        LOOP
            EXECUTE format('REVOKE SELECT %s ON %s FROM %s', CASE WHEN NOT part.is_whole THEN '(tableoid, ctid)' END, part.target, part.reader);
        END LOOP;
        FOR part IN SELECT * FROM pgconsent.wall_revoked
                    WHERE attribute IS NULL OR attribute IN (SELECT attname FROM pg_attribute WHERE attrelid = target)
        LOOP
            EXECUTE format('GRANT SELECT %s ON %s TO %s %s', '(' || quote_ident(part.attribute) || ')', part.target, part.reader,
                CASE WHEN part.is_grantable THEN 'WITH GRANT OPTION' END);
        END LOOP;
        DROP TABLE pgconsent.wall_revoked;
    END IF;
    IF to_regprocedure('pgconsent.arrange_wall(name[], boolean)') IS NOT NULL THEN
        PERFORM pgconsent.arrange_wall('{}', false);
    END IF;
END $$;
