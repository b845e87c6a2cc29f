//! Records as CSV, in which no cell is a formula to a spreadsheet.

use crate::consent::ledger::escape;
use crate::store::records::{Facts, Reader, Record};

pub const RECORDS_HEADER: &str = "time,act,who,via,address,processor,purpose,tables,subjects,outcome,count\n";
pub const READERS_HEADER: &str = "table,who,processor,purpose,for_owner,statements,first,last\n";

pub fn records(records: &[Record]) -> std::io::Result<Vec<u8>> {
    lines(records.iter().map(|Record { time, facts, count, .. }| {
        let Facts { act, who, via, address, processor, purpose, tables, subjects, outcome } = facts.clone();
        let [who, address, processor] = [who, address, processor].map(Option::unwrap_or_default);
        let [purpose, tables, subjects] = [purpose, tables, subjects].map(|list| list.join(", "));
        [time.to_string(), act, who, via, address, processor, purpose, tables, subjects, outcome, count.to_string()]
    }))
}

pub fn readers(readers: &[Reader]) -> std::io::Result<Vec<u8>> {
    lines(readers.iter().map(|Reader { table, who, processor, purpose, for_owner, statements, first, last }| {
        [
            table.clone(),
            who.clone().unwrap_or_default(),
            processor.clone(),
            purpose.join(", "),
            for_owner.to_string(),
            statements.to_string(),
            first.to_string(),
            last.to_string(),
        ]
    }))
}

fn lines<const CELLS: usize>(rows: impl Iterator<Item = [String; CELLS]>) -> std::io::Result<Vec<u8>> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    for row in rows {
        writer.write_record(row.iter().map(|cell| escape(cell).into_owned()))?;
    }
    writer.into_inner().map_err(csv::IntoInnerError::into_error)
}
