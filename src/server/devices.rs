//! Routes for one device, which are the same whether it is simulated or on a link.

use std::time::Duration;

use axum::body::Bytes;
use axum::extract::{Path, State};
use axum::{Extension, Json};
use gridloop_models::seconds;
use gridloop_models::signals::{Role, Signal};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::refusal::Answer;
use super::request::{parse, read_span};
use super::run::fault_json;
use super::site::Device;
use super::{Caller, Refusal, Room, Shared};
use crate::access::{Grant, Right};
use crate::run::{FaultKind, Frame, Health, MANUAL, OF_SCENARIO, Order, bus_of, nameplate, right_to_set};

/// The signals that say how a device stands.
const STATES: [&str; 10] =
    ["trip", "online", "available", "on", "state", "closed", "soc_pct", "picked_up", "supplying", "tap_pu"];
const MOST_NAME_CHARS: usize = 80;

fn values(
    room: &Room,
    device: &Device,
    frame: &Frame,
    is_wanted: impl Fn(&Signal) -> bool,
) -> Map<String, Value> {
    let rows = device.signals.iter().map(|&index| (&room.site.table[index], frame.values[index]));
    rows.filter(|(row, _)| is_wanted(row))
        .map(|(row, value)| (row.quantity().to_owned(), value.into()))
        .collect()
}

/// Those that go by its name, or stand for it.
fn bindings(room: &Room, name: &str) -> Vec<Health> {
    let is_own = |health: &&Health| health.device().name == name || health.device().element == name;
    room.board().news().status.links.iter().filter(is_own).cloned().collect()
}

/// The quality and the time of its readings, unless they are simulated.
pub(super) fn readings(room: &Room, name: &str) -> Option<(&'static str, Duration)> {
    let first = bindings(room, name).into_iter().find_map(|health| Some((health.quality()?, health.read_at)));
    first.filter(|(quality, _)| *quality != "simulated")
}

pub(super) async fn list(State(room): Shared, Extension(grant): Caller) -> Json<Value> {
    let readable = room.site.devices.iter().filter(|(name, _)| grant.allows(Right::Read, name));
    let entry = |(name, device): (&String, &Device)| json!({ "name": name, "kind": device.kind, "controller": room.board().roster().controller(name) });
    Json(readable.map(entry).collect())
}

pub(super) async fn describe(
    State(room): Shared,
    Extension(grant): Caller,
    Path(name): Path<String>,
) -> Answer {
    let site = &room.site;
    let (device, plate) = (site.device(&name, &grant, Right::Read)?, nameplate(&site.grid, &name));
    let rated = |figure: f64| Some(figure).filter(|figure| *figure != 0.0);
    let signal = |&index: &usize| {
        let row = &site.table[index];
        (row.quantity().to_owned(), site.commands.describe(row))
    };
    Ok(Json(json!({
        "name": name,
        "kind": device.kind,
        "bus": bus_of(&site.grid, &name).map(|bus| &bus.name),
        "kw": rated(plate.kw),
        "kva": rated(plate.kva),
        "kwh": plate.kwh,
        "first_controller": room.board().roster().first_controller(&name),
        "signals": device.signals.iter().map(signal).collect::<Map<_, _>>(),
    })))
}

pub(super) async fn status(
    State(room): Shared,
    Extension(grant): Caller,
    Path(name): Path<String>,
) -> Answer {
    let device = room.site.device(&name, &grant, Right::Read)?;
    let (frame, bindings) = (room.board().frame(), bindings(&room, &name));
    let is_state = |row: &Signal| STATES.contains(&row.quantity());
    let roster = room.board().roster();
    Ok(Json(json!({
        "t_s": seconds(frame.time),
        "controller": roster.controller(&name),
        "fault": roster.faults.get(&name).map(fault_json),
        "values": values(&room, device, &frame, is_state),
        "bindings": bindings.iter().map(Health::to_json).collect::<Value>(),
    })))
}

pub(super) async fn measurement(
    State(room): Shared,
    Extension(grant): Caller,
    Path(name): Path<String>,
) -> Answer {
    let (site, frame) = (&room.site, room.board().frame());
    let mut values =
        values(&room, site.device(&name, &grant, Right::Read)?, &frame, |row| row.role != Role::Command);
    for quantity in ["v_pu", "f_hz"] {
        if let Some(index) = bus_of(&site.grid, &name).and_then(|bus| site.find(&bus.name, quantity)) {
            values.entry(quantity).or_insert(frame.values[index].into());
        }
    }
    if let (Some(p_kw), Some(q_kvar)) =
        (values.get("p_kw").and_then(Value::as_f64), values.get("q_kvar").and_then(Value::as_f64))
    {
        // Without any power it is null.
        values.insert("pf".to_owned(), (p_kw.abs() / p_kw.hypot(q_kvar)).into());
    }
    let (quality, taken_at) = readings(&room, &name).unwrap_or(("simulated", frame.time));
    Ok(Json(
        json!({ "t_s": seconds(frame.time), "quality": quality, "taken_at_s": seconds(taken_at), "values": values }),
    ))
}

