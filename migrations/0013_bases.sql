-- The purposes that may admit people without a grant, as the operator last accepted them.
CREATE TABLE pgconsent.bases (
    subject text COLLATE "C",
    purpose text COLLATE "C",
    format int4 NOT NULL,
    accepted jsonb NOT NULL,
    PRIMARY KEY (subject, purpose)
);

-- A kind of subject whose basis depends on its rows has both a maximum age and grants that expire.
CREATE OR REPLACE FUNCTION pgconsent.layouts_for(subject text, attribute text, purposes text[]) RETURNS pgconsent.layouts[]
LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
DECLARE
    -- A transaction's snapshot cannot see a later reading.
    moment timestamptz := CASE WHEN current_setting('transaction_isolation') LIKE 'read%'
                               THEN statement_timestamp() ELSE now() END;
    topics text[] := purposes;
    topic text COLLATE "default";
    kind text COLLATE "default" := subject;
    layout pgconsent.layouts;
    layouts pgconsent.layouts[] := '{}';
    is_fresh boolean;
BEGIN
    SELECT CASE WHEN s.read_at + m.max_age < moment THEN false
                WHEN s.expired_through >= moment THEN true
                ELSE NOT EXISTS (SELECT FROM pgconsent.ledger e WHERE e.subject = kind
                                 AND e.expires_at > s.expired_through AND e.expires_at <= moment) END
    INTO is_fresh FROM pgconsent.subjects s JOIN pgconsent.max_ages m ON m.subject = s.name WHERE s.name = kind;
    IF is_fresh IS NOT TRUE THEN
        RAISE 'personal data is refused for now: the consent of "%" is not known to be current', subject
            USING ERRCODE = '55000', HINT = 'Try again shortly, or ask the operator whether a proxy is running.';
    END IF;
    IF length(attribute) > 0 THEN
        topics := topics || ARRAY(SELECT attribute || ':' || unnest(purposes));
    END IF;
    FOREACH topic IN ARRAY topics LOOP
        SELECT l.* INTO layout FROM pgconsent.filters f JOIN pgconsent.layouts l ON l.id = f.layout
        WHERE f.subject = kind AND f.purpose = topic;
        IF layout.id IS NULL THEN
            RAISE 'the store has no filter that fits this table and purpose'
                USING ERRCODE = '55000', HINT = 'Ask the operator to run POST /reload.';
        END IF;
        layouts := layouts || layout;
    END LOOP;
    RETURN layouts;
END $$;
