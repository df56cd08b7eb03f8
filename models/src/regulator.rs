//! A voltage regulator's control: it moves a transformer's tap to keep a voltage in its band.

use std::time::Duration;

use crate::Microgrid;
use crate::network::{BranchKind, Leg, Network};
use crate::phasor::{Complex, magnitude};
use crate::signals::{SignalId, Signals};
use crate::solution::Solution;

/// Below this share of its setpoint a regulator has no supply to work with.
const LEAST_SUPPLY: f64 = 0.5;

/// A regulator's settings, in volts on the secondary of its voltage transformer.
#[derive(Clone, Debug)]
pub struct RegulatorSpec {
    /// Unique name.
    pub name: String,
    /// The transformer, as a branch.
    pub branch: usize,
    /// The winding that is measured and tapped.
    pub winding: usize,
    /// The coil of that winding that is measured.
    pub coil: usize,
    /// The middle of the band.
    pub set_v: f64,
    /// The whole width of the band.
    pub band_v: f64,
    /// The voltage transformer's ratio.
    pub pt_ratio: f64,
    /// The current at which the line-drop compensator subtracts all of `drop_v`.
    pub ct_primary_a: f64,
    /// The compensator's R and X.
    pub drop_v: Complex,
    /// The size of one tap step.
    pub step_pu: f64,
    /// The lowest and the highest tap.
    pub limits_pu: (f64, f64),
    /// How long the voltage is out of band before the first step.
    pub delay: Duration,
    /// The time between further steps.
    pub tap_delay: Duration,
    /// Whether it acts at the start.
    pub enabled: bool,
    /// Whether it finds its tap before the start, even if it then holds it.
    pub settles: bool,
    /// The most steps in one move while it finds that tap.
    pub most_steps: f64,
}

pub(crate) struct Regulator {
    spec: RegulatorSpec,
    bus: usize,
    coil: Leg,
    /// Secondary volts per unit of voltage, and compensator volts per unit of current.
    voltage_scale: f64,
    current_scale: Complex,
    /// Secondary volts that one step moves.
    step_v: f64,
    /// Time until the next step, while the voltage is out of band.
    wait: Option<Duration>,
    enable: SignalId,
    tap_pu: SignalId,
    sensed_v: SignalId,
}

impl Regulator {
    /// Returns `None` unless its branch is a transformer.
    pub(crate) fn new(spec: &RegulatorSpec, grid: &Microgrid, signals: &mut Signals) -> Option<Self> {
        let BranchKind::Transformer(transformer) = &grid.branches[spec.branch].kind else { return None };
        let winding = &transformer.windings[spec.winding];
        let bus = &grid.buses[winding.bus];
        let mut declare = signals.declare(&spec.name);
        Some(Self {
            spec: spec.clone(),
            bus: winding.bus,
            coil: winding.coils[spec.coil],
            voltage_scale: 1000.0 * bus.kv / 3f64.sqrt() / spec.pt_ratio,
            current_scale: spec.drop_v * bus.base_a() / spec.ct_primary_a,
            step_v: 1000.0 * winding.coil_kv.abs() / spec.pt_ratio * spec.step_pu,
            wait: None,
            enable: declare.command("enable", spec.enabled.into()),
            tap_pu: declare.output("tap_pu"),
            sensed_v: declare.output("sensed_v"),
        })
    }

    fn sensed_v(&self, network: &Network, solution: &Solution) -> f64 {
        let current_in =
            network.current_in(self.spec.branch, self.spec.winding, self.coil.phase, &solution.voltages);
        magnitude(
            self.coil.across(&solution.voltages[self.bus]) * self.voltage_scale
                + current_in * self.current_scale,
        )
    }

    /// How many steps would bring the voltage to its setpoint, if it is out of band.
    fn steps_wanted(&self, acts: bool, network: &Network, solution: &Solution) -> Option<f64> {
        let error_v = self.spec.set_v - acts.then(|| self.sensed_v(network, solution))?;
        (error_v.abs() > self.spec.band_v / 2.0 && error_v < (1.0 - LEAST_SUPPLY) * self.spec.set_v)
            .then(|| error_v / self.step_v)
    }

    /// The tap after `steps`, unless it is on the limit that they lead past.
    fn tap_after(&self, steps: f64, network: &Network) -> Option<f64> {
        let RegulatorSpec { branch, winding, step_pu, limits_pu, .. } = self.spec;
        let old = network.tap(branch, winding);
        let new = (old + steps * step_pu).min(limits_pu.1.max(old)).max(limits_pu.0.min(old));
        ((new - old).abs() > 1e-12).then_some(new)
    }

    fn move_tap(&self, steps: f64, network: &mut Network) {
        if let Some(tap_pu) = self.tap_after(steps, network) {
            network.set_tap(self.spec.branch, self.spec.winding, tap_pu);
        }
    }

    /// One round of OpenDSS's static control: of the regulators that are out of band, those with the
    /// shortest delay move, and stop short, as others move too. Returns whether any has.
    pub(crate) fn settle(regulators: &[Self], network: &mut Network, solution: &Solution) -> bool {
        let wanted = regulators.iter().filter_map(|regulator| {
            let wanted = regulator.steps_wanted(regulator.spec.settles, network, solution)?;
            let steps = (0.7 * wanted.abs().round()).floor().clamp(1.0, regulator.spec.most_steps);
            regulator.tap_after(steps.copysign(wanted), network).map(|tap_pu| (&regulator.spec, tap_pu))
        });
        let moves: Vec<_> = wanted.collect();
        let soonest = moves.iter().map(|(spec, _)| spec.delay).min();
        for (spec, tap_pu) in moves.iter().filter(|(spec, _)| Some(spec.delay) == soonest) {
            network.set_tap(spec.branch, spec.winding, *tap_pu);
        }
        soonest.is_some()
    }

    /// Lets `step` pass with the last solution's voltage.
    pub(crate) fn advance(
        &mut self,
        step: Duration,
        signals: &Signals,
        network: &mut Network,
        solution: &Solution,
    ) {
        let Some(wanted) = self.steps_wanted(signals.flag(self.enable), network, solution) else {
            self.wait = None;
            return;
        };
        let wait = self.wait.unwrap_or(self.spec.delay);
        self.wait = Some(match step.checked_sub(wait) {
            None => wait - step,
            Some(left) => {
                // A long step has time for several moves, but no more than reach the band.
                let time_for =
                    1.0 + left.div_duration_f64(self.spec.tap_delay.max(Duration::from_nanos(1))).floor();
                let to_band = (wanted.abs() - self.spec.band_v / 2.0 / self.step_v).ceil().max(1.0);
                self.move_tap(time_for.min(to_band).copysign(wanted), network);
                self.spec.tap_delay
            }
        });
    }

    pub(crate) fn publish(&self, network: &Network, solution: &Solution, signals: &mut Signals) {
        signals.set(self.tap_pu, network.tap(self.spec.branch, self.spec.winding));
        signals.set(self.sensed_v, self.sensed_v(network, solution));
    }
}
