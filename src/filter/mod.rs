//! Decides who is admitted for a purpose, and holds those decisions compactly. No I/O.
//!
//! A [`Population`] numbers the subjects, a [`Decider`] withholds some of the opt-ins by its [`Mechanism`], and the
//! [`Coverage`] and [`Decisions`] that remain answer probes and can be stored.
//!
//! ```
//! use pgconsent::filter::{BitSet, Decider, Epsilon, Key, KeyColumn, KeyKind, Mechanism, NoiseKey, Population};
//!
//! let mut keys = KeyColumn::new(KeyKind::Int);
//! for id in 1..=1_000 {
//!     keys.push(Key::Int(id))?;
//! }
//! let population = Population::new(keys, rand::random());
//! let mut opted_in = BitSet::new(population.len());
//! (1..=600).filter_map(|id| population.coverage().slot(Key::Int(id))).for_each(|slot| opted_in.insert(slot));
//!
//! let mechanism = Mechanism::OneSided(Epsilon::new(2.5)?);
//! let decider = Decider::new(&mechanism, &NoiseKey::new(b"a long random secret"), "customer");
//! let decisions = decider.decide(&population, &[("marketing", &opted_in)]).decisions;
//!
//! let coverage = population.into_coverage();
//! let admits = |id| coverage.slot(Key::Int(id)).is_some_and(|slot| decisions.admits(slot));
//! assert!((520..580).contains(&(1..=600).filter(|&id| admits(id)).count()));
//! assert!(!(601..=2_000).any(admits), "neither opt-outs nor unseen keys");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! [`PurposeFilter`] and [`CountingFilter`] are the structures of Paulo Amora's thesis *Differentially Private Consent
//! Storage and Enforcement* (Universidade Federal do Ceará, 2025), usable on their own.

#![warn(missing_docs)]

pub(crate) mod audit;
mod bit_set;
mod cascade;
mod counting;
mod coverage;
mod decide;
mod decisions;
mod elias_fano;
mod format;
#[cfg(fuzzing)]
pub(crate) mod fuzzing;
mod key;
mod layer;
pub(crate) mod mask_sketch;
mod mechanism;
mod noise_key;
mod peel;
pub(crate) mod perfect_hash;
mod sample;
#[cfg(test)]
mod tests;
mod tuning;

pub use bit_set::BitSet;
pub use cascade::{Noise, PurposeFilter};
pub use counting::CountingFilter;
pub use coverage::{Coverage, Population};
pub use decide::{Decider, Outcome};
pub use decisions::Decisions;
pub use format::FormatError;
pub use key::{Key, KeyColumn, KeyError, KeyKind, OwnedKey};
pub use mechanism::{Epsilon, Mechanism, ParameterError, effective_epsilon};
pub use noise_key::NoiseKey;
pub use tuning::Tuning;
