//! The branch-flow model's one stage, solved centrally.

use std::time::Duration;

use crate::assets::{self, Scope};
use crate::network::{BranchFlow, Injections};
use crate::solver::{Budget, solve_conic};
use crate::stage::{Inputs, Latitude, Solved, Stage};
use crate::{Failure, StageReport};

/// `more` adds terms of the method's own to each stage that is tried.
pub(crate) fn schedule(
    inputs: &Inputs,
    is_live: &[bool],
    budget: &Budget,
    more: impl Fn(&mut Stage),
) -> Result<(Solved, StageReport), Failure> {
    let (began, mut building) = (budget.watch.elapsed(), Duration::ZERO);
    for latitude in Latitude::ALL {
        let (started, mut stage) = (budget.watch.elapsed(), Stage::new(inputs, None, latitude));
        assets::add(&mut stage, Scope::Whole);
        more(&mut stage);
        let (injections, network) = (Injections::add(&mut stage), BranchFlow::add(&mut stage, is_live)?);
        let mut root_rows = Vec::new();
        for (injected, delivered) in injections.powers.iter().zip(&network.deliveries) {
            for bus in (0..is_live.len()).filter(|&bus| network.is_live(bus)) {
                let row = stage.problem.zero(&injected[bus].re + &delivered[bus].re);
                stage.problem.zero(&injected[bus].im + &delivered[bus].im);
                root_rows.extend((bus == network.root).then_some(row));
            }
        }
        building += budget.watch.elapsed().saturating_sub(started);
        let point = match solve_conic(&mut stage.problem, budget) {
            Err(Failure::Infeasible) => continue,
            outcome => outcome?,
        };
        let mut steps = stage.read(&point.x);
        injections.read(inputs.base_kw, &point.x, &mut steps);
        let cone_gap_pu = Some(network.read(&stage, &point.x, &mut steps)?);
        for (step, (planned, row)) in steps.iter_mut().zip(root_rows).enumerate() {
            planned.price_per_kwh = row.map(|row| -point.duals[row] / (inputs.base_kw * stage.hours(step)));
        }
        let (objective, time) =
            (stage.problem.objective.value(&point.x), budget.watch.elapsed().saturating_sub(began));
        let report = StageReport {
            name: "schedule",
            round: 1,
            objective: Some(inputs.rule.reported(objective)),
            cone_gap_pu,
            time,
            building,
            ..StageReport::default()
        };
        return Ok((stage.solved(&point.x, steps, objective), report));
    }
    Err(Failure::Infeasible)
}
