//! How cost and emissions become one objective. Penalties are added outside either.

use std::f64::consts::FRAC_PI_2;

use crate::problem::{Curve, Expr, Problem};

/// The distance from the ideal is first seen from this many directions.
const DIRECTIONS: u8 = 16;
/// Among plans that emit the same, the cheaper is preferred with this weight.
const THRIFT: f64 = 1e-4;

/// What a plan makes least. Emissions count at their price.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Goal {
    /// Cost and emissions, each with a weight.
    Weighted {
        /// That of cost.
        cost: f64,
        /// That of emissions.
        emissions: f64,
    },
    /// The distance from the least cost and the least emissions, each over its range. Without
    /// anchors, two plans find them.
    Compromise(Option<Anchors>),
}

impl Goal {
    /// Cost alone.
    pub const COST: Self = Self::Weighted { cost: 1.0, emissions: 0.0 };
    /// Emissions alone.
    pub const EMISSIONS: Self = Self::Weighted { cost: 0.0, emissions: 1.0 };
    /// Their sum.
    pub const SUM: Self = Self::Weighted { cost: 1.0, emissions: 1.0 };
}

/// The ends of the trade-off, in money.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Anchors {
    /// The least cost, and the cost at the least emissions.
    pub cost: (f64, f64),
    /// The least emissions, and those at the least cost.
    pub emissions: (f64, f64),
}

impl Anchors {
    fn ranges(&self) -> [f64; 2] {
        [self.cost.1 - self.cost.0, self.emissions.1 - self.emissions.0]
    }
}

/// A goal for one plan.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Rule {
    Weights([f64; 2]),
    /// With the cost and the emissions that the anchors cover and that are already past.
    Distance(Anchors, [f64; 2]),
}

impl Rule {
    /// Where there is no trade-off, the sum finds the plan that is best in both.
    pub(crate) fn compromise(anchors: Anchors, spent: [f64; 2]) -> Self {
        let [cost, emissions] = anchors.ranges();
        if cost > 1e-6 * anchors.cost.1.abs() && emissions > 1e-6 * anchors.emissions.1.abs() {
            Self::Distance(anchors, spent)
        } else {
            Self::Weights([1.0, 1.0])
        }
    }

    /// The distance is put into money, above the least cost, so that prices and the gap keep their meaning.
    pub(crate) fn apply(&self, problem: &mut Problem, [cost, emissions]: [Expr; 2]) {
        match *self {
            Self::Weights(weights) => {
                problem.tie_break += &cost * if weights[0] == 0.0 { THRIFT } else { 0.0 };
                problem.objective += cost * weights[0] + emissions * weights[1];
            }
            Self::Distance(anchors, spent) => {
                let [cost_range, emissions_range] = anchors.ranges();
                let sides = [
                    (cost + spent[0] - anchors.cost.0) * cost_range.recip(),
                    (emissions + spent[1] - anchors.emissions.0) * emissions_range.recip(),
                ];
                let angles =
                    (0..=DIRECTIONS).map(|index| FRAC_PI_2 * f64::from(index) / f64::from(DIRECTIONS));
                let distance = problem.curve(Curve::Length(sides), angles);
                problem.objective += distance * cost_range + anchors.cost.0;
            }
        }
    }

    /// The weights that point the same way at a schedule's cost and emissions.
    pub(crate) fn near(&self, [cost, emissions]: [f64; 2]) -> Self {
        let Self::Distance(anchors, spent) = *self else { return *self };
        let [cost_range, emissions_range] = anchors.ranges();
        let x = (cost + spent[0] - anchors.cost.0) / cost_range;
        let y = (emissions + spent[1] - anchors.emissions.0) / emissions_range;
        let (sin, cos) = y.max(1e-9).atan2(x.max(1e-9)).sin_cos();
        Self::Weights([cos, sin * cost_range / emissions_range])
    }

    /// An objective as users know it.
    pub(crate) fn reported(&self, objective: f64) -> f64 {
        match self {
            Self::Weights(_) => objective,
            Self::Distance(anchors, _) => (objective - anchors.cost.0) / anchors.ranges()[0],
        }
    }
}
