//! Objections in the ledger, and changes of a purpose's basis.

use jiff::{SignedDuration, Timestamp};

use super::*;
use crate::support::proxy::ConfigFile;
use crate::support::server::{self, Database};

const OPT_OUT: &str = "'none'\nbasis = 'opt-out'";
/// The condition fails on a row whose name is no number, and PostgreSQL's error quotes that name.
const BY_ROW: &str = "'none'\nbasis_when = [{ condition = 'name::int > 0', basis = 'opt-out' }]";
const TAX: &str = "[[purposes]]\nname = 'tax'\nprivacy = 'none'\nbasis = 'required'\nreason = 'The law says so.'";

fn small_shop() -> Shop {
    let shop = Shop::new(Key::Int4);
    shop.change("DELETE FROM customers WHERE n > 6; UPDATE customers SET name = n");
    shop
}

fn on_basis(shop: &Shop, privacy: &str, schedule: &str) -> Config {
    let subject = format!("{}\n{schedule}", shop.config().subject);
    Config { privacy: privacy.into(), subject, ..with_ledger(shop) }
}

#[test]
fn objections_outlast_an_erasure_and_a_wider_basis_needs_accepting() {
    let shop = small_shop();
    let proxy = with_ledger(&shop).serve();
    let shown = || admitted(&shop, &proxy, "marketing").join(" ");
    let erase = |key: u32| call(&proxy, "DELETE", &format!("/consents?subject=customer&key={key}"), &Value::Null);
    let read = || call(&proxy, "POST", "/refresh", &json!({ "subject": "customer" }));
    let is_refused = |config: &Config| {
        proxy.file.rewrite(config);
        let (status, answer) = proxy.admin("POST", "/reload", "");
        assert!(status == 200 || answer.contains("--accept-wider-basis"), "{answer}");
        status == 422
    };
    post(&proxy, [event(1, "marketing", false), event(2, "marketing", false), event(3, "marketing", true)]);
    erase(2);

    let wide = on_basis(&shop, OPT_OUT, "refresh_interval = '24h'").with(TAX);
    assert!(is_refused(&wide));
    for refusal in [wide.write().refusal_to_serve().unwrap(), stderr(&proxy.file.run("build", &[]))] {
        assert!(refusal.contains("--accept-wider-basis"), "{refusal}");
    }
    assert!(String::from_utf8_lossy(&proxy.file.run("check", &[]).stdout).contains("wider-basis"));
    assert_eq!(shown(), "3");
    let report = stdout(&proxy.file.run("build", &["--accept-wider-basis"]));
    assert!(report.contains("4 allowed (basis opt-out)") && report.contains("6 allowed (basis required)"), "{report}");
    proxy.reload();
    assert_eq!(shown(), "3 4 5 6");

    // Only a grant admits a key before a reading has seen it.
    shop.change("INSERT INTO customers (id, n, name) SELECT n, n, n FROM generate_series(7, 9) n");
    post(&proxy, [event(7, "research", false), event(8, "marketing", false), event(9, "marketing", true)]);
    erase(4);
    assert_eq!((shown(), published(&shop, "tax").join(" ")), ("3 5 6 9".into(), "1 2 3 4 5 6".into()));
    shop.change("DELETE FROM customers WHERE n IN (1, 4)");
    read();
    shop.change("INSERT INTO customers (id, n, name) VALUES (1, 1, 1), (4, 4, 4)");
    read();
    assert_eq!(shown(), "3 5 6 7 9");

    // A grant that ends leaves things as they were before it. Terms take a person out of the filter.
    let soon = Timestamp::now() + SignedDuration::from_millis(1500);
    post(&proxy, [1, 2, 5].map(|key| with(event(key, "marketing", true), "expires_at", soon)));
    eventually("the grants end", || Timestamp::now() > soon && published(&shop, "marketing").join(" ") == "3 5 6 7 9");
    let mut on_terms = event(6, "marketing", true);
    on_terms["terms"] = json!({ "from": "2999-01-01T00:00:00Z" });
    post(&proxy, [on_terms, event(4, "marketing", true)]);
    assert_eq!(shown(), "3 4 5 7 9");
    read();
    assert_eq!(shown(), "3 4 5 7 9");

    let objection = event(3, "tax", false);
    for (body, expected) in [(objection.clone(), 409), (json!([objection, event(3, "marketing", false)]), 422)] {
        let (status, answer) = proxy.admin("POST", "/consents", &body.to_string());
        assert!(status == expected && answer.contains("The law says so."), "{status} {answer}");
    }
    let file = proxy.file.folder.path().join("answers.csv");
    std::fs::write(&file, "key,purpose,granted\n5,tax,no\n5,marketing,no\n").unwrap();
    let import = ["--subject", "customer", file.to_str().unwrap(), "--rename", "tax="];
    assert!(stderr(&proxy.file.run("import", &import[..3])).contains("The law says so."));
    stdout(&proxy.file.run("import", &import));
    assert_eq!((shown(), published(&shop, "tax").len()), ("4 7 9".into(), 9));
    let account = call(&proxy, "GET", "/consents?subject=customer&key=2", &Value::Null);
    assert_eq!(account["state"], json!({ "marketing": false, "research": false, "billing": false, "tax": true }));

    let cascade = on_basis(&shop, "{ mechanism = 'geometric', epsilon = 8 }\nbasis = 'opt-out'", "").write();
    let is_worn = |file: &ConfigFile| String::from_utf8_lossy(&file.run("check", &[]).stdout).contains("worn-cascade");
    assert!(is_worn(&cascade) && !is_worn(&proxy.file));

    assert!(is_refused(&Config { consent_query: shop.config().consent_query, ..wide.clone() }));
    assert!(is_refused(&on_basis(&shop, OPT_OUT, "").with(&TAX.replace("tax", "duty"))));
    assert!(!is_refused(&on_basis(&shop, BY_ROW, "")));
    assert!(is_refused(&on_basis(&shop, &BY_ROW.replace('>', ">="), "")));
    assert!(is_refused(&wide));
}

