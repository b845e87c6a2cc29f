-- The catalogs, functions and constructs that three tools use to connect and to fill their trees.
-- Each statement keeps to what is the same on the reference, so it shows no database's name, unlisted table or counter.

-- Metabase: connecting, syncing tables and fields, sampling values, and a question
SHOW timezone
SET SESSION CHARACTERISTICS AS TRANSACTION ISOLATION LEVEL READ UNCOMMITTED
    SET SESSION TIMEZONE TO 'Europe/Lisbon'
    BEGIN READ ONLY
    SELECT true AS "_" FROM "public"."orders" WHERE 1 <> 1 LIMIT 0
    COMMIT
SELECT typname FROM pg_type WHERE oid IN (SELECT DISTINCT enumtypid FROM pg_enum) AND typnamespace = 'public'::regnamespace
SELECT r.relname, CASE r.relkind WHEN 'r' THEN 'table' WHEN 'v' THEN 'view' END, note.description, nullif(s.n_live_tup, s.n_live_tup) FROM pg_class r JOIN pg_namespace ns ON ns.oid = r.relnamespace LEFT JOIN pg_description note ON (note.objoid, note.objsubid, note.classoid) = (r.oid, 0, 'pg_class'::regclass) LEFT JOIN pg_stat_user_tables s ON s.schemaname = ns.nspname AND s.relname = r.relname WHERE ns.nspname !~ '^pg_' AND r.relname IN ($1, $2) \bind customers|contacts
WITH listed (place, name) AS (SELECT schemaname, tablename FROM pg_tables UNION SELECT schemaname, viewname FROM pg_views UNION SELECT schemaname, matviewname FROM pg_matviews) SELECT name, has_any_column_privilege(current_user, format('%I.%I', place, name), 'select'), has_table_privilege(current_user, format('%I.%I', place, name), 'delete') FROM listed WHERE place = 'public' AND name <> 'choices' AND has_schema_privilege(current_user, place, 'usage')
SELECT f.column_name, f.udt_name, f.is_identity, f.is_generated, lower(f.column_default), keyed.column_name IS NOT NULL, col_description(CAST(CAST(format('%I.%I', f.table_schema::text, f.table_name::text) AS regclass) AS oid), f.ordinal_position) FROM information_schema.columns f LEFT JOIN (SELECT table_name, column_name FROM information_schema.key_column_usage JOIN information_schema.table_constraints USING (table_schema, table_name, constraint_name) WHERE constraint_type = 'PRIMARY KEY') keyed USING (table_name, column_name) WHERE f.table_schema = 'public' AND f.table_name IN ('customers', 'products')
SELECT k.conname, own.attname, other.attname FROM pg_constraint k JOIN pg_attribute own ON own.attrelid = k.conrelid AND own.attnum = ANY (k.conkey) JOIN pg_attribute other ON other.attrelid = k.confrelid AND other.attnum = ANY (k.confkey) WHERE k.contype = 'f'::char AND k.connamespace = 'public'::regnamespace
SELECT (information_schema._pg_expandarray(indkey)).n, pg_get_indexdef(indexrelid, 1, false) FROM pg_index WHERE indrelid = 'customers'::regclass
SELECT substring("public"."customers"."name", 1, 1234), "public"."customers"."profile" FROM "public"."customers" LIMIT 10000
SELECT CAST(date_trunc('month', "public"."orders"."placed") AS date), ("Buyer"."profile" #>> ARRAY[$1]::text[])::decimal, count(*) FROM "public"."orders" LEFT JOIN "public"."customers" AS "Buyer" ON "public"."orders"."customer_id" = "Buyer"."id" GROUP BY 1, 2 ORDER BY 1 ASC, 2 ASC \bind level

-- DBeaver: connecting, the navigator's folders, an object's properties and data, and the session and lock managers
SET application_name = 'a navigator'
    SELECT current_schema(), session_user, version()
    SHOW search_path
SELECT d.datallowconn, pg_encoding_to_char(d.encoding), pg_database_size(d.oid) > 0 FROM pg_catalog.pg_database d WHERE d.datname = current_database()
SELECT s.* FROM pg_catalog.pg_settings s WHERE s.name = $1 \bind max_identifier_length
SELECT length(string_agg(word, ',')) FROM pg_catalog.pg_get_keywords() WHERE word <> ALL ('{all,and}'::text[])
SELECT ns.oid, ns.*, note.description FROM pg_catalog.pg_namespace ns LEFT OUTER JOIN pg_catalog.pg_description note ON note.objoid = ns.oid AND note.classoid = 'pg_namespace'::regclass WHERE nspname = 'public'
SELECT t.oid, t.*, r.relkind, format_type(nullif(t.typbasetype, 0), t.typtypmod) FROM pg_catalog.pg_type t LEFT OUTER JOIN pg_class r ON r.oid = t.typrelid WHERE t.typname IN ('mood', 'positive', 'int4')
SELECT r.relname, pg_get_expr(r.relpartbound, r.oid), pg_get_partkeydef(r.oid), pg_partition_root(r.oid), pg_total_relation_size(r.oid) >= pg_relation_size(r.oid) FROM pg_catalog.pg_class r WHERE r.relkind NOT IN ('i', 'I', 'c') AND r.relname ~* 'views'
SELECT a.*, pg_get_expr(d.adbin, d.adrelid, true), owned.objid FROM pg_catalog.pg_attribute a LEFT OUTER JOIN pg_catalog.pg_attrdef d ON (d.adrelid, d.adnum) = (a.attrelid, a.attnum) LEFT OUTER JOIN pg_depend owned ON owned.refobjid = a.attrelid AND owned.refobjsubid = a.attnum AND owned.deptype = 'i' WHERE NOT a.attisdropped AND a.attrelid = $1::regclass ORDER BY a.attnum \bind products
SELECT k.oid, k.*, CASE WHEN k.contype = 'c' THEN "substring"(pg_get_constraintdef(k.oid), 7) END FROM pg_catalog.pg_constraint k WHERE k.conrelid IN ('orders'::regclass, 'items'::regclass)
SELECT x.*, pg_get_expr(x.indpred, x.indrelid), pg_get_expr(x.indexprs, x.indrelid, true), pg_relation_size(x.indexrelid) > 0, pg_stat_get_numscans(x.indexrelid) >= 0 FROM pg_catalog.pg_index x WHERE x.indrelid = 'orders'::regclass
SELECT h.*, r.relname FROM pg_catalog.pg_inherits h, pg_class r WHERE r.oid = h.inhrelid
SELECT p.proname, pg_get_expr(p.proargdefaults, 0), pg_get_functiondef(p.oid) FROM pg_catalog.pg_proc p WHERE p.pronamespace = 'public'::regnamespace
SELECT g.tgname, pg_get_triggerdef(g.oid) FROM pg_catalog.pg_trigger g WHERE g.tgrelid = 'orders'::regclass AND NOT g.tgisinternal
SELECT pg_get_viewdef(w.ev_class, true), pg_get_ruledef(w.oid) FROM pg_rewrite w WHERE w.ev_class = 'spending'::regclass
SELECT DISTINCT e.deptype, (pg_identify_object(e.classid, e.objid, e.objsubid)).type FROM pg_depend e WHERE e.refobjid = 'orders'::regclass
SELECT * FROM pg_catalog.pg_sequences WHERE schemaname = 'public'
SELECT * FROM pg_catalog.pg_policies WHERE schemaname = 'public'
SELECT grantee, privilege_type FROM information_schema.table_privileges WHERE table_name = 'orders' UNION ALL SELECT grantee, privilege_type FROM information_schema.routine_privileges WHERE routine_name = 'gross'
SELECT a.rolname, m.admin_option, s.setconfig, shobj_description(a.oid, 'pg_authid') FROM pg_catalog.pg_roles a LEFT JOIN pg_auth_members m ON m.member = a.oid LEFT JOIN pg_db_role_setting s ON s.setrole = a.oid WHERE a.rolname = 'pg_monitor'
SELECT t.spcname, pg_tablespace_location(t.oid) FROM pg_catalog.pg_tablespace t
SELECT x.extname, offered.default_version FROM pg_catalog.pg_extension x JOIN pg_catalog.pg_available_extensions offered ON offered.name = x.extname
SELECT (SELECT count(*) FROM pg_am), (SELECT count(DISTINCT contoencoding) FROM pg_conversion), (SELECT count(*) FROM pg_language), (SELECT count(*) FROM pg_event_trigger), (SELECT count(*) FROM pg_range), (SELECT count(*) FROM pg_default_acl WHERE defaclnamespace = 'public'::regnamespace)
SELECT w.fdwname, s.srvname, t.ftoptions, u.usename FROM pg_foreign_data_wrapper w LEFT JOIN pg_foreign_server s ON s.srvfdw = w.oid LEFT JOIN pg_foreign_table t ON t.ftserver = s.oid LEFT JOIN pg_user_mappings u ON u.srvid = s.oid
SELECT c.*, c.ctid IS NOT NULL FROM public.customers AS c WHERE c.city = 'Quito' ORDER BY c.n LIMIT 200
SELECT count(*) FROM (SELECT mine.* FROM pg_catalog.pg_stat_activity mine) s WHERE pid = pg_backend_pid() AND state = 'active'
SELECT l.locktype, l.relation::regclass, a.usename FROM pg_locks l JOIN pg_stat_activity a ON a.pid = l.pid WHERE NOT l.granted AND a.datname = current_database()
SELECT sum(xact_commit + blks_hit + tup_fetched) >= 0 FROM pg_stat_database WHERE datname = current_database()

-- DataGrip: connecting, and introspection, which tells an object's versions apart by `xmin`
SET extra_float_digits = 3
    SHOW TRANSACTION ISOLATION LEVEL
    SHOW DateStyle
    SELECT current_schemas(false), round(extract(epoch FROM pg_postmaster_start_time() AT TIME ZONE 'UTC'))
SELECT usesuper FROM pg_user WHERE usename = current_user
SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()
SELECT CASE WHEN NOT pg_is_in_recovery() THEN (txid_current() % 4294967296)::varchar::bigint >= 0 END
SELECT held.transactionid::varchar::bigint FROM pg_catalog.pg_locks held WHERE held.transactionid IS NOT NULL AND held.pid = pg_backend_pid() ORDER BY pg_catalog.age(held.transactionid) DESC LIMIT 1
SELECT count(*) FROM (SELECT name, is_dst FROM pg_timezone_names UNION DISTINCT SELECT abbrev, is_dst FROM pg_timezone_abbrevs) zones
SELECT d.datistemplate, pg_get_userbyid(d.datdba) "owner", note.description FROM pg_catalog.pg_database d LEFT JOIN pg_catalog.pg_shdescription note ON note.objoid = d.oid WHERE d.datname = 'template0'
SELECT ns.oid::bigint, ns.xmin, nspacl FROM pg_catalog.pg_namespace ns WHERE nspname IN ('public', 'pg_catalog') ORDER BY CASE nspname WHEN current_schema() THEN -1 ELSE ns.oid::bigint END
SELECT r.xmin::varchar::bigint > 0, translate(relkind, 'p', 'r'), (SELECT array_agg(inhrelid::bigint ORDER BY inhrelid)::varchar FROM pg_inherits WHERE inhparent = r.oid) FROM pg_catalog.pg_class r WHERE relname IN ('PageViews', 'notes') AND pg_catalog.age(r.xmin) <= $1::int \bind 2000000000
SELECT age(r.xmin) > 0, format_type(q.seqtypid, NULL), q.seqcycle FROM pg_catalog.pg_sequence q JOIN pg_class r ON r.oid = q.seqrelid WHERE r.relnamespace = $1::regnamespace::oid \bind public
WITH routine AS (SELECT xmin::text <> '' AS has_version, proname, prolang AS oid, proargtypes::int[], prorows AS rows FROM pg_catalog.pg_proc WHERE pronamespace = 'public'::regnamespace AND age(xmin) >= 0) SELECT * FROM routine NATURAL JOIN (SELECT oid, lanname FROM pg_language) spoken
SELECT format_type(used, NULL) FROM (SELECT DISTINCT unnest(proargtypes) FROM pg_proc WHERE proname = 'gross' UNION SELECT aggtranstype::oid FROM pg_aggregate WHERE aggfnoid = 'bool_and'::regproc) types (used)
SELECT pg_get_function_arguments(oid), pg_get_function_result(oid), pg_get_function_sqlbody(oid), prosrc FROM pg_proc WHERE proname = 'gross'
SELECT o.xmin, oprcode::varchar, oprcom::regoper::varchar, opfname, opcintype::regtype::varchar, amproc::regprocedure::varchar FROM pg_operator o JOIN pg_amop ON amopopr = o.oid JOIN pg_opfamily f ON f.oid = amopfamily JOIN pg_opclass ON opcfamily = f.oid JOIN pg_amproc ON amprocfamily = f.oid WHERE opfname = 'bool_ops'
SELECT place, indkey[place - 1], indoption[place - 1], pg_indexam_has_property(opcmethod, 'can_order'), collname FROM pg_index CROSS JOIN unnest(indkey) WITH ORDINALITY AS keys (number, place) LEFT JOIN pg_opclass k ON k.oid = indclass[place - 1] LEFT JOIN pg_collation c ON c.oid = indcollation[place - 1] WHERE indrelid = 'customers'::regclass
SELECT conname, pg_get_expr(conbin, conrelid), conexclop::int[], ARRAY(SELECT unnest::regoper::varchar FROM unnest(conexclop)) FROM pg_constraint WHERE conrelid = 'products'::regclass AND age(xmin) >= 0
SELECT note.objsubid, r.relkind::char, note.description FROM pg_description note JOIN pg_class r ON r.oid = note.objoid WHERE r.relname = 'customers' AND note.classoid = 'pg_catalog.pg_class'::regclass AND age(note.xmin) >= 0
SELECT x.xmin, ARRAY(SELECT unnest FROM unnest(offered.versions) WHERE unnest > x.extversion) FROM pg_extension x LEFT JOIN (SELECT name, array_agg(version) AS versions FROM pg_available_extension_versions() GROUP BY name) offered ON offered.name = x.extname
SELECT k.xmin, k.castcontext, k.castfunc::regproc FROM pg_cast k WHERE k.castsource = 'bool'::regtype
SELECT p.xmin, p.polroles, pg_get_expr(p.polqual, p.polrelid) FROM pg_policy p
SELECT o.*, CTID IS NULL FROM public.orders o ORDER BY id LIMIT 501
