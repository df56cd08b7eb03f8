//! The dynamic plant: an algebraic three-phase network, with the states in the devices.
//!
//! Each island's phasors stand in a frame that turns at the island's mean speed, so that a steady
//! state off nominal frequency is a true fixed point.

mod state;
mod voltages;

pub(crate) use state::{Angle, Pass, Stage, State};

use std::f64::consts::TAU;

use crate::flow::Balance;
use crate::load::Loads;
use crate::network::Network;
use crate::phasor::{Abc, Block, Complex};
use crate::solution::{Miss, Solution};
use crate::unit::Unit;
use voltages::VoltageSolver;

/// A unit's bus in one pass.
pub(crate) struct Bus<'a> {
    pub(crate) v: &'a Abc,
    /// The speed of its frame.
    pub(crate) frame: f64,
    /// Whether the unit is on it.
    pub(crate) online: bool,
    /// The mean torque of the island's isochronous governors, unless a stiff source rules.
    pub(crate) isochronous_torque: Option<f64>,
}

/// The motion of a coupling, per unit on its own kVA.
pub(crate) trait Dynamics {
    /// Takes the states that hold a settled solution.
    fn adopt(&mut self, v: &Abc, own: Complex, balance: &Balance);

    /// Takes the states of a unit that is off the bus in a settled solution.
    fn rest(&mut self) {}

    /// Takes the states with which it joins a bus that stands at `v` and `speed`.
    fn engage(&mut self, _v: &Abc, _speed: f64) {}

    /// Its part of the admittance matrix, which never changes.
    fn admittance(&self) -> Block {
        Block::zeros()
    }

    /// The current of its source, in parallel with that admittance.
    fn norton(&self, v: &Abc) -> Abc;

    /// Whether that current is the same at any voltage.
    fn is_linear(&self) -> bool {
        true
    }

    /// Steps each of its states.
    fn integrate(&mut self, pass: &mut Pass, bus: &Bus);

    /// Turns its states into a frame that lags its own by `angle`.
    fn turn(&mut self, angle: f64);

    /// The frequency that it runs at or measures, if it has one of its own.
    fn speed(&self) -> Option<f64>;

    /// Its weight in its island's mean speed: its inertia in seconds, or what stands for that.
    fn inertia_s(&self) -> f64 {
        0.0
    }

    /// How fast it would swing against a stiff bus, in radians per second.
    fn swing_rate(&self, _wb: f64) -> f64 {
        0.0
    }

    /// Its governor's torque, while that is isochronous.
    fn isochronous_torque(&self) -> Option<f64> {
        None
    }

    /// Whether its breaker could close now, if it has to synchronise.
    fn is_in_step(&self, _v: &Abc, _speed: f64, _nominal_hz: f64) -> Option<bool> {
        None
    }

    /// The power taken from the source while `current` flows into the bus.
    fn drawn_pu(&self, v: &Abc, current: &Abc, frame: f64) -> f64;
}

/// Sums over one island's units.
#[derive(Clone, Copy, Default)]
struct Sums {
    stiff_speed: Option<f64>,
    inertia: f64,
    momentum: f64,
    governors: f64,
    torque: f64,
}

pub(crate) struct Motion {
    solver: VoltageSolver,
    revision: u64,
    sums: Vec<Sums>,
}

impl Motion {
    pub(crate) fn new(network: &Network, solution: &Solution, loads: &Loads, units: &[Unit]) -> Self {
        Self {
            solver: VoltageSolver::new(network, loads, units),
            revision: 0,
            sums: vec![Sums::default(); solution.balances.len()],
        }
    }

    /// Takes up switching and commands. The states do not jump, but the voltages may.
    pub(crate) fn begin(
        &mut self,
        network: &Network,
        loads: &Loads,
        units: &mut [Unit],
        solution: &mut Solution,
        has_changed: bool,
    ) -> Result<(), Miss> {
        let mut is_outdated = std::mem::replace(&mut self.revision, network.revision()) != network.revision();
        if is_outdated {
            share_frames(network, units, solution);
        }
        for unit in units.iter_mut() {
            let (v, balance) = solution.at(unit.bus);
            is_outdated |= unit.join_or_leave(network.topology.reached[unit.bus].contains(&true), v, balance);
        }
        self.fix_frames(network, units, solution);
        if is_outdated || (has_changed && self.solver.is_outdated_by(loads)) {
            self.solver.factor(network, loads, units);
        } else if !has_changed {
            return Ok(());
        }
        self.solver.forget_past();
        self.solver.solve(network, loads, units, &mut solution.voltages)
    }

