//! Nonconvex quadratic problems, solved to a local optimum.
//!
//! A lean interior-point method goes first. It has no safeguards and claims nothing but a point
//! that meets the conditions of an optimum, so pounce takes every problem on which it stumbles.

mod derivatives;
mod interior;
mod kkt;
mod pounce;

use std::rc::Rc;

use super::{Budget, Failure, Point, separate};
use crate::problem::Problem;
use derivatives::Derivatives;
use kkt::Kkt;

const OVERLAP_ROUNDS: usize = 3;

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
