//! A source of energy behind a DC converter.

use super::circuit::Circuit;
use super::converter::{Converter, Law};
use super::{ConverterSpec, DcGrid, DroopSpec};
use crate::signals::{Declare, SignalId, Signals};
use crate::source::{self, BatterySpec, Ledger, RenewableSpec, Source, SupplySpec, Surroundings};
use crate::unit::{Setpoint, Terminal};

/// A battery whose size a plan chooses. Its capacity is then the largest size.
#[derive(Clone, Copy, Debug)]
pub struct Sizing {
    /// The smallest size, if it is built.
    pub least_kwh: f64,
    /// What a kWh of capacity costs over one horizon.
    pub price_per_kwh: f64,
    /// Whether it may be left unbuilt.
    pub is_optional: bool,
}

/// The kinds of source on a DC bus.
#[derive(Clone, Debug)]
pub enum DcSource {
    /// A generator or a rectifier.
    Supply(SupplySpec),
    /// PV.
    Renewable(RenewableSpec),
    /// A battery.
    Battery(BatterySpec, Option<Sizing>),
}

/// A generator, PV array or battery.
#[derive(Clone, Debug)]
pub struct DcUnitSpec {
    /// Unique name.
    pub name: String,
    /// Rated power.
    pub kw: f64,
    /// Where its energy comes from.
    pub source: DcSource,
    /// How it meets the bus.
    pub converter: ConverterSpec,
    /// Without droop it holds its power.
    pub droop: Option<DroopSpec>,
    /// The power setpoint at the start; for PV, a cap.
    pub initial_kw: f64,
}

/// A converter in the circuit, with the signals of its port.
pub(super) struct Socket {
    pub(super) converter: usize,
    port_v: SignalId,
    port_a: SignalId,
}

impl Socket {
    pub(super) fn new(converter: Converter, converters: &mut Vec<Converter>, declare: &mut Declare) -> Self {
        converters.push(converter);
        Self {
            converter: converters.len() - 1,
            port_v: declare.output("port_v"),
            port_a: declare.output("port_a"),
        }
    }

    /// Returns its power into the port. `sign` is that of a current which it draws.
    pub(super) fn measure(&self, sign: f64, circuit: &Circuit, signals: &mut Signals) -> f64 {
        signals.set(self.port_v, circuit.port_v(self.converter));
        signals.set(self.port_a, sign * circuit.converters[self.converter].drawn_a + 0.0);
        circuit.given_kw(self.converter)
    }
}

pub(super) struct DcUnit {
    pub(super) source: Box<dyn Source>,
    pub(super) given_kw: f64,
    socket: Socket,
    rated_kw: f64,
    /// With the command of its voltage.
    droop: Option<(f64, SignalId)>,
    p_kw: SignalId,
    online: SignalId,
    available: SignalId,
    trip: SignalId,
    p_set_kw: SignalId,
}

impl DcUnit {
    pub(super) fn new(
        spec: &DcUnitSpec,
        grid: &DcGrid,
        converters: &mut Vec<Converter>,
        signals: &mut Signals,
    ) -> Self {
        let mut declare = signals.declare(&spec.name);
        Self {
            given_kw: 0.0,
            rated_kw: spec.kw,
            p_kw: declare.metered("p_kw"),
            socket: Socket::new(Converter::new(&spec.converter, grid), converters, &mut declare),
            online: declare.output("online"),
            available: declare.metered("available"),
            trip: declare.command("trip", 0.0),
            p_set_kw: declare.command("p_set_kw", spec.initial_kw),
            droop: spec.droop.map(|droop| (droop.droop, declare.command("v_set_v", droop.initial_v))),
            source: source::build_dc(spec, &mut declare),
        }
    }

    pub(super) fn advance(&mut self, signals: &mut Signals, around: &Surroundings, ledger: &mut Ledger) {
        let is_there = signals.imposed(self.available).is_none_or(|flag| flag >= 0.5);
        signals.set_flag(self.available, is_there && !signals.flag(self.trip));
        self.source.advance(Setpoint::default(), signals, around, &Terminal::default(), ledger);
    }

    /// Hands its setpoints and its source's present limits to the converter.
    pub(super) fn prepare(&self, circuit: &mut Circuit, signals: &mut Signals) {
        let converter = &mut circuit.converters[self.socket.converter];
        let limits_kw = self.source.limits_kw(&[]).filter(|_| signals.flag(self.available));
        let set_kw = signals[self.p_set_kw];
        converter.law = limits_kw.map_or(Law::OFF, |(low, high)| match self.droop {
            Some((droop, set_v)) => {
                Law::droop(droop, self.rated_kw, set_kw, converter.accept_v(signals[set_v]), (low, high))
            }
            None => Law::giving(signals.imposed(self.p_kw).unwrap_or(set_kw.min(high).max(low))),
        });
        signals.set_flag(self.online, limits_kw.is_some());
    }

    pub(super) fn measure(&mut self, circuit: &Circuit, signals: &mut Signals) -> f64 {
        self.given_kw = self.socket.measure(-1.0, circuit, signals);
        signals.set(self.p_kw, self.given_kw);
        self.given_kw
    }
}
