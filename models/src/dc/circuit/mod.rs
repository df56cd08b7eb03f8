//! The node voltages, settled or at the end of a step. A step is backward Euler on the currents that
//! leave the nodes.

mod descent;

use super::balancer::Balancer;
use super::converter::Converter;
use super::event::HIGH_PU;
use super::{DcGrid, Port};
use crate::solution::Miss;
use crate::sparse::SparseLu;
use descent::Work;

/// What each node leaks to earth, so that a floating one has a voltage.
const INSULATION_S: f64 = 1e-9;
/// A capacitor below this share of its nominal voltage bleeds away, with this time constant.
const BLEED: (f64, f64) = (0.5, 1.0);
/// Where no rest is found, the transient is followed in steps that grow between these, for this long.
const DRIFT_STEPS_S: (f64, f64) = (1e-4, 2.0);
const DRIFT_S: f64 = 6.0;
const MOST_DRIFT_STEPS: usize = 200;

/// One conductor of a line.
pub(super) struct Wire {
    ends: [usize; 2],
    ohm: f64,
    henry: f64,
    pub(super) is_closed: bool,
    pub(super) current_a: f64,
}

impl Wire {
    pub(super) fn new(ends: [usize; 2], ohm: f64, henry: f64) -> Self {
        Self { ends, ohm, henry, is_closed: true, current_a: 0.0 }
    }

    /// The current at the end of a step of `1 / per_s` seconds, and its conductance.
    fn flow(&self, u: &[f64], per_s: f64) -> (f64, f64) {
        let siemens = if self.is_closed { (self.ohm + self.henry * per_s).recip() } else { 0.0 };
        (siemens * (u[self.ends[0]] - u[self.ends[1]] + self.henry * per_s * self.current_a), siemens)
    }
}

struct Capacitor {
    port: Port,
    farad: f64,
    nominal_v: f64,
}

impl Capacitor {
    fn bleed_s(&self, v: f64, per_s: f64) -> f64 {
        if per_s > 0.0 && v < BLEED.0 * self.nominal_v { self.farad / BLEED.1 } else { 0.0 }
    }
}

pub(super) struct Circuit {
    /// To earth, by node.
    pub(super) voltages: Vec<f64>,
    pub(super) wires: Vec<Wire>,
    pub(super) converters: Vec<Converter>,
    pub(super) balancers: Vec<Balancer>,
    capacitors: Vec<Capacitor>,
    /// Whether a node is earthed, or lacking.
    is_fixed: Vec<bool>,
    nominal_v: Vec<f64>,
    /// One over the step, or zero for a settled solution.
    per_s: f64,
    /// The share of its way that each converter and then each balancer goes in a step.
    reaches: Vec<f64>,
    before: Vec<f64>,
    work: Work,
    lu: SparseLu<f64>,
}

/// How a current at some nodes follows their voltages: `slope * weights * weights'`.
type Stamp = [(usize, f64); 3];

fn between(from: usize, to: usize) -> Stamp {
    [(from, 1.0), (to, -1.0), (to, 0.0)]
}

fn across(port: Port) -> Stamp {
    between(port.high.index(), port.low.index())
}

fn stamps<'a>(
    wires: &'a [Wire],
    capacitors: &'a [Capacitor],
    converters: &'a [Converter],
    balancers: &'a [Balancer],
) -> impl Iterator<Item = Stamp> + 'a {
    let balancing = |balancer: &Balancer| {
        let [pos, neg] = balancer.spec.ports();
        [(pos.high.index(), 1.0), (pos.low.index(), -2.0), (neg.low.index(), 1.0)]
    };
    (wires.iter().map(|wire| between(wire.ends[0], wire.ends[1])))
        .chain(capacitors.iter().map(|capacitor| across(capacitor.port)))
        .chain(converters.iter().map(|converter| across(converter.spec.port)))
        .chain(balancers.iter().map(balancing))
}

