//! The lists of what a client may use. What is on none of them is refused.

mod catalogs;
mod functions;
mod settings;

pub use catalogs::is_readable_catalog;
pub use functions::{check_function, check_type};
pub use settings::{PURPOSE_SETTING, check_setting};
