//! Nonconvex quadratic problems, solved to a local optimum.
//!
//! A lean interior-point method goes first. It has no safeguards and claims nothing but a point
//! that meets the conditions of an optimum, so pounce takes every problem on which it stumbles.

mod derivatives;
mod interior;
mod kkt;
mod pounce;

use std::rc::Rc;

use super::{Budget, Failure};
use crate::problem::Problem;
use derivatives::Derivatives;
use kkt::Kkt;

const OVERLAP_TOLERANCE: f64 = 1e-5;
const OVERLAP_ROUNDS: usize = 3;

/// A local optimum.
#[derive(Default)]
pub(crate) struct Point {
    pub(crate) x: Vec<f64>,
    /// By row: what the objective gains when its expression gains a constant.
    pub(crate) duals: Vec<f64>,
}

/// The tie-break is part of what it minimises. Integers may take any value between their bounds.
pub(crate) fn solve_nonlinear(
    mut problem: Problem,
    most_iterations: usize,
    budget: &Budget,
) -> Result<Point, Failure> {
    if problem.variables.is_empty() {
        return Ok(Point::default());
    }
    let derivatives = Rc::new(Derivatives::new(&problem));
    let mut kkt = Kkt::new(&derivatives);
    let mut solve = |problem: &Problem| {
        let quick =
            kkt.as_mut().and_then(|kkt| interior::solve(problem, &derivatives, kkt, most_iterations, budget));
        quick.map_or_else(|| pounce::solve(problem, derivatives.clone(), most_iterations, budget), Ok)
    };
    for round in 1..=OVERLAP_ROUNDS {
        let point = solve(&problem)?;
        if !separate(&mut problem, &point.x, round == OVERLAP_ROUNDS) {
            return Ok(point);
        }
    }
    solve(&problem)
}

/// If `x` uses both of any exclusive pair, gives pairs a direction and returns true. A pair keeps
/// that of its starting point, which is known to be feasible. One that starts at rest gets that of
/// `x`, but only if it overlaps or this is the last round.
pub(super) fn separate(problem: &mut Problem, x: &[f64], is_last: bool) -> bool {
    if problem.exclusives.iter().all(|pair| pair.offender(x, OVERLAP_TOLERANCE).is_none()) {
        return false;
    }
    let guesses: Vec<f64> = problem.variables.iter().map(|var| var.guess).collect();
    problem.exclusives.retain(|pair| {
        let is_led = pair.vars.iter().any(|var| guesses[var.0] > OVERLAP_TOLERANCE);
        let is_settled = is_led || is_last || pair.offender(x, OVERLAP_TOLERANCE).is_some();
        if is_settled {
            problem.variables[pair.smaller(if is_led { &guesses } else { x }).0].high = 0.0;
        }
        !is_settled
    });
    true
}
