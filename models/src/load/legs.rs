//! One leg of a load, packed small: the network's solvers go through all of them in every pass.

use super::{Law, LoadSpec};
use crate::network::Leg;
use crate::phasor::{Abc, Complex, ZERO};

/// A law at one rated voltage, which many legs share. Pairs are of real and reactive power.
pub(super) struct Curve {
    law: Law,
    pub(super) per_rated_squared: f64,
    /// Between these squares of the voltage its admittance is `z + i / V + p / V^2`.
    between: (f64, f64),
    z: [f64; 2],
    i: Option<[f64; 2]>,
    p: [f64; 2],
}

impl Curve {
    pub(super) fn new(spec: &LoadSpec) -> Self {
        let (zip, (low, high), rated) = (spec.law.zip(), spec.law.polynomial_between(), spec.rated_squared);
        Self {
            law: spec.law.clone(),
            per_rated_squared: rated.recip(),
            between: (low * rated, high * rated),
            z: zip.map(|zip| zip.z),
            i: Some(zip.map(|zip| zip.i * rated.sqrt())).filter(|i| *i != [0.0; 2]),
            p: zip.map(|zip| zip.p * rated),
        }
    }

    pub(super) fn fits(&self, spec: &LoadSpec) -> bool {
        self.law == spec.law && self.per_rated_squared == spec.rated_squared.recip()
    }

    /// What a leg that has the `rated` admittance has at this square of its voltage.
    #[inline(always)]
    pub(super) fn admittance(&self, rated: Complex, v_squared: f64) -> Complex {
        let [g, b] = if self.between.0 < v_squared && v_squared < self.between.1 {
            let inverse = v_squared.recip();
            let [g, b] = [self.z[0] + self.p[0] * inverse, self.z[1] + self.p[1] * inverse];
            self.i.map_or([g, b], |i| [g + i[0] * inverse.sqrt(), b + i[1] * inverse.sqrt()])
        } else {
            self.law.admittance(v_squared * self.per_rated_squared).into()
        };
        Complex::new(rated.re * g, rated.im * b)
    }

    /// The part of its response to a small change in voltage that an admittance can stand for.
    pub(super) fn slope(&self, rated: Complex) -> Complex {
        let [g, b] = self.law.zip().map(|zip| zip.z + zip.i / 2.0);
        Complex::new(rated.re * g, rated.im * b)
    }
}

pub(super) struct LoadLeg {
    pub(super) bus: u32,
    pub(super) curve: u32,
    phase: u8,
    back: Option<u8>,
    /// Its admittance at rated voltage in this step.
    pub(super) rated: Complex,
}

impl LoadLeg {
    pub(super) fn new(bus: usize, leg: Leg, curve: usize) -> Self {
        let (phase, back) = (leg.phase as u8, leg.back.map(|back| back as u8));
        Self { bus: bus as u32, curve: curve as u32, phase, back, rated: ZERO }
    }

    pub(super) fn ends(&self) -> Leg {
        Leg { phase: self.phase.into(), back: self.back.map(usize::from) }
    }

    /// Adds `share` of its current at `v` to `currents`.
    #[inline(always)]
    pub(super) fn add_current(&self, curves: &[Curve], v: &Abc, share: f64, currents: &mut Abc) {
        let across = self.ends().across(v);
        let y = curves[self.curve as usize].admittance(self.rated, across.norm_sqr());
        self.ends().add_to(currents, y * across * share);
    }
}
