//! A safe handle on HiGHS. The `highs` crate offers neither interruption nor a kept basis.
#![allow(unsafe_code, reason = "the boundary to a C solver")]

use std::ffi::{CStr, c_char, c_int, c_void};
use std::ptr;

use highs_sys::{self as sys, HighsInt};

use super::{Budget, Failure};
use crate::problem::{Expr, Problem, Var};

const CALLBACK_SIMPLEX_INTERRUPT: HighsInt = 1;
const CALLBACK_MIP_INTERRUPT: HighsInt = 6;

/// The status of each column and each row in a simplex solution.
pub(super) struct Basis(Vec<HighsInt>, Vec<HighsInt>);

pub(super) struct Highs {
    raw: *mut c_void,
    cols: usize,
    rows: usize,
}

/// A simplex solve that needs more pivots than this for each row and column has stalled.
const PIVOTS_PER_LINE: usize = 10;

fn int(count: usize) -> HighsInt {
    HighsInt::try_from(count).unwrap_or(HighsInt::MAX)
}

impl Highs {
    /// Loads the linear terms of `problem`, with no variable an integer yet.
    pub(super) fn new(problem: &Problem) -> Result<Self, Failure> {
        // SAFETY: creating an instance has no preconditions, and `Drop` destroys it.
        let raw = unsafe { sys::Highs_create() };
        let mut highs = Self { raw, cols: problem.variables.len(), rows: problem.rows.len() };
        highs.set_flag(c"output_flag", false);
        // More threads would make results vary, and cannot change between solves.
        highs.set_count(c"threads", 1);
        highs.set_count(c"simplex_iteration_limit", PIVOTS_PER_LINE * (100 + highs.rows + highs.cols));

        let (mut starts, mut cols, mut values) = (Vec::new(), Vec::new(), Vec::new());
        for row in &problem.rows {
            starts.push(int(cols.len()));
            cols.extend(row.expr.linear.iter().map(|term| int(term.0.0)));
            values.extend(row.expr.linear.iter().map(|term| term.1));
        }
        let (col_low, col_high): (Vec<f64>, Vec<f64>) =
            problem.variables.iter().map(|var| (var.low, var.high)).unzip();
        let (row_low, row_high): (Vec<f64>, Vec<f64>) =
            problem.rows.iter().map(|row| (row.low, row.high)).unzip();
        let costs = highs.costs(&problem.objective);
        // SAFETY: each array has the length that its count gives, and HiGHS copies them all.
        let status = unsafe {
            sys::Highs_passLp(
                raw,
                int(highs.cols),
                int(highs.rows),
                int(values.len()),
                sys::MATRIX_FORMAT_ROW_WISE,
                sys::OBJECTIVE_SENSE_MINIMIZE,
                problem.objective.constant,
                costs.as_ptr(),
                col_low.as_ptr(),
                col_high.as_ptr(),
                row_low.as_ptr(),
                row_high.as_ptr(),
                starts.as_ptr(),
                cols.as_ptr(),
                values.as_ptr(),
            )
        };
        if status == sys::STATUS_ERROR { Err(Failure::Numerical) } else { Ok(highs) }
    }

    fn costs(&self, objective: &Expr) -> Vec<f64> {
        let mut costs = vec![0.0; self.cols];
        objective.linear.iter().for_each(|&(var, factor)| costs[var.0] += factor);
        costs
    }

    pub(super) fn set_flag(&mut self, option: &CStr, value: bool) {
        // SAFETY: the instance is live and the name ends in a zero.
        unsafe { sys::Highs_setBoolOptionValue(self.raw, option.as_ptr(), value.into()) };
    }

    pub(super) fn set_count(&mut self, option: &CStr, value: usize) {
        // SAFETY: as in `set_flag`.
        unsafe { sys::Highs_setIntOptionValue(self.raw, option.as_ptr(), int(value)) };
    }

    pub(super) fn set_number(&mut self, option: &CStr, value: f64) {
        // SAFETY: as in `set_flag`.
        unsafe { sys::Highs_setDoubleOptionValue(self.raw, option.as_ptr(), value) };
    }

    pub(super) fn set_objective(&mut self, objective: &Expr) {
        let costs = self.costs(objective);
        // SAFETY: there is a cost for each column in the range.
        unsafe { sys::Highs_changeColsCostByRange(self.raw, 0, int(self.cols) - 1, costs.as_ptr()) };
    }

    /// Takes the lower and the upper bound of every variable.
    pub(super) fn set_bounds(&mut self, bounds: &[(f64, f64)]) {
        assert_eq!(bounds.len(), self.cols);
        let (low, high): (Vec<f64>, Vec<f64>) = bounds.iter().copied().unzip();
        // SAFETY: both arrays have an entry for each column in the range.
        unsafe {
            sys::Highs_changeColsBoundsByRange(self.raw, 0, int(self.cols) - 1, low.as_ptr(), high.as_ptr())
        };
    }

