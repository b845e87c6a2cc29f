//! A provider's public keys, as a JSON Web Key Set. No I/O.
//!
//! Each algorithm is bound to one kind of key. There is none for `none` or for a shared secret, so a public key cannot be
//! made to serve as one.

use ring::signature::{self, RsaParameters, RsaPublicKeyComponents, UnparsedPublicKey};
use serde::Deserialize;
use serde_json::Value;

use super::token::decode;

/// Marks a point of a curve that is given by both its coordinates.
const UNCOMPRESSED: u8 = 4;

pub struct KeySet(Vec<Key>);

#[derive(Deserialize)]
struct Key {
    kid: Option<String>,
    alg: Option<String>,
    #[serde(rename = "use")]
    usage: Option<String>,
    #[serde(flatten)]
    material: Material,
}

#[derive(Deserialize)]
#[serde(tag = "kty")]
enum Material {
    #[serde(rename = "RSA")]
    Rsa { n: String, e: String },
    #[serde(rename = "EC")]
    Elliptic { crv: String, x: String, y: String },
    #[serde(rename = "OKP")]
    Edwards { crv: String, x: String },
}

impl KeySet {
    /// Keys of other kinds, and keys for encryption, are left out. `None` if that leaves none.
    pub fn parse(json: &[u8]) -> Option<Self> {
        let set: Value = serde_json::from_slice(json).ok()?;
        let keys = set.get("keys")?.as_array()?.iter().filter_map(|key| Key::deserialize(key).ok());
        let keys: Vec<_> = keys.filter(|key| key.usage.as_deref().is_none_or(|usage| usage == "sig")).collect();
        (!keys.is_empty()).then_some(Self(keys))
    }

    pub fn verify(&self, algorithm: &str, id: Option<&str>, message: &[u8], signature: &[u8]) -> bool {
        let is_meant = |key: &&Key| {
            id.is_none_or(|id| key.kid.as_deref() == Some(id)) && key.alg.as_deref().is_none_or(|own| own == algorithm)
        };
        self.0.iter().filter(is_meant).any(|key| key.material.verify(algorithm, message, signature).is_some())
    }
}

impl Material {
    fn verify(&self, algorithm: &str, message: &[u8], signed: &[u8]) -> Option<()> {
        match self {
            Self::Rsa { n, e } => {
                // Some providers put a zero byte in front, as for a signed number.
                let unsigned = |text| Some(decode(text)?.into_iter().skip_while(|&byte| byte == 0).collect::<Vec<_>>());
                RsaPublicKeyComponents { n: unsigned(n)?, e: unsigned(e)? }
                    .verify(rsa(algorithm)?, message, signed)
                    .ok()
            }
            Self::Elliptic { crv, x, y } => {
                let scheme = match (algorithm, crv.as_str()) {
                    ("ES256", "P-256") => &signature::ECDSA_P256_SHA256_FIXED,
                    ("ES384", "P-384") => &signature::ECDSA_P384_SHA384_FIXED,
                    _ => return None,
                };
                let point = [vec![UNCOMPRESSED], decode(x)?, decode(y)?].concat();
                UnparsedPublicKey::new(scheme, point).verify(message, signed).ok()
            }
            Self::Edwards { crv, x } if crv == "Ed25519" && ["EdDSA", "Ed25519"].contains(&algorithm) => {
                UnparsedPublicKey::new(&signature::ED25519, decode(x)?).verify(message, signed).ok()
            }
            Self::Edwards { .. } => None,
        }
    }
}

fn rsa(algorithm: &str) -> Option<&'static RsaParameters> {
    match algorithm {
        "RS256" => Some(&signature::RSA_PKCS1_2048_8192_SHA256),
        "RS384" => Some(&signature::RSA_PKCS1_2048_8192_SHA384),
        "RS512" => Some(&signature::RSA_PKCS1_2048_8192_SHA512),
        "PS256" => Some(&signature::RSA_PSS_2048_8192_SHA256),
        "PS384" => Some(&signature::RSA_PSS_2048_8192_SHA384),
        "PS512" => Some(&signature::RSA_PSS_2048_8192_SHA512),
        _ => None,
    }
}
