//! The lists of what a client may use. What is on none of them is refused.

mod catalogs;
mod functions;
mod obstacles;
mod overloads;
mod settings;

pub use catalogs::{is_extension_catalog, is_readable_catalog};
pub use functions::{Use, check_type, first_forbidden, is_allowed};
pub use obstacles::obstacles;
pub use overloads::{Overload, candidates, operator_candidates, safe_schema};
pub use settings::{PURPOSE_SETTING, check_setting};
