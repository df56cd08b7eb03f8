//! The plant's step: commands and switching, one solution, then energy and protection.

mod equipment;
mod meters;
mod solving;

use std::f64::consts::TAU;
use std::time::Duration;

use crate::dc::{DcEvent, DcPlant};
use crate::demand::Moment;
use crate::dynamics::Motion;
use crate::event::{Event, Supply, room_for_events};
use crate::flow::PowerFlow;
use crate::network::Network;
use crate::phasor::Abc;
use crate::profile::ProfileTable;
use crate::schedule::Schedule;
use crate::solution::{Miss, Solution};
use crate::source::{Surroundings, Tank};
use crate::{Microgrid, Signals, Totals, hours};
use equipment::Equipment;

/// A state that moves faster than this at the start is reported.
const DRIFT_PU_PER_S: f64 = 1e-5;

/// How a plant moves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// Each step is one power flow with every control settled.
    QuasiStatic,
    /// Machines and controls follow their differential equations, in steps of about this length.
    Dynamic(Duration),
}

/// The network's equations have no solution that could be found.
#[derive(Clone, Debug, thiserror::Error)]
#[error(
    "the power flow did not converge at t = {} s: the largest residual is {residual}, at bus {bus}",
    crate::seconds(*time)
)]
pub struct NoConvergence {
    time: Duration,
    bus: String,
    residual: String,
}

/// A microgrid in motion.
pub struct Plant {
    grid: Microgrid,
    is_dynamic: bool,
    /// The profiles' time at the start of the run.
    start: Duration,
    now: Duration,
    parts: Equipment,
    network: Network,
    solution: Solution,
    flow: PowerFlow,
    /// A quasi-static plant needs it only for faults.
    motion: Option<Motion>,
    schedule: Schedule,
    has_applied_events: bool,
    profiles: ProfileTable,
    /// By demand.
    levels: Vec<f64>,
    /// The revision of the network whose live nodes are known.
    energised: u64,
    /// By island: whether a grid-forming unit is on its way to the bus, and whether one is on it.
    relief_coming: Vec<bool>,
    formed: Vec<bool>,
    /// By zone.
    supply: Vec<Supply>,
    events: Vec<Event>,
}

impl Plant {
    /// Builds the plant in the steady state of its initial setpoints, with the profiles at `start`.
    pub fn new(grid: &Microgrid, start: Duration, mode: Mode) -> Result<Self, NoConvergence> {
        let (parts, network) = (Equipment::new(grid), Network::new(grid));
        let solution = Solution::dead(&network, grid.frequency_hz);
        let (is_dynamic, zones) = (mode != Mode::QuasiStatic, solution.balances.len());
        let needs_motion =
            !grid.buses.is_empty() && (is_dynamic || parts.switches.iter().any(|switch| switch.is_fault));
        let mut plant = Self {
            grid: grid.without_profiles(),
            is_dynamic,
            start,
            now: Duration::ZERO,
            flow: PowerFlow::new(&network, &parts.loads, &parts.units),
            motion: needs_motion.then(|| Motion::new(&network, &solution, &parts.loads, &parts.units)),
            schedule: Schedule::new(&grid.events, &parts.signals),
            has_applied_events: false,
            profiles: ProfileTable::new(&grid.profiles),
            levels: vec![0.0; grid.demands.len()],
            energised: 0,
            relief_coming: vec![false; zones],
            formed: vec![false; zones],
            supply: vec![Supply::Whole; zones],
            events: room_for_events(grid, parts.dc.as_ref().map_or(0, DcPlant::most_events)),
            parts,
            network,
            solution,
        };
        plant.initialise(mode).map_err(|miss| plant.explain(&miss))?;
        Ok(plant)
    }

    /// The signal table that a plant of `grid` has.
    pub fn signals_of(grid: &Microgrid) -> Signals {
        Equipment::new(grid).signals
    }

    /// Time since the start of the run.
    pub fn now(&self) -> Duration {
        self.now
    }

