//! A rebate for drawing less than a baseline. Being paid `max(0, below)` is not convex, so each step has a binary.

use gridloop_models::demand::RebateSpec;
use gridloop_models::{DAY, periods};

use crate::problem::{Expr, UNBOUNDED};
use crate::stage::{Latitude, Stage};
use crate::{Notice, NoticeKind};

const ROUNDING_H: f64 = 1e-6;

pub(super) fn add(stage: &mut Stage, index: usize, spec: &RebateSpec) {
    let inputs = stage.inputs;
    let is_limited = spec.most_h.min(spec.most_running_h).is_finite();
    let mut events = Vec::new();
    for step in 0..stage.steps.len() {
        let (profiles, kwh) = (inputs.forecast.step(step), inputs.base_kw * stage.hours(step));
        let drawn = |&demand: &usize| {
            &stage.steps[step].demands[demand].level * (inputs.grid.demands[demand].kw / inputs.base_kw)
        };
        let baseline = profiles[spec.baseline] / inputs.base_kw;
        let below = -spec.demands.iter().map(drawn).sum::<Expr>() + baseline;
        if stage.schedule.is_some() {
            stage.cost -= below.constant.max(0.0) * profiles[spec.price] * kwh;
            continue;
        }
        let (event, paid) = (stage.problem.binary(None), stage.problem.variable(0.0, baseline, 0.0));
        let most_kw = |&demand: &usize| {
            inputs.grid.demands[demand].kw
                * stage.steps[step].demands[demand].range.map_or(1.0, |range| range.1.max(1.0))
        };
        let most_above = (spec.demands.iter().map(most_kw).sum::<f64>() / inputs.base_kw - baseline).max(0.0);
        stage.problem.at_most(&paid - &event * baseline, 0.0);
        stage.problem.at_most(&paid - &below + &event * most_above, most_above);
        if is_limited {
            // Every step below the baseline counts against the limits.
            let unpaid = stage.shortfall(Latitude::Storage, UNBOUNDED, kwh);
            stage.watch(&unpaid, Notice::new(NoticeKind::RebateExceeded, &spec.name, inputs.base_kw, "kW"));
            stage.problem.at_most(below - &event * baseline - unpaid, 0.0);
        }
        stage.cost -= paid * (profiles[spec.price] * kwh);
        events.push(event);
    }
    limit(stage, spec, inputs.state.rebates_h[index], &events);
}

fn limit(stage: &mut Stage, spec: &RebateSpec, [used_h, running_h]: [f64; 2], events: &[Expr]) {
    let inputs = stage.inputs;
    let (steps, horizon) = (Vec::from_iter(0..events.len()), &inputs.settings.horizon);
    let day = |step: usize| periods(inputs.forecast.span(step).start, DAY);
    for own in steps.chunk_by(|&a, &b| day(a) == day(b)).filter(|_| spec.most_h.is_finite()) {
        let left_h = spec.most_h - if own[0] == 0 { used_h } else { 0.0 };
        let hours: Expr = own.iter().map(|&step| &events[step] * horizon.hours(step)).sum();
        stage.problem.at_most(hours, left_h.max(0.0) + ROUNDING_H);
    }
    // Of each run of steps that is just too long, one is no event.
    for first in 0..events.len() {
        let mut hours = if first == 0 { running_h } else { 0.0 };
        let last = (first..events.len()).find(|&step| {
            hours += horizon.hours(step);
            hours > spec.most_running_h + ROUNDING_H
        });
        last.inspect(|&last| stage.problem.at_most(events[first..=last].iter().sum(), (last - first) as f64));
    }
}
