//! What the EMS knows of the plant: measurements, read through the signal table.

use std::time::Duration;

use gridloop_models::source::SourceSpec;
use gridloop_models::unit::UnitSpec;
use gridloop_models::{Microgrid, Signals};

/// One unit, as measured.
#[derive(Clone, Debug, Default)]
pub struct UnitState {
    /// Whether it can be used at all.
    pub available: bool,
    /// Whether it has been told to run.
    pub on: bool,
    /// Whether it is on the bus.
    pub online: bool,
    /// How long it has been on or off.
    pub held_for: Duration,
    /// Power at its source.
    pub source_kw: f64,
    /// A battery's stored energy.
    pub level_kwh: f64,
}

/// The plant, as measured.
#[derive(Clone, Debug)]
pub struct State {
    /// Time since the start of the run.
    pub now: Duration,
    /// Each unit.
    pub units: Vec<UnitState>,
    /// Each tank's contents.
    pub tanks_nm3: Vec<f64>,
}

impl State {
    /// The state that the scenario declares.
    pub fn initial(grid: &Microgrid) -> Self {
        let unit_state = |unit: &UnitSpec| {
            let mut state =
                UnitState { available: true, on: true, source_kw: unit.initial.p_kw, ..UnitState::default() };
            match &unit.source {
                SourceSpec::Engine(engine) => {
                    (state.on, state.held_for) = (engine.initially_on, engine.initially_for)
                }
                SourceSpec::Hydrogen(stack) => state.on = stack.initially_on,
                SourceSpec::Battery(battery) => state.level_kwh = battery.initial_kwh,
                SourceSpec::Renewable(_) | SourceSpec::Utility(_) => {}
            }
            UnitState { online: state.on, ..state }
        };
        Self {
            now: Duration::ZERO,
            units: grid.units.iter().map(unit_state).collect(),
            tanks_nm3: grid.tanks.iter().map(|tank| tank.initial_nm3).collect(),
        }
    }

    /// Reads the state from the plant's signals.
    pub fn measure(grid: &Microgrid, signals: &Signals, now: Duration) -> Self {
        let read = |element: &str, quantity: &str| signals.find(element, quantity).map(|id| signals[id]);
        let unit_state = |unit: &UnitSpec| {
            let read = |quantity: &str| read(&unit.name, quantity);
            let flag = |quantity: &str| read(quantity).is_none_or(|value| value >= 0.5);
            let held_s = read("switched_at_s").map_or(0.0, |at| now.as_secs_f64() - at);
            UnitState {
                available: flag("available"),
                on: flag("on"),
                online: flag("online"),
                held_for: Duration::try_from_secs_f64(held_s).unwrap_or_default(),
                source_kw: read("source_kw").unwrap_or(0.0),
                level_kwh: match &unit.source {
                    SourceSpec::Battery(battery) => {
                        read("soc_pct").unwrap_or(0.0) / 100.0 * battery.capacity_kwh
                    }
                    _ => 0.0,
                },
            }
        };
        Self {
            now,
            units: grid.units.iter().map(unit_state).collect(),
            tanks_nm3: grid.tanks.iter().map(|tank| read(&tank.name, "level_nm3").unwrap_or(0.0)).collect(),
        }
    }
}
