//! Tokens that are given as the password.

use std::time::{Duration, Instant};

use jiff::Timestamp;
use ring::hmac;
use serde_json::{Value, json};

use super::authority::Authority;
use super::provider::{Fault, Provider, Signer, merged, token};
use super::visitor::Visitor;
use super::{Company, NOT_ALLOWED, UNAVAILABLE, WRONG, processor};
use crate::support::eventually;

const PERSON: &str = "one+db@shop.example";

struct Scene {
    company: Company,
    provider: Provider,
    /// The provider publishes it as `usual`.
    signer: Signer,
}

fn sections(issuer: &str, further: &str) -> String {
    format!(
        "[limits]\nmax_failed_logins = 1000\n[logins.oidc]\nissuer = '{issuer}'\naudience = 'database'\n\
         name_claim = 'email'\ngroups_claim = 'realm.roles'\n{further}\n{}",
        processor("sales", "marketing", "oidc = ['sales']")
    )
}

impl Scene {
    fn claims(&self, changes: Value) -> Value {
        let usual = json!({
            "iss": self.provider.issuer, "aud": "database", "exp": now() + 3600,
            "sub": "17", "email": PERSON, "email_verified": true, "realm": { "roles": ["staff", "sales"] },
        });
        merged(usual, changes)
    }

    fn holding(&self, token: &str) -> Visitor<'_> {
        self.company.visitor(&format!("{PERSON}/sales+marketing"), token)
    }

    fn claiming(&self, changes: Value) -> Visitor<'_> {
        self.holding(&self.signer.sign(&json!({ "alg": "ES256", "kid": "usual" }), &self.claims(changes)))
    }

    fn signed_by(&self, signer: &Signer, header: Value) -> Visitor<'_> {
        self.holding(&signer.sign(&header, &self.claims(json!({}))))
    }
}

#[test]
fn a_provider_vouches_for_people() {
    let (provider, signer, rsa) = (Provider::start(), Signer::elliptic("P-256"), Signer::rsa());
    let (wide, edwards) = (Signer::elliptic("P-384"), Signer::edwards());
    provider.state().keys = vec![
        json!({ "kty": "oct", "kid": "shared", "k": "c2VjcmV0" }),
        signer.public(json!({ "kid": "usual", "use": "sig" })),
        rsa.public(json!({ "kid": "rsa" })),
        rsa.public(json!({ "kid": "narrow", "alg": "PS256" })),
        rsa.public(json!({ "kid": "sealing", "use": "enc" })),
        wide.public(json!({ "kid": "wide" })),
        edwards.public(json!({})),
    ];
    let company = Company::new(Authority::new("shop"), &sections(&provider.issuer, ""));
    let scene = Scene { company, provider, signer };
    let started = Instant::now();
    for algorithm in ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512"] {
        scene.signed_by(&rsa, json!({ "alg": algorithm, "kid": "rsa", "typ": "JWT" })).connect();
    }
    scene.signed_by(&wide, json!({ "alg": "ES384", "kid": "wide", "typ": "application/at+jwt" })).connect();
    scene.signed_by(&edwards, json!({ "alg": "EdDSA" })).connect();
    claims_must_hold(&scene);
    only_the_providers_keys_sign(&scene, &rsa);
    assert!(scene.provider.state().fetches <= 1 + started.elapsed().as_secs() / 5);
    scene.company.assert_sessions_expire("your token has expired", |lifetime| {
        scene.claiming(json!({ "exp": now() + lifetime.as_secs() as i64 }))
    });
    check_says_whether_the_provider_answers(&scene);
    keys_change_and_the_provider_fails(&scene);
    assert!(!scene.company.proxy.log().contains("eyJ"));
}

fn claims_must_hold(scene: &Scene) {
    let company = &scene.company;
    company.assert_sees(&scene.claiming(json!({})).connect(), "marketing");
    company.await_record("sales", Some(PERSON), "ok");
    assert_eq!(scene.claiming(json!({})).psql("TLSv1.3", "SELECT 1"), "1");
    for right in [
        json!({ "aud": ["mail", "database"] }),
        json!({ "nbf": now() + 30, "exp": now() as f64 + 3600.5 }),
        json!({ "realm": null, "realm.roles": "sales" }),
    ] {
        scene.claiming(right).connect();
    }
    for (changes, code) in [
        (json!({ "exp": now() - 1 }), WRONG),
        (json!({ "exp": null }), WRONG),
        (json!({ "exp": "never" }), WRONG),
        (json!({ "exp": 1e300 }), WRONG),
        (json!({ "nbf": now() + 3000 }), WRONG),
        (json!({ "nbf": "soon" }), WRONG),
        (json!({ "aud": "database2" }), WRONG),
        (json!({ "aud": [] }), WRONG),
        (json!({ "aud": null }), WRONG),
        (json!({ "iss": format!("{}/", scene.provider.issuer) }), WRONG),
        (json!({ "iss": null }), WRONG),
        (json!({ "email": "two@shop.example" }), WRONG),
        (json!({ "email": null }), WRONG),
        (json!({ "email_verified": false }), WRONG),
        (json!({ "email_verified": null }), WRONG),
        (json!({ "events": {} }), WRONG),
        (json!({ "cnf": { "jkt": "key" } }), WRONG),
        (json!({ "realm": { "roles": ["staff", "Sales", ["sales"]] } }), NOT_ALLOWED),
        (json!({ "realm": null, "groups": ["sales"] }), NOT_ALLOWED),
    ] {
        assert_eq!(scene.claiming(changes.clone()).refusal().code, code, "{changes}");
    }
}

