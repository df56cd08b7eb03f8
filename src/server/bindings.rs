//! Putting devices on links and taking them off, while the run goes on.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::{Path, State};
use axum::{Extension, Json};
use gridloop_hil::{Link, SafeState};
use serde_json::{Map, Value, json};

use super::refusal::Answer;
use super::request::{parse, require_all};
use super::{Caller, Refusal, Room, Shared};
use crate::access::{Grant, Right};
use crate::input::did_you_mean;
use crate::run::{Health, Order, Outset, Wired};
use crate::scenario::bench::{Change, Registry};

pub(crate) struct Bindings {
    pub(crate) registry: Registry,
    /// Each link's wire, which a device that joins it has to share.
    pub(crate) wires: BTreeMap<String, Link>,
    pub(crate) is_armed: bool,
}

impl Bindings {
    /// The change stands even if it cannot be saved, and the answer then says so.
    fn commit(&mut self, change: &Change, mut answer: Value) -> Answer {
        let saved = self.registry.commit(change);
        self.wires.retain(|name, _| self.registry.has_link(name));
        saved.map_err(|reason| Refusal::Failed(format!("the run has taken the change, but {reason}")))?;
        answer["saved_to"] = self.registry.path().to_string_lossy().into();
        Ok(Json(answer))
    }
}

pub(super) async fn list(State(room): Shared, Extension(grant): Caller) -> Answer {
    require_all(&grant, Right::Read)
        .map(|()| Json(room.board().news().status.links.iter().map(Health::to_json).collect()))
}

/// A change is seen through even if its client goes away, or the bench and its file would differ.
async fn see_through(change: impl Future<Output = Answer> + Send + 'static) -> Answer {
    tokio::spawn(change).await.unwrap_or_else(|error| Err(Refusal::Failed(error.to_string())))
}

pub(super) async fn add(
    State(room): Shared,
    Extension(grant): Caller,
    Path(name): Path<String>,
    body: Bytes,
) -> Answer {
    // It makes gridloop connect to any address, which is more than a right on one device.
    require_all(&grant, Right::Invoke)?;
    see_through(bind(room, grant, name, parse(&body)?)).await
}

async fn bind(room: Arc<Room>, grant: Arc<Grant>, name: String, keys: Map<String, Value>) -> Answer {
    let (mut bindings, site) = (room.bindings.lock().await, &room.site);
    if bindings.registry.devices().any(|other| other.eq_ignore_ascii_case(&name)) {
        return Err(Refusal::Conflict(format!("{name} is bound already; delete that binding first")));
    }
    let (change, link) =
        bindings.registry.adding(&name, keys, &site.grid, site.step).map_err(Refusal::Invalid)?;
    let frame = room.board().frame();
    let soc_pct = link.devices.iter().find_map(|device| site.find(&device.element, "soc_pct"));
    let outset = Outset {
        wire: bindings.wires.get(&change.link).cloned(),
        time: frame.time,
        soc_pct: soc_pct.map(|index| frame.values[index]),
    };
    let (own, is_armed) = (room.clone(), bindings.is_armed);
    let open = move || Wired::open(link, &own.site.grid, is_armed, &outset, &own.desk.stop);
    let wired = tokio::task::spawn_blocking(open).await.unwrap_or_else(|error| Err(error.to_string()));
    let wired = wired.map_err(Refusal::Unreachable)?;
    let wire = wired.link.clone();
    room.order(Order::Bind(Box::new(wired)), &grant).await?;
    bindings.wires.entry(change.link.clone()).or_insert(wire);
    bindings.commit(&change, json!({ "link": change.link }))
}

pub(super) async fn remove(
    State(room): Shared,
    Extension(grant): Caller,
    Path(name): Path<String>,
) -> Answer {
    require_all(&grant, Right::Invoke)?;
    see_through(unbind(room, grant, name)).await
}

async fn unbind(room: Arc<Room>, grant: Arc<Grant>, name: String) -> Answer {
    let (mut bindings, site) = (room.bindings.lock().await, &room.site);
    if !bindings.registry.devices().any(|other| other == name) {
        let hint = did_you_mean(&name, bindings.registry.devices());
        return Err(Refusal::Unknown(format!("`{name}` is on no link; {hint}")));
    }
    let change = bindings.registry.removing(&name, &site.grid, site.step);
    let change = change
        .map_err(|reason| Refusal::Conflict(format!("without {name} the bench would be wrong: {reason}")))?;
    let outcome = room.order(Order::Unbind { device: name }, &grant).await?.safe_state;
    let state = tokio::task::spawn_blocking(|| outcome?.recv().ok()).await.ok().flatten();
    // If the run has ended meanwhile, it has closed every link itself.
    let _ = room.order(Order::Prune, &grant).await;
    let safe_state = state.as_ref().map_or("unconfirmed", SafeState::name);
    bindings.commit(&change, json!({ "link": change.link, "safe_state": safe_state }))
}
