//! Names and lists, as messages print them.

use std::fmt::Display;

pub fn list(items: impl IntoIterator<Item = impl Display>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

/// The first few of `names`, for a message.
pub fn some_of(names: impl IntoIterator<Item = impl ToString>) -> String {
    const SHOWN: usize = 8;
    let names: Vec<_> = names.into_iter().map(|name| name.to_string()).collect();
    match names.split_at_checked(SHOWN) {
        Some((first, rest)) if !rest.is_empty() => format!("{} and {} more", first.join(", "), rest.len()),
        _ => names.join(", "),
    }
}

/// Spells out line breaks and the other control characters.
pub fn one_line(text: &str) -> String {
    text.chars().map(|c| if c.is_control() { format!(r"\u{:04X}", u32::from(c)) } else { c.into() }).collect()
}

/// `text` as one word for `sh`.
pub fn shell_word(text: impl Display) -> String {
    let text = text.to_string();
    let is_plain = !text.is_empty() && text.chars().all(|c| c.is_ascii_alphanumeric() || "_-./:@=+,".contains(c));
    if is_plain { text } else { format!("'{}'", text.replace('\'', r"'\''")) }
}
