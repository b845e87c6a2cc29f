//! Finds the one spelling under which the store holds a person, and moves them when their row is spelled otherwise.
//!
//! Only that spelling is ever admitted. So a row that is spelled otherwise is hidden, and never escapes a refusal, a level
//! or a constraint.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::live_change::{LiveChange, distinct_keys, requested_key};
use super::verdict::Verdict;
use crate::consent::{ConsentError, Registry};
use crate::filter::KeyKind;
use crate::policy::SubjectId;
use crate::store::{Equality, Move, Session, Spelling, StoreError};

/// How the store spells each of `keys`, or would.
pub async fn stored_keys(
    registry: &Registry,
    session: &Session,
    subject: &str,
    keys: &[&str],
) -> Result<Vec<String>, ConsentError> {
    Ok(find_keys(registry, session, subject, keys).await?.0)
}

pub async fn stored_key(
    registry: &Registry,
    session: &Session,
    subject: &str,
    key: &str,
) -> Result<String, ConsentError> {
    Ok(stored_keys(registry, session, subject, &[key]).await?.concat())
}

/// The same for storing something under them, while the other writers are held off.
pub async fn claimed_keys(
    registry: &Registry,
    session: &Session,
    subject: &str,
    keys: &[&str],
) -> Result<Vec<String>, ConsentError> {
    let (keys, equality) = find_keys(registry, session, subject, keys).await?;
    if let Some(equality) = &equality {
        session.add_spellings(subject, equality, &Vec::from_iter(keys.iter().map(String::as_str))).await?;
    }
    Ok(keys)
}

pub async fn claimed_key(
    registry: &Registry,
    session: &Session,
    subject: &str,
    key: &str,
) -> Result<String, ConsentError> {
    Ok(claimed_keys(registry, session, subject, &[key]).await?.concat())
}

/// How the subject's table spells a key, if it has a row.
pub async fn table_key(
    registry: &Registry,
    session: &Session,
    subject: &str,
    key: &str,
) -> Result<String, ConsentError> {
    let key = stored_key(registry, session, subject, key).await?;
    let subject = &registry.policy.subjects[registry.subject_named(subject)?.0];
    let Some(equality) = session.equality(subject).await? else { return Ok(key) };
    Ok(session.table_spellings(subject, &equality, &[&key]).await?.remove(&key).unwrap_or(key))
}

/// Spares the database the question where keys have one spelling by their type.
async fn key_equality(
    registry: &Registry,
    session: &Session,
    id: SubjectId,
    kind: KeyKind,
) -> Result<Option<Equality>, StoreError> {
    match kind {
        KeyKind::Int | KeyKind::Uuid => Ok(None),
        KeyKind::Text => session.equality(&registry.policy.subjects[id.0]).await,
    }
}

/// A person whom the store does not know gets the spelling of the subject's table.
async fn find_keys(
    registry: &Registry,
    session: &Session,
    subject: &str,
    keys: &[&str],
) -> Result<(Vec<String>, Option<Equality>), ConsentError> {
    let id = registry.subject_named(subject)?;
    let head = session.head().await?;
    let stored = head.subject(subject).ok_or_else(|| ConsentError::Outdated(subject.into()))?;
    let given = keys.iter().map(|key| requested_key(&stored.key_type, key)).collect::<Result<Vec<_>, _>>()?;
    let Some(equality) = key_equality(registry, session, id, stored.kind()).await? else { return Ok((given, None)) };
    let given: Vec<_> = given.iter().map(String::as_str).collect();
    let spellings = session.spellings(subject, &equality, &given).await?;
    let unknown = spellings.values().filter(|spelling| matches!(spelling, Spelling::New(_)));
    let unknown: Vec<_> = unknown.map(Spelling::text).collect();
    let in_table = session.table_spellings(&registry.policy.subjects[id.0], &equality, &unknown).await?;
    Ok((spelled(&given, &spellings, &in_table), Some(equality)))
}

