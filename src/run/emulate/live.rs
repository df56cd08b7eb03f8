//! An element of a running plant, as a device.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use gridloop_hil::{Conditions, Device, Nameplate};
use gridloop_models::signals::Role;
use gridloop_models::{Microgrid, SignalId, Signals};

use crate::run::commands::Commands;
use crate::run::{bus_of, nameplate};

/// Where the plant and the servers meet.
pub(super) struct Board {
    commands: Commands,
    /// The plant's values, and the commands that it has yet to take.
    state: Mutex<(Vec<f64>, Vec<Option<SignalId>>)>,
}

impl Board {
    pub(super) fn new(grid: &Microgrid, signals: &Signals) -> Arc<Self> {
        let state = Mutex::new((signals.values().to_vec(), vec![None; signals.values().len()]));
        Arc::new(Self { commands: Commands::new(grid, signals), state })
    }

    fn lock(&self) -> MutexGuard<'_, (Vec<f64>, Vec<Option<SignalId>>)> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Hands new commands to the plant, and takes its values.
    pub(super) fn swap(&self, signals: &mut Signals) {
        let (values, ordered) = &mut *self.lock();
        ordered.iter_mut().filter_map(Option::take).for_each(|id| signals.set(id, values[id.index()]));
        values.copy_from_slice(signals.values());
    }
}

pub(super) struct Live {
    board: Arc<Board>,
    plate: Nameplate,
    readings: BTreeMap<String, SignalId>,
    /// Each with the value that the scenario began with.
    setpoints: BTreeMap<String, (SignalId, f64)>,
}

impl Live {
    pub(super) fn new(element: &str, grid: &Microgrid, signals: &Signals, board: &Arc<Board>) -> Self {
        let (mut readings, mut setpoints) = (BTreeMap::new(), BTreeMap::new());
        for quantity in ["v_pu", "f_hz"] {
            let found = bus_of(grid, element).and_then(|bus| signals.find(&bus.name, quantity));
            readings.extend(found.map(|id| (quantity.to_owned(), id)));
        }
        for row in signals.rows() {
            let Some((_, quantity)) = row.name.split_once('.').filter(|(owner, _)| *owner == element) else {
                continue;
            };
            let Some(id) = signals.find(element, quantity) else { continue };
            if row.role == Role::Command {
                setpoints.insert(quantity.to_owned(), (id, signals[id]));
            } else {
                readings.entry(quantity.to_owned()).or_insert(id);
            }
        }
        Self { board: board.clone(), plate: nameplate(grid, element), readings, setpoints }
    }

    pub(super) fn setpoints(&self) -> Vec<String> {
        self.setpoints.keys().cloned().collect()
    }
}

impl Device for Live {
    /// The plant does the running.
    fn run_until(&mut self, _time: Duration, _conditions: &Conditions) {}

    fn check(&self, quantity: &str, value: f64) -> Result<(), String> {
        self.board.commands.check(&format!("{}.{quantity}", self.plate.name), value).map(drop)
    }

    fn command(&mut self, quantity: &str, value: Option<f64>) {
        if let Some(&(id, initial)) = self.setpoints.get(quantity) {
            let (values, ordered) = &mut *self.board.lock();
            (values[id.index()], ordered[id.index()]) = (value.unwrap_or(initial), Some(id));
        }
    }

    fn read(&self, quantity: &str) -> Option<f64> {
        let id = self.readings.get(quantity).or(self.setpoints.get(quantity).map(|(id, _)| id))?;
        Some(self.board.lock().0[id.index()])
    }

    fn readings(&self) -> Vec<String> {
        self.readings.keys().cloned().collect()
    }

    fn nameplate(&self) -> Nameplate {
        self.plate.clone()
    }
}
