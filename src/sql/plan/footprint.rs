//! The part of the catalog that a plan depends on, so that a change elsewhere need not be waited for.
//!
//! The planner reaches an object in one of three ways, and a footprint covers each:
//!
//! - By a name that the statement, a view or the configuration spells. Any object of such a name counts, in any schema,
//!   and so does its absence.
//! - From another object, as from a table to its children, its columns' types and the tables of its rules.
//! - Without a name: operators, casts, operator classes, roles, and namesakes of other functions. These always count.
//!
//! Code that looks at the catalog in a further way must extend this file, or leave its plans without a footprint.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use serde::Deserialize;

use crate::policy::{QualifiedName, TableRule};
use crate::sql::Context;
use crate::sql::catalog::{Catalog, Function, ImplicitUses, Object, Oid, Relation, RelationKind, TypeEntry};
use crate::sql::parser::Command;
use crate::sql::resolve::{Access, Analysis, Scan};
use crate::sql::wall::{cells_view, rows_view};

/// With more, looking each up would cost as much as checking the whole catalog.
const MOST_NAMES: usize = 2000;

/// Numbers that change with the catalog's rows, as `store/catalog/stamps.sql` defines them.
#[derive(Debug, Deserialize)]
pub struct Stamps {
    relations: HashMap<Oid, i64>,
    types: HashMap<Oid, i64>,
    functions: HashMap<Oid, i64>,
    names: HashMap<String, i64>,
    shared: i64,
    pub function_versions: Vec<i64>,
}

/// While the stamps of these objects and names add up to `sum`, the statement would be planned as it was.
#[derive(Debug)]
pub struct Footprint {
    pub relations: Vec<Oid>,
    pub types: Vec<Oid>,
    pub functions: Vec<Oid>,
    pub names: Vec<String>,
    pub sum: i64,
    pub stamps: Arc<Stamps>,
    /// That of the catalog.
    pub generation: u64,
    /// The same for two footprints only if they ask the same of the same catalog.
    pub digest: blake3::Hash,
}

impl Stamps {
    pub fn sum_of_functions(&self) -> i64 {
        self.function_versions.iter().copied().fold(0, i64::wrapping_add)
    }
}

impl Footprint {
    /// `None` if the plan could depend on anything.
    pub(super) fn of(command: &Command, analysis: &Analysis, context: &Context) -> Option<Self> {
        let stamps = context.catalog.stamps.as_ref().filter(|_| is_bounded(command, analysis))?;
        let mut walk = Walk::new(context);
        walk.add_statement(analysis)?;
        walk.add_configuration();
        walk.add_unnamed();
        walk.follow_links();
        let Walk { relations, types, functions, names, .. } = walk;
        if names.len() > MOST_NAMES {
            return None;
        }
        let mut sum = stamps.shared;
        let mut digest = blake3::Hasher::new();
        digest.update(&context.catalog.generation.to_le_bytes());
        for (oids, stamps) in
            [(&relations, &stamps.relations), (&types, &stamps.types), (&functions, &stamps.functions)]
        {
            for oid in oids {
                sum = sum.wrapping_add(*stamps.get(oid)?);
                digest.update(&oid.to_le_bytes());
            }
            digest.update(&[0; 4]);
        }
        for name in &names {
            sum = sum.wrapping_add(stamps.names.get(name).copied().unwrap_or(0));
            digest.update(name.as_bytes()).update(&[0]);
        }
        Some(Self {
            relations: Vec::from_iter(relations),
            types: Vec::from_iter(types),
            functions: Vec::from_iter(functions),
            names: Vec::from_iter(names),
            sum,
            stamps: stamps.clone(),
            generation: context.catalog.generation,
            digest: digest.finalize(),
        })
    }

    /// Roughly its bytes in memory.
    pub(super) fn size(&self) -> usize {
        let oids = self.relations.len() + self.types.len() + self.functions.len();
        oids * size_of::<Oid>() + self.names.iter().map(|name| size_of::<String>() + name.len()).sum::<usize>()
    }
}

fn is_bounded(command: &Command, analysis: &Analysis) -> bool {
    let is_analysed = match command {
        Command::Query(_)
        | Command::Wrapped(_)
        | Command::Explain(_)
        | Command::Prepare(..)
        | Command::CopyTable { .. }
        | Command::Execute(_) => true,
        Command::Set(_) | Command::TransactionModes(_) | Command::Lock(_) | Command::Utility => false,
    };
    // What these show depends on which tables there are, and on whether any has a wall.
    let is_catalog = |scan: &Scan| matches!(scan.access, Access::Catalog);
    let asks_for_all = analysis.pg_dump_view_restriction.is_some() || analysis.scans.iter().any(is_catalog);
    is_analysed
        && !asks_for_all
        && !analysis.has_unknown_names
        && !analysis.reads_in_functions
        && !analysis.changes_settings
}

