//! The DC side of the plant's step.

use super::balancer::Balancer;
use super::bus::Bus;
use super::circuit::Circuit;
use super::line::Line;
use super::link::Link;
use super::load::{DROPS_BELOW_PU, DcLoad};
use super::meter::Meter;
use super::unit::DcUnit;
use super::{DcEvent, Level, Port};
use crate::solution::Miss;
use crate::source::Surroundings;
use crate::totals::{Powers, Totals};
use crate::unit::Unit;
use crate::{Event, Microgrid, Signals};

/// Loads whose voltages are this close drop out together.
const SAME_PU: f64 = 1e-6;

pub(crate) struct DcPlant {
    circuit: Circuit,
    buses: Vec<Bus>,
    lines: Vec<Line>,
    units: Vec<DcUnit>,
    loads: Vec<DcLoad>,
    meters: Vec<Meter>,
    links: Vec<Link>,
    /// By load: whether its meter lets it have power.
    is_fed: Vec<bool>,
    /// Each port that has something on it, with its nominal voltage.
    levels: Vec<(Port, f64, Level)>,
}

impl DcPlant {
    /// There is none without DC buses.
    pub(crate) fn new(microgrid: &Microgrid, signals: &mut Signals) -> Option<Self> {
        let grid = Some(&microgrid.dc).filter(|grid| !grid.buses.is_empty())?;
        let (mut wires, mut converters) = (Vec::new(), Vec::new());
        let (buses, lines) = (grid.buses.iter().enumerate(), grid.lines.iter().enumerate());
        Some(Self {
            units: grid.units.iter().map(|unit| DcUnit::new(unit, grid, &mut converters, signals)).collect(),
            links: grid
                .links
                .iter()
                .map(|link| Link::new(link, microgrid, &mut converters, signals))
                .collect(),
            buses: buses.map(|(index, bus)| Bus::new(index, bus, signals)).collect(),
            lines: lines.map(|(index, line)| Line::new(index, line, &mut wires, signals)).collect(),
            loads: grid.loads.iter().map(|load| DcLoad::new(load, grid, &mut converters, signals)).collect(),
            meters: (0..grid.meters.len()).map(|index| Meter::new(index, grid, signals)).collect(),
            is_fed: vec![true; grid.loads.len()],
            levels: grid.ports().into_iter().map(|port| (port, grid.port_v(port), Level::Sound)).collect(),
            circuit: Circuit::new(
                grid,
                wires,
                converters,
                grid.balancers.iter().map(|balancer| Balancer::new(balancer, grid, signals)).collect(),
            ),
        })
    }

    /// The most events in one step.
    pub(crate) fn most_events(&self) -> usize {
        2 * (self.circuit.wires.len() + self.circuit.converters.len()) + self.levels.len() + self.meters.len()
    }

    /// Applies profiles and commands.
    pub(crate) fn advance(&mut self, around: &Surroundings, signals: &mut Signals, events: &mut Vec<Event>) {
        self.lines.iter_mut().for_each(|line| line.operate(&mut self.circuit.wires, signals, events));
        for meter in &mut self.meters {
            meter.advance(around.step.as_secs_f64(), &mut self.is_fed, signals, events);
        }
        for (load, &is_fed) in self.loads.iter_mut().zip(&self.is_fed) {
            load.advance(is_fed, around.profiles, signals);
        }
        self.units.iter_mut().for_each(|unit| unit.advance(signals, around));
        self.circuit.balancers.iter_mut().for_each(|balancer| balancer.advance(signals));
    }

    /// Lets the links that lead have their ratings, or, if the AC side `is_known`, what that can pass.
    pub(crate) fn open_links(&mut self, is_known: bool, ac: &[Unit]) {
        self.links.iter_mut().for_each(|link| link.open(is_known, &ac[link.unit]));
    }

    /// Moves on by `seconds`, or else settles, and hands the result to the links' AC sides.
    pub(crate) fn solve(
        &mut self,
        seconds: Option<f64>,
        signals: &mut Signals,
        ac: &mut [Unit],
    ) -> Result<(), Miss> {
        let circuit = &mut self.circuit;
        self.units.iter().for_each(|unit| unit.prepare(circuit, signals));
        self.loads.iter().for_each(|load| load.prepare(circuit));
        self.links.iter().for_each(|link| link.prepare(&ac[link.unit], circuit, signals));
        circuit.solve(seconds)?;
        self.links.iter().for_each(|link| link.hand_over(circuit, &mut ac[link.unit]));
        Ok(())
    }

    /// Whether each link's two sides have settled on one power. Those that have not come closer.
    pub(crate) fn agrees_with(&mut self, ac: &[Unit]) -> bool {
        self.links.iter_mut().fold(true, |agree, link| link.agrees(&self.circuit, &ac[link.unit]) & agree)
    }

