//! A primal-dual interior-point method with Mehrotra's predictor and corrector, and no line search.
//!
//! Each row equals a slack that has its limits, so `w` is the variables followed by the slacks, and
//! every inequality is a bound on `w`.

use super::kkt::{Kkt, largest};
use super::{Budget, Derivatives, Point};
use crate::problem::Problem;

/// On the rows, on the slopes of the Lagrangian, and on each product of a gap and its multiplier.
const TOLERANCE: f64 = 1e-8;
const MOST_ITERATIONS: usize = 60;
/// The objective and each row are scaled down to slopes of this size at the start.
const STEEPEST: f64 = 100.0;
/// Bounds give way by this much, so that there is always an interior.
const RELAXATION: f64 = 1e-8;
/// The start lies this far inside its bounds, or this share of the way between them.
const PUSH: f64 = 1e-2;
const FIRST_MULTIPLIER: f64 = 0.3;
/// A step aims at no less than this share of the mean product, and uses up no less than this share of a gap that stops it.
const LEAST_CENTRING: f64 = 0.01;
const TO_BOUNDARY: f64 = 0.995;
/// A step's equations are solved to this share of the present error.
const ACCURACY: f64 = 1e-3;
/// A diagonal that keeps a fixed variable where it is.
const RIGID: f64 = 1e20;
/// The least and the most that is added to the Hessian where it curves the wrong way.
const CONVEXITY: (f64, f64) = (1e-6, 1e6);

/// `sign (w[index] - at) >= 0`, with its multiplier.
struct Bound {
    index: usize,
    sign: f64,
    at: f64,
    z: f64,
}

struct Step {
    w: Vec<f64>,
    multipliers: Vec<f64>,
    z: Vec<f64>,
}

struct Iterate<'a> {
    derivatives: &'a Derivatives,
    /// By row, with the objective last.
    scales: Vec<f64>,
    w: Vec<f64>,
    is_fixed: Vec<bool>,
    bounds: Vec<Bound>,
    multipliers: Vec<f64>,
    /// At `w`, scaled: the rows less their slacks, their slopes, and the Lagrangian's slopes without the bounds.
    misses: Vec<f64>,
    slopes: Vec<f64>,
    gradient: Vec<f64>,
    /// By bound.
    gaps: Vec<f64>,
    /// The bounds' curvature, by entry of `w`.
    barrier: Vec<f64>,
}

/// A point that meets the conditions of a local optimum, if it gets to one.
pub(super) fn solve(
    problem: &Problem,
    derivatives: &Derivatives,
    kkt: &mut Kkt,
    most_iterations: usize,
    budget: &Budget,
) -> Option<Point> {
    let (mut iterate, mut convexity) = (Iterate::start(problem, derivatives), 0.0);
    for _ in (0..most_iterations.min(MOST_ITERATIONS)).take_while(|_| !budget.is_spent()) {
        iterate.evaluate();
        let error = iterate.error();
        if error <= TOLERANCE {
            return Some(iterate.finish(problem));
        }
        convexity = iterate.factor(kkt, convexity).filter(|_| error.is_finite())?;

        // How far a step straight to the boundary would get says how much centring is needed.
        let straight = iterate.step(kkt, &vec![0.0; iterate.bounds.len()], f64::INFINITY);
        let (mean, reached) = (iterate.mean_product(&straight, (0.0, 0.0)), iterate.reach(&straight, 1.0));
        let centring = (iterate.mean_product(&straight, reached) / mean).powi(3).clamp(LEAST_CENTRING, 1.0);
        let mu = (centring * mean).max(TOLERANCE / 10.0);
        // Its second-order term counts only as far as it can be taken.
        let damp = reached.0.min(reached.1);
        let target = |(bound, z): (&Bound, &f64)| mu - damp * bound.sign * straight.w[bound.index] * z;
        let targets: Vec<f64> = iterate.bounds.iter().zip(&straight.z).map(target).collect();
        let step = iterate.step(kkt, &targets, (ACCURACY * error.min(1.0)).max(TOLERANCE / 10.0));
        let lengths = iterate.reach(&step, (1.0 - mu).max(TO_BOUNDARY));
        iterate.advance(&step, lengths);
    }
    None
}