impl Circuit {
    pub(super) fn new(
        grid: &DcGrid,
        wires: Vec<Wire>,
        converters: Vec<Converter>,
        balancers: Vec<Balancer>,
    ) -> Self {
        let capacitor = |port: Port| Capacitor {
            port,
            farad: grid.buses[port.high.bus].port_farad,
            nominal_v: grid.port_v(port),
        };
        let capacitors: Vec<_> = grid.ports().into_iter().map(capacitor).collect();
        let is_fixed: Vec<bool> = grid
            .places()
            .map(|node| grid.is_earthed(node) || !grid.buses[node.bus].has(node.conductor))
            .collect();
        let nominal_v: Vec<f64> = grid
            .places()
            .map(|node| if is_fixed[node.index()] { 0.0 } else { grid.nominal_v(node) })
            .collect();

        let all: Vec<Stamp> = stamps(&wires, &capacitors, &converters, &balancers).collect();
        let pairs = all.iter().flat_map(|stamp| stamp.iter().flat_map(|row| stamp.map(|col| (row.0, col.0))));
        let size = is_fixed.len();
        Self {
            voltages: nominal_v.clone(),
            reaches: vec![1.0; converters.len() + balancers.len()],
            before: vec![0.0; size],
            work: Work::new(size, all.len()),
            lu: SparseLu::new(size, pairs.chain((0..size).map(|node| (node, node))).collect()),
            per_s: 0.0,
            wires,
            converters,
            balancers,
            capacitors,
            is_fixed,
            nominal_v,
        }
    }

    /// Charges every capacitor to its nominal voltage, with no current anywhere.
    pub(super) fn precharge(&mut self) {
        self.voltages.copy_from_slice(&self.nominal_v);
        self.wires.iter_mut().for_each(|wire| wire.current_a = 0.0);
        self.converters.iter_mut().for_each(|converter| converter.drawn_a = 0.0);
        self.balancers.iter_mut().for_each(|balancer| balancer.drawn_a = [0.0; 2]);
    }

    /// Moves on by `seconds`, or else to where the voltages come to rest.
    ///
    /// A balancer that has lost one of its sides has a whole line of equilibria, and only the
    /// capacitors' charge says which. So where no rest is found, the transient is followed instead.
    pub(super) fn solve(&mut self, seconds: Option<f64>) -> Result<(), Miss> {
        let Err(miss) = self.attempt(seconds) else { return Ok(()) };
        let (mut step_s, mut left_s) =
            seconds.map_or((DRIFT_STEPS_S.0, DRIFT_S), |seconds| (seconds / 4.0, seconds));
        for _ in 0..MOST_DRIFT_STEPS {
            step_s = step_s.min(left_s).min(DRIFT_STEPS_S.1);
            match self.attempt(Some(step_s)) {
                Ok(()) if step_s == left_s => return Ok(()),
                Ok(()) => (step_s, left_s) = (1.5 * step_s, left_s - step_s),
                Err(_) => step_s /= 4.0,
            }
        }
        // Settling has no set time, so any part of the way serves.
        if seconds.is_none() && left_s < DRIFT_S { Ok(()) } else { Err(miss) }
    }

    /// Changes nothing if it fails.
    fn attempt(&mut self, seconds: Option<f64>) -> Result<(), Miss> {
        let per_s = seconds.map_or(0.0, f64::recip);
        if std::mem::replace(&mut self.per_s, per_s) != per_s {
            let lags = self.converters.iter().map(|converter| converter.spec.lag_s);
            for (reach, lag_s) in
                self.reaches.iter_mut().zip(lags.chain(self.balancers.iter().map(|b| b.spec.lag_s)))
            {
                *reach = -(-(per_s * lag_s).recip()).exp_m1();
            }
        }
        self.before.copy_from_slice(&self.voltages);
        let mut work = std::mem::take(&mut self.work);
        let outcome = self.descend(&mut work);
        self.work = work;
        outcome.map(|()| self.accept()).inspect_err(|_| self.voltages.copy_from_slice(&self.before))
    }

    /// What the network turns into heat.
    pub(super) fn losses_w(&self) -> f64 {
        let wires: f64 = self.wires.iter().map(|wire| wire.ohm * wire.current_a * wire.current_a).sum();
        let bled = |capacitor: &Capacitor| {
            capacitor.bleed_s(capacitor.port.across(&self.before), self.per_s)
                * capacitor.port.across(&self.voltages).powi(2)
        };
        wires
            + self.capacitors.iter().map(bled).sum::<f64>()
            + INSULATION_S * self.voltages.iter().map(|u| u * u).sum::<f64>()
    }

