//! What several routes read from a request: its body, its spans and patterns, and its token's right.

use std::time::Duration;

use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use super::Refusal;
use crate::access::{EVERYTHING, Grant, Right};
use crate::input::parse_duration;

/// A body is JSON whatever its content type says, and an empty one is `{}`.
pub(super) fn parse<T: DeserializeOwned>(body: &[u8]) -> Result<T, Refusal> {
    let object = serde_json::from_slice::<Map<_, _>>(if body.is_empty() { b"{}" } else { body });
    let object = object.map_err(|error| {
        Refusal::Invalid(format!("this is not a JSON object with finite numbers: {error}"))
    })?;
    for (key, example) in [("for", "5min"), ("pace", "60x")] {
        if object.get(key).is_some_and(Value::is_number) {
            return Err(Refusal::Invalid(format!("`{key}` needs its unit, as in \"{example}\"")));
        }
    }
    serde_json::from_value(Value::Object(object)).map_err(|error| Refusal::Invalid(error.to_string()))
}

/// For what concerns the run as a whole.
pub(super) fn require_all(grant: &Grant, right: Right) -> Result<(), Refusal> {
    grant.require(right, EVERYTHING).map_err(Refusal::Forbidden)
}

/// The key `for`, as in a scenario's events.
pub(super) fn read_span(text: &str) -> Result<Duration, Refusal> {
    let span = parse_duration(text)
        .and_then(|span| if span.is_zero() { Err("must be above 0s".to_owned()) } else { Ok(span) });
    span.map_err(|reason| Refusal::Invalid(format!("`for` {reason}")))
}

/// Patterns in a query are separated by commas.
pub(super) fn patterns(text: Option<&str>) -> Option<Vec<String>> {
    text.map(|text| text.split(',').map(|pattern| pattern.trim().to_owned()).collect())
}
