-- Tables with a column of each of many types. All rows start out with tame values.
-- `specimens` belong to customers, `parts` to specimens, and `gauges` are public.

CREATE COLLATION caseless (provider = icu, locale = '@colStrength=secondary', deterministic = false);
CREATE DOMAIN brief AS text CHECK (length(VALUE) < 12);
CREATE DOMAIN quantity AS numeric CHECK (VALUE <> 13);
CREATE DOMAIN posix_text AS text COLLATE "POSIX";
CREATE TYPE pair AS (amount numeric, document json);

CREATE SCHEMA workshop;

-- `extreme` values are also written into statements, and `huge` ones are not: they are slow, or hold the marker.
-- No two tame values of a column are equal, since which of them stands for a group is the plan's choice.
CREATE TABLE workshop.samples (
    place int GENERATED ALWAYS AS IDENTITY, name text, declaration text, tame text[], extreme text[], huge text[]
);
INSERT INTO workshop.samples (name, declaration, tame, extreme, huge)
SELECT name, declaration, string_to_array(tame, '|'), string_to_array(extreme, '|'), string_to_array(huge, '|')
FROM (
    SELECT '1|2|3|12' AS digits, '|%|_|\|(|a\|-1|1e400|NaN|İß€😀| |{|13/13/2024' AS odd, repeat('a', 30000) AS long
) texts, LATERAL (VALUES
    -- Statements pick out the hidden rows of one world by these two, which have indexes.
    ('rank', 'int4', '1|2|3|900', '500', ''),
    ('label', 'text', 'aa|bb|cc|zz', 'mm', 'mm HIDDEN'),
    ('c_int2', 'int2', digits, '32767|-32768|0|-1', ''),
    ('c_int4', 'int4', digits, '2147483647|-2147483648|0|-1', ''),
    ('c_int8', 'int8', digits, '9223372036854775807|-9223372036854775808|0|-1|4294967296', ''),
    ('c_numeric', 'numeric', '1|2|0.5|12', 'NaN|Infinity|-Infinity|1e400|1e-400|1e39|0', '9e131071|1e-16383'),
    ('c_decimal', 'numeric(9, 2)', '1|2|0.5|12', 'NaN|9999999.99|-9999999.99|0', ''),
    ('c_wide', 'numeric(60, 0)', digits, 'NaN|9e59|-9e59|0', ''),
    ('c_float4', 'float4', '1|2|0.5|12', 'NaN|Infinity|-Infinity|3.4e38|1e-45|-0', ''),
    ('c_float8', 'float8', '1|2|0.5|12', 'NaN|Infinity|-Infinity|1.7e308|5e-324|-0', ''),
    ('c_money', 'money', digits, '92233720368547758.07|-92233720368547758.08|0', ''),
    ('c_oid', 'oid', digits, '0|4294967295', ''),
    ('c_positive', 'positive', digits, '2147483647', ''),
    ('c_quantity', 'quantity', digits, 'NaN|1e400|1e-400|0', '9e131071'),
    ('c_bool', 'bool', 'true|false', 'false|true|true', ''),
    ('c_text', 'text', digits, odd, 'HIDDEN|' || long),
    ('c_bytewise', 'text COLLATE "C"', digits, odd, 'HIDDEN'),
    ('c_posix', 'posix_text', digits, odd, 'HIDDEN'),
    ('c_caseless', 'text COLLATE caseless', digits, odd, 'HIDDEN'),
    ('c_varchar', 'varchar(12)', digits, odd, 'HIDDEN'),
    ('c_char', 'char(12)', digits, odd, 'HIDDEN'),
    ('c_name', 'name', digits, odd, 'HIDDEN'),
    ('c_brief', 'brief', digits, odd, 'HIDDEN'),
    ('c_byte', '"char"', '1|2|3', '|\|\377', ''),
    ('c_bytea', 'bytea', digits, '|\x00|\xff|\x5c', long),
    ('c_bit', 'bit(4)', '0001|0010|0110', '0000|1111', ''),
    ('c_varbit', 'varbit', '0001|0010|0110', '|1|' || repeat('1', 70), ''),
    ('c_date', 'date', '2001-01-02|2002-03-04|2003-05-06', 'infinity|-infinity|5874897-12-31|4714-11-24 BC', ''),
    ('c_timestamp', 'timestamp', '2001-01-02|2002-03-04 05:06|2003-05-06 12:00',
        'infinity|-infinity|294276-12-31 23:59:59|4714-11-24 00:00 BC', ''),
    ('c_timestamptz', 'timestamptz', '2001-01-02 00:00Z|2002-03-04 05:06Z|2003-05-06 12:00Z',
        'infinity|-infinity|294276-12-31 23:59:59Z|4714-11-24 00:00Z BC', ''),
    ('c_time', 'time', '01:00|02:30|12:00', '24:00|00:00', ''),
    ('c_timetz', 'timetz', '01:00Z|02:30+01|12:00-03', '24:00-15:59|00:00+15:59', ''),
    ('c_interval', 'interval', '1 day|2 hours|3 months',
        '178000000 years|-178000000 years|2147483647 days|2562047788 hours|0', ''),
    ('c_uuid', 'uuid', lpad('1', 32, '0') || '|' || lpad('2', 32, '0'), repeat('f', 32), ''),
    ('c_inet', 'inet', '10.0.0.1|10.0.0.2/8', '::|255.255.255.255|0.0.0.0/0|ffff::1/64', ''),
    ('c_cidr', 'cidr', '10.0.0.0/8|10.1.0.0/16', '::/0|255.255.255.255/32', ''),
    ('c_macaddr', 'macaddr', '08:00:2b:01:02:03|08:00:2b:01:02:04', 'ff:ff:ff:ff:ff:ff', ''),
    ('c_macaddr8', 'macaddr8', '08:00:2b:ff:fe:01:02:03|08:00:2b:ff:fe:01:02:05', 'ff:ff:ff:ff:ff:ff:ff:ff', ''),
    ('c_json', 'json', '{"a": 1}|{"a": 2, "b": [1]}', '"\u0000"|{"a": "\ud800"}|1e999999|[]|null', '"HIDDEN"'),
    ('c_jsonb', 'jsonb', '{"a": 1}|{"a": 2, "b": [1]}', '1e400|{"a": "x"}|[]|null|[[[[1]]]]', '"HIDDEN"'),
    ('c_jsonpath', 'jsonpath', '$.a|$.a > 1', 'strict $.x.y|$.a / 0|$x', ''),
    ('c_tsvector', 'tsvector', 'a:1 b:2|b:1 c:2', '|a:16383A', 'HIDDEN'),
    ('c_tsquery', 'tsquery', 'a|b & c', '!a|a <16384> b|a:*', 'HIDDEN'),
    ('c_point', 'point', '(1,2)|(3,1)', '(NaN,NaN)|(1e308,-1e308)|(0,0)|(Infinity,0)', ''),
    ('c_box', 'box', '(1,2),(0,0)|(3,3),(1,1)', '(1e308,1e308),(-1e308,-1e308)|(1e-300,1e-300),(0,0)', ''),
    ('c_circle', 'circle', '<(1,2),1>|<(0,0),3>', '<(0,0),1e308>|<(0,0),0>', ''),
    ('c_mood', 'mood', 'calm|keen', 'cross', ''),
    ('c_pair', 'pair', '(1,1)|(2,2)', '(NaN,[])|(1e400,null)|(0.5,1)|(,)', ''),
    ('c_int4range', 'int4range', '[1,3)|[2,12)', 'empty|(,)|[-2147483648,2147483647)|[100,200)', ''),
    ('c_numrange', 'numrange', '[1,3)|[2,12)', 'empty|(,)|[1e400,NaN]', ''),
    ('c_int4s', 'int4[]', '{1,2}|{3}|{2,12}', '{}|{NULL}|{{1,2},{3,4}}|[2147483646:2147483646]={-2147483648}', ''),
    ('c_numerics', 'numeric[]', '{1,2}|{0.5}', '{}|{NULL,NaN}|{{1e400},{1e-400}}', ''),
    ('c_float8s', 'float8[]', '{1,2}|{0.5}', '{}|{NULL,NaN}|{{1e308},{Infinity}}', ''),
    ('c_texts', 'text[]', '{1,2}|{a,b}', '{}|{NULL}|{{a},{b}}|{"\\","("}', '{HIDDEN}'),
    ('c_bytewises', 'text[] COLLATE "C"', '{1,2}|{a,b}', '{}|{NULL}|{{a},{b}}', '{HIDDEN}'),
    -- Its elements have no equality, which shows only when two arrays are compared.
    ('c_jsons', 'json[]', '{1}|{1,2}', '{}|{NULL}|{1,2,3}', '')
) sample (name, declaration, tame, extreme, huge);

