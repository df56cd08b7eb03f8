//! A signal as an oBIX point.

use gridloop_models::signals::Role;
use maud::{Markup, html};
use serde_json::Map;

use super::address;
use crate::access::{Grant, Right};
use crate::run::{MANUAL, no_such};
use crate::server::site::Device;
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
    pub(super) fn all(room: &Room, name: &str, device: &Device) -> Vec<Self> {
        let status = matches!(devices::readings(room, name), Some(("held" | "stale", _))).then_some("down");
        let frame = room.board().frame();
        let point = |&index: &usize| {
            let row = &room.site.table[index];
            Self {
                device: name.to_owned(),
                quantity: row.quantity().to_owned(),
                index,
                value: frame.values[index],
                unit: row.unit.to_string(),
                range: room.site.commands.range(&row.name),
                status: status.filter(|_| row.role != Role::Command),
            }
        };
        device.signals.iter().map(point).collect()
    }

    pub(super) fn find(room: &Room, grant: &Grant, device: &str, quantity: &str) -> Result<Self, Refusal> {
        let mut all = Self::all(room, device, room.site.device(device, grant, Right::Read)?);
        let Some(place) = all.iter().position(|point| point.quantity == quantity) else {
            let known = all.iter().map(|point| point.quantity.as_str());
            return Err(Refusal::Unknown(no_such(quantity, &format!("signal of {device}"), known)));
        };
        Ok(all.swap_remove(place))
    }

    pub(super) async fn write(
        self,
        room: &Room,
        grant: &Grant,
        (text, unit): (String, Option<String>),
    ) -> Result<Self, Refusal> {
        if unit.is_some() && unit != self.standard_unit() {
            return Err(Refusal::Invalid(format!("{} takes its own unit alone", self.quantity)));
        }
        let value = text.parse().unwrap_or(f64::NAN);
        let set = Map::from_iter([(self.quantity.clone(), value.into())]);
        devices::write(room, grant, self.device.clone(), MANUAL.to_owned(), set).await.map(drop)?;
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
