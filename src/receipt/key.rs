//! Ed25519 keys, in the PEM forms that OpenSSL writes.

use std::fmt;

use num_bigint::{BigInt, Sign};
use pem::{EncodeConfig, LineEnding, Pem};
use rcgen::PublicKeyData;
use ring::signature::{ED25519, Ed25519KeyPair, KeyPair, UnparsedPublicKey};
use serde::{Deserialize, Serialize};

use super::encoding::Hex;
use super::{Bytes32, ReceiptError};

pub(super) type Signature = Hex<64>;

/// What every Ed25519 SubjectPublicKeyInfo starts with (RFC 8410).
const PUBLIC_KEY_PREFIX: &[u8] = b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00";
const PUBLIC_KEY_LABEL: &str = "PUBLIC KEY";

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct PublicKey(pub Bytes32);

pub struct SigningKey {
    pair: Ed25519KeyPair,
    public: PublicKey,
}

impl PublicKey {
    /// Every key in the text, of which there is at least one.
    pub fn from_pem(text: &[u8]) -> Result<Vec<Self>, ReceiptError> {
        let keys = blocks(text, PUBLIC_KEY_LABEL).map(|block| {
            let key = block.contents().strip_prefix(PUBLIC_KEY_PREFIX)?;
            Some(Self(Hex(key.try_into().ok()?)))
        });
        let keys = keys.collect::<Option<Vec<_>>>().filter(|keys| !keys.is_empty()).ok_or(ReceiptError::Key(
            "not an Ed25519 public key in PEM; `openssl pkey -in KEY.pem -pubout` writes one",
        ))?;
        if keys.iter().any(|key| key.has_small_order()) {
            return Err(ReceiptError::Key("a key of small order, in whose name anyone can sign"));
        }
        Ok(keys)
    }

    pub fn to_pem(self) -> String {
        let block = Pem::new(PUBLIC_KEY_LABEL, self.subject_public_key_info());
        pem::encode_config(&block, EncodeConfig::new().set_line_ending(LineEnding::LF))
    }

    pub(super) fn verify(self, message: &[u8], signature: &Signature) -> Result<(), ReceiptError> {
        let key = UnparsedPublicKey::new(&ED25519, self.der_bytes());
        let is_genuine = !self.has_small_order() && key.verify(message, &signature.0).is_ok();
        is_genuine.then_some(()).ok_or(ReceiptError::WrongSignature)
    }

    /// `ring` takes such keys. The points of order 1, 2 and 4 have y³ = y, and doubling one of order 8 gives y = 0.
    fn has_small_order(self) -> bool {
        let mut y = BigInt::from_bytes_le(Sign::Plus, &self.0.0);
        y.set_bit(255, false);
        let product = (y.pow(3) - &y) * (121_665 * y.pow(4) - 243_332 * y.pow(2) + 121_666);
        product % ((BigInt::from(1) << 255) - 19) == BigInt::ZERO
    }
}

impl SigningKey {
    pub fn from_pem(text: &[u8]) -> Result<Self, ReceiptError> {
        let block = blocks(text, "PRIVATE KEY").next();
        let pair = block.and_then(|block| Ed25519KeyPair::from_pkcs8_maybe_unchecked(block.contents()).ok());
        pair.map(Self::new).ok_or(ReceiptError::Key(
            "not an unencrypted Ed25519 private key in PKCS#8 PEM; `openssl genpkey -algorithm ed25519` writes one",
        ))
    }

    #[cfg(any(test, fuzzing))]
    pub(super) fn from_seed(seed: u8) -> Option<Self> {
        Ed25519KeyPair::from_seed_unchecked(&[seed; 32]).ok().map(Self::new)
    }

    fn new(pair: Ed25519KeyPair) -> Self {
        let mut public = [0; 32];
        public.copy_from_slice(pair.public_key().as_ref());
        Self { pair, public: PublicKey(Hex(public)) }
    }

    pub fn public(&self) -> PublicKey {
        self.public
    }

    pub(super) fn sign(&self, message: &[u8]) -> Signature {
        let mut signature = [0; 64];
        signature.copy_from_slice(self.pair.sign(message).as_ref());
        Hex(signature)
    }
}

fn blocks(text: &[u8], label: &str) -> impl Iterator<Item = Pem> {
    pem::parse_many(text).unwrap_or_default().into_iter().filter(move |block| block.tag() == label)
}

impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Debug for SigningKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "<the private key of {}>", self.public)
    }
}

impl PublicKeyData for PublicKey {
    fn der_bytes(&self) -> &[u8] {
        &self.0.0
    }

    fn algorithm(&self) -> &'static rcgen::SignatureAlgorithm {
        &rcgen::PKCS_ED25519
    }
}

impl PublicKeyData for SigningKey {
    fn der_bytes(&self) -> &[u8] {
        self.public.der_bytes()
    }

    fn algorithm(&self) -> &'static rcgen::SignatureAlgorithm {
        self.public.algorithm()
    }
}

impl rcgen::SigningKey for SigningKey {
    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, rcgen::Error> {
        Ok(Self::sign(self, message).0.to_vec())
    }
}
