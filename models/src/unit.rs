//! A unit: a source of energy behind a coupling.

use crate::coupling::{self, Alarm, Coupling, CouplingSpec};
use crate::flow::Balance;
use crate::network::BASE_KVA;
use crate::phasor::{Abc, Block, Complex, magnitude, positive, power, times};
use crate::profile::scale;
use crate::signals::{SignalId, Signals};
use crate::source::{self, Duty, Source, SourceSpec, Surroundings, Tank};
use crate::{Microgrid, Totals};

/// A unit that needs a voltage to lock to joins its bus above this one.
const JOINS_ABOVE_PU: f64 = 0.5;

/// A generator, store, converter or motor.
#[derive(Clone, Debug)]
pub struct UnitSpec {
    /// Unique name.
    pub name: String,
    /// Its bus.
    pub bus: usize,
    /// Rated power of the source: on the shaft or the DC side.
    pub kw: f64,
    /// Rating of the coupling.
    pub kva: f64,
    /// Where its energy comes from.
    pub source: SourceSpec,
    /// How it meets the bus.
    pub coupling: CouplingSpec,
    /// The least and the most reactive power that a plan asks of it, if that is given.
    pub limits_kvar: Option<(f64, f64)>,
    /// The setpoints at the start.
    pub initial: Setpoint,
    /// The profiles that scale its setpoints of real power, reactive power and voltage.
    pub setpoint_profiles: [Option<usize>; 3],
}

/// What a unit is asked for at its terminals.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Setpoint {
    /// Real power; for PV and wind, a cap.
    pub p_kw: f64,
    /// Reactive power. A grid-forming unit holds `v_pu` when it gives this much.
    pub q_kvar: f64,
    /// Positive-sequence voltage, for grid-forming units.
    pub v_pu: f64,
}

/// What a coupling works from in one solution.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Drive {
    pub(crate) setpoint: Setpoint,
    /// The least and the most that the source can give.
    pub(crate) limits_kw: (f64, f64),
    /// A device's measured terminal power, which replaces the model's.
    pub(crate) reading_kva: Option<Complex>,
    pub(crate) duty: Duty,
}

/// A unit's part in the last solution.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Terminal {
    pub(crate) online: bool,
    pub(crate) v: Abc,
    /// Into the bus, on its own kVA.
    pub(crate) current: Abc,
    /// kW + j kvar into the bus.
    pub(crate) kva: Complex,
    pub(crate) source_kw: f64,
    /// The bus's positive-sequence voltage, and its frequency.
    pub(crate) v_pu: f64,
    pub(crate) speed: f64,
    /// Whether its breaker could close, where that is simulated.
    pub(crate) in_step: Option<bool>,
}

struct UnitSignals {
    p_kw: SignalId,
    q_kvar: SignalId,
    source_kw: SignalId,
    f_hz: SignalId,
    online: SignalId,
    available: SignalId,
    trip: SignalId,
    p_set_kw: Option<SignalId>,
    q_set_kvar: Option<SignalId>,
    v_set_pu: Option<SignalId>,
}

/// A unit in the plant.
pub(crate) struct Unit {
    pub(crate) bus: usize,
    /// Its kVA in network per unit.
    pub(crate) share: f64,
    pub(crate) forms_grid: bool,
    /// Whether the power flow has an unknown for it.
    pub(crate) droops: bool,
    /// Whether its breaker is closed.
    pub(crate) connected: bool,
    /// Whether it is connected and has a live bus.
    pub(crate) online: bool,
    pub(crate) source: Box<dyn Source>,
    pub(crate) coupling: Box<dyn Coupling>,
    admittance: Block,
    /// Whether it is a machine, which turns whether or not it is on the bus.
    is_genset: bool,
    setpoint_profiles: [Option<usize>; 3],
    available: bool,
    drive: Drive,
    terminal: Terminal,
    signals: UnitSignals,
}