impl<'a> Iterate<'a> {
    fn start(problem: &Problem, derivatives: &'a Derivatives) -> Self {
        let (mut w, mut is_fixed, mut bounds) = (Vec::new(), Vec::new(), Vec::new());
        let mut add = |w: &mut Vec<f64>, guess: f64, low: f64, high: f64| {
            let push = |at: f64| if at.is_finite() { PUSH * at.abs().max(1.0).min(high - low) } else { 0.0 };
            for (sign, at) in
                [(1.0, low), (-1.0, high)].into_iter().filter(|(_, at)| at.is_finite() && low < high)
            {
                bounds.push(Bound {
                    index: w.len(),
                    sign,
                    at: at - sign * RELAXATION * at.abs().max(1.0),
                    z: FIRST_MULTIPLIER,
                });
            }
            is_fixed.push(low >= high);
            w.push(guess.min(high - push(high)).max(low + push(low)));
        };
        problem.variables.iter().for_each(|var| add(&mut w, var.guess, var.low, var.high));
        let (mut misses, mut slopes) = (Vec::new(), Vec::new());
        derivatives.evaluate(&w, &mut misses, &mut slopes);
        let steepest =
            |row: usize| derivatives.slopes_of(row).map(|(at, _)| slopes[at].abs()).fold(0.0, f64::max);
        let scales: Vec<f64> =
            (0..=derivatives.rows).map(|row| (STEEPEST / steepest(row)).min(1.0)).collect();
        for ((row, value), scale) in problem.rows.iter().zip(&misses).zip(&scales) {
            add(&mut w, value * scale, row.low * scale, row.high * scale);
        }
        Self {
            derivatives,
            scales,
            is_fixed,
            multipliers: vec![0.0; derivatives.rows],
            misses,
            slopes,
            gradient: vec![0.0; w.len()],
            gaps: vec![0.0; bounds.len()],
            barrier: vec![0.0; w.len()],
            bounds,
            w,
        }
    }

    fn evaluate(&mut self) {
        let Derivatives { variables, rows, .. } = *self.derivatives;
        self.derivatives.evaluate(&self.w, &mut self.misses, &mut self.slopes);
        self.gradient.fill(0.0);
        for (row, &scale) in self.scales.iter().enumerate() {
            let multiplier = self.multipliers.get(row).copied().unwrap_or(1.0);
            for (at, var) in self.derivatives.slopes_of(row) {
                self.slopes[at] *= scale;
                self.gradient[var] += multiplier * self.slopes[at];
            }
        }
        self.misses.truncate(rows);
        for (row, miss) in self.misses.iter_mut().enumerate() {
            *miss = *miss * self.scales[row] - self.w[variables + row];
            self.gradient[variables + row] = -self.multipliers[row];
        }
        self.barrier.fill(0.0);
        for (bound, gap) in self.bounds.iter().zip(&mut self.gaps) {
            *gap = bound.sign * (self.w[bound.index] - bound.at);
            self.barrier[bound.index] += bound.z / *gap;
        }
    }

    /// The Lagrangian's slopes, with each bound pushing as hard as given.
    fn unbalance(&self, pushes: impl Iterator<Item = f64>) -> Vec<f64> {
        let mut slopes = self.gradient.clone();
        self.bounds.iter().zip(pushes).for_each(|(bound, push)| slopes[bound.index] -= bound.sign * push);
        slopes
            .iter_mut()
            .zip(&self.is_fixed)
            .filter(|(_, is_fixed)| **is_fixed)
            .for_each(|(slope, _)| *slope = 0.0);
        slopes
    }

    fn error(&self) -> f64 {
        let products: Vec<f64> =
            self.bounds.iter().zip(&self.gaps).map(|(bound, gap)| bound.z * gap).collect();
        let unbalance = self.unbalance(self.bounds.iter().map(|bound| bound.z));
        largest(&[largest(&self.misses), largest(&unbalance), largest(&products)])
    }

