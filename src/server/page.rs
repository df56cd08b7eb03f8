//! What the binary carries for a browser: the page, the network that it draws, and the API's description.

use axum::extract::{Path, State};
use axum::http::header;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use gridloop_models::dc::DcBusSpec;
use gridloop_models::seconds;
use include_dir::{Dir, include_dir};
use serde_json::{Map, Value, json};

use super::refusal::Answer;
use super::request::require_all;
use super::{Caller, Refusal, Shared};
use crate::access::Right;
use crate::graph::{DC_MARGIN, Edge, Graph, USUAL_PU, Vertex};
use crate::recording::table_json;

static FILES: Dir = include_dir!("$CARGO_MANIFEST_DIR/web/page");
const PLOTLY: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/plotly.js"));
const TYPES: [(&str, &str); 4] = [
    (".html", "text/html; charset=utf-8"),
    (".css", "text/css; charset=utf-8"),
    (".js", "text/javascript; charset=utf-8"),
    (".svg", "image/svg+xml"),
];

pub(super) async fn index() -> Result<Response, Refusal> {
    file(Path("index.html".to_owned())).await
}

pub(super) async fn file(Path(name): Path<String>) -> Result<Response, Refusal> {
    let bytes =
        if name == "plotly.js" { Some(PLOTLY) } else { FILES.get_file(&name).map(|file| file.contents()) };
    let found = TYPES.iter().find(|(ending, _)| name.ends_with(ending)).zip(bytes);
    let ((_, kind), bytes) = found.ok_or_else(|| Refusal::Unknown("the page has no such file".to_owned()))?;
    Ok(([(header::CONTENT_TYPE, *kind)], bytes).into_response())
}

pub(super) async fn openapi() -> Answer {
    let mut description: Value = serde_saphyr::from_str(include_str!("openapi.yaml"))
        .map_err(|error| Refusal::Failed(error.to_string()))?;
    description["info"]["version"] = env!("CARGO_PKG_VERSION").into();
    Ok(Json(description))
}

/// It is for the page alone, and no part of the API.
pub(super) async fn network(State(room): Shared, Extension(grant): Caller) -> Answer {
    require_all(&grant, Right::Read)?;
    let (site, grid) = (&room.site, &room.site.grid);
    let graph = Graph::new(grid);
    let bus = |(index, vertex): (usize, &Vertex)| {
        let dc = index.checked_sub(grid.buses.len()).map(|index| &grid.dc.buses[index]);
        let widened = |bus: &DcBusSpec, pole: usize| {
            bus.bands_v[pole].map(|(low, high)| [low - DC_MARGIN * bus.pole_v, high + DC_MARGIN * bus.pole_v])
        };
        json!({
            "name": vertex.name,
            "dc": dc.map(|bus| json!({ "pole_v": bus.pole_v, "pos_v": widened(bus, 0), "neg_v": widened(bus, 2) })),
            "parent": vertex.parent.map(|(edge, bus)| json!({ "edge": edge, "bus": bus })),
            "units": vertex.units.iter().map(|unit| unit.0).collect::<Value>(),
            "loads": vertex.loads,
        })
    };
    let edge = |edge: &Edge| json!({ "name": edge.name, "buses": edge.buses, "mark": edge.mark });
    let kinds = site.devices.iter().map(|(name, device)| (name.clone(), device.kind.into()));
    Ok(Json(json!({
        "buses": graph.vertices.iter().enumerate().map(bus).collect::<Value>(),
        "edges": graph.edges.iter().map(edge).collect::<Value>(),
        "order": graph.order,
        "usual_pu": USUAL_PU,
        "frequency_hz": grid.frequency_hz,
        "kinds": kinds.collect::<Map<_, _>>(),
        "signals": table_json(&site.table),
        "forming": grid.units.iter().filter(|unit| unit.coupling.forms_grid()).map(|unit| grid.buses[unit.bus].name.as_str()).collect::<Value>(),
        "battery_kwh": grid.batteries().map(|(name, battery)| (name.to_owned(), battery.capacity_kwh.into())).collect::<Map<_, _>>(),
        "tank_nm3": grid.tanks.iter().map(|tank| (tank.name.clone(), tank.max_nm3.into())).collect::<Map<_, _>>(),
        "cycle_s": site.ems.as_ref().map(|ems| seconds(ems.cycle)),
    })))
}
