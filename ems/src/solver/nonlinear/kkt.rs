//! The linear system of an interior-point step, `[H + D, J'; J, -E]`, factored by faer without pivoting.
//!
//! A fixed order makes that several times faster. It needs a diagonal that is nowhere zero, so the
//! factors are those of a slightly stiffer system, and refinement takes the difference out again.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::SupernodalThreshold;
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, LdltRef, SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering,
    factorize_symbolic_cholesky,
};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par, Side};

use super::Derivatives;

/// What is added to the diagonal of the variables, and taken from that of the rows. More slows the last
/// iterations, and less lets rounding spoil the factors.
const STIFFENING: (f64, f64) = (1e-9, 3e-7);
const MOST_REFINEMENTS: usize = 3;

/// Its upper triangle in compressed columns: the variables, then the rows.
pub(super) struct Kkt {
    variables: usize,
    starts: Vec<u32>,
    rows: Vec<u32>,
    values: Vec<f64>,
    /// The place of each entry of the Hessian, each slope and each diagonal.
    of_hessian: Vec<u32>,
    of_slopes: Vec<u32>,
    diagonals: Vec<u32>,
    symbolic: SymbolicCholesky<u32>,
    factors: Vec<f64>,
    scratch: MemBuffer,
}

impl Kkt {
    pub(super) fn new(derivatives: &Derivatives) -> Option<Self> {
        let (variables, size) = (derivatives.variables, derivatives.variables + derivatives.rows);
        let mut columns: Vec<Vec<u32>> = (0..size as u32).map(|index| vec![index]).collect();
        let slopes = || {
            (0..derivatives.rows).flat_map(|row| {
                derivatives.slopes_of(row).map(move |(_, var)| [(variables + row) as u32, var as u32])
            })
        };
        for [col, row] in derivatives.hessian.iter().copied().chain(slopes()).filter(|[col, row]| col != row)
        {
            columns[col as usize].push(row);
        }
        let (mut starts, mut rows) = (vec![0], Vec::new());
        for column in &mut columns {
            column.sort_unstable();
            rows.extend_from_slice(column);
            starts.push(u32::try_from(rows.len()).ok()?);
        }
        let place = |[col, row]: [u32; 2]| {
            starts[col as usize] + columns[col as usize].partition_point(|&own| own < row) as u32
        };
        // The other kind uses whatever instructions the processor has, and so would not repeat on another.
        let simplicial = CholeskySymbolicParams {
            supernodal_flop_ratio_threshold: SupernodalThreshold::FORCE_SIMPLICIAL,
            ..Default::default()
        };
        let pattern = SymbolicSparseColMatRef::new_checked(size, size, &starts, None, &rows);
        let symbolic =
            factorize_symbolic_cholesky(pattern, Side::Upper, SymmetricOrdering::Amd, simplicial).ok()?;
        let factoring = symbolic.factorize_numeric_ldlt_scratch::<f64>(Par::Seq, Default::default());
        Some(Self {
            variables,
            of_hessian: derivatives.hessian.iter().copied().map(place).collect(),
            of_slopes: slopes().map(place).collect(),
            diagonals: starts[1..].iter().map(|end| end - 1).collect(),
            values: vec![0.0; rows.len()],
            factors: vec![0.0; symbolic.len_val()],
            scratch: MemBuffer::new(factoring.or(symbolic.solve_in_place_scratch::<f64>(1, Par::Seq))),
            symbolic,
            starts,
            rows,
        })
    }

    /// Takes `H`, `J`, and `D` followed by `-E`. Returns whether the step would lead down: it does if there is
    /// one positive pivot for each variable.
    pub(super) fn factor(&mut self, hessian: &[f64], slopes: &[f64], diagonal: &[f64]) -> bool {
        let stiffening = |index: usize| if index < self.variables { STIFFENING.0 } else { -STIFFENING.1 };
        self.diagonals.iter().for_each(|&at| self.values[at as usize] = 0.0);
        for (places, values) in [(&self.of_hessian, hessian), (&self.of_slopes, slopes)] {
            places.iter().zip(values).for_each(|(&at, &value)| self.values[at as usize] = value);
        }
        let exact: Vec<f64> =
            self.diagonals.iter().zip(diagonal).map(|(&at, more)| self.values[at as usize] + more).collect();
        for (index, (&at, exact)) in self.diagonals.iter().zip(&exact).enumerate() {
            self.values[at as usize] = exact + stiffening(index);
        }
        let size = diagonal.len();
        let matrix = SparseColMatRef::new(
            SymbolicSparseColMatRef::new_checked(size, size, &self.starts, None, &self.rows),
            &self.values,
        );
        let stack = MemStack::new(&mut self.scratch);
        let is_factored = self
            .symbolic
            .factorize_numeric_ldlt(
                &mut self.factors,
                matrix,
                Side::Upper,
                Default::default(),
                Par::Seq,
                stack,
                Default::default(),
            )
            .is_ok();
        self.diagonals.iter().zip(exact).for_each(|(&at, exact)| self.values[at as usize] = exact);
        let SymbolicCholeskyRaw::Simplicial(layout) = self.symbolic.raw() else { return false };
        let pivots = layout.col_ptr()[..size].iter().map(|&at| self.factors[at as usize]);
        is_factored && pivots.filter(|&pivot| pivot > 0.0).count() == self.variables
    }

    fn substitute(&mut self, x: &mut [f64]) {
        let (size, stack) = (x.len(), MemStack::new(&mut self.scratch));
        let x = MatMut::from_column_major_slice_mut(x, size, 1);
        LdltRef::new(&self.symbolic, &self.factors).solve_in_place_with_conj(Conj::No, x, Par::Seq, stack);
    }

    /// `rhs - K x`.
    fn residual(&self, rhs: &[f64], x: &[f64]) -> Vec<f64> {
        let mut residual = rhs.to_vec();
        for (col, &diagonal) in self.diagonals.iter().enumerate() {
            let (above, own) = (self.starts[col] as usize..diagonal as usize, x[col]);
            let mut sum = self.values[diagonal as usize] * own;
            for (&row, value) in self.rows[above.clone()].iter().zip(&self.values[above]) {
                residual[row as usize] -= value * own;
                sum += value * x[row as usize];
            }
            residual[col] -= sum;
        }
        residual
    }

    /// Refines until no equation is off by more than `tolerance`, or that stops paying.
    pub(super) fn solve(&mut self, rhs: &[f64], tolerance: f64) -> Vec<f64> {
        let mut x = rhs.to_vec();
        self.substitute(&mut x);
        let mut last = f64::INFINITY;
        for _ in (0..MOST_REFINEMENTS).take_while(|_| tolerance.is_finite()) {
            let mut residual = self.residual(rhs, &x);
            let size = largest(&residual);
            if size <= tolerance || size > 0.5 * last {
                break;
            }
            self.substitute(&mut residual);
            x.iter_mut().zip(residual).for_each(|(x, more)| *x += more);
            last = size;
        }
        x
    }
}

/// It is not a number if any of them is not.
pub(super) fn largest(values: &[f64]) -> f64 {
    values
        .iter()
        .fold(0.0, |most, value| if value.abs() > most || value.is_nan() { value.abs() } else { most })
}
