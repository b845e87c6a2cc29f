//! Purposes that rest on another basis than consent.

use serde_json::json;

use super::ROWS;
use crate::support::oracle::{Oracle, Protocol};
use crate::support::proxy::Config;
use crate::support::shop::{Key, Shop};
use crate::support::wire::Login;

const SECTIONS: &str = r#"
    [[purposes]]
    name = "marketing.post"
    privacy = "none"
    basis = "opt-out"
    [[purposes]]
    name = "marketing.email"
    privacy = "none"
    basis_when = [
        { condition = "vip -- a comment", basis = "opt-out" },
        { subject = "customer", condition = "city = 'Accra'", basis = "required" },
    ]
    [[purposes]]
    name = "tax"
    privacy = "none"
    basis = "required"
    [[purposes]]
    name = "noisy"
    privacy = { mechanism = "one-sided", epsilon = 1 }
    basis = "opt-out"
    [[columns]]
    table = "customers"
    name = "score"
    consent = true
    [[processors]]
    name = "other"
    password = "p"
    purposes = ["marketing", "marketing.post", "marketing.email", "tax", "noisy"]"#;

/// NULL is an objection, and outweighs a grant.
const ANSWERS: &str = "
    INSERT INTO choices SELECT id, 'marketing.post', nullif(n % 2 = 0, true) FROM customers WHERE n % 5 = 1;
    INSERT INTO choices SELECT id, 'marketing.post', true FROM customers WHERE n % 3 = 0;
    INSERT INTO choices SELECT id, unnest('{tax,noisy}'::text[]), false FROM customers WHERE n < 50";

/// Each purpose, and whom it admits. The shop has `marketing` refused if n % 4 = 2, unless n % 7 = 0 and nobody asked.
const ADMITTED: [(&str, &str); 4] = [
    ("marketing", "(n % 4 <> 2 OR n % 7 = 0) AND n % 5 <> 1"),
    ("marketing.post,tax", "(n % 4 <> 2 OR n % 7 = 0) AND n % 5 <> 1"),
    ("marketing.email", "n % 4 <> 2 AND n % 7 <> 0 OR vip AND n % 7 = 0 OR NOT vip AND city = 'Accra'"),
    ("tax", "true"),
];

#[test]
fn each_basis_admits_whom_it_says() {
    let shop = Shop::new(Key::Int4);
    shop.change(ANSWERS);
    let proxy = Config { privacy: "'none'\nbasis = 'opt-out'".into(), ..shop.config() }.with(SECTIONS).serve();
    let login = |purposes: &str| {
        let login = Login::new(proxy.file.port, "other", "p", &shop.database.name);
        login.with("options", &format!("-c pgconsent.purpose={purposes}"))
    };
    shop.change("INSERT INTO customers (id, n, name, vip) VALUES (0, 0, 'new', true), (203, 203, 'new', true)");
    for (purposes, condition) in ADMITTED {
        let sql = format!("SELECT n FROM customers WHERE n BETWEEN 1 AND 200 AND ({condition})");
        let reference = shop.reference(&shop.database.connect().run(&sql));
        // A cell needs its own grant under every basis.
        reference.connect().run("UPDATE customers SET score = NULL");
        Oracle::new(login(purposes), reference, shop.key).check_by(&[Protocol::Simple], ROWS);
    }

    let shown = |purposes, sql: &str| login(purposes).connect().run(&format!("SELECT n FROM customers {sql}"));
    let noisy = shown("noisy", "WHERE n > 0 ORDER BY n");
    assert!((60..130).contains(&noisy.len()) && noisy.iter().all(|n| n.parse::<i32>().unwrap() >= 50), "{noisy:?}");
    // A grant is no second draw.
    shop.change(
        "INSERT INTO choices SELECT id, 'noisy', true FROM customers; INSERT INTO choices VALUES (0, 'marketing')",
    );
    proxy.post("/refresh", &json!({ "subject": "customer", "keys": Vec::from_iter(0..=200) }));
    assert_eq!(shown("noisy", "WHERE n > 0 GROUP BY n ORDER BY n"), noisy);
    let new = "WHERE name = 'new' ORDER BY n";
    assert_eq!((shown("tax", new), shown("marketing.email", new)), (vec!["0".to_owned()], vec![]));
    proxy.reload();
    assert_eq!(shown("marketing.email", new), ["203"]);
}
