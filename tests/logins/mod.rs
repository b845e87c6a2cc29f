//! People who log in as themselves: by a directory's password, a provider's token or a certificate.

mod authority;
mod certificates;
mod console;
mod directory;
mod ldap;
mod oidc;
mod provider;
mod visitor;

use std::fs;
use std::path::Path;
use std::time::Duration;

use pgconsent::throwaway::free_port;
use serde_json::Value;

use self::authority::Authority;
use self::visitor::{Connection, Visitor};
use crate::support::eventually;
use crate::support::proxy::{Config, Proxy};
use crate::support::shop::{Key, Shop};

const WRONG: &str = "28P01";
const NOT_ALLOWED: &str = "28000";
const UNAVAILABLE: &str = "57P03";

/// A shop behind a proxy that speaks TLS.
struct Company {
    proxy: Proxy,
    shop: Shop,
    authority: Authority,
}

impl Company {
    /// `sections` are added to the configuration, beside which `authority.crt` lies.
    fn new(authority: Authority, sections: &str) -> Self {
        let shop = Shop::new(Key::Int4);
        let file = config(&shop, sections).write();
        authority.write_server_files(file.folder.path());
        Self { proxy: file.serve(), shop, authority }
    }

    fn folder(&self) -> &Path {
        self.proxy.file.folder.path()
    }

    #[track_caller]
    fn reload(&self, sections: &str) {
        self.proxy.file.rewrite(&config(&self.shop, sections));
        self.proxy.reload();
    }

    fn visitor(&self, user: &str, password: &str) -> Visitor<'_> {
        Visitor { company: self, user: user.into(), password: password.into(), certificate: None }
    }

    #[track_caller]
    fn assert_sees(&self, connection: &Connection, purpose: &str) {
        assert_eq!(connection.run("SELECT n FROM customers ORDER BY n").unwrap(), self.shop.opted_in(purpose));
    }

    /// Waits for a record of the access log with this processor, person and outcome.
    #[track_caller]
    fn await_record(&self, processor: &str, person: Option<&str>, outcome: &str) {
        let is_meant = |record: Value| {
            record["processor"] == processor
                && record.get("person").map(|name| name.as_str().unwrap()) == person
                && record["outcome"] == outcome
        };
        eventually(&format!("the access log names {person:?}"), || {
            self.proxy.log().lines().filter_map(|line| serde_json::from_str(line).ok()).any(is_meant)
        });
    }

    /// What `check` says of these sections. It is given no database, so that it stops after them.
    fn check(&self, sections: &str) -> String {
        let url = format!("postgres://nobody@127.0.0.1:{}/none", free_port().unwrap());
        let file = Config { url, ..config(&self.shop, sections) }.write();
        self.authority.write_server_files(file.folder.path());
        fs::write(file.folder.path().join("other.crt"), Authority::new("other").pem()).unwrap();
        String::from_utf8(file.run("check", &[]).stdout).unwrap()
    }

    /// Requires that an idle and a busy session end by themselves, with this cause. `visitor` makes a credential that
    /// lasts for the given time.
    fn assert_sessions_expire<'a>(&'a self, cause: &str, visitor: impl Fn(Duration) -> Visitor<'a>) {
        let mut blocker = self.shop.database.connect();
        blocker.run("BEGIN; LOCK products");
        let waiting = "SELECT pid FROM pg_locks WHERE relation = 'products'::regclass AND NOT granted \
                       AND database = (SELECT oid FROM pg_database WHERE datname = current_database())";
        // On a slow machine, a credential can expire before the statement has reached the server.
        let ends = (1..6).find_map(|power| {
            let visitor = visitor(Duration::from_secs(1 << power));
            let (idle, busy) = (visitor.try_connect().ok()?, visitor.try_connect().ok()?);
            let busy = std::thread::spawn(move || busy.run("TABLE products").unwrap_err());
            let mut has_waited = false;
            eventually("the statement waits or ends", || {
                has_waited = !blocker.run(waiting).is_empty();
                has_waited || busy.is_finished()
            });
            has_waited.then(|| [idle.end(), busy.join().unwrap()])
        });
        for end in ends.unwrap() {
            assert!(end.code == NOT_ALLOWED && end.message.contains(cause), "{end:?}");
        }
        eventually("the statement has left the server", || blocker.run(waiting).is_empty());
    }
}

fn config(shop: &Shop, sections: &str) -> Config {
    let proxy = "tls_cert = 'server.crt'\ntls_key = 'server.key'".into();
    Config { proxy, is_walled: false, ..shop.config() }.with(sections)
}

/// A processor without a password.
fn processor(name: &str, purpose: &str, groups: &str) -> String {
    format!("[[processors]]\nname = '{name}'\npurposes = ['{purpose}']\ngroups = {{ {groups} }}\n")
}
