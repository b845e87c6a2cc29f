//! The leaves of a tree.

use super::Bytes32;
use super::encoding::{Domain, Hex};

/// One piece of personal data, and what it may be used for.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Item {
    pub id: String,
    pub value: String,
    pub purposes: Vec<String>,
    pub(super) salt: Bytes32,
}

/// An item without its value and salt. Whoever has both can put it back.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Placeholder {
    pub id: String,
    pub purposes: Vec<String>,
    pub value_hash: Bytes32,
}

impl Item {
    /// With a new salt.
    pub fn new(id: String, value: String, purposes: Vec<String>) -> Self {
        Self { id, value, purposes, salt: Hex(rand::random()) }
    }

    pub(super) fn allows(&self, purpose: &str) -> bool {
        self.purposes.iter().any(|allowed| is_within(purpose, allowed))
    }

    pub(super) fn placeholder(&self) -> Placeholder {
        let value_hash = Domain::Value.hash([&self.salt.0, self.value.as_bytes()]);
        Placeholder { id: self.id.clone(), purposes: self.purposes.clone(), value_hash }
    }
}

impl Placeholder {
    pub fn hash(&self) -> Bytes32 {
        let purposes = self.purposes.iter().map(String::as_bytes);
        Domain::Leaf.hash([self.id.as_bytes(), &self.value_hash.0].into_iter().chain(purposes))
    }
}

/// Whether `purpose` is `broader`, or below it in the dotted hierarchy.
pub fn is_within(purpose: &str, broader: &str) -> bool {
    purpose.strip_prefix(broader).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
}
