//! The conditions that the rewrite puts on a statement's tables and cells.
//!
//! Each numbers its aliases afresh. `GROUP BY` and `DISTINCT` know a repeated subquery only if its aliases are the
//! same.

use super::membership::{BitmapAccess, ListAccess, Placement, ProbeOptions};
use super::row::{Aliases, Row};
use super::{Rewriter, exclusion, writes};
use crate::sql::catalog::WallPolicy;
use crate::sql::fragment::{Identifier, Literal, Sql, all, binary, sql};
use crate::sql::protection::{Mask, Requirement};
use crate::sql::resolve::{Exclusion, Scan};
use crate::sql::{Refusal, wall};

/// Raises an error if the name no longer means the table that was planned for. The planner folds it away.
pub fn is_same_table(scan: &Scan) -> Sql {
    let name = Literal::of_name(&scan.relation.qualified());
    let oid = scan.relation.oid;
    sql!("{name}::pg_catalog.regclass::pg_catalog.oid {EQUALS} '{oid}' OR pgconsent.schema_changed()", name, oid)
}

impl Rewriter<'_> {
    /// A semi-join lets hidden rows travel up the plan. That is safe only behind a fence, or if nothing can fail on
    /// them.
    pub(super) fn placement(&self, scan: &Scan) -> Placement {
        let needs_pin = self.analysis.can_fail_early() && !self.analysis.is_fenced(scan);
        if needs_pin { Placement::Pinned } else { Placement::Free }
    }

    /// The whole condition on a table's rows.
    pub(super) fn row_condition(&mut self, scan: &Scan, placement: Placement) -> Result<Sql, Refusal> {
        self.probes.aliases = Aliases::default();
        let mut tests = Vec::from_iter(scan.wall.policy.map(|policy| self.wall_stands(scan, policy)));
        tests.extend(scan.derived.map(|table| writes::stands(table.derived, &Row::of(scan))));
        // A data owner's key is worth repeating beside a policy, because an index can find it. But the wall closes a
        // masked column to the probe too.
        let repeats_owner = !self.context.owner.is_empty()
            && !scan.requirements().iter().any(Requirement::looks_for_referrers)
            && !self.context.protection().has_masked_link(scan.relation);
        if !scan.requirements().is_empty() && (scan.wall.policy.is_none() || repeats_owner) {
            let options = ProbeOptions { key_range: scan.planning.key_range, ..self.probe_options(scan, placement) };
            tests.push(self.probes.probe(&Row::of(scan), scan.requirements(), options)?);
        }
        if tests.is_empty() {
            tests.push(sql!("({test})", test = is_same_table(scan)));
        }
        if !scan.constraints.exclusions.is_empty() {
            tests.push(self.keeps(&scan.constraints.exclusions));
        }
        Ok(all(&tests))
    }

    /// A guard's test. It also holds for the NULLs that an outer join puts in a row's place, but not for a NULL key.
    pub(super) fn guard_condition(&mut self, scan: &Scan) -> Result<Sql, Refusal> {
        let row = Row::of(scan);
        if let Some(&column) = scan.requirements().iter().find_map(|requirement| requirement.key.columns.first())
            && scan.wall.policy.is_some()
            && scan.constraints.exclusions.is_empty()
        {
            // Always true. But it is not leakproof, so PostgreSQL holds the condition back until the policy has passed
            // the row.
            return Ok(binary(sql!("pg_catalog.num_nulls({key})", key = row.column(column)), "<", 2));
        }
        let probe = self.row_condition(scan, Placement::Pinned)?;
        Ok(if scan.planning.is_nullable {
            sql!("({row}.tableoid IS NULL OR {probe})", row = row.name, probe)
        } else {
            probe
        })
    }

    pub(super) fn keeps(&self, exclusions: &[Exclusion]) -> Sql {
        exclusion::keeps(exclusions, &self.analysis.scans, self.context, &mut Aliases::default())
    }

    /// A masked column's value, or what stands for it if the cell is hidden.
    pub(super) fn masked_cell(&mut self, scan: &Scan, mask: &Mask) -> Result<Sql, Refusal> {
        self.probes.aliases = Aliases::default();
        let row = Row::of(scan);
        if scan.wall.has_cells_view {
            let alias = self.probes.aliases.next();
            let name = Identifier::new(&scan.relation.columns[mask.column].name);
            let view = wall::cells_view(scan.relation);
            let is_row = wall::is_row(&alias, &row.name);
            return Ok(sql!(
                "(SELECT {alias}.{name} FROM {view} AS {alias} WHERE {is_row})",
                alias,
                name,
                view,
                is_row
            ));
        }
        let options = self.probe_options(scan, Placement::Pinned);
        let shows = self.probes.probe(&row, &mask.requirements, options)?;
        Ok(self.probes.masked(&row, scan.relation, mask.column, &shows))
    }

    /// Raises an error unless the policy that was planned for applies, and chooses its form. The planner folds it away.
    fn wall_stands(&self, scan: &Scan, policy: &WallPolicy) -> Sql {
        let mut walled = self.analysis.scans.iter().filter(|scan| scan.wall.policy.is_some());
        sql!(
            "pgconsent.wall_stands({table}, '{oid}', {xmin}, {xmax}, '{form}')",
            table = Literal::of_name(&scan.relation.qualified()),
            oid = policy.oid,
            xmin = Literal::new(&policy.xmin),
            xmax = Literal::new(&policy.xmax),
            form = if walled.all(|scan| scan.planning.reads_few_rows) { "lookup" } else { "scan" },
        )
    }

    fn probe_options(&self, scan: &Scan, placement: Placement) -> ProbeOptions {
        let bitmap_access = if scan.planning.reads_few_rows { BitmapAccess::ByChunk } else { BitmapAccess::Whole };
        let list_access =
            if self.analysis.may_read_little { ListAccess::Join } else { ListAccess::image(scan.relation) };
        ProbeOptions { bitmap_access, list_access, key_range: None, placement }
    }
}
