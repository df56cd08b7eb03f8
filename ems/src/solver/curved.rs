//! Mixed-integer problems with convex curves. HiGHS takes no quadratic terms beside integers, so it
//! finds the integers and a bound on the tangents, and osqp then finds the rest on the curves.

use super::mixed_integer::{Solution, is_within};
use super::quadratic::polish;
use super::{Assignment, Budget, Failure, MixedInteger};
use crate::problem::{Problem, Var};

const MOST_ROUNDS: usize = 4;
/// The share of the gap that is left for the tangents' error.
const ROOM: f64 = 0.1;

impl MixedInteger {
    /// The objective is exact. Tangents are added to `problem` until that is within the gap too.
    pub(crate) fn solve_curved(
        &mut self,
        problem: &mut Problem,
        hints: &[Assignment],
        gap: f64,
        budget: &Budget,
    ) -> Result<Solution, Failure> {
        if problem.curves.is_empty() {
            return self.solve(problem, hints, gap, budget);
        }
        let mut best = self.round(problem, hints, gap, budget)?;
        for _ in 1..MOST_ROUNDS {
            if !best.proven || is_within(best.objective, best.bound, gap) {
                break;
            }
            let integers = (0..best.x.len()).filter(|&var| problem.variables[var].integer);
            let hint = integers.map(|var| (Var(var), best.x[var].round())).collect();
            let Ok(next) = self.round(problem, &[hint], gap, budget) else { break };
            let (bound, proven, from_hint) =
                (best.bound.max(next.bound), next.proven, best.from_hint && next.from_hint);
            best = Solution {
                bound,
                proven,
                from_hint,
                ..if next.objective < best.objective { next } else { best }
            };
        }
        let proven = best.proven && is_within(best.objective, best.bound, gap);
        Ok(Solution { proven, bound: best.bound.min(best.objective), ..best })
    }

    fn round(
        &mut self,
        problem: &mut Problem,
        hints: &[Assignment],
        gap: f64,
        budget: &Budget,
    ) -> Result<Solution, Failure> {
        let mut solution = self.solve(problem, hints, (1.0 - ROOM) * gap, budget)?;
        problem.tighten(&mut solution.x);
        // No point with these integers is below the value on the tangents.
        let floor = std::mem::replace(&mut solution.objective, problem.objective.value(&solution.x));
        if is_within(solution.objective, floor, ROOM * gap) {
            return Ok(solution);
        }
        let polished =
            polish(problem, &solution.x).filter(|x| problem.objective.value(x) < solution.objective);
        problem.cut(&solution.x);
        if let Some(x) = polished {
            problem.cut(&x);
            (solution.objective, solution.x) = (problem.objective.value(&x), x);
        }
        Ok(solution)
    }
}