enum Found<'a> {
    Relation(&'a Object<Relation>),
    Type(&'a Object<TypeEntry>),
    Function(&'a Object<Function>),
}

/// Collects objects that are not built in.
struct Walk<'a> {
    context: &'a Context<'a>,
    catalog: &'a Catalog,
    relations: BTreeSet<Oid>,
    types: BTreeSet<Oid>,
    functions: BTreeSet<Oid>,
    names: BTreeSet<String>,
    /// Those whose links are yet to be followed.
    pending: Vec<Found<'a>>,
}

impl<'a> Walk<'a> {
    fn new(context: &'a Context<'a>) -> Self {
        Self {
            context,
            catalog: context.catalog,
            relations: BTreeSet::new(),
            types: BTreeSet::new(),
            functions: BTreeSet::new(),
            names: BTreeSet::new(),
            pending: Vec::new(),
        }
    }

    /// `None` if a parameter has a type that the catalog lacks.
    fn add_statement(&mut self, analysis: &Analysis) -> Option<()> {
        let catalog = self.catalog;
        let mut words = BTreeSet::new();
        for source in analysis.sources.iter() {
            words.extend(source.indexes().filter(|&token| source.is_name(token)).map(|token| source.name(token)));
        }
        // Other schemas often have tables of the same names, and what is inside those does not matter.
        let is_in_reach =
            |schema: &String| self.context.search_path.contains(schema) || words.contains(schema.as_str());
        let types = words.iter().flat_map(|word| catalog.types.named(word));
        let types: Vec<_> = types.filter(|entry| is_in_reach(&entry.schema)).map(|entry| entry.oid).collect();
        self.add_types(&types);
        for word in words {
            catalog.functions.named(&word).for_each(|function| self.add_function(function.oid));
            self.names.insert(word.into_owned());
        }
        for scan in &analysis.scans {
            match scan.derived {
                Some(_) => scan.relation.columns.iter().for_each(|column| self.add_type(column.type_oid)),
                None => self.add_relation(scan.relation.oid),
            }
            // Their rules say whether the copy has come to be too old.
            let sources = scan.derived.iter().flat_map(|table| &table.lineage.sources);
            sources.for_each(|source| self.add_table(&source.qualified()));
        }
        for &oid in self.context.parameter_types.iter().filter(|&&oid| oid != 0) {
            self.add_type(catalog.types.get(oid)?.oid);
        }
        Some(())
    }

    /// Any rule can read the type of a subject's key, and any constraint may come to apply.
    fn add_configuration(&mut self) {
        let Context { policy, sharing_rules, .. } = self.context;
        policy.subjects.iter().for_each(|subject| self.add_table(&subject.table));
        let queries = sharing_rules.constraints.iter().filter_map(|constraint| constraint.parsed.as_ref().ok());
        queries.flat_map(|query| query.tables()).for_each(|name| self.add_table(name));
    }

    fn add_unnamed(&mut self) {
        let catalog = self.catalog;
        for operator in catalog.operators.iter().filter(|operator| !operator.is_built_in()) {
            self.add_function(operator.function);
            self.add_types(&operator.operands);
        }
        for function in catalog.functions.iter().filter(|function| !function.is_built_in()) {
            if catalog.functions.named(&function.name).any(Object::is_built_in) {
                self.add_function(function.oid);
            }
        }
        self.add_uses(catalog.casts_and_checks.get(&0));
    }

    fn follow_links(&mut self) {
        while let Some(found) = self.pending.pop() {
            match found {
                Found::Relation(relation) => self.follow_relation(relation),
                Found::Type(entry) => self.follow_type(entry),
                Found::Function(function) => self.follow_function(function),
            }
        }
    }

    fn follow_relation(&mut self, relation: &'a Object<Relation>) {
        relation.parents.iter().chain(&relation.children).for_each(|&relative| self.add_relation(relative));
        self.add_type(relation.row_type);
        relation.columns.iter().for_each(|column| self.add_type(column.type_oid));
        let rules = self.context.policy.rules.iter().filter(|rule| relation.is(&rule.table));
        rules.filter_map(TableRule::other_side).for_each(|(table, _)| self.add_table(table));
        if relation.kind == RelationKind::Table {
            self.add_table(&cells_view(relation));
            self.add_table(&rows_view(relation));
        }
    }

    fn follow_type(&mut self, entry: &'a Object<TypeEntry>) {
        [entry.base, entry.element, entry.array].into_iter().flatten().for_each(|inner| self.add_type(inner));
        self.add_types(&entry.parts);
        self.add_types(&entry.implicit_casts);
        self.add_uses(self.catalog.casts_and_checks.get(&entry.oid));
        if let Some(relation) = self.catalog.relations.find(&entry.schema, &entry.name) {
            self.add_relation(relation.oid);
        }
    }

    fn follow_function(&mut self, function: &'a Object<Function>) {
        self.add_types(&function.arguments);
        self.add_type(function.returns);
        function.outputs.iter().for_each(|(_, output)| self.add_type(*output));
        self.add_uses(self.catalog.default_arguments.get(&function.oid));
        self.add_uses(self.catalog.bodies.get(&function.oid));
    }

    fn add_uses(&mut self, uses: Option<&ImplicitUses>) {
        let Some(ImplicitUses { functions, types }) = uses else { return };
        functions.iter().for_each(|&function| self.add_function(function));
        self.add_types(types);
    }

    /// One that is there is watched by its OID, since renaming it changes its stamp.
    fn add_table(&mut self, name: &QualifiedName) {
        match self.catalog.relations.find(&name.schema, &name.name) {
            Some(table) => self.add_relation(table.oid),
            None => _ = self.names.insert(name.name.clone()),
        }
    }

    fn add_relation(&mut self, oid: Oid) {
        let new = self.catalog.relations.get(oid).filter(|found| !found.is_built_in() && self.relations.insert(oid));
        self.pending.extend(new.map(Found::Relation));
    }

    fn add_types(&mut self, oids: &[Oid]) {
        oids.iter().for_each(|&oid| self.add_type(oid));
    }

    fn add_type(&mut self, oid: Oid) {
        let new = self.catalog.types.get(oid).filter(|found| !found.is_built_in() && self.types.insert(oid));
        self.pending.extend(new.map(Found::Type));
    }

    fn add_function(&mut self, oid: Oid) {
        let new = self.catalog.functions.get(oid).filter(|found| !found.is_built_in() && self.functions.insert(oid));
        self.pending.extend(new.map(Found::Function));
    }
}
