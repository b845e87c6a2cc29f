//! The edits that keep a call from showing the server's state, or from signalling other people's sessions.

use super::Rewriter;
use super::edits::Layer;
use crate::sql::allow;
use crate::sql::fragment::{Identifier, sql};
use crate::sql::id::SourceId;
use crate::sql::resolve::ConfinedCall;

impl Rewriter<'_> {
    pub(super) fn confine(&mut self, source: SourceId, confined: &ConfinedCall) {
        let catalog = self.context.catalog;
        let (span, opening, closing) = match confined {
            // The call stays, since it names the column. `CAST` makes this valid in `FROM` as well.
            ConfinedCall::Blank { call, returns } => {
                let name = catalog.types.get(*returns).map(|entry| sql!("{name}", name = entry.qualified()));
                let opening = sql!(" CAST(CASE WHEN true THEN {blank} ELSE ", blank = allow::blank(*returns, catalog));
                (call, opening, sql!(" END AS {name}) ", name = name.unwrap_or("pg_catalog.text".into())))
            }
            // The call stays, since it gives the columns. Under `WHERE false` the server does not make it.
            ConfinedCall::Empty { item, name } => {
                let is_lateral = self.analysis.sources[source].follows(item.start, &["lateral"]);
                let opening = if is_lateral { " (SELECT * FROM " } else { " LATERAL (SELECT * FROM " };
                let closing = sql!(" WHERE false) AS {name} ", name = Identifier::new(name));
                return self.edits[source].wrap(item, Layer::Clause, opening.into(), closing);
            }
            // Any other process becomes 0, and the server says that there is none.
            ConfinedCall::Signal { process } => {
                let (processes, times) = allow::backend_arrays(&(self.context.own_backends)());
                (process, sql!(" pgconsent.process_among({processes}, {times}, ", processes, times), ") ".into())
            }
        };
        self.edits[source].wrap(span, Layer::Expression, opening, closing);
    }
}
