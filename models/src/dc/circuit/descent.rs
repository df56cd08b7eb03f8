//! The search for the voltages at which no current leaves any node.
//!
//! Those currents are nearly the gradient of one potential, whose minima are the stable equilibria. So each
//! iteration goes downhill along Newton's direction, taken without the negative conductances, until the slope is small.

use super::{Circuit, INSULATION_S, stamps};
use crate::solution::Miss;

const TOLERANCE_A: f64 = 1e-9;
/// What rounding leaves of a node's current, as a share of its conductance times its voltage.
const ROUNDING: f64 = 1e-14;
const MOST_ITERATIONS: usize = 200;
const MOST_TRIALS: usize = 100;
/// One iteration moves no node by more than this share of the highest nominal voltage.
const MOST_MOVE: f64 = 0.1;
/// A line search ends when this share of the slope is left.
const SLOPE_LEFT: f64 = 0.25;
/// The matrix is factored again when a conductance is off by this share.
const STALE: f64 = 0.1;

/// Room for one solution.
#[derive(Default)]
pub(super) struct Work {
    /// The current that leaves each node, and how much of it is rounding.
    leaving: Vec<f64>,
    tolerance: Vec<f64>,
    /// Each element's conductance: now, and in the factors.
    slopes: Vec<f64>,
    factored: Vec<f64>,
    direction: Vec<f64>,
    trial: Vec<f64>,
}

impl Work {
    pub(super) fn new(nodes: usize, elements: usize) -> Self {
        Self {
            leaving: vec![0.0; nodes],
            tolerance: vec![TOLERANCE_A; nodes],
            slopes: vec![0.0; elements],
            factored: vec![f64::NAN; elements],
            direction: vec![0.0; nodes],
            trial: vec![0.0; nodes],
        }
    }
}

fn largest(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |most, value| most.max(value.abs()))
}

impl Circuit {
    pub(super) fn descend(&mut self, work: &mut Work) -> Result<(), Miss> {
        let most_v = MOST_MOVE * largest(&self.nominal_v);
        work.trial.copy_from_slice(&self.voltages);
        self.evaluate(&work.trial, &mut work.leaving, &mut work.slopes);
        for _ in 0..MOST_ITERATIONS {
            if work.leaving.iter().zip(&work.tolerance).all(|(current, most)| current.abs() <= *most) {
                return Ok(());
            }
            let is_fresh = |(now, then): (&f64, &f64)| (now - then).abs() <= STALE * now.max(*then);
            if !work.slopes.iter().zip(&work.factored).all(is_fresh) {
                self.factor(work, 0.0);
            }
            self.point(work);
            // A node that nothing holds would take the whole move, and leave none for the others.
            let is_damped = largest(&work.direction) > most_v;
            if is_damped {
                self.factor(work, largest(&work.leaving) / most_v);
                work.factored.fill(f64::NAN);
                self.point(work);
            }
            if !work.direction.iter().all(|step| step.is_finite()) {
                break;
            }
            let most = most_v / largest(&work.direction);
            self.search(work, if is_damped { most.min(1.0) } else { most });
            self.voltages.copy_from_slice(&work.trial);
        }
        let worst =
            work.leaving.iter().map(|current| current.abs()).enumerate().max_by(|a, b| a.1.total_cmp(&b.1));
        let (node, residual_a) = worst.unwrap_or_default();
        Err(Miss::Dc { bus: node / 3, residual_a })
    }

    fn point(&mut self, work: &mut Work) {
        work.direction.iter_mut().zip(&work.leaving).for_each(|(step, current)| *step = -current);
        self.lu.solve_in_place(&mut work.direction);
    }

    /// Leaves `work` at a point, up to `most` times its direction away, where the potential has stopped falling.
    fn search(&self, work: &mut Work, most: f64) {
        let slope_of =
            |work: &Work| work.leaving.iter().zip(&work.direction).map(|(a, b)| a * b).sum::<f64>();

        let first = slope_of(work);
        let (mut short, mut long, mut length) = (0.0, f64::INFINITY, most.min(1.0));
        for _ in 0..MOST_TRIALS {
            for ((trial, u), step) in work.trial.iter_mut().zip(&self.voltages).zip(&work.direction) {
                *trial = u + length * step;
            }
            self.evaluate(&work.trial, &mut work.leaving, &mut work.slopes);
            let slope = slope_of(work);
            if slope.abs() <= SLOPE_LEFT * first.abs() || (slope < 0.0 && length >= most) {
                return;
            }
            *if slope < 0.0 { &mut short } else { &mut long } = length;
            length = if long.is_finite() { (short + long) / 2.0 } else { most.min(2.0 * length) };
        }
    }

    fn factor(&mut self, Work { slopes, factored, tolerance, .. }: &mut Work, damping_s: f64) {
        let rounding_v = ROUNDING * largest(&self.nominal_v);
        self.lu.clear();
        tolerance.fill(TOLERANCE_A);
        for (node, &is_fixed) in self.is_fixed.iter().enumerate() {
            self.lu.add(node, node, if is_fixed { 1.0 } else { INSULATION_S + damping_s });
        }
        for (stamp, slope) in
            stamps(&self.wires, &self.capacitors, &self.converters, &self.balancers).zip(&*slopes)
        {
            let free = || stamp.into_iter().filter(|&(node, weight)| !self.is_fixed[node] && weight != 0.0);
            for (row, weight) in free() {
                tolerance[row] += rounding_v * slope;
                free().for_each(|(col, other)| self.lu.add(row, col, slope * weight * other));
            }
        }
        self.lu.factor();
        factored.copy_from_slice(slopes);
    }
}