-- An expression that gives each row one of `choices`, by its id.
CREATE FUNCTION workshop.one_of(choices text[], sample workshop.samples) RETURNS text LANGUAGE sql
RETURN format('(%L::text[])[1 + (id + id / 4 + %s) %% %s]::%s', choices, sample.place, cardinality(choices), sample.declaration);

-- A page to each row leaves room for any update, so both worlds keep the same sizes and the same order of rows.
DO $$
DECLARE
    tame text := (
        SELECT string_agg(workshop.one_of(CASE WHEN name ~ '^c_' THEN s.tame || s.tame || '{NULL}' ELSE s.tame END, s)
            || ' AS ' || name, ', ' ORDER BY place)
        FROM workshop.samples s
    );
    create_table text := 'CREATE TABLE %s WITH (fillfactor = 10) AS SELECT id, %s, %s FROM (%s) owners ORDER BY id';
BEGIN
    EXECUTE format(create_table, 'specimens', 'owner', tame,
        'SELECT n AS id, id AS owner FROM customers WHERE n <= 22 UNION ALL SELECT 23, NULL');
    -- The last part has no specimen.
    EXECUTE format(create_table, 'parts', 'id AS owner', tame, 'SELECT generate_series(1, 24) AS id');
    EXECUTE format(create_table, 'gauges', 'id AS owner', tame, 'SELECT generate_series(1, 7) AS id');
