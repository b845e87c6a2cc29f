//! `/receipts`, and the status provider.

use std::sync::Arc;

use axum::Router;

use crate::consent::Consent;

pub fn routes() -> Router<Arc<Consent>> {
    Router::new()
}

/// The routes that need no token.
pub fn public_routes() -> Router<Arc<Consent>> {
    Router::new()
}