    /// The state at the end of the last step, and the commands that it obeyed.
    pub fn signals(&self) -> &Signals {
        &self.parts.signals
    }

    /// For writing commands and readings, which the next step obeys.
    pub fn signals_mut(&mut self) -> &mut Signals {
        &mut self.parts.signals
    }

    /// The phase voltages of each bus.
    pub fn voltages(&self) -> &[Abc] {
        &self.solution.voltages
    }

    /// Sums since the start.
    pub fn totals(&self) -> &Totals {
        &self.parts.totals
    }

    /// What happened in the last step, or was amiss at the start.
    pub fn events(&self) -> &[Event] {
        &self.events
    }

    /// Writes the commands of the events that begin the next step, for those who pass commands on.
    /// [`Self::step`] does so itself if this has not been called.
    pub fn apply_events(&mut self, step: Duration) {
        if !std::mem::replace(&mut self.has_applied_events, true) {
            self.events.clear();
            self.schedule.apply(self.now, step, &mut self.parts.signals, &mut self.events);
        }
    }

    /// Moves on by `step`.
    pub fn step(&mut self, step: Duration) -> Result<(), NoConvergence> {
        self.apply_events(step);
        self.has_applied_events = false;
        let Equipment { actuators, signals, .. } = &mut self.parts;
        actuators.iter_mut().for_each(|actuator| actuator.begin(self.now, step, signals));
        self.operate_network(step);
        let has_changed = self.advance(step);
        let outcome =
            if self.is_dynamic { self.step_dynamic(step, has_changed) } else { self.step_settled(step) };
        outcome.map_err(|miss| self.explain(&miss))?;
        self.report_islands();
        self.protect(step.as_secs_f64());
        self.parts.actuators.iter().for_each(|actuator| actuator.end(&mut self.parts.signals));
        self.parts
            .rebates
            .iter()
            .for_each(|rebate| rebate.end_step(self.start + self.now, step, &mut self.parts.signals));
        self.now += step;
        self.publish();
        Ok(())
    }

    fn explain(&self, miss: &Miss) -> NoConvergence {
        let (bus, residual) = match *miss {
            Miss::Ac { bus, residual_pu } => (&self.grid.buses[bus].name, format!("{residual_pu:.3e} pu")),
            Miss::Dc { bus, residual_a } => (&self.grid.dc.buses[bus].name, format!("{residual_a:.3e} A")),
        };
        NoConvergence { time: self.now, bus: bus.clone(), residual }
    }

    fn initialise(&mut self, mode: Mode) -> Result<(), Miss> {
        self.advance(Duration::ZERO);
        if !self.solve_controlled(None)? {
            self.events.push(Event::Hunting);
        }
        for (index, unit) in self.parts.units.iter_mut().enumerate() {
            let (v, balance) = self.solution.at(unit.bus);
            unit.coupling.settle(v, self.flow.own(index), balance);
        }
        self.solve_settled()?;
        if self.is_dynamic && self.parts.dc.as_mut().is_some_and(DcPlant::undo_collapse) {
            self.events.retain(|event| !matches!(event, Event::Dc(DcEvent::DropsOut(..))));
        }
        self.measure();
        self.draw();
        self.integrate(0.0);
        self.report_islands();
        self.protect(0.0);
        self.publish();

        let (Mode::Dynamic(step), Some(motion)) = (mode, &mut self.motion) else { return Ok(()) };
        motion.begin(&self.network, &self.parts.loads, &mut self.parts.units, &mut self.solution, true)?;
        let mut fastest = None;
        for (index, unit) in self.parts.units.iter_mut().enumerate() {
            let (state, rate) = Motion::probe(unit, &self.solution);
            if rate > fastest.map_or(DRIFT_PU_PER_S, |(_, _, rate)| rate) {
                fastest = Some((index, state, rate));
            }
            let most_s = unit.coupling.swing_rate(TAU * self.grid.frequency_hz).recip();
            if step.as_secs_f64() > most_s {
                self.events.push(Event::CoarseStep(index, most_s));
            }
        }
        self.events.extend(fastest.map(|(unit, state, rate)| Event::Drifting(unit, state, rate)));
        Ok(())
    }

