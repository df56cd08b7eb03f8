//! Where a unit's energy comes from. Power here is on the shaft or the DC side.

mod battery;
mod circuit;
mod engine;
mod fuel;
mod hydrogen;
mod link;
mod renewable;
mod shaft;
mod supply;
mod utility;

pub use battery::{BatterySpec, Wear};
pub use circuit::CircuitSpec;
pub use engine::EngineSpec;
pub use fuel::{FuelCurve, FuelSpec};
pub(crate) use hydrogen::Tank;
pub use hydrogen::{HydrogenSpec, TankSpec};
pub use renewable::RenewableSpec;
pub use shaft::ShaftSpec;
pub use supply::SupplySpec;
pub use utility::UtilitySpec;

use std::time::Duration;

use crate::dc::{DcSource, DcUnitSpec};
use crate::signals::{Declare, Signals};
use crate::unit::{Setpoint, Terminal, UnitSpec};
use crate::{Microgrid, Totals};

/// The kinds of source.
#[derive(Clone, Debug)]
pub enum SourceSpec {
    /// A diesel or gas engine, or a microturbine.
    Engine(EngineSpec),
    /// A battery.
    Battery(BatterySpec),
    /// Sun or wind.
    Renewable(RenewableSpec),
    /// A fuel cell or an electrolyser.
    Hydrogen(HydrogenSpec),
    /// A utility's grid.
    Utility(UtilitySpec),
    /// A motor's load.
    Shaft(ShaftSpec),
    /// A DC bus, behind an interlinking converter.
    Link,
}

/// What a source sees of the rest of the plant in one step.
#[derive(Clone, Copy)]
pub(crate) struct Surroundings<'a> {
    /// When the step begins.
    pub(crate) now: Duration,
    pub(crate) step: Duration,
    /// Each profile's mean over the step.
    pub(crate) profiles: &'a [f64],
    /// Whether a grid-forming unit of the same island is on its way to the bus.
    pub(crate) relief_coming: bool,
    /// Whether one is on the bus, or closes on to it in this step.
    pub(crate) formed: bool,
    /// Whether this unit is tripped.
    pub(crate) tripped: bool,
}

/// What an engine is doing with its machine.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Spin {
    /// It turns at this speed, with the field off.
    Idle(f64),
    Synchronising,
    Loaded,
}

/// What a source asks of its coupling, beside the setpoints.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Duty {
    pub(crate) spin: Spin,
    pub(crate) isochronous: bool,
    /// A stiff source's frequency.
    pub(crate) speed: f64,
    /// A motor's load.
    pub(crate) torque_pu: Option<f64>,
    /// The share of its power that the heat leaves an engine.
    pub(crate) ceiling: f64,
}

impl Default for Duty {
    fn default() -> Self {
        Self { spin: Spin::Loaded, isochronous: false, speed: 1.0, torque_pu: None, ceiling: 1.0 }
    }
}

/// The slow part of a unit: timers, ramps, stored energy and cost.
pub(crate) trait Source: Send {
    /// Takes the commands, readings and profiles of one step.
    fn advance(&mut self, _signals: &Signals, _around: &Surroundings) {}

    /// The same behind an AC coupling. Returns the setpoints that this works to in the step.
    fn steer(
        &mut self,
        asked: Setpoint,
        signals: &Signals,
        around: &Surroundings,
        _last: &Terminal,
        _totals: &mut Totals,
    ) -> Setpoint {
        self.advance(signals, around);
        asked
    }

    /// Takes its limits from outside, if it has none of its own.
    fn allow(&mut self, _limits_kw: Option<(f64, f64)>) {}

    fn duty(&self) -> Duty {
        Duty::default()
    }

    /// Why it must trip, if it must.
    fn fault(&self) -> Option<&'static str> {
        None
    }

    /// Whether it has been told to run and is not yet on the bus.
    fn is_coming(&self, _signals: &Signals) -> bool {
        false
    }

    /// The least and the most that it can give now, or `None` if it is disconnected.
    fn limits_kw(&self, tanks: &[Tank]) -> Option<(f64, f64)>;

    /// Learns its power until the next solution, and returns the hours until that fills or
    /// empties its own store.
    fn draw(&mut self, _kw: f64, _tanks: &mut [Tank]) -> f64 {
        f64::INFINITY
    }

    /// Gives `kw` for `hours`.
    fn integrate(&mut self, _kw: f64, _hours: f64, _totals: &mut Totals) {}

    /// Writes the signals that only this kind has.
    fn publish(&self, _signals: &mut Signals) {}
}

pub(crate) fn build(unit: &UnitSpec, grid: &Microgrid, declare: &mut Declare) -> Box<dyn Source> {
    match &unit.source {
        SourceSpec::Engine(spec) => Box::new(engine::Engine::new(spec, unit, grid, declare)),
        SourceSpec::Link => Box::<link::Link>::default(),
        SourceSpec::Shaft(spec) => Box::new(shaft::Shaft::new(spec, declare)),
        SourceSpec::Battery(spec) => build_battery(spec, unit.kw, declare),
        SourceSpec::Renewable(spec) => Box::new(renewable::Renewable::new(spec, unit.kw, declare)),
        SourceSpec::Hydrogen(spec) => Box::new(hydrogen::Stack::new(spec, unit.kw, grid, declare)),
        SourceSpec::Utility(spec) => Box::new(utility::Utility::new(spec, grid.frequency_hz, declare)),
    }
}

pub(crate) fn build_dc(unit: &DcUnitSpec, declare: &mut Declare) -> Box<dyn Source> {
    let most_pu = unit.droop.map_or(1.0, |droop| droop.most_pu);
    match &unit.source {
        DcSource::Supply(spec) => Box::new(supply::Supply::new(spec, most_pu)),
        DcSource::Renewable(spec) => Box::new(renewable::Renewable::new(spec, unit.kw, declare)),
        DcSource::Battery(spec, _) => build_battery(spec, unit.kw * most_pu, declare),
    }
}

fn build_battery(spec: &BatterySpec, rated_kw: f64, declare: &mut Declare) -> Box<dyn Source> {
    match &spec.circuit {
        Some(circuit) => Box::new(circuit::Circuit::new(spec, circuit, rated_kw, declare)),
        None => Box::new(battery::Battery::new(spec, rated_kw, declare)),
    }
}

/// A level between two limits.
#[derive(Clone, Copy, Debug)]
struct Store {
    level: f64,
    min: f64,
    max: f64,
}

impl Store {
    /// Within this share of its size from a limit, a store counts as on it.
    const CLOSE: f64 = 1e-9;

    fn can_fall(&self) -> bool {
        self.level > self.min + Self::CLOSE * self.max
    }

    fn can_rise(&self) -> bool {
        self.level < self.max - Self::CLOSE * self.max
    }

    fn hours_to_limit(&self, rate_per_h: f64) -> f64 {
        if rate_per_h > 0.0 && self.can_rise() {
            (self.max - self.level) / rate_per_h
        } else if rate_per_h < 0.0 && self.can_fall() {
            (self.min - self.level) / rate_per_h
        } else {
            f64::INFINITY
        }
    }

    /// A level that is outside the limits is left there, and only kept from going further.
    fn add(&mut self, amount: f64) {
        self.level = (self.level + amount).clamp(self.min.min(self.level), self.max.max(self.level));
    }
}
