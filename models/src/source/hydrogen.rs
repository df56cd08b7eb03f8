//! The hydrogen chain: electrolysers fill a tank and fuel cells empty it.

use super::{Source, Store, Surroundings};
use crate::signals::{Declare, SignalId, Signals};
use crate::{Microgrid, Totals};

/// A hydrogen tank.
#[derive(Clone, Debug)]
pub struct TankSpec {
    /// Unique name.
    pub name: String,
    /// Fuel cells stop at this level.
    pub min_nm3: f64,
    /// Electrolysers stop at this level.
    pub max_nm3: f64,
    /// The level at the start.
    pub initial_nm3: f64,
    /// The least that a plan may leave at the end of its horizon.
    pub end_nm3: f64,
    /// Higher heating value.
    pub kwh_per_nm3: f64,
    /// The energy spent on compression, as a share of what is stored.
    pub compression_loss: f64,
}

/// A fuel cell or an electrolyser.
#[derive(Clone, Debug)]
pub struct HydrogenSpec {
    /// Its tank.
    pub tank: usize,
    /// Whether it makes hydrogen, and so takes power.
    pub electrolyser: bool,
    /// Efficiency between DC power and heating value.
    pub efficiency: f64,
    /// The least power at which a plan runs it.
    pub min_kw: f64,
    /// What an hour of running costs.
    pub cost_per_h: f64,
    /// Whether it runs at the start.
    pub initially_on: bool,
}

impl HydrogenSpec {
    /// The hydrogen that leaves `tank` for each kWh given, or enters it for each kWh taken.
    pub fn nm3_per_kwh(&self, tank: &TankSpec) -> f64 {
        let heat_kwh = if self.electrolyser {
            self.efficiency / (1.0 + tank.compression_loss)
        } else {
            1.0 / self.efficiency
        };
        heat_kwh / tank.kwh_per_nm3
    }
}

/// A tank in the plant.
pub(crate) struct Tank {
    store: Store,
    inflow_nm3_per_h: f64,
    level_nm3: SignalId,
}

impl Tank {
    pub(crate) fn new(spec: &TankSpec, signals: &mut Signals) -> Self {
        Self {
            store: Store { level: spec.initial_nm3, min: spec.min_nm3, max: spec.max_nm3 },
            inflow_nm3_per_h: 0.0,
            level_nm3: signals.declare(&spec.name).output("level_nm3"),
        }
    }

    /// Until the flows that its units have drawn fill or empty it.
    pub(crate) fn hours_to_limit(&self) -> f64 {
        self.store.hours_to_limit(self.inflow_nm3_per_h)
    }

    /// Lets those flows run for `hours`, and forgets them.
    pub(crate) fn integrate(&mut self, hours: f64) {
        self.store.add(std::mem::take(&mut self.inflow_nm3_per_h) * hours);
    }

    pub(crate) fn publish(&self, signals: &mut Signals) {
        signals.set(self.level_nm3, self.store.level);
    }
}

pub(super) struct Stack {
    spec: HydrogenSpec,
    rated_kw: f64,
    nm3_per_kwh: f64,
    running: bool,
    run: SignalId,
    on: SignalId,
}

impl Stack {
    pub(super) fn new(spec: &HydrogenSpec, rated_kw: f64, grid: &Microgrid, declare: &mut Declare) -> Self {
        Self {
            spec: spec.clone(),
            rated_kw,
            nm3_per_kwh: spec.nm3_per_kwh(&grid.tanks[spec.tank]),
            running: spec.initially_on,
            run: declare.command("run", spec.initially_on.into()),
            on: declare.output("on"),
        }
    }
}

impl Source for Stack {
    fn advance(&mut self, signals: &Signals, _: &Surroundings) {
        self.running = signals.flag(self.run);
    }

    fn limits_kw(&self, tanks: &[Tank]) -> Option<(f64, f64)> {
        let store = &tanks[self.spec.tank].store;
        if self.spec.electrolyser {
            (self.running && store.can_rise()).then_some((-self.rated_kw, 0.0))
        } else {
            (self.running && store.can_fall()).then_some((0.0, self.rated_kw))
        }
    }

    fn draw(&mut self, kw: f64, tanks: &mut [Tank]) -> f64 {
        tanks[self.spec.tank].inflow_nm3_per_h -= self.nm3_per_kwh * kw;
        f64::INFINITY
    }

    fn integrate(&mut self, _kw: f64, hours: f64, totals: &mut Totals) {
        if self.running {
            totals.cost += self.spec.cost_per_h * hours;
        }
    }

    fn publish(&self, signals: &mut Signals) {
        signals.set_flag(self.on, self.running);
    }
}
