//! The values that masks give. Persons 1 and 3 consent, and person 2 does not.

use std::collections::BTreeSet;

use super::*;
use crate::answers::masks::{FIX_SECRET, with_columns};
use crate::support::wall;
use crate::support::wire::Login;

const SCHEMA: &str = r#"
    CREATE DOMAIN code AS varchar(4) NOT NULL CHECK (VALUE <> 'bad');
    CREATE TABLE users (id int PRIMARY KEY, password varchar(8) COLLATE "POSIX" NOT NULL, pin code, friend int, extra jsonb,
                        shout text GENERATED ALWAYS AS (upper(password)) STORED);
    INSERT INTO users VALUES (1, 'one', '1', 2, '1'), (2, 'two', '2', 1, '2'), (3, 'three', '3', 1, '3')"#;

fn config(columns: &str) -> (Database, Config) {
    application(SCHEMA, "'id'", &format!("columns = [{columns}]"), "")
}

#[test]
fn a_hidden_cell_shows_the_constant_with_its_columns_type() {
    let (database, config) = config(
        r#"{ table = 'users', name = 'password', level = 'critical', locked = true, mask = { constant = "it's" } },
           { table = 'users', name = 'pin', mask = { constant = 'a"\b' } },
           { table = 'users', name = 'extra', mask = { constant = '{}' } },
           { table = 'users', name = 'friend', references = 'customer', mask = { constant = '0' } }"#,
    );
    let proxy = Config { is_walled: true, ..config }.write().serve();
    post(&proxy, [grant(&1.into()), grant(&3.into())]);
    let cases = [
        (
            "SELECT concat_ws(' ', password, pin, friend, extra, shout) FROM users ORDER BY id",
            r#"it's a"\b 0 {},it's a"\b 1 {}"#,
        ),
        ("SELECT count(*) FROM users WHERE password = 'one' OR pin = '1'", "0"),
        ("SELECT count(password) + count(pin) FROM generate_series(1, 4) n LEFT JOIN users ON id = n", "4"),
        ("SELECT pg_typeof(pin) || pg_collation_for(password) FROM users WHERE id = 1", r#"code"POSIX""#),
    ];
    let check = || {
        let mut client = proxy.connect("marketing");
        for (sql, wanted) in cases {
            assert_eq!(client.run(sql).join(","), wanted, "{sql}");
        }
        client.run("SET pgconsent.owner = 'customer:1'");
        assert_eq!(client.value("SELECT password || pin FROM users"), "one1");
    };
    check();
    wall::put_up(&proxy.file, &database.login());
    check();
}

#[test]
fn a_constant_that_the_column_cannot_hold_is_a_configuration_error() {
    for (column, constant) in [("password", "far too long"), ("pin", "bad"), ("friend", "x"), ("extra", "{")] {
        let (_database, config) =
            config(&format!("{{ table = 'users', name = '{column}', mask.constant = '{constant}' }}"));
        let refusal = config.write().refusal_to_serve().unwrap();
        assert!(refusal.contains("columns[0].mask") && refusal.contains("cannot hold"), "{refusal}");
    }
}

const EXTREMES: &str = r#"
    CREATE EXTENSION citext;
    CREATE TABLE users (id int PRIMARY KEY, email citext, note varchar(5), born date, wed date);
    INSERT INTO users VALUES (1, 'Ann@example.org', 'first', '1990-05-06'), (2, 'b', 'two', NULL), (3, NULL, 'third', NULL);
    UPDATE users SET wed = '2020-02-02';
    CREATE TABLE visits (user_id int8 REFERENCES users, email text COLLATE "POSIX");
    INSERT INTO visits VALUES (1, 'ann@example.org');
    CREATE TABLE ends (n int, s int2, i int4, b int8, u uuid, d date, t timestamp(0), z timestamptz, tiny int2,
                       money numeric(3, 1), wide numeric, f float4, g float8, j jsonb, e numeric(3, 1));
    INSERT INTO ends VALUES
        (1, 32767, 2147483647, 9223372036854775807, '00000000-0000-0000-0000-000000000001', '5874897-12-31',
         '294276-12-31 23:59:59', '2024-12-31 23:30+00', 32767, 99.9, 19.999999999999999999999, 3.4028235e38,
         1.7976931348623157e308, '{"a": [{"b": 1, "c": 2}, [{"b": 3}], 4], "b": 5}', 2),
        (2, -32768, -2147483648, -9223372036854775808, NULL, '4714-11-24 BC', '4714-11-24 BC', '4714-11-24 00:00+00 BC',
         -32768, -99.9, -0.5, '-Infinity', -1.7976931348623157e308, '"a"', 0),
        (3, 1, 1, 1, NULL, 'infinity', 'infinity', 'infinity', -1, 'NaN', 'Infinity', 'NaN', 'NaN', '{"a": null}', 0.1),
        (4, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL)"#;

const MASKS: &str = r#"
    users id mask = "pseudonym"
    users email mask = "pseudonym"
    users note mask.last = 2; mask_by_purpose = { marketing = "none", "marketing.post" = { prefix = 1 } }
    users born mask = "year"; consent = true
    users wed mask = "null"; mask_by_purpose.research = "year"; consent = true
    ends n mask = "null"; mask_by_purpose = { marketing = "none", billing = "none" }
    visits user_id mask = "pseudonym"
    visits email mask = "pseudonym"
    ends s mask = "pseudonym"
    ends i mask = "pseudonym"
    ends b mask = "pseudonym"
    ends u mask = "pseudonym"
    ends d mask = "year"
    ends t mask = "month"
    ends z mask = "year"
    ends tiny mask.band = 10
    ends money mask.band = 10
    ends wide mask.band = 10
    ends f mask.band = 10
    ends g mask.band = 10
    ends j mask.remove_paths = [["a", "b"]]
    ends e mask.expression = "10 / e -- fails on two rows""#;

const SECTIONS: &str = r#"
    [[tables]]
    name = 'visits'
    subject = 'customer'
    key = 'user_id'
    [[purposes]]
    name = 'marketing.email'
    privacy = 'none'
    [[purposes]]
    name = 'marketing.post'
    privacy = 'none'"#;

fn with_masks(masks: &str) -> (Database, Config) {
    let (database, config) = application(EXTREMES, "'id'", "public_tables = ['ends']", SECTIONS);
    (database, with_columns(config, masks))
}

/// The pseudonyms were worked out apart from the store's functions, for the secret of `FIX_SECRET`.
const ANSWERS: [(&str, &str); 8] = [
    (
        "SELECT id, u.email, v.email, pg_collation_for(v.email), note, born FROM users u JOIN visits v ON user_id = id",
        r#"19039|a76aaeb1a1893100348841dff12a91ee|a76aaeb1a1893100348841dff12a91ee|"POSIX"|first|1990-01-01"#,
    ),
    (
        "SELECT s, i, b, u FROM ends ORDER BY n",
        "6330|1079365679|5795848065533662103|a6f91a1f-1986-1763-9d04-330eace8c592,\
         -6204|-821712270|-5021530120701227503|,19039|19039|19039|,|||",
    ),
    (
        "SET TimeZone = 'UTC-9'; SELECT d, t, z FROM ends ORDER BY n",
        "5874897-01-01|294276-12-01 00:00:00|2024-01-01 09:00:00+09,-infinity|-infinity|-infinity,\
         infinity|infinity|infinity,||",
    ),
    (
        "SELECT tiny, money, wide, f, g FROM ends ORDER BY n",
        "32760|90.0|10|1e+38|1e+308,-32760|-90.0|-10|-Infinity|-1e+308,-10|NaN|Infinity|NaN|NaN,||||",
    ),
    ("SELECT j FROM ends ORDER BY n", r#"{"a": [{"c": 2}, [{}], 4], "b": 5},"a",{"a": null},"#),
    ("SELECT e FROM ends ORDER BY n", "5.0,,,"),
    ("SET pgconsent.purpose = 'research'; SELECT id IN (1, 19039), note FROM users", "f|st"),
    ("SET pgconsent.owner = 'customer:1'; SELECT id, note, (SELECT count(s) FROM ends) FROM users", "1|first|0"),
];

#[test]
fn masks_survive_any_value_and_no_client_can_make_a_pseudonym() {
    let (database, config) = with_masks(MASKS);
    // The wall's views read the key with the rights of an owner who is no superuser.
    let owner = format!("owner_of_{}", database.name);
    let tables = ["users", "visits", "ends"].map(|table| format!("ALTER TABLE {table} OWNER TO {owner};")).concat();
    database.connect().run(&format!("CREATE ROLE {owner} LOGIN PASSWORD 'owner'; {tables}"));
    let processor = format!("{}\ntemporary_tables = true\nallow_explain = true", config.processor);
    let file = Config { is_walled: true, processor, ..config }.write();
    let text = std::fs::read_to_string(&file.path).unwrap();
    let held =
        text.replace(r#"["marketing", "research"]"#, "['marketing', 'research', 'marketing.email', 'marketing.post']");
    std::fs::write(&file.path, held).unwrap();
    let proxy = file.serve();
    let mut superuser = database.connect();
    superuser.run(FIX_SECRET);
    let research = json!({ "subject": "customer", "key": 1, "purpose": "research", "granted": true });
    let mut wedding = grant(&1.into());
    wedding["attribute"] = "users.wed".into();
    post(&proxy, [grant(&1.into()), grant(&3.into()), research, wedding]);
    let key = superuser.value("SELECT encode(pgconsent.pseudonym_key('{marketing}'), 'hex')");
    let check = || {
        for (sql, wanted) in ANSWERS {
            assert_eq!(proxy.connect("marketing").run(sql).join(","), wanted, "{sql}");
        }
        let first = |purposes, column| {
            proxy.connect(purposes).value(&format!("SELECT {column} FROM users WHERE email IS NOT NULL"))
        };
        let purposes = ["marketing", "research", "marketing.email", "marketing.post", "marketing,research"];
        assert_eq!(purposes.map(|purposes| first(purposes, "note")), ["first", "st", "first", "f", ""]);
        assert_eq!(BTreeSet::from(purposes.map(|purposes| first(purposes, "email"))).len(), purposes.len());
        assert_eq!(first("research,marketing,research", "email"), first("marketing,research", "email"));

        // A purpose's mask holds only for those who may declare it, while they do, and for its own people.
        let mut client = proxy.connect("marketing");
        client.run("PREPARE numbers AS SELECT count(n) FROM ends");
        assert_eq!(client.value("EXECUTE numbers"), "4");
        client.run("BEGIN; DECLARE c CURSOR WITH HOLD FOR SELECT wed FROM users");
        assert_eq!(client.value("FETCH c"), "2020-02-02");
        client.run("SET pgconsent.purpose = 'research'");
        client.run("COMMIT");
        assert_eq!(client.value("EXECUTE numbers"), "0");
        client.run("SELECT set_config('pgconsent.purpose', lower('BILLING'), false)");
        assert_eq!(client.fail("SELECT n FROM ends").code, "42501");
        client.run("RESET pgconsent.purpose");
        assert_eq!(client.run("FETCH ALL c"), [""]);

        let plan = client.run("EXPLAIN (ANALYZE, VERBOSE) SELECT id, email FROM users").concat();
        assert!(plan.contains("mask_integer") && !plan.contains(&key[..16]), "{plan}");
        for sql in ["SELECT pgconsent.pseudonym_key('{marketing}')", "TABLE pgconsent.declared_pseudonym_key"] {
            assert_eq!(client.fail(sql).code, "42501", "{sql}");
        }
        // A copy's pseudonyms are not tested as keys, and a namesake of the table has no masks.
        client.run("CREATE TEMP TABLE copy AS SELECT id FROM public.users; CREATE TEMP TABLE users AS SELECT 1 AS id");
        assert_eq!(client.run("TABLE copy UNION ALL TABLE users ORDER BY 1"), ["1", "17643", "19039"]);
    };
    check();
    wall::put_up(&proxy.file, &Login::new(database.login().port, &owner, "owner", &database.name));
    check();

    let mut reader = wall::reader(&database.login()).connect();
    reader.run("SET pgconsent.purpose = 'marketing'");
    for sql in [
        "SELECT pgconsent.pseudonym_key('{marketing}')",
        "TABLE pgconsent.declared_pseudonym_key",
        "TABLE pgconsent.pseudonym_secret",
        "SELECT count(*) FROM users WHERE id = 1",
        "SELECT user_id FROM visits",
    ] {
        assert_eq!(reader.fail(sql).code, "42501", "{sql}");
    }
    // The role holds purposes with different masks for `note`.
    assert_eq!(reader.run(r#"SELECT id, note FROM pgconsent."public.users" ORDER BY 1"#), ["17643|", "19039|"]);
    let report = String::from_utf8(proxy.file.run("check", &[]).stdout).unwrap();
    assert!(report.contains("the wall stands") && !report.contains("pseudonym-link"), "{report}");
}

#[test]
fn a_mask_that_does_not_fit_is_an_error_and_half_a_link_a_warning() {
    let (_database, config) = with_masks("");
    for (line, cause) in [
        ("users born mask = 'pseudonym'", "needs a column of integers"),
        ("users note mask = 'decade'", "there is no mask"),
        ("users note mask = { prefix = 1, last = 1 }", "one thing"),
        ("users note mask.prefix = 0", "above zero"),
        ("users note mask = 'none'", "hides nothing"),
        ("users note mask_by_purpose.marketing = 'null'", "the other purposes"),
        ("users note mask = 'null'; mask_by_purpose.sales = 'none'", "not defined"),
        ("users note mask.expression = 'email'", "does not exist"),
        ("users note mask.expression = 'max(note)'", "aggregate"),
        ("users note mask.expression = '(SELECT 1)'", "without a subquery"),
        ("users note mask.expression = '1) + (2'", "one expression"),
        ("users id mask.band = 10", "ties the row"),
        ("users id mask = 'pseudonym'; consent = true", "ties the row"),
        ("users id mask = 'pseudonym'", "warning[pseudonym-link]: public.users.id is a pseudonym for marketing"),
    ] {
        let report = String::from_utf8(with_columns(config.clone(), line).write().run("check", &[]).stdout).unwrap();
        assert!(report.contains(cause), "{line}: {report}");
    }
}