    pub(super) fn set_integers(&mut self, integers: impl IntoIterator<Item = Var>) {
        let mut kinds = vec![sys::VAR_TYPE_CONTINUOUS; self.cols];
        integers.into_iter().for_each(|var| kinds[var.0] = sys::VAR_TYPE_INTEGER);
        // SAFETY: there is a kind for each column in the range.
        unsafe { sys::Highs_changeColsIntegralityByRange(self.raw, 0, int(self.cols) - 1, kinds.as_ptr()) };
    }

    /// Offers a solution to start branch and bound from.
    pub(super) fn set_start(&mut self, x: &[f64]) {
        assert_eq!(x.len(), self.cols);
        // SAFETY: there is a value for each column, and the other arrays may be null.
        unsafe { sys::Highs_setSolution(self.raw, x.as_ptr(), ptr::null(), ptr::null(), ptr::null()) };
    }

    pub(super) fn basis(&self) -> Basis {
        let mut basis = Basis(vec![0; self.cols], vec![0; self.rows]);
        // SAFETY: the arrays have room for each column and each row.
        unsafe { sys::Highs_getBasis(self.raw, basis.0.as_mut_ptr(), basis.1.as_mut_ptr()) };
        basis
    }

    /// Starts the next simplex solve from `basis`, if that is of a problem of this shape.
    pub(super) fn set_basis(&mut self, basis: &Basis) {
        if (basis.0.len(), basis.1.len()) == (self.cols, self.rows) {
            // SAFETY: the lengths were just checked.
            unsafe { sys::Highs_setBasis(self.raw, basis.0.as_ptr(), basis.1.as_ptr()) };
        }
    }

    /// Solves to optimality, or says why not.
    pub(super) fn run(&mut self, budget: &Budget) -> Result<(), Failure> {
        if budget.is_spent() {
            return Err(Failure::OutOfTime);
        }
        // SAFETY: HiGHS calls back only within `Highs_run`, which `budget` outlives. Every run
        // sets the callback anew, so the pointer that stays behind is never read.
        let status = unsafe {
            sys::Highs_setCallback(self.raw, Some(interrupt), ptr::from_ref(budget).cast_mut().cast());
            sys::Highs_startCallback(self.raw, CALLBACK_SIMPLEX_INTERRUPT);
            sys::Highs_startCallback(self.raw, CALLBACK_MIP_INTERRUPT);
            sys::Highs_run(self.raw);
            sys::Highs_stopCallback(self.raw, CALLBACK_SIMPLEX_INTERRUPT);
            sys::Highs_stopCallback(self.raw, CALLBACK_MIP_INTERRUPT);
            sys::Highs_getModelStatus(self.raw)
        };
        match status {
            sys::MODEL_STATUS_OPTIMAL => Ok(()),
            sys::MODEL_STATUS_INFEASIBLE | sys::MODEL_STATUS_UNBOUNDED_OR_INFEASIBLE => {
                Err(Failure::Infeasible)
            }
            sys::MODEL_STATUS_REACHED_INTERRUPT => Err(Failure::OutOfTime),
            sys::MODEL_STATUS_REACHED_SOLUTION_LIMIT | sys::MODEL_STATUS_REACHED_ITERATION_LIMIT => {
                Err(Failure::OutOfWork)
            }
            _ => Err(Failure::Numerical),
        }
    }

    /// The variables' values and the rows' duals, if the last run found a feasible point.
    pub(super) fn solution(&self) -> Option<(Vec<f64>, Vec<f64>)> {
        let mut status = sys::SOLUTION_STATUS_NONE;
        let (mut x, mut duals) = (vec![0.0; self.cols], vec![0.0; self.rows]);
        // SAFETY: the arrays have room for each column and each row, and the others may be null.
        unsafe {
            sys::Highs_getIntInfoValue(self.raw, c"primal_solution_status".as_ptr(), &raw mut status);
            sys::Highs_getSolution(
                self.raw,
                x.as_mut_ptr(),
                ptr::null_mut(),
                ptr::null_mut(),
                duals.as_mut_ptr(),
            );
        }
        (status == sys::SOLUTION_STATUS_FEASIBLE).then_some((x, duals))
    }

    /// The bound that branch and bound has proven.
    pub(super) fn bound(&self) -> f64 {
        let mut bound = f64::NEG_INFINITY;
        // SAFETY: the instance is live and the name ends in a zero.
        unsafe { sys::Highs_getDoubleInfoValue(self.raw, c"mip_dual_bound".as_ptr(), &raw mut bound) };
        bound
    }
}

impl Drop for Highs {
    fn drop(&mut self) {
        // SAFETY: the instance is live, and nothing uses it afterwards.
        unsafe { sys::Highs_destroy(self.raw) };
    }
}

unsafe extern "C" fn interrupt(
    _kind: c_int,
    _message: *const c_char,
    _progress: *const sys::HighsCallbackDataOut,
    reply: *mut sys::HighsCallbackDataIn,
    budget: *mut c_void,
) {
    // SAFETY: `budget` is the reference that `run` holds, and `reply` is null or HiGHS's own.
    if let (Some(reply), Some(budget)) = unsafe { (reply.as_mut(), budget.cast::<Budget>().as_ref()) } {
        reply.user_interrupt = budget.is_spent().into();
    }
}
