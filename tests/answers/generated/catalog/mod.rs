//! Statements drawn from the server's own functions, operators and casts. Many of them fail, so there is no one right
//! answer to compare with. But whatever the answer is, it must be the same in both worlds.

mod grammar;
mod script;
mod specimens;
mod tally;
mod vocabulary;

use specimens::Specimens;
use tally::Tally;

use super::rules::Rules;
use super::seeds;
use crate::support::shop::Key;
use crate::support::{eventually, wall};

#[test]
fn with_a_bitmap() {
    run(Key::Int4, 0, Rules::Plain);
}

#[test]
fn with_a_list_of_keys() {
    run(Key::Uuid, 1 << 32, Rules::Plain);
}

#[test]
fn with_masked_cells() {
    run(Key::Text, 2 << 32, Rules::Masked);
}

#[test]
fn with_terms_row_masks_and_constraints() {
    run(Key::Int4, 3 << 32, Rules::Narrowed);
}

fn run(key: Key, offset: u64, rules: Rules) {
    let specimens = Specimens::serve(key, rules);
    let mut clients = specimens.proxies.each_ref().map(|proxy| {
        let mut client = proxy.connect("marketing");
        client.run("SET statement_timeout = '5s'");
        client
    });
    let mut tally = Tally::new();
    for seed in seeds() {
        let script = grammar::generate(&specimens.vocabulary, seed + offset);
        tally.record(seed, &script, script.play(&mut clients));
    }
    println!("{key:?} keys, {rules:?} rules: {tally}");
    tally.assert_no_differences();
    tally.assert_healthy();
    // One column of an awkward type would keep every statement from the stream plan.
    if matches!(rules, Rules::Plain) && tally.is_large() && !wall::is_everywhere() {
        eventually("a statement is logged as streamed", || specimens.proxies[0].log().contains(r#""plan":"stream""#));
    }
}
