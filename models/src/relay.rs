//! Over-current, voltage, frequency and temperature relays. Under-frequency load shedding is one that trips loads.

use std::f64::consts::TAU;

use crate::Microgrid;
use crate::coupling::PLL_GAINS;
use crate::network::Network;
use crate::phasor::{Complex, magnitude};
use crate::signals::{SignalId, Signals};
use crate::solution::Solution;

/// Below this voltage a frequency relay is blocked.
const FREQUENCY_NEEDS_PU: f64 = 0.5;

/// What a relay measures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Measurand {
    /// The largest phase current into a branch, in amperes.
    Current(usize),
    /// The worst phase voltage of a bus, in per unit.
    Voltage(usize),
    /// The frequency of a bus, in hertz.
    Frequency(usize),
    /// The temperature of a branch's conductor or hottest spot.
    Temperature(usize),
}

/// The time to trip is `seconds + scale_s / (M^exponent - 1)` at M times the pickup.
#[derive(Clone, Copy, Debug)]
pub struct Timing {
    /// The definite part.
    pub seconds: f64,
    /// The scale of the inverse part; zero for a definite time.
    pub scale_s: f64,
    /// Its exponent.
    pub exponent: f64,
}

/// A relay.
#[derive(Clone, Debug)]
pub struct RelaySpec {
    /// Unique name.
    pub name: String,
    /// What it measures.
    pub measurand: Measurand,
    /// Whether it picks up above its setting, or else below.
    pub over: bool,
    /// That setting.
    pub pickup: f64,
    /// How long it waits.
    pub timing: Timing,
    /// The units and loads that it trips, and the switches that it opens.
    pub targets: Vec<String>,
}

/// A phase-locked loop. Differences of angles would not do, as they jump at every switching.
#[derive(Clone, Copy)]
struct Meter {
    angle: f64,
    offset: f64,
}

pub(crate) struct Relay {
    spec: RelaySpec,
    /// What turns a per-unit current into amperes.
    base_a: f64,
    phases: [bool; 3],
    /// Each command that it gives, with its value.
    orders: Vec<(SignalId, bool)>,
    meter: Option<Meter>,
    thermometer: Option<SignalId>,
    /// The share of its time that has run.
    progress: f64,
    enable: SignalId,
    measured: SignalId,
    picked_up: SignalId,
    operations: SignalId,
}

impl Relay {
    /// Its targets must have declared their signals.
    pub(crate) fn new(spec: &RelaySpec, grid: &Microgrid, signals: &mut Signals) -> Self {
        let order = |name: &String| {
            signals
                .find(name, "trip")
                .map(|id| (id, true))
                .or_else(|| Some((signals.find(name, "close")?, false)))
        };
        let orders = spec.targets.iter().filter_map(order).collect();
        let mut thermometer = None;
        let (bus, quantity) = match spec.measurand {
            Measurand::Temperature(branch) => {
                let branch = &grid.branches[branch];
                thermometer = signals
                    .find(&branch.name, "conductor_degc")
                    .or(signals.find(&branch.name, "hot_spot_degc"));
                (branch.buses()[0], "measured_degc")
            }
            Measurand::Current(branch) => (grid.branches[branch].buses()[0], "i_a"),
            Measurand::Voltage(bus) => (bus, "v_pu"),
            Measurand::Frequency(bus) => (bus, "f_hz"),
        };
        let mut declare = signals.declare(&spec.name);
        Self {
            spec: spec.clone(),
            base_a: grid.buses[bus].base_a(),
            phases: grid.buses[bus].phases,
            orders,
            meter: None,
            thermometer,
            progress: 0.0,
            enable: declare.command("enable", 1.0),
            measured: declare.output(quantity),
            picked_up: declare.output("picked_up"),
            operations: declare.output("operations"),
        }
    }

    /// Whether it is enabled and has something left to open.
    fn is_armed(&self, signals: &Signals) -> bool {
        signals.flag(self.enable) && self.orders.iter().any(|&(id, value)| signals.flag(id) != value)
    }

