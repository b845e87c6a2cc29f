//! Signing in to the console through the provider, as its page does.

use std::collections::BTreeMap;

use jiff::Timestamp;
use ring::digest::{SHA256, digest};
use serde_json::{Value, json};

use super::authority::Authority;
use super::provider::{Fault, Provider, Signer, encode, merged};
use super::{Company, WRONG, processor};
use crate::support::eventually;

fn sections(issuer: &str, support: &str) -> String {
    format!(
        "[logins.oidc]\nissuer = '{issuer}'\naudience = 'database'\n[logins.oidc.console]\n\
         url = 'https://localhost/console'\nclient_id = 'console'\nclient_secret = 'a:b'\nprovider_scopes = ['groups']\n\
         groups = [{{ name = 'support', scopes = [{support}] }}, {{ name = 'audit', scopes = ['audit'] }}]\n{}",
        processor("sales", "marketing", "oidc = ['support']")
    )
}

#[test]
fn a_person_signs_in_to_the_console_with_the_scopes_of_their_groups() {
    let (provider, signer) = (Provider::start(), Signer::edwards());
    provider.state().keys = vec![signer.public(json!({}))];
    let company = Company::new(Authority::new("shop"), &sections(&provider.issuer, "'people', 'record'"));
    let call = |token: Option<&str>, route: &str, body: Value| {
        let (method, path) = route.split_once(' ').unwrap();
        let (status, answer) = company.proxy.admin_as(token, method, path, &body.to_string());
        (status, serde_json::from_str::<Value>(&answer).unwrap())
    };
    let [departure, other] = [(); 2].map(|()| call(None, "GET /sign-in", Value::Null).1["provider"].take());
    assert!(departure["state"] != other["state"] && departure["verifier"] != other["verifier"]);
    let verifier = departure["verifier"].as_str().unwrap();
    let query = departure["url"].as_str().unwrap().strip_prefix(&format!("{}/authorize?", provider.issuer)).unwrap();
    let mut asked: BTreeMap<_, _> = query.split('&').map(|pair| pair.split_once('=').unwrap()).collect();
    let nonce = asked.remove("nonce").unwrap();
    let expected = json!({
        "tenant": "1", "response_type": "code", "scope": "openid%20groups", "state": departure["state"],
        "client_id": "console", "redirect_uri": "https%3A%2F%2Flocalhost%2Fconsole",
        "code_challenge": encode(digest(&SHA256, verifier.as_bytes())), "code_challenge_method": "S256",
    });
    assert_eq!(json!(asked), expected);

    let now = Timestamp::now().as_second();
    let usual = json!({
        "iss": provider.issuer, "aud": "console", "exp": now + 3600, "sub": "one", "nonce": nonce,
        "groups": ["support", "audit", "other"],
    });
    let sign = |signer: &Signer, changes| signer.sign(&json!({ "alg": "EdDSA" }), &merged(usual.clone(), changes));
    let come_back = |id_token: &str, verifier: &Value| {
        provider.state().id_token = id_token.into();
        call(None, "POST /sign-in", json!({ "code": "a&b", "verifier": verifier }))
    };
    let right = sign(&signer, json!({}));
    assert_eq!(come_back(&right, &departure["verifier"]), (200, json!({ "token": right })));
    let redemption = provider.state().redemption.clone();
    assert!(redemption.contains("authorization: Basic Y29uc29sZTphJTNBYg=="), "{redemption}");
    assert!(redemption.ends_with(&format!("&code=a%26b&code_verifier={verifier}")), "{redemption}");

    let status = |token: &str, route: &str| call(Some(token), route, Value::Null).0;
    let caller = || call(Some(&right), "GET /caller", Value::Null).1;
    assert_eq!(caller(), json!({ "name": "one", "via": "oidc", "scopes": ["record", "people", "audit"] }));
    for (route, expected) in [
        ("GET /person?subject=customer&key=1", 200),
        ("GET /export?subject=customer&key=1", 403),
        ("GET /nowhere", 404),
        ("GET /webhooks/none?subject=customer&match=id&purpose=research", 403),
    ] {
        assert_eq!(status(&right, route), expected, "{route}");
    }
    eventually("the act is recorded under the person's name", || {
        company.proxy.log().contains(r#""act":"look","who":"one","via":"oidc""#)
    });

    for wrong in [
        sign(&Signer::edwards(), json!({})),
        sign(&signer, json!({ "exp": now - 1 })),
        sign(&signer, json!({ "iss": "https://localhost" })),
        sign(&signer, json!({ "aud": "database" })),
        sign(&signer, json!({ "aud": ["console", "database"] })),
        sign(&signer, json!({ "azp": "another" })),
        "opaque".into(),
    ] {
        assert_eq!((come_back(&wrong, &departure["verifier"]).0, status(&wrong, "GET /caller")), (503, 401), "{wrong}");
    }
    assert_eq!(come_back(&right, &other["verifier"]).0, 503);
    assert_eq!(come_back(&sign(&signer, json!({ "nonce": null })), &departure["verifier"]).0, 503);
    let outsider = sign(&signer, json!({ "groups": ["other"] }));
    assert_eq!((come_back(&outsider, &departure["verifier"]).0, status(&outsider, "GET /caller")), (403, 403));
    assert_eq!(company.visitor("one/sales", &right).refusal().code, WRONG);

    // Whoever is signed in stays so while the provider is down, with the scopes of the moment.
    provider.state().fault = Some(Fault::HangsUp);
    assert_eq!(come_back(&right, &departure["verifier"]).0, 503);
    company.reload(&sections(&provider.issuer, "'links'"));
    assert_eq!(caller()["scopes"], json!(["links", "audit"]));
    company.reload("");
    assert_eq!(status(&right, "GET /caller"), 401);
    assert!(!company.proxy.log().contains("eyJ"));
}
