//! What the preference page and the console are told of each basis, and Global Privacy Control.

use serde_json::{Value, json};

use super::{LINK_SECRET, Site, exchange, with_ledger};
use crate::support::proxy::Config;
use crate::support::shop::{Key, Shop};

const SECTIONS: &str = "
    [[purposes]]
    name = 'marketing.sale'
    privacy = 'none'
    basis = 'opt-out'
    global_privacy_control = true
    [[purposes]]
    name = 'tax'
    privacy = 'none'
    basis = 'opt-out'
    basis_when = [{ condition = 'n < 3', basis = 'required' }]
    reason = 'The law says so.'";

#[test]
fn the_page_knows_each_basis_and_honours_the_browsers_signal() {
    let shop = Shop::new(Key::Int4);
    let site = Site::new(Config { privacy: "'none'\nbasis = 'opt-out'".into(), ..with_ledger(&shop) }.with(SECTIONS));
    site.reconfigure(&format!("{LINK_SECRET}\ncontact = 'the desk'\nprivacy_notice = 'https://example.com/privacy'"));
    let link = site.link("1");
    let states = |me: &Value| {
        let topics = me["topics"].as_array().unwrap().iter().filter(|topic| topic["basis"] != "consent");
        Value::from_iter(topics.map(|topic| json!([topic["basis"], topic["granted"]])))
    };
    let me = site.public(&link, "GET /me", Value::Null).ok();
    assert_eq!(states(&me), json!([["opt-out", true], ["opt-out", true], ["required", true]]));
    assert_eq!([&me["contact"], &me["privacy_notice"]], ["the desk", "https://example.com/privacy"]);
    assert_eq!(me["topics"][4]["reason"], "The law says so.");

    let object = json!({ "topics": ["tax"], "granted": false });
    site.public(&link, "POST /me/consents", object.clone()).fails(409, "The law says so.");
    assert_eq!(states(&site.public(&site.link("3"), "POST /me/consents", object).ok())[2], json!(["opt-out", false]));
    let objection = json!({ "subject": "customer", "key": 2, "purpose": "tax", "granted": false });
    site.admin("POST /consents", objection).fails(409, "The law says so.");
    site.answer("4", "tax", false);

    let signalled = |signal: &str, route: &str, body: &str| {
        let head = format!("Authorization: Bearer {link}\r\nSec-GPC: {signal}\r\nContent-Length: {}", body.len());
        let text = exchange(site.public_port, &format!("{route} HTTP/1.0\r\n{head}\r\n\r\n{body}"));
        serde_json::from_str::<Value>(text.split_once("\r\n\r\n").unwrap().1).unwrap()
    };
    let is_shown = || !site.proxy.connect("marketing").run("SELECT n FROM customers WHERE n = 1").is_empty();
    assert!(signalled("0", "GET /me", "")["global_privacy_control"] == false && is_shown());
    for _ in 0..2 {
        let me = signalled("1", "GET /me", "");
        assert_eq!(states(&me), json!([["opt-out", false], ["opt-out", false], ["required", true]]));
        assert!(me["global_privacy_control"] == true && !is_shown());
    }
    let history = site.admin("GET /consents?subject=customer&key=1", Value::Null).ok()["history"].take();
    assert_eq!((&history[0]["source"], &history[1]), (&json!("Global Privacy Control"), &Value::Null));
    let grant = json!({ "topics": ["marketing"], "granted": true });
    let refusal = signalled("1", "POST /me/consents", &grant.to_string());
    assert!(refusal["error"].as_str().unwrap().contains("Global Privacy Control") && !is_shown());
    site.public(&link, "POST /me/consents", grant).ok();
    assert!(is_shown());

    let counts = site.admin("GET /counts?subject=customer", Value::Null).ok();
    assert_eq!([&counts["filters"][4]["opted_in"], &counts["filters"][4]["admitted"]], [198, 198]);
    let overview = site.admin("GET /overview", Value::Null).ok();
    assert_eq!(overview["subjects"][0]["topics"][4]["bases"], json!(["opt-out", "required"]));
}
