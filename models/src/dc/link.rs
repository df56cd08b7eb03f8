//! The DC side of an interlinking converter, whose AC side is an inverter.
//!
//! One side leads and the other is given its power. With droop the DC side leads, and the inverter's
//! source limits are both set to what that draws. Without, the inverter leads.

use super::circuit::Circuit;
use super::converter::{Converter, KNEE_PU, Law};
use super::socket::{Droop, Lockout, Socket};
use super::{ConverterSpec, DroopSpec};
use crate::Microgrid;
use crate::coupling::{CESSATION_PU, CouplingSpec, InverterLoss};
use crate::signals::Signals;
use crate::unit::Unit;

/// The two sides agree within this share of the rating.
const AGREEMENT: f64 = 1e-7;

/// The DC side of an interlinking converter.
#[derive(Clone, Debug)]
pub struct LinkSpec {
    /// The unit that is its AC side, and has its name and rating.
    pub unit: usize,
    /// How it meets the DC bus.
    pub converter: ConverterSpec,
    /// With droop it holds up the DC voltage.
    pub droop: Option<DroopSpec>,
    /// Without droop: how long the DC voltage must be sound before it comes back.
    pub return_s: f64,
}

pub(super) struct Link {
    pub(super) unit: usize,
    pub(super) socket: Socket,
    pub(super) lockout: Lockout,
    rated_kw: f64,
    /// With its overload.
    most_kw: f64,
    kva: f64,
    loss: InverterLoss,
    droop: Option<Droop>,
    /// Into the DC bus.
    limits_kw: (f64, f64),
}

impl Link {
    pub(super) fn new(
        spec: &LinkSpec,
        grid: &Microgrid,
        converters: &mut Vec<Converter>,
        signals: &mut Signals,
    ) -> Self {
        let unit = &grid.units[spec.unit];
        let mut declare = signals.declare(&unit.name);
        Self {
            unit: spec.unit,
            socket: Socket::new(&spec.converter, &grid.dc, converters, &mut declare),
            lockout: Lockout::new(spec.return_s),
            rated_kw: unit.kw,
            most_kw: unit.kw * spec.droop.map_or(1.0, |droop| droop.most_pu),
            kva: unit.kva,
            loss: if let CouplingSpec::Inverter(inverter) = &unit.coupling {
                inverter.loss
            } else {
                Default::default()
            },
            droop: spec.droop.map(|droop| Droop::new(droop, unit.kw, &mut declare)),
            limits_kw: (0.0, 0.0),
        }
    }

    /// Lets a leading DC side have its rating, or, if the AC side `is_known`, what that can pass.
    pub(super) fn open(&mut self, is_known: bool, ac: &Unit) {
        let terminal = ac.terminal();
        let most_kw = match (is_known, terminal.online && terminal.v_pu >= CESSATION_PU.1) {
            (false, _) => self.most_kw,
            (true, true) => self.most_kw.min(self.kva * terminal.v_pu),
            (true, false) => 0.0,
        };
        self.limits_kw = (-most_kw, most_kw);
    }

    pub(super) fn prepare(&self, ac: &Unit, circuit: &mut Circuit, signals: &Signals) {
        let converter = &mut circuit.converters[self.socket.converter];
        converter.law = match &self.droop {
            Some(droop) => {
                let set_kw = -self.loss.source_kw(ac.setpoint().p_kw, ac.setpoint().q_kvar, 1.0);
                droop.law(converter, set_kw, self.limits_kw, signals)
            }
            None if self.lockout.is_on() => Law::giving(-ac.terminal().source_kw),
            None => Law::OFF,
        };
    }

    /// Tells the AC side what the DC side has for it.
    pub(super) fn hand_over(&self, circuit: &Circuit, ac: &mut Unit) {
        let drawn_kw = -circuit.given_kw(self.socket.converter);
        ac.source.allow(match self.droop {
            Some(_) => Some((drawn_kw, drawn_kw)),
            None => self.lockout.is_on().then_some((-self.rated_kw, self.rated_kw)),
        });
    }

    /// Returns whether the settled sides agree. If not, the DC side is held to what the AC side passed.
    pub(super) fn agrees(&mut self, circuit: &Circuit, ac: &Unit) -> bool {
        if self.droop.is_some() && !ac.terminal().online {
            return std::mem::take(&mut self.limits_kw) == (0.0, 0.0);
        }
        let (passed_kw, converter) = (-ac.terminal().source_kw, self.socket.converter);
        let given_kw = match circuit.converters[converter].law {
            Law::Power { drawn_w } => -drawn_w / 1000.0,
            Law::Droop { .. } => circuit.given_kw(converter),
        };
        let agrees = (passed_kw - given_kw).abs() <= AGREEMENT * self.rated_kw;
        if !agrees {
            *if given_kw > passed_kw { &mut self.limits_kw.1 } else { &mut self.limits_kw.0 } = passed_kw;
        }
        agrees
    }

    /// Whether the DC voltage is one at which it can pass any power that the AC side asks for.
    pub(super) fn is_sound(&self, circuit: &Circuit) -> bool {
        let converter = self.socket.converter;
        self.droop.is_some()
            || (KNEE_PU..=circuit.converters[converter].spec.fade_pu).contains(&circuit.port_pu(converter))
    }
}
