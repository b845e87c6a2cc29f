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
    [[purposes]]
    name = 'offers'
    privacy = 'none'
    basis = 'opt-out'
    [[purposes]]
    name = 'offers.sms'
    privacy = 'none'
    basis = 'opt-out'
    basis_when = [{ condition = \"city = 'Malmö'\", basis = 'consent' }]
    [[purposes]]
    name = 'tax'
    privacy = 'none'
    basis = 'required'
    [[processors]]
    name = 'mailer'
    password = 'p'
    purposes = ['marketing', 'marketing.email', 'research', 'offers', 'offers.sms', 'tax']";

/// Each with whether `offers.sms` needs no grant there.
const CITIES: [(&str, bool); 3] = [("'Accra'", true), ("'Malmö'", false), ("NULL", false)];

/// One person, as a state that each event moves on, where the product resolves a whole history.
#[derive(Default)]
struct Person {
    has_row: bool,
    /// Whether the row is as the last reading that the test asked for saw it. The builds beside it may have seen more.
    is_read: bool,
    is_sms_opt_out: bool,
    is_erased: bool,
    offers: Option<bool>,
    sms: Option<bool>,
    marketing: bool,
    email: Option<bool>,
    research: bool,
}

impl Person {
    fn answer(&mut self, purpose: &str, granted: bool) {
        match purpose {
            "marketing" => (self.marketing, self.email) = (granted, self.email.filter(|&email| granted || !email)),
            "marketing.email" => self.email = Some(granted),
            "offers" => (self.offers, self.sms) = (Some(granted), self.sms.filter(|&sms| granted || !sms)),
            "offers.sms" => self.sms = Some(granted),
            _ => self.research = granted,
        }
    }

    /// Whether a client must see them, or with `at_most`, may.
    fn is_visible(&self, purposes: &str, at_most: bool) -> bool {
        let is_seen = self.is_read || at_most;
        let is_presumed = is_seen && !self.is_erased;
        let is_sms_presumed = is_presumed && (self.is_sms_opt_out || !self.is_read);
        self.has_row
            && purposes.split(',').all(|purpose| match purpose {
                "marketing" => self.marketing && self.email != Some(false),
                "marketing.email" => self.email.unwrap_or(self.marketing),
                "offers" => self.offers.unwrap_or(is_presumed) && self.sms != Some(false),
                "offers.sms" => self.sms.or(self.offers).unwrap_or(is_sms_presumed),
                "tax" => is_seen,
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
    shop.change("DELETE FROM customers WHERE n < 190; UPDATE customers SET city = 'Accra'");
    let subject = format!("{}\nrefresh_interval = '24h'", shop.config().subject);
    let config = Config { subject, ..with_ledger(&shop) }.with(SECTIONS);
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
    let person =
        |&n: &i64| (n, Person { has_row: n <= 200, is_read: true, is_sms_opt_out: n <= 200, ..Person::default() });
    let mut people: BTreeMap<_, _> = numbers.iter().map(person).collect();
    let mut clients = Vec::new();
    for (proxy, wider) in proxies.iter().zip([&["offers", "tax"][..], &["offers.sms"]]) {
        for &purposes in ["marketing", "marketing.email", "marketing.email,research"].iter().chain(wider) {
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
            0 => {
                proxy.reload();
                people.values_mut().for_each(|person| person.is_read = true);
            }
            1 => {
                call(proxy, "DELETE", &format!("/consents?subject=customer&key={key}"), &Value::Null);
                let Person { has_row, is_read, is_sms_opt_out, .. } = *person;
                *person = Person { has_row, is_read, is_sms_opt_out, is_erased: true, ..Person::default() };
            }
            2..6 => {
                shop.change(&format!(
                    "INSERT INTO customers (id, n, name) VALUES (key({n}), {n}, '') ON CONFLICT DO NOTHING"
                ));
                person.is_read &= person.has_row;
                person.has_row = true;
            }
            _ => {
                let purpose = ["marketing", "marketing.email", "research"][random.random_range(0..3)];
                let granted = random.random_bool(0.65);
                post(proxy, [event(key, purpose, granted)]);
                person.answer(purpose, granted);
            }
        }
        change_basis_or_object(shop, proxy, n, people.get_mut(&n).unwrap(), &mut random);
        for (purposes, client) in &mut clients {
            for sql in [STREAMED, "EXECUTE everyone"] {
                let shown = client.run(sql);
                let is_shown = |n: &i64| shown.contains(&n.to_string());
                assert_eq!(numbers.iter().filter(|n| is_shown(n)).count(), shown.len(), "step {step}, {purposes}");
                for (n, person) in &people {
                    let bounds = person.is_visible(purposes, false)..=person.is_visible(purposes, true);
                    assert!(bounds.contains(&is_shown(n)), "step {step}, {purposes}, {n} in {bounds:?}: {sql}");
                }
                rows_seen += if purposes.starts_with("marketing") && sql == STREAMED { shown.len() } else { 0 };
            }
        }
    }
    assert!(rows_seen > 10 * steps);
}

fn change_basis_or_object(shop: &Shop, proxy: &Proxy, n: i64, person: &mut Person, random: &mut ChaCha8Rng) {
    let key = shop.key.of(n);
    match random.random_range(0..10) {
        0..2 if person.has_row => {
            let (city, is_sms_opt_out) = CITIES[random.random_range(0..CITIES.len())];
            shop.change(&format!("UPDATE customers SET city = {city} WHERE n = {n}"));
            (person.is_sms_opt_out, person.is_read) = (is_sms_opt_out, false);
        }
        0..5 => {
            call(proxy, "POST", "/refresh", &json!({ "subject": "customer", "key": key }));
            person.is_read = true;
        }
        _ => {
            let purpose = ["offers", "offers.sms"][random.random_range(0..2)];
            let granted = random.random_bool(0.4);
            post(proxy, [event(key, purpose, granted)]);
            person.answer(purpose, granted);
        }
    }
}
