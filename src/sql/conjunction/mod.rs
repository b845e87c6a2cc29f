//! Conjunctive queries: tables joined by equalities, and columns compared with constants.
//!
//! Constraints and biased samples are written as these. Their text never reaches the server; SQL is made from the parts.

mod bind;
mod shape;
mod written;

pub use shape::Shape;
pub use written::Written;

use super::catalog::{Column, Object, Relation};
use super::sort::Sort;

/// An index into [`Conjunction::atoms`], and one into that table's columns.
pub type Place = (usize, usize);

#[derive(Debug)]
pub struct Conjunction<'a> {
    pub atoms: Vec<&'a Object<Relation>>,
    /// The columns that it returns. None makes it boolean.
    pub head: Vec<Place>,
    /// Sets of places that hold one value. Every place in a condition is in just one.
    pub classes: Vec<Vec<(Place, Sort)>>,
    pub comparisons: Vec<Comparison>,
}

#[derive(Debug, Clone)]
pub struct Comparison {
    pub place: Place,
    pub sort: Sort,
    pub operator: &'static str,
    pub value: Value,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Value {
    /// As [`Sort::spell`] gives it.
    Constant(String),
    /// This one of the stored constants, from 1.
    Slot(usize),
}

impl<'a> Conjunction<'a> {
    pub fn column(&self, (atom, column): Place) -> &'a Column {
        &self.atoms[atom].columns[column]
    }

    /// The places that are equal to this one, itself included.
    pub fn equals(&self, place: Place) -> Vec<Place> {
        let class = self.classes.iter().find(|class| class.iter().any(|(member, _)| *member == place));
        class.map_or_else(|| vec![place], |class| class.iter().map(|(member, _)| *member).collect())
    }

    pub fn slots(&self) -> impl Iterator<Item = &Comparison> {
        self.comparisons.iter().filter(|comparison| matches!(comparison.value, Value::Slot(_)))
    }
}
