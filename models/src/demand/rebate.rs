//! Demand response against a baseline: the utility pays for what some demands draw less.

use std::time::Duration;

use crate::signals::{SignalId, Signals};
use crate::{DAY, Microgrid, Totals, periods};

/// Less than this share of the baseline is rounding.
const ROUNDING: f64 = 1e-6;

/// A contract.
#[derive(Clone, Debug)]
pub struct RebateSpec {
    /// Unique name.
    pub name: String,
    /// The demands that it covers.
    pub demands: Vec<usize>,
    /// The profile of what they would draw together, in kW.
    pub baseline: usize,
    /// That of what it pays for a kWh.
    pub price: usize,
    /// The most time below the baseline in a day.
    pub most_h: f64,
    /// The most of that without a break.
    pub most_running_h: f64,
}

pub(crate) struct Rebate {
    spec: RebateSpec,
    drawn_kw: Vec<SignalId>,
    reduction_kw: SignalId,
    paid: SignalId,
    used_h: SignalId,
    running_h: SignalId,
}

impl Rebate {
    /// Its demands must have declared their signals.
    pub(crate) fn new(spec: &RebateSpec, grid: &Microgrid, signals: &mut Signals) -> Self {
        let drawn_kw = spec
            .demands
            .iter()
            .filter_map(|&demand| signals.find(&grid.demands[demand].name, "p_kw"))
            .collect();
        let mut declare = signals.declare(&spec.name);
        let [reduction_kw, paid, used_h, running_h] =
            ["reduction_kw", "paid", "used_h", "running_h"].map(|quantity| declare.output(quantity));
        Self { spec: spec.clone(), drawn_kw, reduction_kw, paid, used_h, running_h }
    }

    /// Time beyond its limits is counted, and not paid.
    pub(crate) fn integrate(&self, hours: f64, profiles: &[f64], signals: &mut Signals, totals: &mut Totals) {
        let (spec, baseline_kw) = (&self.spec, profiles[self.spec.baseline]);
        let below_kw = baseline_kw - self.drawn_kw.iter().map(|&id| signals[id]).sum::<f64>();
        let is_below = below_kw > ROUNDING * baseline_kw;
        let (used_h, running_h) = (signals[self.used_h], signals[self.running_h]);
        let paid_h = (spec.most_h - used_h).min(spec.most_running_h - running_h).clamp(0.0, hours);
        let reduction_kw = if is_below { below_kw } else { 0.0 };
        let paid = profiles[spec.price] * reduction_kw * paid_h;
        totals.cost -= paid;
        signals.set(self.reduction_kw, reduction_kw);
        signals.add(self.paid, paid);
        signals.set(self.used_h, used_h + f64::from(is_below) * hours);
        signals.set(self.running_h, if is_below { running_h + hours } else { 0.0 });
    }

    /// Begins a new day if the `step` from `time` has ended one.
    pub(crate) fn end_step(&self, time: Duration, step: Duration, signals: &mut Signals) {
        if periods(time + step, DAY) > periods(time, DAY) {
            signals.set(self.used_h, 0.0);
        }
    }
}
