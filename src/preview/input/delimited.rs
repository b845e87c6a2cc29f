//! Records of CSV as PostgreSQL writes them. The crate `csv` would take a whole file for one field that is not closed.

use super::InputError;
use super::lines::{Lines, append};

/// The fields of the record that starts with `line`, which was read last. `None` if the input ends inside it.
pub fn record(lines: &mut Lines, mut line: String, delimiter: char) -> Result<Option<Vec<String>>, InputError> {
    let first = lines.number;
    let has_odd_quotes = |text: &str| text.matches('"').count() % 2 == 1;
    let mut is_open = has_odd_quotes(&line);
    while is_open {
        let Some(next) = lines.next()? else { return Ok(None) };
        is_open ^= has_odd_quotes(&next);
        append(&mut line, &next, first)?;
    }
    Ok(Some(fields(&line, delimiter)))
}

pub fn fields(record: &str, delimiter: char) -> Vec<String> {
    let mut fields = Vec::new();
    let mut field = String::new();
    let mut is_quoted = false;
    let mut characters = record.chars().peekable();
    while let Some(character) = characters.next() {
        match character {
            '"' if is_quoted && characters.next_if_eq(&'"').is_some() => field.push('"'),
            '"' => is_quoted = !is_quoted,
            _ if character == delimiter && !is_quoted => fields.push(std::mem::take(&mut field)),
            _ => field.push(character),
        }
    }
    fields.push(field);
    fields
}