    /// The voltage across a converter.
    pub(super) fn port_v(&self, converter: usize) -> f64 {
        self.converters[converter].spec.port.across(&self.voltages)
    }

    /// The same, as a share of the nominal one.
    pub(super) fn port_pu(&self, converter: usize) -> f64 {
        self.port_v(converter) / self.converters[converter].nominal_v
    }

    /// Whether either pole of a bus is far above its nominal voltage to the neutral.
    pub(super) fn has_high_pole(&self, bus: usize) -> bool {
        let is_high = |port: &Port| port.across(&self.voltages) > HIGH_PU * port.across(&self.nominal_v);
        Port::all_at(bus)[..2].iter().filter(|port| port.across(&self.nominal_v) > 0.0).any(is_high)
    }

    /// A converter's power into its port.
    pub(super) fn given_kw(&self, converter: usize) -> f64 {
        0.0 - self.port_v(converter) * self.converters[converter].drawn_a / 1000.0
    }

    fn converter_flow(&self, index: usize, u: &[f64]) -> (f64, f64) {
        let (converter, reach) = (&self.converters[index], self.reaches[index]);
        let (aim_a, slope) = converter.aim(converter.spec.port.across(u));
        ((1.0 - reach) * converter.drawn_a + reach * aim_a, reach * slope)
    }

    fn balancer_flow(&self, index: usize, u: &[f64]) -> ([f64; 2], f64) {
        let (balancer, reach) = (&self.balancers[index], self.reaches[self.converters.len() + index]);
        let (aims_a, slope) = balancer.aim(balancer.spec.ports().map(|port| port.across(u)));
        ([0, 1].map(|side| (1.0 - reach) * balancer.drawn_a[side] + reach * aims_a[side]), reach * slope)
    }

    /// The current that leaves each node at the voltages `u`, and the conductances in the order of [`stamps`].
    fn evaluate(&self, u: &[f64], leaving: &mut [f64], slopes: &mut [f64]) {
        leaving.iter_mut().zip(u).for_each(|(current, u)| *current = INSULATION_S * u);
        let mut slopes = slopes.iter_mut();
        let mut note = |slope: f64| slopes.next().map(|place| *place = slope);
        let mut draw = |[from, to]: [usize; 2], current: f64| {
            leaving[from] += current;
            leaving[to] -= current;
        };
        let ends = |port: Port| port.nodes().map(|node| node.index());
        for wire in &self.wires {
            let (current, slope) = wire.flow(u, self.per_s);
            draw(wire.ends, current);
            note(slope);
        }
        for capacitor in &self.capacitors {
            let (v, before) = (capacitor.port.across(u), capacitor.port.across(&self.before));
            let (charging_s, bleed_s) = (capacitor.farad * self.per_s, capacitor.bleed_s(before, self.per_s));
            draw(ends(capacitor.port), charging_s * (v - before) + bleed_s * v);
            note(charging_s + bleed_s);
        }
        for (index, converter) in self.converters.iter().enumerate() {
            let (current, slope) = self.converter_flow(index, u);
            draw(ends(converter.spec.port), current);
            note(slope);
        }
        for (index, balancer) in self.balancers.iter().enumerate() {
            let (currents, slope) = self.balancer_flow(index, u);
            balancer
                .spec
                .ports()
                .into_iter()
                .zip(currents)
                .for_each(|(port, current)| draw(ends(port), current));
            note(slope);
        }
        leaving.iter_mut().zip(&self.is_fixed).filter(|node| *node.1).for_each(|node| *node.0 = 0.0);
    }

    /// Takes the currents of the solution as the elements' states.
    fn accept(&mut self) {
        // What dies away would end among the subnormal numbers, which are slow.
        let flush = |current: f64| if current.abs() < 1e-30 { 0.0 } else { current };
        for wire in &mut self.wires {
            wire.current_a = flush(wire.flow(&self.voltages, self.per_s).0);
        }
        for index in 0..self.converters.len() {
            self.converters[index].drawn_a = flush(self.converter_flow(index, &self.voltages).0);
        }
        for index in 0..self.balancers.len() {
            self.balancers[index].drawn_a = self.balancer_flow(index, &self.voltages).0.map(flush);
        }
    }
}