#[test]
fn a_changed_row_counts_from_the_next_reading_and_an_old_reading_is_refused() {
    let shop = small_shop();
    // Putting the wall up can deadlock with a reading, so the frequent ones start after it.
    let proxy = on_basis(&shop, BY_ROW, "").serve();
    proxy.file.rewrite(&on_basis(&shop, BY_ROW, "refresh_interval = '200ms'\nmax_age = '3s'"));
    proxy.reload();
    let is_shown = |expected: &str| published(&shop, "marketing").join(" ") == expected;
    shop.change("UPDATE customers SET name = 0 WHERE n < 3; INSERT INTO customers (id, n, name) VALUES (7, 7, 7)");
    eventually("a reading sees the rows", || is_shown("3 4 5 6 7"));

    shop.change("UPDATE customers SET name = 'HIDDEN' WHERE n = 3");
    post(&proxy, [event(3, "marketing", false), event(1, "marketing", true)]);
    assert!(is_shown("1 4 5 6 7"));
    let (status, answer) = proxy.admin("POST", "/refresh", r#"{"subject": "customer"}"#);
    assert!(status == 422 && answer.contains("basis_when") && !answer.contains("HIDDEN"), "{answer}");
    let mut client = proxy.connect("marketing");
    eventually("the reading is too old", || code(&client.simple(STREAMED)) == "55000");
    let behind_the_wall = "SELECT pgconsent.layouts_for('customer', '', '{marketing}')";
    eventually("the wall agrees", || code(&shop.database.connect().simple(behind_the_wall)) == "55000");
    assert!(!proxy.log().contains("HIDDEN"));

    shop.change("UPDATE customers SET name = 3 WHERE n = 3");
    eventually("a reading succeeds", || wire::rows(&client.simple(STREAMED)).join(" ") == "1 4 5 6 7");
}

#[test]
fn an_objection_that_may_miss_its_row_is_not_lost_in_silence() {
    let database = Database::empty(&server::shared());
    let mut owner = database.connect();
    owner.run(
        "CREATE TABLE customers (id numeric(4, 2) PRIMARY KEY); INSERT INTO customers VALUES (1), (2), (3), (4), (6)",
    );
    let config = Config { top: String::new(), consent_query: None, privacy: OPT_OUT.into(), ..Config::new(&database) };
    let proxy = config.serve();
    let mut on_terms = event("6", "marketing", true);
    on_terms["terms"] = json!({ "from": "2999-01-01T00:00:00Z" });
    post(&proxy, [event("2.00", "marketing", false), on_terms]);
    call(&proxy, "DELETE", "/consents?subject=customer&key=3", &Value::Null);

    // The ledger has `2`, and the row is now `2.00`.
    owner.run("ALTER TABLE customers ALTER id TYPE text");
    for (route, body) in [("/refresh", r#"{"subject": "customer"}"#), ("/reload", "")] {
        let (status, answer) = proxy.admin("POST", route, body);
        assert!(status == 422 && answer.contains("key type"), "{route}: {status} {answer}");
    }
    assert!(!wire::rows(&proxy.connect("marketing").simple("SELECT id FROM customers")).contains(&"2.00".into()));
    post(&proxy, [event("4.00", "marketing", false)]);

    stdout(&proxy.file.run("build", &["--accept-wider-basis"]));
    proxy.reload();
    for (key, status) in [("5.00", 200), ("Ann@Example.org", 422)] {
        let objection = with(event(key, "marketing", false), "match", "id");
        assert_eq!(proxy.admin("POST", "/consents", &objection.to_string()).0, status, "{key}");
    }
    let shown = || proxy.connect("marketing").run("SELECT id FROM customers");
    assert_eq!(shown(), ["1.00"]);
    call(&proxy, "POST", "/refresh", &json!({ "subject": "customer" }));
    assert_eq!(shown(), ["1.00"]);
}

#[test]
fn refusals_and_erasures_follow_a_new_key_type_before_the_basis_widens() {
    let database = Database::empty(&server::shared());
    let mut owner = database.connect();
    owner.run("CREATE TABLE customers (id text PRIMARY KEY); INSERT INTO customers VALUES ('1'), (' 2'), ('3.00')");
    let config = Config { top: String::new(), consent_query: None, ..Config::new(&database) };
    let proxy = config.serve();
    let mut retype = |new_type: &str| {
        owner.run(&format!("ALTER TABLE customers ALTER id TYPE {new_type} USING id::{new_type}"));
        proxy.reload();
    };
    post(&proxy, [event(" 2", "marketing", false), event("3.00", "marketing", true)]);
    retype("numeric(4, 2)");
    call(&proxy, "DELETE", "/consents?subject=customer&key=3", &Value::Null);
    retype("text");
    proxy.file.rewrite(&Config { privacy: OPT_OUT.into(), ..config });
    stdout(&proxy.file.run("build", &["--accept-wider-basis"]));
    proxy.reload();
    assert_eq!(proxy.connect("marketing").run("SELECT id FROM customers"), ["1.00"]);
}