impl Unit {
    pub(crate) fn new(spec: &UnitSpec, grid: &Microgrid, signals: &mut Signals) -> Self {
        let stiff = spec.coupling.is_stiff();
        let takes_power = !stiff && !matches!(spec.source, SourceSpec::Shaft(_));
        let forms_grid = spec.coupling.forms_grid();
        let Setpoint { p_kw, q_kvar, v_pu } = spec.initial;
        let mut declare = signals.declare(&spec.name);
        let unit = Self {
            admittance: Block::zeros(),
            bus: spec.bus,
            share: spec.kva / BASE_KVA,
            forms_grid,
            droops: forms_grid && !stiff,
            connected: false,
            online: false,
            is_genset: matches!(spec.coupling, CouplingSpec::Synchronous(_)),
            setpoint_profiles: spec.setpoint_profiles,
            available: true,
            drive: Drive { setpoint: spec.initial, ..Drive::default() },
            terminal: Terminal::default(),
            signals: UnitSignals {
                p_kw: declare.metered("p_kw"),
                q_kvar: declare.metered("q_kvar"),
                source_kw: declare.output("source_kw"),
                f_hz: declare.output("f_hz"),
                online: declare.output("online"),
                available: declare.metered("available"),
                trip: declare.command("trip", 0.0),
                p_set_kw: takes_power.then(|| declare.command("p_set_kw", p_kw)),
                q_set_kvar: spec
                    .coupling
                    .takes_reactive_power()
                    .then(|| declare.command("q_set_kvar", q_kvar)),
                v_set_pu: forms_grid.then(|| declare.command("v_set_pu", v_pu)),
            },
            source: source::build(spec, grid, &mut declare),
            coupling: coupling::build(spec, grid.frequency_hz, &mut declare),
        };
        Self { admittance: unit.coupling.admittance(), ..unit }
    }

    /// Whether it forms the grid, has been told to run, and is on its way to the bus.
    pub(crate) fn is_coming(&self, signals: &Signals) -> bool {
        self.forms_grid && !signals.flag(self.signals.trip) && self.source.is_coming(signals)
    }

    /// Reads commands and readings, and moves the source's timers and ramps through one step.
    /// Returns whether its voltage may jump.
    pub(crate) fn advance(&mut self, signals: &Signals, around: &Surroundings, totals: &mut Totals) -> bool {
        let ids = &self.signals;
        let command = |id: Option<SignalId>| id.map_or(0.0, |id| signals[id]);
        let [p_level, q_level, v_level] = self.setpoint_profiles.map(|index| scale(index, around.profiles));
        let asked = Setpoint {
            p_kw: command(ids.p_set_kw) * p_level,
            q_kvar: command(ids.q_set_kvar) * q_level,
            v_pu: command(ids.v_set_pu) * v_level,
        };
        let tripped = signals.flag(ids.trip);
        self.available = !tripped && signals.is_there(ids.available);
        self.drive.reading_kva = signals
            .imposed(ids.p_kw)
            .map(|p_kw| Complex::new(p_kw, signals.imposed(ids.q_kvar).unwrap_or(0.0)));
        let setpoint =
            self.source.steer(asked, signals, &Surroundings { tripped, ..*around }, &self.terminal, totals);
        self.drive.duty = self.source.duty();
        std::mem::replace(&mut self.drive.setpoint, setpoint) != setpoint
            && self.forms_grid
            && !self.is_genset
    }

    /// Hands the source's present limits to the coupling. Returns whether its breaker has moved.
    pub(crate) fn prepare(&mut self, tanks: &[Tank]) -> bool {
        let limits_kw = self.source.limits_kw(tanks);
        self.drive.limits_kw = limits_kw.unwrap_or_default();
        self.coupling.prepare(&self.drive, &self.terminal);
        let connected = limits_kw.is_some() && self.available && self.coupling.is_ready();
        std::mem::replace(&mut self.connected, connected) != connected
    }

    /// The settled phase currents into the bus, in network per unit.
    pub(crate) fn settled_current(&self, v: &Abc, own: Complex, balance: &Balance) -> Abc {
        self.coupling.current(v, own, balance).scale(self.share)
    }

