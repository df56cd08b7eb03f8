//! A load of constant power, which drops out when its voltage collapses.

use super::circuit::Circuit;
use super::converter::{Converter, Law};
use super::socket::{Lockout, Socket};
use super::{ConverterSpec, DcGrid};
use crate::profile::scale;
use crate::signals::{SignalId, Signals};

/// What `limit_kw` holds when there is none.
pub const NO_LIMIT: f64 = -1.0;
pub(super) const DROPS_BELOW_PU: f64 = 0.5;
const RETURNS_ABOVE_PU: f64 = 0.9;

/// A load.
#[derive(Clone, Debug)]
pub struct DcLoadSpec {
    /// Unique name.
    pub name: String,
    /// What it wants when its profile is 1.
    pub kw: f64,
    /// The profile that scales that.
    pub profile: Option<usize>,
    /// How it meets the bus.
    pub converter: ConverterSpec,
    /// Whether it is switched on at the start.
    pub closed: bool,
    /// What its user is willing to pay. Without a price it is shed only as a last resort.
    pub shed_price_per_kwh: Option<f64>,
    /// The meter that feeds it.
    pub meter: Option<usize>,
    /// How long its voltage must be sound before it comes back.
    pub return_s: f64,
}

impl DcLoadSpec {
    /// What it wants for the profiles' values.
    pub fn demand_kw(&self, profiles: &[f64]) -> f64 {
        self.kw * scale(self.profile, profiles)
    }
}

pub(super) struct DcLoad {
    spec: DcLoadSpec,
    pub(super) socket: Socket,
    pub(super) lockout: Lockout,
    wanted_kw: f64,
    /// What it draws at a sound voltage.
    allowed_kw: f64,
    pub(super) drawn_kw: f64,
    p_kw: SignalId,
    demand_kw: SignalId,
    online: SignalId,
    close: SignalId,
    scale_pu: SignalId,
    limit_kw: SignalId,
    trip: SignalId,
}

impl DcLoad {
    pub(super) fn new(
        spec: &DcLoadSpec,
        grid: &DcGrid,
        converters: &mut Vec<Converter>,
        signals: &mut Signals,
    ) -> Self {
        let mut declare = signals.declare(&spec.name);
        Self {
            spec: spec.clone(),
            lockout: Lockout::new(spec.return_s),
            wanted_kw: 0.0,
            allowed_kw: 0.0,
            drawn_kw: 0.0,
            p_kw: declare.metered("p_kw"),
            socket: Socket::new(&spec.converter, grid, converters, &mut declare),
            demand_kw: declare.output("demand_kw"),
            online: declare.output("online"),
            close: declare.command("close", spec.closed.into()),
            scale_pu: declare.command("scale_pu", 1.0),
            limit_kw: declare.command("limit_kw", NO_LIMIT),
            trip: declare.command("trip", 0.0),
        }
    }

    /// `is_fed` says whether its meter lets it have power.
    pub(super) fn advance(&mut self, is_fed: bool, profiles: &[f64], signals: &mut Signals) {
        let share = if signals.flag(self.close) { signals[self.scale_pu].max(0.0) } else { 0.0 };
        let is_fed = is_fed && !signals.flag(self.trip);
        let limit_kw = Some(signals[self.limit_kw]).filter(|kw| *kw >= 0.0).unwrap_or(f64::INFINITY);
        self.wanted_kw = self.spec.demand_kw(profiles) * share;
        let asked_kw = if is_fed { self.wanted_kw.min(limit_kw) } else { 0.0 };
        self.allowed_kw = signals.imposed(self.p_kw).unwrap_or(asked_kw);
        self.wanted_kw += self.allowed_kw - asked_kw;
        signals.set(self.demand_kw, asked_kw);
        signals.set_flag(self.online, is_fed && self.lockout.is_on());
    }

    pub(super) fn prepare(&self, circuit: &mut Circuit) {
        let drawn_kw = if self.lockout.is_on() { self.allowed_kw } else { 0.0 };
        circuit.converters[self.socket.converter].law = Law::giving(-drawn_kw);
    }

    /// Its voltage, if it is drawing.
    pub(super) fn loaded_pu(&self, circuit: &Circuit) -> Option<f64> {
        (self.lockout.is_on() && self.allowed_kw > 0.0).then(|| circuit.port_pu(self.socket.converter))
    }

    pub(super) fn drop_out(&mut self, signals: &mut Signals) {
        self.lockout.set(false);
        signals.set_flag(self.online, false);
    }

    /// Returns whether it comes back.
    pub(super) fn wait(&mut self, seconds: f64, circuit: &Circuit) -> bool {
        !self.lockout.is_on()
            && self.lockout.wait(seconds, circuit.port_pu(self.socket.converter) > RETURNS_ABOVE_PU)
    }

    /// Returns what it draws, and what it goes without.
    pub(super) fn measure(&mut self, circuit: &Circuit, signals: &mut Signals) -> (f64, f64) {
        self.drawn_kw = 0.0 - self.socket.measure(1.0, circuit, signals);
        signals.set(self.p_kw, self.drawn_kw);
        // From the settled current, so that the converter's lag is not counted as a shortage.
        let (converter, v) =
            (&circuit.converters[self.socket.converter], circuit.port_v(self.socket.converter));
        let lacking_kw = self.wanted_kw - v * converter.aim(v).0 / 1000.0;
        (self.drawn_kw, if lacking_kw > 1e-12 * self.wanted_kw { lacking_kw } else { 0.0 })
    }
}
