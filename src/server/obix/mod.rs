//! The devices as oBIX 1.0 objects. Rights, ranges and quality are those of the JSON routes.

mod history;
mod point;

use std::sync::Arc;

use axum::Extension;
use axum::body::Bytes;
use axum::extract::{Path, State};
use axum::http::{Method, header};
use axum::response::{IntoResponse, Response};
use maud::{Markup, html};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use roxmltree::{Document, Node};

use super::{Caller, Refusal, Room, Shared, devices};
use crate::access::{Grant, Right};
use point::Point;

const NAMESPACE: &str = "http://obix.org/ns/schema/1.0";
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'_').remove(b'-');
/// The parser recurses into each element, and no request needs more than a few.
const MOST_TAGS: usize = 64;

/// Every answer has status 200, as oBIX wants it; a refusal is an `err` object.
pub(super) async fn answer(
    State(room): Shared,
    Extension(grant): Caller,
    method: Method,
    path: Option<Path<String>>,
    body: Bytes,
) -> Response {
    let path = path.map(|path| path.0).unwrap_or_default();
    let segments: Vec<_> = path.split('/').filter(|segment| !segment.is_empty()).collect();
    let object = route(&room, &grant, method.as_str(), &segments, &body).await.unwrap_or_else(refused);
    let is_xml = |letter: &char| !letter.is_control() && !matches!(letter, '\u{fffe}' | '\u{ffff}');
    let mut text: String = object.0.chars().filter(is_xml).collect();
    text.insert_str(text.find(' ').unwrap_or_default(), &format!(" xmlns=\"{NAMESPACE}\""));
    ([(header::CONTENT_TYPE, "text/xml; charset=utf-8")], text).into_response()
}

async fn route(
    room: &Arc<Room>,
    grant: &Grant,
    method: &str,
    segments: &[&str],
    body: &[u8],
) -> Result<Markup, Refusal> {
    let point = |device, quantity| Point::find(room, grant, device, quantity);
    Ok(match (method, segments) {
        ("GET", []) => html! {
            obj href="/obix/" is="obix:Lobby" {
                ref name="about" href="about/" is="obix:About" {}
                op name="batch" href="batch/" "in"="obix:BatchIn" out="obix:BatchOut" status="disabled" {}
                ref name="watchService" href="watchService/" is="obix:WatchService" status="disabled" {}
                ref name="devices" href="devices/" {}
            }
        },
        ("GET", ["about"]) => about(room),
        ("GET", ["devices"]) => html! {
            obj href="/obix/devices/" {
                @for name in room.site.devices.keys().filter(|name| grant.allows(Right::Read, name)) {
                    ref name=(name) href=(address(&[name])) {}
                }
            }
        },
        ("GET", ["devices", name]) => {
            let device = room.site.device(name, grant, Right::Read)?;
            html! {
                obj href=(address(&[name])) display=(device.kind) {
                    (controller(room, name))
                    @for point in Point::all(room, name, device) { (point.object()) }
                }
            }
        }
        ("GET", ["devices", name, "controller"]) => {
            room.site.device(name, grant, Right::Read)?;
            controller(room, name)
        }
        ("PUT", ["devices", name, "controller"]) => {
            devices::hand_over(room, grant, name, value(body)?.0).await?;
            controller(room, name)
        }
        ("GET", ["devices", device, quantity]) => point(device, quantity)?.object(),
        ("PUT", ["devices", device, quantity]) | ("POST", ["devices", device, quantity, "writePoint"]) => {
            point(device, quantity)?.write(room, grant, value(body)?).await?.object()
        }
        ("GET", ["devices", device, quantity, "history"]) => history::object(room, &point(device, quantity)?),
        ("POST", ["devices", device, quantity, "history", "query"]) => {
            history::query(room, &point(device, quantity)?, body).await?
        }
        (_, ["batch" | "watchService", ..]) => {
            html! { err is="obix:UnsupportedErr" display="there are no batches or watches; read each device" {} }
        }
        _ => return Err(Refusal::Unknown(format!("there is nothing to {method} here; begin at /obix/"))),
    })
}

fn about(room: &Room) -> Markup {
    html! {
        obj href="/obix/about/" is="obix:About" {
            str name="obixVersion" val="1.0" {}
            str name="serverName" val=(room.site.name) {}
            abstime name="serverTime" val=(history::stamp(room.board().frame().time.as_secs_f64())) {}
            abstime name="serverBootTime" val=(history::stamp(0.0)) {}
            str name="vendorName" val="gridloop" {}
            uri name="vendorUrl" null="true" {}
            str name="productName" val="gridloop" {}
            str name="productVersion" val=(env!("CARGO_PKG_VERSION")) {}
            uri name="productUrl" null="true" {}
        }
    }
}

fn controller(room: &Room, device: &str) -> Markup {
    html! { str name="controller" href=(address(&[device, "controller"])) val=(room.board().roster().controller(device)) writable="true" {} }
}

fn address(names: &[&str]) -> String {
    names.iter().fold("/obix/devices/".to_owned(), |path, name| {
        format!("{path}{}/", utf8_percent_encode(name, ESCAPED))
    })
}

fn refused(refusal: Refusal) -> Markup {
    let contract = match refusal {
        Refusal::Unknown(_) => Some("obix:BadUriErr"),
        Refusal::Forbidden(_) | Refusal::NoToken(_) => Some("obix:PermissionErr"),
        _ => None,
    };
    html! { err is=[contract] display=(refusal.into_parts().1) {} }
}

fn parse(body: &[u8]) -> Result<Document<'_>, Refusal> {
    let invalid = |reason: String| Refusal::Invalid(format!("this is no oBIX object: {reason}"));
    let text = std::str::from_utf8(body).map_err(|error| invalid(error.to_string()))?;
    if text.matches('<').count() > MOST_TAGS {
        return Err(invalid(format!("it has over {MOST_TAGS} tags")));
    }
    Document::parse(text).map_err(|error| invalid(error.to_string()))
}

fn child<'a, 'text>(parent: Node<'a, 'text>, name: &str) -> Option<Node<'a, 'text>> {
    parent.children().find(|child| child.attribute("name") == Some(name))
}

/// Unless it is null.
fn val<'a>(node: Node<'a, '_>) -> Option<&'a str> {
    node.attribute("val").filter(|_| node.attribute("null") != Some("true")).map(str::trim)
}

/// That of a plain object, or of a WritePointIn, with its unit.
fn value(body: &[u8]) -> Result<(String, Option<String>), Refusal> {
    let document = parse(body)?;
    let root = document.root_element();
    let node = child(root, "value").unwrap_or(root);
    val(node)
        .map(|text| (text.to_owned(), node.attribute("unit").map(str::to_owned)))
        .ok_or_else(|| Refusal::Invalid("it needs a value, as in <real val=\"5\"/>".to_owned()))
}
