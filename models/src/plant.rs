//! The quasi-static plant: one settled power flow in each step, then fuel and stored energy.

use std::time::Duration;

use crate::flow::{Balance, PowerFlow};
use crate::load::Load;
use crate::network::{BASE_KVA, Network};
use crate::phasor::{Abc, magnitude, positive};
use crate::signals::{SignalId, Signals};
use crate::source::{Ledger, Surroundings, Tank};
use crate::totals::{Totals, widen};
use crate::unit::Unit;
use crate::{Microgrid, hours};

/// The power flow found no solution.
#[derive(Clone, Debug, thiserror::Error)]
#[error(
    "the power flow did not converge at t = {} s: the largest residual is {residual_pu:.3e} pu, at bus {bus}",
    time.as_secs_f64()
)]
pub struct NoConvergence {
    time: Duration,
    bus: String,
    residual_pu: f64,
}

/// A change in how an island is supplied.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Event {
    /// The island's first bus.
    pub bus: usize,
    /// How it is supplied from now on.
    pub kind: EventKind,
}

/// The ways in which an island can be supplied.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EventKind {
    /// Its grid-forming units balance it.
    Supplied,
    /// They are all on their upper limit, so charging and then load give way.
    Overloaded,
    /// They are all on their lower limit, so other generation gives way.
    Oversupplied,
    /// It has no grid-forming unit, or none that can carry it.
    Dead,
}

impl EventKind {
    fn of(balance: &Balance) -> Self {
        if !balance.is_live() {
            Self::Dead
        } else if balance.served < 1.0 || balance.charging < 1.0 {
            Self::Overloaded
        } else if balance.generation < 1.0 {
            Self::Oversupplied
        } else {
            Self::Supplied
        }
    }
}

/// The whole plant's power in one solution.
#[derive(Clone, Copy, Default)]
struct Flows {
    generated_kw: f64,
    served_kw: f64,
    unserved_kw: f64,
    losses_kw: f64,
}

/// A microgrid in motion.
pub struct Plant {
    grid: Microgrid,
    /// The profiles' time at the start of the run.
    start: Duration,
    now: Duration,
    signals: Signals,
    flow: PowerFlow,
    loads: Vec<Load>,
    units: Vec<Unit>,
    ledger: Ledger,
    flows: Flows,
    profile_values: Vec<f64>,
    /// For each island, whether a grid-forming unit is on its way to the bus.
    relief_coming: Vec<bool>,
    islands: Vec<Event>,
    events: Vec<Event>,
    bus_signals: Vec<[SignalId; 5]>,
    branch_signals: Vec<[SignalId; 2]>,
    total_signals: [SignalId; 5],
}

impl Plant {
    /// Builds the plant and solves it for its initial setpoints, with the profiles at `start`.
    pub fn new(grid: &Microgrid, start: Duration) -> Result<Self, NoConvergence> {
        let mut signals = Signals::default();
        let total_signals =
            outputs(&mut signals, "total", ["generated_kw", "served_kw", "unserved_kw", "losses_kw", "cost"]);
        let units: Vec<_> = grid.units.iter().map(|unit| Unit::new(unit, grid, &mut signals)).collect();
        let tanks = grid.tanks.iter().map(|tank| Tank::new(tank, &mut signals)).collect();
        let bus_signals = grid
            .buses
            .iter()
            .map(|bus| outputs(&mut signals, &bus.name, ["v_pu", "va_pu", "vb_pu", "vc_pu", "f_hz"]))
            .collect();
        let branch_signals = grid
            .branches
            .iter()
            .map(|branch| outputs(&mut signals, &branch.name, ["p_kw", "q_kvar"]))
            .collect();
        let loads: Vec<_> = grid.loads.iter().map(|load| Load::new(load, &mut signals)).collect();

        let network = Network::new(grid);
        let mut islands = Vec::new();
        for bus in 0..grid.buses.len() {
            if network.island_of(bus) == islands.len() {
                islands.push(Event { bus, kind: EventKind::Supplied });
            }
        }
        let mut plant = Self {
            grid: grid.clone(),
            start,
            now: Duration::ZERO,
            signals,
            flow: PowerFlow::new(network, grid.buses.len(), &loads, &units),
            loads,
            units,
            ledger: Ledger {
                totals: Totals { fuel: vec![0.0; grid.fuels.len()], ..Totals::default() },
                tanks,
            },
            flows: Flows::default(),
            profile_values: vec![0.0; grid.profiles.len()],
            relief_coming: vec![false; islands.len()],
            events: Vec::with_capacity(islands.len()),
            islands,
            bus_signals,
            branch_signals,
            total_signals,
        };
        plant.advance(Duration::ZERO);
        plant.solve()?;
        for (index, unit) in plant.units.iter_mut().enumerate() {
            let (v, balance) = plant.flow.at(unit.bus);
            unit.coupling.settle(v, plant.flow.own(index), balance);
        }
        plant.publish();
        Ok(plant)
    }

