//! Random changes through two proxies, compared with a model after each one.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use super::*;
use crate::support::setting;
use crate::support::wire::Login;

const SECTIONS: &str = "
    [consent]
    fold_changes = 15
    [[purposes]]
    name = 'marketing.email'
    privacy = 'none'
    [[processors]]
    name = 'mailer'
    password = 'p'
    purposes = ['marketing', 'marketing.email', 'research']";

/// One person, as a state that each event moves on, where the product resolves a whole history.
#[derive(Default)]
struct Person {
    has_row: bool,
    marketing: bool,
    email: Option<bool>,
    research: bool,
}

impl Person {
    fn answer(&mut self, purpose: &str, granted: bool) {
        match purpose {
            "marketing" => (self.marketing, self.email) = (granted, self.email.filter(|&email| granted || !email)),
            "marketing.email" => self.email = Some(granted),
            _ => self.research = granted,
        }
    }

    fn is_visible(&self, purposes: &str) -> bool {
        self.has_row
            && purposes.split(',').all(|purpose| match purpose {
                "marketing" => self.marketing && self.email != Some(false),
                "marketing.email" => self.email.unwrap_or(self.marketing),
                _ => self.research,
            })
    }
}

#[test]
fn integer_keys_follow_the_model() {
    // The last numbers lie beyond the first bitmap.
    run(Key::Int4, 1, (190..212).chain([17_000, 40_000]).collect());
}

#[test]
fn uuid_keys_follow_the_model() {
    run(Key::Uuid, 2, (190..212).collect());
}

fn run(key: Key, seed: u64, numbers: Vec<i64>) {
    let shop = Shop::new(key);
    let config = with_ledger(&shop).with(SECTIONS);
    let proxies = [config.serve(), config.serve()];
    let is_done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let steps = scope.spawn(|| walk(&shop, &proxies, seed, &numbers));
        scope.spawn(|| {
            while !is_done.load(Ordering::Relaxed) {
                stdout(&proxies[0].file.run("build", &[]));
                std::thread::sleep(std::time::Duration::from_millis(300));
            }
        });
        let outcome = steps.join();
        is_done.store(true, Ordering::Relaxed);
        outcome.unwrap();
    });
}

fn walk(shop: &Shop, proxies: &[Proxy; 2], seed: u64, numbers: &[i64]) {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let person = |&n: &i64| (n, Person { has_row: n <= 200, ..Person::default() });
    let mut people: BTreeMap<_, _> = numbers.iter().map(person).collect();
    let mut clients = Vec::new();
    for proxy in proxies {
        for purposes in ["marketing", "marketing.email", "marketing.email,research"] {
            let login = Login::new(proxy.file.port, "mailer", "p", &shop.database.name);
            let mut client = login.with("options", &format!("-c pgconsent.purpose={purposes}")).connect();
            client.run(&format!("PREPARE everyone AS {PUSHED_DOWN}"));
            clients.push((purposes, client));
        }
    }
    let mut rows_seen = 0;
    let steps = setting("MODEL_STEPS", 60);
    for step in 0..steps {
        let proxy = &proxies[random.random_range(0..2)];
        let n = numbers[random.random_range(0..numbers.len())];
        let person = people.get_mut(&n).unwrap();
        let key = shop.key.of(n);
        match random.random_range(0..20) {
            0 => proxy.reload(),
            1 => {
                call(proxy, "DELETE", &format!("/consents?subject=customer&key={key}"), &Value::Null);
                *person = Person { has_row: person.has_row, ..Person::default() };
            }
            2..6 => {
                shop.change(&format!(
                    "INSERT INTO customers (id, n, name) VALUES (key({n}), {n}, '') ON CONFLICT DO NOTHING"
                ));
                person.has_row = true;
            }
            _ => {
                let purpose = ["marketing", "marketing.email", "research"][random.random_range(0..3)];
                let granted = random.random_bool(0.65);
                post(proxy, [event(key, purpose, granted)]);
                person.answer(purpose, granted);
            }
        }
        for (purposes, client) in &mut clients {
            let visible = people.iter().filter(|(_, person)| person.is_visible(purposes));
            let expected: Vec<_> = visible.map(|(n, _)| n.to_string()).collect();
            for sql in [STREAMED, "EXECUTE everyone"] {
                assert_eq!(client.run(sql), expected, "step {step}, {purposes}: {sql}");
            }
            rows_seen += expected.len();
        }
    }
    assert!(rows_seen > 10 * steps);
}
