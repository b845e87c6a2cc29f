//! Feeds arbitrary bytes to the three decoders.

use super::{Header, Receipt, Salts, SignedStatus, SigningKey, Tree, encoding};

pub fn receipt(bytes: &[u8]) {
    if let Ok(answer) = SignedStatus::decode(bytes) {
        assert_eq!(serde_json::to_vec(&answer).ok().and_then(|bytes| SignedStatus::decode(&bytes).ok()), Some(answer));
    }
    if let Ok(receipt) = Receipt::decode(bytes) {
        exercise(&receipt);
    }
    // A changed receipt fails at its root or its signature. Signed anew, its tree gets further.
    let parts = encoding::json::<serde_json::Value>(bytes)
        .ok()
        .and_then(|json| serde_json::from_value(json.get("parts")?.clone()).ok());
    let tree = parts.map_or_else(|| Tree::from_items(bytes, Salts::Draw), Tree::from_parts);
    if let (Ok(tree), Some(key)) = (tree, SigningKey::from_seed(1)) {
        let header = Header { issued_at: jiff::Timestamp::UNIX_EPOCH.into(), expires_at: None, provider: None };
        let issued = Receipt::issue(&key, header, tree);
        assert!(issued.as_ref().map(exercise).is_ok(), "a tree that was read cannot be signed");
    }
}

fn exercise(receipt: &Receipt) {
    let reread = |receipt: &Receipt| serde_json::to_vec(receipt).ok().and_then(|bytes| Receipt::decode(&bytes).ok());
    assert_eq!(reread(receipt).as_ref(), Some(receipt));
    _ = receipt.check_terms(Some("analyst"), receipt.header().issued_at);
    let ids: Vec<_> = receipt.items().map(|item| item.id.clone()).collect();
    let (some, others) = ids.split_at(ids.len() / 2);
    let fragments = [receipt.redact(some, &[]), receipt.redact(others, some)];
    let [Some(first), Some(second)] = fragments.map(|fragment| reread(&fragment.ok()?)) else {
        panic!("a fragment does not verify");
    };
    // A signer can put one leaf into a tree twice, once omitted. Such fragments may refuse to merge.
    if let Ok(merged) = first.merge(&second) {
        assert_eq!(reread(&merged).map(|merged| merged.items().count()), Some(ids.len()));
    }
}
