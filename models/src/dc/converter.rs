//! A converter across a port: the current that it draws at each voltage.

use super::{DcGrid, Port};

/// Below this share of the nominal voltage a load is a resistor, and a source is on its current limit.
pub(super) const KNEE_PU: f64 = 0.8;
/// A source of constant power fades out over this share of the nominal voltage.
const FADE_WIDTH_PU: f64 = 0.05;

/// What every device on a port has.
#[derive(Clone, Debug)]
pub struct ConverterSpec {
    /// Where it sits.
    pub port: Port,
    /// The lag of its current control.
    pub lag_s: f64,
    /// The most current either way.
    pub most_a: f64,
    /// The voltage from which it fades out while it gives constant power.
    pub fade_pu: f64,
}

/// Voltage droop.
#[derive(Clone, Copy, Debug)]
pub struct DroopSpec {
    /// The fall in voltage for a rise in power by the rating, as a share of the setpoint.
    pub droop: f64,
    /// The most power that droop may drive, as a share of the rating. At a limit it would hold no voltage.
    pub most_pu: f64,
    /// The voltage setpoint at the start.
    pub initial_v: f64,
}

/// What a converter works to. Powers are drawn from the port.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Law {
    Power {
        drawn_w: f64,
    },
    /// `i = p_set / v_set + g (v - v_set)`, between the currents of two powers.
    Droop {
        set_a: f64,
        set_v: f64,
        siemens: f64,
        limits_w: (f64, f64),
    },
}

impl Law {
    pub(super) const OFF: Self = Self::Power { drawn_w: 0.0 };

    pub(super) fn giving(kw: f64) -> Self {
        Self::Power { drawn_w: -1000.0 * kw }
    }
}

/// A current, and its rise with the voltage. A fall is left out, which keeps the solver away
/// from the equilibria that are unstable.
pub(super) type Pull = (f64, f64);

pub(super) struct Converter {
    pub(super) spec: ConverterSpec,
    pub(super) nominal_v: f64,
    pub(super) law: Law,
    pub(super) drawn_a: f64,
}

impl Converter {
    pub(super) fn new(spec: &ConverterSpec, grid: &DcGrid) -> Self {
        Self { spec: spec.clone(), nominal_v: grid.port_v(spec.port), law: Law::OFF, drawn_a: 0.0 }
    }

    /// The settled current at `v`.
    pub(super) fn aim(&self, v: f64) -> Pull {
        let pull = match self.law {
            Law::OFF => return (0.0, 0.0),
            Law::Power { drawn_w } if drawn_w > 0.0 => self.at_power(drawn_w, v),
            Law::Power { drawn_w } => {
                let (current, slope) = self.at_power(drawn_w, v);
                let width_v = FADE_WIDTH_PU * self.nominal_v;
                match (v - self.spec.fade_pu * self.nominal_v) / width_v {
                    ..=0.0 => (current, slope),
                    1.0.. => (0.0, 0.0),
                    faded => (current * (1.0 - faded), slope * (1.0 - faded) - current / width_v),
                }
            }
            Law::Droop { set_a, set_v, siemens, limits_w } => within(
                (set_a + siemens * (v - set_v), siemens),
                self.at_power(limits_w.0, v),
                self.at_power(limits_w.1, v),
            ),
        };
        within(pull, (-self.spec.most_a, 0.0), (self.spec.most_a, 0.0))
    }

    fn at_power(&self, drawn_w: f64, v: f64) -> Pull {
        let knee_v = KNEE_PU * self.nominal_v;
        if v >= knee_v {
            (drawn_w / v, (-drawn_w / (v * v)).max(0.0))
        } else if drawn_w > 0.0 {
            let siemens = drawn_w / (knee_v * knee_v);
            (siemens * v, siemens)
        } else {
            (drawn_w / knee_v, 0.0)
        }
    }
}

pub(super) fn within(pull: Pull, low: Pull, high: Pull) -> Pull {
    if pull.0 < low.0 {
        low
    } else if pull.0 > high.0 {
        high
    } else {
        pull
    }
}
