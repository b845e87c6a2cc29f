//! The most general unifiers of a statement and a constraint, after Algorithm 1 of Konstantinidis, Holt and Chapman.
//!
//! A unifier says which of the statement's rows are which of the constraint's, such that the statement asks for each
//! column that the constraint returns. The rewrite removes the combinations of rows for which the constraint then holds.

use super::catalog::Catalog;
use super::conjunction::{Conjunction, Place};
use super::resolve::Scan;
use super::sort::Sort;

/// The most unifiers of one constraint that are worked out for a statement.
pub const MAX_UNIFIERS: usize = 256;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Unifier {
    pub pairs: Vec<Pair>,
    /// All of these must hold too.
    pub coincidences: Vec<Coincidence>,
}

/// The scan's row is the atom's row.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Pair {
    pub scan: usize,
    pub atom: usize,
}

/// A column that is not asked for holds the same value as one of its row that is, which gives it away.
#[derive(Debug, Clone, PartialEq)]
pub struct Coincidence {
    pub scan: usize,
    pub column: usize,
    pub asked: Vec<usize>,
}

/// One way in which the statement asks for one of the constraint's columns.
type Cover = (Pair, Option<Coincidence>);

/// `pairs` are those of like tables. `None` if there are too many unifiers.
pub fn unifiers(query: &Conjunction, pairs: &[Pair], scans: &[Scan], catalog: &Catalog) -> Option<Vec<Unifier>> {
    if query.head.is_empty() {
        return Some(pairs.iter().map(|&pair| Unifier { pairs: vec![pair], coincidences: Vec::new() }).collect());
    }
    let covers = |&place: &Place| {
        let equals = query.equals(place);
        pairs.iter().filter_map(|&pair| cover(query, &equals, pair, &scans[pair.scan], catalog)).collect()
    };
    let mut needs: Vec<Vec<Cover>> = query.head.iter().map(covers).collect();
    needs.sort_by_key(Vec::len);
    let mut open = vec![Unifier::default()];
    for covers in &needs {
        let mut next = Vec::new();
        for unifier in open {
            if covers.iter().any(|(pair, coincidence)| coincidence.is_none() && unifier.pairs.contains(pair)) {
                next.push(unifier);
            } else {
                next.extend(covers.iter().map(|cover| unifier.with(cover)));
            }
            // Sifting them takes quadratic time.
            if next.len() > 4 * MAX_UNIFIERS {
                return None;
            }
        }
        open = most_general(next);
        if open.len() > MAX_UNIFIERS {
            return None;
        }
    }
    Some(open)
}

/// Drops each unifier that removes no more than another does.
pub fn most_general(unifiers: Vec<Unifier>) -> Vec<Unifier> {
    let mut kept: Vec<Unifier> = Vec::new();
    for unifier in unifiers {
        if !kept.iter().any(|general| general.includes(&unifier)) {
            kept.retain(|special| !unifier.includes(special));
            kept.push(unifier);
        }
    }
    kept
}

fn cover(query: &Conjunction, equals: &[Place], pair: Pair, scan: &Scan, catalog: &Catalog) -> Option<Cover> {
    let own = equals.iter().filter(|place| place.0 == pair.atom);
    let own: Vec<_> = own.filter_map(|&place| scan.relation.position(&query.column(place).name)).collect();
    if own.iter().any(|column| scan.asked.contains(column)) {
        return Some((pair, None));
    }
    let (column, columns) = (*own.first()?, &scan.relation.columns);
    let is_alike = |asked: &usize| Sort::are_comparable(catalog, &columns[column], &columns[*asked]);
    let asked: Vec<_> = scan.asked.iter().copied().filter(is_alike).collect();
    (!asked.is_empty()).then_some((pair, Some(Coincidence { scan: pair.scan, column, asked })))
}

impl Unifier {
    fn with(&self, (pair, coincidence): &Cover) -> Self {
        let mut wider = self.clone();
        wider.pairs.extend(Some(*pair).filter(|pair| !self.pairs.contains(pair)));
        wider.coincidences.extend(coincidence.clone().filter(|new| !self.coincidences.contains(new)));
        wider
    }

    fn includes(&self, other: &Self) -> bool {
        self.pairs.iter().all(|pair| other.pairs.contains(pair))
            && self.coincidences.iter().all(|coincidence| other.coincidences.contains(coincidence))
    }
}