    /// Its setting, if it is an under-frequency relay of an island that cannot carry its load. A
    /// settled solution then shows no frequency, which would in truth keep falling.
    pub(crate) fn falling_past(&self, signals: &Signals, solution: &Solution) -> Option<f64> {
        let Measurand::Frequency(bus) = self.spec.measurand else { return None };
        let balance = solution.at(bus).1;
        (!self.spec.over && balance.is_live() && balance.served < 1.0 && self.is_armed(signals))
            .then_some(self.spec.pickup)
    }

    fn meter_frequency(
        &mut self,
        bus: usize,
        network: &Network,
        solution: &Solution,
        meter_s: Option<f64>,
    ) -> Option<f64> {
        let (v, balance) = solution.at(bus);
        let phases = self.phases.iter().filter(|&&has| has).count() as f64;
        let phasor = network.no_load(bus).dotc(v) / phases * solution.frame_at(bus).turn();
        if magnitude(phasor) < FREQUENCY_NEEDS_PU {
            self.meter = None;
            return None;
        }
        let Some(seconds) = meter_s else { return Some(solution.frequency_hz(bus)) };
        let meter = self.meter.get_or_insert(Meter { angle: phasor.arg(), offset: balance.speed - 1.0 });
        let (error, turn_per_offset) = (
            (phasor * Complex::cis(-meter.angle)).im / magnitude(phasor),
            TAU * solution.nominal_hz * seconds,
        );
        meter.offset += PLL_GAINS.1 * error * seconds;
        meter.angle = (meter.angle + turn_per_offset * (meter.offset + PLL_GAINS.0 * error)) % TAU;
        Some((1.0 + meter.offset) * solution.nominal_hz)
    }

    /// Measures, and returns whether it picks up. `meter_s` is the step of a dynamic plant.
    pub(crate) fn measure(
        &mut self,
        network: &Network,
        solution: &Solution,
        meter_s: Option<f64>,
        signals: &mut Signals,
    ) -> bool {
        let value = match self.spec.measurand {
            Measurand::Current(branch) => {
                Some(network.intake(branch, &solution.voltages).current_pu * self.base_a)
            }
            Measurand::Temperature(_) => self.thermometer.map(|id| signals[id]),
            Measurand::Frequency(bus) => self.meter_frequency(bus, network, solution, meter_s),
            Measurand::Voltage(bus) => {
                let sizes = solution.voltages[bus]
                    .iter()
                    .zip(self.phases)
                    .filter(|(_, has)| *has)
                    .map(|(&v, _)| magnitude(v));
                sizes.reduce(if self.spec.over { f64::max } else { f64::min })
            }
        };
        signals.set(self.measured, value.unwrap_or(0.0));
        value.is_some_and(
            |value| if self.spec.over { value > self.spec.pickup } else { value < self.spec.pickup },
        )
    }

    /// Lets `seconds` pass, and returns whether it has operated.
    pub(crate) fn time(&mut self, seconds: f64, picks_up: bool, signals: &mut Signals) -> bool {
        let picked_up = picks_up && self.is_armed(signals);
        signals.set_flag(self.picked_up, picked_up);
        if !picked_up {
            self.progress = 0.0;
            return false;
        }
        let Timing { seconds: definite_s, scale_s, exponent } = self.spec.timing;
        let inverse_s = if scale_s > 0.0 {
            scale_s / ((signals[self.measured] / self.spec.pickup).powf(exponent) - 1.0)
        } else {
            0.0
        };
        self.progress += seconds / (definite_s + inverse_s).max(1e-12);
        let operates = self.progress > 1.0 - 1e-9;
        if operates {
            self.progress = 0.0;
            self.orders.iter().for_each(|&(id, value)| signals.set_flag(id, value));
            signals.add(self.operations, 1.0);
        }
        operates
    }
}
