//! The mechanisms and their parameters.

use std::fmt;

use super::Tuning;

/// How opt-ins are withheld, so that absence does not prove a refusal. No mechanism admits an opt-out.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Mechanism {
    /// Every opt-in is admitted.
    None,
    /// Each opt-in is withheld with probability e^-ε, by its own keyed coin: one-sided differential privacy.
    OneSided(Epsilon),
    /// A [`PurposeFilter`](super::PurposeFilter) whose first layer is a counting filter with two-sided geometric noise.
    Geometric(Epsilon, Tuning),
    /// A [`PurposeFilter`](super::PurposeFilter) whose first layer's bits are flipped at random.
    RandomizedResponse(Epsilon, Tuning),
}

impl Mechanism {
    /// The name in the configuration.
    pub fn name(&self) -> &'static str {
        match self {
            Self::None => "none",
            Self::OneSided(_) => "one-sided",
            Self::Geometric(..) => "geometric",
            Self::RandomizedResponse(..) => "randomized-response",
        }
    }

    /// The configured ε. To compare mechanisms, use [`effective_epsilon`].
    pub fn epsilon(&self) -> Option<Epsilon> {
        match *self {
            Self::None => None,
            Self::OneSided(epsilon) | Self::Geometric(epsilon, _) | Self::RandomizedResponse(epsilon, _) => {
                Some(epsilon)
            }
        }
    }

    /// The same mechanism with another ε. [`Mechanism::None`] becomes one-sided.
    pub(crate) fn with_epsilon(self, epsilon: Epsilon) -> Self {
        match self {
            Self::None | Self::OneSided(_) => Self::OneSided(epsilon),
            Self::Geometric(_, tuning) => Self::Geometric(epsilon, tuning),
            Self::RandomizedResponse(_, tuning) => Self::RandomizedResponse(epsilon, tuning),
        }
    }

    /// The share of opt-ins that theory says is withheld from a large population.
    pub fn expected_loss(&self) -> f64 {
        match *self {
            Self::None => 0.0,
            Self::OneSided(epsilon) => (-epsilon.get()).exp(),
            Self::Geometric(epsilon, tuning) => tuning.expected_loss(super::Noise::Geometric(epsilon)),
            Self::RandomizedResponse(epsilon, tuning) => {
                tuning.expected_loss(super::Noise::RandomizedResponse(epsilon))
            }
        }
    }

    /// Changes with the mechanism or any of its parameters, and with nothing else.
    pub fn fingerprint(&self) -> [u8; 32] {
        let mut hasher = blake3::Hasher::new_derive_key("pgconsent 1 mechanism");
        hasher.update(self.name().as_bytes());
        hasher.update(&self.epsilon().map_or(0, Epsilon::millionths).to_le_bytes());
        if let Self::Geometric(_, tuning) | Self::RandomizedResponse(_, tuning) = self {
            hasher.update(tuning.to_words().map(u64::to_le_bytes).as_flattened());
        }
        hasher.finalize().into()
    }
}

impl fmt::Display for Mechanism {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())?;
        match self.epsilon() {
            Some(epsilon) => write!(f, ", ε = {epsilon} (effective {:.1})", effective_epsilon(self.expected_loss())),
            None => Ok(()),
        }
    }
}

/// ln(1 / share of opt-ins withheld): an absence multiplies the odds of a refusal by e to this power.
/// Infinite when nobody is withheld.
pub fn effective_epsilon(withheld_share: f64) -> f64 {
    withheld_share.recip().ln()
}

/// A privacy budget from 0.001 to 100, kept as an exact number of millionths.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Epsilon(u64);

impl Epsilon {
    pub(super) const UNIT: u64 = 1_000_000;

    /// Rounds `value` to six decimals.
    pub fn new(value: f64) -> Result<Self, ParameterError> {
        let value = ParameterError::check("epsilon", value, 0.001..=100.0)?;
        Ok(Self((value * Self::UNIT as f64).round() as u64))
    }

    /// The value.
    pub fn get(self) -> f64 {
        self.0 as f64 / Self::UNIT as f64
    }

    pub(super) fn millionths(self) -> u64 {
        self.0
    }
}

impl fmt::Display for Epsilon {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.get().fmt(f)
    }
}

/// A parameter outside its range.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("`{name}` is out of range; write a number from {range}")]
pub struct ParameterError {
    name: &'static str,
    range: String,
}

impl ParameterError {
    pub(super) fn check<T: PartialOrd + fmt::Display>(
        name: &'static str,
        value: T,
        range: std::ops::RangeInclusive<T>,
    ) -> Result<T, Self> {
        if range.contains(&value) {
            return Ok(value);
        }
        Err(Self { name, range: format!("{} to {}", range.start(), range.end()) })
    }
}
