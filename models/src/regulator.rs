//! A voltage regulator's control: it moves a transformer's tap to keep a voltage in its band.

use std::time::Duration;

use crate::Microgrid;
use crate::network::{BranchKind, Leg, Network};
use crate::phasor::{Abc, Complex, magnitude};
use crate::signals::{SignalId, Signals};
use crate::solution::Solution;

/// Below this share of its setpoint a regulator has no supply to work with.
const LEAST_SUPPLY: f64 = 0.5;

/// Which coil of a winding a regulator goes by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SensedCoil {
    /// The one on this core.
    Fixed(usize),
    /// The one with the highest voltage.
    Highest,
    /// The one with the lowest voltage.
    Lowest,
}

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
    pub coil: SensedCoil,
    /// The bus where it measures that coil's phases, if not at the winding's own.
    pub remote_bus: Option<usize>,
    /// The most that it lets the winding's own voltage be.
    pub limit_v: f64,
    /// What its compensator takes off for `ct_primary_a` at any angle.
    pub drop_z_v: f64,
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
    /// The most steps in one move while it settles.
    pub most_steps: f64,
}

pub(crate) struct Regulator {
    spec: RegulatorSpec,
    bus: usize,
    coils: Vec<Leg>,
    /// Secondary volts per unit of voltage, the remote bus's base over its own, and a unit of current over `ct_primary_a`.
    voltage_scale: f64,
    remote_scale: f64,
    current_scale: f64,
    /// Secondary volts that one step moves.
    step_v: f64,
    /// Time until the next step, while the voltage is out of band.
    wait: Option<Duration>,
    chosen_pu: Option<f64>,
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
            coils: winding.coils.clone(),
            voltage_scale: bus.base_v() / spec.pt_ratio,
            remote_scale: spec.remote_bus.map_or(1.0, |remote| grid.buses[remote].kv / bus.kv),
            current_scale: bus.base_a() / spec.ct_primary_a,
            step_v: 1000.0 * winding.coil_kv.abs() / spec.pt_ratio * spec.step_pu,
            wait: None,
            chosen_pu: None,
            enable: declare.command("enable", spec.enabled.into()),
            tap_pu: declare.output("tap_pu"),
            sensed_v: declare.output("sensed_v"),
        })
    }

    /// The voltages where it measures, and the coil that it goes by.
    fn sensed_coil<'a>(&self, solution: &'a Solution) -> (&'a Abc, Leg) {
        let v = &solution.voltages[self.spec.remote_bus.unwrap_or(self.bus)];
        let by_size = |a: &&Leg, b: &&Leg| a.across(v).norm_sqr().total_cmp(&b.across(v).norm_sqr());
        let coil = match self.spec.coil {
            SensedCoil::Fixed(core) => self.coils.get(core),
            SensedCoil::Highest => self.coils.iter().max_by(by_size),
            SensedCoil::Lowest => self.coils.iter().min_by(by_size),
        };
        (v, coil.copied().unwrap_or(self.coils[0]))
    }

    fn sensed_v(&self, network: &Network, solution: &Solution) -> f64 {
        let (spec, (v, coil)) = (&self.spec, self.sensed_coil(solution));
        let current_in = network.current_in(spec.branch, spec.winding, coil.phase, &solution.voltages)
            * self.current_scale;
        magnitude(coil.across(v) * self.voltage_scale * self.remote_scale + current_in * spec.drop_v)
            - magnitude(current_in) * spec.drop_z_v
    }

    /// How many steps would bring the voltage to its setpoint or its limit, if it is beyond band or limit.
    fn steps_wanted(&self, acts: bool, network: &Network, solution: &Solution) -> Option<f64> {
        let error_v = self.spec.set_v - acts.then(|| self.sensed_v(network, solution))?;
        let own = if self.spec.remote_bus.is_some() { self.coils[0] } else { self.sensed_coil(solution).1 };
        let room_v =
            self.spec.limit_v - magnitude(own.across(&solution.voltages[self.bus])) * self.voltage_scale;
        if room_v < 0.0 {
            return Some(room_v / self.step_v);
        }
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

    /// Chooses its next move without delays, and returns its delay if there is one. That is before the
    /// start, or `within` a step that has time for every move. It stops short, as other regulators move too.
    pub(crate) fn choose(
        &mut self,
        within: Option<Duration>,
        signals: &Signals,
        network: &Network,
        solution: &Solution,
    ) -> Option<Duration> {
        let RegulatorSpec { settles, delay, tap_delay, most_steps, .. } = self.spec;
        let acts = within.map_or(settles, |step| {
            signals.flag(self.enable) && delay + tap_delay.mul_f64(most_steps) < step
        });
        let wanted = self.steps_wanted(acts, network, solution).filter(|steps| steps.abs() > 0.5);
        self.chosen_pu = wanted.and_then(|steps| {
            self.tap_after(
                (0.7 * steps.abs().round()).floor().clamp(1.0, most_steps).copysign(steps),
                network,
            )
        });
        self.chosen_pu.map(|_| delay)
    }

    /// Makes the move that it has chosen, if its delay is the `soonest`.
    pub(crate) fn settle(&self, soonest: Duration, network: &mut Network) {
        if let Some(tap_pu) = self.chosen_pu.filter(|_| self.spec.delay == soonest) {
            network.set_tap(self.spec.branch, self.spec.winding, tap_pu);
        }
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
                if let Some(tap_pu) = self.tap_after(time_for.min(to_band).copysign(wanted), network) {
                    network.set_tap(self.spec.branch, self.spec.winding, tap_pu);
                }
                self.spec.tap_delay
            }
        });
    }

    pub(crate) fn publish(&self, network: &Network, solution: &Solution, signals: &mut Signals) {
        signals.set(self.tap_pu, network.tap(self.spec.branch, self.spec.winding));
        signals.set(self.sensed_v, self.sensed_v(network, solution));
    }
}
