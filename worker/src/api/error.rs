//! The API's error responses.

use axum::{
    Json,
    http::StatusCode,
    response::{IntoResponse, Response},
};
use serde_json::{Value, json};

use crate::store;

/// A failed request's status and message. The response's body is `{"error": message}`.
pub struct ApiError(pub StatusCode, pub String);

/// What a handler returns: by default a JSON value, or else an error.
pub type Reply<T = Json<Value>> = Result<T, ApiError>;

impl ApiError {
    pub fn bad_request(problem: impl ToString) -> Self {
        Self(StatusCode::BAD_REQUEST, problem.to_string())
    }
}

impl From<store::Error> for ApiError {
    fn from(error: store::Error) -> Self {
        Self(
            StatusCode::INTERNAL_SERVER_ERROR,
            format!("the database: {}", error.problem),
        )
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        (self.0, Json(json!({"error": self.1}))).into_response()
    }
}
