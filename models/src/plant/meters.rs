//! The signals of the buses, the branches and the whole plant, and the sums that they add to.

use std::f64::consts::{PI, TAU};

use crate::Microgrid;
use crate::load::Loads;
use crate::network::{BASE_KVA, Network};
use crate::phasor::{Bearing, magnitude, positive};
use crate::signals::{SignalId, Signals};
use crate::solution::Solution;
use crate::totals::{Powers, Totals, widen};
use crate::unit::Unit;

struct BusSignals {
    v_pu: SignalId,
    v_deg: SignalId,
    f_hz: SignalId,
    phases_pu: [Option<SignalId>; 3],
    bearing: Bearing,
}

struct BranchSignals {
    p_kw: SignalId,
    q_kvar: SignalId,
    i_a: SignalId,
    base_a: f64,
}

pub(super) struct Meters {
    generated_kw: SignalId,
    served_kw: SignalId,
    unserved_kw: SignalId,
    losses_kw: SignalId,
    cost: SignalId,
    emissions_t: SignalId,
    /// With the demand that it counts from.
    excess_kwh: Option<(SignalId, f64)>,
    buses: Vec<BusSignals>,
    branches: Vec<BranchSignals>,
}

impl Meters {
    pub(super) fn new(grid: &Microgrid, signals: &mut Signals) -> Self {
        let mut total = signals.declare("total");
        let [generated_kw, served_kw, unserved_kw, losses_kw, cost, emissions_t] =
            ["generated_kw", "served_kw", "unserved_kw", "losses_kw", "cost", "emissions_t"]
                .map(|quantity| total.output(quantity));
        let excess_kwh = grid.demand_target_kw.map(|target_kw| (total.output("excess_kwh"), target_kw));
        let buses = grid.buses.iter().map(|bus| {
            let mut declare = signals.declare(&bus.name);
            let [v_pu, v_deg, f_hz] = ["v_pu", "v_deg", "f_hz"].map(|quantity| declare.output(quantity));
            let phases_pu = [0, 1, 2]
                .map(|phase| bus.phases[phase].then(|| declare.output(["va_pu", "vb_pu", "vc_pu"][phase])));
            BusSignals { v_pu, v_deg, f_hz, phases_pu, bearing: Bearing::EAST }
        });
        let buses = buses.collect();
        let branches = grid.branches.iter().map(|branch| {
            let mut declare = signals.declare(&branch.name);
            let [p_kw, q_kvar, i_a] = ["p_kw", "q_kvar", "i_a"].map(|quantity| declare.output(quantity));
            BranchSignals { p_kw, q_kvar, i_a, base_a: grid.buses[branch.buses()[0]].base_a() }
        });
        Self {
            generated_kw,
            served_kw,
            unserved_kw,
            losses_kw,
            cost,
            emissions_t,
            excess_kwh,
            buses,
            branches: branches.collect(),
        }
    }

    /// Measures the powers of one solution, and adds them to those of the `dc` side.
    pub(super) fn measure_flows(
        &self,
        network: &Network,
        solution: &Solution,
        loads: &Loads,
        units: &[Unit],
        dc: Powers,
        signals: &mut Signals,
    ) {
        signals.set(
            self.generated_kw,
            dc.generated_kw + units.iter().map(|unit| unit.terminal().kva.re).sum::<f64>(),
        );

        let (served_kw, unserved_kw) = loads.measure(solution, signals);
        signals.set(self.served_kw, dc.served_kw + served_kw);
        signals.set(self.unserved_kw, dc.unserved_kw + unserved_kw);

        let mut losses_pu = network.earthing_loss_pu(&solution.voltages);
        for (branch, ids) in self.branches.iter().enumerate() {
            let intake = network.intake(branch, &solution.voltages);
            signals.set(ids.p_kw, intake.first_pu.re * BASE_KVA);
            signals.set(ids.q_kvar, intake.first_pu.im * BASE_KVA);
            signals.set(ids.i_a, intake.current_pu * ids.base_a);
            losses_pu += intake.loss_pu;
        }
        signals.set(self.losses_kw, dc.losses_kw + losses_pu * BASE_KVA);
    }

    /// Measures the voltages of one solution. A bus without three phases has no positive sequence:
    /// it shows their mean size, and the angle of its first.
    pub(super) fn measure_buses(
        &mut self,
        network: &Network,
        solution: &Solution,
        signals: &mut Signals,
        totals: &mut Totals,
    ) {
        let (mut low_pu, mut high_pu) = (f64::INFINITY, f64::NEG_INFINITY);
        for (bus, (ids, reached)) in self.buses.iter_mut().zip(&network.topology.reached).enumerate() {
            let (v, balance) = solution.at(bus);
            let (mut count, mut sum_pu, mut first) = (0.0, 0.0, 0);
            for phase in (0..3).rev() {
                let Some(id) = ids.phases_pu[phase] else { continue };
                let v_pu = magnitude(v[phase]);
                signals.set(id, v_pu);
                (count, sum_pu, first) = (count + 1.0, sum_pu + v_pu, phase);
                if (v_pu < low_pu || v_pu > high_pu) && balance.is_live() && reached[phase] {
                    (low_pu, high_pu) = (low_pu.min(v_pu), high_pu.max(v_pu));
                }
            }
            let phasor = if count < 3.0 { v[first] } else { positive(v) };
            signals.set(ids.v_pu, if count < 3.0 { sum_pu / count } else { magnitude(phasor) });
            let angle = if balance.is_live() {
                ids.bearing.angle_of(phasor) + solution.frame_at(bus).angle
            } else {
                0.0
            };
            signals.set(
                ids.v_deg,
                (if angle.abs() > PI { angle - TAU * (angle / TAU).round() } else { angle }).to_degrees(),
            );
            signals.set(ids.f_hz, balance.speed * solution.nominal_hz);
        }
        [low_pu, high_pu]
            .into_iter()
            .filter(|v_pu| v_pu.is_finite())
            .for_each(|v_pu| widen(&mut totals.v_pu, v_pu));
        for balance in solution.balances.iter().filter(|balance| balance.is_live()) {
            widen(&mut totals.f_hz, balance.speed * solution.nominal_hz);
        }
    }

    /// Lets the last powers flow for `hours`.
    pub(super) fn integrate(&self, hours: f64, signals: &mut Signals, totals: &mut Totals) {
        totals.generated_kwh += signals[self.generated_kw] * hours;
        totals.served_kwh += signals[self.served_kw] * hours;
        totals.unserved_kwh += signals[self.unserved_kw] * hours;
        totals.losses_kwh += signals[self.losses_kw] * hours;
        if hours > 0.0 {
            totals.peak_kw = totals.peak_kw.max(signals[self.served_kw]);
        }
        if let Some((id, target_kw)) = self.excess_kwh {
            signals.add(id, (signals[self.served_kw] - target_kw).max(0.0) * hours);
        }
        signals.set(self.cost, totals.cost);
        signals.set(self.emissions_t, totals.emissions_t);
    }
}