    /// Moves every state by `h` seconds.
    pub(crate) fn step(
        &mut self,
        h: f64,
        network: &Network,
        loads: &Loads,
        units: &mut [Unit],
        solution: &mut Solution,
    ) -> Result<(), Miss> {
        let wb = TAU * solution.nominal_hz;
        for stage in [Stage::Predict, Stage::Correct] {
            let mut pass = Pass { stage, h, wb, fastest: ("", 0.0) };
            for unit in units.iter_mut() {
                integrate(unit, &mut pass, solution);
            }
            if stage == Stage::Predict {
                self.solver.extrapolate(&mut solution.voltages);
            }
            self.solver.solve(network, loads, units, &mut solution.voltages)?;
        }
        for (frame, balance) in
            solution.frames.iter_mut().zip(&solution.balances).filter(|(_, balance)| balance.is_live())
        {
            frame.angle = (frame.angle + wb * (balance.speed - 1.0) * h) % TAU;
        }
        Ok(())
    }

    /// The name and the rate of a unit's fastest state.
    pub(crate) fn probe(unit: &mut Unit, solution: &Solution) -> (&'static str, f64) {
        let mut pass =
            Pass { stage: Stage::Probe, h: 0.0, wb: TAU * solution.nominal_hz, fastest: ("", 0.0) };
        integrate(unit, &mut pass, solution);
        pass.fastest
    }

    /// An island turns with its stiff source, or else at its units' mean speed.
    fn fix_frames(&mut self, network: &Network, units: &[Unit], solution: &mut Solution) {
        self.sums.fill(Sums::default());
        for unit in units.iter().filter(|unit| unit.online && unit.forms_grid) {
            let (sums, speed) = (&mut self.sums[network.island_of(unit.bus)], unit.coupling.speed());
            if !unit.droops {
                sums.stiff_speed = sums.stiff_speed.or(speed);
            }
            let inertia = unit.coupling.inertia_s() * unit.share;
            sums.inertia += inertia;
            sums.momentum += inertia * speed.unwrap_or(1.0);
            if let Some(torque) = unit.coupling.isochronous_torque() {
                sums.governors += 1.0;
                sums.torque += torque;
            }
        }
        for (balance, &island) in solution.balances.iter_mut().zip(&network.topology.island) {
            let sums = self.sums[island];
            *balance = match sums.stiff_speed {
                Some(speed) => Balance { speed, ..Balance::NOMINAL },
                None if sums.inertia == 0.0 => Balance::DEAD,
                None => Balance {
                    speed: sums.momentum / sums.inertia,
                    isochronous_torque: (sums.governors > 0.0).then(|| sums.torque / sums.governors),
                    ..Balance::NOMINAL
                },
            };
        }
    }
}

fn integrate(unit: &mut Unit, pass: &mut Pass, solution: &Solution) {
    let (v, balance) = solution.at(unit.bus);
    let frame = if balance.is_live() { balance.speed } else { 1.0 };
    unit.coupling.integrate(
        pass,
        &Bus { v, frame, online: unit.online, isochronous_torque: balance.isochronous_torque },
    );
}

/// Parts that split keep their frame's angle. Parts that merge are turned into one frame.
fn share_frames(network: &Network, units: &mut [Unit], solution: &mut Solution) {
    let topology = &network.topology;
    let lead = |bus: usize| {
        solution.frames[topology.zone_of[bus]].angle - solution.frames[topology.island_of(bus)].angle
    };
    for unit in units {
        unit.coupling.turn(lead(unit.bus));
    }
    for (bus, v) in solution.voltages.iter_mut().enumerate() {
        *v *= Complex::cis(lead(bus));
    }
    for (zone, &island) in topology.island.iter().enumerate() {
        solution.frames[zone] = solution.frames[island];
    }
}
