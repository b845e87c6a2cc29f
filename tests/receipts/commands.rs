//! The commands, with no server.

use super::*;

fn desk() -> Desk {
    let desk = Desk::with_keys(&["alice", "bob"]);
    let items = [
        item("email", "alice@example.com", &["marketing", "research"]),
        item("city", "Passau", &["marketing"]),
        item("birthdate", "1990-05-17", &["research"]),
    ];
    desk.write("items", json!(items));
    desk
}

#[test]
fn fragments_verify_and_merge_but_changes_do_not() {
    let desk = desk();
    let verify = |purpose: &str, name: &str| desk.run(&format!("verify --signer alice.pub --purpose {purpose} {name}"));
    let whole = desk.make("whole", "issue --key alice.pem items");
    let mail = desk.make("mail", "redact --keep email,city whole");
    desk.make("birth", "redact --keep birthdate whole");
    assert!(!mail.contains("1990") && !mail.contains("birthdate"));
    assert!(printed(verify("marketing.email", "mail")).starts_with("valid for marketing.email: email, city\n"));
    fails(verify("marketing,research", "mail"), r#"item "city" does not allow the purpose "research""#);
    fails(desk.run("verify --signer bob.pub --purpose research birth"), "not a key that you gave");
    assert_eq!(desk.make("merged", "merge birth mail"), whole);

    desk.write("changed", mail.replace("Passau", "Munich"));
    assert_eq!(verify("marketing", "changed").status.code(), Some(1));
    fails(desk.run("merge birth changed"), "changed: the parts do not hash to the signed root");
    desk.make("again", "issue --key alice.pem items");
    fails(desk.run("merge birth again"), "has no place in the signed tree");
    desk.make("old", "issue --key alice.pem --at 2020-01-01T01:00+01:00 --expires 2020-07-01T00:00:00Z items");
    desk.make("old", "redact --keep city old");
    fails(verify("marketing", "old"), "expired at 2020-07-01T00:00:00Z");
}

#[test]
fn a_salt_lets_an_item_stand_in_two_trees_and_fill_its_placeholder() {
    let desk = desk();
    let small = parsed(&desk.make("small", "issue --key alice.pem items"));
    desk.write("more", json!([item("phone", "555", &["marketing"]), small["parts"]]));
    let large = desk.make("large", "issue --key alice.pem more");
    desk.make("phone", "redact --keep phone large");
    assert_eq!(desk.make("merged", "merge small phone"), large);

    assert!(!desk.make("open", "redact --keep phone --placeholder city large").contains("Passau"));
    desk.write("unsalted", json!([item("city", "Passau", &["marketing"])]));
    fails(desk.run("add open unsalted"), "lacks the `salt`");
    desk.write("city", json!([small["parts"][1]]));
    assert_eq!(desk.make("filled", "add open city"), desk.make("expected", "redact --keep phone,city large"));
}

#[test]
fn bad_input_is_named() {
    let desk = desk();
    let files = [
        ("{}".into(), "write a list of items"),
        ("[]".into(), "is empty"),
        ("[{".into(), "not JSON"),
        (r#"[{"id": "a", "value": 7, "purposes": []}]"#.into(), "[0]: value: invalid type"),
        (r#"[[{"id": "a", "value": "", "purpose": "p"}]]"#.into(), "unknown field `purpose`"),
        (
            json!([item("a", "1", &[]), item("a", "2", &[])]).to_string(),
            r#""a" is empty, has a comma or is used twice"#,
        ),
        ("[".repeat(100_000), "recursion limit"),
        (" ".repeat(17 << 20), "longer than 16 MiB"),
    ];
    for (contents, reason) in files {
        desk.write("bad", contents);
        fails(desk.run("issue --key alice.pem bad"), reason);
    }
    printed(desk.openssl("genpkey -algorithm ed448 -out other.pem"));
    desk.write("newer", desk.make("whole", "issue --key alice.pem items").replace("\"format\": 1", "\"format\": 2"));
    let commands = [
        ("issue --key other.pem items", "other.pem: not an unencrypted Ed25519 private key"),
        ("issue --key alice.pem --expires 2020-01-01T00:00:00Z items", "--expires must be later"),
        ("issue --key alice.pem --provider http://a@127.0.0.1 items", "without a user"),
        ("verify --signer alice.pem --purpose research whole", "alice.pem: not an Ed25519 public key"),
        ("redact --keep phone whole", r#"there is no item "phone""#),
        ("redact --keep city newer", "this is format 2"),
        ("redact --keep city missing", "missing: No such file"),
    ];
    commands.into_iter().for_each(|(arguments, reason)| fails(desk.run(arguments), reason));
}

#[test]
fn openssl_accepts_a_subjects_certificate_until_it_is_revoked() {
    let desk = desk();
    let check = |list: &str| desk.openssl(&format!("verify -x509_strict -crl_check -CAfile ca -CRLfile {list} cert"));
    let receipt = parsed(&desk.make("receipt", "issue --key alice.pem items"));
    desk.make("ca", "authority --key alice.pem");
    desk.make("cert", "certificate --key alice.pem receipt");
    assert!(printed(desk.openssl("x509 -in cert -noout -subject")).contains(receipt["root"].as_str().unwrap()));
    desk.make("live", "crl --key alice.pem receipt");
    assert_eq!(printed(check("live")), "cert: OK\n");
    desk.make("revoked", "crl --key alice.pem --vanished receipt");
    fails(check("revoked"), "certificate revoked");

    desk.make("other", "issue --key alice.pem items");
    desk.make("others", "crl --key alice.pem other");
    fails(check("others"), "CRL scope");
    fails(desk.run("certificate --key bob.pem receipt"), "this takes the key of");
}
