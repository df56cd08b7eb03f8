//! Margins against errors in occupancy. The errors multiply no decision, so each robust counterpart is
//! the nominal problem with a known amount of load on top.

use gridloop_models::Microgrid;
use gridloop_models::demand::DemandKind;

/// The errors that a plan is safe against. Each home's is a share, from -1 to 1, of its *spread*.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Robust {
    /// Any shares.
    Box,
    /// Those whose vector is no longer than this.
    Ball(f64),
    /// Those whose sizes add up to no more than this.
    Budget(f64),
    /// Any number of people within the error in every period, with the model's feedback.
    WorstCase,
}

impl Robust {
    /// How many homes have an error.
    pub fn homes(grid: &Microgrid) -> usize {
        grid.demands
            .iter()
            .filter(|demand| matches!(&demand.kind, DemandKind::Home(home) if home.error.is_some()))
            .count()
    }

    /// A bound on the chance that independent errors of mean zero pass the margin of one step.
    pub fn risk(self, homes: usize) -> f64 {
        match self {
            Self::Ball(radius) => (-radius * radius / 2.0).exp(),
            Self::Budget(budget) if budget < homes as f64 => (-budget * budget / (2.0 * homes as f64)).exp(),
            Self::Budget(_) | Self::Box | Self::WorstCase => 0.0,
        }
    }

    pub(crate) fn margin_kw(self, spreads_kw: impl Iterator<Item = f64>) -> f64 {
        match self {
            Self::Box | Self::WorstCase => spreads_kw.sum(),
            Self::Ball(radius) => {
                let (sum, squares) =
                    spreads_kw.fold((0.0, 0.0), |(sum, squares), kw| (sum + kw, squares + kw * kw));
                // No share is beyond 1.
                (radius * f64::sqrt(squares)).min(sum)
            }
            Self::Budget(budget) => {
                let mut largest: Vec<f64> = spreads_kw.collect();
                largest.sort_by(|a, b| b.total_cmp(a));
                largest.iter().enumerate().map(|(rank, kw)| kw * (budget - rank as f64).clamp(0.0, 1.0)).sum()
            }
        }
    }
}
