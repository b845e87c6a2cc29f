//! Receipts over what a processor is shown of one person.

use std::collections::BTreeSet;

use super::controller::{path, value};
use super::*;
use crate::support::proxy::{Config, Proxy};
use crate::support::shop::{Key, Shop};
use crate::support::{eventually, wall};

const SECTIONS: &str = r#"
[[processors]]
name = "doctor"
password = "the analyst's password"
purposes = ["marketing", "marketing.law"]
clearance = 2
[[purposes]]
name = "marketing.law"
privacy = "none"
basis = "required"
[[columns]]
table = "customers"
name = "email"
consent = true
[[columns]]
table = "customers"
name = "born"
level = 2
[[columns]]
table = "customers"
name = "friend"
references = "customer"
[[samples]]
name = "late"
table = "orders"
where = "id > 100"
[receipts]
controller = "Example Shop Ltd"
contact = "privacy@shop.example"
withdrawal = "https://shop.example/privacy""#;

const ADDITIONS: &str = r#"
ALTER TABLE customers ADD friend int DEFAULT 3, ADD "a,b/c" numeric DEFAULT 0.10000000000000000000001;
INSERT INTO messages VALUES (1000, 1, 3, 'to another person')"#;

fn answer(proxy: &Proxy, key: u32, granted: bool, mut event: Value) {
    event["subject"] = json!("customer");
    event["key"] = json!(key);
    event["purpose"] = event.get("purpose").cloned().unwrap_or(json!("marketing"));
    event["granted"] = json!(granted);
    proxy.post("/consents", &event);
}

fn request(key: u32, processor: &str) -> Value {
    json!({ "subject": "customer", "key": key, "purpose": "marketing", "processor": processor })
}

/// Each cell, as `table.column=value`.
fn cells(receipt: &Value) -> BTreeSet<String> {
    let cell = |part: &Value| {
        let [table, _, column] = part["id"].as_str()?.split('/').collect::<Vec<_>>()[..] else { return None };
        Some(format!("{table}.{}={}", column.replace("%2C", ",").replace("%2F", "/"), part["value"].as_str()?))
    };
    receipt["parts"].as_array().unwrap().iter().filter_map(cell).collect()
}

/// The same for customer 1, as the processor's own session finds them.
fn cells_in_session(proxy: &Proxy, processor: &str) -> BTreeSet<String> {
    let items = "SELECT i.id FROM items i JOIN orders o ON o.id = order_id WHERE customer_id = 1";
    let mut client = proxy.login("marketing").with("user", processor).connect();
    let own_rows = [
        ("customers", "id = 1".into()),
        ("orders", "customer_id = 1".into()),
        ("items", format!("id IN ({items})")),
        ("refunds", format!("item_id IN ({items})")),
        ("\"PageViews\"", "\"Who\" = 1".into()),
        ("notes", "customer_id = 1".to_owned()),
    ];
    let read = |(table, own): (&str, String)| {
        client.run(&format!(
            "SELECT 'public.{table}.' || key || '=' || value FROM (SELECT * FROM {table} WHERE {own}) t,
             json_each_text(to_json(t)) WHERE value IS NOT NULL AND key <> 'friend'"
        ))
    };
    own_rows.into_iter().flat_map(read).collect()
}

