//! How a record names a person: by their kind and a keyed hash of their key.
//!
//! A key may be an email address, and a log cannot be edited when its owner is erased. The hash still lets someone who
//! knows a key find the records about it.

use crate::consent::Snapshot;
use crate::sql::KeyPart;
use crate::store::{Session, StoreError, respell};

const HASH_BYTES: usize = 16;

/// Its secret comes from the store, so that all proxies agree, also after a restart or a restore.
pub struct References([u8; 32]);

impl References {
    pub async fn read(session: &Session) -> Result<Self, StoreError> {
        Ok(Self(blake3::derive_key("pgconsent record reference v1", &session.keyring().await?.0)))
    }

    pub fn of(&self, snapshot: &Snapshot, kind: &str, key: &str) -> Option<String> {
        let id = snapshot.policy.subject_id(kind)?;
        let spelled = snapshot.subject(id).ok().and_then(|live| {
            let key_type = &live.stored.key_type;
            let spelled = respell(key_type, key).or_else(|_| respell(key_type, key.trim())).ok()?;
            Some(if key_type.0 == [KeyPart::Citext] { spelled.to_lowercase() } else { spelled.into_owned() })
        });
        let mut hasher = blake3::Hasher::new_keyed(&self.0);
        hasher.update(kind.as_bytes()).update(&[0]).update(spelled.as_deref().unwrap_or(key).as_bytes());
        Some(format!("{kind}:{}", hex::encode(&hasher.finalize().as_bytes()[..HASH_BYTES])))
    }
}
