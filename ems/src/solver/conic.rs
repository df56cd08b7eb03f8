//! Convex quadratic objectives over rows and second-order cones, solved by Clarabel.

use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultInfo, DefaultSettings, DefaultSolver, IPSolver, SolverStatus, SupportedConeT};

use super::{Budget, Failure, Point, separate};
use crate::problem::{Expr, Problem, Var};

/// A problem that is set up, and can be solved again with other linear terms.
pub(crate) struct Conic {
    /// There is none if there is nothing to decide.
    solver: Option<DefaultSolver<f64>>,
    slopes: Vec<f64>,
    bounds: Vec<(f64, f64)>,
    /// The problem's rows that are equations, in the solver's order.
    equations: Vec<usize>,
    rows: usize,
}

/// `A x + s = b`, with `s` in the cones.
#[derive(Default)]
struct Constraints {
    entries: (Vec<usize>, Vec<usize>, Vec<f64>),
    b: Vec<f64>,
}

impl Constraints {
    /// Adds `s = sign (expr - limit)`.
    fn add(&mut self, expr: &Expr, limit: f64, sign: f64) {
        for &(var, factor) in &expr.linear {
            self.entries.0.push(self.b.len());
            self.entries.1.push(var.0);
            self.entries.2.push(-sign * factor);
        }
        self.b.push(sign * (expr.constant - limit));
    }
}

impl Conic {
    /// It minimises the objective, the tie-break and `more`. Without `refines` it is twice as fast, until it first stalls.
    pub(crate) fn new(
        problem: &Problem,
        more: Expr,
        refines: bool,
        budget: &Budget,
    ) -> Result<Self, Failure> {
        let (count, objective) =
            (problem.variables.len(), (more + &problem.objective + &problem.tie_break).simplified());
        let mut slopes = vec![0.0; count];
        objective.linear.iter().for_each(|&(var, factor)| slopes[var.0] = factor);
        let products = objective
            .quadratic
            .iter()
            .map(|&((a, b), factor)| (b.0, a.0, if a == b { 2.0 * factor } else { factor }));
        let (rows, cols, values) = products.collect();
        let curvature = CscMatrix::new_from_triplets(count, count, rows, cols, values);

        let bounds: Vec<_> = problem.variables.iter().map(|var| (var.low, var.high)).collect();
        let variables: Vec<Expr> = (0..count).map(|var| Var(var).into()).collect();
        let limited = || {
            problem
                .rows
                .iter()
                .map(|row| (&row.expr, (row.low, row.high)))
                .chain(variables.iter().zip(bounds.iter().copied()))
        };
        let mut constraints = Constraints::default();
        limited()
            .filter(|(_, (low, high))| low == high)
            .for_each(|(expr, (at, _))| constraints.add(expr, at, -1.0));
        let zeros = constraints.b.len();
        for (expr, (low, high)) in limited().filter(|(_, (low, high))| low != high) {
            let sides = [(low, 1.0), (high, -1.0)].into_iter().filter(|(limit, _)| limit.is_finite());
            sides.for_each(|(limit, sign)| constraints.add(expr, limit, sign));
        }
        let mut cones = vec![
            SupportedConeT::ZeroConeT(zeros),
            SupportedConeT::NonnegativeConeT(constraints.b.len() - zeros),
        ];
        for cone in &problem.cones {
            cone.iter().for_each(|expr| constraints.add(expr, 0.0, 1.0));
            cones.push(SupportedConeT::SecondOrderConeT(cone.len()));
        }
        let Constraints { entries: (rows, cols, values), b } = constraints;
        let matrix = CscMatrix::new_from_triplets(b.len(), count, rows, cols, values);
        // A power near its limit moves the objective very little, so the gap has to be small to settle it.
        let gap = if refines { 1e-10 } else { 1e-8 };
        let settings = DefaultSettings {
            tol_gap_abs: gap,
            tol_gap_rel: gap,
            verbose: false,
            presolve_enable: false,
            iterative_refinement_enable: refines,
            ..DefaultSettings::default()
        };
        let solver =
            (count > 0).then(|| DefaultSolver::new(&curvature, &slopes, &matrix, &b, &cones, settings));
        let (mut solver, budget) = (solver.transpose().map_err(|_| Failure::Numerical)?, budget.clone());
        if let Some(solver) = &mut solver {
            solver.set_termination_callback(move |_: &DefaultInfo<f64>| budget.is_spent());
        }
        let equations =
            (0..problem.rows.len()).filter(|&row| problem.rows[row].low == problem.rows[row].high);
        Ok(Self { solver, slopes, bounds, equations: equations.collect(), rows: problem.rows.len() })
    }

    /// Solves with `terms` added to the objective, this once. Only equations get duals.
    pub(crate) fn solve(&mut self, terms: impl IntoIterator<Item = (Var, f64)>) -> Result<Point, Failure> {
        let Some(solver) = &mut self.solver else { return Ok(Point::default()) };
        let mut slopes = self.slopes.clone();
        terms.into_iter().for_each(|(var, factor)| slopes[var.0] += factor);
        solver.update_q(&slopes).map_err(|_| Failure::Numerical)?;
        solver.solve();
        let has_stalled = matches!(
            solver.solution.status,
            SolverStatus::NumericalError | SolverStatus::InsufficientProgress
        );
        if has_stalled && !solver.settings().iterative_refinement_enable {
            let refining = DefaultSettings { iterative_refinement_enable: true, ..solver.settings().clone() };
            solver.update_settings(refining).map_err(|_| Failure::Numerical)?;
            solver.solve();
        }
        match solver.solution.status {
            SolverStatus::Solved | SolverStatus::AlmostSolved => {}
            SolverStatus::PrimalInfeasible | SolverStatus::AlmostPrimalInfeasible => {
                return Err(Failure::Infeasible);
            }
            SolverStatus::CallbackTerminated => return Err(Failure::OutOfTime),
            SolverStatus::MaxIterations => return Err(Failure::OutOfWork),
            _ => return Err(Failure::Numerical),
        }
        let mut duals = vec![0.0; self.rows];
        self.equations.iter().zip(&solver.solution.z).for_each(|(&row, &dual)| duals[row] = dual);
        let x = solver.solution.x.iter().zip(&self.bounds).map(|(x, &(low, high))| x.min(high).max(low));
        Ok(Point { x: x.collect(), duals })
    }
}

/// Solves as if all were continuous. Then it rounds what is stepped, parts what is exclusive, and solves for the rest.
pub(crate) fn solve_conic(problem: &mut Problem, budget: &Budget) -> Result<Point, Failure> {
    loop {
        let point = Conic::new(problem, Expr::default(), true, budget)?.solve([])?;
        let stepped = std::mem::take(&mut problem.stepped);
        for &(var, step) in &stepped {
            let own = &mut problem.variables[var.0];
            let (least, most) = own.whole_steps(step);
            let level = (step * (point.x[var.0] / step).round().min(most).max(least)).min(own.high);
            (own.low, own.high) = (level, level);
        }
        if stepped.is_empty() && !separate(problem, &point.x, false) {
            return Ok(point);
        }
    }
}