    /// Moves taps and switches, by what the last solution showed.
    fn operate_network(&mut self, step: Duration) {
        let Equipment { signals, regulators, capacitor_controls, switches, .. } = &mut self.parts;
        for control in capacitor_controls {
            control.advance(step, signals, &self.network, &self.solution);
        }
        for regulator in regulators {
            regulator.advance(step, signals, &mut self.network, &self.solution);
        }
        for switch in switches {
            let moved = switch.operate(signals, &mut self.network, &self.solution, self.is_dynamic);
            self.events.extend(
                moved.filter(|_| !switch.is_fault).map(|closed| Event::Switched(switch.branch, closed)),
            );
        }
        self.network.refresh();
    }

    /// Applies profiles and commands, and moves timers and ramps. Returns whether a voltage may jump.
    fn advance(&mut self, step: Duration) -> bool {
        let Equipment { signals, units, loads, demands, tanks, totals, dc, .. } = &mut self.parts;
        let profiles = self.profiles.means(self.start + self.now, step);
        let moment = Moment { time: self.start + self.now, step, profiles };
        for (level, demand) in self.levels.iter_mut().zip(demands) {
            *level = demand.advance(&moment, signals);
        }
        let mut has_changed = loads.advance(signals, profiles, &self.levels);
        let around = Surroundings {
            now: self.now,
            step,
            profiles,
            relief_coming: false,
            formed: false,
            tripped: false,
        };
        dc.iter_mut().for_each(|dc| dc.advance(&around, signals, &mut self.events));
        self.relief_coming.fill(false);
        self.formed.fill(false);
        for unit in units.iter().filter(|unit| unit.forms_grid) {
            let island = self.network.island_of(unit.bus);
            self.relief_coming[island] |= unit.is_coming(signals);
            self.formed[island] |= unit.connected;
        }
        for unit in units {
            let island = self.network.island_of(unit.bus);
            let around = Surroundings {
                relief_coming: self.relief_coming[island],
                formed: self.formed[island],
                ..around
            };
            has_changed |= unit.advance(signals, &around, totals);
            self.formed[island] |= unit.forms_grid && unit.source.limits_kw(tanks).is_some();
        }
        has_changed
    }

    fn step_dynamic(&mut self, step: Duration, has_changed: bool) -> Result<(), Miss> {
        self.solve_moving(Some(step.as_secs_f64()), has_changed)?;
        self.measure();
        self.draw();
        self.integrate(hours(step));
        Ok(())
    }

    /// The step is split where a store meets a limit.
    fn step_settled(&mut self, step: Duration) -> Result<(), Miss> {
        let is_faulted =
            self.parts.switches.iter().any(|switch| switch.is_fault && self.network.is_closed(switch.branch));
        let mut left_h = hours(step);
        // A store that is fed and drained at once could meet its limit for ever.
        let mut splits_left = 2 * (self.grid.units.len() + self.grid.tanks.len() + self.grid.dc.units.len());
        while left_h > 0.0 {
            // A short circuit has no steady state, so its first moment stands for it.
            if is_faulted {
                self.solve_moving(None, true)
            } else {
                self.solve_controlled(Some(step)).map(drop)
            }?;
            self.measure();
            let limit_h = self.draw();
            let span_h = if splits_left > 0 { left_h.min(limit_h) } else { left_h };
            self.integrate(span_h);
            left_h -= span_h;
            splits_left = splits_left.saturating_sub(1);
        }
        Ok(())
    }