    /// Its bus, and its part of the admittance matrix there.
    pub(crate) fn shunt(&self) -> (usize, Block) {
        (self.bus, self.admittance.scale(self.share))
    }

    /// The current of its source, in parallel with that.
    pub(crate) fn norton(&self, voltages: &[Abc]) -> Abc {
        self.coupling.norton(&voltages[self.bus]).scale(self.share)
    }

    /// Takes its states and its part from a settled solution.
    pub(crate) fn observe_settled(&mut self, v: &Abc, own: Complex, balance: &Balance) {
        self.online = self.connected && balance.is_live();
        if self.online {
            self.coupling.adopt(v, own, balance);
            self.observe(v, self.coupling.current(v, own, balance), balance);
        } else {
            self.coupling.rest();
            self.observe(v, Abc::zeros(), balance);
        }
    }

    /// Takes its part from a solution for its present states.
    pub(crate) fn observe_moving(&mut self, v: &Abc, balance: &Balance, nominal_hz: Option<f64>) {
        let current =
            if self.online { self.coupling.norton(v) - times(&self.admittance, v) } else { Abc::zeros() };
        self.observe(v, current, balance);
        self.terminal.in_step =
            nominal_hz.and_then(|nominal_hz| self.coupling.is_in_step(v, balance.speed, nominal_hz));
    }

    fn observe(&mut self, v: &Abc, current: Abc, balance: &Balance) {
        let kva = self.share * BASE_KVA;
        self.terminal = Terminal {
            online: self.online,
            v: *v,
            current,
            kva: power(v, &current) * kva,
            source_kw: if self.online {
                self.coupling.drawn_pu(v, &current, balance.speed) * kva
            } else {
                0.0
            },
            v_pu: magnitude(positive(v)),
            speed: balance.speed,
            in_step: None,
        };
    }

    /// Puts a connected unit on a live bus, and takes any other off. Returns whether it has.
    pub(crate) fn join_or_leave(&mut self, is_reached: bool, v: &Abc, balance: &Balance) -> bool {
        let needs_no_voltage = self.forms_grid || self.drive.duty.torque_pu.is_some();
        let has_voltage = || v.iter().any(|&phase| magnitude(phase) > JOINS_ABOVE_PU);
        let online = self.connected && is_reached && (self.online || needs_no_voltage || has_voltage());
        if online && !self.online {
            self.coupling.engage(v, if balance.is_live() { balance.speed } else { 1.0 });
        }
        std::mem::replace(&mut self.online, online) != online
    }

    pub(crate) fn setpoint(&self) -> Setpoint {
        self.drive.setpoint
    }

    pub(crate) fn terminal(&self) -> &Terminal {
        &self.terminal
    }

    /// Lets its own protection act on the last solution.
    pub(crate) fn supervise(&mut self, seconds: f64, signals: &mut Signals) -> Option<Alarm> {
        let alarm =
            self.coupling.supervise(seconds, &self.terminal).or(self.source.fault().map(Alarm::Trips));
        if let Some(Alarm::Trips(_)) = alarm {
            signals.set_flag(self.signals.trip, true);
        }
        alarm
    }

    pub(crate) fn publish(&self, nominal_hz: f64, signals: &mut Signals) {
        let (ids, terminal) = (&self.signals, &self.terminal);
        let speed =
            if self.online || self.is_genset { self.coupling.speed().unwrap_or(terminal.speed) } else { 0.0 };
        signals.set(ids.p_kw, terminal.kva.re);
        signals.set(ids.q_kvar, terminal.kva.im);
        signals.set(ids.source_kw, terminal.source_kw);
        signals.set(ids.f_hz, speed * nominal_hz);
        signals.set_flag(ids.online, self.online);
        signals.set_flag(ids.available, self.available && self.coupling.is_ready());
        self.source.publish(signals);
        self.coupling.publish(signals);
    }
}
