//! Figure 3 of Smart and Grant: the Min Mask Sketch beside a log of changes, on the health tracker.

use super::{Lab, Section};
use crate::cli::table::{Table, count, percent};
use crate::filter::mask_sketch::{MaskSketch, SketchSize};

const READINGS_A_DAY: usize = 28_800;
const CHANGES_A_DAY: usize = 6;
const COLUMNS: usize = 3;

/// Bob's mask in each sixth of a day. The bits are heart rate, blood sugar and body temperature.
const MASKS: [u64; CHANGES_A_DAY] = [0b101, 0b111, 0b010, 0b111, 0b101, 0b111];

/// The paper's cell is an integer.
const CELL_BYTES: usize = 4;
/// A timestamp and three booleans as a row of PostgreSQL, with its header and its pointer.
const LOG_ENTRY_BYTES: usize = 44;
const FINGERPRINT_BYTES: usize = 8;

pub fn run(lab: Lab) -> anyhow::Result<Vec<Section>> {
    let size = SketchSize::new(0.001, 0.99).map_err(anyhow::Error::msg)?;
    let papers_bytes = size.width * size.depth * CELL_BYTES;
    let mut table = Table::new([
        "Rows",
        "Changes",
        "Three booleans",
        "Log",
        "Paper's sketch",
        "Sketch and seen rows",
        "Lost, minimum",
        "Lost, AND",
    ]);
    for rows in [1_000, 3_000, READINGS_A_DAY, 208 * READINGS_A_DAY].map(|rows| lab.size(rows)) {
        let period = rows.min(READINGS_A_DAY).div_ceil(CHANGES_A_DAY);
        let readings = || (0..rows).map(|row| (fingerprint(row), MASKS[row / period % CHANGES_A_DAY]));
        let mut sketch = MaskSketch::new(size, COLUMNS);
        readings().for_each(|(row, mask)| sketch.insert(row, mask));
        let shown = |estimate: &dyn Fn(i64, u64) -> u64| {
            readings().map(|(row, mask)| f64::from(COLUMNS as u32 - estimate(row, mask).count_ones())).sum::<f64>()
        };
        let shared = shown(&|_, mask| mask);
        let lost = [shown(&|row, _| sketch.minimum(row)), shown(&|row, _| sketch.mask(row))];
        let changes = rows.div_ceil(period);
        let with_seen = sketch.bytes().len() + rows * FINGERPRINT_BYTES;
        let sizes = [rows, changes, rows * COLUMNS, changes * LOG_ENTRY_BYTES, papers_bytes, with_seen];
        table
            .row(sizes.map(|size| count(size as f64)).into_iter().chain(lost.map(|kept| percent(1.0 - kept / shared))));
    }
    let note = format!(
        "Bytes, and the share of the shared cells that a sketch hides. The log passes the paper's sketch at {} changes \
         (published: about 1,250).",
        count((papers_bytes / LOG_ENTRY_BYTES) as f64)
    );
    Ok(vec![Section {
        name: "masks",
        title: "Smart and Grant, Figure 3: mask stores",
        note,
        table,
        panels: Vec::new(),
    }])
}

fn fingerprint(row: usize) -> i64 {
    siphasher::sip::SipHasher13::new().hash(&row.to_le_bytes()) as i64
}
