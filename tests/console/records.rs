//! The records of admin acts and of statements, in the logs' files and in the store.

use std::fs;
use std::io::Write;
use std::net::{Ipv4Addr, TcpStream};
use std::path::PathBuf;

use serde_json::{Value, json};

use super::scopes::token;
use super::{LINK_SECRET, Site, send, with_ledger, with_public};
use crate::support::proxy::{Config, signal};
use crate::support::shop::{Key, Shop};
use crate::support::{eventually, wall};

const WHO: &str = "subject=customer&key=177";
/// A name that a spreadsheet would run, and that not every encoding has.
const OFFICER: &str = "=Zoë,@李";

fn recording(shop: &Shop, store: &str) -> Config {
    let config = Config {
        proxy: "access_log = 'access.log'".into(),
        processor: "acts_for_owners = true".into(),
        ..with_ledger(shop)
    };
    let tokens = token("form", &["record"]) + "match = ['email']\n" + &token(OFFICER, &["people", "export", "erase"]);
    config.with(&format!("{tokens}[records]\nact_log = 'acts.log'\n{store}"))
}

impl Site {
    fn path(&self, name: &str) -> PathBuf {
        self.proxy.file.folder.path().join(name)
    }

    /// Waits until a log has at least `count` lines.
    fn lines(&self, name: &str, count: usize) -> Vec<Value> {
        let read = || fs::read_to_string(self.path(name)).unwrap_or_default();
        eventually("the log is written", || read().matches('\n').count() >= count);
        read().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    fn records(&self, query: &str) -> Value {
        self.admin(&format!("GET /records?{query}"), Value::Null).ok()
    }
}

fn columns(records: &[Value], names: &[&str]) -> Value {
    records.iter().map(|record| names.iter().map(|name| record[name].clone()).collect::<Value>()).collect()
}

#[test]
fn each_act_is_logged_with_who_did_it_and_without_the_key_or_the_choice() {
    let shop = Shop::new(Key::Int4);
    shop.change("CREATE VIEW names AS SELECT name FROM customers");
    let site = Site::new(recording(&shop, ""));
    let event = json!({ "subject": "customer", "key": 177, "purpose": "research", "granted": true });
    site.with_token("form", "POST /consents", event).ok();
    let payload = json!({ "email": "p177@example.org", "granted": false });
    site.with_token("form", "POST /webhooks/none?subject=customer&match=email&purpose=research", payload).ok();
    site.with_token("form", &format!("GET /export?{WHO}"), Value::Null).fails(403, "scope");
    site.with_token("a guess", &format!("GET /export?{WHO}"), Value::Null).fails(401, "token");
    site.with_token(OFFICER, "GET /person?subject=customer&key=0177", Value::Null).ok();
    site.with_token(OFFICER, &format!("GET /export?{WHO}"), Value::Null).ok();
    site.admin("GET /filters", Value::Null).ok();
    let link = site.link("177");
    site.public(&link, "POST /me/consents", json!({ "topics": ["research"], "granted": true })).ok();
    site.admin("POST /explain", json!({ "sql": "SELECT name FROM customers WHERE id = 177", "purpose": "research" }))
        .ok();
    let level = json!({ "subject": "customer", "key": 177, "attribute": "public.customers.email", "level": "high" });
    site.admin("POST /preferences", level).fails(400, "email");
    site.with_token(OFFICER, &format!("DELETE /consents?{WHO}"), Value::Null).ok();
    site.proxy.reload();
    site.lines("acts.log", 12);
    assert!(site.proxy.file.run("export", &["--subject", "customer"]).status.success());

    let acts = site.lines("acts.log", 13);
    let person = site.records(WHO)["reference"].take();
    let about = json!([person]);
    let expected = json!([
        ["record-consent", "form", "token", about, "ok"],
        ["record-consent", "form", "token", about, "ok"],
        ["export", "form", "token", about, "refused"],
        ["export", null, "token", null, "refused"],
        ["look", OFFICER, "token", about, "ok"],
        ["export", OFFICER, "token", about, "ok"],
        ["link", "admin.token", "token", about, "ok"],
        ["record-consent", null, "link", about, "ok"],
        ["explain", "admin.token", "token", about, "ok"],
        ["change-preferences", "admin.token", "token", about, "error"],
        ["erase", OFFICER, "token", about, "ok"],
        ["reload", "admin.token", "token", null, "ok"],
        ["export-ledger", acts[12]["who"].as_str().unwrap(), "command", null, "ok"],
    ]);
    assert_eq!(columns(&acts, &["act", "who", "via", "subjects", "outcome"]), expected);
    let fields = ["format", "time", "act", "who", "via", "address", "subjects", "outcome", "count"];
    assert!(acts.iter().flat_map(|act| act.as_object().unwrap().keys()).all(|name| fields.contains(&name.as_str())));
    assert_eq!(columns(&acts[6..8], &["address"]), json!([["127.0.0.1"], [null]]));
    assert_eq!(person.as_str().unwrap().strip_prefix("customer:").unwrap().len(), 32);
    assert_ne!(site.records("subject=customer&key=178")["reference"], person);

    let mut client = site.proxy.connect("");
    client.run("SET pgconsent.owner = 'customer: 177'; TABLE names; TABLE products");
    let expected =
        json!([[null, [], null], [person, ["public.names"], ["public.customers"]], [null, ["public.products"], null]]);
    assert_eq!(columns(&site.lines("access.log", 3), &["owner", "tables", "underlying_tables"]), expected);

    site.lines("acts.log", 15);
    for name in ["access.log", "acts.log"] {
        fs::rename(site.path(name), site.path(&format!("{name}.1"))).unwrap();
    }
    signal(site.proxy.id(), "HUP");
    eventually("the files are opened again", || site.path("access.log").exists() && site.path("acts.log").exists());
    client.run("TABLE products");
    for _ in 0..100 {
        send(site.proxy.file.admin_port, None, "POST /reload", &Value::Null).fails(401, "token");
    }
    site.admin("GET /access", Value::Null).ok();
    eventually("the last act is logged", || site.lines("acts.log", 1).last().unwrap()["act"] == "read-records");
    assert!((59..100).contains(&site.lines("acts.log", 1).len()), "only some requests without a token are recorded");
    assert_eq!([site.lines("access.log", 1).len(), site.lines("access.log.1", 3).len()], [1, 3]);
    assert_eq!(shop.database.connect().value("SELECT count(*) FROM pgconsent.records"), "0");
}

#[test]
fn the_store_answers_for_all_proxies_until_the_records_are_too_old() {
    let shop = Shop::new(Key::Int4);
    let site = Site::new(Config { is_walled: true, ..recording(&shop, "keep_days = 400") });
    let mut direct = shop.database.connect();
    let mut other = site.config.write().serve();
    site.proxy.connect("marketing").run("BEGIN; TABLE customers; TABLE customers; TABLE orders; COMMIT");
    other.connect("marketing").run("SELECT FROM customers, products");
    other.connect("").run("SET pgconsent.owner = 'customer:177'; TABLE customers");
    assert_eq!(other.connect("research").fail("TABLE pgconsent.records").code, "42501");
    assert_eq!(wall::reader(&site.config.owner).connect().fail("TABLE pgconsent.records").code, "42501");
    // The caller hangs up and the proxy is told to stop, while the erasure waits for a lock.
    direct.run("BEGIN; LOCK pgconsent.tombstones");
    let mut caller = TcpStream::connect((Ipv4Addr::LOCALHOST, other.file.admin_port)).unwrap();
    write!(caller, "DELETE /consents?{WHO} HTTP/1.0\r\nAuthorization: Bearer {OFFICER}\r\n\r\n").unwrap();
    let waiting = "SELECT count(*) FROM pg_locks WHERE relation = 'pgconsent.tombstones'::regclass AND NOT granted
                   AND database = (SELECT oid FROM pg_database WHERE datname = current_database())";
    eventually("the erasure waits", || direct.value(waiting) == "1");
    drop(caller);
    signal(other.id(), "TERM");
    eventually("the proxy is stopping", || other.log().contains("stopping"));
    direct.run("COMMIT");
    assert!(other.wait().success());

    let readers = |query: &str| {
        let answer = site.admin(&format!("GET /records/readers?{query}"), Value::Null).ok();
        columns(answer["readers"].as_array().unwrap(), &["table", "processor", "purpose", "for_owner", "statements"])
    };
    let expected =
        json!([["public.customers", "analyst", [], true, 1], ["public.customers", "analyst", ["marketing"], false, 3]]);
    eventually("both proxies' statements are stored", || readers("table=public.customers") == expected);
    assert_eq!(readers("purpose=marketing&who=analyst").as_array().unwrap().len(), 3);
    for nothing in ["purpose=market", "who=%00", "until=2020-01-01T00:00:00Z", "from=2999-01-01T00:00:00Z"] {
        assert_eq!(readers(nothing), json!([]), "{nothing}");
    }
    let about = site.records(WHO)["records"].take();
    assert_eq!(columns(about.as_array().unwrap(), &["act", "who"]), json!([["erase", OFFICER], ["statement", null]]));
    let file = site.admin("GET /records?act=erase&format=csv", Value::Null);
    assert!(
        file.body.starts_with("time,act,who,") && file.body.contains(",erase,\"'=Zoë,'@李\",token,"),
        "{}",
        file.body
    );
    for (query, cause) in [
        ("key=1", "both"),
        ("subject=nobody&key=1", "not configured"),
        ("before=1", "`before`"),
        ("from=yesterday", "from"),
        ("from=-009000-01-01T00:00:00Z", "1970"),
        ("format=xml", "csv"),
    ] {
        site.admin(&format!("GET /records?{query}"), Value::Null).fails(400, cause);
    }

    // They share one time, so only their ids tell the pages apart.
    direct.run(
        "INSERT INTO pgconsent.records SELECT now() - interval '100 days', n, 1, 'look', 'ann', 'token', n, NULL,
         '{}', '{}', '{}', 'ok', 1 FROM generate_series(1, 5001) n",
    );
    let second = site.records(&format!("who=ann&before={}", site.records("who=ann")["next"].as_str().unwrap()));
    assert_eq!(second["records"][0]["address"], "4801");
    assert_eq!(site.admin("GET /records?who=ann&format=csv", Value::Null).body.lines().count(), 5002);

    direct.run("ALTER TABLE pgconsent.records RENAME TO away");
    site.answer("1", "research", false);
    eventually("the write fails", || site.proxy.log().contains("storing records failed"));
    direct.run("ALTER TABLE pgconsent.away RENAME TO records");
    eventually("the write is repeated", || site.records("act=record-consent")["records"] != json!([]));

    let shorter = Config { is_walled: true, ..recording(&shop, "keep_days = 99") };
    site.proxy.file.rewrite(&with_public(&shorter, site.public_port, LINK_SECRET));
    site.proxy.reload();
    eventually("the old records are deleted", || site.records("who=ann")["records"] == json!([]));
    assert_eq!(readers("table=public.customers"), expected);

    // A function may have read any table.
    shop.change("CREATE FUNCTION people() RETURNS int8 LANGUAGE sql STABLE AS 'SELECT count(*) FROM public.customers'");
    site.proxy.connect("research").run("SELECT people()");
    let expected = json!([["*", "analyst", ["research"], false, 1]]);
    eventually("the call is stored", || readers("table=public.customers&purpose=research") == expected);

    // Nothing waits for long behind a lock on the records.
    direct.run("BEGIN; LOCK pgconsent.records");
    let output = site.proxy.file.run("export", &["--subject", "customer"]);
    assert!(output.status.success() && String::from_utf8_lossy(&output.stderr).contains("lock timeout"), "{output:?}");
    direct.run("ROLLBACK");
}
