//! The part of the store that probes read, and so all that a processor's role is granted.

pub struct ProbedTable {
    pub name: &'static str,
    /// Set if the other columns are private.
    pub only_column: Option<&'static str>,
}

pub const PROBED_TABLES: [ProbedTable; 17] = [
    whole("chunks"),
    whole("admitted_int"),
    whole("admitted_uuid"),
    whole("admitted_text"),
    whole("current_images"),
    whole("levels"),
    whole("terms"),
    whole("picked_rows"),
    whole("mask_ranges"),
    whole("mask_sketches"),
    whole("sketched_rows"),
    whole("constants"),
    whole("own_int"),
    whole("own_uuid"),
    whole("own_text"),
    ProbedTable { name: "layouts", only_column: Some("id") },
    ProbedTable { name: "state", only_column: Some("version") },
];

const fn whole(name: &'static str) -> ProbedTable {
    ProbedTable { name, only_column: None }
}
