//! What people choose besides yes and no: criticality levels, constraints and row masks.

mod constraints;
mod mask_conditions;
mod preferences;
mod row_key;
mod row_masks;

pub use self::constraints::{ConstraintRequest, constraints, constraints_of, drop_shape, set_constraints};
pub use self::mask_conditions::{choose_condition, conditions_of};
pub use self::preferences::{levels, set_level};
pub use self::row_masks::{MaskedRange, MaskedRow, mask_ranges, mask_rows, masked_ranges, range_log};
