//! A battery as a store of energy with fixed one-way efficiencies.

use super::{CircuitSpec, Ledger, Source, Store, Surroundings, Tank};
use crate::Totals;
use crate::signals::{Declare, SignalId, Signals};
use crate::unit::{Setpoint, Terminal};

/// A battery. Levels are stored energy; power is positive when it discharges.
#[derive(Clone, Debug)]
pub struct BatterySpec {
    /// The level that is 100 %.
    pub capacity_kwh: f64,
    /// It does not discharge below this level.
    pub min_kwh: f64,
    /// It does not charge above this level.
    pub max_kwh: f64,
    /// The level at the start.
    pub initial_kwh: f64,
    /// The least that a plan may leave at the end of its horizon.
    pub end_kwh: f64,
    /// A level to reach by a time since the start of the run.
    pub target: Option<(std::time::Duration, f64)>,
    /// The share of the DC power that is stored.
    pub charge_efficiency: f64,
    /// The share of the stored energy that reaches the DC side.
    pub discharge_efficiency: f64,
    /// The share of its level that it loses by itself in an hour.
    pub leak_per_h: f64,
    /// What plans count against its use.
    pub wear: Wear,
    /// If given, the plant uses this circuit, and only the EMS the efficiencies.
    pub circuit: Option<CircuitSpec>,
}

/// For each hour: `per_kw2 p^2 - steady_per_kw2 p p_next + deep_per_kwh2 min(level - deep_kwh, 0)^2`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Wear {
    /// The price of power.
    pub per_kw2: f64,
    /// The part of that which is waived while the power stays the same.
    pub steady_per_kw2: f64,
    /// The level below which it ages faster.
    pub deep_kwh: f64,
    /// The price of that.
    pub deep_per_kwh2: f64,
}

impl BatterySpec {
    /// The share of its level that it still has after `hours` at rest.
    pub fn kept(&self, hours: f64) -> f64 {
        if self.leak_per_h == 0.0 { 1.0 } else { (1.0 - self.leak_per_h).powf(hours) }
    }

    /// The rise of the level per hour. Losses count against the store in both directions.
    pub fn stored_kw(&self, source_kw: f64) -> f64 {
        if source_kw > 0.0 {
            -source_kw / self.discharge_efficiency
        } else {
            -source_kw * self.charge_efficiency
        }
    }

    /// The least and the most DC power that can be held for `hours` from `level_kwh`.
    pub fn sustainable_kw(&self, rated_kw: f64, level_kwh: f64, hours: f64) -> (f64, f64) {
        let charge_kw = (self.max_kwh - level_kwh) / self.charge_efficiency / hours;
        let discharge_kw = (level_kwh - self.min_kwh) * self.discharge_efficiency / hours;
        (-charge_kw.clamp(0.0, rated_kw), discharge_kw.clamp(0.0, rated_kw))
    }
}

pub(super) struct Battery {
    spec: BatterySpec,
    rated_kw: f64,
    store: Store,
    /// Whether a device reports the level, so that the model does not integrate it.
    metered: bool,
    soc_pct: SignalId,
}

impl Battery {
    pub(super) fn new(spec: &BatterySpec, rated_kw: f64, declare: &mut Declare) -> Self {
        Self {
            spec: spec.clone(),
            rated_kw,
            store: Store { level: spec.initial_kwh, min: spec.min_kwh, max: spec.max_kwh },
            metered: false,
            soc_pct: declare.metered("soc_pct"),
        }
    }
}

impl Source for Battery {
    fn advance(
        &mut self,
        asked: Setpoint,
        signals: &Signals,
        _: &Surroundings,
        _: &Terminal,
        _: &mut Ledger,
    ) -> Setpoint {
        let reading = signals.imposed(self.soc_pct);
        self.metered = reading.is_some();
        if let Some(soc_pct) = reading {
            self.store.level = soc_pct / 100.0 * self.spec.capacity_kwh;
        }
        asked
    }

    fn limits_kw(&self, _tanks: &[Tank]) -> Option<(f64, f64)> {
        let rating_if = |allowed: bool| if allowed { self.rated_kw } else { 0.0 };
        Some((-rating_if(self.store.can_rise()), rating_if(self.store.can_fall())))
    }

    fn draw(&mut self, kw: f64, _tanks: &mut [Tank]) -> f64 {
        if self.metered { f64::INFINITY } else { self.store.hours_to_limit(self.spec.stored_kw(kw)) }
    }

    fn integrate(&mut self, kw: f64, hours: f64, _totals: &mut Totals) {
        if !self.metered {
            self.store
                .add(self.spec.stored_kw(kw) * hours - self.store.level * (1.0 - self.spec.kept(hours)));
        }
    }

    fn publish(&self, signals: &mut Signals) {
        signals.set(self.soc_pct, 100.0 * self.store.level / self.spec.capacity_kwh);
    }
}
