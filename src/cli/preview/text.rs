//! A preview's report, for a terminal.

use std::collections::BTreeSet;

use indicatif::HumanCount;

use crate::cli::table::Table;
use crate::preview::{Example, Format, Group, Occurrences, Remark, Report, Request, Shares, Statements, TableShares};

pub fn render(report: &Report, request: &Request) -> String {
    let mut paragraphs = Vec::new();
    if let Some(statements) = &report.statements {
        paragraphs.push(summary(report, statements));
        paragraphs.extend(groups("Refused", &statements.refused));
        paragraphs.extend(remarks("Not judged", &statements.undecided));
        paragraphs.extend(remarks("Notes on the input", &statements.notes));
    }
    paragraphs.extend(report.shares.iter().map(shares));
    if let Some(other) = request.other {
        paragraphs.push(format!("What would change with {}", other.path.display()));
        if let Some(Statements { newly_refused: Some(refused), no_longer_refused: Some(freed), .. }) =
            &report.statements
        {
            paragraphs.push(format!("Newly refused: {}. No longer refused: {}.", total(refused), total(freed)));
            paragraphs.extend(groups("Newly refused", refused));
            paragraphs.extend(groups("No longer refused", freed));
        }
        paragraphs.extend(report.shares.iter().zip(&report.other_shares).map(|(old, new)| changed_shares(old, new)));
    }
    // A name in the catalog can hold what a terminal would obey.
    paragraphs.join("\n\n").replace(|character: char| character.is_control() && character != '\n', " ")
}

fn summary(Report { processor, purpose, .. }: &Report, statements: &Statements) -> String {
    let Statements { input, allowed, refused, undecided, .. } = statements;
    let purpose = if purpose.is_empty() { "no purpose".into() } else { format!("the purpose {purpose}") };
    let unit = if *input == Format::Statistics { "Calls" } else { "Statements" };
    let undecided = sum(undecided.iter().map(|remark| &remark.occurrences));
    let counts =
        format!("{unit} allowed: {}. Refused: {}. Not judged: {undecided}.", HumanCount(*allowed), total(refused));
    let is_empty_log = matches!(input, Format::Stderr | Format::Csvlog | Format::Jsonlog)
        && (*allowed, refused.len(), undecided.0) == (0, 0, 0);
    let advice = if is_empty_log { "\nA server logs statements under log_statement = 'all'." } else { "" };
    format!("Read {}, as the processor {processor} with {purpose}.\n{counts}{advice}", input.description())
}

fn total(groups: &[Group]) -> HumanCount {
    sum(groups.iter().map(|group| &group.occurrences))
}

fn sum<'a>(all: impl Iterator<Item = &'a Occurrences>) -> HumanCount {
    HumanCount(all.fold(0, |sum, one| sum.saturating_add(one.count)))
}

fn groups(title: &str, groups: &[Group]) -> Vec<String> {
    let example =
        |Example { statement, count, line }: &Example| format!("\n  {statement}    ({})", occurrences(*count, *line));
    let group = |Group { cause, occurrences, examples }: &Group| {
        let examples: String = examples.iter().map(example).collect();
        let count = times(occurrences.count);
        format!("{title} {count}: {} (SQLSTATE {})\n  Fix: {}{examples}", cause.message, cause.sqlstate, cause.fix)
    };
    groups.iter().map(group).collect()
}

fn remarks(title: &str, remarks: &[Remark]) -> Option<String> {
    let line = |Remark { text, occurrences: Occurrences { count, lines } }: &Remark| {
        format!("\n  {text} ({})", occurrences(*count, lines.first().copied()))
    };
    (!remarks.is_empty()).then(|| format!("{title}:{}", String::from_iter(remarks.iter().map(line))))
}

fn occurrences(count: u64, first_line: Option<u64>) -> String {
    match first_line {
        Some(line) if count == 1 => format!("line {line}"),
        Some(line) => format!("{}, first on line {line}", times(count)),
        None => times(count),
    }
}

fn times(count: u64) -> String {
    if count == 1 { "once".into() } else { format!("{} times", HumanCount(count)) }
}

fn shares(Shares { purposes, tables, without_ledger }: &Shares) -> String {
    let mut grid = Table::new(["Table"].into_iter().chain(purposes.iter().map(String::as_str)).chain(["Remarks"]));
    for table in tables {
        let cells = (0..purposes.len()).map(|index| table.shares.get(index).map_or("-", String::as_str));
        let masked = (!table.masked_columns.is_empty()).then(|| format!("masked: {}", table.masked_columns.join(", ")));
        let remarks = [table.omitted.clone(), table.is_sampled.then(|| "from a sample".into()), masked];
        let remarks = Vec::from_iter(remarks.into_iter().flatten()).join("; ");
        grid.row([table.table.as_str()].into_iter().chain(cells).chain([remarks.as_str()]));
    }
    let warnings = ledger_warnings(without_ledger);
    format!(
        "The share of each protected table's rows that each purpose sees:\n\n{grid}\nPublic tables are shown whole.{warnings}"
    )
}

fn changed_shares(old: &Shares, new: &Shares) -> String {
    let tables = BTreeSet::from_iter(old.tables.iter().chain(&new.tables).map(|table| table.table.as_str()));
    let purposes = BTreeSet::from_iter(old.purposes.iter().chain(&new.purposes).map(String::as_str));
    let mut rows = Vec::new();
    for table in tables {
        for &purpose in &purposes {
            rows.push([table.into(), purpose.into(), share(old, table, purpose), share(new, table, purpose)]);
        }
        let masked = |shares| find(shares, table).map(|own| own.masked_columns.join(", ")).unwrap_or_default();
        rows.push([table.into(), "(masked columns)".into(), masked(old), masked(new)]);
    }
    rows.retain(|[_, _, before, after]| before != after);
    let warnings = ledger_warnings(new.without_ledger.iter().filter(|subject| !old.without_ledger.contains(subject)));
    if rows.is_empty() {
        return format!("No share changes.{warnings}");
    }
    let mut grid = Table::new(["Table", "Purpose", "Before", "After"]);
    rows.into_iter().for_each(|row| grid.row(row));
    format!("{}{warnings}", grid.to_string().trim_end())
}

fn ledger_warnings<'a>(subjects: impl IntoIterator<Item = &'a String>) -> String {
    let warn = |subject| format!("\nThere is no ledger yet, so no {subject} has answered. Import their consent first.");
    subjects.into_iter().map(warn).collect()
}

fn share(shares: &Shares, table: &str, purpose: &str) -> String {
    match (find(shares, table), shares.purposes.iter().position(|known| known == purpose)) {
        (_, None) => "no such purpose".into(),
        (None, _) => "public or not listed".into(),
        (Some(table), Some(index)) => table.shares.get(index).or(table.omitted.as_ref()).cloned().unwrap_or_default(),
    }
}

fn find<'a>(shares: &'a Shares, table: &str) -> Option<&'a TableShares> {
    shares.tables.iter().find(|known| known.table == table)
}
