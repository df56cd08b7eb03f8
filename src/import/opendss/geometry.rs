//! The constants of an overhead line, from its wires and their places.

use std::f64::consts::{PI, TAU};

use gridloop_models::phasor::{Complex, J};
use nalgebra::DMatrix;

use super::impedance::{MOST_CONDUCTORS, PerLength};
use super::object::{Assignment, Object};
use super::script::Script;
use crate::import::Outcome;

/// OpenDSS's values.
const MU_0: f64 = 12.56637e-7;
const EPSILON_0: f64 = 8.854e-12;
const FOOT_M: f64 = 0.3048;
/// Of a solid round wire.
const GMR_PER_RADIUS: f64 = 0.7788;
const AC_PER_DC: f64 = 1.02;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum EarthModel {
    Carson,
    Deri,
}

/// In metres, and ohms per metre.
#[derive(Clone, Copy)]
struct Wire {
    r_dc: f64,
    r_ac: f64,
    gmr: f64,
    radius: f64,
}

impl Wire {
    fn read(object: &Object) -> Outcome<Self> {
        let (mut r_dc, mut r_ac, mut gmr, mut radius, mut outer) = (None, None, None, None, None);
        let (mut r_metres, mut gmr_metres, mut radius_metres) = (None, None, None);
        for set in &object.assignments {
            match set.property {
                "rdc" => r_dc = Some(set.number()?),
                "rac" => r_ac = Some(set.number()?),
                "gmrac" => gmr = Some(set.positive()?),
                "radius" => radius = Some(set.positive()?),
                "diam" => radius = Some(set.positive()? / 2.0),
                "capradius" => outer = Some(set.positive()?),
                "runits" => r_metres = set.metres()?,
                "gmrunits" => gmr_metres = set.metres()?,
                "radunits" => radius_metres = set.metres()?,
                _ => {}
            }
            // The first of each pair to be given stands in for the other.
            (r_dc, r_ac) = (r_dc.or(r_ac.map(|r| r / AC_PER_DC)), r_ac.or(r_dc.map(|r| r * AC_PER_DC)));
            (gmr, radius) =
                (gmr.or(radius.map(|r| r * GMR_PER_RADIUS)), radius.or(gmr.map(|r| r / GMR_PER_RADIUS)));
            (gmr_metres, radius_metres) = (gmr_metres.or(radius_metres), radius_metres.or(gmr_metres));
        }
        let [r_metres, gmr_metres, radius_metres] =
            [r_metres, gmr_metres, radius_metres].map(|metres| metres.unwrap_or(1.0));
        let wire = || {
            Some(Self {
                r_dc: r_dc? / r_metres,
                r_ac: r_ac? / r_metres,
                gmr: gmr? * gmr_metres,
                radius: outer.or(radius)? * radius_metres,
            })
        };
        wire().ok_or_else(|| object.refuse("needs rac or rdc, and gmrac, radius or diam"))
    }

    /// Deri's model takes the skin effect of a solid wire from the Bessel functions I0 and I1.
    fn resistance(self, hz: f64, model: EarthModel) -> f64 {
        if model == EarthModel::Carson {
            return self.r_ac;
        }
        let alpha = (1.0 + J) * (hz * MU_0 / self.r_dc).sqrt();
        let bessel = |order: f64| {
            let terms = (1..200).scan(Complex::ONE, |term, k| {
                *term *= alpha * alpha / 4.0 / (f64::from(k) * (f64::from(k) + order));
                Some(*term)
            });
            (1.0 + terms.sum::<Complex>()) * (alpha / 2.0).powf(order)
        };
        let ratio = if alpha.norm() > 35.0 { Complex::ONE } else { bessel(0.0) / bessel(1.0) };
        ((1.0 + J) * ratio).re * (self.r_dc * hz * MU_0).sqrt() / 2.0
    }
}

#[derive(Clone, Copy, Default)]
struct Conductor {
    wire: Option<Wire>,
    x: f64,
    height: f64,
    metres: Option<f64>,
}

/// The conductors on a pole, phases first.
pub(super) struct Geometry {
    conductors: Vec<Conductor>,
    phases: usize,
    /// Whether the others are taken to be at earth.
    is_reduced: bool,
}

