//! Which settings a client may change.

use crate::policy::{Policy, Processor};
use crate::sql::data_owner::{DataOwner, OWNER_SETTING};
use crate::sql::parser::{Setting, Value};
use crate::sql::{Refusal, purposes};

pub const PURPOSE_SETTING: &str = "pgconsent.purpose";

/// They choose formats, limits or plans.
const FREE: &str = "application_name bytea_output check_function_bodies client_connection_check_interval \
    client_min_messages constraint_exclusion cursor_tuple_fraction datestyle default_table_access_method \
    default_tablespace default_text_search_config default_transaction_deferrable default_transaction_isolation \
    effective_cache_size escape_string_warning extra_float_digits from_collapse_limit geqo geqo_threshold \
    hash_mem_multiplier idle_in_transaction_session_timeout idle_session_timeout intervalstyle join_collapse_limit \
    lc_monetary lc_numeric lc_time lock_timeout max_parallel_workers_per_gather min_parallel_index_scan_size \
    min_parallel_table_scan_size parallel_leader_participation plan_cache_mode quote_all_identifiers \
    restrict_nonsystem_relation_kind row_security search_path statement_timeout synchronize_seqscans \
    synchronous_commit timezone timezone_abbreviations transaction_deferrable transaction_isolation \
    transaction_timeout work_mem xmlbinary xmloption";

/// They tune the connection, the planner or the use of memory, or apply only to commands that are refused.
const TUNING: &str = "backend_flush_after backslash_quote commit_siblings createrole_self_grant \
    default_statistics_target default_toast_compression effective_io_concurrency file_copy_method geqo_effort \
    geqo_generations geqo_pool_size geqo_seed geqo_selection_bias gin_pending_list_limit icu_validation_level \
    io_combine_limit logical_decoding_work_mem maintenance_io_concurrency maintenance_work_mem \
    max_parallel_maintenance_workers md5_password_warnings password_encryption recursive_worktable_factor \
    scram_iterations stats_fetch_consistency tcp_keepalives_count tcp_keepalives_idle tcp_keepalives_interval \
    tcp_user_timeout temp_buffers wal_sender_timeout wal_skip_threshold";

/// The assignment that the server gets in place of one that a client may ask for, but must not have.
pub fn substitute(setting: &Setting, processor: &Processor) -> Option<&'static str> {
    let Value::Text(text) = &setting.value else { return None };
    let is_off = ["off", "false", "no", "0"].iter().any(|off| text.eq_ignore_ascii_case(off));
    match setting.name.as_str() {
        "default_transaction_read_only" | "transaction_read_only" if processor.builds() => None,
        "default_transaction_read_only" if is_off => Some("default_transaction_read_only = on"),
        "transaction_read_only" if is_off => Some("transaction_read_only = on"),
        // NONE would leave a role that the operator has set for the session, for the role that logged in.
        "role" if text == "none" => Some("role TO DEFAULT"),
        _ => None,
    }
}

pub fn check_setting(setting: &Setting, policy: &Policy, processor: &Processor) -> Result<(), Refusal> {
    let name = setting.name.as_str();
    let text = match &setting.value {
        Value::Text(text) => Some(text.as_str()),
        Value::Default | Value::Unread | Value::Computed => None,
    };
    let is_default = setting.value == Value::Default;
    let is_on = text.is_some_and(|text| ["on", "true", "yes", "1"].iter().any(|on| text.eq_ignore_ascii_case(on)));
    let unless = |allowed: bool, refusal: &dyn Fn() -> Refusal| if allowed { Ok(()) } else { Err(refusal()) };
    match name {
        PURPOSE_SETTING if setting.value == Value::Unread => {
            Err(Refusal::denied("this is not a plainly written purpose")
                .hint("Write one string, such as 'marketing,research'."))
        }
        // A computed value is checked when a statement uses it.
        PURPOSE_SETTING => purposes::declared(text.unwrap_or_default(), policy, processor).map(drop),
        OWNER_SETTING if setting.value == Value::Unread || !(processor.acts_for_owners || is_default) => {
            DataOwner::declared(text.unwrap_or("?"), policy, processor).map(drop)
        }
        OWNER_SETTING => DataOwner::declared(text.unwrap_or_default(), policy, processor).map(drop),
        "client_encoding" => unless(is_default || text.is_some_and(needs_no_conversion), &|| {
            let construct = format!("the client encoding \"{}\"", text.unwrap_or("given here"));
            Refusal::unsupported(construct, "Use UTF8, for example with PGCLIENTENCODING=UTF8.")
        }),
        "standard_conforming_strings" => unless(is_default || is_on, &|| {
            Refusal::unsupported("turning standard_conforming_strings off", "Write E'…' for backslash escapes.")
        }),
        "default_transaction_read_only" | "transaction_read_only" if processor.builds() => Ok(()),
        "default_transaction_read_only" => unless(is_default || is_on, &|| Refusal::write("READ WRITE")),
        "transaction_read_only" => unless(is_on, &|| Refusal::write("READ WRITE")),
        "role" | "session_authorization" => unless(is_default, &|| {
            Refusal::denied("permission denied to change the role").hint("Log in as another processor.")
        }),
        _ => unless(is_free(name) || policy.allowed_settings.iter().any(|entry| covers(entry, name)), &|| {
            Refusal::denied(format!("permission denied to set parameter \"{name}\""))
                .hint("If it cannot show hidden data, the operator can add it to allowed_settings.")
        }),
    }
}

fn is_free(name: &str) -> bool {
    // Eager aggregation would evaluate an aggregate's argument below the join that hides its row.
    let steers_planner = (name.starts_with("enable_") && name != "enable_eager_aggregate") || name.ends_with("_cost");
    let is_listed = [FREE, TUNING].iter().flat_map(|list| list.split(' ')).any(|listed| listed == name);
    !name.contains('.') && (steers_planner || is_listed || name == "jit" || name.starts_with("vacuum_"))
}

/// Whether an entry of `allowed_settings`, which is a name or a pattern such as `app.*`, covers a name in lower case.
fn covers(entry: &str, name: &str) -> bool {
    let entry = entry.to_ascii_lowercase();
    let prefix = entry.strip_suffix('*').filter(|prefix| prefix.ends_with('.'));
    // No pattern covers the proxy's own settings, since one of them opens the wall.
    prefix.map_or(entry == name, |prefix| name.starts_with(prefix) && !name.starts_with("pgconsent."))
}

/// PostgreSQL ignores case and punctuation in an encoding's name. With SQL_ASCII it passes bytes through unchanged.
fn needs_no_conversion(encoding: &str) -> bool {
    let letters: String = encoding.chars().filter(char::is_ascii_alphanumeric).collect();
    ["utf8", "unicode", "sqlascii"].iter().any(|name| letters.eq_ignore_ascii_case(name))
}

/// Under transaction pooling, the next transaction on a connection may be another client's.
pub fn check_pooling(setting: &Setting, processor: &Processor) -> Result<(), Refusal> {
    let name = setting.name.as_str();
    let lasts = !setting.is_local && setting.value != Value::Default;
    if processor.transaction_pooling && lasts && [PURPOSE_SETTING, OWNER_SETTING].contains(&name) {
        return Err(Refusal::denied(format!("permission denied to set {name} for a session that clients share"))
            .hint("Use SET LOCAL or set_config(…, true) in a transaction, or name the purpose in the user name."));
    }
    Ok(())
}
