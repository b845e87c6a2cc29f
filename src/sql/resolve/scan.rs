//! What is known of one mention of a relation in `FROM`.

use std::collections::BTreeSet;

use super::{Exclusion, KeyRange, WhereClause};
use crate::sql::catalog::{Object, Relation};
use crate::sql::derived::Readable;
use crate::sql::id::{IdVec, ScanId, SourceId};
use crate::sql::parser::tree::Name;
use crate::sql::parser::{Span, TokenIndex};
use crate::sql::protection::{Mask, Protection, Requirement};
use crate::sql::wall::Enforcement;

pub type Scans<'a> = IdVec<ScanId, Scan<'a>>;

/// One mention of a relation in `FROM`.
pub struct Scan<'a> {
    pub source: SourceId,
    pub relation: &'a Object<Relation>,
    pub access: Access<'a>,
    /// Set if a client made the relation.
    pub derived: Option<Readable<'a>>,
    /// The statement changes this table. It can have no join and no fence, so its hidden rows are deleted beforehand.
    pub is_target: bool,
    pub wall: Enforcement<'a>,
    pub syntax: ScanSyntax,
    pub masking: ScanMasking<'a>,
    pub planning: ScanPlanning,
    pub uses: ScanUses,
    pub constraints: ScanConstraints<'a>,
}

/// On what grounds the relation may be read.
pub enum Access<'a> {
    /// Part of the schema's description.
    Catalog,
    Public,
    Protected(Vec<Requirement<'a>>),
    /// A view, read from its definition, which is this source.
    Expanded(SourceId),
}

/// How the statement writes the relation.
pub struct ScanSyntax {
    pub name: Name,
    /// The name with its `ONLY` or `*`.
    pub relation_span: Span,
    /// All of it, with alias and sample.
    pub span: Span,
    pub alias: Option<String>,
    /// The columns' names, after aliases.
    pub column_names: Vec<String>,
    /// The aliases of the joins around it.
    pub join_aliases: Vec<String>,
    /// Tells it from the other items of its `FROM`, and is the same wherever a subquery is repeated.
    pub position_in_from: usize,
}

/// Which of its cells can be hidden.
pub struct ScanMasking<'a> {
    pub masks: Vec<Mask<'a>>,
    /// The statement may read a column that has a mask. Otherwise the masks are left out.
    pub is_needed: bool,
}

/// What PostgreSQL's planner could do with the scan, which decides the form of its probe.
#[derive(Default)]
pub struct ScanPlanning {
    /// An outer join can put NULLs in its place.
    pub is_nullable: bool,
    /// Why it is fenced, if it is.
    pub fence: Option<&'static str>,
    /// An index will find its rows, so fetching a whole bitmap would cost more than it saves.
    pub reads_few_rows: bool,
    /// The statement aggregates all of its rows.
    pub is_read_whole: bool,
    /// Only this part of a bitmap is fetched.
    pub key_range: Option<KeyRange>,
    /// Conditions on this table alone that cannot fail. A fence repeats them, to keep their indexes.
    pub restrictions: Vec<Span>,
}

/// The references to it that stop working if a join or a subquery takes its place, unless they are edited too.
#[derive(Default)]
pub struct ScanUses {
    /// Where `schema.` stands before a mention of its columns.
    pub schema_prefixes: Vec<Span>,
    /// Without its `schema.`, one of those mentions would mean another table.
    pub needs_schema: bool,
    pub whole_rows: Vec<Span>,
    pub bare_system_columns: Vec<TokenIndex>,
    /// The system columns that are read. A subquery has to list them, and then they would count for a `*`.
    pub system_columns: BTreeSet<&'static str>,
    /// Each `*` or `table.*` that stands for just its columns.
    pub stars: Vec<Span>,
    /// Its columns are also taken as a whole in a way that cannot be spelled out.
    pub has_wider_star: bool,
    /// A use that no edit can make a subquery serve.
    pub needs_table: Option<&'static str>,
    pub functional_dependency: Option<FunctionalDependency>,
}

/// A `GROUP BY` on a table's primary key, which lets the query use other columns. A subquery has no primary key.
pub struct FunctionalDependency {
    /// The token after the `GROUP BY` clause.
    pub group_by_end: TokenIndex,
    pub columns: Vec<usize>,
}

/// How consent constraints apply to it.
#[derive(Default)]
pub struct ScanConstraints<'a> {
    /// The columns that the statement requests, in order.
    pub requested: Vec<usize>,
    /// The `WHERE` of its `SELECT`, if its columns can be named there.
    pub where_clause: Option<WhereClause>,
    /// How often a CTE around it is read. Each reading has rows of its own.
    pub cte_reads: usize,
    /// The outcome: the rows that are removed at this scan.
    pub exclusions: Vec<Exclusion<'a>>,
}

/// A column of a table that is read directly.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct ColumnRef {
    pub scan: ScanId,
    /// An index into the relation's columns.
    pub column: usize,
}

impl ColumnRef {
    /// The row as one value, which is none of its columns.
    pub fn whole_row(scan: ScanId) -> Self {
        Self { scan, column: usize::MAX }
    }
}

impl Scan<'_> {
    pub fn is_masked(&self) -> bool {
        self.masking.is_needed
    }

    /// Whether a cell of the column can show something that is neither its value nor NULL.
    pub fn has_replacement(&self, column: usize, protection: Protection) -> bool {
        self.masking.masks.iter().any(|mask| mask.column == column)
            && protection.replacements(self.relation, column).is_some()
    }

    /// The masked columns that the table's own rules read. They show pseudonyms, and its probe needs their true values.
    pub fn masked_keys(&self, protection: Protection) -> Vec<usize> {
        let columns = self.masking.masks.iter().map(|mask| mask.column);
        columns
            .filter(|&column| protection.is_rule_column(self.relation, &self.relation.columns[column].name))
            .collect()
    }

    pub fn is_personal(&self) -> bool {
        self.is_masked() || !self.requirements().is_empty()
    }

    pub fn hides_rows(&self) -> bool {
        !self.requirements().is_empty() || !self.constraints.exclusions.is_empty()
    }

    /// The name that qualifies its columns.
    pub fn own_name(&self) -> &String {
        self.syntax.alias.as_ref().unwrap_or(&self.relation.name)
    }

    pub fn requirements(&self) -> &[Requirement<'_>] {
        if let Access::Protected(requirements) = &self.access { requirements } else { &[] }
    }

    /// The requirements that are tested on this column.
    pub fn requirements_on(&self, column: usize) -> impl Iterator<Item = &Requirement<'_>> {
        self.requirements().iter().filter(move |requirement| requirement.key.columns.contains(&column))
    }
}