#[test]
fn a_receipt_has_what_a_session_is_shown_and_vanishes_with_its_grants() {
    let shop = Shop::new(Key::Int4);
    shop.change(ADDITIONS);
    let desk = Desk::with_keys(&["shop"]);
    let privacy = "{ mechanism = 'one-sided', epsilon = 2 }".into();
    let keys = format!("key = {:?}\nurl = 'http://127.0.0.1:1'", desk.0.path().join("shop.pem"));
    let proxy = Config { consent_query: None, privacy, ..shop.config() }.with(SECTIONS).with(&keys).serve();
    let sign = |key, processor| proxy.post("/data-receipts", &request(key, processor));
    let ask = |request: Value| proxy.admin("POST", "/data-receipts", &request.to_string());
    let status = |receipt: &Value| parsed(&proxy.admin("GET", &path("/status", receipt, ""), "").1)["status"].take();
    let grant = |key| json!({ "subject": "customer", "key": key, "purpose": "marketing", "granted": true });
    proxy.post("/consents", &(1..=40).map(grant).collect());
    let email = || json!({ "attribute": "customers.email" });
    answer(&proxy, 1, true, email());

    let receipts = ["analyst", "doctor"].map(|processor| {
        let receipt = sign(1, processor);
        assert_eq!(cells(&receipt), cells_in_session(&proxy, processor));
        assert_eq!(cells(&receipt).iter().any(|cell| cell.contains(".born=")), processor == "doctor");
        receipt
    });
    assert_eq!(value(&receipts[0], "public.customers/1/email"), "p1@example.org");
    assert_eq!(value(&receipts[0], "public.customers/1/a%2Cb%2Fc"), "0.10000000000000000000001");
    let stored = "SELECT count(*) FROM pgconsent.receipts r WHERE r::text !~ 'example.org|person 1|salt'";
    assert_eq!(shop.database.connect().value(stored), "2");
    let listed = parsed(&proxy.admin("GET", "/receipts?subject=customer&key=1", "").1);
    let holders: BTreeSet<_> =
        listed["receipts"].as_array().unwrap().iter().map(|one| one["processor"].as_str()).collect();
    assert_eq!(holders, BTreeSet::from([None, Some("analyst"), Some("doctor")]));

    // Withheld, refused, never asked, and nobody.
    let shown = proxy.connect("marketing").run("SELECT n FROM customers");
    let withheld = (1..=40).find(|n| !shown.contains(&n.to_string())).unwrap();
    answer(&proxy, 41, false, json!({}));
    let replies = [withheld, 41, 42, 999].map(|key| ask(request(key, "analyst")));
    shop.change(&format!("INSERT INTO notes SELECT {withheld}, 'many' FROM generate_series(0, 10000)"));
    assert_eq!(ask(request(withheld, "analyst")), replies[0]);
    assert!(replies.iter().all(|reply| reply.0 == 404 && *reply == replies[0]), "{replies:?}");
    assert_eq!(shop.database.connect().value("SELECT count(*) FROM pgconsent.receipts WHERE key <> '1'"), "0");

    // A receipt does not rest on a grant whose cell it lacks.
    let orders = json!({ "subject": "customer", "key": 1, "purpose": "marketing", "processor": "analyst", "tables": ["orders"] });
    let without_email = proxy.post("/data-receipts", &orders);
    assert_eq!(status(&receipts[0]), "established");
    answer(&proxy, 1, false, email());
    answer(&proxy, 1, true, email());
    assert_eq!([&receipts[0], &without_email].map(status), ["vanished", "established"]);
    // As when the filters have not yet followed the expiry of a cell's grant.
    shop.database.connect().run("DELETE FROM pgconsent.ledger WHERE purpose LIKE '%email%'");
    let has_email = |cells: BTreeSet<String>| cells.iter().any(|cell| cell.contains(".email="));
    assert!(has_email(cells_in_session(&proxy, "analyst")) && !has_email(cells(&sign(1, "analyst"))));
    answer(&proxy, 1, false, email());
    let terms = json!({ "processors": ["analyst", "doctor"], "samples_for": { "analyst": ["late"] } });
    answer(&proxy, 1, true, json!({ "terms": terms }));
    let limited = sign(1, "analyst");
    assert_eq!(cells(&limited), cells_in_session(&proxy, "analyst"));
    assert!(
        !cells(&limited).contains("public.orders.id=1") && cells(&sign(1, "doctor")).contains("public.orders.id=1")
    );
    assert_eq!(value(&limited, "terms"), r#"{"processors":["analyst"]}"#);

    desk.write("whole", &limited);
    desk.write("status", proxy.admin("GET", &path("/status", &limited, ""), "").1);
    desk.make("name", "redact --keep terms,public.customers/1/name whole");
    desk.make("bare", "redact --keep public.customers/1/name whole");
    let verify = |rest| desk.run(&format!("verify --signer shop.pub --purpose marketing --status status {rest}"));
    assert!(printed(verify("--processor analyst name")).contains("public.customers/1/name"));
    fails(verify("--processor doctor name"), "only for the processors");
    fails(verify("name"), "--processor");
    fails(verify("--processor doctor bare"), "does not show them");
    answer(&proxy, 1, false, json!({}));
    assert_eq!((status(&limited), ask(request(1, "analyst")).0), (json!("vanished"), 404));

    let soon = shop.database.connect().value("SELECT to_json(now() + interval '3 s') #>> '{}'");
    answer(&proxy, 1, true, json!({ "expires_at": soon }));
    let brief = sign(1, "analyst");
    assert!(brief["expires_at"].is_string());
    answer(&proxy, 3, true, json!({ "purpose": "research" }));
    let research = |tables: Value| json!({ "subject": "customer", "key": 3, "purpose": "research", "processor": "analyst", "tables": tables });
    if wall::is_everywhere() {
        shop.change(&format!("REVOKE SELECT ON notes FROM {}", wall::READER));
        assert_eq!(ask(research(json!(["notes"]))).0, 404);
    }
    let never = ["SELECT FROM orders WHERE id = 3", "SELECT name FROM customers JOIN notes ON customer_id = id"];
    proxy.post("/constraints", &never.map(|sql| json!({ "never": sql })).into());
    let orders = proxy.post("/data-receipts", &research(json!(["orders"])));
    assert!(cells(&orders).contains("public.orders.id=173") && !cells(&orders).contains("public.orders.id=3"));
    for (request, code, cause) in [
        (research(json!(["items"])), 409, "constraint"),
        (research(json!(["notes"])), 409, "constraint"),
        (research(json!(["products"])), 400, "not a table about"),
        (
            json!({ "subject": "customer", "key": 1, "purpose": "marketing.law", "processor": "doctor" }),
            409,
            "required",
        ),
        (request(1, "nurse"), 400, "no processor"),
        (json!({ "subject": "customer", "key": 3, "purpose": "research", "processor": "doctor" }), 400, "may not read"),
    ] {
        let (status, body) = ask(request);
        assert!(status == code && body.contains(cause), "{body}");
    }
    assert_eq!(status(&orders), "established");
    assert_eq!(proxy.admin("DELETE", "/consents?subject=customer&key=3", "").0, 200);
    assert_eq!(status(&orders), "vanished");
    eventually("the receipt expires", || status(&brief) == "vanished");
}
