//! Passwords that a directory checks, and what holds for the sessions of all people.

use super::authority::Authority;
use super::directory::Directory;
use super::{Company, NOT_ALLOWED, UNAVAILABLE, WRONG, processor};
use crate::support::proxy::{PASSWORD, signal};
use crate::support::wire::{Bytes, Client, Reply};

/// It has each character that means something in a user name, a search filter or a DN.
const ODD: &str = r"a+b/c*(d)\é@shop";
/// Each person's `cn`, as it is written in a DN, and their `uid`. Their password is `secret of` and the latter.
const PEOPLE: &[(&str, &str)] = &[
    ("one", "one"),
    ("two", "Two"),
    (r"odd\, \+name", ODD),
    ("namesake", "analyst"),
    ("outsider", "outsider"),
    ("stale", "stale"),
    ("locked", "locked"),
    ("first twin", "twin"),
    ("second twin", "twin"),
];

fn entries(is_there: impl Fn(&str) -> bool, is_member: impl Fn(&str) -> bool) -> String {
    let mut ldif = String::new();
    let mut members = String::new();
    for (cn, uid) in PEOPLE.iter().filter(|(_, uid)| is_there(uid)) {
        let state = match *uid {
            "stale" => "pwdChangedTime: 20010101000000Z\n",
            "locked" => "pwdAccountLockedTime: 000001010000Z\n",
            _ => "",
        };
        let dn = format!("cn={cn},ou=people,dc=shop");
        ldif += &format!(
            "dn: {dn}\nobjectClass: inetOrgPerson\nsn: x\nuid: {uid}\nuserPassword: secret of {uid}\n{state}\n"
        );
        if *uid != "outsider" && is_member(uid) {
            members += &format!("member: {dn}\n");
        }
    }
    let group = |name: &str, members: &str| format!("dn: cn={name},dc=shop\nobjectClass: groupOfNames\n{members}\n");
    ldif + &group("sales", &members) + &group("science", "member: cn=one,ou=people,dc=shop\n")
}

fn sections(url: &str, science: &str) -> String {
    format!(
        "[logins.ldap]\nurl = '{url}'\nroot_certificates = 'authority.crt'\nbase_dn = 'ou=people,dc=shop'\n\
         bind_dn = 'cn=proxy,dc=shop'\nbind_password = \"the proxy's password\"\n{}password = 'shared'\n{}",
        processor("sales", "marketing", "ldap = ['cn=gone,dc=shop', 'CN=Sales, DC=shop']"),
        processor("science", "research", science),
    )
}

#[test]
fn a_directory_vouches_for_people() {
    let authority = Authority::new("shop");
    let mut directory = Directory::new(&authority);
    directory.serve(&entries(|_| true, |_| true));
    let mapped = "ldap = ['cn=science,dc=shop']";
    let ldaps = sections(&format!("ldaps://localhost:{}", directory.tls_port), mapped);
    let company = Company::new(authority, &ldaps);
    the_right_password_and_a_group_let_a_person_in(&company);
    all_else_is_refused_alike(&company);
    nothing_is_asked_in_the_clear(&company);
    sessions_are_the_persons_own(&company);
    check_says_whether_the_directory_answers(&company, &ldaps);

    // A reload takes the mapping away, and changes to StartTLS.
    let [scientist, seller] = ["one/science", "one/sales"].map(|user| company.visitor(user, "secret of one").connect());
    let start_tls = sections(&format!("ldap://localhost:{}", directory.port), "");
    company.reload(&start_tls);
    assert!(scientist.run("SELECT 1").is_err());
    assert!(scientist.end().message.contains("none of your groups"));
    assert_eq!(seller.value("SELECT 1"), "1");
    assert_eq!(company.visitor("one/science", "secret of one").refusal().code, NOT_ALLOWED);

    directory.serve(&entries(|uid| uid != "Two", |uid| uid != "analyst"));
    assert_eq!(company.visitor("Two/sales", "secret of Two").refusal().code, WRONG);
    assert_eq!(company.visitor("analyst/sales", "secret of analyst").refusal().code, NOT_ALLOWED);
    guesses_are_counted_for_the_person(&company);

    signal(directory.id(), "STOP");
    company.reload(&format!("[logins]\ntimeout = '200ms'\nmax_session_age = '1ms'\n{start_tls}"));
    assert!(seller.end().message.contains("max_session_age"));
    assert_eq!(company.visitor("one/sales", "secret of one").refusal().code, UNAVAILABLE);
    directory.stop();
    assert_eq!(company.visitor("one/sales", "secret of one").refusal().code, UNAVAILABLE);
    company.assert_sees(&company.visitor("analyst+marketing", PASSWORD).connect(), "marketing");
    let log = company.proxy.log();
    assert!(
        log.contains("logins.timeout") && !["secret of", "guess", "stranger"].iter().any(|text| log.contains(text))
    );
}

fn the_right_password_and_a_group_let_a_person_in(company: &Company) {
    for (typed, uid, processor, purpose) in [
        ("one", "one", "sales", "marketing"),
        ("one", "one", "science", "research"),
        ("tWO", "Two", "sales", "marketing"),
        (ODD, ODD, "sales", "marketing"),
        ("analyst", "analyst", "sales", "marketing"),
    ] {
        let visitor = company.visitor(&format!("{typed}/{processor}+{purpose}"), &format!("secret of {uid}"));
        company.assert_sees(&visitor.connect(), purpose);
        company.await_record(processor, Some(uid), "ok");
    }
    assert_eq!(company.visitor(&format!("{ODD}/sales"), &format!("secret of {ODD}")).psql("TLSv1.3", "SELECT 1"), "1");
    company.assert_sees(&company.visitor("sales+marketing", "shared").connect(), "marketing");
    company.await_record("sales", None, "ok");
    assert_eq!(company.visitor("one/sales+research", "secret of one").refusal().code, "42501");
}

