//! What a plan must know of the store beside its filters.

/// The sharing terms and the constraints that are in force.
#[derive(Debug, Default)]
pub struct Provisions {}
