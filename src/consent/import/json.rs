//! JSON and JSON Lines, flattened into rows. A nested field is the column `outer.inner`.

use std::borrow::Cow;
use std::collections::HashMap;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::Fault;
use super::columns::{Columns, Vocabulary, is_terms};
use super::parse::Rows;
use super::status::plain;
use super::text::excerpt;

const MAX_DEPTH: usize = 4;
const MAX_COLUMNS: usize = 2000;

/// A list of objects under one of these names gives a row for each, beside any other lists.
const LIST_NAMES: [&str; 7] = ["purposes", "consents", "preferences", "events", "records", "data", "content"];

type Cells<'t> = Vec<(String, Cow<'t, str>)>;

/// An object's members in their order, repeats included.
struct Members<'t>(Vec<(String, &'t RawValue)>);

pub fn is_json(text: &str) -> bool {
    let start = text.trim_start();
    // JSON has no comments or fences, and its parser says so best.
    ["{", "//", "/*", "```json"].iter().any(|opening| start.starts_with(opening))
        || start.strip_prefix('[').is_some_and(|rest| rest.trim_start().starts_with(['{', ']']))
}

pub fn read<'a>(
    text: &str,
    vocabulary: &Vocabulary<'a>,
    rows: &mut Rows<'_, 'a>,
) -> Result<Option<Columns<'a>>, Fault> {
    // Any object may leave a field out, so the header is known only once all have been seen.
    let (objects, mut places) = (objects(text, vocabulary)?, HashMap::<String, usize>::new());
    let mut header = Vec::new();
    for &object in &objects {
        each_row(text, object, &mut |offset, cells| {
            for (name, _) in cells {
                if !places.contains_key(name) {
                    places.insert(name.clone(), header.len());
                    header.push(name.clone());
                }
            }
            let problem = || Fault::new(offset, format!("the objects have more than {MAX_COLUMNS} different fields"));
            (header.len() <= MAX_COLUMNS).then_some(()).ok_or_else(problem)
        })?;
    }
    let Some(first) = objects.first() else { return Ok(None) };
    let header: Vec<_> = header.iter().map(String::as_str).collect();
    let columns = vocabulary.columns(&header).map_err(|problem| {
        let found: Vec<_> = header.iter().take(12).map(|name| excerpt(name)).collect();
        Fault::new(offset(text, first), format!("{problem}. The objects have {}", found.join(", ")))
    })?;
    for object in objects {
        each_row(text, object, &mut |offset, cells| {
            let mut row = vec![None; header.len()];
            for (name, value) in cells {
                let Some(&index) = places.get(name) else { continue };
                if row[index].replace(value.as_ref()).is_some() && columns.uses(index) {
                    return Err(Fault::new(offset, format!("the object has the field {} twice", excerpt(name))));
                }
            }
            rows.add(offset, &columns, |index| row[index].unwrap_or(""))
        })?;
    }
    Ok(Some(columns))
}

/// The records: a sequence of objects, of arrays of them, or of envelopes that each hold such an array.
fn objects<'t>(text: &'t str, vocabulary: &Vocabulary<'_>) -> Result<Vec<&'t RawValue>, Fault> {
    let mut objects = Vec::new();
    for value in serde_json::Deserializer::from_str(text).into_iter::<&RawValue>() {
        let value = value.map_err(|error| {
            let start = text.split_inclusive('\n').take(error.line().saturating_sub(1)).map(str::len).sum();
            let cause = error.to_string();
            Fault::new(start, format!("this is not valid JSON: {}", cause.split(" at line").next().unwrap_or("")))
        })?;
        let list = if value.get().starts_with('[') {
            Some(value)
        } else {
            let Members(members) = parse(text, value)?;
            let is_record = members.iter().any(|(name, _)| vocabulary.may_be_key(name));
            inner_list(&members).filter(|_| !is_record).map(|index| members[index].1)
        };
        match list {
            Some(list) => objects.extend(parse::<Vec<&RawValue>>(text, list)?),
            None => objects.push(value),
        }
    }
    Ok(objects)
}

fn each_row<'t>(
    text: &str,
    object: &'t RawValue,
    each: &mut impl FnMut(usize, &Cells<'t>) -> Result<(), Fault>,
) -> Result<(), Fault> {
    let Members(mut members) = parse(text, object)?;
    let list = inner_list(&members).map(|index| members.remove(index));
    let is_childless = members.iter().any(|(name, value)| value.get().starts_with('[') && is_list_name(name));
    let mut cells = Vec::new();
    for (name, value) in members {
        flatten(text, name, value, 0, &mut cells)?;
    }
    let Some((name, list)) = list else {
        // Someone with an empty list of purposes has not answered.
        let is_empty = |(name, value): &(String, Cow<'_, str>)| is_list_name(name) && plain(value).is_empty();
        return if is_childless && cells.iter().any(is_empty) { Ok(()) } else { each(offset(text, object), &cells) };
    };
    let shared = cells.len();
    for element in parse::<Vec<&RawValue>>(text, list)? {
        cells.truncate(shared);
        flatten(text, name.clone(), element, 0, &mut cells)?;
        each(offset(text, element), &cells)?;
    }
    Ok(())
}

fn flatten<'t>(
    text: &str,
    name: String,
    value: &'t RawValue,
    depth: usize,
    cells: &mut Cells<'t>,
) -> Result<(), Fault> {
    match value.get() {
        json if json.starts_with('{') && depth < MAX_DEPTH && !is_terms(&name) => {
            for (inner, value) in parse::<Members<'_>>(text, value)?.0 {
                flatten(text, format!("{name}.{inner}"), value, depth + 1, cells)?;
            }
        }
        json if json.starts_with('"') => cells.push((name, parse::<String>(text, value)?.into())),
        "null" => cells.push((name, "".into())),
        // A number keeps its digits, however many.
        json => cells.push((name, json.into())),
    }
    Ok(())
}

fn is_list_name(name: &str) -> bool {
    LIST_NAMES.contains(&plain(name).as_str())
}

/// The member that is the list of objects to expand.
fn inner_list(members: &[(String, &RawValue)]) -> Option<usize> {
    let is_list = |json: &str| json.strip_prefix('[').is_some_and(|rest| rest.trim_start().starts_with('{'));
    let mut lists = (0..members.len()).filter(|&index| is_list(members[index].1.get()));
    let named = lists.clone().find(|&index| is_list_name(&members[index].0));
    named.or_else(|| lists.next().filter(|_| lists.next().is_none()))
}

fn parse<'t, T: Deserialize<'t>>(text: &str, value: &'t RawValue) -> Result<T, Fault> {
    let problem = || format!("{} is not a record; write an object with key, purpose and granted", excerpt(value.get()));
    serde_json::from_str(value.get()).map_err(|_| Fault::new(offset(text, value), problem()))
}

fn offset(text: &str, value: &RawValue) -> usize {
    value.get().as_ptr().addr() - text.as_ptr().addr()
}

impl<'t> Deserialize<'t> for Members<'t> {
    fn deserialize<D: Deserializer<'t>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Members(Vec::new()))
    }
}

impl<'t> Visitor<'t> for Members<'t> {
    type Value = Self;

    fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'t>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}