pub(super) async fn commands(
    State(room): Shared,
    Extension(grant): Caller,
    Path(name): Path<String>,
) -> Answer {
    let (device, frame) = (room.site.device(&name, &grant, Right::Read)?, room.board().frame());
    Ok(Json(
        json!({ "t_s": seconds(frame.time), "values": values(&room, device, &frame, |row| row.role == Role::Command) }),
    ))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Control {
    set: Map<String, Value>,
    controller: Option<String>,
}

pub(super) async fn control(
    State(room): Shared,
    Extension(grant): Caller,
    Path(name): Path<String>,
    body: Bytes,
) -> Answer {
    let Control { set, controller } = parse(&body)?;
    let controller = controller.map_or(Ok(MANUAL.to_owned()), check_name)?;
    write(&room, &grant, name, controller, set).await
}

/// Writes all of `set`, or none. The answer has the values that were taken.
pub(super) async fn write(
    room: &Room,
    grant: &Grant,
    name: String,
    controller: String,
    set: Map<String, Value>,
) -> Answer {
    let (mut checked, mut applied) = (Vec::new(), Map::new());
    for (quantity, value) in set {
        let signal = format!("{name}.{quantity}");
        room.site.device(&name, grant, right_to_set(&signal))?;
        let (id, value) = room.site.commands.check_json(&signal, &value).map_err(Refusal::Invalid)?;
        checked.push((id, value));
        applied.insert(quantity, value.into());
    }
    if checked.is_empty() {
        return Err(Refusal::Invalid("`set` is empty; give it commands, as in {\"p_set_kw\": 5}".to_owned()));
    }
    let done = room.order(Order::Control { device: name, controller, set: checked }, grant).await?;
    Ok(Json(json!({ "t_s": seconds(done.time), "values": applied })))
}

fn check_name(name: String) -> Result<String, Refusal> {
    let name = OF_SCENARIO
        .into_iter()
        .chain([MANUAL])
        .find(|own| own.eq_ignore_ascii_case(name.trim()))
        .map_or(name, Into::into);
    let is_plain = !name.trim().is_empty()
        && name.chars().count() <= MOST_NAME_CHARS
        && !name.contains(char::is_control);
    let refusal =
        || Refusal::Invalid(format!("`controller` must be a name of up to {MOST_NAME_CHARS} letters"));
    is_plain.then_some(name).ok_or_else(refusal)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Assignment {
    controller: String,
}

pub(super) async fn controller(
    State(room): Shared,
    Extension(grant): Caller,
    Path(name): Path<String>,
) -> Answer {
    room.site.device(&name, &grant, Right::Read)?;
    Ok(Json(json!({ "controller": room.board().roster().controller(&name) })))
}

pub(super) async fn assign(
    State(room): Shared,
    Extension(grant): Caller,
    Path(name): Path<String>,
    body: Bytes,
) -> Answer {
    let controller = hand_over(&room, &grant, &name, parse::<Assignment>(&body)?.controller).await?;
    Ok(Json(json!({ "controller": controller })))
}

/// Returns the controller's name as the run has it.
pub(super) async fn hand_over(
    room: &Room,
    grant: &Grant,
    name: &str,
    controller: String,
) -> Result<String, Refusal> {
    let device = room.site.device(name, grant, Right::Invoke)?;
    let controller = check_name(controller)?;
    if device.signals.iter().all(|&index| room.site.table[index].role != Role::Command) {
        return Err(Refusal::Invalid(format!("{name} has no commands, so nothing can control it")));
    }
    room.order(Order::Assign { device: name.to_owned(), controller: controller.clone() }, grant).await?;
    Ok(controller)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Injection {
    kind: FaultKind,
    #[serde(rename = "for")]
    span: Option<String>,
}

/// A device that was bound during the run may have no signals, and can still be unplugged.
fn faultable<'a>(room: &'a Room, name: &str, grant: &Caller) -> Result<Option<&'a Device>, Refusal> {
    match room.site.device(name, grant, Right::Invoke) {
        Err(Refusal::Unknown(_)) if !bindings(room, name).is_empty() => Ok(None),
        found => found.map(Some),
    }
}

pub(super) async fn inject(
    State(room): Shared,
    grant: Caller,
    Path(name): Path<String>,
    body: Bytes,
) -> Answer {
    let (device, Injection { kind, span }) = (faultable(&room, &name, &grant)?, parse(&body)?);
    let lasts = span.as_deref().map(read_span).transpose()?;
    if kind == FaultKind::ShortCircuit && device.is_none_or(|device| device.kind != "fault") {
        let hint = "a short circuit needs a place in the scenario, as from --set fault.f1.bus=BUS";
        return Err(Refusal::Invalid(format!("{name} is no [fault]; {hint}")));
    }
    if kind == FaultKind::Trip && room.site.find(&name, "trip").is_none() {
        return Err(Refusal::Invalid(format!("{name} cannot trip; units, loads and balancers can")));
    }
    room.order(Order::Inject { device: name.clone(), kind, lasts }, &grant).await?;
    Ok(Json(json!({ "fault": room.board().roster().faults.get(&name).map(fault_json) })))
}

pub(super) async fn clear(State(room): Shared, grant: Caller, Path(name): Path<String>) -> Answer {
    faultable(&room, &name, &grant)?;
    room.order(Order::Clear { device: name }, &grant).await?;
    Ok(Json(json!({ "fault": null })))
}
