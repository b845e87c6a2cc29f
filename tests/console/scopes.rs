//! `[[admin.tokens]]`: every route against every scope, and the ways round a scope.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use super::openapi::filled;
use super::{Reply, Site, send, with_ledger};
use crate::support::proxy::{Config, TOKEN};
use crate::support::shop::{Key, Shop};

/// What each scope opens, besides `GET /caller`.
const SCOPES: [(&str, &str); 11] = [
    ("record", "POST /consents, GET /webhooks/{platform}, POST /webhooks/{platform}"),
    (
        "people",
        "GET /consents, GET /person, GET /preferences, GET /constraints, GET /masks, GET /mask-conditions, \
         GET /receipts, GET /receipts/{id}/checks, GET /receipts/{id}/certificate, GET /overview, GET /trade-off",
    ),
    ("preferences", "POST /preferences, POST /constraints, DELETE /constraints, POST /masks, POST /mask-conditions"),
    ("links", "POST /links"),
    ("receipts", "POST /receipts, PUT /subject-keys, DELETE /subject-keys"),
    ("export", "GET /export, POST /data-receipts"),
    ("erase", "DELETE /consents"),
    (
        "monitor",
        "GET /metrics, GET /filters, GET /wall, GET /derived, GET /openapi.json, GET /overview, GET /trade-off",
    ),
    ("operate", "POST /reload, POST /refresh, GET /overview, GET /trade-off"),
    ("explain", "POST /explain, GET /overview, GET /trade-off"),
    ("audit", "GET /access, GET /records, GET /records/readers, GET /counts, GET /overview, GET /trade-off"),
];

/// An entry whose token is its name.
pub fn token(name: &str, scopes: &[&str]) -> String {
    format!("[[admin.tokens]]\nname = {name:?}\ntoken = {name:?}\nscopes = {scopes:?}\n")
}

fn with_tokens(shop: &Shop) -> Config {
    with_ledger(shop).with(&SCOPES.map(|(scope, _)| token(scope, &[scope])).concat())
}

impl Site {
    pub(super) fn with_token(&self, token: &str, route: &str, body: Value) -> Reply {
        send(self.proxy.file.admin_port, Some(token), route, &body)
    }
}

#[test]
fn every_route_is_held_to_its_scopes_and_no_answer_leads_round_them() {
    let shop = Shop::new(Key::Int4);
    let site = Site::new(
        with_tokens(&shop)
            .with(&token("support", &["people", "explain", "record"]))
            .with("match = ['email', 'concat', 'ctid']"),
    );
    each_scope_opens_just_its_routes(&site);
    recording_tells_nothing_of_earlier_answers(&site);
    matching_tells_nothing_of_other_columns(&site);
    a_plan_tells_nothing_of_a_person(&site);
    a_signed_address_ends_with_its_token(&site, &shop);
}

