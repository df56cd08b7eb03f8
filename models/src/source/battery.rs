//! A battery as a store of energy with fixed one-way efficiencies.

use super::{CircuitSpec, Source, Store, Surroundings, Tank};
use crate::Totals;
use crate::signals::{Declare, SignalId, Signals};
use crate::thermal::{Derating, Fit};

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
    /// What scales its levels, its power and its life in the heat.
    pub derating: Derating,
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
    /// The price of each kWh that it gives, at its full life and capacity. Unlike the rest, it is part of the cost.
    pub per_kwh: f64,
    /// The share of its full life that it has, if that is not left to the heat.
    pub life: Option<f64>,
}

impl BatterySpec {
    /// The share of its level that it still has after `hours` at rest.
    pub fn kept(&self, hours: f64) -> f64 {
        if self.leak_per_h == 0.0 { 1.0 } else { (1.0 - self.leak_per_h).powf(hours) }
    }

    /// The share of its capacity and its power that it has, for the profiles' values.
    pub fn capacity_pu(&self, profiles: &[f64]) -> f64 {
        self.derating.share(Fit::BatteryCapacity, profiles)
    }

    /// The hours of its life that an hour uses.
    pub fn ageing_pu(&self, profiles: &[f64]) -> f64 {
        self.wear.life.unwrap_or_else(|| self.derating.share(Fit::BatteryLife, profiles)).recip()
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
    /// `None` until the first weather is known.
    capacity_pu: Option<f64>,
    ageing_pu: f64,
    aged_h: f64,
    soc_pct: SignalId,
    /// Its capacity, its rate of ageing and the sum of that, if it is derated.
    heat: Option<[SignalId; 3]>,
}

impl Battery {
    pub(super) fn new(spec: &BatterySpec, rated_kw: f64, declare: &mut Declare) -> Self {
        Self {
            spec: spec.clone(),
            rated_kw,
            store: Store { level: spec.initial_kwh, min: spec.min_kwh, max: spec.max_kwh },
            metered: false,
            capacity_pu: None,
            ageing_pu: 1.0,
            aged_h: 0.0,
            soc_pct: declare.metered("soc_pct"),
            heat: (spec.derating.0)
                .map(|_| ["capacity_kwh", "ageing_pu", "aged_h"].map(|quantity| declare.output(quantity))),
        }
    }

    fn scaled(&self, rated: f64) -> f64 {
        rated * self.capacity_pu.unwrap_or(1.0)
    }
}

impl Source for Battery {
    fn advance(&mut self, signals: &Signals, around: &Surroundings) {
        // The limits move with the heat, and the energy stays.
        if self.capacity_pu.replace(self.spec.capacity_pu(around.profiles)).is_none() {
            self.store.level = self.scaled(self.spec.initial_kwh);
        }
        (self.store.min, self.store.max) = (self.scaled(self.spec.min_kwh), self.scaled(self.spec.max_kwh));
        self.ageing_pu = self.spec.ageing_pu(around.profiles);
        let reading = signals.imposed(self.soc_pct);
        self.metered = reading.is_some();
        if let Some(soc_pct) = reading {
            self.store.level = soc_pct / 100.0 * self.scaled(self.spec.capacity_kwh);
        }
    }

    fn limits_kw(&self, _tanks: &[Tank]) -> Option<(f64, f64)> {
        let rating_if = |allowed: bool| if allowed { self.scaled(self.rated_kw) } else { 0.0 };
        Some((-rating_if(self.store.can_rise()), rating_if(self.store.can_fall())))
    }

    fn draw(&mut self, kw: f64, _tanks: &mut [Tank]) -> f64 {
        if self.metered { f64::INFINITY } else { self.store.hours_to_limit(self.spec.stored_kw(kw)) }
    }

    fn integrate(&mut self, kw: f64, hours: f64, totals: &mut Totals) {
        totals.cost += self.spec.wear.per_kwh * self.ageing_pu / self.scaled(1.0) * kw.max(0.0) * hours;
        self.aged_h += self.ageing_pu * hours;
        if !self.metered {
            self.store
                .add(self.spec.stored_kw(kw) * hours - self.store.level * (1.0 - self.spec.kept(hours)));
        }
    }

    fn publish(&self, signals: &mut Signals) {
        let capacity_kwh = self.scaled(self.spec.capacity_kwh);
        signals.set(self.soc_pct, 100.0 * self.store.level / capacity_kwh);
        for (id, value) in self.heat.into_iter().flatten().zip([capacity_kwh, self.ageing_pu, self.aged_h]) {
            signals.set(id, value);
        }
    }
}
