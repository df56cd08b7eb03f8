//! What units, loads and links share: their place in the circuit, droop, and a lockout.

use super::circuit::Circuit;
use super::converter::{Converter, Law};
use super::{ConverterSpec, DcGrid, DroopSpec};
use crate::signals::{Declare, SignalId, Signals};

/// A converter in the circuit, with the signals of its port.
pub(super) struct Socket {
    pub(super) converter: usize,
    port_v: SignalId,
    port_a: SignalId,
}

impl Socket {
    pub(super) fn new(
        spec: &ConverterSpec,
        grid: &DcGrid,
        converters: &mut Vec<Converter>,
        declare: &mut Declare,
    ) -> Self {
        converters.push(Converter::new(spec, grid));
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

/// Voltage droop, with the command of its voltage.
pub(super) struct Droop {
    droop: f64,
    rated_kw: f64,
    v_set_v: SignalId,
}

impl Droop {
    pub(super) fn new(spec: DroopSpec, rated_kw: f64, declare: &mut Declare) -> Self {
        Self { droop: spec.droop, rated_kw, v_set_v: declare.command("v_set_v", spec.initial_v) }
    }

    /// Takes powers in kW into the port. The commanded voltage is held to 50 to 150 % of the nominal one.
    pub(super) fn law(
        &self,
        converter: &Converter,
        set_kw: f64,
        limits_kw: (f64, f64),
        signals: &Signals,
    ) -> Law {
        let set_v = signals[self.v_set_v].clamp(0.5 * converter.nominal_v, 1.5 * converter.nominal_v);
        Law::Droop {
            set_a: -1000.0 * set_kw / set_v,
            set_v,
            siemens: 1000.0 * self.rated_kw / (self.droop * set_v * set_v),
            limits_w: (-1000.0 * limits_kw.1, -1000.0 * limits_kw.0),
        }
    }
}

/// Keeps a converter off until its voltage has been sound for a while.
pub(super) struct Lockout {
    return_s: f64,
    /// While it is off: how long its voltage has been sound.
    sound_s: Option<f64>,
}

impl Lockout {
    pub(super) fn new(return_s: f64) -> Self {
        Self { return_s, sound_s: None }
    }

    pub(super) fn is_on(&self) -> bool {
        self.sound_s.is_none()
    }

    pub(super) fn set(&mut self, is_on: bool) {
        self.sound_s = (!is_on).then_some(0.0);
    }

    /// Returns whether it comes back.
    pub(super) fn wait(&mut self, seconds: f64, is_sound: bool) -> bool {
        self.sound_s = self.sound_s.map(|sound_s| if is_sound { sound_s + seconds } else { 0.0 });
        self.sound_s.take_if(|sound_s| is_sound && *sound_s + 1e-9 >= self.return_s).is_some()
    }
}
