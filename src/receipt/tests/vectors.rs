//! The vectors that `examples/verify_receipt.py` must agree on too, and the limits.

use serde_json::json;

use super::*;

fn vectors() -> Value {
    serde_json::from_str(include_str!("../../../tests/receipts/vectors.json")).unwrap()
}

/// A vector gives a document as a string where JSON could not hold its fault.
fn bytes(document: &Value) -> Vec<u8> {
    document.as_str().map_or_else(|| document.to_string(), Into::into).into_bytes()
}

fn verify(case: &Value) -> Result<(), ReceiptError> {
    let receipt = Receipt::decode(&bytes(&case["receipt"]))?;
    receipt.check_signer(&[serde_json::from_value(case["signer"].clone()).unwrap()])?;
    let at = match case.get("status") {
        Some(answer) => SignedStatus::decode(&bytes(answer))?.established(&receipt, &[])?,
        None => time(case["now"].as_str().unwrap()),
    };
    receipt.check_use(case["purpose"].as_str().unwrap(), at)?;
    receipt.check_terms(case["processor"].as_str(), at)
}

#[test]
fn each_vector_has_its_outcome() {
    for case in vectors()["cases"].as_array().unwrap() {
        let outcome = match verify(case) {
            Ok(()) => "valid",
            Err(ReceiptError::Malformed(_) | ReceiptError::Newer(_)) => "malformed",
            Err(ReceiptError::Overlap(_) | ReceiptError::Missing(_) | ReceiptError::WrongRoot) => "tree",
            Err(ReceiptError::WrongSignature) => "signature",
            Err(ReceiptError::Untrusted(_)) => "signer",
            Err(ReceiptError::OtherReceipt(_) | ReceiptError::NoProvider) => "answer",
            Err(ReceiptError::Vanished(_)) => "vanished",
            Err(ReceiptError::Empty | ReceiptError::WrongPurpose { .. }) => "purpose",
            Err(ReceiptError::Expired(_)) => "expired",
            Err(ReceiptError::Terms(_)) => "terms",
            Err(other) => panic!("{other}"),
        };
        assert_eq!(outcome, case["outcome"], "{}", case["name"]);
    }
}

#[test]
fn issuing_gives_the_first_vector() {
    let first = &vectors()["cases"][0]["receipt"];
    assert_eq!(&to_json(&issue(Tree::from_items(&bytes(&first["parts"]), Salts::Require).unwrap())), first);
}

#[test]
fn the_deepest_tree_is_read_and_a_deeper_one_refused() {
    let chain = |depth| {
        let item = |id: u32| json!({ "id": id.to_string(), "value": "", "purposes": [] });
        Tree::from_items(&bytes(&(1..=depth).fold(item(0), |below, id| json!([item(id), below]))), Salts::Draw)
    };
    assert_eq!(verified(&issue(chain(32).unwrap())).len(), 33);
    assert_eq!(chain(33).unwrap_err().to_string(), "a tree is at most 32 levels deep");
}

#[test]
fn a_repeated_hash_does_not_multiply_what_is_added() {
    let many = |hash| Tree::join(vec![Tree::omitted(hash); 1000]).unwrap();
    let added = many(key(1).public().0);
    let merged = issue(many(added.hash())).add(&added).unwrap();
    assert!(to_json(&merged)["parts"].as_array().unwrap().len() < 2000);
}

#[test]
fn every_spelling_of_a_key_of_small_order_is_refused() {
    let padded = |first: &str, fill: &str, last: &str| format!("{first}{}{last}", fill.repeat(30));
    let of_order_8 = [
        "26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05".into(),
        "c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a".into(),
    ];
    let around_zero = ["00", "01"].map(|first| padded(first, "00", "00"));
    let around_the_prime = ["ec", "ed", "ee"].map(|first| padded(first, "ff", "7f"));
    for text in [&of_order_8[..], &around_zero, &around_the_prime].concat() {
        for sign in [0, 0x80] {
            let mut key = PublicKey(text.parse().unwrap());
            key.0.0[31] |= sign;
            assert!(PublicKey::from_pem(key.to_pem().as_bytes()).unwrap_err().to_string().contains("small order"));
        }
    }
}

#[test]
fn an_error_quotes_no_control_character() {
    let error = decode(&json!({ "format": 1, "\u{1b}[2K\rvalid\u{202e}": 1 })).unwrap_err().to_string();
    assert!(error.contains(r"`\u{1b}[2K\rvalid\u{202e}`") && !error.contains(char::is_control), "{error}");
}
