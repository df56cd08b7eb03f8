//! Nonconvex quadratic problems, solved to a local optimum by pounce's interior-point method.

use std::cell::RefCell;
use std::rc::Rc;

use pounce_rs::pounce_algorithm::application::{
    default_backend_factory_with_sink, feral_config_from_options, ma57_config_from_options,
};
use pounce_rs::pounce_restoration::resto_alg_builder::RestoAlgorithmBuilder;
use pounce_rs::pounce_restoration::resto_inner_solver::{
    InnerBackendFactoryFactory, make_default_restoration_factory_provider,
};
use pounce_rs::{
    ApplicationReturnStatus as Status, BoundsInfo, Index, IndexStyle, IpoptApplication, IpoptCq, IpoptData,
    IterStats, NlpInfo, Solution, SparsityRequest, StartingPoint, TNLP,
};

use super::{Budget, Failure};
use crate::problem::{Expr, Problem, Var};

/// pounce takes a bound beyond 1e19 as none.
const NO_BOUND: f64 = 2e19;
const OVERLAP_TOLERANCE: f64 = 1e-5;
const OVERLAP_ROUNDS: usize = 3;

/// The flop gate keeps the factorisation on one thread, and so repeatable.
const OPTIONS: &str = "
print_level 0
sb yes
tol 1e-8
acceptable_constr_viol_tol 1e-6
honor_original_bounds yes
feral_min_par_flops 1e18
";

/// A local optimum.
#[derive(Default)]
pub(crate) struct Point {
    pub(crate) x: Vec<f64>,
    /// By row: what the objective gains when its expression gains a constant.
    pub(crate) duals: Vec<f64>,
}

