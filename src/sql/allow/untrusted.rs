//! Finds the functions in the database that are not allowed, and that would get ordinary statements refused.

use super::functions::{Forbidden, Use, forbidden, is_trusted};
use crate::policy::Policy;
use crate::sql::Protection;
use crate::sql::catalog::{Catalog, Object, Oid};

pub struct UntrustedFunction {
    /// The function that is not allowed, as `trusted_functions` would list it.
    pub function: String,
    /// What is refused, and why.
    pub effect: String,
    pub stops_everything: bool,
}

pub fn untrusted_functions(policy: &Policy, catalog: &Catalog) -> Vec<UntrustedFunction> {
    let mut found = Vec::new();
    let mut note = |used: Use, effect: &dyn Fn(&Forbidden) -> String| {
        found.extend(forbidden(used, catalog, policy).map(|forbidden| UntrustedFunction {
            function: forbidden.function.label(),
            effect: effect(&forbidden),
            stops_everything: used == Use::Type(0),
        }));
    };
    let through = |forbidden: &Forbidden| {
        format!("{} calls {}", forbidden.caller.as_deref().unwrap_or("it"), forbidden.function.label())
    };
    let signature = |types: &[Oid]| {
        let names: Vec<_> = types.iter().filter_map(|&oid| Some(catalog.types.get(oid)?.name.as_str())).collect();
        names.join(", ")
    };
    note(Use::Type(0), &|forbidden| format!("every query is refused, because {}", through(forbidden)));
    let protection = Protection { policy, catalog };
    for table in catalog.relations.iter().filter(|table| !table.is_built_in() && protection.is_listed(table)) {
        note(Use::Type(table.row_type), &|forbidden| {
            format!("{} is refused, because {}", table.label(), through(forbidden))
        });
    }
    for function in catalog.functions.iter().filter(|function| !function.is_built_in()) {
        let name = &function.name;
        let used = Use::CallWithDefaults(function.oid);
        if is_trusted(function, policy) {
            note(used, &|forbidden| format!("{} is trusted, but {}", function.label(), through(forbidden)));
        } else if function.extension.is_none() && catalog.functions.named(name).any(Object::is_built_in) {
            note(used, &|_| {
                let own = format!("{}({})", function.label(), signature(&function.arguments));
                format!(
                    "{own} has the name of a built-in function, so calls of {name} that could mean it may be refused"
                )
            });
        }
    }
    let shadows = |name| catalog.operators.named(name).any(Object::is_built_in);
    for operator in catalog.operators.iter().filter(|operator| !operator.is_built_in() && shadows(&operator.name)) {
        note(Use::Call(operator.function), &|forbidden| {
            format!(
                "the operator {}.{} ({}) calls {}, so expressions that could mean it may be refused",
                operator.schema,
                operator.name,
                signature(&operator.operands),
                forbidden.function.label()
            )
        });
    }
    found.sort_by(|one, other| one.effect.cmp(&other.effect));
    found
}
