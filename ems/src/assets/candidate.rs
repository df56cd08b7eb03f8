//! A battery whose size, and whether it is built at all, is part of the plan.

use gridloop_models::dc::Sizing;

use super::battery::Battery;
use crate::problem::{Expr, UNBOUNDED};
use crate::stage::Stage;

/// Returns its size, and for each step its power and its level. Its limits and its first and last
/// level are the same shares of that size as of the largest.
pub(super) fn add(
    stage: &mut Stage,
    index: usize,
    battery: &Battery,
    sizing: Sizing,
) -> (Expr, Vec<(Expr, Expr)>) {
    let (spec, base_kw) = (battery.spec, stage.inputs.base_kw);
    let chosen_kwh = stage.schedule.and_then(|schedule| schedule[0].dc.units[index].capacity_kwh);
    let is_built =
        chosen_kwh.map(|kwh| kwh > 0.0).or(stage.built[index]).or((!sizing.is_optional).then_some(true));
    if is_built == Some(false) {
        return (Expr::default(), vec![Default::default(); stage.steps.len()]);
    }
    let built = stage.problem.binary(is_built);
    let limits_kwh = chosen_kwh.map_or((sizing.least_kwh, spec.capacity_kwh), |kwh| (kwh, kwh));
    let size = stage.switched_power(&built, limits_kwh, 0.0);
    if stage.schedule.is_none() {
        stage.cost += &size * (sizing.price_per_kwh * base_kw);
    }

    let share = |kwh: f64| &size * (kwh / spec.capacity_kwh);
    let (mut before, mut steps) = (share(spec.initial_kwh), Vec::new());
    for step in 0..stage.steps.len() {
        let (flows, hours) = (battery.flows(stage, step), stage.hours(step));
        let problem = &mut stage.problem;
        // Or a battery that is not built could still burn energy.
        for flow in [&flows.discharge, &flows.charge].into_iter().filter(|_| is_built.is_none()) {
            problem.at_most(flow - &built * (battery.rated_kw / base_kw), 0.0);
        }
        let level = problem.variable(0.0, UNBOUNDED, 0.0);
        problem.zero(&level - before * spec.kept(hours) - flows.inflow(spec) * hours);
        problem.at_most(&level - share(spec.max_kwh.max(spec.initial_kwh)), 0.0);
        if spec.min_kwh > 0.0 {
            problem.at_least(&level - share(spec.min_kwh.min(spec.initial_kwh)), 0.0);
        }
        before = level.clone();
        steps.push((flows.power(), level));
    }
    let handover = stage.schedule.and_then(|schedule| (battery.planned)(&schedule[steps.len() - 1]).1);
    let least = handover.map_or(share(spec.end_kwh), |kwh| (kwh / base_kw).into());
    super::storage::at_least(stage, before - least, 0.0);
    (size, steps)
}
