//! The shipped configurations work, and a wrong one names the file, the key and the fix.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use crate::support::proxy::{Config, PASSWORD, TOKEN};
use crate::support::server::{self, Database};
use crate::support::shop::{Key, Shop};
use crate::support::wall;
use crate::support::wire::Login;

/// An edit of the tests' configuration, then what the error must mention.
const MISTAKES: &[(&str, &str, &[&str])] = &[
    ("[proxy]", "[proxy]\nlisen = 1", &["proxy", "lisen", "`listen`"]),
    ("[admin]", "[admin", &["line 5"]),
    ("[admin]", "[admin]\npublic_tables = []", &["public_tables", "move it above"]),
    ("token =", "token\u{a0}=", &["line 7", "unusual space"]),
    ("token =", "# token =", &["admin", "token", "add it"]),
    ("127.0.0.1", "0.0.0.0", &["proxy.listen", "proxy.tls_cert", "allow_plaintext"]),
    ("[proxy]", "[proxy]\ntls_cert = 'a.pem'", &["proxy.tls_key", "set both"]),
    ("[admin]", "[admin]\ntls_key = 'a.pem'", &["admin.tls_cert", "set both"]),
    ("[admin]", "[records]\nkeep_days = 0\n[admin]", &["records.keep_days", "from 1"]),
    ("[admin]", "[admin]\ntokens = [{ name = 'a', token = 'b', scopes = ['all'] }]", &["tokens[0].scopes", "record"]),
    ("[admin]", "[admin]\ntokens = [{ name = 'a', token = 'b', scopes = [] }]", &["tokens[0].scopes", "at least"]),
    ("[admin]", "[admin]\ntokens = [{ name = 'a', token = '', scopes = ['erase'] }]", &["tokens[0].token", "empty"]),
    ("[admin]", "[admin]\ntokens = [{ name = 'admin.token', token = 'b', scopes = ['erase'] }]", &["name", "taken"]),
    (
        "[admin]",
        "[admin]\ntokens = [{ name = 'a', token = 'admin-token-for-the-tests', scopes = ['erase'] }]",
        &["admin.tokens[0].token", "the same as admin.token"],
    ),
    ("postgres://", "mysql://", &["database.url", "postgres://user"]),
    ("[admin]", "[limits]\nlogin_timeout = 'soon'\n[admin]", &["limits.login_timeout", "10s"]),
    ("[admin]", "[limits]\nmax_statement_depth = 9999\n[admin]", &["limits.max_statement_depth", "1000"]),
    ("[admin]", "[limits]\nmax_connections = 'many'\n[admin]", &["limits.max_connections", "integer"]),
    ("[admin]", "[limits]\nmax_connections = 2.5\n[admin]", &["limits.max_connections", "integer"]),
    ("[admin]", "[limits]\nmax_connections = 'yes'\n[admin]", &["limits.max_connections", "integer"]),
    ("[admin]", "[limits]\nmax_failed_logins = true\n[admin]", &["limits.max_failed_logins", "integer"]),
    ("[admin]", "[consent]\nfold_changes = -1.0\n[admin]", &["consent.fold_changes", "not negative"]),
    ("[[processors]]", "[[processors]]\nacts_for_owners = -1", &["processors[0].acts_for_owners", "true or false"]),
    ("[[processors]]", "[[processors]]\nallow_explain = 'on'", &["processors[0].allow_explain", "true or false"]),
    ("password =", "# password =", &["processors[0]", "`password`", "`groups`"]),
    ("[[processors]]", "[[processors]]\ngroups.ldap = ['cn=a']", &["processors[0].groups.ldap", "[logins.ldap]"]),
    (
        "[[processors]]",
        "[logins.oidc]\nissuer = 'https://localhost'\naudience = 'a'\n[[processors]]\ngroups.oidc = ['a']",
        &["processors[0].groups.oidc", "proxy.tls_cert"],
    ),
    (
        "[[processors]]\nname = \"",
        "[logins.ldap]\nurl = 'ldap://localhost'\nbase_dn = 'o=a'\n[[processors]]\nname = \"a/",
        &["processors[0].name", "another name"],
    ),
    (
        "[admin]",
        "[logins.ldap]\nurl = 'ldap://localhost'\nbase_dn = 'o=a'\nbind_dn = 'o=a'\n[admin]",
        &["bind_password"],
    ),
    (
        "[admin]",
        "[logins.oidc]\nissuer = 'http://id.invalid'\naudience = 'a'\n[admin]",
        &["logins.oidc.issuer", "https"],
    ),
    (
        "[admin]",
        "[logins.oidc]\nissuer = 'https://localhost'\naudience = 'a'\n\
         console = { url = 'https://localhost', client_id = 'a', groups = [] }\n[admin]",
        &["logins.oidc.console.client_id", "its own"],
    ),
    ("[admin]", "[logins.certificate]\nroot_certificates = 'a.pem'\n[admin]", &["root_certificates", "a.pem"]),
    ("[proxy]", "[proxy]\naccess_log = false", &["proxy.access_log", "in quotes"]),
    ("[proxy]", "wall = [true]\n[proxy]", &["wall", "a table"]),
    (r#"privacy = "none""#, "", &["purposes[0].privacy", "mechanism"]),
    (r#"privacy = "none""#, "privacy = { mechanism = 'magic', epsilon = 1 }", &["purposes[0].privacy", "geometric"]),
    (r#"privacy = "none""#, "privacy = { mechanism = 'one-sided', epsilon = -1 }", &["purposes[0].privacy", "epsilon"]),
    ("[[purposes]]", "[[purposes]]\nbasis = 'interest'", &["purposes[0].basis", "opt-out"]),
    ("[[purposes]]", "[[purposes]]\nreason = 'because'", &["purposes[0].reason", "required"]),
    (
        "[[purposes]]",
        "[[purposes]]\nbasis_when = [{ subject = 'client', condition = 'vip', basis = 'opt-out' }]",
        &["purposes[0].basis_when", "[[subjects]]"],
    ),
    (
        r#"privacy = "none""#,
        "privacy = { mechanism = 'one-sided', epsilon = 1 }\nbasis = 'required'",
        &["purposes[0].privacy", "admits everyone"],
    ),
    ("[admin]", "[public]\nprivacy_notice = 'javascript:1'\n[admin]", &["public.privacy_notice", "https://"]),
    (r#""research"]"#, r#""resaerch"]"#, &["processors[0].purposes", "resaerch", "[[purposes]]"]),
    (r#"name = "billing""#, r#"name = "research""#, &["purposes[2].name", "its own name"]),
    (r#"subject = "customer""#, r#"subject = "client""#, &["tables[0].subject", "[[subjects]]"]),
    (r#"key = "customer_id""#, "", &["tables[0]", "`via`"]),
    (r#"table = "public.orders""#, r#"table = "public.refunds""#, &["tables[1].via.table", "circle"]),
    ("public.products", "public.orders", &["public_tables", "remove it"]),
    // Only the database can show these.
    ("public.products", "public.prodcts", &["public_tables", "prodcts"]),
    ("public.notes", "public.nots", &["tables[6]", "nots"]),
    ("key = 'id'", "key = 'ident'", &["subjects[0]", "ident"]),
    ("key = 'id'", "key = 'born'", &["subjects[0]", "born", "uuid"]),
    (r#"key = "customer_id""#, r#"key = "memo""#, &["tables[0]", "memo", "type"]),
    (r#"references = "id""#, r#"references = "nope""#, &["tables[1]", "nope"]),
    ("FROM choices", "FROM chioces", &["consent_query", "chioces"]),
    (
        "[[purposes]]",
        "[[purposes]]\nbasis_when = [{ condition = 'city', basis = 'opt-out' }]",
        &["basis_when", "boolean"],
    ),
    (" AS key", "", &["consent_query", "key"]),
];

#[test]
fn a_mistake_names_the_file_the_key_and_the_mend() {
    let shop = Shop::new(Key::Int4);
    let file = shop.config().write();
    let text = fs::read_to_string(&file.path).unwrap();
    let unclear = MISTAKES.iter().filter_map(|(old, new, mentions)| {
        assert!(text.contains(old), "{old}");
        fs::write(&file.path, text.replacen(old, new, 1)).unwrap();
        let message = file.refusal_to_serve().unwrap_or_default();
        let is_clear = mentions.iter().chain(&["pgconsent.toml"]).all(|word| message.contains(word));
        let keeps_secrets =
            [PASSWORD, TOKEN, shop.database.server.password()].iter().all(|secret| !message.contains(secret));
        (!is_clear || !keeps_secrets).then(|| format!("{new:?}, {mentions:?}: {message}\n"))
    });
    let unclear: String = unclear.collect();
    assert!(unclear.is_empty(), "{unclear}");
}

#[test]
fn a_wrong_override_names_its_variable() {
    let file = Config::new(&Database::empty(&server::shared())).write();
    let output = file.command("build").env("PGCONSENT__PROXY__LISTEN", "nowhere").output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("PGCONSENT__PROXY__LISTEN"), "{output:?}");
}

#[test]
fn an_override_is_text_and_is_read_as_its_keys_type() {
    let shop = Shop::new(Key::Int4);
    let file = shop.config().with("[consent]\nmax_staleness = 2.5").write();
    let build = |name, value| file.command("build").env(name, value).env("PGCONSENT__WATCH", "off").output().unwrap();
    for (name, right, wrong) in
        [("PGCONSENT__PROCESSORS__0__ACTS_FOR_OWNERS", "1", "-1"), ("PGCONSENT__LIMITS__MAX_CONNECTIONS", "50", "yes")]
    {
        assert!(build(name, right).status.success(), "{name}");
        assert!(String::from_utf8_lossy(&build(name, wrong).stderr).contains(name), "{name}");
    }
}

#[test]
fn secrets_that_others_can_read_are_found_in_utf16_too() {
    let database = Database::empty(&server::shared());
    let file = Config::new(&database).write();
    let text = format!("\u{feff}{}", fs::read_to_string(&file.path).unwrap());
    for to_bytes in [u16::to_le_bytes, u16::to_be_bytes] {
        fs::write(&file.path, text.encode_utf16().flat_map(to_bytes).collect::<Vec<_>>()).unwrap();
        fs::set_permissions(&file.path, fs::Permissions::from_mode(0o644)).unwrap();
        assert!(String::from_utf8_lossy(&file.run("check", &[]).stdout).contains("warning[open-file]"));
    }
}

/// Serves `text` over the demo's shop, with `overrides` and the test's own addresses from the environment.
fn assert_serves_the_demo_shop(text: &str, overrides: &[(&str, &str)], password: &str) {
    let database = Database::empty(&server::shared());
    database.connect().run(include_str!("../config/demo/shop.sql"));
    let file = Config::new(&database).write();
    fs::write(&file.path, text).unwrap();
    let mut command = file.command("serve");
    command.envs(overrides.iter().copied()).env("PGCONSENT__DATABASE__URL", database.url());
    command.env("PGCONSENT__PROXY__LISTEN", format!("127.0.0.1:{}", file.port));
    command.env("PGCONSENT__ADMIN__LISTEN", format!("127.0.0.1:{}", file.admin_port));
    let proxy = file.serve_by(command);
    assert_eq!(
        Login { password: password.into(), ..proxy.login("support") }.connect().value("SELECT count(*) FROM customers"),
        database.connect().value("SELECT count(*) FROM consents WHERE purpose = 'support' AND granted"),
    );
}

#[test]
fn the_example_serves_also_as_windows_saves_it() {
    let example = include_str!("../config/pgconsent.example.toml");
    for text in [example.to_owned(), format!("\u{feff}{}", example.replace('\n', "\r\n"))] {
        assert_serves_the_demo_shop(&text, &[], "replace-this-analyst-password");
    }
}

#[test]
fn what_the_example_has_commented_out_fits_too() {
    let is_toml =
        |line: &&str| line.starts_with('[') || line.split_once(" = ").is_some_and(|(key, _)| !key.contains(' '));
    let lines = include_str!("../config/pgconsent.example.toml").lines();
    let lines = lines.map(|line| line.strip_prefix("# ").filter(is_toml).unwrap_or(line));
    let database = Database::empty(&server::shared());
    database.connect().run(include_str!("../config/demo/shop.sql"));
    let file = Config::new(&database).write();
    fs::write(&file.path, lines.collect::<Vec<_>>().join("\n")).unwrap();
    let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_ED25519).unwrap();
    fs::write(file.folder.path().join("receipts.pem"), key.serialize_pem()).unwrap();
    wall::add_reader(&database.login());
    let reader_url = wall::reader_url(&database.login());
    let urls = [("PGCONSENT__DATABASE__URL", database.url()), ("PGCONSENT__PROCESSORS__0__DATABASE_URL", reader_url)];
    let output = file.command("build").envs(urls).output().unwrap();
    assert!(output.status.success(), "{output:?}");
}

#[test]
fn the_compose_file_completes_the_demo_policy() {
    let settings = include_str!("../docker-compose.yml").lines().filter_map(|line| line.trim().split_once(": "));
    let overrides = settings.filter(|(name, _)| name.starts_with("PGCONSENT__"));
    let overrides: Vec<_> = overrides.map(|(name, value)| (name, value.trim_matches('"'))).collect();
    assert_serves_the_demo_shop(include_str!("../config/demo/policy.toml"), &overrides, "demo");
}