    /// Time since the start of the run.
    pub fn now(&self) -> Duration {
        self.now
    }

    /// Powers as they were held through the last step, and levels at its end.
    pub fn signals(&self) -> &Signals {
        &self.signals
    }

    /// For writing commands and readings, which the next step obeys.
    pub fn signals_mut(&mut self) -> &mut Signals {
        &mut self.signals
    }

    /// The phase voltages of each bus.
    pub fn voltages(&self) -> &[Abc] {
        &self.flow.voltages
    }

    /// Sums since the start.
    pub fn totals(&self) -> &Totals {
        &self.ledger.totals
    }

    /// What changed in the last step, or was amiss at the start.
    pub fn events(&self) -> &[Event] {
        &self.events
    }

    /// Moves on by `step`, splitting it where a store meets a limit.
    pub fn step(&mut self, step: Duration) -> Result<(), NoConvergence> {
        self.advance(step);
        let mut left_h = hours(step);
        // A store that is fed and drained at once could meet its limit for ever.
        let mut splits_left = 2 * (self.units.len() + self.ledger.tanks.len());
        while left_h > 0.0 {
            self.solve()?;
            let limit_h = self.draw();
            let span_h = if splits_left > 0 { left_h.min(limit_h) } else { left_h };
            self.integrate(span_h);
            left_h -= span_h;
            splits_left = splits_left.saturating_sub(1);
        }
        self.now += step;
        self.publish();
        Ok(())
    }

    /// Applies profiles and commands, and moves timers and ramps.
    fn advance(&mut self, step: Duration) {
        for (value, profile) in self.profile_values.iter_mut().zip(&self.grid.profiles) {
            *value = profile.mean(self.start + self.now, step);
        }
        for load in &mut self.loads {
            load.advance(&self.signals, &self.profile_values);
        }
        let network = &self.flow.network;
        self.relief_coming.fill(false);
        for unit in self.units.iter().filter(|unit| unit.forms_grid) {
            self.relief_coming[network.island_of(unit.bus)] |= unit.source.is_coming(&self.signals);
        }
        for unit in &mut self.units {
            let around = Surroundings {
                now: self.now,
                step,
                profiles: &self.profile_values,
                relief_coming: self.relief_coming[network.island_of(unit.bus)],
            };
            unit.advance(&self.signals, &around, &mut self.ledger);
        }
    }

    fn solve(&mut self) -> Result<(), NoConvergence> {
        for unit in &mut self.units {
            unit.prepare(&self.ledger.tanks);
        }
        self.flow.solve(&self.loads, &self.units).map_err(|miss| NoConvergence {
            time: self.now,
            bus: self.grid.buses[miss.bus].name.clone(),
            residual_pu: miss.residual_pu,
        })?;
        self.measure_flows();
        self.measure_buses();
        Ok(())
    }

