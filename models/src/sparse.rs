//! A sparse LU on a fixed pattern, with all its memory taken up front.

use std::ops::AddAssign;

use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::perm::PermRef;
use faer::sparse::linalg::amd;
use faer::sparse::linalg::lu::simplicial::{self, SimplicialLu};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::traits::ComplexField;
use faer::{Conj, MatMut, Par};

/// A real or a complex number.
pub(crate) trait Entry: ComplexField + Copy + From<f64> + AddAssign {}

impl<T: ComplexField + Copy + From<f64> + AddAssign> Entry for T {}

/// A square matrix in compressed columns.
struct Matrix<T> {
    col_start: Vec<usize>,
    rows: Vec<usize>,
    values: Vec<T>,
}

impl<T: Entry> Matrix<T> {
    fn zeros(size: usize, entries: impl IntoIterator<Item = (usize, usize)>) -> Self {
        let mut by_col: Vec<(usize, usize)> = entries.into_iter().map(|(row, col)| (col, row)).collect();
        by_col.sort_unstable();
        by_col.dedup();
        Self {
            col_start: (0..=size).map(|col| by_col.partition_point(|entry| entry.0 < col)).collect(),
            rows: by_col.iter().map(|entry| entry.1).collect(),
            values: vec![T::from(0.0); by_col.len()],
        }
    }

    fn pattern(&self) -> SymbolicSparseColMatRef<'_, usize> {
        let size = self.col_start.len() - 1;
        SymbolicSparseColMatRef::new_checked(size, size, &self.col_start, None, &self.rows)
    }

    /// An order of elimination by approximate minimum degree, and the entries that a factor then has.
    fn order(&self) -> (Order, usize) {
        let size = self.col_start.len() - 1;
        let mut order = Order::identity(size);
        let mut scratch = MemBuffer::new(amd::order_maybe_unsorted_scratch::<usize>(size, self.rows.len()));
        let stack = MemStack::new(&mut scratch);
        let work = amd::order_maybe_unsorted(
            &mut order.0,
            &mut order.1,
            self.pattern(),
            amd::Control::default(),
            stack,
        );
        (order, work.expect("there is memory to order the matrix").n_div as usize)
    }

    fn add(&mut self, row: usize, col: usize, value: T) {
        let start = self.col_start[col];
        let found = self.rows[start..self.col_start[col + 1]].binary_search(&row);
        self.values[start + found.expect("the pattern holds every entry")] += value;
    }
}

/// The rows of a matrix with these `entries`, in an order of elimination that keeps it sparse.
pub(crate) fn fill_reducing_order(size: usize, entries: impl Iterator<Item = (usize, usize)>) -> Vec<usize> {
    Matrix::<f64>::zeros(size, entries).order().0.0
}

/// A permutation and its inverse.
struct Order(Vec<usize>, Vec<usize>);

impl Order {
    fn identity(size: usize) -> Self {
        Self((0..size).collect(), (0..size).collect())
    }

    fn as_ref(&self) -> PermRef<'_, usize> {
        PermRef::new_checked(&self.0, &self.1, self.0.len())
    }
}

pub(crate) struct SparseLu<T> {
    matrix: Matrix<T>,
    factors: SimplicialLu<usize, T>,
    row_order: Order,
    col_order: Order,
    scratch: MemBuffer,
}

impl<T: Entry> SparseLu<T> {
    /// Takes the `(row, column)` of every entry that may ever be other than zero.
    pub(crate) fn new(size: usize, entries: Vec<(usize, usize)>) -> Self {
        let matrix = Matrix::zeros(size, entries);
        let (col_order, fill) = matrix.order();
        let mut lu = Self {
            matrix,
            factors: SimplicialLu::new(),
            row_order: Order::identity(size),
            col_order: Order::identity(size),
            scratch: MemBuffer::new(StackReq::any_of(&[
                simplicial::factorize_simplicial_numeric_lu_scratch::<usize, T>(size, size),
                simplicial::solve_in_place_scratch::<usize, T>(size, 1, Par::Seq),
            ])),
        };
        lu.reserve(fill);
        lu.col_order = col_order;
        lu
    }

    /// faer grows the factors on demand and cannot be asked to reserve. So factor a band matrix
    /// once, with room for three times the expected `fill`, as pivoting makes that vary.
    fn reserve(&mut self, fill: usize) {
        let size = self.row_order.0.len();
        let width = 3 * fill / size.max(1) + 8;
        let band = (0..size)
            .flat_map(|col| (col.saturating_sub(width)..size.min(col + width)).map(move |row| (row, col)));
        let mut stand_in = Matrix::zeros(size, band);
        (0..size).for_each(|index| stand_in.add(index, index, T::from(1.0)));
        let matrix = std::mem::replace(&mut self.matrix, stand_in);
        self.factor();
        self.matrix = matrix;
    }

    pub(crate) fn clear(&mut self) {
        self.matrix.values.fill(T::from(0.0));
    }

    pub(crate) fn add(&mut self, row: usize, col: usize, value: T) {
        self.matrix.add(row, col, value);
    }

    /// Returns false if the matrix is found singular. One that is not found gives NaN in a solve.
    pub(crate) fn factor(&mut self) -> bool {
        simplicial::factorize_simplicial_numeric_lu(
            &mut self.row_order.0,
            &mut self.row_order.1,
            &mut self.factors,
            SparseColMatRef::new(self.matrix.pattern(), &self.matrix.values),
            self.col_order.as_ref(),
            MemStack::new(&mut self.scratch),
        )
        .is_ok()
    }

    pub(crate) fn solve_in_place(&mut self, rhs: &mut [T]) {
        let size = rhs.len();
        self.factors.solve_in_place_with_conj(
            self.row_order.as_ref(),
            self.col_order.as_ref(),
            Conj::No,
            MatMut::from_column_major_slice_mut(rhs, size, 1),
            Par::Seq,
            MemStack::new(&mut self.scratch),
        );
    }
}
