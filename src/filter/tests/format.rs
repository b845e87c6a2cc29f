use super::*;

/// Gives changed content a matching checksum, so that the structure alone has to catch it.
fn reseal(bytes: &mut [u8]) {
    let (content, checksum) = bytes.split_last_chunk_mut().unwrap();
    *checksum = blake3::hash(content).into();
}

fn stored() -> (Coverage, Vec<u8>) {
    let population = population(KeyKind::Int, (0..300).map(|id| Key::Int(id * 3)));
    let decisions = decide(Mechanism::None, 1, &population, &choices(300, 0.1, 1)).decisions;
    (population.into_coverage(), decisions.to_bytes())
}

#[test]
fn every_changed_or_missing_byte_is_noticed() {
    let (coverage, decisions) = stored();
    type Read<'a> = &'a dyn Fn(&[u8]) -> Option<FormatError>;
    let readers: [(_, Read<'_>); 2] = [
        (coverage.to_bytes(), &|bytes| Coverage::from_bytes(bytes).err()),
        (decisions, &|bytes| Decisions::from_bytes(bytes, &coverage).err()),
    ];
    for (bytes, read) in readers {
        assert_eq!(read(&bytes), None);
        for index in 0..bytes.len() {
            let mut changed = bytes.clone();
            changed[index] ^= 4;
            assert_eq!([read(&changed), read(&bytes[..index])], [Some(FormatError::Damaged); 2]);
        }
        let mut newer = bytes;
        newer[4] = 2;
        reseal(&mut newer);
        assert_eq!(read(&newer), Some(FormatError::Newer { version: 2 }));
    }
}

#[test]
fn decisions_are_read_only_with_their_own_coverage() {
    let (_, decisions) = stored();
    assert_eq!(Decisions::from_bytes(&decisions, serial(300).coverage()).err(), Some(FormatError::OtherCoverage));
    assert_eq!(Coverage::from_bytes(&decisions).err(), Some(FormatError::Damaged));
}

/// Stored coverage outlives the release that wrote it.
#[test]
fn the_coverage_format_is_the_same_in_every_release() {
    let mut hasher = blake3::Hasher::new();
    let dense = (KeyKind::Int, [1, 5, 9].map(Key::Int));
    let sparse = (KeyKind::Int, [-7, 1 << 20, 1 << 50].map(Key::Int));
    let uuids = (KeyKind::Uuid, [1, 2, 3].map(|byte| Key::Uuid([byte; 16])));
    let texts = (KeyKind::Text, ["", "a", "é"].map(|text| Key::Text(text.as_bytes())));
    for (kind, keys) in [dense, sparse, uuids, texts] {
        hasher.update(&population(kind, keys).coverage().to_bytes());
    }
    assert_eq!(&hasher.finalize().to_hex()[..16], "988b1008a24fd60b");
}

proptest! {
    #![proptest_config(cases(150))]

    #[test]
    fn a_wrong_structure_with_a_right_checksum_stays_in_bounds(
        (kind, keys) in key_lists(),
        share in prop_oneof![Just(0.05), Just(0.5), Just(0.95)],
        value in prop_oneof![0..70u64, Just(u64::MAX), Just(1 << 40), any::<u64>()],
    ) {
        let population = population(kind, keys.iter().take(40).map(OwnedKey::as_key));
        let decisions = decide(Mechanism::None, 1, &population, &choices(population.len(), share, 1)).decisions;
        let variants = |bytes: Vec<u8>| (12..bytes.len() - 32).step_by(8).map(move |start| {
            let mut changed = bytes.clone();
            changed[start..start + 8].copy_from_slice(&value.to_le_bytes());
            reseal(&mut changed);
            changed
        });
        for bytes in variants(population.coverage().to_bytes()) {
            let Ok(coverage) = Coverage::from_bytes(&bytes) else { continue };
            prop_assert!(coverage.size_in_memory() <= 2 * bytes.len());
            prop_assert!(keys.iter().take(40).filter_map(|key| coverage.slot(key.as_key())).all(|slot| slot < coverage.len()));
        }
        for bytes in variants(decisions.to_bytes()) {
            let Ok(decisions) = Decisions::from_bytes(&bytes, population.coverage()) else { continue };
            let probed: Vec<_> = (0..200).filter(|&slot| decisions.admits(slot)).collect();
            prop_assert_eq!(probed.len(), decisions.admitted());
            prop_assert_eq!(probed, decisions.slots().collect::<Vec<_>>());
        }
    }
}
