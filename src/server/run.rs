//! Routes for the run as a whole.

use axum::body::Bytes;
use axum::extract::{Query, State};
use axum::{Extension, Json};
use gridloop_models::seconds;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::refusal::Answer;
use super::request::{parse, patterns, read_span, require_all};
use super::{Caller, Refusal, Room, Shared};
use crate::access::{EVERYTHING, Grant, Right};
use crate::input::show_duration;
use crate::run::{Fault, Health, Order, Pace, choose_signals, is_multiple};

pub(super) fn fault_json(fault: &Fault) -> Value {
    json!({ "kind": fault.kind, "until_s": fault.until.map(seconds) })
}

/// What concerns every device is left out for a token that may not read them all.
pub(super) fn status_json(room: &Room, grant: &Grant) -> Value {
    let (site, time, news) = (&room.site, room.board().frame().time, room.board().news());
    let status = &news.status;
    let mut value = json!({
        "scenario": site.name,
        "state": (["running", "paused", "ended"][status.phase as usize]),
        "pace": status.pace.to_string(),
        "t_s": seconds(time),
        "start_s": seconds(site.start),
        "duration_s": seconds(site.duration),
        "step_s": seconds(site.step),
        "silent_s": news.reported_at.elapsed().as_secs_f64(),
        "overruns": status.overruns,
        "verdict": status.verdict,
    });
    if grant.allows(Right::Read, EVERYTHING) {
        let roster = room.board().roster();
        value["reason"] = json!(status.reason);
        value["ems"] = json!(status.ems);
        value["plans"] = news.plan.1.into();
        value["bindings"] = status.links.iter().map(Health::to_json).collect();
        value["expectations"] = json!(status.expectations);
        value["controllers"] = json!(roster.assigned);
        value["faults"] = roster
            .faults
            .iter()
            .map(|(name, fault)| (name.clone(), fault_json(fault)))
            .collect::<Map<_, _>>()
            .into();
    }
    value
}

pub(super) async fn status(State(room): Shared, Extension(grant): Caller) -> Json<Value> {
    Json(status_json(&room, &grant))
}

async fn command(room: &Room, grant: &Grant, order: Order) -> Answer {
    require_all(grant, Right::Invoke)?;
    room.order(order, grant).await?;
    Ok(Json(status_json(room, grant)))
}

pub(super) async fn pause(State(room): Shared, Extension(grant): Caller) -> Answer {
    command(&room, &grant, Order::Pause).await
}

pub(super) async fn resume(State(room): Shared, Extension(grant): Caller) -> Answer {
    command(&room, &grant, Order::Resume).await
}

pub(super) async fn end(State(room): Shared, Extension(grant): Caller) -> Answer {
    command(&room, &grant, Order::End).await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Step {
    #[serde(rename = "for")]
    span: Option<String>,
}

pub(super) async fn step(State(room): Shared, Extension(grant): Caller, body: Bytes) -> Answer {
    let span = parse::<Step>(&body)?.span.map_or(Ok(room.site.step), |span| read_span(&span))?;
    if !is_multiple(span, room.site.step) {
        let step = show_duration(room.site.step);
        return Err(Refusal::Invalid(format!("`for` is not a whole number of plant steps of {step}")));
    }
    command(&room, &grant, Order::Step(span)).await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NewPace {
    pace: String,
}

pub(super) async fn pace(State(room): Shared, Extension(grant): Caller, body: Bytes) -> Answer {
    let pace = Pace::parse(&parse::<NewPace>(&body)?.pace).map_err(Refusal::Invalid)?;
    command(&room, &grant, Order::Pace(pace)).await
}

/// It goes past the plant, which may be waiting for something, straight to the links.
pub(super) async fn estop(State(room): Shared, Extension(grant): Caller) -> Answer {
    grant.require_any_command().map_err(Refusal::Forbidden)?;
    let by = grant.name.as_ref().map_or("an operator".to_owned(), |name| format!("the operator {name}"));
    room.desk.stop.request(&format!("emergency stop, by {by}"));
    Ok(Json(status_json(&room, &grant)))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct After {
    #[serde(default)]
    after: u64,
}

pub(super) async fn events(
    State(room): Shared,
    Extension(grant): Caller,
    Query(query): Query<After>,
) -> Answer {
    require_all(&grant, Right::Read).map(|()| Json(room.board().news().events.after(query.after)))
}

pub(super) async fn cycles(
    State(room): Shared,
    Extension(grant): Caller,
    Query(query): Query<After>,
) -> Answer {
    require_all(&grant, Right::Read).map(|()| Json(room.board().news().cycles.after(query.after)))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Selection {
    signals: Option<String>,
}

pub(super) async fn signals(
    State(room): Shared,
    Extension(grant): Caller,
    Query(query): Query<Selection>,
) -> Answer {
    let (table, frame) = (&room.site.table, room.board().frame());
    let chosen = choose_signals(table, patterns(query.signals.as_deref()).as_deref(), &grant)
        .map_err(Refusal::Unknown)?;
    let values: Map<_, _> =
        chosen.into_iter().map(|index| (table[index].name.clone(), frame.values[index].into())).collect();
    Ok(Json(json!({ "t_s": seconds(frame.time), "values": values })))
}
