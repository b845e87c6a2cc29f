//! Which columns a statement asks for, as constraints count it.
//!
//! Every mention of a column asks for it, with two exceptions. A subquery's output asks only once it is used, and a join
//! of two columns asks for one only if the other is asked for.

use super::Resolver;
use super::facts::Facts;
use super::scope::Columns;

impl Resolver<'_> {
    pub(super) fn ask(&mut self, columns: &Columns) {
        self.asked.extend(columns.facts().flat_map(|facts| &facts.origins));
    }

    /// Leaves what an inner output has asked for since `first` to whoever uses it. An error could quote it all the same.
    pub(super) fn defer_asking(&mut self, first: usize, output: &mut Columns, is_star: bool) {
        if output.facts().any(|facts| facts.can_fail() && !is_star) {
            return;
        }
        let mentioned = self.asked.split_off(first);
        for facts in output.known.iter_mut().map(|(_, facts)| facts).chain(&mut output.others).filter(|_| !is_star) {
            facts.origins.extend(&mentioned);
            facts.origins.sort_unstable();
            facts.origins.dedup();
        }
    }

    /// Takes back what an equality has asked for since `first`, if it only joins two columns.
    pub(super) fn note_joined(&mut self, first: usize, left: &Facts, right: &Facts) {
        if let (true, [left], [right]) = (left.is_copy && right.is_copy, &left.origins[..], &right.origins[..]) {
            self.asked.truncate(first);
            self.joined.extend([(*left, *right), (*right, *left)]);
        }
    }

    pub(super) fn settle_asked(&mut self) {
        let protection = self.context.protection();
        let scans = &mut self.analysis.scans;
        while let Some(column @ (scan, index)) = self.asked.pop() {
            if !scans[scan].asked.contains(&index) {
                scans[scan].asked.push(index);
                // A generated column tells of its sources.
                let sources = protection.generated_columns(scans[scan].relation).into_iter();
                self.asked
                    .extend(sources.filter(|(generated, _)| *generated == index).map(|(_, source)| (scan, source)));
                self.asked.extend(self.joined.iter().filter(|(one, _)| *one == column).map(|(_, other)| other));
            }
        }
        for scan in scans {
            if self.has_unresolved_name {
                scan.asked = (0..scan.columns.len()).collect();
            }
            scan.asked.sort_unstable();
        }
    }
}
