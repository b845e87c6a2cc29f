//! Functions in `FROM`, `ROWS FROM`, `XMLTABLE` and `JSON_TABLE`. All can read the items before them.

use super::columns::Columns;
use super::expr_info::{DERIVED, ExprInfo};
use super::output_name::column_name;
use super::{FunctionBarrier, Resolved, Resolver};
use crate::sql::Refusal;
use crate::sql::parser::tree::{Alias, ExprKind, FunctionCall, TableFunction};

impl Resolver<'_> {
    pub(super) fn table_function(&mut self, function: &TableFunction) -> Resolved<()> {
        let alias = function.alias.as_ref();
        let mut results = Vec::new();
        let mut names = Vec::new();
        let mut has_others = false;
        for call in &function.calls {
            let (result, own_names) = self.function_call(call, function)?;
            results.push(result);
            has_others |= own_names.is_none();
            names.extend(own_names.into_iter().flatten());
        }
        names.extend(function.ordinality.then(|| "ordinality".to_owned()));
        self.analysis.early_failures += 1;
        // The planner can inline a function, and then its result is an expression over its arguments.
        let result = ExprInfo::of(DERIVED, &results);
        let underlying_scans = self.scope.scans_underlying(&result.reads);
        let column = ExprInfo {
            input_types: result.input_types,
            ..ExprInfo::read_from(self.scope.new_item(None, underlying_scans), DERIVED)
        };
        let others = has_others.then(|| column.clone());
        let known = names.into_iter().map(|name| (name, column.clone())).collect();
        let name = alias.map(|alias| alias.name.clone()).or_else(|| column_name(&function.calls.first()?.call));
        self.add_entry(name, None, Columns { known, others }.renamed(alias));
        self.scope.level().entries.last_mut().into_iter().for_each(|entry| entry.is_function = true);
        Ok(())
    }

    /// Returns its result, and the names of its columns if they are known.
    fn function_call(
        &mut self,
        FunctionCall { call: expr, definitions }: &FunctionCall,
        function: &TableFunction,
    ) -> Resolved<(ExprInfo, Option<Vec<String>>)> {
        let is_alone = function.calls.len() == 1;
        // Only a function that stands alone names its one column after the alias.
        let alias = function.alias.as_ref().filter(|_| is_alone);
        let args = self.expressions(&expr.args)?;
        let had_read = std::mem::take(&mut self.analysis.reads_in_functions);
        let result =
            if self.empty_function(function)? { Self::disguised_call(&args) } else { self.combine(expr, &args)? };
        let needs_barrier =
            self.analysis.reads_in_functions && is_alone && !function.ordinality && self.may_be_inlined(expr);
        self.analysis.reads_in_functions |= had_read;
        let mut names = None;
        if let ExprKind::Call(call) = &expr.kind {
            names = self.function_columns(call, alias.map_or(call.name.last(), |alias| &alias.name));
        }
        if needs_barrier {
            if !definitions.is_empty() {
                let hint = "Ask the operator to declare its columns, or to make it VOLATILE.";
                return Err(Refusal::unsupported("a column definition list for this function", hint));
            }
            if function.is_rows_from {
                return Err(Refusal::unsupported("ROWS FROM with only this function", "Leave ROWS FROM out."));
            }
            let names_column = |alias: &&Alias| alias.columns.is_empty() && names == Some(vec![alias.name.clone()]);
            let naming_alias = alias.filter(names_column).map(|_| function.end - 1);
            self.analysis.function_barriers.push(FunctionBarrier {
                source: self.source,
                call: expr.span.clone(),
                naming_alias,
            });
        }
        if !definitions.is_empty() {
            definitions.iter().try_for_each(|definition| self.type_named(&definition.type_name).map(drop))?;
            names = Some(definitions.iter().map(|definition| definition.name.clone()).collect());
        }
        Ok((result, names))
    }
}