impl LiveChange<'_> {
    /// The rule of the key column. If it has changed, the store is first brought into line with it.
    pub async fn equality(&self) -> Result<Option<Equality>, ConsentError> {
        let equality = key_equality(self.registry, self.session, self.id, self.stored.kind()).await?;
        if self.stored.kind() == KeyKind::Text && self.session.followed_equality(&self.stored.name).await? != equality {
            let moves = self.session.follow_equality(self.subject(), equality.as_ref()).await?;
            self.respell(equality.as_ref(), &moves).await?;
        }
        Ok(equality)
    }

    /// The store's spelling of each of `keys`. Those among them in `to_admit` are first moved to the spelling of their row.
    /// The rest need no look at the subject's table, so a withdrawal waits for no lock on it.
    pub async fn spell(
        &self,
        equality: Option<&Equality>,
        keys: &[&str],
        to_admit: &[&str],
    ) -> Result<Vec<String>, ConsentError> {
        let Some(equality) = equality else { return Ok(keys.iter().map(|&key| key.into()).collect()) };
        let spellings = self.session.spellings(&self.stored.name, equality, keys).await?;
        let held: Vec<_> = to_admit.iter().filter_map(|&key| spellings.get(key)).map(Spelling::text).collect();
        let mut in_table = self.session.table_spellings(self.subject(), equality, &held).await?;
        let all_held: Vec<_> = spellings.values().map(Spelling::text).collect();
        let presumed = self.presumed_spellings(Some(equality), &all_held).await?;
        for (held, spelling) in &presumed {
            in_table.entry(held.clone()).or_insert_with(|| spelling.clone());
        }
        let moves = spellings.values().filter_map(|spelling| {
            let Spelling::Stored(old) = spelling else { return None };
            in_table.get(old).filter(|&new| new != old).map(|new| Move { old: old.clone(), new: new.clone() })
        });
        self.respell(Some(equality), &Vec::from_iter(BTreeSet::from_iter(moves))).await?;
        let spelled = spelled(keys, &spellings, &in_table);
        let kept: HashSet<_> = spelled.iter().collect();
        let former = presumed.iter().map(|(_, spelling)| spelling).filter(|spelling| !kept.contains(spelling));
        let former = distinct_keys(self.stored.kind(), former);
        if !former.is_empty() {
            self.apply(&former, |_, _, _| Verdict::Is(false)).await?;
        }
        Ok(spelled)
    }

    /// Each of `keys` with each spelling of it that may be admitted without a grant. The store's own spellings do not
    /// cover those, as the person may never have answered.
    pub async fn presumed_spellings(
        &self,
        equality: Option<&Equality>,
        keys: &[&str],
    ) -> Result<Vec<(String, String)>, StoreError> {
        let wide = self.subject().topics.iter().filter(|topic| topic.bases.is_wide());
        let filters = wide.filter_map(|topic| Some(self.stored.filter(&topic.name)?.published));
        match equality.filter(|_| !keys.is_empty() && self.subject().has_wide_basis()) {
            Some(equality) => self.session.admitted_spellings(filters, equality, keys).await,
            None => Ok(Vec::new()),
        }
    }

    /// Makes the moves, withdraws the old spellings, and decides for the new ones by their whole history.
    pub async fn respell(&self, equality: Option<&Equality>, moves: &[Move]) -> Result<(), ConsentError> {
        let Some(equality) = equality.filter(|_| !moves.is_empty()) else { return Ok(()) };
        self.session.move_keys(self.lock, &self.stored.name, equality, moves).await?;
        if self.subject().consent_query.is_some() {
            let old = distinct_keys(self.stored.kind(), moves.iter().map(|one| &one.old));
            return self.apply(&old, |_, _, _| Verdict::Is(false)).await;
        }
        self.complete_erasures(equality, moves).await?;
        let texts = || moves.iter().flat_map(|one| [&one.old, &one.new]);
        let keys = distinct_keys(self.stored.kind(), texts());
        let histories = self.ledger_histories(&keys).await?;
        self.settle_terms(&Vec::from_iter(texts().map(String::as_str)), self.now()).await?;
        let new = distinct_keys(self.stored.kind(), moves.iter().map(|one| &one.new));
        self.apply(&keys, |key, _, topic| match new.binary_search(&keys[key]) {
            Ok(_) => Verdict::of_history(topic, (&histories[key], self.now())),
            Err(_) => Verdict::Is(false),
        })
        .await
    }

    /// An erasure from when keys were compared by their bytes has left the events of the person's other spellings.
    async fn complete_erasures(&self, equality: &Equality, moves: &[Move]) -> Result<(), ConsentError> {
        let subject = &self.stored.name;
        let traces: Vec<_> = moves.iter().flat_map(|one| [(&*one.old, None), (&*one.new, None)]).collect();
        let tombstones = self.session.tombstones(subject, Some(equality), &traces).await?;
        for Move { old, new } in moves {
            let erased_at = [old, new].map(|key| tombstones.erased_at(subject, (key, None)));
            if let Some(erased_at) = erased_at.into_iter().flatten().max() {
                self.session.erase_through(self.lock, subject, new, erased_at).await?;
            }
        }
        Ok(())
    }
}

/// `in_table` goes by the texts of `spellings`, and takes their place.
fn spelled(keys: &[&str], spellings: &HashMap<String, Spelling>, in_table: &HashMap<String, String>) -> Vec<String> {
    let held = keys.iter().map(|&key| spellings.get(key).map_or(key, Spelling::text));
    held.map(|key| in_table.get(key).map_or(key, String::as_str).to_owned()).collect()
}