    /// Returns what it had to add to the Hessian, starting from a share of the `last` time's.
    fn factor(&self, kkt: &mut Kkt, last: f64) -> Option<f64> {
        let mut weights = self.scales.clone();
        weights.iter_mut().zip(&self.multipliers).for_each(|(weight, multiplier)| *weight *= multiplier);
        let mut hessian = vec![0.0; self.derivatives.hessian.len()];
        self.derivatives.curvatures(&weights, &mut hessian);
        let mut convexity = Some(last / 8.0).filter(|&less| less >= CONVEXITY.0).unwrap_or(0.0);
        while convexity <= CONVEXITY.1 {
            let diagonal = |index: usize| match (index < self.derivatives.variables, self.is_fixed[index]) {
                (true, true) => RIGID,
                (true, false) => self.barrier[index] + convexity,
                (false, true) => 0.0,
                (false, false) => -self.barrier[index].recip(),
            };
            if kkt.factor(&hessian, &self.slopes, &(0..self.w.len()).map(diagonal).collect::<Vec<_>>()) {
                return Some(convexity);
            }
            convexity = (8.0 * convexity).max(100.0 * CONVEXITY.0);
        }
        None
    }

    /// Newton's step towards these `targets` for the products of gap and multiplier.
    fn step(&self, kkt: &mut Kkt, targets: &[f64], tolerance: f64) -> Step {
        let variables = self.derivatives.variables;
        let pull = self.unbalance(targets.iter().zip(&self.gaps).map(|(target, gap)| target / gap));
        let per_barrier =
            |value: f64, index: usize| if self.is_fixed[index] { 0.0 } else { value / self.barrier[index] };
        let rhs = |index: usize| match index.checked_sub(variables) {
            None => -pull[index],
            Some(row) => -self.misses[row] - per_barrier(pull[index], index),
        };
        let mut w = kkt.solve(&(0..self.w.len()).map(rhs).collect::<Vec<_>>(), tolerance);
        let multipliers = w[variables..].to_vec();
        (variables..w.len()).for_each(|index| w[index] = per_barrier(w[index] - pull[index], index));
        let z = |((bound, gap), target): ((&Bound, &f64), &f64)| {
            (target - bound.z * bound.sign * w[bound.index]) / gap - bound.z
        };
        Step { z: self.bounds.iter().zip(&self.gaps).zip(targets).map(z).collect(), w, multipliers }
    }

    /// How much of `step` uses up at most a `share` of any gap, and of any bound's multiplier.
    fn reach(&self, step: &Step, share: f64) -> (f64, f64) {
        let within = |length: f64, room: f64, change: f64| {
            if length * change < -share * room { -share * room / change } else { length }
        };
        self.bounds.iter().zip(&self.gaps).zip(&step.z).fold(
            (1.0, 1.0),
            |(primal, dual), ((bound, &gap), &z)| {
                (within(primal, gap, bound.sign * step.w[bound.index]), within(dual, bound.z, z))
            },
        )
    }

    fn mean_product(&self, step: &Step, (primal, dual): (f64, f64)) -> f64 {
        let product = |((bound, gap), z): ((&Bound, &f64), &f64)| {
            (gap + primal * bound.sign * step.w[bound.index]) * (bound.z + dual * z)
        };
        self.bounds.iter().zip(&self.gaps).zip(&step.z).map(product).sum::<f64>()
            / self.bounds.len().max(1) as f64
    }

    fn advance(&mut self, step: &Step, (primal, dual): (f64, f64)) {
        self.w.iter_mut().zip(&step.w).for_each(|(w, change)| *w += primal * change);
        self.multipliers.iter_mut().zip(&step.multipliers).for_each(|(own, change)| *own += dual * change);
        self.bounds.iter_mut().zip(&step.z).for_each(|(bound, change)| bound.z += dual * change);
    }

    fn finish(self, problem: &Problem) -> Point {
        let objective_scale = self.scales[self.derivatives.rows];
        Point {
            x: problem.variables.iter().zip(self.w).map(|(var, x)| x.min(var.high).max(var.low)).collect(),
            duals: self
                .multipliers
                .iter()
                .zip(&self.scales)
                .map(|(own, scale)| own * scale / objective_scale)
                .collect(),
        }
    }
}
