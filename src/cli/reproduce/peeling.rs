//! Tables 4 to 6: the peeling reconstruction of a noisy counting filter.

use super::{Lab, Section};
use crate::cli::chart::{Panel, Series};
use crate::cli::table::{Table, count};
use crate::filter::Epsilon;
use crate::filter::audit::LayerTrial;

const BUDGETS: [f64; 5] = [1.0, 5.0, 10.0, 15.0, 25.0];

/// The thesis does not give the number of keys that the attacker tries. This many a cell fits its figures best.
const UNIVERSE_PER_CELL: usize = 4;

/// Hash functions, cells, members, and the published score for each of [`BUDGETS`].
type Row = (u32, usize, usize, [f64; 5]);

const TABLE_4: &[Row] = &[
    (3, 65_536, 14_780, [0.06402, 0.23637, 0.47186, 0.68968, 0.96109]),
    (4, 65_536, 11_200, [0.04189, 0.17803, 0.39297, 0.63276, 0.94827]),
    (5, 65_536, 9_000, [0.02601, 0.13803, 0.32839, 0.56262, 0.89546]),
    (6, 65_536, 7_500, [0.01631, 0.10648, 0.27929, 0.49565, 0.84556]),
    (7, 65_536, 6_450, [0.00944, 0.08042, 0.23006, 0.43527, 0.78038]),
    (8, 65_536, 5_650, [0.00548, 0.05730, 0.18562, 0.37011, 0.72568]),
];

const TABLE_5: &[Row] = &[
    (5, 1_024, 141, [0.02919, 0.17590, 0.37976, 0.65219, 0.93804]),
    (5, 8_192, 1_125, [0.02517, 0.15769, 0.35634, 0.59077, 0.92790]),
    (5, 65_536, 9_000, [0.02691, 0.13741, 0.32865, 0.55984, 0.89871]),
    (5, 524_288, 72_000, [0.04047, 0.28663, 0.60007, 0.81449, 0.97137]),
];

const TABLE_6: &[Row] = &[
    (3, 65_536, 7_435, [0.04290, 0.25253, 0.65432, 0.90835, 0.99561]),
    (3, 65_536, 14_870, [0.06402, 0.23637, 0.47186, 0.68968, 0.96109]),
    (3, 65_536, 22_305, [0.08297, 0.24287, 0.08555, 0.06340, 0.05988]),
    (4, 65_536, 5_600, [0.02944, 0.18659, 0.56531, 0.84130, 0.98576]),
    (4, 65_536, 11_200, [0.04189, 0.17803, 0.39297, 0.63276, 0.94827]),
    (4, 65_536, 16_800, [0.05121, 0.17865, 0.32191, 0.45292, 0.68669]),
    (5, 65_536, 4_500, [0.01881, 0.13958, 0.46069, 0.75136, 0.96227]),
    (5, 65_536, 9_000, [0.02601, 0.13803, 0.32839, 0.56262, 0.89546]),
    (5, 65_536, 13_500, [0.03239, 0.14062, 0.26546, 0.39678, 0.68376]),
];

pub fn run(lab: Lab) -> anyhow::Result<Vec<Section>> {
    Ok(vec![
        section(lab, "table-4", "Table 4: peeling, by number of hash functions", TABLE_4)?,
        section(lab, "table-5", "Table 5: peeling, by size", TABLE_5)?,
        section(lab, "table-6", "Table 6: peeling, by load", TABLE_6)?,
    ])
}

fn section(lab: Lab, name: &'static str, title: &'static str, rows: &[Row]) -> anyhow::Result<Section> {
    let budgets = BUDGETS.map(|budget| format!("ε = {budget}"));
    let mut table =
        Table::new(["k", "m", "Members"].map(String::from).into_iter().chain(budgets).chain(["No noise".into()]));
    let mut panels = Vec::new();
    for rows in rows.chunks(3) {
        let mut series = Vec::new();
        for &(hashes, cells, members, published) in rows {
            let universe = UNIVERSE_PER_CELL * cells;
            let trial =
                LayerTrial { universe: lab.size(universe), members: lab.size(members), cells: lab.size(cells), hashes };
            let score = |epsilon| lab.mean(|key| Ok([trial.peel(epsilon, key)?])).map(|[score]| score);
            let measure = |&budget: &f64| Ok((budget, score(Some(Epsilon::new(budget)?))?));
            let line = BUDGETS.iter().map(measure).collect::<anyhow::Result<Vec<_>>>()?;
            let mut row = vec![hashes.to_string(), count(cells as f64), count(members as f64)];
            row.extend(line.iter().zip(published).map(|((_, ours), theirs)| format!("{ours:.2} ({theirs:.2})")));
            row.push(format!("{:.2}", score(None)?));
            table.row(row);
            let name = format!("k = {hashes}, m = {cells}, {members} members");
            series.push(Series { name, line, dots: BUDGETS.into_iter().zip(published).collect() });
        }
        panels.push(Panel {
            title: "Lines measured, dots published".into(),
            x_label: "ε",
            y_label: "Jaccard score",
            series,
        });
    }
    let note = format!("Jaccard score in a universe of {UNIVERSE_PER_CELL}m keys: measured (published).");
    Ok(Section { name, title, note, table, panels })
}
