//! Finds the session, the user and the database in what `log_line_prefix` puts before a message.

use super::Sender;

/// Each escape's letter, with the text that follows it. The first letter is a space, and stands for nothing.
pub struct LogPrefix(Vec<(char, String)>);

impl LogPrefix {
    pub fn new(setting: &str) -> Self {
        let mut parts = Vec::new();
        let mut last = (' ', String::new());
        let mut characters = setting.chars();
        while let Some(character) = characters.next() {
            if character != '%' {
                last.1.push(character);
                continue;
            }
            // A width can stand before the letter.
            match characters.find(|next| !next.is_ascii_digit() && *next != '-') {
                Some('%') => last.1.push('%'),
                Some('q') | None => {}
                Some(letter) => parts.push(std::mem::replace(&mut last, (letter, String::new()))),
            }
        }
        parts.push(last);
        Self(parts)
    }

    /// In a prefix of another form, a number in square brackets is taken for the process, as most prefixes have it.
    pub fn sender(&self, prefix: &str) -> Sender {
        self.matched(prefix).unwrap_or_else(|| {
            let mut bracketed = prefix.split('[').skip(1).filter_map(|rest| rest.split([']', '-']).next());
            Sender { session: bracketed.find(|text| is_number(text)).map(String::from), ..Sender::default() }
        })
    }

    fn matched(&self, mut rest: &str) -> Option<Sender> {
        let mut sender = Sender::default();
        for (index, (letter, after)) in self.0.iter().enumerate() {
            let is_last = index + 1 == self.0.len();
            let least = least_length(*letter, rest)?;
            let length = match after.as_str() {
                _ if *letter == ' ' => 0,
                _ if is_last => rest.strip_suffix(after)?.len(),
                after => least + rest[least..].find(after)?,
            };
            let value = rest[..length].trim();
            rest = rest[length..].strip_prefix(after)?;
            match letter {
                'p' if !is_number(value) => return None,
                'p' | 'c' => sender.session = Some(value.into()),
                'u' => sender.user = Some(value.into()),
                'd' => sender.database = Some(value.into()),
                _ => {}
            }
        }
        rest.is_empty().then_some(sender)
    }
}

/// How much of `text` surely belongs to the value, whatever follows it. `None` if it cannot start with one.
fn least_length(letter: char, text: &str) -> Option<usize> {
    let run = |from: usize, is_part: fn(&u8) -> bool| from + text.bytes().skip(from).take_while(is_part).count();
    let padding = run(0, |byte| *byte == b' ');
    Some(match letter {
        'm' | 't' | 's' => {
            let zone = text[padding..].match_indices(' ').nth(1)?.0 + padding + 1;
            run(zone, |byte| byte.is_ascii_alphanumeric() || b"+-".contains(byte))
        }
        'p' | 'l' | 'x' | 'n' | 'c' => run(padding, |byte| byte.is_ascii_hexdigit() || *byte == b'.'),
        _ => 0,
    })
}

fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}
