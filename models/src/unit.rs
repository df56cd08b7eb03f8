//! A unit: a source of energy behind a coupling.

use crate::Microgrid;
use crate::coupling::{self, Coupling, CouplingSpec};
use crate::flow::Balance;
use crate::network::BASE_KVA;
use crate::phasor::{Abc, Complex, magnitude, positive, power};
use crate::signals::{SignalId, Signals};
use crate::source::{self, Ledger, Source, SourceSpec, Surroundings, Tank};

/// A generator, store or converter.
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
    /// The setpoints at the start.
    pub initial: Setpoint,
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
}

/// A unit's part in the last solution.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Terminal {
    /// kW + j kvar into the bus.
    pub(crate) kva: Complex,
    pub(crate) source_kw: f64,
    pub(crate) v_pu: f64,
    pub(crate) speed: f64,
}

struct UnitSignals {
    p_kw: SignalId,
    q_kvar: SignalId,
    source_kw: SignalId,
    f_hz: SignalId,
    online: SignalId,
    available: SignalId,
    p_set_kw: Option<SignalId>,
    q_set_kvar: Option<SignalId>,
    v_set_pu: Option<SignalId>,
}

/// A unit in the plant.
pub(crate) struct Unit {
    pub(crate) bus: usize,
    pub(crate) forms_grid: bool,
    /// Whether the power flow has an unknown for it.
    pub(crate) droops: bool,
    pub(crate) connected: bool,
    pub(crate) source: Box<dyn Source>,
    pub(crate) coupling: Box<dyn Coupling>,
    kva: f64,
    available: bool,
    drive: Drive,
    terminal: Terminal,
    signals: UnitSignals,
}

impl Unit {
    pub(crate) fn new(spec: &UnitSpec, grid: &Microgrid, signals: &mut Signals) -> Self {
        let stiff = matches!(spec.coupling, CouplingSpec::Stiff(_));
        let forms_grid = spec.coupling.forms_grid();
        let Setpoint { p_kw, q_kvar, v_pu } = spec.initial;
        let mut declare = signals.declare(&spec.name);
        Self {
            bus: spec.bus,
            forms_grid,
            droops: forms_grid && !stiff,
            connected: false,
            kva: spec.kva,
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
                p_set_kw: (!stiff).then(|| declare.command("p_set_kw", p_kw)),
                q_set_kvar: spec
                    .coupling
                    .takes_reactive_power()
                    .then(|| declare.command("q_set_kvar", q_kvar)),
                v_set_pu: forms_grid.then(|| declare.command("v_set_pu", v_pu)),
            },
            source: source::build(spec, grid, &mut declare),
            coupling: coupling::build(spec, &mut declare),
        }
    }

    /// Reads commands and readings, and moves the source's timers and ramps through one step.
    pub(crate) fn advance(&mut self, signals: &Signals, around: &Surroundings, ledger: &mut Ledger) {
        let ids = &self.signals;
        let command = |id: Option<SignalId>| id.map_or(0.0, |id| signals[id]);
        let asked = Setpoint {
            p_kw: command(ids.p_set_kw),
            q_kvar: command(ids.q_set_kvar),
            v_pu: command(ids.v_set_pu),
        };
        self.available = signals.imposed(ids.available).is_none_or(|flag| flag >= 0.5);
        self.drive.reading_kva = signals
            .imposed(ids.p_kw)
            .map(|p_kw| Complex::new(p_kw, signals.imposed(ids.q_kvar).unwrap_or(0.0)));
        self.drive.setpoint = self.source.advance(asked, signals, around, &self.terminal, ledger);
    }

    /// Hands the source's present limits to the coupling.
    pub(crate) fn prepare(&mut self, tanks: &[Tank]) {
        let limits_kw = self.source.limits_kw(tanks).filter(|_| self.available);
        self.connected = limits_kw.is_some();
        if let Some(limits_kw) = limits_kw {
            self.drive.limits_kw = limits_kw;
            self.coupling.prepare(&self.drive, &self.terminal);
        }
    }

    /// The phase currents into the bus, in network per unit.
    pub(crate) fn current(&self, v: &Abc, own: Complex, balance: &Balance) -> Abc {
        self.coupling.current(v, own, balance).scale(self.kva / BASE_KVA)
    }

    /// Takes its part from a solution.
    pub(crate) fn observe(&mut self, v: &Abc, own: Complex, balance: &Balance) -> &Terminal {
        self.connected &= balance.is_live();
        self.terminal =
            Terminal { v_pu: magnitude(positive(v)), speed: balance.speed, ..Terminal::default() };
        if self.connected {
            self.terminal.kva = power(v, &self.current(v, own, balance)) * BASE_KVA;
            self.terminal.source_kw = self.coupling.source_pu(v, own, balance) * self.kva;
        }
        &self.terminal
    }

    pub(crate) fn source_kw(&self) -> f64 {
        self.terminal.source_kw
    }

    pub(crate) fn publish(&self, v: &Abc, balance: &Balance, nominal_hz: f64, signals: &mut Signals) {
        let ids = &self.signals;
        signals.set(ids.p_kw, self.terminal.kva.re);
        signals.set(ids.q_kvar, self.terminal.kva.im);
        signals.set(ids.source_kw, self.terminal.source_kw);
        signals.set(ids.f_hz, if self.connected { balance.speed * nominal_hz } else { 0.0 });
        signals.set_flag(ids.online, self.connected);
        signals.set_flag(ids.available, self.available);
        self.source.publish(signals);
        self.coupling.publish(self.connected.then_some(v), balance, signals);
    }
}
