//! What every request passes: the checks that keep foreign web pages out, and its token.

use std::net::IpAddr;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderName, HeaderValue, header};
use axum::middleware::Next;
use axum::response::Response;

use super::{Refusal, Shared};
use crate::access::Access;

/// A browser cannot set a WebSocket's headers, so it offers its token as a subprotocol.
const TOKEN_PROTOCOL: &str = "token.";
/// No other page may frame this one, and it loads nothing from elsewhere. Plotly sets styles inline.
const POLICY: &str =
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; frame-ancestors 'none'";

fn text(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    headers.get(name).map(|value| value.to_str().unwrap_or_default())
}

/// A name that someone else owns can be pointed at this computer, and so is refused.
fn is_own_host(host: &str, access: &Access) -> bool {
    let address = host.trim_matches(['[', ']']).parse::<IpAddr>();
    host.eq_ignore_ascii_case("localhost")
        || is_listed(host, access)
        || address.is_ok_and(|address| address.is_loopback() || address.is_unspecified() || !access.is_open())
}

fn is_listed(host: &str, access: &Access) -> bool {
    access.hosts.iter().any(|listed| listed.eq_ignore_ascii_case(host))
}

fn check(headers: &HeaderMap, access: &Access) -> Result<(), &'static str> {
    let host = text(headers, header::HOST).and_then(|host| host.parse::<Authority>().ok());
    let host = host.filter(|host| is_own_host(host.host(), access));
    let host = host.ok_or(
        "the Host header names another server; a name of this one belongs under `hosts` in --tokens FILE",
    )?;
    let Some(origin) = text(headers, header::ORIGIN) else { return Ok(()) };
    let page =
        origin.split_once("://").and_then(|(scheme, rest)| Some((scheme, rest.parse::<Authority>().ok()?)));
    // A proxy that ends TLS may put its own Host in.
    let is_own = page
        .is_some_and(|(scheme, page)| page == host || (scheme == "https" && is_listed(page.host(), access)));
    is_own.then_some(()).ok_or("this request comes from a web page of another origin")
}

pub(super) async fn check_origin(
    State(room): Shared,
    request: Request,
    next: Next,
) -> Result<Response, Refusal> {
    check(request.headers(), &room.access).map_err(|reason| Refusal::Forbidden(reason.to_owned()))?;
    let mut response = next.run(request).await;
    let fixed = [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-store"),
    ];
    response.headers_mut().extend(fixed.map(|(name, value)| (name, HeaderValue::from_static(value))));
    Ok(response)
}

/// A token is never taken from the URL, which proxies write into their logs.
pub(super) async fn authenticate(
    State(room): Shared,
    mut request: Request,
    next: Next,
) -> Result<Response, Refusal> {
    let headers = request.headers();
    let bearer = text(headers, header::AUTHORIZATION).and_then(|value| value.split_once(' '));
    let bearer =
        bearer.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")).map(|(_, token)| token.trim());
    let mut protocols = text(headers, header::SEC_WEBSOCKET_PROTOCOL).unwrap_or_default().split(',');
    let token =
        bearer.or_else(|| protocols.find_map(|protocol| protocol.trim().strip_prefix(TOKEN_PROTOCOL)));
    let grant = room.access.admit(token);
    let grant =
        grant.map_err(|reason| Refusal::NoToken(format!("{reason}; send `Authorization: Bearer TOKEN`")))?;
    request.extensions_mut().insert(grant);
    Ok(next.run(request).await)
}