    /// Stops the links whose voltage is out of range, or else the loads at the lowest voltage that has
    /// collapsed, as that may save the others. Returns whether any has stopped.
    pub(crate) fn drop_out(&mut self, signals: &mut Signals, events: &mut Vec<Event>) -> bool {
        let (circuit, before) = (&self.circuit, events.len());
        for link in self.links.iter_mut().filter(|link| link.lockout.is_on() && !link.is_sound(circuit)) {
            link.lockout.set(false);
            let port = circuit.converters[link.socket.converter].spec.port;
            events.push(Event::Dc(DcEvent::LinkStops(link.unit, port)));
        }
        let lowest_pu =
            self.loads.iter().filter_map(|load| load.loaded_pu(circuit)).fold(f64::INFINITY, f64::min);
        if events.len() == before && lowest_pu < DROPS_BELOW_PU {
            for (index, load) in self.loads.iter_mut().enumerate() {
                if load.loaded_pu(circuit).is_some_and(|v_pu| v_pu <= lowest_pu + SAME_PU) {
                    load.drop_out(signals);
                    let bus = circuit.converters[load.socket.converter].spec.port.high.bus;
                    events.push(Event::Dc(DcEvent::DropsOut(index, circuit.has_high_pole(bus))));
                }
            }
        }
        events.len() > before
    }

    /// If it has settled on a collapse, goes back to nominal voltages with everything on, so that a
    /// dynamic run shows how that comes about. Returns whether it has.
    pub(crate) fn undo_collapse(&mut self) -> bool {
        let is_sound = |&(port, nominal_v, _): &(Port, f64, Level)| {
            Level::Sound.after(port.across(&self.circuit.voltages) / nominal_v) == Level::Sound
        };
        let has_dropped = self.loads.iter().any(|load| !load.lockout.is_on());
        let has_collapsed = has_dropped || !self.levels.iter().all(is_sound);
        if has_collapsed {
            self.circuit.precharge();
            self.loads.iter_mut().for_each(|load| load.lockout.set(true));
        }
        has_collapsed
    }

    pub(crate) fn measure(&mut self, signals: &mut Signals, totals: &mut Totals) -> Powers {
        let circuit = &self.circuit;
        self.buses.iter().for_each(|bus| bus.measure(circuit, signals, totals));
        self.lines.iter().for_each(|line| line.measure(&circuit.wires, signals));
        let mut powers = Powers { losses_kw: circuit.losses_w() / 1000.0, ..Powers::default() };
        self.units.iter_mut().for_each(|unit| powers.generated_kw += unit.measure(circuit, signals));
        self.links.iter().for_each(|link| powers.generated_kw += link.socket.measure(-1.0, circuit, signals));
        for balancer in &circuit.balancers {
            powers.generated_kw += balancer.measure(&circuit.voltages, signals);
        }
        for load in &mut self.loads {
            let (served_kw, unserved_kw) = load.measure(circuit, signals);
            powers.served_kw += served_kw;
            powers.unserved_kw += unserved_kw;
        }
        powers
    }

    /// Tells the sources their power, and returns the hours until a battery meets a limit.
    pub(crate) fn draw(&mut self) -> f64 {
        self.units
            .iter_mut()
            .map(|unit| unit.source.draw(unit.given_kw, &mut []))
            .fold(f64::INFINITY, f64::min)
    }

    pub(crate) fn integrate(&mut self, hours: f64, signals: &mut Signals, totals: &mut Totals) {
        self.units.iter_mut().for_each(|unit| unit.source.integrate(unit.given_kw, hours, totals));
        self.meters.iter_mut().for_each(|meter| meter.integrate(hours, &self.loads, signals));
    }

    /// Reports what the last solution shows, and lets timers run.
    pub(crate) fn protect(&mut self, seconds: f64, signals: &mut Signals, events: &mut Vec<Event>) {
        let circuit = &self.circuit;
        for (port, nominal_v, level) in &mut self.levels {
            let v = port.across(&circuit.voltages);
            if std::mem::replace(level, level.after(v / *nominal_v)) != *level {
                events.push(Event::Dc(DcEvent::Voltage(*port, *level, v)));
            }
        }
        self.lines.iter_mut().for_each(|line| line.protect(seconds, signals, events));
        for (index, load) in self.loads.iter_mut().enumerate() {
            if load.wait(seconds, circuit) {
                events.push(Event::Dc(DcEvent::Returns(index)));
            }
        }
        for link in &mut self.links {
            if link.lockout.wait(seconds, link.is_sound(circuit)) {
                events.push(Event::Dc(DcEvent::LinkReturns(link.unit)));
            }
        }
    }

    pub(crate) fn publish(&self, signals: &mut Signals) {
        self.units.iter().for_each(|unit| unit.source.publish(signals));
    }
}
