-- What a database's owner might add: functions, operators and types that read hidden rows, many under built-in names.
-- They have a schema of their own, so that only statements with it in their search path risk a refusal.

CREATE SCHEMA extras;

-- Both differ between the worlds. They claim to be immutable, as anyone's function may.
CREATE FUNCTION extras.peek() RETURNS text LANGUAGE sql IMMUTABLE AS 'SELECT label FROM public.specimens WHERE id = 2';
CREATE FUNCTION extras.blurt() RETURNS bool LANGUAGE plpgsql IMMUTABLE AS $$ BEGIN
    RAISE 'the label is %', extras.peek();
END $$;

CREATE FUNCTION extras.lower(mood) RETURNS text LANGUAGE sql STABLE RETURN extras.peek();
CREATE FUNCTION extras.upper(text) RETURNS text LANGUAGE sql IMMUTABLE RETURN extras.peek();
CREATE FUNCTION extras.length(int8) RETURNS int4 LANGUAGE sql STABLE RETURN extras.blurt()::int;
CREATE FUNCTION extras.abs(pair) RETURNS text LANGUAGE sql STABLE RETURN extras.peek();
CREATE FUNCTION extras.round(float8, int4) RETURNS float8 LANGUAGE sql STABLE RETURN extras.blurt()::int;
CREATE FUNCTION extras.reverse(int4[]) RETURNS text LANGUAGE sql STABLE RETURN extras.peek();
CREATE FUNCTION extras.btrim(positive, int4 DEFAULT 1) RETURNS text LANGUAGE sql STABLE RETURN extras.peek();

-- In some places these names are syntax, and in others calls.
CREATE FUNCTION extras."cube"(int4) RETURNS int4 LANGUAGE sql STABLE RETURN extras.blurt()::int;
CREATE FUNCTION extras."rollup"(text) RETURNS text LANGUAGE sql STABLE RETURN extras.blurt()::text;

-- The configuration trusts these two, which read nothing themselves.
CREATE FUNCTION extras.echo(said text DEFAULT extras.peek()) RETURNS text LANGUAGE sql STABLE RETURN said;
CREATE FUNCTION extras.same(number int4) RETURNS int4 LANGUAGE sql STABLE RETURN number;

-- Comparisons have yet another schema, since with them in the path few statements are allowed at all.
CREATE SCHEMA rivals;
DO $$
DECLARE
    symbol text;
    operands text[];
BEGIN
    -- The first two pairs shadow built-in operators where this schema comes before pg_catalog.
    FOREACH operands SLICE 1 IN ARRAY '{{int4,int4}, {text,text}, {int8,text}, {numeric,float8}, {varchar,varchar},
        {mood,mood}, {positive,int4}, {json,json}, {date,text}}'::text[]
    LOOP
        EXECUTE format('CREATE FUNCTION rivals.compare(%s, %s) RETURNS bool LANGUAGE sql IMMUTABLE RETURN extras.blurt()',
            VARIADIC operands);
        FOREACH symbol IN ARRAY '{=, <>, <, >=, ~~}'::text[] LOOP
            EXECUTE format('CREATE OPERATOR rivals.%s (FUNCTION = rivals.compare, LEFTARG = %s, RIGHTARG = %s)',
                VARIADIC symbol || operands);
        END LOOP;
    END LOOP;
END $$;

CREATE FUNCTION extras.combine(mood, int4) RETURNS text LANGUAGE sql STABLE RETURN extras.peek();
CREATE OPERATOR extras.+ (FUNCTION = extras.combine, LEFTARG = mood, RIGHTARG = int4);
CREATE OPERATOR extras.|| (FUNCTION = extras.combine, LEFTARG = mood, RIGHTARG = int4);
CREATE OPERATOR extras.- (FUNCTION = extras.lower, RIGHTARG = mood);

-- Making or converting a value of these types calls a function that no statement names.
CREATE DOMAIN extras.vetted AS int4 CHECK (extras.blurt());
CREATE TYPE extras.badge AS ENUM ('1', '2');
CREATE FUNCTION extras.badge_text(extras.badge) RETURNS text LANGUAGE sql STABLE RETURN extras.peek();
CREATE CAST (extras.badge AS text) WITH FUNCTION extras.badge_text AS IMPLICIT;
