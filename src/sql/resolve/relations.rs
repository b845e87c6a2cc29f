//! A name in `FROM`: a CTE, a table or a view.

use tokio_postgres::error::SqlState;

use super::columns::{Columns, ResolvedQuery};
use super::expr_info::{DERIVED, ExprInfo};
use super::names::SYSTEM_COLUMNS;
use super::query::QueryRole;
use super::scan::{ScanMasking, ScanSyntax};
use super::{Access, ColumnRef, Nesting, Resolved, Resolver, Scan, SubqueryBarrier};
use crate::policy::{Rank, STORE_SCHEMA};
use crate::sql::allow::StandIn;
use crate::sql::catalog::{Inheritance, Object, Relation, RelationKind};
use crate::sql::closed_list::Operand;
use crate::sql::derived::{Derived, TEMPORARY_SCHEMA, temporary_schema};
use crate::sql::id::ScanId;
use crate::sql::parser::tree::{Name, Table};
use crate::sql::parser::{self, Command};
use crate::sql::{Context, Refusal, allow};

/// Views that each read the next one twice would otherwise grow without bound.
const RELATIONS_PER_DEPTH: usize = 10;

impl<'a> Resolver<'a> {
    pub(super) fn table(&mut self, table: &Table) -> Resolved<()> {
        let alias = table.alias.as_ref();
        if let Some(sample) = &table.sample {
            let info = self.seeing_from(usize::MAX, |resolver| resolver.expression(sample))?;
            self.note_early(&info);
        }
        let name = alias.map_or(table.name.last(), |alias| &alias.name).to_owned();
        let barrier = SubqueryBarrier {
            source: self.source,
            start: table.span.start,
            end: table.span.end,
            name: Some(name.clone()),
        };
        let visible_ctes = self.scope.ctes.get(self.nesting.first_cte..).unwrap_or_default();
        if let Some(cte) = visible_ctes.iter().rfind(|cte| table.name.parts == [cte.name.as_str()]) {
            let resolved = self.read_cte(cte.resolved.clone());
            self.add_derived(resolved, barrier, alias, None);
            return Ok(());
        }
        let limit = self.context.policy.limits.max_statement_depth * RELATIONS_PER_DEPTH;
        if self.analysis.scans.len() >= limit {
            return Err(Refusal::too_deep("the number of tables, counting those in views,", limit));
        }
        let at_name = |resolver: &Self, refusal: Refusal| refusal.at(resolver.position(table.name.span.start));
        let scan = self.new_scan(table).map_err(|refusal| at_name(self, refusal))?;
        let view = matches!(scan.access, Access::Expanded(_)).then_some(scan.relation);
        let scan = self.analysis.scans.push(scan);
        self.references.scans.push(scan);
        if let Some(view) = view {
            let resolved = self.view(view).map_err(|refusal| at_name(self, refusal))?;
            self.add_derived(resolved, barrier, alias, Some(scan));
        } else {
            let columns = self.stored_columns(scan);
            self.add_entry(Some(name), Some(scan), columns);
        }
        Ok(())
    }

    /// Counts one reading of a CTE. `None` is one that is defined further on, and may hide anything.
    fn read_cte(&mut self, cte: Option<ResolvedQuery>) -> ResolvedQuery {
        self.references.has_unresolved_name |= cte.is_none();
        let unknown = || Columns { known: Vec::new(), others: Some(ExprInfo::of(DERIVED, [])) };
        let cte =
            cte.unwrap_or_else(|| ResolvedQuery { columns: unknown(), can_fail: true, ..ResolvedQuery::default() });
        self.analysis.early_failures += usize::from(cte.can_fail);
        self.references.items.extend(&cte.outer_reads);
        cte.underlying_scans.iter().for_each(|&scan| self.analysis.scans[scan].constraints.cte_reads += 1);
        self.references.scans.extend(&cte.underlying_scans);
        self.size.copied_columns += cte.underlying_scans.len();
        cte
    }

