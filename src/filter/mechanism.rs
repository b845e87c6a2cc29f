/// How opt-ins are withheld, so that absence does not prove a refusal.
#[derive(Debug, Clone, PartialEq)]
pub enum Mechanism {
    /// Every opt-in is admitted.
    None,
}
