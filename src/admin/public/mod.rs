//! The public listener: the preference page and the status of receipts. Nothing here takes an admin token.

mod link;
mod me;
mod server;

use std::sync::Arc;

use axum::Router;
use axum::extract::DefaultBodyLimit;

pub use self::link::issue_link;
pub use self::server::serve;
use super::{pages, receipts, with_fallbacks};
use crate::consent::Consent;
use crate::records::Recorder;

const MAX_BODY_BYTES: usize = 64 << 10;

pub fn routes(consent: &Arc<Consent>, recorder: &Arc<Recorder>) -> Router<Arc<Consent>> {
    let routes = pages::preference_page().merge(me::routes(consent, recorder)).merge(receipts::public_routes());
    with_fallbacks::<()>(routes).layer(DefaultBodyLimit::max(MAX_BODY_BYTES))
}
