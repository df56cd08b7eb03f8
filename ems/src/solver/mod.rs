//! Thin adapters from a problem to the solvers.

mod conic;
mod convex;
mod highs;
mod mixed_integer;
mod nonlinear;
mod quadratic;

pub(crate) use conic::{Conic, solve_conic};
pub(crate) use mixed_integer::{Assignment, MixedInteger, is_within};
pub(crate) use nonlinear::{Point, solve_nonlinear};

use std::sync::Arc;
use std::time::Duration;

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
