//! How a device on a link stands, for the control room.

use std::sync::Arc;
use std::time::Duration;

use gridloop_hil::Url;
use gridloop_models::seconds;
use serde_json::{Map, Value, json};

use super::Counts;
use crate::scenario::bench::{DeviceSpec, LinkSpec};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    /// For its first readings.
    Waiting,
    Ok,
    /// Its last exchange failed, and its readings are still used.
    Failing,
    Stale,
}

#[derive(Clone)]
pub(crate) struct Health {
    pub(super) link: Arc<LinkSpec>,
    pub(super) station: usize,
    pub(super) url: Url,
    pub(super) is_armed: bool,
    pub(super) is_in_loop: bool,
    pub(super) state: State,
    /// Why its last exchange failed.
    pub(super) error: Option<String>,
    pub(crate) read_at: Duration,
    pub(crate) age: Duration,
    pub(crate) counts: Counts,
    /// Its setpoints and then its readings, at the model's size.
    pub(super) values: Vec<f64>,
}

impl Health {
    pub(crate) fn device(&self) -> &DeviceSpec {
        &self.link.devices[self.station]
    }

    pub(crate) fn link(&self) -> &str {
        &self.link.name
    }

    pub(crate) fn is_up(&self) -> bool {
        matches!(self.state, State::Ok | State::Failing)
    }

    /// How far its element's power can be trusted, if that comes from this device.
    pub(crate) fn quality(&self) -> Option<&'static str> {
        self.is_in_loop.then(|| ["simulated", "measured", "held", "stale"][self.state as usize])
    }

    pub(crate) fn to_json(&self) -> Value {
        let (device, has_values) = (self.device(), self.counts.exchanges > 0);
        let (sent, read) = wire_json(device, self.values.iter().copied().filter(|_| has_values));
        json!({
            "device": device.name,
            "element": device.element,
            "link": self.link.name,
            "url": self.url.to_string(),
            "emulated": self.link.is_emulated,
            "armed": self.is_armed && !device.limits.is_empty(),
            "in_loop": self.is_in_loop,
            "state": (["waiting", "ok", "failing", "stale"][self.state as usize]),
            "error": self.error,
            "reading_age_s": seconds(self.age),
            "counts": self.counts,
            "sent": sent,
            "read": read,
        })
    }
}

/// Its setpoints and its readings by name, from their `values` in that order.
pub(super) fn wire_json(
    device: &DeviceSpec,
    mut values: impl Iterator<Item = f64>,
) -> (Map<String, Value>, Map<String, Value>) {
    let mut named = |names: Vec<&str>| {
        names.into_iter().zip(&mut values).map(|(name, value)| (name.to_owned(), value.into())).collect()
    };
    (named(device.dialect.setpoints()), named(device.dialect.readings()))
}