/// That the description has exactly the router's routes is tested in `openapi`.
fn each_scope_opens_just_its_routes(site: &Site) {
    let description = site.admin("GET /openapi.json", Value::Null).ok();
    let mut opened = BTreeMap::<_, BTreeSet<_>>::new();
    for (path, item) in description["paths"].as_object().unwrap() {
        for (method, operation) in item.as_object().unwrap().iter().filter(|(key, _)| *key != "servers") {
            let ways = operation["security"].as_array().unwrap_or_else(|| panic!("{method} {path} has no security"));
            let described: Vec<_> = ways.iter().filter_map(|way| way["token"][0].as_str()).collect();
            if described.is_empty() {
                continue;
            }
            let route = format!("{} {path}", method.to_uppercase());
            let status = |token, route: &str| site.with_token(token, &filled(route), Value::Null).status;
            assert!(![401, 403].contains(&status(TOKEN, &route)), "{route}");
            for (scope, _) in SCOPES {
                let answer = status(scope, &route);
                assert_eq!((answer != 403, answer != 401), (described.contains(&scope), true), "{scope}: {route}");
                if answer != 403 && route != "GET /caller" {
                    opened.entry(scope).or_default().insert(route.clone());
                }
                if method == "get" && answer == 403 {
                    assert_eq!(status(scope, &format!("HEAD {path}")), 403, "{scope}: HEAD {path}");
                }
            }
        }
    }
    let expected = SCOPES.map(|(scope, routes)| (scope, routes.split(", ").map(String::from).collect()));
    assert_eq!(opened, BTreeMap::from(expected));

    let caller = |token| site.with_token(token, "GET /caller", Value::Null).ok();
    assert_eq!(caller("erase"), json!({ "name": "erase", "via": "token", "scopes": ["erase"] }));
    assert_eq!(caller(TOKEN)["scopes"], json!(SCOPES.map(|(scope, _)| scope)));
    site.with_token("record", "GET /export", Value::Null).fails(403, r#"needs the scope \"export\""#);
    for (route, status) in [("GET /nowhere", 404), ("PUT /consents", 405)] {
        let statuses = ["a guess", "record"].map(|token| site.with_token(token, route, Value::Null).status);
        assert_eq!(statuses, [401, status], "{route}");
    }
}

fn recording_tells_nothing_of_earlier_answers(site: &Site) {
    let event = |key: i32| json!({ "subject": "customer", "key": key, "purpose": "research", "granted": true, "at": "2026-03-01T09:00:00Z" });
    site.admin("POST /consents", event(1)).ok();
    site.admin("DELETE /consents?subject=customer&key=2", Value::Null).ok();
    let webhook = "POST /webhooks/none?subject=customer&match=id&purpose=research";
    // The same event is repeated for 1, void for 2 and new for 3.
    let replies = [1, 2, 3].map(|key| {
        let payload = json!({ "key": key, "granted": true, "at": "2026-03-01T09:00:00Z" });
        [("POST /consents", event(key)), (webhook, payload)].map(|(route, body)| {
            let mut reply = site.with_token("record", route, body).ok();
            assert!(reply["version"].take().is_i64());
            reply
        })
    });
    assert!(replies.iter().all(|reply| *reply == replies[0]), "{replies:?}");
    assert_eq!(site.with_token("support", "POST /consents", event(3)).ok()["repeated"], 1);
    assert_eq!(site.proxy.connect("research").run("SELECT id FROM customers ORDER BY id"), ["1", "3"]);
}

fn matching_tells_nothing_of_other_columns(site: &Site) {
    for (token, column, status) in [
        ("record", "email", 403),
        ("support", "balance", 403),
        ("support", "email", 422),
        (TOKEN, "balance", 422),
        // PostgreSQL would read these as a function of the whole row, and as a system column.
        ("support", "concat", 400),
        ("support", "ctid", 400),
    ] {
        let event =
            json!({ "subject": "customer", "match": column, "key": "?", "purpose": "research", "granted": false });
        let webhook = format!("POST /webhooks/none?subject=customer&match={column}&purpose=research");
        let requests = [("POST /consents", event), (&webhook, json!({ "key": "?", "granted": false }))];
        assert_eq!(
            requests.map(|(route, body)| site.with_token(token, route, body).status),
            [status; 2],
            "{token}: {column}"
        );
    }
}

fn a_plan_tells_nothing_of_a_person(site: &Site) {
    let plan = |token| {
        let question = json!({ "sql": "SELECT name FROM customers WHERE id = 3", "purpose": "research" });
        site.with_token(token, "POST /explain", question).ok()
    };
    let before = ["explain", "support"].map(plan);
    site.answer("3", "research", false);
    assert_eq!(plan("explain"), before[0]);
    assert_ne!(plan("support"), before[1]);
}

fn a_signed_address_ends_with_its_token(site: &Site, shop: &Shop) {
    let sign = |token| {
        let route = "GET /webhooks/none?subject=customer&match=id&purpose=research";
        site.with_token(token, route, Value::Null).ok()["path"].as_str().unwrap().to_owned()
    };
    let addresses = [TOKEN, "record", "support"].map(sign);
    let deliver = |address: &String| {
        send(site.proxy.file.admin_port, None, &format!("POST {address}"), &json!({ "key": 1, "granted": false }))
    };
    assert_eq!(addresses.each_ref().map(|address| deliver(address).status), [200; 3]);
    assert_eq!(deliver(&addresses[1]).ok().get("repeated"), None);
    let elsewhere = addresses[0].replace("/webhooks/none", "/export");
    assert_eq!(send(site.proxy.file.admin_port, None, &format!("GET {elsewhere}"), &Value::Null).status, 401);

    let narrower = with_ledger(shop).with(&token("support", &["people"]));
    site.proxy.file.rewrite(&super::with_public(&narrower, site.public_port, ""));
    site.with_token("operate", "POST /reload", Value::Null).ok();
    assert_eq!(addresses.each_ref().map(|address| deliver(address).status), [200, 401, 403]);
    assert_eq!(site.with_token("operate", "POST /reload", Value::Null).status, 401);
}
