//! What can be decided only once the whole statement has been read.

use std::collections::{HashMap, HashSet};

use super::names::shared_name;
use super::{Access, Analysis, Resolved, Resolver, Scan};
use crate::policy::{Attribute, SubjectId};
use crate::sql::Refusal;
use crate::sql::id::SourceId;
use crate::sql::parser::{TokenIndex, tokens_in};
use crate::sql::protection::collect_subjects;

impl<'a> Resolver<'a> {
    pub(super) fn finish(mut self) -> Resolved<Analysis<'a>> {
        if self.references.has_unresolved_name {
            self.analysis.fences_all = Some("a name could not be resolved");
        }
        self.apply_masks_by_spelling();
        if let Some(scan) = self.analysis.scans.iter().find(|scan| scan.is_masked() && scan.wall.has_outdated_cells) {
            return Err(Refusal::missing_wall(format!("the wall's masks on {} are outdated", scan.relation.label())));
        }
        self.find_subjects();
        self.add_subjects_of_untraced_rows();
        self.check_constrained_copies()?;
        self.apply_constraints()?;
        self.fence_guarded_masks();
        self.check_replaced_relations()?;
        self.estimate_few_rows();
        let has_plain_probes = !self.analysis.has_terms && !self.analysis.is_behind_wall();
        if has_plain_probes {
            self.drop_redundant_requirements();
        }
        if has_plain_probes && self.analysis.constraints.is_empty() {
            self.analysis.lookup_key = self.find_lookup_key();
        }
        Ok(self.analysis)
    }

    /// Whatever name resolution found, a statement that so much as spells a masked column's name gets the mask. So does
    /// one that spells the table's name where that could mean its whole row.
    fn apply_masks_by_spelling(&mut self) {
        let Analysis { scans, sources, .. } = &mut self.analysis;
        let mut spelled = HashMap::<SourceId, [HashSet<_>; 2]>::new();
        for index in scans.ids() {
            let scan = &scans[index];
            let source = &sources[scan.source];
            if scan.masking.masks.is_empty() {
                continue;
            }
            let [names, bare_names] = spelled.entry(scan.source).or_insert_with(|| {
                let own = scans.iter().filter(|other| other.source == scan.source);
                let in_from: HashSet<_> = own.flat_map(|other| tokens_in(other.syntax.span.clone())).collect();
                let names = || source.indexes().filter(|&token| source.is_name(token));
                let is_dotted = |token: TokenIndex| source.is(token + 1, ".") || source.follows(token, &["."]);
                let bare = names().filter(|&token| !is_dotted(token) && !in_from.contains(&token));
                [names().map(|token| source.name(token)).collect(), bare.map(|token| source.name(token)).collect()]
            });
            scans[index].masking.is_needed |= self.references.has_unresolved_name
                || scan.masking.masks.iter().any(|mask| names.contains(scan.syntax.column_names[mask.column].as_str()))
                || scan
                    .syntax
                    .join_aliases
                    .iter()
                    .chain([scan.own_name()])
                    .any(|name| bare_names.contains(name.as_str()));
        }
    }

    fn find_subjects(&mut self) {
        let Analysis { scans, subjects, has_terms, reads_in_functions, .. } = &mut self.analysis;
        let context = self.context;
        for scan in scans.iter() {
            let masks = scan.masking.masks.iter().filter(|_| scan.is_masked()).map(|mask| &mask.requirements[..]);
            masks.chain([scan.requirements()]).for_each(|requirements| collect_subjects(requirements, subjects));
        }
        if *reads_in_functions {
            *subjects = (0..context.policy.subjects.len()).map(SubjectId).collect();
        }
        let applies = |(subject, topic): &(String, String)| {
            subjects.iter().any(|id| context.policy.subjects[id.0].name == *subject)
                && context.purpose.split(',').any(|purpose| purpose.trim() == Attribute::of_topic(topic).1)
        };
        *has_terms = context.owner.is_empty() && context.sharing_rules.stored.terms.iter().any(applies);
    }

    /// Through the subquery that masks a table, a guard cannot tell an outer join's NULLs from a row without a key, and
    /// lacks the true values that terms, constraints and masked keys need. The wall closes such a key to any guard.
    fn fence_guarded_masks(&mut self) {
        let Analysis { scans, guards, has_terms, .. } = &mut self.analysis;
        for &index in guards.iter().flat_map(|guard| &guard.scans) {
            let scan = &mut scans[index];
            let needs_row = scan.planning.is_nullable || *has_terms || !scan.constraints.exclusions.is_empty();
            let lacks_key = (scan.is_masked() || scan.wall.has_cells_view)
                && !scan.masked_keys(self.context.protection()).is_empty();
            if scan.is_masked() && needs_row || lacks_key {
                scan.planning.fence = Some("a guard cannot test it through its masks");
            }
        }
    }

    /// A subquery in a relation's place has no schema.
    fn check_replaced_relations(&self) -> Resolved<()> {
        let is_replaced = |scan: &Scan| {
            scan.is_masked() || self.analysis.is_fenced(scan) || matches!(scan.access, Access::Expanded(_))
        };
        match self.analysis.scans.iter().find(|scan| scan.uses.needs_schema && is_replaced(scan)) {
            Some(scan) => Err(shared_name(scan)),
            None => Ok(()),
        }
    }
}
