//! A signal as an oBIX point.

use std::sync::Arc;

use axum::extract::{Path, State};
use axum::{Extension, Json};
use gridloop_models::signals::Role;
use maud::{Markup, html};
use serde_json::json;

use super::address;
use crate::access::{Grant, Right};
use crate::input::did_you_mean;
use crate::server::{Refusal, Room, devices};

/// Ours, and their names among oBIX's standard units.
const UNITS: [(&str, &str); 6] =
    [("kW", "kilowatt"), ("%", "percent"), ("Hz", "hertz"), ("V", "volt"), ("A", "ampere"), ("s", "second")];

pub(super) struct Point {
    pub(super) device: String,
    pub(super) quantity: String,
    /// Its place in the table.
    pub(super) index: usize,
    value: f64,
    unit: String,
    /// That of a command.
    range: Option<(f64, f64)>,
    status: Option<&'static str>,
}

impl Point {
    pub(super) async fn all(
        room: &Arc<Room>,
        grant: &Arc<Grant>,
        device: &str,
    ) -> Result<Vec<Self>, Refusal> {
        let (state, caller) = (State(room.clone()), Extension(grant.clone()));
        let Json(measurement) = devices::measurement(state, caller, Path(device.to_owned())).await?;
        let status = match measurement["quality"].as_str() {
            Some("held" | "stale") => Some("down"),
            _ => None,
        };
        let frame = room.board().frame();
        let point = |&index: &usize| {
            let row = &room.site.table[index];
            Self {
                device: device.to_owned(),
                quantity: row.quantity().to_owned(),
                index,
                value: frame.values[index],
                unit: row.unit.to_string(),
                range: room.site.commands.range(&row.name),
                status: status.filter(|_| row.role != Role::Command),
            }
        };
        Ok(room.site.device(device, grant, Right::Read)?.signals.iter().map(point).collect())
    }

    pub(super) async fn find(
        room: &Arc<Room>,
        grant: &Arc<Grant>,
        device: &str,
        quantity: &str,
    ) -> Result<Self, Refusal> {
        let mut all = Self::all(room, grant, device).await?;
        let Some(place) = all.iter().position(|point| point.quantity == quantity) else {
            let shown: String = quantity.chars().take(80).collect();
            let hint = did_you_mean(&shown, all.iter().map(|point| point.quantity.as_str()));
            return Err(Refusal::Unknown(format!("`{shown}` is no signal of {device}; {hint}")));
        };
        Ok(all.swap_remove(place))
    }

    pub(super) async fn write(
        self,
        room: &Arc<Room>,
        grant: &Arc<Grant>,
        (text, unit): (String, Option<String>),
    ) -> Result<Self, Refusal> {
        if unit.is_some() && unit != self.standard_unit() {
            return Err(Refusal::Invalid(format!("{} takes its own unit alone", self.quantity)));
        }
        let value = text.parse().or_else(|_| text.parse::<bool>().map(f64::from)).unwrap_or(f64::NAN);
        let order = json!({ "set": { &self.quantity: value } }).to_string();
        let (state, caller) = (State(room.clone()), Extension(grant.clone()));
        let Json(_) = devices::control(state, caller, Path(self.device.clone()), order.into()).await?;
        Ok(Self { value, ..self })
    }

    fn standard_unit(&self) -> Option<String> {
        UNITS.iter().find(|(ours, _)| *ours == self.unit).map(|(_, name)| format!("obix:units/{name}"))
    }

    pub(super) fn object(&self) -> Markup {
        let own = address(&[&self.device, &self.quantity]);
        let (min, max) = self.range.unzip();
        let finite = |number: Option<f64>| number.filter(|number| number.is_finite());
        let value = finite(Some(self.value));
        html! {
            real name=(self.quantity) href=(own) val=[value] null=[value.is_none().then_some("true")]
                is=(if self.range.is_some() { "obix:WritablePoint obix:Point" } else { "obix:Point" })
                unit=[self.standard_unit()] min=[finite(min)] max=[finite(max)] status=[self.status]
                writable=[self.range.map(|_| "true")] {
                @if self.range.is_some() {
                    op name="writePoint" href={ (own) "writePoint/" } "in"="obix:WritePointIn" out="obix:Point" {}
                }
                ref name="history" href={ (own) "history/" } is="obix:History" {}
            }
        }
    }
}
