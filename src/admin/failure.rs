use axum::Json;
use axum::extract::rejection::{BytesRejection, QueryRejection};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};

use crate::consent::ConsentError;

/// An answer of the form `{"error": "…"}`.
#[derive(Debug, thiserror::Error)]
#[error("{cause}")]
pub struct Failure {
    status: StatusCode,
    cause: String,
}

impl Failure {
    pub fn new(status: StatusCode, cause: impl ToString) -> Self {
        Self { status, cause: cause.to_string() }
    }

    pub fn invalid(cause: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, cause)
    }
}

impl From<ConsentError> for Failure {
    fn from(error: ConsentError) -> Self {
        let status = match error {
            ConsentError::Invalid(_) => StatusCode::BAD_REQUEST,
            ConsentError::WrongSource(_) => StatusCode::CONFLICT,
            ConsentError::Policy(_) | ConsentError::Keys(_) => StatusCode::UNPROCESSABLE_ENTITY,
            ConsentError::Catalog(_) | ConsentError::Store(_) | ConsentError::Outdated(_) => {
                StatusCode::SERVICE_UNAVAILABLE
            }
        };
        Self::new(status, error)
    }
}

impl From<BytesRejection> for Failure {
    fn from(rejection: BytesRejection) -> Self {
        Self::new(rejection.status(), rejection.body_text())
    }
}

impl From<QueryRejection> for Failure {
    fn from(rejection: QueryRejection) -> Self {
        Self::invalid(rejection.body_text())
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        (self.status, Json(serde_json::json!({ "error": self.cause }))).into_response()
    }
}
