//! Receipts that a subject signs, as grants.

use super::controller::Controller;
use super::*;

const MARCH: &str = "--at 2025-03-01T09:00:00Z";

/// Customer 7 has registered the key `alice`.
fn registered() -> Controller {
    let shop = Controller::new();
    let registration = json!({ "subject": "customer", "key": 7, "public_key": shop.desk.read("alice.pub") });
    shop.call("PUT", "/subject-keys", registration);
    shop
}

fn grant(subject: &str, purposes: &[&str]) -> Vec<Value> {
    vec![item("controller", "Example Shop Ltd", purposes), item("subject", subject, purposes)]
}

fn sign(shop: &Controller, items: &[Value], options: &str) -> Value {
    shop.desk.write("items", json!(items));
    parsed(&shop.desk.make("receipt", &format!("issue --key alice.pem {options} items")))
}

#[track_caller]
fn refuses(shop: &Controller, receipt: &Value, status: u16, cause: &str) {
    let answer = shop.proxy.admin("POST", "/receipts", &receipt.to_string());
    assert!(answer.0 == status && answer.1.contains(cause), "{answer:?}");
}

#[test]
fn a_subjects_receipt_grants_but_its_replay_after_a_withdrawal_does_not() {
    let shop = registered();
    let provider = format!("--provider http://127.0.0.1:{}/status --provider-key shop.pub", shop.port);
    let items = grant("customer:7", &["marketing", "research"]);
    let unsent = sign(&shop, &items, MARCH);
    let receipt = sign(&shop, &items, &format!("--at 2025-02-01T09:00:00Z {provider}"));
    assert_eq!(shop.call("POST", "/receipts", receipt.clone())["recorded"], 2);
    assert_eq!(shop.call("POST", "/receipts", receipt.clone())["repeated"], 2);
    assert_eq!(shop.shown(), ["7"]);
    printed(shop.verify("--signer alice.pub"));
    let signers: Vec<_> = shop.receipts(7).iter().map(|held| held["signed_by"].clone()).collect();
    assert_eq!(signers, ["controller", "controller", "subject"]);

    shop.post(7, "-marketing", json!({}));
    fails(shop.verify("--signer alice.pub"), "vanished");
    for old in [&receipt, &unsent] {
        refuses(&shop, old, 409, "nothing was recorded");
    }
    assert!(shop.shown().is_empty());
    let history = shop.call("GET", "/consents?subject=customer&key=7", Value::Null)["history"].clone();
    assert_eq!(history.as_array().unwrap().len(), 3);

    let renewed = sign(&shop, &items, "");
    shop.call("POST", "/receipts", renewed.clone());
    assert_eq!((shop.shown(), shop.status(&receipt)), (vec!["7".into()], "vanished".into()));

    shop.call("DELETE", "/consents?subject=customer&key=7", Value::Null);
    refuses(&shop, &renewed, 400, "not signed by this subject's key");
    let registration = json!({ "subject": "customer", "key": 7, "public_key": shop.desk.read("alice.pub") });
    shop.call("PUT", "/subject-keys", registration);
    refuses(&shop, &renewed, 409, "erasure");
    assert!(shop.shown().is_empty());
}

#[test]
fn a_receipt_never_grants_more_than_was_signed() {
    let shop = registered();
    let usual = grant("customer:7", &["marketing"]);
    let and = |id, value, purpose| [usual.clone(), vec![item(id, value, &[purpose])]].concat();
    let elsewhere = format!("--provider http://127.0.0.1:{}/alice", shop.port);
    let cases = [
        (grant("customer:8", &["marketing"]), "", 400, "not signed by this subject's key"),
        (grant("7", &["marketing"]), "", 400, "a kind and a key"),
        (grant("customer:7", &["profiling"]), "", 400, "is not configured"),
        (grant("customer:7", &["public/customers/email:marketing"]), "", 400, "is no purpose"),
        (and("terms", r#"{"from": "2999-01-01T00:00:00Z"}"#, "marketing"), "", 409, "terms begin at 2999"),
        (grant("customer:7", &[]), "", 400, "at least one"),
        (vec![item("controller", "Another Ltd", &["marketing"]), usual[1].clone()], "", 400, "Example Shop Ltd"),
        (and("birthdate", "1990-05-17", "marketing"), "", 400, "a grant has no item"),
        (and("notice", "v3", "research"), "", 400, "the same purposes"),
        (and("notice", "\0", "marketing"), "", 400, "without NUL"),
        (and("terms", r#"{"uses": 1}"#, "marketing"), "", 400, "unknown field `uses`"),
        (usual.clone(), &elsewhere, 400, "another status provider"),
        (usual.clone(), "--at 2999-01-01T00:00:00Z", 400, "in the future"),
        (usual.clone(), "--at 2020-01-01T00:00:00Z --expires 2021-01-01T00:00:00Z", 409, "expired"),
    ];
    for (items, options, status, cause) in cases {
        refuses(&shop, &sign(&shop, &items, options), status, cause);
    }
    let cell = sign(&shop, &and("attribute", "public.customers.email", "marketing"), MARCH);
    refuses(&shop, &parsed(&shop.desk.make("part", "redact --keep controller,subject receipt")), 400, "a fragment");
    refuses(&shop, &parsed(&cell.to_string().replace("marketing", "research")), 400, "signed root");
    assert!(shop.shown().is_empty());

    shop.call("POST", "/receipts", sign(&shop, &and("terms", r#"{"max_rows": 1}"#, "marketing"), MARCH));
    assert_eq!(shop.proxy.connect("marketing").value("SELECT count(*) FROM orders"), "1");
    shop.call("POST", "/receipts", sign(&shop, &usual, ""));
    let emails = || shop.proxy.connect("marketing").value("SELECT count(email) FROM customers");
    assert_eq!(emails(), "0");
    shop.call("POST", "/receipts", cell);
    assert_eq!(emails(), "1");
    assert_eq!(shop.call("DELETE", "/subject-keys?subject=customer&key=7", Value::Null)["removed"], true);
    refuses(&shop, &sign(&shop, &usual, ""), 400, "not signed by this subject's key");
}

#[test]
fn a_receipt_that_was_held_back_grants_nothing_once_a_part_was_withdrawn() {
    let shop = registered();
    let held_back = sign(&shop, &grant("customer:7", &["marketing"]), MARCH);
    shop.post(7, "-marketing.email", json!({}));
    shop.post(7, "+marketing.email", json!({}));
    refuses(&shop, &held_back, 409, "nothing was recorded");
    assert!(shop.shown().is_empty());
}
