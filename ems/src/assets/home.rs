//! A home with a fitted air conditioner: a plan raises its set point, once for each of the model's periods.

use std::time::Duration;

use gridloop_models::demand::{Arx, HomeSpec};
use gridloop_models::{DAY, hours, periods};

use super::DemandTerms;
use super::load::last_resort;
use crate::problem::Expr;
use crate::stage::{Inputs, Stage};
use crate::{Notice, NoticeKind, Robust};

/// The model's periods within a horizon.
struct Clock {
    period: Duration,
    /// The number of the first on the profiles' clock.
    first: u32,
    /// For each of them, the steps that it touches and their hours in it.
    parts: Vec<Vec<(usize, f64)>>,
}

impl Clock {
    fn new(inputs: &Inputs, period: Duration) -> Self {
        let (first, mut parts) = (periods(inputs.forecast.time(), period), Vec::<Vec<_>>::new());
        for step in 0..inputs.settings.horizon.steps() {
            let span = inputs.forecast.span(step);
            for number in (periods(span.start, period)..).take_while(|&number| period * number < span.end) {
                parts.resize(parts.len().max((number - first) as usize + 1), Vec::new());
                let overlap = span.end.min(period * (number + 1)) - span.start.max(period * number);
                parts[(number - first) as usize].push((step, hours(overlap)));
            }
        }
        Self { period, first, parts }
    }

    fn hours(&self, period: usize) -> f64 {
        self.parts[period].iter().map(|part| part.1).sum()
    }

    /// A profile's forecast in each period.
    fn means(&self, inputs: &Inputs, profile: usize) -> Vec<f64> {
        let mean = |(period, parts): (usize, &Vec<(usize, f64)>)| {
            parts.iter().map(|&(step, hours)| inputs.forecast.step(step)[profile] * hours).sum::<f64>()
                / self.hours(period)
        };
        self.parts.iter().enumerate().map(mean).collect()
    }
}

/// How far an error in occupancy may move its power in each period. There were no errors before the run.
fn spreads_kw(inputs: &Inputs, spec: &HomeSpec, clock: &Clock) -> Vec<f64> {
    let (Some(robust), Some(profile)) = (inputs.settings.robust, spec.error) else {
        return vec![0.0; clock.parts.len()];
    };
    let began = periods(inputs.forecast.time().saturating_sub(inputs.state.now), clock.period);
    let past = (began.max(clock.first.saturating_sub(Arx::MEMORY as u32))..clock.first)
        .map(|number| inputs.forecast.past(profile, clock.period * number, clock.period));
    let errors: Vec<f64> = past.chain(clock.means(inputs, profile)).collect();
    let response = spec.model.response_kw([0.0, 0.0, 1.0], errors.len().min(Arx::MEMORY));
    let spread = |period: usize| {
        let latest_first = errors[..=period].iter().rev().copied();
        match robust {
            Robust::WorstCase => latest_first.zip(&response).map(|(error, kw)| error * kw.abs()).sum(),
            _ => spec.model.direct_kw(latest_first).abs(),
        }
    };
    (errors.len() - clock.parts.len()..errors.len()).map(spread).collect()
}

/// The rise in each period, within what is left of each day's allowance.
fn rises_k(stage: &mut Stage, index: usize, spec: &HomeSpec, clock: &Clock) -> Vec<Expr> {
    let (state, time) = (&stage.inputs.state.demands[index], stage.inputs.forecast.time());
    // Within a period only the mean counts, so one that has begun keeps its set point.
    let is_kept = |period: usize| state.is_held || (period == 0 && time > clock.period * clock.first);
    let rise = |period: usize| {
        if is_kept(period) {
            (state.command - spec.set_degc).into()
        } else {
            stage.problem.variable(0.0, spec.most_rise_k, 0.0)
        }
    };
    let rises: Vec<Expr> = (0..clock.parts.len()).map(rise).collect();
    let (numbers, day) = (Vec::from_iter(0..rises.len()), |period: usize| {
        periods(clock.period * (clock.first + period as u32), DAY)
    });
    for own in numbers.chunk_by(|&a, &b| day(a) == day(b)).filter(|_| spec.allowance_kh.is_finite()) {
        let mut risen_kh: Expr = own.iter().map(|&period| &rises[period] * clock.hours(period)).sum();
        risen_kh += if own[0] == 0 { state.risen_kh } else { 0.0 };
        let most_kh = spec.allowance_kh.max(risen_kh.constant);
        stage.problem.at_most(risen_kh, most_kh);
    }
    rises
}

pub(super) fn add(stage: &mut Stage, index: usize, spec: &HomeSpec) -> Vec<DemandTerms> {
    let (inputs, clock) = (stage.inputs, Clock::new(stage.inputs, spec.model.period));
    let (demand, state) = (&inputs.grid.demands[index], &inputs.state.demands[index]);
    let [outdoor, occupants] = [spec.outdoor, spec.occupants].map(|profile| clock.means(inputs, profile));
    let drivers =
        outdoor.iter().zip(&occupants).map(|(&outdoor, &occupants)| [outdoor, spec.set_degc, occupants]);
    let usual_kw = spec.model.course_kw(state.carry_kw.clone(), drivers);
    let response = spec.model.response_kw([0.0, 1.0, 0.0], usual_kw.len().min(Arx::MEMORY));
    let (rises, spreads_kw) = (rises_k(stage, index, spec, &clock), spreads_kw(inputs, spec, &clock));

    let (mut steps, mut usual_levels) =
        (vec![DemandTerms::default(); stage.steps.len()], vec![0.0; stage.steps.len()]);
    // Backwards, so that a step ends up with the set point of its first period.
    for (period, parts) in clock.parts.iter().enumerate().rev() {
        let changes = rises[..=period].iter().rev().zip(&response).map(|(rise, kw)| rise * *kw);
        let kw = (changes.sum::<Expr>() + usual_kw[period]).simplified();
        // It is never planned below zero, and is at rest where it would be there anyway.
        let kw = if kw.constant > 0.0 { kw } else { stage.highest(vec![kw, Expr::default()]) };
        stage.problem.at_least(&kw * demand.kw.recip(), 0.0);
        stage.discomfort += &rises[period] * (occupants[period] * spec.comfort_weight * clock.hours(period));
        for &(step, hours) in parts {
            let per_kw = hours / stage.hours(step) / demand.kw;
            steps[step].level += &kw * per_kw;
            steps[step].command = &rises[period] + spec.set_degc;
            steps[step].spread_kw = steps[step].spread_kw.max(spreads_kw[period]);
            usual_levels[step] += usual_kw[period].max(0.0) * per_kw;
        }
    }
    for (step, (terms, usual)) in steps.iter_mut().zip(usual_levels).enumerate() {
        terms.shed = last_resort(stage, step, usual * demand.kw) * usual;
        stage.problem.at_least(&terms.level - &terms.shed, 0.0);
        stage.watch(&terms.shed, Notice::new(NoticeKind::LoadShed, &demand.name, demand.kw, "kW"));
    }
    steps
}
