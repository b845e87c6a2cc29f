//! A derived table stays with its purpose and its clearance, and its workspace holds every write in.

use serde_json::json;

use super::{building, shop};
use crate::support::proxy::{Config, PASSWORD};
use crate::support::shop::Key;
use crate::support::{eventually, wall};

#[test]
fn only_the_purpose_and_the_clearance_that_made_it_can_read_it() {
    let shop = shop(Key::Int4);
    let other = |name, keys| {
        format!("[[processors]]\nname = '{name}'\npassword = \"{PASSWORD}\"\npurposes = ['marketing']\n{keys}")
    };
    let config = Config { processor: "acts_for_owners = true".into(), ..shop.config() };
    let config = building(config).with(&other("viewer", "")).with(&other("senior", "clearance = 2"));
    let proxy = config.serve();
    let mut client = proxy.connect("marketing");
    client.run(
        "CREATE TABLE marts.t AS SELECT name FROM customers WHERE n = 3; CREATE VIEW marts.v AS TABLE marts.t;
         CREATE TEMP TABLE mine AS TABLE marts.t; CREATE TEMP VIEW seen AS TABLE mine; PREPARE p AS TABLE mine",
    );
    for setting in ["purpose = research", "purpose = 'marketing,research'", "purpose = ''", "owner = 'customer:3'"] {
        for sql in [
            "TABLE marts.t",
            "TABLE marts.v",
            "COPY marts.t TO STDOUT",
            "SELECT FROM products, mine",
            "TABLE seen",
            "EXECUTE p",
            "CREATE TEMP TABLE copy AS TABLE mine",
            "INSERT INTO mine SELECT name FROM customers",
            "TRUNCATE mine",
            "CREATE TABLE lab.t AS TABLE marts.t",
            "DROP TABLE marts.t",
        ] {
            let error = client.fail(&format!("SET LOCAL pgconsent.{setting}; {sql}"));
            assert!(["42501", "25006"].contains(&&*error.code), "{setting}; {sql}: {error:?}");
        }
    }
    assert_eq!(client.run("EXECUTE p; TABLE seen"), ["person 3"; 2]);
    let listed = "SELECT count(*) FROM pg_tables WHERE schemaname = 'marts'";
    assert_eq!([client.value(listed), proxy.connect("research").value(listed)], ["1", "0"]);

    let [mut viewer, mut senior] =
        ["viewer", "senior"].map(|user| proxy.login("marketing").with("user", user).connect());
    assert_eq!(viewer.value("TABLE marts.v"), "person 3");
    assert_eq!(viewer.fail("DELETE FROM marts.t").code, "25006");
    assert_eq!(viewer.value("SHOW transaction_read_only"), "on");
    assert!(senior.fail("TABLE marts.t").hint.contains("clearance"));

    proxy.file.rewrite(&shop.config());
    proxy.reload();
    assert!(client.fail("SELECT 1").message.contains("may no longer build"));
    assert_eq!(proxy.connect("marketing").fail("TABLE marts.t").code, "42501");
}

#[test]
fn what_was_made_or_changed_past_the_proxy_is_not_served() {
    let shop = shop(Key::Int4);
    let proxy = building(shop.config()).serve();
    let mut client = proxy.connect("marketing");
    let mut direct = shop.database.connect();
    client.run("SET search_path = marts, public");
    for table in ["triggered", "indexed", "inherited", "replaced", "used"] {
        client.run(&format!("CREATE TABLE {table} AS SELECT name FROM customers"));
    }
    client.run("CREATE VIEW people AS TABLE customers");
    assert_eq!(direct.fail("TABLE marts.people").code, "42501");
    assert_eq!(direct.fail("DELETE FROM marts.people").code, "55000");
    direct.run(
        "CREATE TABLE marts.placed AS TABLE customers;
         CREATE TRIGGER t BEFORE UPDATE ON marts.triggered FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger();
         CREATE INDEX ON marts.indexed (lower(name));
         CREATE TABLE child () INHERITS (marts.inherited);
         DROP TABLE marts.replaced; CREATE TABLE marts.replaced AS SELECT name FROM customers;
         CREATE VIEW report AS TABLE marts.used",
    );
    client.run("CREATE TABLE IF NOT EXISTS placed (a int)");
    for table in ["placed", "triggered", "indexed", "inherited", "replaced"] {
        assert!(client.fail(&format!("TABLE {table}")).hint.contains("no record"), "{table}");
    }
    for change in ["DROP TABLE used CASCADE", "ALTER TABLE used DROP name CASCADE", "DROP TABLE inherited CASCADE"] {
        assert_eq!(client.fail(change).code, "2BP01", "{change}");
    }
    // Another role's view in the workspace is no obstacle, and stays as it is.
    client.run("CREATE TABLE viewed AS SELECT id, name FROM customers");
    direct.run("CREATE VIEW marts.theirs AS SELECT id FROM marts.viewed WHERE id > 0 WITH CHECK OPTION");
    client.run("ALTER TABLE viewed DROP name CASCADE");
    assert_eq!(direct.value("SELECT reloptions FROM pg_class WHERE relname = 'theirs'"), "{check_option=cascaded}");
    client.run("DROP TABLE triggered, indexed, viewed CASCADE");

    wall::add_reader(&shop.database.login());
    direct.run(&format!("GRANT USAGE ON SCHEMA pgconsent TO {}", wall::READER));
    let mut reader = wall::reader(&shop.database.login()).connect();
    assert_eq!(reader.fail("SELECT pgconsent.record_derived('marts.placed', '{}')").code, "42501");
    assert_eq!(reader.fail("TABLE pgconsent.derived").code, "42501");
    let recorded = "SELECT string_agg(name, ' ' ORDER BY name) FROM pgconsent.derived";
    eventually("dropped tables are forgotten", || direct.value(recorded) == "inherited people used");
}

#[test]
fn rows_that_terms_give_to_one_processor_stay_with_it() {
    let shop = shop(Key::Int4);
    let viewer = format!("[[processors]]\nname = 'viewer'\npassword = \"{PASSWORD}\"\npurposes = ['marketing']");
    let proxy = building(Config { consent_query: None, ..shop.config() }).with(&viewer).serve();
    let grant = |key, terms| json!({ "subject": "customer", "key": key, "purpose": "marketing", "granted": true, "terms": terms });
    proxy.post("/consents", &json!([grant("1", json!(null)), grant("3", json!(null))]));
    let mut client = proxy.connect("marketing");
    let mut viewer = proxy.login("marketing").with("user", "viewer").connect();
    client.run("CREATE TABLE marts.before AS SELECT id, name FROM customers");
    proxy.post("/consents", &grant("3", json!({ "processors": ["analyst"] })));
    assert_eq!(viewer.run("SELECT name FROM marts.before"), ["person 1"]);
    client.run("CREATE TABLE marts.after AS SELECT name FROM customers; ALTER TABLE marts.before DROP id");
    for table in ["marts.before", "marts.after"] {
        assert_eq!(client.run(&format!("TABLE {table} ORDER BY 1")), ["person 1", "person 3"]);
        assert!(viewer.fail(&format!("TABLE {table}")).hint.contains("shared on terms"), "{table}");
    }
}
