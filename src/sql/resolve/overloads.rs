//! Makes sure that the server can choose only an allowed function or operator: by naming its schema, or by refusing.

use super::{Qualifier, Resolved, Resolver};
use crate::sql::allow::{self, Overload};
use crate::sql::catalog::{Function, Object, Volatility};
use crate::sql::parser::tree::Name;
use crate::sql::parser::{Span, TokenIndex};
use crate::sql::{Context, Refusal};

/// What the server may still choose from.
#[derive(Default)]
pub struct Resolution<'a> {
    pub functions: Vec<&'a Object<Function>>,
    /// Some are not the ones that the closed list describes.
    pub has_unlisted: bool,
    pub is_qualified: bool,
}

/// Where a schema can be written.
pub struct QualifierPosition {
    pub token: TokenIndex,
    /// For a bare operator, what then needs brackets: `OPERATOR(…)` has a precedence of its own.
    pub brackets: Vec<Span>,
}

impl Resolution<'_> {
    pub fn is_volatile(&self) -> bool {
        self.functions.iter().any(|function| function.volatility == Volatility::Volatile)
    }
}

impl<'a> Resolver<'a> {
    /// `candidates` are those of `overloads` that fit. `qualifier_position` is `None` if the syntax only implies the
    /// name.
    pub(super) fn resolve_overloads(
        &mut self,
        name: &Name,
        overloads: &[Overload<'a>],
        mut candidates: Vec<Overload<'a>>,
        qualifier_position: Option<QualifierPosition>,
    ) -> Resolved<Resolution<'a>> {
        let catalog = self.context.catalog;
        if candidates.is_empty() {
            // That is an error, so ruling them out gains nothing.
            self.analysis.has_unknown_names = true;
            candidates = overloads.to_vec();
        }
        let mut allowed = Vec::new();
        let mut others = Vec::new();
        let mut refusal = None;
        for overload in candidates {
            match self.refusal_of(&overload) {
                None => allowed.push(overload),
                Some(own) => {
                    others.push(overload);
                    refusal.get_or_insert(own);
                }
            }
        }
        if let Some(refusal) = refusal.map(|refusal| refusal.at(self.position(name.span.start))) {
            let schema = allow::safe_schema(&allowed, &others, &self.schemas(name));
            let Some((schema, QualifierPosition { token, brackets })) = schema.zip(qualifier_position) else {
                return Err(refusal);
            };
            let qualifier = Qualifier { source: self.source, token, schema: schema.into(), brackets, refusal };
            self.analysis.qualifiers.push(qualifier);
        }
        let functions: Vec<_> =
            allowed.iter().filter_map(|overload| catalog.functions.get(overload.function)).collect();
        self.calls.has_user_function |=
            functions.iter().any(|function| !function.is_built_in() && function.extension.is_none());
        Ok(Resolution {
            functions,
            has_unlisted: allowed.is_empty() || allowed.iter().any(|overload| !overload.is_listed),
            is_qualified: !others.is_empty(),
        })
    }

    /// `None` if it may run.
    pub(super) fn refusal_of(&mut self, overload: &Overload<'a>) -> Option<Refusal> {
        let Context { catalog, policy, processor, sharing_rules, search_path, .. } = self.context;
        let wall = self.context.wall();
        // The sessions of a processor that builds are not read-only, and only a volatile function can write by itself.
        let could_write = |function: &Object<Function>| {
            processor.builds() && function.volatility == Volatility::Volatile && allow::is_trusted(function, policy)
        };
        let is_allowed = |function| allow::is_allowed(function, policy) && !could_write(function);
        let refusal = overload.refusal(catalog, &is_allowed)?;
        // Inside a function, the proxy can neither apply a constraint nor tell a derived table from its namesake.
        let meets_derived =
            processor.builds() || search_path.iter().any(|schema| policy.workspace_in(schema).is_some());
        let is_confined = |function| is_allowed(function) || wall.confines_function(function);
        if !sharing_rules.constraints.is_empty() || meets_derived || overload.refusal(catalog, &is_confined).is_some() {
            return Some(refusal);
        }
        self.analysis.reads_in_functions = true;
        None
    }
}
