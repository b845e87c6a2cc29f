//! What is known of an expression.

use super::types::Type;

/// A column of a table that is read directly: the scan, and the column's index.
pub type ColumnRef = (usize, usize);

#[derive(Debug, Clone)]
pub struct Facts {
    pub ty: Type,
    /// Evaluating it can raise an error or have an effect. True until known otherwise.
    pub can_fail: bool,
    pub stability: Stability,
    /// The `FROM` items that it reads, in order.
    pub reads: Vec<usize>,
    /// It is just this column.
    pub column: Option<ColumnRef>,
    /// The table columns that it comes from, through subqueries too. Traced only if there are constraints.
    pub origins: Vec<ColumnRef>,
    /// It is its one origin, unchanged.
    pub is_copy: bool,
    /// It is a query's column that has no alias, and whose name was worked out from its expression.
    pub is_name_guessed: bool,
    /// It holds an aggregate or a window function of its own query level.
    pub is_aggregated: bool,
    /// It reads a column outside any aggregate.
    pub is_exposed: bool,
    /// It holds a subquery or a name that the rewrite may edit, so its text cannot be repeated elsewhere.
    pub is_fixed_in_place: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stability {
    /// The planner folds it, so any error comes before the first row.
    Constant,
    Stable,
    /// It holds a parameter.
    Bound,
    Volatile,
}

impl Facts {
    /// A value that reads nothing and cannot fail.
    pub fn value(ty: Type, stability: Stability) -> Self {
        Self {
            ty,
            can_fail: false,
            stability,
            reads: Vec::new(),
            column: None,
            origins: Vec::new(),
            is_copy: false,
            is_name_guessed: false,
            is_aggregated: false,
            is_exposed: false,
            is_fixed_in_place: false,
        }
    }

    pub fn read_from(item: usize, ty: Type) -> Self {
        Self { reads: vec![item], is_exposed: true, ..Self::value(ty, Stability::Stable) }
    }

    /// An operation on `args` that cannot fail of itself.
    pub fn safe<'a>(ty: Type, args: impl IntoIterator<Item = &'a Self>) -> Self {
        let mut facts = Self::value(ty, Stability::Stable);
        for arg in args {
            facts.can_fail |= arg.can_fail;
            facts.stability = facts.stability.max(arg.stability);
            facts.reads.extend(&arg.reads);
            facts.origins.extend(&arg.origins);
            facts.is_aggregated |= arg.is_aggregated;
            facts.is_exposed |= arg.is_exposed;
            facts.is_fixed_in_place |= arg.is_fixed_in_place;
        }
        facts.reads.sort_unstable();
        facts.reads.dedup();
        facts.origins.sort_unstable();
        facts.origins.dedup();
        facts
    }

    pub fn fallible<'a>(ty: Type, args: impl IntoIterator<Item = &'a Self>) -> Self {
        Self { can_fail: true, ..Self::safe(ty, args) }
    }

    /// Safe if its type could be worked out.
    pub fn safe_if<'a>(ty: Option<Type>, args: impl IntoIterator<Item = &'a Self>) -> Self {
        match ty {
            Some(ty) => Self::safe(ty, args),
            None => Self::fallible(Type::Other, args),
        }
    }

    /// An immutable operation that can fail. On constants it does so while the statement is planned.
    pub fn folded(ty: Type, args: &[Self]) -> Self {
        if args.iter().all(|arg| arg.stability == Stability::Constant) {
            Self::value(ty, Stability::Constant)
        } else {
            Self::fallible(ty, args)
        }
    }

    pub fn test(is_safe: bool, args: &[Self]) -> Self {
        if is_safe { Self::safe(Type::Bool, args) } else { Self::fallible(Type::Bool, args) }
    }
}
