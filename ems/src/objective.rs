//! How the measures become one objective. Penalties are added outside them.

use std::f64::consts::FRAC_PI_2;

use crate::goals::Programme;
use crate::problem::Curve;
use crate::stage::Stage;
use crate::{Goals, Measure, Measures};

/// The distance from the ideal is first seen from this many directions.
const DIRECTIONS: u8 = 16;
/// Among plans that are otherwise equal, the cheaper is preferred with this weight.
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
    /// One measure that is not money.
    Least(Measure),
    /// How far some measures miss their goals.
    Goals(Goals),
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
    Least(Measure),
    Goals(Programme),
}

impl Rule {
    pub(crate) const COST: Self = Self::Weights([1.0, 0.0]);
    pub(crate) const EMISSIONS: Self = Self::Weights([0.0, 1.0]);

    /// Where there is no trade-off, the sum finds the plan that is best in both.
    pub(crate) fn compromise(anchors: Anchors) -> Self {
        let [cost, emissions] = anchors.ranges();
        if cost > 1e-6 * anchors.cost.1.abs() && emissions > 1e-6 * anchors.emissions.1.abs() {
            Self::Distance(anchors, [0.0; 2])
        } else {
            Self::Weights([1.0, 1.0])
        }
    }

    /// The same, for a plan that follows others which have `spent` so much.
    pub(crate) fn after(&self, spent: Measures, co2_price_per_t: f64) -> Self {
        match *self {
            Self::Distance(anchors, _) => {
                Self::Distance(anchors, [spent[Measure::Cost], spent[Measure::Emissions] * co2_price_per_t])
            }
            Self::Goals(mut programme) => {
                programme.spent = spent;
                Self::Goals(programme)
            }
            other => other,
        }
    }

    /// The goal for a measure, if it has one.
    pub(crate) fn goal(&self, measure: Measure) -> Option<f64> {
        if let Self::Goals(programme) = self { programme.goal(measure) } else { None }
    }

    /// Whether a measure has a goal, or is all that counts.
    pub(crate) fn weighs(&self, measure: Measure) -> bool {
        matches!(self, Self::Least(own) if *own == measure) || self.goal(measure).is_some()
    }

    /// The distance is put into money, above the least cost, so that prices and the gap keep their meaning.
    pub(crate) fn apply(&self, stage: &mut Stage) {
        let cost = stage.measure(Measure::Cost);
        let emissions = stage.measure(Measure::Emissions) * stage.inputs.settings.co2_price_per_t;
        if !self.weighs(Measure::Profit) {
            stage.problem.objective += stage.lost_sales.clone();
        }
        let problem = &mut stage.problem;
        match *self {
            Self::Least(measure) => {
                problem.tie_break += cost * THRIFT;
                let measure = stage.measure(measure);
                stage.problem.objective += measure;
            }
            Self::Goals(programme) => {
                let is_priced = self.weighs(Measure::Cost) || self.weighs(Measure::Profit);
                problem.tie_break += cost * if is_priced { 0.0 } else { THRIFT };
                programme.apply(stage);
            }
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

    /// The rule for the dispatch of a schedule. Goals count what that has settled, and a distance becomes
    /// the weights that point the same way.
    pub(crate) fn near(&self, schedule: &Measures, co2_price_per_t: f64) -> Self {
        let (cost, emissions) = (schedule[Measure::Cost], schedule[Measure::Emissions] * co2_price_per_t);
        if let Self::Goals(mut programme) = *self {
            programme.spent[Measure::Discomfort] += schedule[Measure::Discomfort];
            programme.spent[Measure::Profit] += schedule[Measure::Profit] + cost;
            return Self::Goals(programme);
        }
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
            Self::Weights(_) | Self::Least(_) => objective,
            Self::Goals(programme) => objective / programme.scale,
            Self::Distance(anchors, _) => (objective - anchors.cost.0) / anchors.ranges()[0],
        }
    }
}
