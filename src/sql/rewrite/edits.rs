//! Edits at token boundaries, and the way back from the edited text to the client's.

use crate::sql::read::{Source, Span};

/// A boundary: `2i` is the start of token `i`, and `2i + 1` its end.
type Mark = usize;

/// Where two edits meet, that of a name lies inside that of a clause.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Layer {
    Clause,
    Name,
}

pub enum Part {
    Text(String),
    /// The client's own tokens, once more.
    Copy(Span),
}

#[derive(Default)]
pub struct Edits(Vec<Edit>);

struct Edit {
    from: Mark,
    to: Mark,
    order: i8,
    parts: Vec<Part>,
}

/// The edited text of any statement that has the same tokens but for its literals.
#[derive(Debug, Clone)]
pub struct Template(Vec<Piece>);

#[derive(Debug, Clone)]
enum Piece {
    Text(String),
    /// `None` is the start or the end of the statement.
    Client(Option<Mark>, Option<Mark>),
}

/// SQL for the server.
#[derive(Debug)]
pub struct Rendered {
    pub sql: String,
    /// Each run of the client's text: where it is in `sql`, and where it starts in the statement.
    runs: Vec<(std::ops::Range<usize>, usize)>,
}

impl Edits {
    pub fn before(&mut self, token: usize, layer: Layer, text: String) {
        self.0.push(Edit { from: 2 * token, to: 2 * token, order: layer as i8, parts: vec![Part::Text(text)] });
    }

    pub fn after(&mut self, token: usize, layer: Layer, text: String) {
        self.parts_after(token, layer, vec![Part::Text(text)]);
    }

    pub fn parts_after(&mut self, token: usize, layer: Layer, parts: Vec<Part>) {
        self.0.push(Edit { from: 2 * token + 1, to: 2 * token + 1, order: -(layer as i8), parts });
    }

    pub fn wrap(&mut self, span: &Span, layer: Layer, opening: String, closing: String) {
        self.before(span.start, layer, opening);
        self.after(span.end - 1, layer, closing);
    }

    pub fn replace(&mut self, span: Span, parts: Vec<Part>) {
        self.0.push(Edit { from: 2 * span.start, to: 2 * span.end - 1, order: i8::MAX, parts });
    }

    pub fn finish(mut self) -> Template {
        self.0.sort_by_key(|edit| (edit.from, edit.order));
        let mut pieces = Vec::new();
        let mut reached = None;
        for edit in self.0 {
            pieces.push(Piece::Client(reached, Some(edit.from)));
            pieces.extend(edit.parts.into_iter().map(|part| match part {
                Part::Text(text) => Piece::Text(text),
                Part::Copy(span) => Piece::Client(Some(2 * span.start), Some(2 * span.end - 1)),
            }));
            reached = Some(edit.to);
        }
        pieces.push(Piece::Client(reached, None));
        Template(pieces)
    }
}

impl Template {
    pub fn size(&self) -> usize {
        self.0.iter().map(|piece| size_of::<Piece>() + if let Piece::Text(text) = piece { text.len() } else { 0 }).sum()
    }

    pub fn render(&self, source: &Source) -> Rendered {
        let text = source.text();
        let byte =
            |mark: Mark| if mark.is_multiple_of(2) { source.bytes(mark / 2).start } else { source.bytes(mark / 2).end };
        let mut rendered = Rendered { sql: String::with_capacity(text.len() + self.size()), runs: Vec::new() };
        for piece in &self.0 {
            match piece {
                Piece::Text(added) => rendered.sql.push_str(added),
                Piece::Client(from, to) => {
                    let (from, at) = (from.map_or(0, byte), rendered.sql.len());
                    rendered.sql.push_str(text.get(from..to.map_or(text.len(), byte)).unwrap_or_default());
                    rendered.runs.push((at..rendered.sql.len(), from));
                }
            }
        }
        rendered
    }
}

impl Rendered {
    /// Takes a position that the server reports back to the client's text. In added text, it is the client's next token.
    pub fn client_position(&self, position: usize, source: &Source) -> Option<usize> {
        let byte = self.sql.char_indices().nth(position.checked_sub(1)?).map_or(self.sql.len(), |(byte, _)| byte);
        let (run, start) = self.runs.iter().find(|(run, _)| byte < run.end && !run.is_empty()).or(self.runs.last())?;
        source.position_of_byte(start + byte.saturating_sub(run.start))
    }
}