/// The tie-break is part of what it minimises. Integers may take any value between their bounds.
pub(crate) fn solve_nonlinear(
    problem: Problem,
    most_iterations: usize,
    budget: &Budget,
) -> Result<Point, Failure> {
    if problem.variables.is_empty() {
        return Ok(Point::default());
    }
    let nlp = Rc::new(RefCell::new(Nlp::new(problem, budget.clone())));
    for round in 1..=OVERLAP_ROUNDS {
        let point = run(&nlp, most_iterations)?;
        if !separate(&mut nlp.borrow_mut().problem, &point.x, round == OVERLAP_ROUNDS) {
            return Ok(point);
        }
    }
    run(&nlp, most_iterations)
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

fn run(nlp: &Rc<RefCell<Nlp>>, most_iterations: usize) -> Result<Point, Failure> {
    let mut app = IpoptApplication::new();
    app.initialize_with_options_str(&format!("{OPTIONS}max_iter {most_iterations}\n"))
        .map_err(|_| Failure::Numerical)?;
    install_restoration(&mut app);
    match app.optimize_tnlp(nlp.clone()) {
        Status::SolveSucceeded | Status::SolvedToAcceptableLevel | Status::FeasiblePointFound => {
            Ok(std::mem::take(&mut nlp.borrow_mut().solution))
        }
        Status::InfeasibleProblemDetected | Status::NotEnoughDegreesOfFreedom => Err(Failure::Infeasible),
        Status::UserRequestedStop => Err(Failure::OutOfTime),
        Status::MaximumIterationsExceeded => Err(Failure::OutOfWork),
        _ => Err(Failure::Numerical),
    }
}

/// Without its restoration phase the solver gives up at the first step that it cannot take.
fn install_restoration(app: &mut IpoptApplication) {
    let feral = feral_config_from_options(app.options());
    let ma57 = ma57_config_from_options(app.options(), "resto.");
    let sink = app.restoration_summary_sink();
    let backends = move || -> InnerBackendFactoryFactory {
        let (feral, ma57, sink) = (feral.clone(), ma57.clone(), sink.clone());
        Box::new(move || default_backend_factory_with_sink(feral.clone(), ma57.clone(), sink.clone()))
    };
    let builder = app.algorithm_builder_from_options();
    app.set_restoration_factory_provider(make_default_restoration_factory_provider(
        RestoAlgorithmBuilder::new(),
        builder,
        backends,
    ));
}

/// A product of two variables, with its places among the derivatives.
struct Product {
    /// `None` in the objective.
    row: Option<usize>,
    vars: [usize; 2],
    factor: f64,
    jacobian: [usize; 2],
    hessian: usize,
}

/// Every row is linear plus products, so one list of terms gives exact sparse derivatives.
struct Nlp {
    problem: Problem,
    objective: Expr,
    jacobian: Vec<(usize, usize)>,
    jacobian_constants: Vec<f64>,
    hessian: Vec<(usize, usize)>,
    products: Vec<Product>,
    budget: Budget,
    solution: Point,
}

impl Nlp {
    fn new(problem: Problem, budget: Budget) -> Self {
        let objective = (&problem.objective + &problem.tie_break).simplified();
        let rows = || problem.rows.iter().map(|row| &row.expr).enumerate();
        let exprs = || rows().map(|(row, expr)| (Some(row), expr)).chain([(None, &objective)]);

        let hessian =
            sorted(exprs().flat_map(|(_, expr)| expr.quadratic.iter().map(|&((a, b), _)| (a.0, b.0))));
        let jacobian = sorted(rows().flat_map(|(row, expr)| {
            let in_products = expr.quadratic.iter().flat_map(|&((a, b), _)| [a, b]);
            expr.linear.iter().map(|term| term.0).chain(in_products).map(move |var| (row, var.0))
        }));
        let place = |entries: &[(usize, usize)], row: usize, var: Var| {
            entries.partition_point(|&entry| entry < (row, var.0))
        };

        let mut jacobian_constants = vec![0.0; jacobian.len()];
        for (row, expr) in rows() {
            expr.linear
                .iter()
                .for_each(|&(var, factor)| jacobian_constants[place(&jacobian, row, var)] = factor);
        }
        let mut products = Vec::new();
        for (row, expr) in exprs() {
            products.extend(expr.quadratic.iter().map(|&((a, b), factor)| Product {
                row,
                vars: [a.0, b.0],
                factor,
                jacobian: [a, b].map(|var| row.map_or(var.0, |row| place(&jacobian, row, var))),
                hessian: place(&hessian, a.0, b),
            }));
        }
        Self {
            problem,
            objective,
            jacobian,
            jacobian_constants,
            hessian,
            products,
            budget,
            solution: Point::default(),
        }
    }

    /// Adds the products' first derivatives: the rows' to the Jacobian, or the objective's to the gradient.
    fn add_slopes(&self, of_rows: bool, x: &[f64], slopes: &mut [f64]) {
        for product in self.products.iter().filter(|product| product.row.is_some() == of_rows) {
            slopes[product.jacobian[0]] += product.factor * x[product.vars[1]];
            slopes[product.jacobian[1]] += product.factor * x[product.vars[0]];
        }
    }
}

fn sorted(entries: impl Iterator<Item = (usize, usize)>) -> Vec<(usize, usize)> {
    let mut entries: Vec<_> = entries.collect();
    entries.sort_unstable();
    entries.dedup();
    entries
}

fn write_pattern(entries: &[(usize, usize)], rows: &mut [Index], cols: &mut [Index]) {
    for (index, &(row, col)) in entries.iter().enumerate() {
        (rows[index], cols[index]) = (row as Index, col as Index);
    }
}

impl TNLP for Nlp {
    fn get_nlp_info(&mut self) -> Option<NlpInfo> {
        Some(NlpInfo {
            n: self.problem.variables.len().try_into().ok()?,
            m: self.problem.rows.len().try_into().ok()?,
            nnz_jac_g: self.jacobian.len().try_into().ok()?,
            nnz_h_lag: self.hessian.len().try_into().ok()?,
            index_style: IndexStyle::C,
        })
    }

    fn get_bounds_info(&mut self, bounds: BoundsInfo<'_>) -> bool {
        for (index, var) in self.problem.variables.iter().enumerate() {
            (bounds.x_l[index], bounds.x_u[index]) = (var.low.max(-NO_BOUND), var.high.min(NO_BOUND));
        }
        for (index, row) in self.problem.rows.iter().enumerate() {
            (bounds.g_l[index], bounds.g_u[index]) = (row.low.max(-NO_BOUND), row.high.min(NO_BOUND));
        }
        true
    }

    fn get_starting_point(&mut self, start: StartingPoint<'_>) -> bool {
        start.x.iter_mut().zip(&self.problem.variables).for_each(|(x, var)| *x = var.guess);
        true
    }

    fn eval_f(&mut self, x: &[f64], _new_x: bool) -> Option<f64> {
        Some(self.objective.value(x))
    }

    fn eval_grad_f(&mut self, x: &[f64], _new_x: bool, gradient: &mut [f64]) -> bool {
        gradient.fill(0.0);
        self.objective.linear.iter().for_each(|&(var, factor)| gradient[var.0] = factor);
        self.add_slopes(false, x, gradient);
        true
    }

    fn eval_g(&mut self, x: &[f64], _new_x: bool, values: &mut [f64]) -> bool {
        values.iter_mut().zip(&self.problem.rows).for_each(|(value, row)| *value = row.expr.value(x));
        true
    }

    fn eval_jac_g(&mut self, x: Option<&[f64]>, _new_x: bool, request: SparsityRequest<'_>) -> bool {
        match (request, x) {
            (SparsityRequest::Structure { irow, jcol }, _) => write_pattern(&self.jacobian, irow, jcol),
            (SparsityRequest::Values { values }, Some(x)) => {
                values.copy_from_slice(&self.jacobian_constants);
                self.add_slopes(true, x, values);
            }
            (SparsityRequest::Values { .. }, None) => return false,
        }
        true
    }

    fn eval_h(
        &mut self,
        _x: Option<&[f64]>,
        _new_x: bool,
        objective_weight: f64,
        multipliers: Option<&[f64]>,
        _new_multipliers: bool,
        request: SparsityRequest<'_>,
    ) -> bool {
        match (request, multipliers) {
            (SparsityRequest::Structure { irow, jcol }, _) => write_pattern(&self.hessian, irow, jcol),
            (SparsityRequest::Values { values }, Some(multipliers)) => {
                values.fill(0.0);
                for product in &self.products {
                    let weight = product.row.map_or(objective_weight, |row| multipliers[row]);
                    let twice = if product.vars[0] == product.vars[1] { 2.0 } else { 1.0 };
                    values[product.hessian] += weight * product.factor * twice;
                }
            }
            (SparsityRequest::Values { .. }, None) => return false,
        }
        true
    }

    fn intermediate_callback(&mut self, _stats: IterStats, _data: &IpoptData, _quantities: &IpoptCq) -> bool {
        !self.budget.is_spent()
    }

    fn finalize_solution(&mut self, solution: Solution<'_>, _data: &IpoptData, _quantities: &IpoptCq) {
        self.solution = Point { x: solution.x.to_vec(), duals: solution.lambda.to_vec() };
    }
}
