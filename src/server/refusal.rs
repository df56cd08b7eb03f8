//! How a request fails: a status, and `{"error": "..."}`.

use axum::Json;
use axum::body::to_bytes;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};

use super::MOST_BODY_BYTES;

const MOST_CHARS: usize = 2000;

pub(super) enum Refusal {
    Invalid(String),
    NoToken(String),
    Forbidden(String),
    Unknown(String),
    /// It does not fit the state of the run.
    Conflict(String),
    /// The recording or the bench file has failed.
    Failed(String),
    /// A device does not answer.
    Unreachable(String),
    Busy(String),
}

pub(super) type Answer = Result<Json<Value>, Refusal>;

impl Refusal {
    pub(super) fn into_parts(self) -> (StatusCode, String) {
        match self {
            Self::Invalid(reason) => (StatusCode::BAD_REQUEST, reason),
            Self::NoToken(reason) => (StatusCode::UNAUTHORIZED, reason),
            Self::Forbidden(reason) => (StatusCode::FORBIDDEN, reason),
            Self::Unknown(reason) => (StatusCode::NOT_FOUND, reason),
            Self::Conflict(reason) => (StatusCode::CONFLICT, reason),
            Self::Failed(reason) => (StatusCode::INTERNAL_SERVER_ERROR, reason),
            Self::Unreachable(reason) => (StatusCode::BAD_GATEWAY, reason),
            Self::Busy(reason) => (StatusCode::SERVICE_UNAVAILABLE, reason),
        }
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let challenge = matches!(self, Self::NoToken(_)).then_some([(header::WWW_AUTHENTICATE, "Bearer")]);
        let (status, reason) = self.into_parts();
        (challenge, reply(status, &reason)).into_response()
    }
}

fn reply(status: StatusCode, reason: &str) -> Response {
    (status, Json(json!({ "error": reason.chars().take(MOST_CHARS).collect::<String>() }))).into_response()
}

/// Gives the framework's own refusals the same form.
pub(super) async fn as_json(response: Response) -> Response {
    let is_json = response.headers().get(header::CONTENT_TYPE).is_some_and(|kind| kind == "application/json");
    if is_json || !response.status().is_client_error() {
        return response;
    }
    let status = response.status();
    let reason = match status {
        StatusCode::NOT_FOUND => "there is no such route; /openapi.json has them all".to_owned(),
        StatusCode::METHOD_NOT_ALLOWED => "this route has no such method; see /openapi.json".to_owned(),
        StatusCode::PAYLOAD_TOO_LARGE => {
            format!("the body is too large; allowed: up to {MOST_BODY_BYTES} bytes")
        }
        _ => String::from_utf8_lossy(
            &to_bytes(response.into_body(), MOST_BODY_BYTES).await.unwrap_or_default(),
        )
        .into(),
    };
    reply(status, &reason)
}
