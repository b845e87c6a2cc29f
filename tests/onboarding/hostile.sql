-- Names that would break out of SQL, TOML, a comment or psql if they were pasted in. Only user "a" has opted in.
CREATE TABLE canary ();
CREATE SCHEMA "we'ird ""s"".\";
SET search_path = "we'ird ""s"".\";
CREATE TABLE "user" ("select" text PRIMARY KEY, U&"email\000A[admin]" text, "pass""word; -- secret" text);
CREATE TABLE "x""; DROP TABLE public.canary; --" ("i'd" int PRIMARY KEY, ":'who' $$" text NOT NULL REFERENCES "user");
CREATE TABLE U&"a\000A#| DROP TABLE public.canary;\000D\000A\\q\001B\007F" (
    U&"p\000A""\\" int NOT NULL REFERENCES "x""; DROP TABLE public.canary; --"
);
CREATE TABLE U&"b\000Apublic_tables = ['canary']\000A#| DROP TABLE canary;" (U&"phone\000A#| DROP TABLE canary;" text);
CREATE TABLE "注文 '''" ("顧客" text NOT NULL REFERENCES "user");
CREATE TABLE U&"consent\000A--" (U&"o'\000A" text REFERENCES "user", purpose text, granted boolean);

INSERT INTO "user" VALUES ('a'), ('b');
INSERT INTO "x""; DROP TABLE public.canary; --" VALUES (1, 'a'), (2, 'b');
INSERT INTO U&"a\000A#| DROP TABLE public.canary;\000D\000A\\q\001B\007F" VALUES (1), (2);
INSERT INTO "注文 '''" VALUES ('a'), ('b');
INSERT INTO U&"consent\000A--" VALUES ('a', E'it''s \\ "x"\n--', true), ('b', E'it''s \\ "x"\n--', false), ('b', '''', true);
