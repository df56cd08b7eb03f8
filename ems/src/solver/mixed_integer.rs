//! Mixed-integer linear problems, solved with as little branching as the gap allows.
//!
//! The linear relaxation of a commitment problem is a tight bound and costs milliseconds. So the
//! last schedule is tried against it first, then a search among the variables on which the two
//! disagree, and only then branch and bound on the whole problem.

use super::highs::{Basis, Highs};
use super::{Budget, Failure};
use crate::problem::{Problem, Var};

/// Values for some of the integer variables.
pub(crate) type Assignment = Vec<(Var, f64)>;

const INTEGER_TOLERANCE: f64 = 1e-6;
const OVERLAP_TOLERANCE: f64 = 1e-7;
/// Objectives this close, relative to their size, are equal.
const OBJECTIVE_TOLERANCE: f64 = 1e-7;
/// The search near the relaxation is a heuristic, so it gets few nodes.
const NEIGHBOURHOOD_NODES: usize = 200;
/// Each round of a dive fixes one in this many of the fractional variables.
const DIVE_BATCHES: usize = 6;

/// A point that meets every row, integer and exclusion.
#[derive(Clone)]
struct Point {
    x: Vec<f64>,
    duals: Vec<f64>,
    objective: f64,
}

pub(crate) struct Solution {
    pub(crate) x: Vec<f64>,
    /// The rows' duals with the integers fixed.
    pub(crate) duals: Vec<f64>,
    pub(crate) objective: f64,
    pub(crate) bound: f64,
    /// Whether the objective is within the gap of the bound.
    pub(crate) proven: bool,
    /// Whether it completes one of the hints.
    pub(crate) from_hint: bool,
}

/// Keeps the relaxation's basis from one problem to the next of the same shape.
pub(crate) struct MixedInteger {
    /// Whether a dive takes the place of the searches among smaller problems, which are slow on dense rows.
    dives: bool,
    most_nodes: usize,
    basis: Option<Basis>,
}

impl MixedInteger {
    pub(crate) fn new(most_nodes: usize, dives: bool) -> Self {
        Self { dives, most_nodes, basis: None }
    }

    pub(super) fn solve(
        &mut self,
        problem: &Problem,
        hints: &[Assignment],
        gap: f64,
        budget: &Budget,
    ) -> Result<Solution, Failure> {
        let mut lp = Highs::new(problem)?;
        if let Some(basis) = &self.basis {
            lp.set_basis(basis);
        }
        lp.run(budget)?;
        self.basis = Some(lp.basis());
        let (relaxed, _) = lp.solution().ok_or(Failure::Numerical)?;

        let vars = (0..problem.variables.len()).map(Var);
        let mut search = Search {
            problem,
            budget,
            lp,
            dives: self.dives,
            integers: vars.filter(|var| problem.variables[var.0].integer).collect(),
            gap,
            bound: problem.objective.value(&relaxed),
            best: None,
        };
        for hint in hints {
            if !search.is_proven() {
                search.offer(hint);
            }
        }
        let hinted = search.best.as_ref().map(|best| best.objective);
        let mut outcome = Ok(());
        if !search.is_proven() && self.dives {
            search.dive(&relaxed);
        }
        if !search.is_proven() {
            search.near(&relaxed);
        }
        for with_exclusions in [false, true] {
            if outcome.is_ok() && !search.is_proven() {
                outcome = search.branch(self.most_nodes, with_exclusions);
            }
        }

        let proven = outcome.is_ok();
        let best = search.best.take().ok_or_else(|| outcome.err().unwrap_or(Failure::Numerical))?;
        let from_hint = hinted == Some(best.objective);
        let steady = search.break_ties(&best);
        let Point { x, objective, .. } = steady.as_ref().unwrap_or(&best).clone();
        Ok(Solution {
            x,
            duals: best.duals,
            objective,
            bound: search.bound.min(objective),
            proven,
            from_hint,
        })
    }
}

