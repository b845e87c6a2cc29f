-- Terms that give different samples to different processors have one row for each set of samples.
ALTER TABLE pgconsent.terms
    ADD part int4 NOT NULL DEFAULT 0,
    DROP CONSTRAINT terms_pkey,
    ADD PRIMARY KEY (subject, purpose, key, part);

-- Both are set for a receipt over a person's data, whose `document` is a fragment that has nothing but the root's hash.
-- `cells` are the topics of the grants for single cells on which it also rests.
ALTER TABLE pgconsent.receipts
    ADD processor text,
    ADD cells text[],
    ADD CHECK ((processor IS NULL) = (cells IS NULL));

-- `AT TIME ZONE`, whatever the session's zone. PostgreSQL 18 looks the name up among that zone's abbreviations first, and a
-- client can give its zone any abbreviation.
CREATE FUNCTION pgconsent.at_zone(zone text, moment timestamptz) RETURNS timestamp
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE
SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan SET TimeZone = 'UTC' AS $$
BEGIN
    RETURN timezone(zone, moment);
END $$;

CREATE FUNCTION pgconsent.at_zone(zone text, moment timestamp) RETURNS timestamptz
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE
SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan SET TimeZone = 'UTC' AS $$
BEGIN
    RETURN timezone(zone, moment);
END $$;
