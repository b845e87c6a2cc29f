//! What the console reads.

use serde_json::{Value, json};

use super::{Site, with_ledger};
use crate::support::eventually;
use crate::support::proxy::Config;
use crate::support::shop::{Key, Shop};

#[test]
fn counts_and_people_agree_with_what_clients_see() {
    let shop = Shop::new(Key::Int4);
    let site = Site::new(Config { privacy: "{ mechanism = 'one-sided', epsilon = 1 }".into(), ..shop.config() });
    let opted_in = shop.opted_in("marketing");
    let seen = site.proxy.connect("marketing").run("SELECT n FROM customers");
    let counts = site.admin("GET /counts?subject=customer", Value::Null).ok();
    let expected = json!({
        "on_terms": 0, "purpose": "marketing", "opted_in": opted_in.len(), "admitted": seen.len(), "withheld": opted_in.len() - seen.len(),
    });
    assert_eq!((&counts["subjects"], &counts["filters"][0]), (&json!(200), &expected));

    let withheld = opted_in.iter().find(|n| !seen.contains(n)).unwrap();
    for (key, is_granted, is_admitted) in [(&*seen[0], true, true), (withheld, true, false), ("2", false, false)] {
        let person = site.admin(&format!("GET /person?subject=customer&key={key}"), Value::Null).ok();
        assert_eq!(person["topics"][0]["granted"], is_granted);
        assert_eq!(person["admitted"][0] == "marketing", is_admitted);
        assert_eq!(person["review"]["standings"]["marketing"]["state"] == "granted", is_granted);
    }

    let curves = site.admin("GET /trade-off?purpose=marketing&opted_in=0.5", Value::Null).ok();
    let point = &curves["curves"][0]["points"][4];
    let loss = (-1.0_f64).exp();
    for (name, expected) in [("epsilon", 1.0), ("withheld", loss), ("certainty", 1.0 / (1.0 + loss))] {
        assert!((point[name].as_f64().unwrap() - expected).abs() < 1e-9, "{point}");
    }
    let of_equal_loss = |curve: &Value| {
        let is_sought = |point: &&Value| (point["withheld"].as_f64().unwrap() - (-2.4_f64).exp()).abs() < 1e-9;
        curve["points"].as_array().unwrap().iter().find(is_sought).unwrap()["epsilon"].as_f64().unwrap().round()
    };
    assert_eq!(Vec::from_iter(curves["curves"].as_array().unwrap().iter().map(of_equal_loss)), [2.0, 8.0, 11.0]);
    site.admin("GET /trade-off?purpose=marketing&opted_in=NaN", Value::Null).fails(400, "from 0 to 1");
    site.admin("GET /counts?subject=visitor", Value::Null).fails(400, "not configured");
}

#[test]
fn those_with_terms_are_counted_apart_and_not_taken_for_withheld() {
    let shop = Shop::new(Key::Int4);
    let site = Site::new(with_ledger(&shop));
    let terms = json!({ "processors": ["analyst"] });
    for key in [1, 2, 3] {
        let grant =
            json!({ "subject": "customer", "key": key, "purpose": "marketing", "granted": true, "terms": terms });
        site.admin("POST /consents", grant).ok();
    }
    site.answer("2", "marketing", true);
    site.answer("3", "marketing", false);
    let count = site.admin("GET /counts?subject=customer", Value::Null).ok()["filters"][0].take();
    assert_eq!(count, json!({ "purpose": "marketing", "opted_in": 1, "admitted": 1, "withheld": 0, "on_terms": 1 }));
    let person = site.admin("GET /person?subject=customer&key=1", Value::Null).ok();
    assert_eq!((&person["topics"][0]["terms"], &person["admitted"]), (&terms, &json!(["marketing"])));
    let review = site.admin("GET /person?subject=customer&key=3", Value::Null).ok()["review"].take();
    assert_eq!(review["standings"]["marketing"], json!({ "state": "withdrawn", "through": "marketing" }));
    assert_eq!([&review["history_notes"][0]["state"], &review["history_notes"][1]["state"]], ["granted", "withdrawn"]);
}

#[test]
fn the_query_box_answers_as_the_command_does() {
    let shop = Shop::new(Key::Int4);
    let site = Site::new(shop.config());
    for (purpose, sql, plan) in [
        ("marketing", "SELECT title FROM products", "pass"),
        ("marketing", "SELECT name FROM customers", "stream"),
        ("marketing,research", "SELECT count(*) FROM items", "pushdown"),
        ("marketing", "SELECT 1; SELECT 2", "refuse"),
        ("billing", "SELECT name FROM customers", "refuse"),
    ] {
        let answer =
            site.admin("POST /explain", json!({ "sql": sql, "purpose": purpose, "processor": "analyst" })).ok();
        let printed = site.proxy.file.run("explain", &["--json", "--processor", "analyst", "--purpose", purpose, sql]);
        assert_eq!(answer["plan"], plan);
        assert_eq!(answer, serde_json::from_slice::<Value>(&printed.stdout).unwrap());
    }
    let written = "SELECT '«é😀»', count(*) FROM public.customers";
    let answer = site.admin("POST /explain", json!({ "sql": written, "purpose": "marketing" })).ok();
    let mut sent: Vec<_> = answer["sql"].as_str().unwrap().chars().collect();
    for [start, end] in
        serde_json::from_value::<Vec<[usize; 2]>>(answer["additions"].clone()).unwrap().into_iter().rev()
    {
        sent.drain(start..end);
    }
    assert!(answer["sql"] != written && String::from_iter(sent) == written, "{answer}");
    site.admin("POST /explain", json!({ "sql": "SELECT 1", "processor": "nobody" })).fails(400, "no processor");
}

#[test]
fn recent_access_is_the_end_of_the_log_even_if_that_is_off() {
    let shop = Shop::new(Key::Int4);
    let site = Site::new(Config { proxy: "access_log = 'off'".into(), ..shop.config() });
    let mut client = site.proxy.connect("research");
    client.run(&"SELECT 1;".repeat(250));
    client.run("SELECT name FROM customers WHERE name = 'PRIVATE'");
    let mut records = Value::Null;
    eventually("the last statement is listed", || {
        records = site.admin("GET /access", Value::Null).ok()["records"].take();
        records[0]["tables"] == json!(["public.customers"])
    });
    assert_eq!(records.as_array().unwrap().len(), 200);
    assert!(!records.to_string().contains("PRIVATE"));

    for sql in [
        "SET pgconsent.purpose = 'PRIVATE'",
        "SET client_encoding = 'PRIVATE'",
        "SELECT set_config('PRIVATE.x', 'PRIVATE', false)",
        "SELECT FROM \"PRIVATE\"",
        "SELECT FROM \"PRIVATE\".\"PRIVATE\".b.c",
        "SELECT 1 'PRIVATE'",
        "DELETE FROM customers WHERE name = 'PRIVATE'",
        "DELETE FROM orders",
    ] {
        client.fail(sql);
    }
    let refusals = site.admin("GET /access", Value::Null).ok()["refusals"].take();
    assert!(
        refusals.as_array().unwrap().len() > 3 && !refusals.to_string().to_uppercase().contains("PRIVATE"),
        "{refusals}"
    );
    assert_eq!(
        json!(["message", "hint", "count"].map(|field| &refusals[0][field])),
        json!([
            "cannot execute DELETE in a read-only transaction",
            "pgconsent does not pass this write on. Send it to the database itself.",
            2
        ])
    );
}
