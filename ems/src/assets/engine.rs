//! An engine: commitment, minimum times with their emergency waivers, ramps and fuel.

use std::time::Duration;

use gridloop_models::hours;
use gridloop_models::source::EngineSpec;

use crate::problem::{Expr, UNBOUNDED};
use crate::stage::{Stage, UnitTerms};
use crate::{Notice, NoticeKind};

/// The commitment stage sees a quadratic fuel curve as this many equal chords.
const CHORDS: usize = 2;
/// Unless it has a price, waiving a minimum time costs as much as shedding this many kWh.
const EMERGENCY_KWH: f64 = 100.0;

pub(super) fn add(stage: &mut Stage, index: usize, spec: &EngineSpec) {
    let inputs = stage.inputs;
    let (unit, state) = (&inputs.grid.units[index], &inputs.state.units[index]);
    let (horizon, base_kw) = (&inputs.settings.horizon, inputs.base_kw);
    let rated = unit.kw / base_kw;
    let fuel_price = spec.fuel_price(inputs.grid);

    let mut was_on = Expr::from(f64::from(state.on && state.available));
    let mut last_power = &was_on * (state.source_kw.clamp(spec.min_kw, unit.kw) / base_kw);
    for step in 0..stage.steps.len() {
        let on = stage.commitment(index, step);
        let power = stage.switched_power(&on, (spec.min_kw, unit.kw), stage.scheduled(index, step));
        let (start, stop) = transitions(stage, &was_on, &on);

        // A start or a stop lifts the ramp limit, and so does a start in the cycle just ended.
        let fresh = step == 0 && state.on && (!state.online || state.held_for <= inputs.settings.cycle);
        let minutes = 60.0 * horizon.hours(step.saturating_sub(1));
        let ramp = if fresh { rated } else { (spec.ramp_kw_per_min * minutes / base_kw).min(rated) };
        if ramp < rated || stage.schedule.is_none() {
            stage.problem.at_most(&power - &last_power - &start * rated, ramp);
            stage.problem.at_most(&last_power - &power - &stop * rated, ramp);
        }

        let emergency = match stage.schedule {
            Some(schedule) => f64::from(schedule[step].units[index].emergency).into(),
            None => minimum_times(stage, index, spec, step, &start, &stop),
        };
        let fuel = fuel_per_h(stage, spec, unit.kw, &on, &power) * horizon.hours(step)
            + start * spec.curve.start
            + stop * spec.curve.stop;
        stage.problem.objective += fuel * fuel_price
            + &emergency
                * inputs.settings.emergency_price.unwrap_or(EMERGENCY_KWH * inputs.shed_price_per_kwh);

        let terms = &mut stage.steps[step];
        terms.headroom += &on * rated - &power;
        terms.generation += &power;
        terms.units[index] = UnitTerms { on: on.clone(), power: power.clone(), emergency };
        (was_on, last_power) = (on, power);
    }
}

/// Whether it starts and whether it stops. These rows make both whole without being integers.
fn transitions(stage: &mut Stage, was_on: &Expr, on: &Expr) -> (Expr, Expr) {
    if let (Some(was_on), Some(on)) = (was_on.as_constant(), on.as_constant()) {
        return ((on - was_on).max(0.0).into(), (was_on - on).max(0.0).into());
    }
    let problem = &mut stage.problem;
    let (start, stop) = (problem.variable(0.0, 1.0, 0.0), problem.variable(0.0, 1.0, 0.0));
    problem.zero(&start - &stop - on + was_on);
    problem.at_most(&start - on, 0.0);
    problem.at_most(&start + was_on, 1.0);
    (start, stop)
}

/// A stop needs the unit on through the whole minimum up time before it, and a start needs it
/// off through the minimum down time. Returns the number of these rules that is waived.
fn minimum_times(
    stage: &mut Stage,
    index: usize,
    spec: &EngineSpec,
    step: usize,
    start: &Expr,
    stop: &Expr,
) -> Expr {
    let name = &stage.inputs.grid.units[index].name;
    let mut waived = Expr::default();
    for (window, switch, kind) in
        [(spec.min_up, stop, NoticeKind::EmergencyStop), (spec.min_down, start, NoticeKind::EmergencyStart)]
    {
        if window.is_zero() {
            continue;
        }
        let on_share = on_share(stage, index, step, window);
        let held = if kind == NoticeKind::EmergencyStop { on_share } else { -on_share + 1.0 };
        let waiver = stage.problem.binary(None);
        stage.problem.at_least(held - switch + &waiver, 0.0);
        stage.watch(&waiver, Notice::new(kind, name, 1.0, ""));
        waived += waiver;
    }
    waived
}

/// The share of the `window` before a step in which the unit is on.
fn on_share(stage: &Stage, index: usize, step: usize, window: Duration) -> Expr {
    let (horizon, state) = (&stage.inputs.settings.horizon, &stage.inputs.state.units[index]);
    let past = window.saturating_sub(horizon.start(step));
    let on_before = if state.on && state.available {
        past.min(state.held_for)
    } else {
        past.saturating_sub(state.held_for)
    };
    let opens = horizon.start(step).saturating_sub(window);
    let overlaps = (0..step).rev().map(|earlier| {
        (earlier, horizon.start(earlier + 1).saturating_sub(horizon.start(earlier).max(opens)))
    });
    let planned: Expr = overlaps
        .take_while(|(_, overlap)| !overlap.is_zero())
        .map(|(earlier, overlap)| &stage.steps[earlier].units[index].on * hours(overlap))
        .sum();
    (planned + hours(on_before)) * hours(window).recip()
}

fn fuel_per_h(stage: &mut Stage, spec: &EngineSpec, rated_kw: f64, on: &Expr, power: &Expr) -> Expr {
    let curve = &spec.curve;
    let kw = power * stage.inputs.base_kw;
    let linear = &kw * curve.per_kwh + on * curve.per_h;
    if curve.per_kw2h == 0.0 {
        return linear;
    }
    if stage.schedule.is_some() {
        return linear + kw.times(&kw) * curve.per_kw2h;
    }
    // The square of the power, in per unit, lies on or above each chord.
    let square = stage.problem.variable(0.0, UNBOUNDED, 0.0);
    let knot = |index: usize| {
        (spec.min_kw + (rated_kw - spec.min_kw) * index as f64 / CHORDS as f64) / stage.inputs.base_kw
    };
    for chord in 0..CHORDS {
        let (from, to) = (knot(chord), knot(chord + 1));
        stage.problem.at_least(&square - power * (from + to) + on * (from * to), 0.0);
    }
    linear + square * (curve.per_kw2h * stage.inputs.base_kw.powi(2))
}
