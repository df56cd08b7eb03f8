//! An engine: commitment, minimum times with their emergency waivers, ramps and fuel.

use std::time::Duration;

use gridloop_models::hours;
use gridloop_models::source::{EngineSpec, FuelCurve};
use gridloop_models::thermal::Fit;

use crate::problem::{Curve, Expr, UNBOUNDED};
use crate::stage::{Stage, UnitTerms};
use crate::{Notice, NoticeKind};

/// The commitment stage sees a quadratic curve as this many equal chords, if it is told to.
const CHORDS: usize = 2;
/// Or else it begins with tangents this few or this many spans apart.
const SPANS: (f64, f64) = (4.0, 24.0);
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
        let most_kw = unit.kw * spec.derating.share(Fit::Engine, inputs.forecast.step(step));
        let power =
            stage.switched_power(&on, (spec.min_kw.min(most_kw), most_kw), stage.scheduled(index, step));
        for (_, powers_kw) in inputs.settings.given.powers_kw.iter().filter(|given| given.0 == index) {
            stage.problem.zero(&power - powers_kw[step] / base_kw);
        }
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
            None if stage.problem.is_continuous => Expr::default(),
            None => minimum_times(stage, index, spec, step, &start, &stop),
        };
        let square = square_kw2(stage, spec, unit.kw, &on, &power);
        let amount = |curve: &FuelCurve| {
            (&square * curve.per_kw2h + &power * (curve.per_kwh * base_kw) + &on * curve.per_h)
                * horizon.hours(step)
                + &start * curve.start
                + &stop * curve.stop
        };
        stage.cost += amount(&spec.curve) * fuel_price;
        stage.emissions_t += amount(&spec.emissions);
        if !spec.emission_lines.is_empty() {
            // In kg, which keeps the variable above a solver's tolerance.
            let line = |&(per_h, per_kwh): &(f64, f64)| (&on * per_h + &power * (per_kwh * base_kw)) * 1000.0;
            let kg_per_h = stage.highest(spec.emission_lines.iter().map(line).collect());
            stage.emissions_t += kg_per_h * (horizon.hours(step) / 1000.0);
        }
        stage.problem.objective +=
            &emergency * inputs.settings.emergency_price.unwrap_or(EMERGENCY_KWH * inputs.shed_price_per_kwh);

        let spare = &on * (most_kw / base_kw) - &power;
        let reserve = reserve(stage, index, spec, step, &spare, &power);
        let terms = &mut stage.steps[step];
        terms.headroom += reserve.clone().unwrap_or(spare);
        terms.generation += &power;
        terms.units[index] = UnitTerms { on: on.clone(), power: power.clone(), emergency, reserve };
        (was_on, last_power) = (on, power);
    }
}

/// The part of its `spare` power that counts as reserve, if that has a limit or a price.
fn reserve(
    stage: &mut Stage,
    index: usize,
    spec: &EngineSpec,
    step: usize,
    spare: &Expr,
    power: &Expr,
) -> Option<Expr> {
    let settings = stage.inputs.settings;
    let reach_kw =
        settings.reserve_window.map_or(f64::INFINITY, |window| spec.ramp_kw_per_min * 60.0 * hours(window));
    let most_kw = spec.most_reserve_kw.min(reach_kw);
    if settings.reserve == 0.0 || (most_kw.is_infinite() && spec.reserve_price_per_kwh == 0.0) {
        return None;
    }
    let reserve = stage.problem.variable(0.0, most_kw / stage.inputs.base_kw, 0.0);
    stage.problem.at_least(spare - &reserve, 0.0);
    for (_, share) in settings.given.reserve_shares.iter().filter(|given| given.0 == index) {
        stage.problem.at_least(power * *share - &reserve, 0.0);
    }
    stage.pay_penalty(reserve.clone(), step, spec.reserve_price_per_kwh);
    Some(reserve)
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

/// The square of its power, if any of its curves needs that.
fn square_kw2(stage: &mut Stage, spec: &EngineSpec, rated_kw: f64, on: &Expr, power: &Expr) -> Expr {
    let (settings, base_kw) = (stage.inputs.settings, stage.inputs.base_kw);
    let knot = |index: usize, count: usize| {
        (spec.min_kw + (rated_kw - spec.min_kw) * index as f64 / count as f64) / base_kw
    };
    let square = if spec.curve.per_kw2h == 0.0 && spec.emissions.per_kw2h == 0.0 {
        Expr::default()
    } else if stage.problem.is_continuous {
        power.times(power)
    } else if settings.has_chords {
        let square = stage.problem.variable(0.0, UNBOUNDED, 0.0);
        for (from, to) in (0..CHORDS).map(|chord| (knot(chord, CHORDS), knot(chord + 1, CHORDS))) {
            stage.problem.at_least(&square - power * (from + to) + on * (from * to), 0.0);
        }
        square
    } else {
        // Their error falls with the square of their number.
        let count = (0.5 / settings.gap.sqrt()).clamp(SPANS.0, SPANS.1) as usize;
        let curve = Curve::Square { value: power.clone(), on: on.clone() };
        stage.problem.curve(curve, (0..=count).map(|index| knot(index, count)))
    };
    square * (base_kw * base_kw)
}
