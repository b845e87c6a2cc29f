//! `pgconsent audit` and `pgconsent reproduce`.

use std::process::{Command, Output};

use crate::support::proxy::{BINARY, Config};
use crate::support::shop::{Key, Shop};

fn run(arguments: &str) -> Output {
    Command::new(BINARY).args(arguments.split(' ')).output().unwrap()
}

fn text(output: Output) -> String {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// The first number on each line with this label.
fn figures(report: &str, label: &str) -> Vec<f64> {
    let values = report.lines().filter_map(|line| line.strip_prefix("  ")?.strip_prefix(label));
    let number = |value: &str| value.split_whitespace().next().unwrap().replace([',', '%', ':'], "").parse().unwrap();
    values.map(number).collect()
}

#[test]
fn a_configured_filter_is_audited_against_its_consent_and_the_store() {
    let shop = Shop::new(Key::Uuid);
    let file = Config { privacy: "{ mechanism = 'one-sided', epsilon = 1 }".into(), ..shop.config() }.write();
    let audit = |arguments: &[&str]| text(file.run("audit", arguments));
    let unbuilt = audit(&[]);
    assert_eq!(figures(&unbuilt, "opted in"), [shop.opted_in("marketing").len() as f64, 134.0, 200.0]);
    assert_eq!(figures(&unbuilt, "opt-outs provable"), [0.0, 66.0, 0.0]);
    assert!(!unbuilt.contains("in the store"), "{unbuilt}");

    text(file.run("build", &[]));
    shop.change("UPDATE choices SET granted = false WHERE purpose = 'billing'");
    let built = audit(&["--subject", "customer"]);
    assert!(figures(&built, "opt-ins withheld")[0] > 25.0, "{built}");
    assert_eq!(figures(&built, "opt-ins absent"), figures(&built, "opt-ins withheld"));
    assert_eq!(figures(&built, "no longer opted in"), [0.0, 0.0, 200.0]);

    let what_if = audit(&["--purpose", "research", "--epsilon", "2"]);
    assert!(what_if.starts_with("customer, research, what if: one-sided, ε = 2"), "{what_if}");
    for (arguments, expected) in [(["--purpose", "sales"], "pick one of marketing"), (["--svg", "a"], "one filter")] {
        assert!(String::from_utf8_lossy(&file.run("audit", &arguments).stderr).contains(expected));
    }
}

#[test]
fn a_what_if_epsilon_needs_no_database() {
    let report = text(run("audit --epsilon 2 --subjects 20000 --keys uuid --rebuilds 2"));
    assert!(report.starts_with("Made-up subjects: one-sided, ε = 2 (effective 2.0)"), "{report}");
    let epsilons = figures(&report, "effective ε");
    assert!(epsilons.len() == 2 && epsilons.iter().all(|epsilon| (epsilon - 2.0).abs() < 0.1), "{report}");
    assert!((figures(&report, "an absent person refused")[0] - 85.8).abs() < 1.0, "{report}");
    assert_eq!(figures(&report, "opt-outs provable"), [0.0]);
}

#[test]
fn a_cascade_is_compared_with_its_stored_layers_and_drawn() {
    let folder = tempfile::tempdir().unwrap();
    let svg = folder.path().join("trade-off.svg");
    let report =
        text(run(&format!("audit --mechanism geometric --epsilon 8 --subjects 10000 --svg {}", svg.display())));
    let provable = figures(&report, "opt-outs provable");
    assert!(provable[0] == 0.0 && provable[1] > 800.0, "{report}");
    assert!((0.75..0.9).contains(&figures(&report, "peeling (Jaccard)")[0]), "{report}");
    let drawing = std::fs::read_to_string(svg).unwrap();
    assert!(drawing.starts_with("<svg") && drawing.contains("randomized-response") && !drawing.contains("NaN"));
}

#[test]
fn nobody_and_everybody_opted_in_give_finite_figures() {
    for share in ["0", "1"] {
        let report = text(run(&format!(
            "audit --mechanism geometric --epsilon 99 --subjects 9 --opted-in {share} --rebuilds 1"
        )));
        assert!(!report.contains("NaN") && !report.contains("inf"), "{report}");
    }
}

#[test]
fn a_wrong_argument_is_named() {
    for (arguments, expected) in [
        ("--epsilon -1", "`epsilon` is out of range"),
        ("--epsilon 2 --opted-in 55", "write a share from 0 to 1"),
        ("--mechanism geometric", "--epsilon"),
        ("--config a.toml --subjects 5", "cannot be used with"),
        ("--mechanism one-sided --epsilon 2 --bits-per-element 5", "`bits_per_element` tunes a cascade"),
        ("--epsilon 2 --subjects 10 --svg /nonexistent/a.svg", "/nonexistent/a.svg cannot be written"),
    ] {
        let output = run(&format!("audit {arguments}"));
        let error = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && error.contains(expected), "{arguments}: {error}");
    }
}

#[test]
fn the_reproduction_writes_every_table_and_plot() {
    let folder = tempfile::tempdir().unwrap();
    text(run(&format!("reproduce --shrink 500 --runs 1 --out {}", folder.path().display())));
    let results = std::fs::read_to_string(folder.path().join("results.md")).unwrap();
    assert!((2..=8).all(|table| results.contains(&format!("## Table {table}:"))), "{results}");
    let plots: Vec<_> = results.lines().filter_map(|line| line.strip_suffix(')')?.split_once("](")).collect();
    assert!(plots.len() == 10 && plots.iter().all(|(_, file)| folder.path().join(file).exists()));

    let total = results.lines().find(|line| line.starts_with("| 3 bits")).unwrap().split('|').nth(7).unwrap();
    let (ours, published) = total.trim().split_once(' ').unwrap();
    assert!(published == "(26.22)" && (ours.parse::<f64>().unwrap() - 26.22).abs() < 0.8, "{total}");
}