struct Search<'a> {
    problem: &'a Problem,
    budget: &'a Budget,
    lp: Highs,
    dives: bool,
    integers: Vec<Var>,
    gap: f64,
    bound: f64,
    best: Option<Point>,
}

impl Search<'_> {
    fn is_proven(&self) -> bool {
        self.best.as_ref().is_some_and(|best| is_within(best.objective, self.bound, self.gap))
    }

    fn bounds_with(&self, fixed: &[(Var, f64)]) -> Vec<(f64, f64)> {
        let mut bounds: Vec<_> = self.problem.variables.iter().map(|var| (var.low, var.high)).collect();
        for &(var, value) in fixed {
            let value = value.clamp(bounds[var.0].0, bounds[var.0].1);
            bounds[var.0] = (value, value);
        }
        bounds
    }

    fn integers_of(&self, x: &[f64]) -> Assignment {
        self.integers.iter().map(|&var| (var, x[var.0].round())).collect()
    }

    /// Completes an assignment by linear solves, rounding up what stays fractional.
    fn complete(&mut self, fixed: &[(Var, f64)]) -> Option<Point> {
        let mut bounds = self.bounds_with(fixed);
        loop {
            self.lp.set_bounds(&bounds);
            self.lp.run(self.budget).ok()?;
            let (x, duals) = self.lp.solution()?;
            let fractional =
                self.integers.iter().filter(|var| (x[var.0] - x[var.0].round()).abs() > INTEGER_TOLERANCE);
            let mut next: Assignment = fractional.map(|&var| (var, x[var.0].ceil())).collect();
            if next.is_empty() {
                let offenders =
                    self.problem.exclusives.iter().filter_map(|pair| pair.offender(&x, OVERLAP_TOLERANCE));
                next.extend(offenders.map(|var| (var, 0.0)));
            }
            next.retain(|&(var, value)| bounds[var.0] != (value, value));
            if next.is_empty() {
                return Some(Point { objective: self.problem.objective.value(&x), x, duals });
            }
            next.into_iter().for_each(|(var, value)| bounds[var.0] = (value, value));
        }
    }

    fn offer(&mut self, fixed: &[(Var, f64)]) {
        if let Some(point) = self.complete(fixed) {
            self.keep_if_better(point);
        }
    }

    fn keep_if_better(&mut self, point: Point) {
        if self.best.as_ref().is_none_or(|best| point.objective < best.objective - slack(best.objective)) {
            self.best = Some(point);
        }
    }

    /// Fixes the fractional variables a few at a time, the nearest to whole first, each batch rounded
    /// whichever way leaves the lower relaxation.
    fn dive(&mut self, relaxed: &[f64]) {
        let (mut fixed, mut x) = (Assignment::new(), relaxed.to_vec());
        loop {
            let distance = |var: &Var| (x[var.0] - x[var.0].round()).abs();
            let mut open: Vec<Var> =
                self.integers.iter().copied().filter(|var| distance(var) > INTEGER_TOLERANCE).collect();
            open.sort_by(|a, b| distance(a).total_cmp(&distance(b)));
            open.truncate(open.len().div_ceil(DIVE_BATCHES));
            if open.is_empty() {
                return self.offer(&self.integers_of(&x));
            }
            let mut batches = [f64::ceil, f64::round]
                .map(|whole| -> Assignment { open.iter().map(|&var| (var, whole(x[var.0]))).collect() })
                .to_vec();
            batches.dedup();
            let tried = batches.into_iter().filter_map(|batch| {
                self.lp.set_bounds(&self.bounds_with(&[&fixed[..], &batch].concat()));
                self.lp.run(self.budget).ok()?;
                let (x, _) = self.lp.solution()?;
                Some((self.problem.objective.value(&x), batch, x))
            });
            let Some((_, batch, next)) = tried.min_by(|a, b| a.0.total_cmp(&b.0)) else { return };
            fixed.extend(batch);
            x = next;
        }
    }

    /// Searches with the variables fixed on which the relaxation and the best point agree.
    fn near(&mut self, relaxed: &[f64]) {
        let mut agreed = self.integers_of(self.best.as_ref().map_or(relaxed, |best| &best.x));
        agreed.retain(|&(var, value)| (relaxed[var.0] - value).abs() < INTEGER_TOLERANCE);
        if agreed.len() == self.integers.len() {
            self.offer(&agreed);
        } else if let Ok(mut mip) = self.mip(self.gap / 5.0, NEIGHBOURHOOD_NODES, false) {
            mip.set_bounds(&self.bounds_with(&agreed));
            // Whether it finishes does not matter, since it proves nothing about the whole.
            let _ = self.run(&mut mip, false);
        }
    }

    fn branch(&mut self, most_nodes: usize, with_exclusions: bool) -> Result<(), Failure> {
        let mut mip = self.mip(self.gap, most_nodes, with_exclusions)?;
        let outcome = self.run(&mut mip, with_exclusions);
        if mip.solution().is_some() && mip.bound().is_finite() {
            self.bound = self.bound.max(mip.bound());
        }
        outcome
    }

    fn switches(&self) -> impl Iterator<Item = Var> {
        self.problem.exclusives.iter().filter_map(|pair| pair.switch)
    }

    fn mip(&self, gap: f64, most_nodes: usize, with_exclusions: bool) -> Result<Highs, Failure> {
        let mut mip = Highs::new(self.problem)?;
        mip.set_integers(self.integers.iter().copied().chain(self.switches().filter(|_| with_exclusions)));
        for search in
            [c"mip_heuristic_run_rins", c"mip_heuristic_run_rens", c"mip_heuristic_run_root_reduced_cost"]
        {
            mip.set_flag(search, !self.dives);
        }
        mip.set_number(c"mip_rel_gap", gap);
        mip.set_count(c"mip_max_nodes", most_nodes);
        Ok(mip)
    }

    fn run(&mut self, mip: &mut Highs, with_exclusions: bool) -> Result<(), Failure> {
        if let Some(best) = &self.best {
            let mut start = best.x.clone();
            for pair in &self.problem.exclusives {
                if let Some(switch) = pair.switch {
                    start[switch.0] = f64::from(pair.smaller(&best.x) == pair.vars[1]);
                }
            }
            mip.set_start(&start);
        }
        let outcome = mip.run(self.budget);
        if let Some((x, _)) = mip.solution() {
            let mut fixed = self.integers_of(&x);
            fixed.extend(self.switches().filter(|_| with_exclusions).map(|var| (var, x[var.0].round())));
            match self.complete(&fixed) {
                Some(point) => self.keep_if_better(point),
                // With no time left to polish it, it stands as found, without prices.
                None if self
                    .problem
                    .exclusives
                    .iter()
                    .all(|pair| pair.offender(&x, OVERLAP_TOLERANCE).is_none()) =>
                {
                    self.keep_if_better(Point {
                        objective: self.problem.objective.value(&x),
                        x,
                        duals: Vec::new(),
                    });
                }
                None => {}
            }
        }
        outcome
    }

    /// The point that the tie-break prefers among those with the integers and objective of `best`.
    fn break_ties(&mut self, best: &Point) -> Option<Point> {
        self.lp.set_objective(&(&self.problem.objective + &self.problem.tie_break));
        let point = self.complete(&self.integers_of(&best.x))?;
        (point.objective <= best.objective + slack(best.objective)).then_some(point)
    }
}

pub(crate) fn is_within(objective: f64, bound: f64, gap: f64) -> bool {
    objective - bound <= gap * objective.abs() + slack(objective)
}

fn slack(objective: f64) -> f64 {
    OBJECTIVE_TOLERANCE * (1.0 + objective.abs())
}
