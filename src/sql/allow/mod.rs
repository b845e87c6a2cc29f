//! The lists of what a client may use. What is on none of them is refused.

mod catalogs;
mod functions;
mod overloads;
mod server_state;
mod settings;
mod untrusted;

pub use catalogs::{is_extension_catalog, is_readable_catalog};
pub use functions::{Use, check_type, first_forbidden, is_allowed, is_trusted};
pub use overloads::{Overload, candidates, operator_candidates, safe_schema};
pub use server_state::{SIGNALLING_FUNCTIONS, StandIn, backend_arrays, blank, is_blanked, is_emptied};
pub use settings::{PURPOSE_SETTING, check_pooling, check_setting, substitute};
pub use untrusted::untrusted_functions;