fn only_the_providers_keys_sign(scene: &Scene, rsa: &Signer) {
    let stranger = Signer::elliptic("P-256");
    for (signer, header) in [
        (&stranger, json!({ "alg": "ES256", "kid": "usual" })),
        (&stranger, json!({ "alg": "ES256", "kid": "unknown" })),
        (&stranger, json!({ "alg": "ES256", "jwk": stranger.public(json!({})) })),
        (&scene.signer, json!({ "alg": "ES384", "kid": "usual" })),
        (&scene.signer, json!({ "alg": "RS256", "kid": "usual" })),
        (&scene.signer, json!({ "alg": "ES256", "crit": ["b64"] })),
        (&scene.signer, json!({ "alg": "ES256", "typ": "logout+jwt" })),
        (rsa, json!({ "alg": "RS256", "kid": "narrow" })),
        (rsa, json!({ "alg": "RS256", "kid": "sealing" })),
        (rsa, json!({ "alg": "none", "kid": "rsa" })),
    ] {
        assert_eq!(scene.signed_by(signer, header.clone()).refusal().code, WRONG, "{header}");
    }
    let claims = scene.claims(json!({}));
    let with_secret = |key: &str, secret: &[u8]| {
        let sign = |message: &[u8]| hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, secret), message).as_ref().to_vec();
        token(&json!({ "alg": "HS256", "kid": key }), &claims, sign)
    };
    let [mine, theirs] = [json!({}), json!({ "sub": "18" })].map(|changes| scene.claiming(changes).password);
    for forged in [
        token(&json!({ "alg": "none" }), &claims, |_| Vec::new()),
        with_secret("shared", b"secret"),
        with_secret("rsa", rsa.public(json!({})).to_string().as_bytes()),
        format!("{}.{}", mine.rsplit_once('.').unwrap().0, theirs.rsplit_once('.').unwrap().1),
        format!("{mine}.{mine}"),
        "..".into(),
        String::new(),
    ] {
        assert_eq!(scene.holding(&forged).refusal().code, WRONG, "{forged}");
    }
    assert_eq!(scene.claiming(json!({ "padding": "x".repeat(10_000) })).refusal().code, "54000");
}

fn check_says_whether_the_provider_answers(Scene { company, provider, .. }: &Scene) {
    let usual = sections(&provider.issuer, "");
    assert!(company.check(&usual).contains("note[logins]"));
    for (fault, cause) in [
        (Fault::HangsUp, "connection"),
        (Fault::Stalls, "logins.timeout"),
        (Fault::SaysTooMuch, "limit"),
        (Fault::Redirects, "302"),
        (Fault::HasAnotherName, "calls itself"),
        (Fault::HasKeysInTheClear, "no https URL"),
    ] {
        provider.state().fault = Some(fault);
        let timeout = if fault == Fault::Stalls { "200ms" } else { "1m" };
        let report = company.check(&format!("[logins]\ntimeout = '{timeout}'\n{usual}"));
        assert!(report.lines().any(|line| line.starts_with("error[no-provider]") && line.contains(cause)), "{report}");
    }
    provider.state().fault = None;
}

fn keys_change_and_the_provider_fails(scene: &Scene) {
    let Scene { company, provider, .. } = scene;
    let next = Signer::edwards();
    let (old, new) = (scene.claiming(json!({})), scene.signed_by(&next, json!({ "alg": "EdDSA", "kid": "next" })));
    let open = old.connect();
    provider.state().keys = vec![next.public(json!({ "kid": "next" }))];
    eventually("a token with the new key makes the proxy fetch it", || {
        std::thread::sleep(Duration::from_millis(200));
        new.try_connect().is_ok()
    });
    assert_eq!(old.refusal().code, WRONG);

    // A key that is withdrawn goes with the next refresh, though no other key is asked for.
    company.reload(&sections(&provider.issuer, "refresh_interval = '1ms'"));
    provider.state().keys = vec![scene.signer.public(json!({ "kid": "usual" }))];
    assert_eq!(new.refusal().code, WRONG);

    provider.state().fault = Some(Fault::HangsUp);
    old.connect();
    assert_eq!(new.refusal().code, UNAVAILABLE);
    company.reload(&sections(&provider.issuer, "refresh_interval = '1ms'\nmax_age = '2ms'"));
    assert_eq!(old.refusal().code, UNAVAILABLE);
    assert_eq!(open.value("SELECT 1"), "1");

    // Nothing that was known of one provider counts for another.
    provider.state().fault = None;
    let other = format!("{}/other", provider.issuer);
    company.reload(&sections(&other, ""));
    assert!(open.end().message.contains("your token is no longer trusted"));
    assert_eq!(scene.claiming(json!({ "iss": other })).refusal().code, UNAVAILABLE);
}

fn now() -> i64 {
    Timestamp::now().as_second()
}