fn all_else_is_refused_alike(company: &Company) {
    let refusal = |user: &str, password: &str, varying: &str| {
        let error = company.visitor(user, password).refusal();
        (error.code, error.message.replace(&format!("\"{varying}\""), "*"), error.hint)
    };
    let usual = refusal("one/sales", "guess", "one");
    assert_eq!(usual.0, WRONG);
    for (name, processor, password) in [
        ("one", "sales", ""),
        ("one", "nothing", "guess"),
        ("one", "sales", "shared"),
        ("analyst", "analyst", PASSWORD),
        ("stranger", "sales", "guess"),
        ("stale", "sales", "secret of stale"),
        ("locked", "sales", "secret of locked"),
        ("twin", "sales", "secret of twin"),
        ("on*", "sales", "secret of one"),
        ("one)(uid=*", "sales", "secret of one"),
        (r"\6fne", "sales", "secret of one"),
        ("one ", "sales", "secret of one"),
        ("cn=one,ou=people,dc=shop", "sales", "secret of one"),
        ("proxy", "sales", "the proxy's password"),
    ] {
        assert_eq!(refusal(&format!("{name}/{processor}"), password, name), usual, "{name}");
    }
    let unmapped = refusal("outsider/sales", "secret of outsider", "sales");
    assert_eq!(unmapped.0, NOT_ALLOWED);
    for processor in ["analyst", "nothing"] {
        assert_eq!(refusal(&format!("outsider/{processor}"), "secret of outsider", processor), unmapped);
    }
    // Without a `/`, a person and a processor that has no password are like any unknown name.
    for (name, password) in [("one", "secret of one"), ("science", ""), ("analyst", "secret of analyst")] {
        assert_eq!(refusal(name, password, name), refusal("stranger", "guess", "stranger"));
    }
}

fn nothing_is_asked_in_the_clear(company: &Company) {
    let first_reply = |user: &str| {
        let mut client = Client::open(company.proxy.file.port).unwrap();
        client.send(&[company.proxy.login("").with("user", user).packet()]);
        client.receive()
    };
    assert!(matches!(first_reply("one/sales"), Reply::Error(error) if error.message.contains("only over TLS")));
    for user in ["one", "science", "analyst"] {
        assert_eq!(first_reply(user), Reply::Other('R', Bytes(b"\0\0\0\x0aSCRAM-SHA-256\0\0".into())));
    }
}

fn sessions_are_the_persons_own(company: &Company) {
    let [own, also_own, as_other_processor, colleague, shared] = [
        ("one/sales", "secret of one"),
        ("ONE/sales", "secret of one"),
        ("one/science", "secret of one"),
        ("Two/sales", "secret of Two"),
        ("sales", "shared"),
    ]
    .map(|(user, password)| company.visitor(user, password).connect());
    let process = own.value("SELECT pg_backend_pid()");
    own.run("BEGIN ISOLATION LEVEL REPEATABLE READ").unwrap();
    let snapshot = own.value("SELECT pg_export_snapshot()");
    for (session, is_own) in [(&as_other_processor, false), (&colleague, false), (&shared, false), (&also_own, true)] {
        let seen = session.run(&format!("SELECT pid FROM pg_stat_activity WHERE pid = {process}")).unwrap();
        assert_eq!(!seen.is_empty(), is_own);
        let import = format!("BEGIN ISOLATION LEVEL REPEATABLE READ; SET TRANSACTION SNAPSHOT '{snapshot}'");
        assert_eq!(session.run(&import).is_ok(), is_own);
        session.run("ROLLBACK").unwrap();
        assert_eq!(session.value(&format!("SELECT pg_terminate_backend({process})")) == "t", is_own);
    }
    assert_eq!(own.end().code, "57P01");
    let mut blocker = company.shop.database.connect();
    blocker.run("BEGIN; LOCK products");
    assert_eq!(colleague.run_and_cancel("TABLE products").unwrap_err().code, "57014");
}

fn guesses_are_counted_for_the_person(company: &Company) {
    let right = company.visitor(&format!("{ODD}/sales"), &format!("secret of {ODD}"));
    right.connect();
    for count in 0..10 {
        let name = if count % 2 == 0 { ODD.to_uppercase() } else { ODD.into() };
        company.visitor(&format!("{name}/processor{count}"), "guess").refusal();
    }
    assert!(right.refusal().message.contains("too many failed logins"));
}

fn check_says_whether_the_directory_answers(company: &Company, sections: &str) {
    let report = company.check(sections);
    assert!(report.contains("note[logins]") && report.matches("warning[no-group]").count() == 1, "{report}");
    for (right, wrong, cause) in [
        ("authority.crt", "other.crt", "certificate"),
        ("localhost", "127.0.0.1", "certificate"),
        ("the proxy's", "another", "bind_dn"),
        ("ou=people", "ou=nobody", "base_dn"),
    ] {
        let report = company.check(&sections.replace(right, wrong));
        assert!(report.lines().any(|line| line.starts_with("error[no-directory]") && line.contains(cause)), "{report}");
    }
}
