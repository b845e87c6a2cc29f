//! `/metrics`.

use std::collections::BTreeSet;

use serde_json::Value;

use super::{Site, send};
use crate::support::eventually;
use crate::support::shop::{Key, Shop};
use crate::support::wire::Login;

#[test]
fn the_metrics_count_what_happened_and_the_manual_lists_exactly_them() {
    let shop = Shop::new(Key::Int4);
    let site = Site::new(shop.config());
    let mut client = site.proxy.connect("marketing,research");
    client.run("SELECT 1");
    client.run("SELECT name FROM customers");
    client.fail("SELECT * FROM choices");
    assert!(Login::new(site.proxy.file.port, "analyst", "a guess", &shop.database.name).try_connect().is_err());
    site.admin("GET /person?subject=customer&key=31337", Value::Null).ok();
    send(site.public_port, None, "INVENTED /invented", &Value::Null);

    let mut text = String::new();
    eventually("the statements are counted", || {
        text = site.admin("GET /metrics", Value::Null).body;
        text.contains(r#"pgconsent_statements_total{outcome="refused",plan="refuse"} 1"#)
    });
    for sample in [
        "sessions 1",
        "max_sessions 1000",
        r#"consent_max_age_seconds{subject="customer"} 900"#,
        r#"logins_total{outcome="accepted"} 1"#,
        r#"logins_total{outcome="wrong_password"} 1"#,
        r#"logins_total{outcome="full"} 0"#,
        r#"statements_total{outcome="ok",plan="stream"} 1"#,
        r#"statements_total{outcome="error",plan="pushdown"} 0"#,
        r#"statement_seconds_count{plan="pass"} 1"#,
        r#"personal_reads_total{processor="analyst",purpose="marketing"} 1"#,
        r#"personal_reads_total{processor="analyst",purpose="research"} 1"#,
        r#"http_requests_total{listener="admin",method="GET",route="/person",status="200"} 1"#,
        r#"http_requests_total{listener="public",method="other",route="other",status="404"} 1"#,
    ] {
        assert!(text.contains(&format!("\npgconsent_{sample}\n")), "{sample} is not in\n{text}");
    }

    let served: BTreeSet<_> = text.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next()).collect();
    let words = include_str!("../../docs/metrics.md").split(|c: char| c != '_' && !c.is_ascii_lowercase());
    assert_eq!(served, words.filter(|word| word.starts_with("pgconsent_")).collect());
}
