use std::collections::HashSet;

use super::*;

proptest! {
    #![proptest_config(cases(200))]

    #[test]
    fn each_key_has_its_own_slot_and_no_other_key_has_one((kind, keys) in key_lists()) {
        let population = population(kind, keys.iter().map(OwnedKey::as_key));
        let coverage = Coverage::from_bytes(&population.coverage().to_bytes()).unwrap();
        let distinct: HashSet<_> = keys.iter().collect();
        prop_assert_eq!((coverage.len(), population.len(), coverage.kind()), (distinct.len(), distinct.len(), kind));
        prop_assert_eq!(coverage.fingerprint(), population.coverage().fingerprint());
        for key in &keys {
            prop_assert_eq!(population.key(coverage.slot(key.as_key()).unwrap()), Some(key.as_key()));
            for other in neighbours(key) {
                prop_assert_eq!(coverage.slot(other.as_key()).is_some(), distinct.contains(&other));
            }
        }
    }

    #[test]
    fn order_and_repeats_do_not_change_the_bytes((kind, keys) in key_lists()) {
        let once = population(kind, keys.iter().map(OwnedKey::as_key));
        let twice = population(kind, keys.iter().rev().chain(&keys).map(OwnedKey::as_key));
        prop_assert_eq!(once.coverage().to_bytes(), twice.coverage().to_bytes());
    }
}

#[test]
fn sparse_integers_are_exact_over_a_whole_type() {
    let is_known = |value: i64| value.rem_euclid(97) == 5;
    let known = population(KeyKind::Int, (-32_768..32_768).filter(|&value| is_known(value)).map(Key::Int));
    for value in -70_000..70_000 {
        let expected = is_known(value) && i16::try_from(value).is_ok();
        assert_eq!(known.coverage().slot(Key::Int(value)).is_some(), expected, "{value}");
    }
}

#[test]
fn a_column_refuses_another_kind_of_key() {
    let mut column = KeyColumn::new(KeyKind::Uuid);
    assert_eq!(column.push(Key::Int(1)), Err(KeyError::WrongKind));
    assert!(column.is_empty());
}

#[test]
fn known_keys_whose_hashes_collide_still_get_their_own_slots() {
    let [first, second] = [Key::Text(b"3309587"), Key::Text(b"3325661")];
    // The accepted error: with this salt, the one passes for the other while it is unseen.
    assert!(population(KeyKind::Text, [first, Key::Text(b"")]).coverage().slot(second).is_some());
    let both = population(KeyKind::Text, [first, second]);
    assert_eq!([first, second].map(|key| both.key(both.coverage().slot(key).unwrap())), [Some(first), Some(second)]);
}
