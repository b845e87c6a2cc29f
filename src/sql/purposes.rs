//! A connection's declared purposes.

use super::Refusal;
use crate::policy::{Policy, Processor, PurposeId};

/// Reads a comma-separated list, all of which the processor must hold.
pub fn declared(list: &str, policy: &Policy, processor: &Processor) -> Result<Vec<PurposeId>, Refusal> {
    let mut purposes = Vec::new();
    for name in names(list) {
        let held = policy.purpose_id(name).filter(|_| processor.purposes.iter().any(|held| held == name));
        purposes.push(held.ok_or_else(|| {
            Refusal::denied(format!("processor \"{}\" may not read for the purpose \"{name}\"", processor.name))
                .hint(format!("Its purposes are: {}.", processor.purposes.join(", ")))
        })?);
    }
    purposes.sort_unstable();
    purposes.dedup();
    Ok(purposes)
}

/// The names in a comma-separated list, unchecked.
pub fn names(list: &str) -> impl Iterator<Item = &str> {
    list.split(',').map(str::trim).filter(|name| !name.is_empty())
}

/// `need` says why one is needed.
pub fn missing(need: &str, processor: &Processor) -> Refusal {
    let example = processor.purposes.first().map_or("…", String::as_str);
    Refusal::denied(format!("{need}, and no purpose is declared")).hint(format!(
        "Run SET pgconsent.purpose = '{example}', connect as {}+{example}, or add \
         options=-cpgconsent.purpose={example} to the connection string.",
        processor.name
    ))
}
