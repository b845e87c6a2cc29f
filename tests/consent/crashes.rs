//! Kills of the proxy and of PostgreSQL in the middle of writes and builds.

use std::time::Duration;

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use super::*;
use crate::support::proxy::{TOKEN, http, signal};
use crate::support::{server, setting};

/// Sends numbered batches, and reloads that change the purposes, until the proxy fails. `crash` runs meanwhile.
/// Returns the numbers that were acknowledged.
fn work_until(shop: &Shop, proxy: &Proxy, first: usize, crash: impl FnOnce()) -> Vec<usize> {
    let succeeds =
        |path, body: &str| matches!(http(proxy.file.admin_port, Some(TOKEN), "POST", path, body), Some((200, _)));
    let batch = |&number: &usize| {
        let key = shop.key.of(1 + number as i64 * 7 % 23);
        let granted = number % 3 != 0;
        let events = ["marketing", "research"].map(|purpose| with(event(&key, purpose, granted), "notice", number));
        succeeds("/consents", &json!(events).to_string())
    };
    std::thread::scope(|scope| {
        let writes = scope.spawn(|| (first..first + 1000).take_while(batch).collect());
        scope.spawn(|| {
            for round in first..first + 1000 {
                proxy.file.rewrite(&config(shop).with(&format!("[[purposes]]\nname = 'p{round}'\nprivacy = 'none'")));
                if !succeeds("/reload", "") {
                    break;
                }
            }
        });
        crash();
        writes.join().unwrap()
    })
}

fn config(shop: &Shop) -> Config {
    with_ledger(shop).with("[consent]\nfold_changes = 3")
}

/// Every acknowledged batch is in the ledger, no batch is there in part, and both filters say what the ledger says.
fn check(shop: &Shop, database: &mut Client, acknowledged: &[usize]) -> Vec<String> {
    let batches = database.run("SELECT notice, count(*) FROM pgconsent.ledger GROUP BY 1");
    assert!(batches.iter().all(|batch| batch.ends_with("|2")));
    assert!(acknowledged.iter().all(|number| batches.contains(&format!("{number}|2"))));
    let opted_in = database.run(
        "SELECT n FROM customers
         WHERE (SELECT granted FROM pgconsent.ledger WHERE key = customers.id::text ORDER BY at DESC LIMIT 1) ORDER BY n",
    );
    for purpose in ["marketing", "research"] {
        assert_eq!(published_to(database, purpose), opted_in, "{:?}", shop.key);
    }
    opted_in
}

#[test]
fn kills_lose_no_acknowledged_event_and_leave_no_half_published_filter() {
    let mut random = ChaCha8Rng::seed_from_u64(3);
    for key in [Key::Int4, Key::Uuid] {
        let shop = Shop::new(key);
        let mut proxy = config(&shop).serve();
        let mut database = shop.database.connect();
        let mut total = 0;
        for kill in 0..setting("KILLS", 16) / 2 {
            let acknowledged = work_until(&shop, &proxy, kill * 1000, || {
                std::thread::sleep(Duration::from_millis(random.random_range(0..150)));
                signal(proxy.id(), "KILL");
            });
            proxy.wait();
            // Waits for a commit that was already sent, and spares the next writes the dead proxy's lease.
            database.run("SELECT FROM pgconsent.state FOR UPDATE; DELETE FROM pgconsent.leases");
            let opted_in = check(&shop, &mut database, &acknowledged);
            proxy.restart();
            assert_eq!(proxy.connect("marketing").run(STREAMED), opted_in);
            total += acknowledged.len();
        }
        assert!(total > 0);
    }
}

#[test]
fn a_crash_of_postgresql_loses_no_acknowledged_event_whatever_its_commit_setting() {
    let server =
        server::private(|server| server.configure("synchronous_commit = off\nwal_writer_delay = 10s").unwrap());
    let shop = Shop::on(&server, Key::Int4);
    let proxy = config(&shop).serve();
    let acknowledged = work_until(&shop, &proxy, 0, || {
        let mut database = shop.database.connect();
        eventually("some batches are in", || database.value("SELECT count(*) > 20 FROM pgconsent.ledger") == "t");
        server.crash().unwrap();
    });
    assert!(acknowledged.len() >= 10);
    server.resume().unwrap();
    let opted_in = check(&shop, &mut shop.database.connect(), &acknowledged);
    // The crash may have cut a reload off from the news of its own commit.
    eventually("a reload works", || proxy.admin("POST", "/reload", "").0 == 200);
    assert_eq!(admitted(&shop, &proxy, "marketing"), opted_in);
}
