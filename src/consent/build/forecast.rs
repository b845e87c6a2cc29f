//! Whom a build would admit now. It stores nothing, and needs no store.

use tokio::task::block_in_place;

use super::reading::Reader;
use crate::consent::ConsentError;
use crate::consent::change::expiry_horizon;
use crate::consent::progress::Progress;
use crate::filter::{Coverage, Decider, Decisions};
use crate::policy::{Policy, PurposeId, SubjectId};
use crate::store::{Session, parse_key};

/// One subject kind's decisions, after noise.
pub struct Forecast {
    coverage: Coverage,
    /// For each purpose.
    decisions: Vec<Decisions>,
    /// Its consent would come from the ledger, and there is no store yet.
    pub lacks_ledger: bool,
}

impl Forecast {
    /// Whether the person is admitted for each of the purposes.
    pub fn admits(&self, key: &str, purposes: &[PurposeId]) -> bool {
        self.slot(key).is_some_and(|slot| purposes.iter().all(|purpose| self.decisions[purpose.0].admits(slot)))
    }

    /// Whether the key is anybody's.
    pub fn knows(&self, key: &str) -> bool {
        self.slot(key).is_some()
    }

    fn slot(&self, key: &str) -> Option<usize> {
        self.coverage.slot(parse_key(self.coverage.kind(), key).ok()?)
    }
}

pub async fn forecast(
    policy: &Policy,
    session: &Session,
    id: SubjectId,
    progress: &dyn Progress,
) -> Result<Forecast, ConsentError> {
    let subject = &policy.subjects[id.0];
    session.begin_snapshot().await?;
    let lacks_ledger = !session.is_migrated().await? && subject.consent_query.is_none();
    let reader = Reader::new(session, policy, id, progress).await?;
    let population = reader.population(rand::random()).await?;
    let mut reading = if lacks_ledger {
        reader.without_answers(population).await?
    } else {
        reader.consent(population, expiry_horizon(session.now().await?), None).await?
    };
    reading.withhold(&session.find_repeated_keys(subject, &reader.key_type).await?);
    session.rollback().await?;
    let secret = policy.noise_key();
    let decide = |index: usize| {
        let decider = Decider::new(&subject.topics[index].mechanism, &secret, &subject.name);
        decider.decide(&reading.population, &reading.grants(PurposeId(index))).decisions
    };
    let decisions = block_in_place(|| (0..policy.purposes.len()).map(decide).collect());
    Ok(Forecast { coverage: reading.population.into_coverage(), decisions, lacks_ledger })
}
