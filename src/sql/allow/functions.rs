//! Which functions may run. A function can reach data without naming a table.

use std::collections::HashSet;

use crate::policy::Policy;
use crate::sql::Refusal;
use crate::sql::catalog::{Catalog, Function, ImplicitUses, Object, Oid, Volatility};

/// Built-in functions that are not immutable, yet read only their arguments, settings, the clock or the schema.
const HARMLESS: &str = "aclexplode age bernoulli clock_timestamp col_description concat concat_ws convert convert_from \
    convert_to current_database current_schema current_schemas current_setting current_user date date_add date_part \
    date_subtract date_trunc enum_first enum_last enum_range extract format format_type gen_random_uuid generate_series \
    get_current_ts_config getdatabaseencoding getpgusername inet_client_addr inet_client_port inet_server_addr \
    inet_server_port length make_timestamptz money now numeric obj_description oidvectortypes overlaps \
    pg_advisory_unlock_all pg_available_extension_versions pg_available_extensions pg_backend_pid pg_basetype \
    pg_char_to_encoding pg_client_encoding pg_collation_for pg_column_is_updatable pg_column_size pg_database_size \
    pg_describe_object pg_encoding_to_char pg_get_expr pg_get_keywords pg_get_replica_identity_index \
    pg_get_serial_sequence pg_get_userbyid pg_has_role pg_identify_object pg_indexes_size pg_is_in_recovery \
    pg_is_other_temp_schema pg_jit_available pg_my_temp_schema pg_options_to_table pg_partition_ancestors \
    pg_partition_tree pg_postmaster_start_time pg_get_sequence_data pg_relation_is_publishable pg_relation_is_updatable \
    pg_relation_size pg_sequence_last_value pg_show_all_settings pg_sleep pg_sleep_for pg_table_size \
    pg_tablespace_location pg_tablespace_size pg_timezone_abbrevs pg_timezone_names pg_total_relation_size pg_typeof \
    quote_literal quote_nullable random random_normal regclass row_to_json session_user setseed shobj_description \
    statement_timestamp system time timeofday timestamp timestamptz timetz timezone transaction_timestamp ts_debug \
    ts_headline ts_parse ts_token_type uuidv4 uuidv7 version xml xml_is_well_formed array_sample array_shuffle \
    pg_collation_actual_version pg_conf_load_time pg_database_collation_actual_version pg_extension_update_paths \
    pg_filenode_relation pg_get_catalog_foreign_keys pg_identify_object_as_address pg_listening_channels \
    pg_relation_filenode pg_relation_filepath pg_settings_get_flags pg_tablespace_databases pg_trigger_depth \
    pg_export_snapshot";

/// Families of the same, as prefix and suffix. They count for stable functions only.
const HARMLESS_FAMILIES: &[(&str, &str)] = &[
    ("to_", ""),
    ("json_", ""),
    ("jsonb_", ""),
    ("array_to_", ""),
    ("", "to_tsquery"),
    ("has_", "_privilege"),
    ("pg_", "_is_visible"),
    ("pg_index", "_has_property"),
    ("pg_get_", "def"),
    ("pg_get_function_", ""),
    ("pg_get_statisticsobjdef_", ""),
    ("_pg_", ""),
];

/// Extensions whose immutable functions compute only from their arguments. Those of `postgis_raster`, for one, run SQL.
const KNOWN_EXTENSIONS: &str = "bloom btree_gin btree_gist citext cube earthdistance fuzzystrmatch hstore intagg intarray \
    isn ltree pg_trgm pgcrypto postgis seg unaccent uuid-ossp vector";

/// Harmless functions of well-known extensions, by extension. Their other stable functions can read tables or
/// statistics.
const HARMLESS_IN_EXTENSIONS: &[(&str, &str)] = &[
    ("pg_trgm", "show_limit"),
    ("postgis", "st_asgeojson st_clusterkmeans st_generatepoints st_symmetricdifference"),
    ("unaccent", "unaccent"),
];

pub fn is_allowed(function: &Object<Function>, policy: &Policy) -> bool {
    let name = function.name.as_str();
    let is_among = |names: &str| names.split(' ').any(|listed| listed == name);
    let in_family =
        || HARMLESS_FAMILIES.iter().any(|(prefix, suffix)| name.starts_with(prefix) && name.ends_with(suffix));
    let extension = function.extension.as_deref();
    // Anyone can call their own function immutable. An unknown extension's is believed only if it cannot be given SQL.
    let is_believed = |name| !function.takes_text || KNOWN_EXTENSIONS.split(' ').any(|known| known == name);
    let is_shipped = function.is_built_in() || function.is_range_constructor || extension.is_some_and(is_believed);
    let by_rule = match function.volatility {
        Volatility::Immutable => is_shipped,
        Volatility::Stable => is_shipped && (function.backs_operator || function.is_built_in() && in_family()),
        Volatility::Volatile => false,
    };
    by_rule
        || (function.is_built_in() && is_among(HARMLESS))
        || HARMLESS_IN_EXTENSIONS.iter().any(|(known, names)| extension == Some(known) && is_among(names))
        || is_trusted(function, policy)
}