    fn measure_flows(&mut self) {
        let flow = &self.flow;
        let mut flows =
            Flows { losses_kw: flow.network.earthing_loss_pu(&flow.voltages) * BASE_KVA, ..Flows::default() };
        for (index, unit) in self.units.iter_mut().enumerate() {
            let (v, balance) = flow.at(unit.bus);
            flows.generated_kw += unit.observe(v, flow.own(index), balance).kva.re;
        }
        for load in &self.loads {
            let (v, balance) = flow.at(load.spec.bus);
            let drawn_kva = load.drawn_kva(v, balance.served);
            load.publish(drawn_kva, &mut self.signals);
            flows.served_kw += drawn_kva.re;
            flows.unserved_kw += load.unserved_kw(balance.served);
        }
        for (branch, &[p_kw, q_kvar]) in flow.network.branches.iter().zip(&self.branch_signals) {
            let [from, to] = branch.power_in(&flow.voltages).map(|power| power * BASE_KVA);
            self.signals.set(p_kw, from.re);
            self.signals.set(q_kvar, from.im);
            flows.losses_kw += from.re + to.re;
        }
        self.flows = flows;
    }

    fn measure_buses(&mut self) {
        let totals = &mut self.ledger.totals;
        for (bus, &[v_pu, va_pu, vb_pu, vc_pu, f_hz]) in self.bus_signals.iter().enumerate() {
            let (v, balance) = self.flow.at(bus);
            self.signals.set(v_pu, magnitude(positive(v)));
            self.signals.set(f_hz, balance.speed * self.grid.frequency_hz);
            for (id, &phase) in [va_pu, vb_pu, vc_pu].into_iter().zip(v) {
                self.signals.set(id, magnitude(phase));
                if balance.is_live() {
                    widen(&mut totals.v_pu, self.signals[id]);
                }
            }
            if balance.is_live() {
                widen(&mut totals.f_hz, self.signals[f_hz]);
            }
        }
    }

    /// Tells the sources their power, and returns the hours until a store meets a limit.
    fn draw(&mut self) -> f64 {
        let tanks = &mut self.ledger.tanks;
        let own_h = self
            .units
            .iter_mut()
            .map(|unit| unit.source.draw(unit.source_kw(), tanks))
            .fold(f64::INFINITY, f64::min);
        tanks.iter().map(Tank::hours_to_limit).fold(own_h, f64::min)
    }

    fn integrate(&mut self, hours: f64) {
        let Ledger { totals, tanks } = &mut self.ledger;
        for unit in &mut self.units {
            unit.source.integrate(unit.source_kw(), hours, totals);
        }
        for tank in tanks {
            tank.integrate(hours);
        }
        totals.generated_kwh += self.flows.generated_kw * hours;
        totals.served_kwh += self.flows.served_kw * hours;
        totals.unserved_kwh += self.flows.unserved_kw * hours;
        totals.losses_kwh += self.flows.losses_kw * hours;
    }

    fn publish(&mut self) {
        for unit in &self.units {
            let (v, balance) = self.flow.at(unit.bus);
            unit.publish(v, balance, self.grid.frequency_hz, &mut self.signals);
        }
        for tank in &self.ledger.tanks {
            tank.publish(&mut self.signals);
        }
        let Flows { generated_kw, served_kw, unserved_kw, losses_kw } = self.flows;
        let values = [generated_kw, served_kw, unserved_kw, losses_kw, self.ledger.totals.cost];
        for (id, value) in self.total_signals.into_iter().zip(values) {
            self.signals.set(id, value);
        }
        self.events.clear();
        for (island, balance) in self.islands.iter_mut().zip(self.flow.balances()) {
            let kind = EventKind::of(balance);
            if std::mem::replace(&mut island.kind, kind) != kind {
                self.events.push(*island);
            }
        }
    }
}

fn outputs<const N: usize>(signals: &mut Signals, element: &str, quantities: [&str; N]) -> [SignalId; N] {
    let mut declare = signals.declare(element);
    quantities.map(|quantity| declare.output(quantity))
}
