//! The values of a statement, their owners, and which values cover which.

use std::cell::Cell;
use std::collections::BTreeSet;

use crate::policy::SubjectId;
use crate::sql::catalog::Oid;
use crate::sql::key_type::KeyPart;

/// Values are numbered as they are met, so those of a subquery or of one side of a join form a range.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ValueId(usize);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct OwnerId(usize);

pub type Owners = BTreeSet<OwnerId>;

#[derive(Default)]
pub struct Value {
    pub owners: Owners,
    /// Its type, if that is known and can be a key's.
    pub key_part: Option<KeyPart>,
    /// The type and the size of the column that it is read from.
    pub stored_as: Option<(Oid, Option<String>)>,
    /// It is its table's whole primary key, so rows that share it have the same owners.
    pub is_row_key: bool,
    /// It is NULL, or else a part of the key of an admitted person of this kind.
    pub key_of: Option<SubjectId>,
    /// It is this column of one of the operator's tables, unchanged.
    pub origin: Option<TableColumn>,
    /// The values that equal it unless it is NULL.
    pub covers: Vec<ValueId>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct TableColumn {
    pub table: Oid,
    pub column: usize,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Owner {
    pub link: Link,
    /// For each part of the link, the values that hold it whenever the owner's data is there.
    pub parts: Vec<BTreeSet<ValueId>>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Link {
    Key(SubjectId),
    /// Whoever owns the row that has this value in that column.
    Row(TableColumn),
    Unknown,
}

pub struct Values {
    values: Vec<Value>,
    owners: Vec<Owner>,
    steps: Cell<usize>,
}

/// Each reading of a CTE is walked again, so a short statement could otherwise take any time.
const MOST_STEPS: usize = 2_000_000;

/// As many as a rule can have links.
const MOST_LINKS: usize = 64;
/// Past this many owners of one value, the others count as not known.
const MOST_OWNERS: usize = 64;

impl ValueId {
    pub const NULL: Self = Self(0);
    pub const CONSTANT: Self = Self(1);
    pub const UNKNOWN: Self = Self(2);
}

impl OwnerId {
    pub const UNKNOWN: Self = Self(0);
}

impl Owner {
    pub fn subject(&self) -> Option<SubjectId> {
        if let Link::Key(subject) = self.link { Some(subject) } else { None }
    }
}

impl Values {
    pub fn new() -> Self {
        let unknown = Value { owners: Owners::from([OwnerId::UNKNOWN]), ..Value::default() };
        Self {
            values: vec![Value::default(), Value::default(), unknown],
            owners: vec![Owner { link: Link::Unknown, parts: Vec::new() }],
            steps: Cell::new(0),
        }
    }

    /// Counts work. Once this is false, every walk ends at once, and its result is not used.
    pub fn spend(&self, steps: usize) -> bool {
        self.steps.set(self.steps.get().saturating_add(steps));
        self.steps.get() <= MOST_STEPS
    }

    pub fn owner(&self, id: OwnerId) -> &Owner {
        &self.owners[id.0]
    }

    pub fn next_id(&self) -> ValueId {
        ValueId(self.values.len())
    }

    pub fn add(&mut self, value: Value) -> ValueId {
        self.spend(10 + value.owners.len());
        self.values.push(value);
        ValueId(self.values.len() - 1)
    }

    /// A value that is computed from the data of these owners.
    pub fn computed(&mut self, owners: Owners) -> ValueId {
        if owners.is_empty() {
            ValueId::CONSTANT
        } else {
            self.add(Value { owners: bounded(owners), ..Value::default() })
        }
    }

    pub fn add_owner(&mut self, owner: Owner) -> OwnerId {
        if owner.link == Link::Unknown || owner.parts.iter().any(BTreeSet::is_empty) {
            return OwnerId::UNKNOWN;
        }
        self.owners.push(owner);
        OwnerId(self.owners.len() - 1)
    }

    pub fn owners_of(&self, values: impl IntoIterator<Item = ValueId>) -> Owners {
        values.into_iter().flat_map(|value| &self[value].owners).copied().take_while(|_| self.spend(1)).collect()
    }

    /// Records that `cover` equals `value` unless that is NULL. Equal values of other types need not be the same key.
    pub fn add_cover(&mut self, value: ValueId, cover: ValueId) {
        let part = self[value].key_part.filter(|&part| part != KeyPart::Citext);
        if part.is_some() && part == self[cover].key_part {
            self[value].covers.push(cover);
        }
    }

    /// Whether the value is NULL or a key of this kind of person.
    pub fn is_key(&self, value: ValueId, subject: SubjectId) -> bool {
        self.with_covers(&BTreeSet::from([value])).into_iter().any(|equal| self[equal].key_of == Some(subject))
    }

    /// The owners with all that covers them. A link to a row that the statement has joined gives that row's owners.
    pub fn settled(&self, owners: &Owners) -> BTreeSet<Owner> {
        let mut settled = BTreeSet::new();
        let mut pending = owners.clone();
        for _ in 0..MOST_LINKS {
            for id in std::mem::take(&mut pending).into_iter().take_while(|_| self.spend(1)) {
                let Owner { link, parts } = &self.owners[id.0];
                let parts: Vec<_> = parts.iter().map(|part| self.with_covers(part)).collect();
                let is_parent = |value: &&ValueId| self[**value].origin.map(Link::Row) == Some(*link);
                match parts.iter().flatten().find(is_parent) {
                    Some(&parent) => pending.extend(&self[parent].owners),
                    None => _ = settled.insert(Owner { link: *link, parts }),
                }
            }
        }
        settled.extend(pending.first().map(|_| self.owners[OwnerId::UNKNOWN.0].clone()));
        settled
    }

    /// The same owners, each covered only by what `replace` gives for the values that cover it now.
    pub fn covered_by<I: IntoIterator<Item = ValueId>>(
        &mut self,
        owners: &Owners,
        replace: impl Fn(ValueId) -> I,
    ) -> Owners {
        let narrowed = self.settled(owners).into_iter().map(|Owner { link, parts }| Owner {
            link,
            parts: parts.into_iter().map(|part| part.into_iter().flat_map(&replace).collect()).collect(),
        });
        bounded(BTreeSet::from_iter(narrowed).into_iter().map(|owner| self.add_owner(owner)).collect())
    }

    fn with_covers(&self, values: &BTreeSet<ValueId>) -> BTreeSet<ValueId> {
        let mut found = values.clone();
        let mut pending = Vec::from_iter(values.iter().copied());
        while let Some(value) = pending.pop().filter(|&value| self.spend(5 + self[value].covers.len())) {
            pending.extend(self[value].covers.iter().filter(|&&cover| found.insert(cover)));
        }
        found
    }
}

pub fn bounded(owners: Owners) -> Owners {
    if owners.len() <= MOST_OWNERS {
        owners
    } else {
        owners.into_iter().take(MOST_OWNERS).chain([OwnerId::UNKNOWN]).collect()
    }
}

impl std::ops::Index<ValueId> for Values {
    type Output = Value;

    fn index(&self, id: ValueId) -> &Value {
        &self.values[id.0]
    }
}

impl std::ops::IndexMut<ValueId> for Values {
    fn index_mut(&mut self, id: ValueId) -> &mut Value {
        &mut self.values[id.0]
    }
}
