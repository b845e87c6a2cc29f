//! `/masks`.

use std::sync::Arc;

use axum::Router;

use crate::consent::Consent;

pub fn routes() -> Router<Arc<Consent>> {
    Router::new()
}