    fn measure(&mut self) {
        let Equipment { signals, meters, loads, units, totals, dc, .. } = &mut self.parts;
        let on_dc = dc.as_mut().map(|dc| dc.measure(signals, totals)).unwrap_or_default();
        meters.measure_flows(&self.network, &self.solution, loads, units, on_dc, signals);
        meters.measure_buses(&self.network, &self.solution, signals, totals);
    }

    /// Tells the sources their power, and returns the hours until a store meets a limit.
    fn draw(&mut self) -> f64 {
        let Equipment { units, tanks, dc, .. } = &mut self.parts;
        let own_h = units
            .iter_mut()
            .map(|unit| unit.source.draw(unit.terminal().source_kw, tanks))
            .fold(f64::INFINITY, f64::min);
        tanks.iter().map(Tank::hours_to_limit).chain(dc.as_mut().map(DcPlant::draw)).fold(own_h, f64::min)
    }

    fn integrate(&mut self, hours: f64) {
        let Equipment { signals, meters, units, loads, demands, rebates, thermal, tanks, totals, dc, .. } =
            &mut self.parts;
        for (index, (demand, spec)) in demands.iter_mut().zip(&self.grid.demands).enumerate() {
            let fed_kw = loads.fed_kw(index, &self.solution, signals);
            demand.integrate(if spec.kw > 0.0 { (fed_kw / spec.kw).min(1.0) } else { 1.0 }, hours, signals);
        }
        let profiles = self.profiles.present();
        rebates.iter().for_each(|rebate| rebate.integrate(hours, profiles, signals, totals));
        thermal.integrate(hours, profiles, &self.network, &self.solution.voltages, signals);
        for unit in units {
            unit.source.integrate(unit.terminal().source_kw, hours, totals);
        }
        for tank in tanks {
            tank.integrate(hours);
        }
        dc.iter_mut().for_each(|dc| dc.integrate(hours, signals, totals));
        meters.integrate(hours, signals, totals);
    }

    /// An island is reported once, by the first of its zones whose supply has changed.
    fn report_islands(&mut self) {
        let topology = &self.network.topology;
        let mut reported = None;
        for (zone, (supply, balance)) in self.supply.iter_mut().zip(&self.solution.balances).enumerate() {
            if std::mem::replace(supply, Supply::of(balance)) != *supply
                && reported.replace(topology.island[zone]) != Some(topology.island[zone])
            {
                self.events.push(Event::Island(topology.first_bus[zone], *supply));
            }
        }
    }

    /// Relays and the units' own protection give commands for the next step.
    fn protect(&mut self, seconds: f64) {
        let Equipment { signals, units, relays, dc, .. } = &mut self.parts;
        dc.iter_mut().for_each(|dc| dc.protect(seconds, signals, &mut self.events));
        for (index, unit) in units.iter_mut().enumerate() {
            self.events.extend(unit.supervise(seconds, signals).map(|alarm| Event::Unit(index, alarm)));
        }
        // Of the stages that a falling frequency would pass, only the next acts.
        let next_stage =
            relays.iter().filter_map(|relay| relay.falling_past(signals, &self.solution)).reduce(f64::max);
        for (index, relay) in relays.iter_mut().enumerate() {
            let is_next = next_stage.is_some() && relay.falling_past(signals, &self.solution) == next_stage;
            let picks_up =
                relay.measure(&self.network, &self.solution, self.is_dynamic.then_some(seconds), signals);
            if relay.time(seconds, picks_up || is_next, signals) {
                self.events.push(Event::Relay(index));
            }
        }
    }

    fn publish(&mut self) {
        let Equipment { signals, units, tanks, switches, regulators, dc, .. } = &mut self.parts;
        dc.iter().for_each(|dc| dc.publish(signals));
        units.iter().for_each(|unit| unit.publish(self.grid.frequency_hz, signals));
        tanks.iter().for_each(|tank| tank.publish(signals));
        switches.iter().for_each(|switch| switch.publish(&self.network, signals));
        regulators.iter().for_each(|regulator| regulator.publish(&self.network, &self.solution, signals));
    }
}
