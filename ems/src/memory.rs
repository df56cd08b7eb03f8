//! The last commitment that was searched for, as a first guess for the next.

use std::time::Duration;

use crate::solver::Assignment;
use crate::stage::Stage;
use crate::{Horizon, PlanStep};

/// A commitment on the time grid that it was found on. Copying it to each new grid in turn would
/// push a switch that lies in a long step ahead for ever.
pub(crate) struct Memory {
    made_at: Duration,
    horizon: Horizon,
    /// Whether each unit is on, by step.
    on: Vec<Vec<bool>>,
}

impl Memory {
    pub(crate) fn new(made_at: Duration, horizon: &Horizon, schedule: &[PlanStep]) -> Self {
        Self {
            made_at,
            horizon: horizon.clone(),
            on: schedule.iter().map(|step| step.units.iter().map(|unit| unit.on).collect()).collect(),
        }
    }

    /// Two guesses for `stage`: each step as its middle was, and each step on if any of it was.
    pub(crate) fn hints(&self, stage: &Stage) -> Vec<Assignment> {
        let (new, horizon) = (&stage.inputs.settings.horizon, &self.horizon);
        let age = stage.inputs.state.now.saturating_sub(self.made_at);
        let (mut by_middle, mut by_any) = (Assignment::new(), Assignment::new());
        for (step, terms) in stage.steps.iter().enumerate() {
            let (from, length) = (age + new.start(step), new.length(step));
            let Some(middle) = horizon.step_at(from + length / 2) else { break };
            let touched = horizon.locate(from).0..=horizon.locate(from + length - Duration::from_nanos(1)).0;
            for (unit, terms) in terms.units.iter().enumerate() {
                if let Some(var) = terms.on.as_var() {
                    by_middle.push((var, self.on[middle][unit].into()));
                    by_any.push((var, self.on[touched.clone()].iter().any(|on| on[unit]).into()));
                }
            }
        }
        if by_middle == by_any { vec![by_middle] } else { vec![by_middle, by_any] }
    }
}
