//! Which functions may run. A function can reach data without naming a table.

use std::collections::HashSet;

use crate::policy::Policy;
use crate::sql::Refusal;
use crate::sql::catalog::{Catalog, Function, Object, Oid, Volatility};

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
    ts_headline ts_parse ts_token_type uuidv4 uuidv7 version xml xml_is_well_formed array_sample array_shuffle";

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

fn is_allowed(function: &Object<Function>, policy: &Policy) -> bool {
    let name = function.name.as_str();
    let in_family =
        || HARMLESS_FAMILIES.iter().any(|(prefix, suffix)| name.starts_with(prefix) && name.ends_with(suffix));
    let by_rule = match function.volatility {
        // Anyone can call their own function immutable; the server's and an extension's are taken at their word.
        Volatility::Immutable => function.is_built_in() || function.in_extension,
        Volatility::Stable => function.is_built_in() && (function.backs_operator || in_family()),
        Volatility::Volatile => false,
    };
    by_rule
        || (function.is_built_in() && HARMLESS.split(' ').any(|harmless| harmless == name))
        || policy.trusted_functions.iter().any(|trusted| function.is(trusted))
}

/// `caller` says what would call the function, if the statement does not name it.
pub fn check_function(function: &Object<Function>, caller: Option<&str>, policy: &Policy) -> Result<(), Refusal> {
    if is_allowed(function, policy) {
        return Ok(());
    }
    let caller = caller.map(|caller| format!(", which {caller} may call")).unwrap_or_default();
    Err(Refusal::denied(format!("permission denied for function {}{caller}", function.label())).hint(
        "It could read or change data where pgconsent cannot see. Write its logic into the query, call a built-in \
         function of that name as pg_catalog.name, or ask the operator to add it to trusted_functions.",
    ))
}

/// Checks the functions behind the casts and domain constraints of a type and its parts.
pub fn check_type(oid: Oid, catalog: &Catalog, policy: &Policy) -> Result<(), Refusal> {
    if catalog.type_functions.is_empty() {
        return Ok(());
    }
    let (mut pending, mut seen) = (vec![oid], HashSet::new());
    while let Some(oid) = pending.pop() {
        let entry = catalog.types.get(oid);
        for function in catalog.type_functions.get(&oid).into_iter().flatten() {
            let Some(function) = catalog.functions.get(*function) else { continue };
            let caller =
                entry.map_or("a cast between built-in types".into(), |entry| format!("type {}", entry.label()));
            check_function(function, Some(&caller), policy)?;
        }
        if let Some(entry) = entry.filter(|_| seen.insert(oid)) {
            pending.extend(entry.base.iter().chain(&entry.element).chain(&entry.parts));
        }
    }
    Ok(())
}
