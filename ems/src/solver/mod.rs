//! Thin adapters from a problem to the solvers.

mod conic;
mod curved;
mod highs;
mod mixed_integer;
mod nonlinear;
mod quadratic;

pub(crate) use conic::{Conic, solve_conic};
pub(crate) use mixed_integer::{Assignment, MixedInteger, is_within};
pub(crate) use nonlinear::solve_nonlinear;

use std::sync::Arc;
use std::time::Duration;

use crate::problem::Problem;

/// An interior-point solver leaves up to this much of what should be zero.
const OVERLAP_TOLERANCE: f64 = 1e-5;

/// The caller's view of wall time, since the EMS reads no clock.
pub trait Stopwatch: Send + Sync {
    /// Time since planning began. It is reported, and decides nothing.
    fn elapsed(&self) -> Duration;

    /// The share of the time for this plan that is used up. Always 0 keeps plans repeatable.
    fn spent(&self) -> f64;
}

/// How long a solver may go on.
#[derive(Clone)]
pub(crate) struct Budget {
    pub(crate) watch: Arc<dyn Stopwatch>,
    /// The share of the plan's time at which it must stop.
    pub(crate) share: f64,
}

impl Budget {
    pub(crate) fn is_spent(&self) -> bool {
        self.watch.spent() >= self.share
    }
}

/// Why there is no solution.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    /// The limits contradict each other.
    #[error("no schedule meets the units' limits")]
    Infeasible,
    /// The time for the plan ran out.
    #[error("the solver ran out of time")]
    OutOfTime,
    /// The solver reached its limit on nodes or iterations.
    #[error("the solver reached its work limit")]
    OutOfWork,
    /// The solver gave up.
    #[error("the solver met numerical trouble")]
    Numerical,
    /// The cone model's solution has losses that no network would.
    #[error("the cone relaxation is not exact, as at a negative price, so its plan is not physical")]
    Inexact,
    /// The cone model needs a tree.
    #[error("the closed lines form a loop, which the branch-flow model cannot have")]
    Meshed,
    /// The cone model has one phase stand for all.
    #[error("{0} lacks a phase, and the branch-flow model needs three on every line")]
    Unbalanced(String),
    /// A margin above nothing is still nothing.
    #[error("the best {0} is not above zero, so margin_pct sets no goal for it; give ems.goal.{0}.value")]
    NoGoal(&'static str),
    /// Prices and schedules still differed at the last iteration.
    #[error("the controllers did not agree within ems.max_exchanges")]
    NoAgreement,
    /// A local controller has failed, in the way that is told.
    #[error("{0}")]
    Lost(String),
}

/// An optimum, which is only a local one unless the problem is convex.
#[derive(Default)]
pub(crate) struct Point {
    pub(crate) x: Vec<f64>,
    /// By row: what the objective gains when its expression gains a constant.
    pub(crate) duals: Vec<f64>,
}

/// If `x` uses both of any exclusive pair, gives pairs a direction and returns true. A pair keeps
/// that of its starting point, which is known to be feasible. One that starts at rest gets that of
/// `x`, but only if it overlaps or this is the last round.
fn separate(problem: &mut Problem, x: &[f64], is_last: bool) -> bool {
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
