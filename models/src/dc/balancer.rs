//! A voltage balancer, which moves power between the poles to hold `d = v_pos - v_neg`.

use super::converter::within;
use super::{DcGrid, Port};
use crate::signals::{SignalId, Signals};

/// Neither of its currents is more than this many times the one that it aims for.
const MOST_RATIO: f64 = 2.0;
/// It does nothing below this voltage from pole to pole, and has its whole rating from twice that.
const ASLEEP_PU: f64 = 0.2;

/// A balancer on the three conductors of a bus.
#[derive(Clone, Debug)]
pub struct BalancerSpec {
    /// Unique name.
    pub name: String,
    /// Its bus.
    pub bus: usize,
    /// The most power that it moves at nominal voltage.
    pub kw: f64,
    /// The current that it takes from the positive pole for a volt of difference.
    pub siemens: f64,
    /// The share of what it takes that it gives.
    pub efficiency: f64,
    /// The lag of its current control.
    pub lag_s: f64,
    /// Whether plans move power through it. If not, they leave it idle.
    pub is_planned: bool,
}

impl BalancerSpec {
    /// Its ports on the positive and the negative pole.
    pub fn ports(&self) -> [Port; 2] {
        let [pos, neg, _] = Port::all_at(self.bus);
        [pos, neg]
    }
}

pub(super) struct Balancer {
    pub(super) spec: BalancerSpec,
    pole_v: f64,
    is_on: bool,
    set_w: f64,
    set_v: f64,
    /// From each of its ports.
    pub(super) drawn_a: [f64; 2],
    moved_kw: SignalId,
    p_kw: SignalId,
    d_v: SignalId,
    move_set_kw: SignalId,
    d_set_v: SignalId,
    trip: SignalId,
}

impl Balancer {
    pub(super) fn new(spec: &BalancerSpec, grid: &DcGrid, signals: &mut Signals) -> Self {
        let mut declare = signals.declare(&spec.name);
        Self {
            spec: spec.clone(),
            pole_v: grid.buses[spec.bus].pole_v,
            is_on: true,
            set_w: 0.0,
            set_v: 0.0,
            drawn_a: [0.0; 2],
            moved_kw: declare.output("moved_kw"),
            p_kw: declare.output("p_kw"),
            d_v: declare.output("d_v"),
            move_set_kw: declare.command("move_set_kw", 0.0),
            d_set_v: declare.command("d_set_v", 0.0),
            trip: declare.command("trip", 0.0),
        }
    }

    pub(super) fn advance(&mut self, signals: &Signals) {
        self.is_on = !signals.flag(self.trip);
        (self.set_w, self.set_v) = (1000.0 * signals[self.move_set_kw], signals[self.d_set_v]);
    }

    /// The settled currents of its ports at their voltages, and the first one's rise with `d`.
    pub(super) fn aim(&self, [pos_v, neg_v]: [f64; 2]) -> ([f64; 2], f64) {
        let BalancerSpec { kw, siemens, efficiency, .. } = self.spec;
        let awake = (((pos_v + neg_v) / (2.0 * self.pole_v) - ASLEEP_PU) / ASLEEP_PU).clamp(0.0, 1.0);
        let most_a = f64::from(self.is_on) * awake * 1000.0 * kw / self.pole_v;
        let wanted_a = self.set_w / pos_v.max(0.5 * self.pole_v) + siemens * (pos_v - neg_v - self.set_v);
        let (current, slope) = within((wanted_a, siemens), (-most_a, 0.0), (most_a, 0.0));
        let least_v = 1e-6 * self.pole_v;
        let ratio = pos_v.max(least_v) / neg_v.max(least_v);
        let pos_a = current * (MOST_RATIO / ratio).min(1.0);
        let passed = if current > 0.0 { efficiency } else { efficiency.recip() };
        ([pos_a, -pos_a * ratio * passed], if most_a > 0.0 { slope } else { 0.0 })
    }

    /// Returns its net power into the bus, which is minus its loss.
    pub(super) fn measure(&self, voltages: &[f64], signals: &mut Signals) -> f64 {
        let [pos_v, neg_v] = self.spec.ports().map(|port| port.across(voltages));
        let [pos_kw, neg_kw] = [pos_v * self.drawn_a[0] / 1000.0, neg_v * self.drawn_a[1] / 1000.0];
        signals.set(self.moved_kw, pos_kw);
        signals.set(self.p_kw, 0.0 - pos_kw - neg_kw);
        signals.set(self.d_v, pos_v - neg_v);
        signals[self.p_kw]
    }
}