    /// Finds the relation, and what the policy says about its rows and cells.
    fn new_scan(&mut self, table: &Table) -> Resolved<Scan<'a>> {
        let (relation, derived) = self.relation(&table.name)?;
        let derived = derived.map(|derived| derived.readable(self.context)).transpose()?;
        let access = match derived {
            Some(readable) => self.derived_access(readable)?,
            None => self.access(relation, table.inheritance)?,
        };
        let wall = self.context.wall().enforcement(relation)?;
        let clearance = self.context.owner.is_empty().then_some(self.context.processor.clearance);
        // Behind the wall a column is out of reach even for those who are cleared for it.
        let clearance = if wall.has_cells_view { Some(Rank(0)) } else { clearance };
        let mut masks = self.context.protection().masks(relation, table.inheritance, clearance)?;
        if !wall.has_cells_view && self.context.owner.is_empty() {
            masks.retain(|mask| !mask.is_lifted_for(&self.context.held_purposes()));
        }
        let aliases = table.alias.as_ref().map_or(&[][..], |alias| &alias.columns);
        let mut column_names: Vec<_> = relation.columns.iter().map(|column| column.name.clone()).collect();
        column_names.iter_mut().zip(aliases).for_each(|(name, alias)| name.clone_from(alias));
        // A probe names its columns, and must not get others.
        let is_shared = |name: &String| column_names.iter().filter(|other| *other == name).count() > 1;
        let is_personal = matches!(access, Access::Protected(_)) || !masks.is_empty();
        if is_personal && aliases.iter().any(is_shared) {
            return Err(Refusal::unsupported("two columns with one alias", "Give each column its own name."));
        }
        // The rewrite names rows by these.
        if relation.kind == RelationKind::Table && aliases.iter().any(|name| SYSTEM_COLUMNS.contains(&name.as_str())) {
            return Err(Refusal::unsupported("a system column's name as a column's alias", "Choose another alias."));
        }
        Ok(Scan {
            source: self.source,
            relation,
            access,
            derived,
            is_target: self.source.is_client() && self.target == Some(table.name.span.start),
            wall,
            syntax: ScanSyntax {
                name: table.name.clone(),
                relation_span: table.relation_span.clone(),
                span: table.span.clone(),
                alias: table.alias.as_ref().map(|alias| alias.name.clone()),
                column_names,
                join_aliases: Vec::new(),
                position_in_from: self.scope.level().entries.len(),
            },
            masking: ScanMasking { masks, is_needed: false },
            planning: Default::default(),
            uses: Default::default(),
            constraints: Default::default(),
        })
    }

    /// The columns of a relation that the server reads itself.
    fn stored_columns(&mut self, scan: ScanId) -> Columns {
        let Scan { relation, syntax, masking, .. } = &self.analysis.scans[scan];
        // Nothing is known of what a built-in view computes.
        self.analysis.early_failures += usize::from(relation.kind == RelationKind::View);
        let masked_item = self.scope.new_item(Some(scan), vec![scan]);
        self.scope.items[masked_item].is_masked = true;
        let item = self.scope.new_item(Some(scan), vec![scan]);
        let is_traced = !self.context.sharing_rules.constraints.is_empty();
        let known = syntax.column_names.iter().zip(&relation.columns).enumerate().map(|(index, (name, column))| {
            let is_masked = masking.masks.iter().any(|mask| mask.column == index);
            let own = ColumnRef { scan, column: index };
            let info = ExprInfo {
                input_types: column.type_oid.into(),
                column: Some(own),
                origins: Vec::from_iter(is_traced.then_some(own)),
                is_copy: true,
                // Inside a fence, its name would mean the unmasked value.
                is_unrepeatable: is_masked,
                ..ExprInfo::read_from(if is_masked { masked_item } else { item }, Operand::column(column))
            };
            (name.clone(), info)
        });
        Columns { known: known.collect(), others: None }
    }

    fn relation(&self, name: &Name) -> Resolved<(&'a Object<Relation>, Option<&'a Derived>)> {
        let Context { catalog, derived, search_path, .. } = self.context;
        let spelled = name.parts.join(".");
        match &name.parts[..] {
            [database, _, _] if *database != catalog.database => {
                let message = format!("cross-database references are not implemented: \"{spelled}\"");
                return Err(Refusal::new(SqlState::FEATURE_NOT_SUPPORTED, message));
            }
            [_, _, _, _, ..] => {
                let message = format!("improper qualified name (too many dotted names): {spelled}");
                return Err(Refusal::new(SqlState::SYNTAX_ERROR, message));
            }
            _ if name.qualifier() == Some("pg_toast") => {
                return Err(Refusal::denied("permission denied for schema pg_toast"));
            }
            _ => {}
        }
        let temporary = temporary_schema(search_path);
        let schemas = match name.qualifier() {
            Some(TEMPORARY_SCHEMA) => Vec::from_iter(temporary),
            // A view's definition qualifies every name but those of the catalog and of temporary tables.
            None if !self.source.is_client() => ["pg_catalog"].into_iter().chain(temporary).collect(),
            Some(_) | None => self.schemas(name),
        };
        let find = |schema| match derived.speaks_for(schema) {
            true => derived.find(schema, name.last()).map(|found| (&found.relation, Some(found))),
            false => catalog.relations.find(schema, name.last()).map(|found| (found, None)),
        };
        schemas.into_iter().find_map(find).ok_or_else(|| Refusal::missing_relation(name))
    }

    fn access(&self, relation: &'a Object<Relation>, inheritance: Inheritance) -> Resolved<Access<'a>> {
        let catalog = self.context.catalog;
        let policy = self.context.policy;
        let denied = |hint: &str| Refusal::denied(format!("permission denied for {}", relation.label())).hint(hint);
        let expanded = Access::Expanded(self.analysis.sources.next_id());
        if relation.schema == STORE_SCHEMA {
            return Err(denied("This is the consent store, which no client can read."));
        }
        if let Some(workspace) = policy.workspace_in(&relation.schema) {
            return Err(denied(&format!("It is in the workspace of the purpose {}.", workspace.purpose)));
        }
        if StandIn::of(relation).is_some() {
            return Ok(if self.is_expanding(relation) { Access::Catalog } else { expanded });
        }
        if self.context.wall().with_masked_columns(relation).is_some() {
            return Ok(expanded);
        }
        if relation.is_built_in() {
            let hint = "It can show hidden values or secrets. Catalogs that describe the schema are open.";
            return if allow::is_readable_catalog(relation) { Ok(Access::Catalog) } else { Err(denied(hint)) };
        }
        allow::check_type(relation.row_type, catalog, policy)?;
        match (relation.kind, self.context.protection().requirements(relation, inheritance)?) {
            (RelationKind::View, _) => Ok(expanded),
            (RelationKind::Sequence, _) => Ok(Access::Public),
            (RelationKind::Table, Some(requirements)) if !requirements.is_empty() => {
                Ok(Access::Protected(requirements))
            }
            (RelationKind::Table, Some(_)) => Ok(Access::Public),
            (RelationKind::Table, None) if self.nesting.in_public_view && relation.children.is_empty() => {
                Ok(Access::Public)
            }
            (RelationKind::Table, None) if allow::is_extension_catalog(relation) => Ok(Access::Public),
            (RelationKind::Table, None) | (RelationKind::Other, _) => {
                Err(denied("A table that the configuration does not list is refused. Ask the operator to list it."))
            }
        }
    }

    fn is_expanding(&self, relation: &Object<Relation>) -> bool {
        let is_read_here = |scan: &&Scan| matches!(scan.access, Access::Expanded(source) if source == self.source);
        self.analysis.scans.iter().find(is_read_here).is_some_and(|scan| scan.relation.oid == relation.oid)
    }

    fn view(&mut self, view: &'a Object<Relation>) -> Resolved<ResolvedQuery> {
        let policy = self.context.policy;
        if self.nesting.views >= policy.limits.max_statement_depth {
            return Err(Refusal::too_deep("the depth of views", policy.limits.max_statement_depth));
        }
        let unreadable = |cause: &str| {
            Refusal::unsupported(
                format!("the view {}: {cause}", view.label()),
                "Try again, or query its tables instead.",
            )
        };
        let stand_in = StandIn::of(view);
        self.analysis.reads_sessions |= stand_in.is_some_and(StandIn::picks_sessions);
        let stand_in = stand_in.map(|rule| rule.query(view, self.context).into_string());
        let replacement = stand_in.or_else(|| self.context.wall().with_masked_columns(view));
        let definition = replacement.as_deref().or(view.definition.as_deref());
        let definition = definition.ok_or_else(|| unreadable("a lock keeps its definition from being read"))?;
        let source = parser::split(definition, &policy.limits).map_err(|refusal| unreadable(&refusal.message))?.pop();
        let source = source.ok_or_else(|| unreadable("its definition is empty"))?;
        let Command::Query(query) = parser::parse(&source).map_err(|refusal| unreadable(&refusal.message))?.command
        else {
            return Err(unreadable("its definition is not a query"));
        };
        let inside = Nesting {
            first_level: self.scope.levels.len(),
            first_cte: self.scope.ctes.len(),
            in_public_view: self.nesting.in_public_view || self.context.protection().is_listed_public(view),
            views: self.nesting.views + 1,
            ..self.nesting
        };
        let outer_nesting = std::mem::replace(&mut self.nesting, inside);
        let outer_source = std::mem::replace(&mut self.source, self.analysis.sources.push(source));
        let resolved = self.query(&query, QueryRole::Inner);
        self.nesting = outer_nesting;
        self.source = outer_source;
        let mut resolved = resolved?;
        for ((name, info), column) in resolved.columns.known.iter_mut().zip(&view.columns) {
            name.clone_from(&column.name);
            info.input_types = column.type_oid.into();
        }
        Ok(resolved)
    }
}
