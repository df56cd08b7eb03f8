//! A battery as an open-circuit voltage behind a resistance and one RC pair. SI units; current is
//! positive when it discharges.

use super::{BatterySpec, Source, Surroundings, Tank};
use crate::coupling::Curve;
use crate::signals::{Declare, SignalId, Signals};
use crate::{Totals, hours};

/// Its power tapers to nothing over this share of its range of charge.
const TAPER: f64 = 0.02;

/// The equivalent circuit of a whole pack.
#[derive(Clone, Debug)]
pub struct CircuitSpec {
    /// The open-circuit voltage over the state of charge, from 0 to 1.
    pub ocv_v: Curve,
    /// The charge between those two.
    pub capacity_ah: f64,
    /// The series resistance.
    pub r0_ohm: f64,
    /// The RC pair's resistance.
    pub r1_ohm: f64,
    /// Its time constant.
    pub rc_s: f64,
    /// The lowest and the highest terminal voltage.
    pub limits_v: (f64, f64),
    /// The most current either way.
    pub most_a: f64,
}

pub(super) struct Circuit {
    spec: CircuitSpec,
    rated_kw: f64,
    soc_limits: (f64, f64),
    step_h: f64,
    soc: f64,
    /// The voltage across the RC pair.
    v1: f64,
    current_a: f64,
    terminal_v: f64,
    /// Whether a device reports the state of charge, so that the model does not integrate it.
    metered: bool,
    soc_pct: SignalId,
    dc_v: SignalId,
    dc_a: SignalId,
}

impl Circuit {
    pub(super) fn new(
        battery: &BatterySpec,
        spec: &CircuitSpec,
        rated_kw: f64,
        declare: &mut Declare,
    ) -> Self {
        let soc = battery.initial_kwh / battery.capacity_kwh;
        Self {
            spec: spec.clone(),
            rated_kw,
            soc_limits: (battery.min_kwh / battery.capacity_kwh, battery.max_kwh / battery.capacity_kwh),
            step_h: 0.0,
            soc,
            v1: 0.0,
            current_a: 0.0,
            terminal_v: spec.ocv_v.at(soc),
            metered: false,
            soc_pct: declare.metered("soc_pct"),
            dc_v: declare.output("dc_v"),
            dc_a: declare.output("dc_a"),
        }
    }

    /// The voltage behind the series resistance.
    fn inner_v(&self) -> f64 {
        (self.spec.ocv_v.at(self.soc) - self.v1).max(1e-6)
    }
}

impl Source for Circuit {
    fn advance(&mut self, signals: &Signals, around: &Surroundings) {
        let reading = signals.imposed(self.soc_pct);
        (self.step_h, self.metered, self.soc) =
            (hours(around.step), reading.is_some(), reading.map_or(self.soc, |pct| pct / 100.0));
    }

    fn limits_kw(&self, _tanks: &[Tank]) -> Option<(f64, f64)> {
        let CircuitSpec { r0_ohm, capacity_ah, most_a, limits_v, .. } = self.spec;
        let (inner_v, (low, high)) = (self.inner_v(), self.soc_limits);
        // `sign` is that of the current, and `room` the charge that is left in that direction.
        let most_kw = |sign: f64, room: f64, voltage_a: f64| {
            let current_a = most_a.min(voltage_a).min(room * capacity_ah / self.step_h.max(1e-12)).max(0.0);
            let taper = (room / (TAPER * (high - low)).max(1e-12)).clamp(0.0, 1.0);
            sign * (current_a * (inner_v - sign * r0_ohm * current_a) / 1000.0).min(self.rated_kw * taper)
        };
        // Below half the inner voltage, more current gives less power.
        let lowest_v = limits_v.0.max(inner_v / 2.0);
        Some((
            most_kw(-1.0, high - self.soc, (limits_v.1 - inner_v) / r0_ohm),
            most_kw(1.0, self.soc - low, (inner_v - lowest_v) / r0_ohm),
        ))
    }

    fn draw(&mut self, kw: f64, _tanks: &mut [Tank]) -> f64 {
        let (inner_v, watts) = (self.inner_v(), 1000.0 * kw);
        self.current_a =
            2.0 * watts / (inner_v + (inner_v * inner_v - 4.0 * self.spec.r0_ohm * watts).max(0.0).sqrt());
        self.terminal_v = inner_v - self.spec.r0_ohm * self.current_a;
        f64::INFINITY
    }

    fn integrate(&mut self, _kw: f64, hours: f64, _totals: &mut Totals) {
        let settled_v = self.spec.r1_ohm * self.current_a;
        self.v1 = settled_v + (self.v1 - settled_v) * (-3600.0 * hours / self.spec.rc_s).exp();
        if !self.metered {
            self.soc = (self.soc - hours * self.current_a / self.spec.capacity_ah).clamp(0.0, 1.0);
        }
    }

    fn publish(&self, signals: &mut Signals) {
        signals.set(self.soc_pct, 100.0 * self.soc);
        signals.set(self.dc_v, self.terminal_v);
        signals.set(self.dc_a, self.current_a);
    }
}