pub fn is_trusted(function: &Object<Function>, policy: &Policy) -> bool {
    policy.trusted_functions.iter().any(|trusted| function.is(trusted))
}

/// Something that a statement uses. PostgreSQL may then call further functions implicitly.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Use {
    /// A call that gives every argument.
    Call(Oid),
    CallWithDefaults(Oid),
    /// A value of this type, which casts convert and domains check. 0 stands for all built-in types.
    Type(Oid),
}

/// A function that is not allowed.
pub struct Forbidden<'a> {
    pub function: &'a Object<Function>,
    /// What would call it, if the statement does not name it.
    pub caller: Option<String>,
}

/// The first function that is not allowed among those that a use can lead to.
pub fn forbidden<'a>(used: Use, catalog: &'a Catalog, policy: &Policy) -> Option<Forbidden<'a>> {
    first_forbidden(used, catalog, &|function| is_allowed(function, policy))
}

pub fn first_forbidden<'a>(
    used: Use,
    catalog: &'a Catalog,
    may_run: &dyn Fn(&'a Object<Function>) -> bool,
) -> Option<Forbidden<'a>> {
    let mut pending = vec![(used, None)];
    let mut seen = HashSet::new();
    while let Some((used, cause)) = pending.pop() {
        let mut reach = |next: Use| pending.extend(seen.insert(next).then_some((next, Some(used))));
        let implicit = match used {
            Use::Call(oid) | Use::CallWithDefaults(oid) => {
                let Some(function) = catalog.functions.get(oid) else { continue };
                if !may_run(function) {
                    return Some(Forbidden { function, caller: cause.map(|cause| caller(cause, catalog)) });
                }
                let outputs = function.outputs.iter().map(|(_, oid)| oid);
                let types = function.arguments.iter().chain(outputs).chain([&function.returns]);
                types.filter(|_| !function.is_built_in()).for_each(|&oid| reach(Use::Type(oid)));
                [catalog.bodies.get(&oid), catalog.default_arguments.get(&oid).filter(|_| used != Use::Call(oid))]
            }
            Use::Type(oid) => {
                let entry = catalog.types.get(oid).filter(|entry| !entry.is_built_in());
                let parts =
                    entry.into_iter().flat_map(|entry| entry.base.iter().chain(&entry.element).chain(&entry.parts));
                parts.for_each(|&part| reach(Use::Type(part)));
                [catalog.casts_and_checks.get(&oid), None]
            }
        };
        for ImplicitUses { functions, types } in implicit.into_iter().flatten() {
            functions.iter().for_each(|&oid| reach(Use::CallWithDefaults(oid)));
            types.iter().for_each(|&oid| reach(Use::Type(oid)));
        }
    }
    None
}

pub fn check_type(oid: Oid, catalog: &Catalog, policy: &Policy) -> Result<(), Refusal> {
    if catalog.casts_and_checks.is_empty() {
        return Ok(());
    }
    forbidden(Use::Type(oid), catalog, policy).map_or(Ok(()), |forbidden| Err(forbidden.refusal()))
}

fn caller(cause: Use, catalog: &Catalog) -> String {
    match cause {
        Use::Call(oid) | Use::CallWithDefaults(oid) => {
            let part = if catalog.bodies.contains_key(&oid) { "the body" } else { "a default argument" };
            format!("{part} of {}", catalog.functions.get(oid).map(Object::label).unwrap_or_default())
        }
        Use::Type(oid) => catalog
            .types
            .get(oid)
            .map_or("a cast or an operator class of built-in types".into(), |entry| format!("type {}", entry.label())),
    }
}

impl Forbidden<'_> {
    pub fn refusal(&self) -> Refusal {
        let caller = self.caller.as_ref().map(|caller| format!(", which {caller} may call")).unwrap_or_default();
        Refusal::denied(format!("permission denied for function {}{caller}", self.function.label())).hint(
            "It could read or change data where pgconsent cannot see. Write its logic into the query, cast the \
             arguments so that it cannot be chosen, or ask the operator to add it to trusted_functions.",
        )
    }
}
