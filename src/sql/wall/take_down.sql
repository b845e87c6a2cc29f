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
        FOR part IN SELECT w.* FROM pgconsent.wall_revoked w
                    JOIN pg_class c ON c.oid = w.target JOIN pg_roles r ON r.oid = w.reader
                    LEFT JOIN pg_attribute a ON (a.attrelid, a.attname) = (c.oid, w.attribute)
                    WHERE w.attribute IS NULL OR a.attname IS NOT NULL ORDER BY w.attribute NULLS FIRST
        LOOP
            IF part.attribute IS NULL THEN
                EXECUTE format('REVOKE SELECT ON %1$s FROM %2$s; GRANT SELECT ON %1$s TO %2$s', part.target, part.reader);
            ELSE
                EXECUTE format('GRANT SELECT (%I) ON %s TO %s', part.attribute, part.target, part.reader);
            END IF;
        END LOOP;
        DROP TABLE pgconsent.wall_revoked;
    END IF;
    IF to_regprocedure('pgconsent.arrange_wall(name[], boolean)') IS NOT NULL THEN
        PERFORM pgconsent.arrange_wall('{}', false);
    END IF;
END $$;