END $$;

-- A composite column would keep every statement on the table from the stream plan.
ALTER TABLE specimens DROP c_pair;

ALTER TABLE specimens ADD PRIMARY KEY (id), ADD derived text GENERATED ALWAYS AS (c_text || '0') STORED;
ALTER TABLE parts ADD PRIMARY KEY (id), ADD derived text GENERATED ALWAYS AS (c_text || '0') STORED;
ALTER TABLE gauges ADD PRIMARY KEY (id), ADD derived text GENERATED ALWAYS AS (c_text || '0') STORED;
CREATE INDEX ON specimens (owner);
CREATE INDEX ON specimens (rank);
CREATE INDEX ON specimens (label);
CREATE INDEX ON parts (rank);

-- Only a hidden row joins this gauge by its rank.
UPDATE gauges SET rank = 500, c_int4 = 0, c_numeric = 1e400, c_text = '(' WHERE id = 7;

CREATE VIEW all_specimens AS TABLE specimens;
CREATE VIEW fenced_parts WITH (security_barrier) AS SELECT * FROM parts WHERE id <> 3;

-- The same columns again, some of them computed in ways that fail on extreme values.
DO $$ BEGIN
    EXECUTE (
        SELECT format('CREATE VIEW converted_specimens AS SELECT id, owner, %s, derived FROM specimens',
            string_agg(coalesce(computed, name) || ' AS ' || name, ', ' ORDER BY place))
        FROM workshop.samples LEFT JOIN (VALUES
            ('c_int2', 'c_int4::int2'), ('c_int4', 'c_text::int4'), ('c_int8', 'c_int8 + 1'),
            ('c_float4', 'c_float8::float4'), ('c_float8', 'c_numeric::float8'), ('c_numeric', '1 / c_numeric'),
            ('c_timestamp', 'c_date::timestamp'), ('c_text', 'chr(c_int4 + 48)'), ('c_jsonb', 'c_json::jsonb')
        ) conversion (name, computed) USING (name)
        JOIN pg_attribute ON attrelid = 'specimens'::regclass AND attname = name
    );
END $$;

-- Rewrites every row of a table. If `is_extreme`, cells get extreme values unless `shown` lists their row under their
-- column's name. A NULL in an admitted row is shown as it is, and so left alone.
CREATE PROCEDURE workshop.rewrite(target regclass, shown jsonb, is_extreme bool) LANGUAGE plpgsql AS $$ BEGIN
    EXECUTE (
        SELECT format('UPDATE %s SET %s', target, string_agg(format(
            '%1$s = CASE WHEN %2$L AND %1$s::text IS NOT NULL AND NOT %3$L::jsonb @> to_jsonb(id) THEN %4$s ELSE %1$s END',
            name, is_extreme, coalesce(shown -> name, '[]'), workshop.one_of(extreme || huge, s)), ', '))
        FROM workshop.samples s JOIN pg_attribute ON attrelid = target AND attname = name
    );
END $$;

ANALYZE specimens, parts, gauges;
