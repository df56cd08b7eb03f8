//! What the server knows of a run that does not change during it.

use std::path::{Path, PathBuf};
use std::time::Duration;

use gridloop_ems::{Forecaster, Settings};
use gridloop_models::signals::Signal;
use gridloop_models::{Microgrid, Signals};
use indexmap::IndexMap;

use super::Refusal;
use crate::access::{Grant, Right};
use crate::recording::{self, Flusher};
use crate::run::{Commands, kinds, no_such};
use crate::scenario::{RESERVED_NAMES, Scenario};

/// Anything that has signals.
pub(super) struct Device {
    pub(super) kind: &'static str,
    /// Its places in the table.
    pub(super) signals: Vec<usize>,
}

pub(crate) struct Site {
    pub(super) name: String,
    pub(super) grid: Microgrid,
    pub(super) start: Duration,
    pub(super) duration: Duration,
    pub(super) step: Duration,
    pub(super) record_every: Duration,
    pub(super) ems: Option<Settings>,
    pub(super) forecaster: Forecaster,
    pub(super) table: Vec<Signal>,
    pub(super) devices: IndexMap<String, Device>,
    pub(super) commands: Commands,
    pub(super) recording: PathBuf,
    pub(super) flusher: Option<Flusher>,
}

impl Site {
    /// Call it when `signals` is complete.
    pub(crate) fn new(
        scenario: &Scenario,
        signals: &Signals,
        folder: &Path,
        flusher: Option<Flusher>,
    ) -> Self {
        let (kinds, mut devices) = (kinds(&scenario.grid), IndexMap::new());
        for (index, row) in signals.rows().iter().enumerate() {
            let device = devices.entry(row.element().to_owned()).or_insert_with_key(|name| {
                let own = RESERVED_NAMES.into_iter().find(|reserved| reserved == name);
                Device { kind: kinds.get(name).copied().or(own).unwrap_or("instrument"), signals: Vec::new() }
            });
            device.signals.push(index);
        }
        Self {
            name: scenario.name.clone(),
            grid: Microgrid { profiles: Vec::new(), ..scenario.grid.clone() },
            start: scenario.start,
            duration: scenario.duration,
            step: scenario.step,
            record_every: scenario.record_every,
            ems: scenario.ems_settings().cloned(),
            forecaster: scenario.forecaster(),
            table: signals.rows().to_vec(),
            devices,
            commands: Commands::new(&scenario.grid, signals),
            recording: folder.join(recording::FILE_NAME),
            flusher,
        }
    }

    /// The right is checked first, so that a token learns nothing of devices that are not its own.
    pub(super) fn device(&self, name: &str, grant: &Grant, right: Right) -> Result<&Device, Refusal> {
        grant.require(right, name).map_err(Refusal::Forbidden)?;
        self.devices.get(name).ok_or_else(|| {
            let known =
                self.devices.keys().map(String::as_str).filter(|name| grant.allows(Right::Read, name));
            Refusal::Unknown(no_such(name, "device", known))
        })
    }

    /// The place of one signal in the table.
    pub(super) fn find(&self, device: &str, quantity: &str) -> Option<usize> {
        self.devices
            .get(device)?
            .signals
            .iter()
            .copied()
            .find(|&index| self.table[index].quantity() == quantity)
    }
}
