//! The adapter to pounce, whose interior-point method has a line search and a restoration phase.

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

use super::{Budget, Derivatives, Failure, Point};
use crate::problem::{Problem, Variable};

/// pounce takes a bound beyond 1e19 as none.
const NO_BOUND: f64 = 2e19;

/// The flop gate keeps the factorisation on one thread, and so repeatable.
const OPTIONS: &str = "
print_level 0
sb yes
tol 1e-8
acceptable_constr_viol_tol 1e-6
honor_original_bounds yes
feral_min_par_flops 1e18
";

pub(super) fn solve(
    problem: &Problem,
    derivatives: Rc<Derivatives>,
    most_iterations: usize,
    budget: &Budget,
) -> Result<Point, Failure> {
    let nlp = Rc::new(RefCell::new(Nlp {
        variables: problem.variables.clone(),
        limits: problem.rows.iter().map(|row| (row.low, row.high)).collect(),
        derivatives,
        at: Vec::new(),
        values: Vec::new(),
        slopes: Vec::new(),
        budget: budget.clone(),
        solution: Point::default(),
    }));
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

struct Nlp {
    variables: Vec<Variable>,
    limits: Vec<(f64, f64)>,
    derivatives: Rc<Derivatives>,
    /// The point that the values and the slopes are of.
    at: Vec<f64>,
    values: Vec<f64>,
    slopes: Vec<f64>,
    budget: Budget,
    solution: Point,
}

impl Nlp {
    fn move_to(&mut self, x: &[f64]) {
        if self.at != x {
            x.clone_into(&mut self.at);
            self.derivatives.evaluate(x, &mut self.values, &mut self.slopes);
        }
    }
}

impl TNLP for Nlp {
    fn get_nlp_info(&mut self) -> Option<NlpInfo> {
        Some(NlpInfo {
            n: self.variables.len().try_into().ok()?,
            m: self.limits.len().try_into().ok()?,
            nnz_jac_g: self.derivatives.row_slopes().try_into().ok()?,
            nnz_h_lag: self.derivatives.hessian.len().try_into().ok()?,
            index_style: IndexStyle::C,
        })
    }

    fn get_bounds_info(&mut self, bounds: BoundsInfo<'_>) -> bool {
        for (index, var) in self.variables.iter().enumerate() {
            (bounds.x_l[index], bounds.x_u[index]) = (var.low.max(-NO_BOUND), var.high.min(NO_BOUND));
        }
        for (index, (low, high)) in self.limits.iter().enumerate() {
            (bounds.g_l[index], bounds.g_u[index]) = (low.max(-NO_BOUND), high.min(NO_BOUND));
        }
        true
    }

    fn get_starting_point(&mut self, start: StartingPoint<'_>) -> bool {
        start.x.iter_mut().zip(&self.variables).for_each(|(x, var)| *x = var.guess);
        true
    }

    fn eval_f(&mut self, x: &[f64], _new_x: bool) -> Option<f64> {
        self.move_to(x);
        self.values.last().copied()
    }

    fn eval_grad_f(&mut self, x: &[f64], _new_x: bool, gradient: &mut [f64]) -> bool {
        self.move_to(x);
        gradient.fill(0.0);
        self.derivatives.slopes_of(self.limits.len()).for_each(|(at, var)| gradient[var] = self.slopes[at]);
        true
    }

    fn eval_g(&mut self, x: &[f64], _new_x: bool, values: &mut [f64]) -> bool {
        self.move_to(x);
        values.copy_from_slice(&self.values[..self.limits.len()]);
        true
    }

    fn eval_jac_g(&mut self, x: Option<&[f64]>, _new_x: bool, request: SparsityRequest<'_>) -> bool {
        match (request, x) {
            (SparsityRequest::Structure { irow, jcol }, _) => {
                for row in 0..self.limits.len() {
                    self.derivatives
                        .slopes_of(row)
                        .for_each(|(at, var)| (irow[at], jcol[at]) = (row as Index, var as Index));
                }
            }
            (SparsityRequest::Values { values }, Some(x)) => {
                self.move_to(x);
                values.copy_from_slice(&self.slopes[..self.derivatives.row_slopes()]);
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
            (SparsityRequest::Structure { irow, jcol }, _) => {
                for (at, vars) in self.derivatives.hessian.iter().enumerate() {
                    (irow[at], jcol[at]) = (vars[0] as Index, vars[1] as Index);
                }
            }
            (SparsityRequest::Values { values }, Some(multipliers)) => {
                self.derivatives.curvatures(&[multipliers, &[objective_weight]].concat(), values);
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