impl Geometry {
    pub(super) fn read(script: &Script, user: &Assignment) -> Outcome<Self> {
        let mut geometry = Self { conductors: vec![Conductor::default(); 3], phases: 3, is_reduced: false };
        let (mut active, mut metres) = (0, Some(FOOT_M));
        for set in &script.named("linegeometry", user)?.assignments {
            let conductors = &mut geometry.conductors;
            match set.property {
                "nconds" => {
                    (*conductors, active) = (vec![Conductor::default(); set.count(1, MOST_CONDUCTORS)?], 0)
                }
                "nphases" => geometry.phases = set.count(1, MOST_CONDUCTORS)?,
                "cond" => {
                    active = set.count(1, conductors.len())? - 1;
                    conductors[active].metres = conductors[active].metres.or(metres);
                }
                "wire" => conductors[active].wire = Some(Wire::read(script.named("wiredata", set)?)?),
                "x" => conductors[active].x = set.number()?,
                "h" => conductors[active].height = set.number()?,
                "units" => {
                    metres = Some(set.metres()?.unwrap_or(1.0));
                    conductors[active].metres = metres;
                }
                "reduce" => geometry.is_reduced = set.flag()?,
                "spacing" => {
                    let spaced = Self::spaced(script, set)?.conductors;
                    conductors
                        .iter_mut()
                        .zip(spaced)
                        .for_each(|(old, new)| *old = Conductor { wire: old.wire, ..new });
                }
                "wires" => geometry.string(script, set)?,
                "cncable" | "tscable" | "cncables" | "tscables" => return Err(set.unsupported()),
                _ => {}
            }
        }
        Ok(geometry)
    }

    /// The places of a `LineSpacing`, without wires.
    pub(super) fn spaced(script: &Script, user: &Assignment) -> Outcome<Self> {
        let spacing = script.named("linespacing", user)?;
        let count = |property| spacing.count(property, 3, MOST_CONDUCTORS);
        let places = |property| spacing.last(property).map_or(Ok(Vec::new()), Assignment::numbers);
        let metres = Some(spacing.last("units").map_or(Ok(Some(FOOT_M)), Assignment::metres)?.unwrap_or(1.0));
        let (x, heights) = (places("x")?, places("h")?);
        let at = |numbers: &[f64], index: usize| numbers.get(index).copied().unwrap_or(0.0);
        let conductor =
            |index| Conductor { wire: None, x: at(&x, index), height: at(&heights, index), metres };
        Ok(Self {
            conductors: (0..count("nconds")?).map(conductor).collect(),
            phases: count("nphases")?,
            is_reduced: true,
        })
    }

    /// Gives each conductor its wire.
    pub(super) fn string(&mut self, script: &Script, wires: &Assignment) -> Outcome<()> {
        for (conductor, name) in self.conductors.iter_mut().zip(wires.items()) {
            conductor.wire = Some(Wire::read(script.named("wiredata", &name)?)?);
        }
        Ok(())
    }

    /// Per metre, or `None` if a conductor has no wire, is not above the ground or lies in another.
    pub(super) fn constants(&self, hz: f64, earth_ohm_m: f64, model: EarthModel) -> Option<PerLength> {
        let placed = |conductor: &Conductor| {
            let place = Complex::new(conductor.x, conductor.height) * conductor.metres.unwrap_or(FOOT_M);
            conductor.wire.filter(|_| place.im > 0.0).map(|wire| (wire, place))
        };
        let wires: Vec<(Wire, Complex)> = self.conductors.iter().map(placed).collect::<Option<_>>()?;
        let (size, omega) = (wires.len(), TAU * hz);
        let per_log = J * omega * MU_0 / TAU;
        let apart = |row: usize, col: usize, own: f64| {
            if row == col { own } else { (wires[row].1 - wires[col].1).norm() }
        };
        let z_ohm = DMatrix::from_fn(size, size, |row, col| {
            let (wire, image) = (wires[row].0, wires[row].1 - wires[col].1.conj());
            let earth = match model {
                EarthModel::Carson => {
                    PI * hz * MU_0 / 4.0 + per_log * (658.5 * (earth_ohm_m / hz).sqrt()).ln()
                }
                EarthModel::Deri => {
                    let down = image.im + 2.0 / (J * omega * MU_0 / earth_ohm_m).sqrt();
                    per_log * (down * down + image.re * image.re).sqrt().ln()
                }
            };
            let own = if row == col { wire.resistance(hz, model) } else { 0.0 };
            own + earth - per_log * apart(row, col, wire.gmr).ln()
        });
        let potentials = DMatrix::from_fn(size, size, |row, col| {
            Complex::from(
                ((wires[row].1 - wires[col].1.conj()).norm() / apart(row, col, wires[row].0.radius)).ln(),
            )
        });
        let mut constants = PerLength::new(hz);
        constants.c_nf = potentials.try_inverse()?.map(|c| c.re * TAU * EPSILON_0 * 1e9);
        (constants.z_ohm, constants.is_symmetrical) = (z_ohm, false);
        (self.phases..size).rev().filter(|_| self.is_reduced).for_each(|at| constants.earth_conductor(at));
        constants.z_ohm.iter().all(|z| z.is_finite()).then_some(constants)
    }
}
