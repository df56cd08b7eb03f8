//! Lyapunov control: each step is solved alone, and queues stand for what ties it to the others.
//!
//! A battery's queue `J` is its level less its first one. A dimmable load's queue `H` gains the share `a`
//! that it gives up of what it could, and loses the mean that is allowed. A step makes least
//! `cost + (beta sum J dE + sum H a) / V`.

use gridloop_models::demand::{ApplianceKind, DemandKind, DimmableSpec};
use gridloop_models::source::SourceSpec;

use crate::PlanStep;
use crate::stage::{Inputs, Stage};

/// The weights of the online method.
#[derive(Clone, Copy, Debug)]
pub struct Online {
    /// `V`: that of the cost against the queues.
    pub v: f64,
    /// `beta`: that of the batteries' queues.
    pub beta_per_kwh2: f64,
}

/// Each load that has a queue, with its index, its allowed mean and its levels now.
fn queued<'a>(inputs: &'a Inputs) -> impl Iterator<Item = (usize, f64, (f64, f64))> + 'a {
    inputs.grid.demands.iter().enumerate().filter_map(|(index, demand)| match &demand.kind {
        DemandKind::Appliance(spec)
            if let ApplianceKind::Dimmable(spec @ DimmableSpec { mean_shed: Some(mean), .. }) =
                &spec.kind =>
        {
            Some((index, *mean, spec.levels(inputs.forecast.step(0))))
        }
        _ => None,
    })
}

impl Online {
    /// `queues` is by demand. The terms steer the solution, and are no part of its objective.
    pub(crate) fn add_drift(&self, stage: &mut Stage, queues: &[f64]) {
        let (inputs, terms) = (stage.inputs, &stage.steps[0]);
        for ((unit, state), level) in
            inputs.grid.units.iter().zip(&inputs.state.units).zip(&terms.battery_levels)
        {
            if let (SourceSpec::Battery(spec), Some(level)) = (&unit.source, level) {
                let queue_kwh = state.level_kwh - spec.initial_kwh;
                stage.problem.tie_break += level * (self.beta_per_kwh2 * queue_kwh * inputs.base_kw / self.v);
            }
        }
        for (index, _, (floor, wanted)) in queued(inputs).filter(|(.., (floor, wanted))| floor < wanted) {
            stage.problem.tie_break -=
                &terms.demands[index].level * (queues[index] / (wanted - floor) / self.v);
        }
    }

    /// Moves the loads' queues on by a step that has been planned.
    pub(crate) fn advance(inputs: &Inputs, step: &PlanStep, queues: &mut [f64]) {
        for (index, mean, (floor, wanted)) in queued(inputs) {
            let share =
                if floor < wanted { (wanted - step.demands[index].level) / (wanted - floor) } else { 0.0 };
            queues[index] = (queues[index] - mean).max(0.0) + share.clamp(0.0, 1.0);
        }
    }
}
