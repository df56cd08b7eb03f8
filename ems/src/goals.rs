//! Goal programming. With `s` the share by which each measure `F` misses its goal `b`, a plan makes least
//! `worst max(s) + (1 - worst) sum(s) + sum(weight F / b)`, where profit counts with a minus.

use crate::problem::UNBOUNDED;
use crate::stage::Stage;
use crate::{Failure, Measure, Measures};

/// A best value below this sets no goal.
const NOTHING: f64 = 1e-6;

/// Where a goal lies.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Level {
    /// At this value, which is above zero.
    At(f64),
    /// This share short of the best that the measure can be alone.
    Near(f64),
}

/// A goal for each of some measures.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Goals {
    /// Each with the small weight that keeps a plan from stopping at its goal.
    pub aims: Measures<Option<(Level, f64)>>,
    /// The weight of the worst miss. At 1 this is the Chebyshev rule.
    pub worst: f64,
}

/// Goals whose values are known.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Programme {
    aims: Measures<Option<(f64, f64)>>,
    worst: f64,
    /// What is already past, or is not this stage's to decide.
    pub(crate) spent: Measures,
    /// The money that a miss of 1 stands for, beside penalties.
    pub(crate) scale: f64,
}

impl Goals {
    /// `best` plans for one measure alone.
    pub(crate) fn fix(
        &self,
        scale: f64,
        best: impl Fn(Measure) -> Result<Measures, Failure>,
    ) -> Result<Programme, Failure> {
        let mut aims = Measures::default();
        for measure in Measure::ALL {
            let Some((level, weight)) = self.aims[measure] else { continue };
            let value = match level {
                Level::At(value) => value,
                Level::Near(share) => best(measure)?[measure] * (1.0 + measure.sign() * share),
            };
            if matches!(level, Level::Near(_)) && value < NOTHING {
                return Err(Failure::NoGoal(measure.name()));
            }
            aims[measure] = Some((value, weight));
        }
        Ok(Programme { aims, worst: self.worst, spent: Measures::default(), scale })
    }
}

impl Programme {
    pub(crate) fn goal(&self, measure: Measure) -> Option<f64> {
        self.aims[measure].map(|aim| aim.0)
    }

    pub(crate) fn apply(&self, stage: &mut Stage) {
        let worst = stage.problem.variable(0.0, UNBOUNDED, 0.0);
        for measure in Measure::ALL {
            let Some((goal, weight)) = self.aims[measure] else { continue };
            let ratio = (stage.measure(measure) + self.spent[measure]) * (measure.sign() / goal);
            let problem = &mut stage.problem;
            let miss = problem.variable(0.0, UNBOUNDED, 0.0);
            problem.at_least(&miss - &ratio, -measure.sign());
            problem.at_least(&worst - &miss, 0.0);
            problem.objective += (miss * (1.0 - self.worst) + ratio * weight) * self.scale;
        }
        stage.problem.objective += worst * (self.worst * self.scale);
    }
}
