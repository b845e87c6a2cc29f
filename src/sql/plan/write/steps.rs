//! The proxy's own statements before and after a write.

use super::Planner;
use super::names::Place;
use crate::policy::PurposeId;
use crate::sql::catalog::{Object, Relation, RelationKind};
use crate::sql::derived::{Derived, Lineage, Readable};
use crate::sql::fragment::{Identifier, Literal, Sql, sql};
use crate::sql::parser::tree::Name;
use crate::sql::protection::{Requirement, collect_subjects};
use crate::sql::rewrite::deletion_of_hidden_rows;
use crate::sql::{Context, Refusal, purposes};

type OnHiddenRows = fn(&Object<Relation>, &[Requirement], &Context, &[PurposeId]) -> Result<Sql, Refusal>;

/// A query that keeps the name from changing its meaning until the transaction ends. It fails on a view.
pub fn locking(table: &Object<Relation>) -> Sql {
    sql!("SELECT pg_catalog.count(tableoid) FROM ONLY {table} WHERE false", table = table.qualified())
}

impl<'a> Planner<'a> {
    /// Readies a table for a statement that meets its rows.
    pub(super) fn claim(&mut self, table: &Name) -> Result<(Place<'a>, Readable<'a>), Refusal> {
        let place = self.locate(table)?;
        let derived = self.places.existing_table(&place, table)?;
        let readable = derived.readable(self.context)?;
        self.lock(derived);
        if !readable.lineage.keys.is_empty() {
            let deletion = self.on_hidden_rows(derived, readable.lineage, deletion_of_hidden_rows)?;
            self.steps.before.push(deletion);
        }
        Ok((place, readable))
    }

    pub(super) fn on_hidden_rows(
        &mut self,
        table: &'a Derived,
        lineage: &Lineage,
        statement: OnHiddenRows,
    ) -> Result<Sql, Refusal> {
        let Context { policy, processor, purpose, .. } = self.context;
        let requirements = table.requirements(lineage, self.context.protection())?;
        collect_subjects(&requirements, &mut self.analysis.subjects);
        statement(&table.relation, &requirements, self.context, &purposes::declared(purpose, policy, processor)?)
    }

    /// A writer waits for its turn before it locks the table, or it could block the one that it waits for.
    pub(super) fn lock(&mut self, Derived { relation, revision, .. }: &Derived) {
        let oid = relation.oid;
        self.steps.before.push(sql!("SELECT pgconsent.claim_derived('{oid}')", oid));
        self.steps.before.push(sql!(
            "SELECT pgconsent.derived_stands({name}, CASE WHEN {name}::pg_catalog.regclass {EQUALS} '{oid}'::pg_catalog.oid \
             THEN {revision} END) FROM ({locking}) AS locked",
            name = Literal::of_name(&relation.qualified()),
            oid,
            revision = Literal::new(revision),
            // A view cannot be locked alone. It is only renamed, which any view may be.
            locking = if relation.kind == RelationKind::Table { locking(relation) } else { "SELECT".into() },
        ));
    }

    pub(super) fn confine(&mut self, place: &Place, cascades: bool) {
        let name = Literal::of_name(&place.name);
        let cascades = if cascades { "true" } else { "false" };
        self.steps.before.push(sql!(
            "SELECT pgconsent.confine_change(pg_catalog.to_regclass({name}), {cascades})",
            name,
            cascades
        ));
    }

    pub(super) fn record(&mut self, place: &Place, lineage: &Lineage) {
        let name = Literal::of_name(&place.name);
        let lineage = Literal::new(&serde_json::json!(lineage).to_string());
        self.steps.after.push(sql!("SELECT pgconsent.record_derived({name}, {lineage})", name, lineage));
    }

    pub(super) fn record_change(&mut self, place: &Place, old: &Lineage, new: &Lineage) {
        if old != new {
            self.record(place, new);
        }
    }

    /// It answers access requests from the workspaces, and purges them. `None` if it runs the statements itself.
    pub(super) fn store_role(&self) -> Option<Identifier> {
        let Context { policy, processor, .. } = self.context;
        policy.reading_role(processor).map(|_| Identifier::new(policy.database.user()))
    }
}
