//! Client certificates.

use std::fs;
use std::time::{Duration, SystemTime};

use rcgen::ExtendedKeyUsagePurpose;

use super::authority::{Authority, expiring, person};
use super::provider::Provider;
use super::{Company, NOT_ALLOWED, UNAVAILABLE, WRONG, processor};
use crate::support::eventually;
use crate::support::proxy::PASSWORD;

fn sections(further: &str) -> String {
    let sales = processor("sales", "marketing", "certificate = ['sales']");
    format!("[records]\nkeep_days = 1\n{sales}[logins.certificate]\nroot_certificates = 'authority.crt'\n{further}")
}

#[test]
fn an_authority_vouches_for_people() {
    let company = Company::new(Authority::new("shop"), &sections(""));
    let authority = &company.authority;
    let [one, two] = ["one", "two"].map(|name| authority.issue(person(name, "sales")));
    let visitor = |name: &str| company.visitor(&format!("{name}/sales+marketing"), "");
    let [first, second] = [("one", &one), ("two", &two)].map(|(name, own)| visitor(name).showing(own).connect());
    company.assert_sees(&first, "marketing");
    company.await_record("sales", Some("one"), "ok");
    eventually("the store says who read", || {
        let (_, readers) = company.proxy.admin("GET", "/records/readers?format=csv", "");
        readers.contains("public.customers,one,sales,marketing")
    });
    for version in ["TLSv1.2", "TLSv1.3"] {
        assert_eq!(visitor("one").showing(&one).psql(version, "SELECT 1"), "1");
    }

    let expired = authority.issue(expiring(person("one", "sales"), SystemTime::now() - Duration::from_secs(5)));
    let foreign = Authority::new("shop").issue(person("one", "sales"));
    let mut for_servers = person("one", "sales");
    for_servers.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
    for wrong in [&two, &expired, &foreign, &authority.issue(for_servers)] {
        assert_eq!(visitor("one").showing(wrong).refusal().code, WRONG);
        // It does not get in the way of a processor's password, and does not replace it.
        company.visitor("analyst", PASSWORD).showing(wrong).connect();
    }
    assert_eq!(visitor("one").refusal().code, WRONG);
    assert_eq!(company.visitor("sales", "").showing(&one).refusal().code, WRONG);
    assert_eq!(visitor("one").showing(&authority.issue(person("one", "staff"))).refusal().code, NOT_ALLOWED);
    let mut borrowed = one.clone();
    borrowed.key = two.key.clone();
    assert!(visitor("one").showing(&borrowed).refusal().message.contains("DecryptError"));

    // The session ends with the first certificate of the chain to expire.
    company.assert_sessions_expire("your certificate has expired", |lifetime| {
        let delegate = authority.delegate("delegate", SystemTime::now() + lifetime);
        let mut own = delegate.issue(person("three", "sales"));
        own.chain += &delegate.pem();
        visitor("three").showing(&own)
    });
    company.await_record("sales", Some("three"), "error");

    let provider = Provider::start();
    let revoking = sections(&format!(
        "revocation_lists = 'revoked.pem'\n[logins.oidc]\nissuer = '{}'\naudience = 'database'\n{}",
        provider.issuer,
        processor("science", "research", "oidc = ['sales']"),
    ));
    fs::write(company.folder().join("revoked.pem"), authority.revoke(&one, 2200)).unwrap();
    company.reload(&revoking);
    assert!(first.end().message.contains("your certificate is no longer trusted"));
    assert_eq!(visitor("one").showing(&one).refusal().code, WRONG);
    company.assert_sees(&second, "marketing");
    // A group of one method is not that of another, and without a certificate that suffices the password is looked at.
    assert_eq!(company.visitor("two/science", "").showing(&two).refusal().code, WRONG);
    for (user, own) in [("one/science", &one), ("two/science", &two)] {
        assert_eq!(company.visitor(user, "eyJhbGciOiIifQ..").showing(own).refusal().code, UNAVAILABLE);
    }

    fs::write(company.folder().join("revoked.pem"), authority.revoke(&one, 2002)).unwrap();
    company.reload(&revoking);
    assert_eq!(visitor("two").showing(&two).refusal().code, WRONG);
}
