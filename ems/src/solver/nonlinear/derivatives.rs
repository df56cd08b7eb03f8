//! Every row is linear plus products, so one list of terms gives values and exact sparse derivatives.

use crate::problem::{Expr, Problem};

/// A product of two variables, with its places among the derivatives.
struct Product {
    factor: f64,
    row: u32,
    vars: [u32; 2],
    slopes: [u32; 2],
    hessian: u32,
}

/// The objective, with its tie-break and without its constant, is the row after the problem's last.
pub(super) struct Derivatives {
    pub(super) variables: usize,
    pub(super) rows: usize,
    /// Where each row's slopes begin, and the variable of each slope.
    starts: Vec<usize>,
    columns: Vec<u32>,
    linear: Vec<f64>,
    /// The entries of the Hessian, each with its later variable first.
    pub(super) hessian: Vec<[u32; 2]>,
    products: Vec<Product>,
}

impl Derivatives {
    pub(super) fn new(problem: &Problem) -> Self {
        let (variables, objective) =
            (problem.variables.len(), (&problem.objective + &problem.tie_break).simplified());
        let exprs: Vec<&Expr> = problem.rows.iter().map(|row| &row.expr).chain([&objective]).collect();
        let (mut starts, mut columns, mut linear, mut products) =
            (vec![0], Vec::new(), Vec::new(), Vec::new());
        // By variable: its latest slope, and the earlier variables that it is multiplied by, with their entries.
        let (mut latest, mut partners) = (vec![None; variables], vec![Vec::<(u32, u32)>::new(); variables]);
        let mut hessian = Vec::new();
        for (row, expr) in exprs.into_iter().enumerate() {
            let first = columns.len();
            let mut slope = |var: usize, factor: f64| {
                let place = latest[var].filter(|&place| place >= first).unwrap_or_else(|| {
                    columns.push(var as u32);
                    linear.push(0.0);
                    columns.len() - 1
                });
                latest[var] = Some(place);
                linear[place] += factor;
                place as u32
            };
            for &(var, factor) in &expr.linear {
                slope(var.0, factor);
            }
            for &((a, b), factor) in &expr.quadratic {
                let vars = [a.0 as u32, b.0 as u32];
                let known =
                    partners[a.0].iter().find(|partner| partner.0 == vars[1]).map(|partner| partner.1);
                let entry = known.unwrap_or_else(|| {
                    partners[a.0].push((vars[1], hessian.len() as u32));
                    hessian.push(vars);
                    hessian.len() as u32 - 1
                });
                let slopes = [slope(a.0, 0.0), slope(b.0, 0.0)];
                products.push(Product { factor, row: row as u32, vars, slopes, hessian: entry });
            }
            starts.push(columns.len());
        }
        Self { variables, rows: problem.rows.len(), starts, columns, linear, hessian, products }
    }

    /// The slopes of the problem's rows come before those of the objective.
    pub(super) fn row_slopes(&self) -> usize {
        self.starts[self.rows]
    }

    /// The place and the variable of each slope of `row`.
    pub(super) fn slopes_of(&self, row: usize) -> impl Iterator<Item = (usize, usize)> {
        let places = self.starts[row]..self.starts[row + 1];
        places.clone().zip(self.columns[places].iter().map(|&column| column as usize))
    }

    /// Each row's value and slopes at `x`.
    pub(super) fn evaluate(&self, x: &[f64], values: &mut Vec<f64>, slopes: &mut Vec<f64>) {
        slopes.clone_from(&self.linear);
        for Product { factor, vars, slopes: places, .. } in &self.products {
            slopes[places[0] as usize] += factor * x[vars[1] as usize];
            slopes[places[1] as usize] += factor * x[vars[0] as usize];
        }
        // A quadratic's mean slope between 0 and x is the mean of those at both ends.
        let value = |row: usize| {
            self.slopes_of(row).map(|(at, var)| (self.linear[at] + slopes[at]) * x[var]).sum::<f64>()
        };
        values.clear();
        values.extend((0..=self.rows).map(|row| value(row) / 2.0));
    }

    /// The second derivatives of the rows' sum with these `weights`.
    pub(super) fn curvatures(&self, weights: &[f64], hessian: &mut [f64]) {
        hessian.fill(0.0);
        for product in &self.products {
            let twice = if product.vars[0] == product.vars[1] { 2.0 } else { 1.0 };
            hessian[product.hessian as usize] += weights[product.row as usize] * product.factor * twice;
        }
    }
}
