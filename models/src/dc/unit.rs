//! A source of energy behind a DC converter.

use super::circuit::Circuit;
use super::converter::{Converter, Law};
use super::socket::{Droop, Socket};
use super::{ConverterSpec, DcGrid, DroopSpec};
use crate::signals::{SignalId, Signals};
use crate::source::{self, BatterySpec, RenewableSpec, Source, SupplySpec, Surroundings};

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

pub(super) struct DcUnit {
    pub(super) source: Box<dyn Source>,
    pub(super) given_kw: f64,
    socket: Socket,
    droop: Option<Droop>,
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
            p_kw: declare.metered("p_kw"),
            socket: Socket::new(&spec.converter, grid, converters, &mut declare),
            online: declare.output("online"),
            available: declare.metered("available"),
            trip: declare.command("trip", 0.0),
            p_set_kw: declare.command("p_set_kw", spec.initial_kw),
            droop: spec.droop.map(|droop| Droop::new(droop, spec.kw, &mut declare)),
            source: source::build_dc(spec, &mut declare),
        }
    }

    pub(super) fn advance(&mut self, signals: &mut Signals, around: &Surroundings) {
        signals.set_flag(self.available, signals.is_there(self.available) && !signals.flag(self.trip));
        self.source.advance(signals, around);
    }

    /// Hands its setpoints and its source's present limits to the converter.
    pub(super) fn prepare(&self, circuit: &mut Circuit, signals: &mut Signals) {
        let converter = &mut circuit.converters[self.socket.converter];
        let limits_kw = self.source.limits_kw(&[]).filter(|_| signals.flag(self.available));
        let set_kw = signals[self.p_set_kw];
        converter.law = limits_kw.map_or(Law::OFF, |(low, high)| match &self.droop {
            Some(droop) => droop.law(converter, set_kw, (low, high), signals),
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
