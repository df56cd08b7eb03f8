//! A problem with its integers fixed and its squares exact, solved by osqp.

use osqp::{CscMatrix, Settings, Status};

use crate::problem::{Curve, Expr, Problem, Var};

/// A solution must meet every row this closely.
const FEASIBLE: f64 = 1e-6;
/// Work limits, which keep runs repeatable. Left to itself, osqp adapts by the clock.
const MOST_ITERATIONS: u32 = 4000;
const ADAPT_EVERY: u32 = 50;

/// Each entry is a column, a row and a value.
fn matrix(nrows: usize, ncols: usize, mut entries: Vec<(usize, usize, f64)>) -> CscMatrix<'static> {
    entries.sort_by_key(|entry| (entry.0, entry.1));
    CscMatrix {
        nrows,
        ncols,
        indptr: (0..=ncols).map(|col| entries.partition_point(|entry| entry.0 < col)).collect(),
        indices: entries.iter().map(|entry| entry.1).collect(),
        data: entries.iter().map(|entry| entry.2).collect(),
    }
}

/// The objective with each square put in, and each length as its tangent at `x`.
fn exact_objective(problem: &Problem, x: &[f64]) -> Expr {
    let mut objective = (&problem.objective + &problem.tie_break).simplified();
    for (var, curve) in problem.curves.iter().rev() {
        let factor: f64 = objective.linear.extract_if(.., |term| term.0 == *var).map(|term| term.1).sum();
        objective += stand_in(curve, x) * factor;
    }
    objective.simplified()
}

fn stand_in(curve: &Curve, x: &[f64]) -> Expr {
    match curve {
        Curve::Square { value, .. } => value.times(value),
        Curve::Length(_) => curve.tangent(curve.place(x)),
    }
}

/// The optimum that has the integers and the batteries' directions of `start`, if osqp reaches it.
pub(super) fn polish(problem: &Problem, start: &[f64]) -> Option<Vec<f64>> {
    let mut is_free: Vec<bool> =
        problem.variables.iter().map(|var| !var.integer && var.low < var.high).collect();
    let mut is_curve = vec![false; start.len()];
    problem.exclusives.iter().for_each(|pair| is_free[pair.smaller(start).0] = false);
    problem.curves.iter().for_each(|(var, _)| (is_free[var.0], is_curve[var.0]) = (false, true));
    let free: Vec<usize> = (0..start.len()).filter(|&var| is_free[var]).collect();
    let column = |var: Var| free.binary_search(&var.0).ok();

    let rows = || problem.rows.iter().filter(|row| row.expr.linear.iter().all(|term| !is_curve[term.0.0]));
    let (mut entries, mut lows, mut highs) = (Vec::new(), Vec::new(), Vec::new());
    for row in rows().filter(|row| row.expr.linear.iter().any(|term| is_free[term.0.0])) {
        let mut fixed = 0.0;
        for &(var, factor) in &row.expr.linear {
            match column(var) {
                Some(col) => entries.push((col, lows.len(), factor)),
                None => fixed += factor * start[var.0],
            }
        }
        lows.push(row.low - fixed);
        highs.push(row.high - fixed);
    }
    for (col, &var) in free.iter().enumerate() {
        entries.push((col, lows.len(), 1.0));
        lows.push(problem.variables[var].low);
        highs.push(problem.variables[var].high);
    }

    let (objective, mut slopes) = (exact_objective(problem, start), vec![0.0; free.len()]);
    objective
        .linear
        .iter()
        .filter_map(|term| Some((column(term.0)?, term.1)))
        .for_each(|(col, slope)| slopes[col] = slope);
    let products = objective.quadratic.iter().filter_map(|&((later, earlier), factor)| {
        Some((column(later)?, column(earlier)?, if later == earlier { 2.0 * factor } else { factor }))
    });
    let settings = Settings::default()
        .verbose(false)
        .polish(true)
        .eps_abs(FEASIBLE / 10.0)
        .eps_rel(FEASIBLE / 10.0)
        .max_iter(MOST_ITERATIONS)
        .adaptive_rho_interval(Some(ADAPT_EVERY));
    let (hessian, constraints) =
        (matrix(free.len(), free.len(), products.collect()), matrix(lows.len(), free.len(), entries));
    if free.is_empty() {
        return None;
    }
    let mut solver = osqp::Problem::new(hessian, &slopes, constraints, &lows, &highs, &settings).ok()?;
    solver.warm_start_x(&free.iter().map(|&var| start[var]).collect::<Vec<_>>());
    let (Status::Solved(solution) | Status::SolvedInaccurate(solution)) = solver.solve() else { return None };

    let mut x = start.to_vec();
    for (&var, value) in free.iter().zip(solution.x()) {
        x[var] = value.clamp(problem.variables[var].low, problem.variables[var].high);
    }
    problem.tighten(&mut x);
    rows().all(|row| (row.low - FEASIBLE..=row.high + FEASIBLE).contains(&row.expr.value(&x))).then_some(x)
}
