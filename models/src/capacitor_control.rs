//! A capacitor's control: it switches the bank by the voltage, current or reactive power of a branch.

use std::time::Duration;

use crate::Microgrid;
use crate::network::{BASE_KVA, Leg, Network};
use crate::phasor::magnitude;
use crate::signals::{SignalId, Signals};
use crate::solution::{DEAD_BELOW_PU, Solution};

/// What a control goes by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Measure {
    /// Volts across its leg. It switches on below one level, and off above the other.
    Voltage,
    /// Amperes in one phase. It switches on above one level, and off below the other.
    Current(usize),
    /// kvar into the branch, likewise.
    ReactivePower,
}

/// A control's settings, in the primary's units.
#[derive(Clone, Debug)]
pub struct CapacitorControlSpec {
    /// Unique name.
    pub name: String,
    /// The capacitor, as a branch.
    pub capacitor: usize,
    /// The branch that it measures.
    pub branch: usize,
    /// Which of that branch's terminals.
    pub terminal: usize,
    /// Where it measures the voltage.
    pub leg: Leg,
    /// What its levels are of.
    pub measure: Measure,
    /// The levels at which it switches on and off.
    pub levels: (f64, f64),
    /// The voltages below which it switches on, and above which off, whatever it measures.
    pub override_v: (f64, f64),
    /// How long a level is passed before it switches on, and off.
    pub delays: (Duration, Duration),
    /// How long the bank discharges before it may switch on again.
    pub dead_time: Duration,
    /// Whether it acts at the start.
    pub enabled: bool,
    /// Whether it finds its state before the start, even if it then holds it.
    pub settles: bool,
}

pub(crate) struct CapacitorControl {
    spec: CapacitorControlSpec,
    bus: usize,
    base_v: f64,
    base_a: f64,
    /// How long it has wanted to switch.
    waited: Duration,
    discharging_for: Duration,
    chosen: Option<Duration>,
    was_closed: bool,
    enable: SignalId,
    close: SignalId,
}

impl CapacitorControl {
    /// Returns `None` unless its capacitor has a switch.
    pub(crate) fn new(spec: &CapacitorControlSpec, grid: &Microgrid, signals: &mut Signals) -> Option<Self> {
        let bus = *grid.branches[spec.branch].buses().get(spec.terminal)?;
        Some(Self {
            spec: spec.clone(),
            bus,
            base_v: grid.buses[bus].base_v(),
            base_a: grid.buses[bus].base_a(),
            waited: Duration::ZERO,
            chosen: None,
            was_closed: false,
            discharging_for: Duration::ZERO,
            close: signals.find(&grid.branches[spec.capacitor].name, "close")?,
            enable: signals.declare(&spec.name).command("enable", spec.enabled.into()),
        })
    }

    /// The delay after which it switches, if it wants to.
    fn wanted_after(&self, network: &Network, solution: &Solution) -> Option<Duration> {
        let CapacitorControlSpec { branch, terminal, leg, levels: (on, off), override_v, delays, .. } =
            self.spec;
        let v = &solution.voltages[self.bus];
        let volts = Some(magnitude(leg.across(v))).filter(|&v_pu| v_pu > DEAD_BELOW_PU)? * self.base_v;
        let current = |phase: usize| network.current_in(branch, terminal, phase, &solution.voltages);
        let (need, on, off) = match self.spec.measure {
            Measure::Voltage => (-volts, -on, -off),
            Measure::Current(phase) => (magnitude(current(phase)) * self.base_a, on, off),
            Measure::ReactivePower => (
                (0..3).map(|phase| (v[phase] * current(phase).conj()).im).sum::<f64>() * BASE_KVA / 3.0,
                on,
                off,
            ),
        };
        if network.is_closed(self.spec.capacitor) {
            (volts > override_v.1 || need < off).then_some(delays.1)
        } else {
            (volts < override_v.0 || need > on).then_some(delays.0.max(self.discharging_for))
        }
    }

    /// Chooses whether to switch without delays, and returns its delay if so. That is before the start,
    /// or `within` a step that is longer than the delay.
    pub(crate) fn choose(
        &mut self,
        within: Option<Duration>,
        signals: &Signals,
        network: &Network,
        solution: &Solution,
    ) -> Option<Duration> {
        let acts = |delay: &Duration| {
            within.map_or(self.spec.settles, |step| signals.flag(self.enable) && *delay < step)
        };
        self.chosen = self.wanted_after(network, solution).filter(acts);
        self.chosen
    }

    /// Switches as it has chosen, if its delay is the `soonest`.
    pub(crate) fn settle(&self, soonest: Duration, signals: &mut Signals, network: &mut Network) {
        if self.chosen == Some(soonest) {
            let closes = !network.is_closed(self.spec.capacitor);
            signals.set_flag(self.close, closes);
            network.set_closed(self.spec.capacitor, closes);
        }
    }

    /// Lets `step` pass with the last solution, and gives the capacitor's switch its command.
    pub(crate) fn advance(
        &mut self,
        step: Duration,
        signals: &mut Signals,
        network: &Network,
        solution: &Solution,
    ) {
        let wanted = self.wanted_after(network, solution).filter(|_| signals.flag(self.enable));
        let is_closed = network.is_closed(self.spec.capacitor);
        self.waited = if wanted.is_some() { self.waited + step } else { Duration::ZERO };
        if std::mem::replace(&mut self.was_closed, is_closed) && !is_closed {
            self.discharging_for = self.spec.dead_time;
        }
        self.discharging_for = self.discharging_for.saturating_sub(step);
        let (delay, is_discharged) = if is_closed {
            (self.spec.delays.1, true)
        } else {
            (self.spec.delays.0, self.discharging_for.is_zero())
        };
        if wanted.is_some() && self.waited >= delay && is_discharged {
            signals.set_flag(self.close, !is_closed);
            self.waited = Duration::ZERO;
        }
    }
}
