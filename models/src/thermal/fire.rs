//! A fire front that walks towards a line from its left, and heats it by radiation.

use std::f64::consts::TAU;

use nalgebra::Vector3;

use super::ConductorSpec;

const STEFAN_BOLTZMANN: f64 = 5.670374419e-8;
/// A fire is never taken to be nearer than this, nor than just beyond where its flame leans over the line.
const NEAREST_M: f64 = 4.0;
const CLEARANCE_M: f64 = 0.25;

/// A fire: one flat flame that leans towards the line.
#[derive(Clone, Debug)]
pub struct FireSpec {
    /// Unique name.
    pub name: String,
    /// The rating of the line that it heats, which has a conductor.
    pub rating: usize,
    /// From the line, at the start.
    pub distance_m: f64,
    /// Its speed in still air, and what each m/s of wind adds to that.
    pub spread_m_s: f64,
    /// Along the line.
    pub width_m: f64,
    /// From its foot to its tip.
    pub length_m: f64,
    /// From the vertical.
    pub tilt_deg: f64,
    /// The flame's temperature.
    pub flame_k: f64,
    /// Its emissivity, times the share that the air passes and the conductor takes in.
    pub effectiveness: f64,
}

impl FireSpec {
    /// How far from the line it is after `seconds` in the profiles' weather.
    pub fn moved_m(&self, distance_m: f64, seconds: f64, line: &ConductorSpec, profiles: &[f64]) -> f64 {
        let weather = line.weather.at(profiles);
        (distance_m - self.spread_m_s * (1.0 + weather.wind_m_s) * line.crosswind(&weather) * seconds)
            .max(0.0)
    }

    pub(super) fn nearest_m(&self, line: &ConductorSpec) -> f64 {
        let tilt = self.tilt_deg.to_radians();
        NEAREST_M.max((self.length_m * tilt.sin()).max(line.height_m * tilt.tan()) + CLEARANCE_M)
    }

    /// The view factor of a polygon from a small upright target, as a sum over its edges.
    pub(super) fn view_factor(&self, distance_m: f64, line: &ConductorSpec) -> f64 {
        let (foot, (sin, cos)) = (distance_m.max(self.nearest_m(line)), self.tilt_deg.to_radians().sin_cos());
        let corner = |(up_m, side): (f64, f64)| {
            Vector3::new(foot - up_m * sin, side * self.width_m / 2.0, up_m * cos - line.height_m)
        };
        let corners = [(0.0, -1.0), (0.0, 1.0), (self.length_m, 1.0), (self.length_m, -1.0)].map(corner);
        let edge = |index: usize| {
            let (from, to) = (corners[index], corners[(index + 1) % 4]);
            let normal = from.cross(&to);
            normal.norm().atan2(from.dot(&to)) * normal.x / normal.norm()
        };
        (0..4).map(edge).sum::<f64>().abs() / TAU
    }

    /// What the conductor takes in, in W/m.
    pub(super) fn heat(&self, distance_m: f64, line: &ConductorSpec) -> f64 {
        let black_w_m2 = STEFAN_BOLTZMANN * self.flame_k.powi(4);
        self.effectiveness * black_w_m2 * self.view_factor(distance_m, line) * line.diameter_m
    }
}
