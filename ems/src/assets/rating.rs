//! Rated branches: the most that each may carry in each step, which the network model holds its flow to,
//! and what that does to a transformer.

use gridloop_models::Microgrid;
use gridloop_models::thermal::{Body, RatingSpec, WindingHeat};

use crate::problem::{Expr, Phasor, UNBOUNDED};
use crate::stage::{Inputs, Latitude, Stage};
use crate::{BranchPlan, Forecast, Measure, Notice, NoticeKind, Settings, State};

/// An overload is dearer than shedding this many times its size, since shedding is spread over all loads.
const OVERLOAD_WEIGHT: f64 = 100.0;
/// A plan sees the exact ageing as this many chords.
const CHORDS: u8 = 16;
/// Choobineh's surrogates: the hot spot above the air at no load and for each rated load, and lines of ageing.
const LINEAR_RISE_K: (f64, f64) = (5.743, 69.25);
const LINEAR_AGEING: [(f64, f64); 3] = [(0.0, 0.02257), (-265.344, 2.2338), (-6431.7, 40.7735)];

/// One rated branch in one step.
#[derive(Clone, Default)]
pub(crate) struct RatingTerms {
    pub(crate) rating_kva: f64,
    /// What its flow stays within.
    pub(crate) most: Expr,
    /// From the network model, if that has the branch: the real power into it, and each flow that is limited.
    pub(crate) flows: Option<(Expr, Vec<Phasor>)>,
}

/// Its rating in each step, with each fire at its nearest in that, and what it would be without them.
fn ratings_kva(
    grid: &Microgrid,
    state: &State,
    forecast: &Forecast,
    index: usize,
) -> impl Iterator<Item = [f64; 2]> {
    let (spec, all) = (&grid.ratings[index], grid.fires.iter().zip(state.fires_m.iter().copied()));
    let mut fires: Vec<_> = all.filter(|(fire, _)| fire.rating == index).collect();
    let step = move |step: usize| {
        let (profiles, seconds) = (forecast.step(step), forecast.horizon().length(step).as_secs_f64());
        let nearest = fires.iter_mut().map(|(fire, distance_m)| {
            let after_m = spec
                .conductor()
                .map_or(*distance_m, |line| fire.moved_m(*distance_m, seconds, line, profiles));
            (*fire, std::mem::replace(distance_m, after_m).min(after_m))
        });
        [spec.kva_at(profiles, nearest), spec.kva_at(profiles, std::iter::empty())]
    };
    (0..forecast.horizon().steps()).map(step)
}

/// The share of its rating without fire below which a line is opened.
fn opens_below(grid: &Microgrid, settings: &Settings, spec: &RatingSpec) -> f64 {
    if grid.branches[spec.branch].switch.is_some() { settings.opens_below } else { 0.0 }
}

/// The closed lines of which a fire leaves too little in the first step.
pub(crate) fn untenable(
    grid: &Microgrid,
    settings: &Settings,
    state: &State,
    forecast: &Forecast,
) -> Vec<usize> {
    let is_lost = |(index, spec): &(usize, &RatingSpec)| {
        let first = ratings_kva(grid, state, forecast, *index).next();
        first.is_some_and(|[kva, without_fire]| kva < opens_below(grid, settings, spec) * without_fire)
    };
    let closed = grid
        .ratings
        .iter()
        .enumerate()
        .filter(|(_, spec)| state.closed[spec.branch] && spec.conductor().is_some());
    closed.filter(is_lost).map(|(_, spec)| spec.branch).collect()
}

pub(super) fn add(stage: &mut Stage, index: usize, spec: &RatingSpec) {
    let Inputs { grid, settings, state, forecast, base_kw, .. } = *stage.inputs;
    let ratings_kva = ratings_kva(grid, state, forecast, index);
    for (step, [kva, without_fire]) in ratings_kva.enumerate().take(stage.steps.len()) {
        // Where less is left, a later plan will open the line.
        let usable_kva =
            kva.max(opens_below(grid, settings, spec) * without_fire) * (1.0 - settings.rating_margin);
        let mut most = Expr::from(usable_kva / base_kw);
        if stage.allows(Latitude::Load) {
            let over =
                stage.shortfall(Latitude::Load, UNBOUNDED, OVERLOAD_WEIGHT * base_kw * stage.hours(step));
            stage.watch(
                &over,
                Notice::new(NoticeKind::Overload, &grid.branches[spec.branch].name, base_kw, "kVA"),
            );
            most += over;
        }
        if let (Body::Winding(heat), true) = (&spec.body, stage.inputs.rule.weighs(Measure::Ageing)) {
            let load = stage.problem.variable(0.0, UNBOUNDED, most.constant / 2.0);
            stage.problem.at_most(&load - &most, 0.0);
            let lines = ageing_lines(heat, settings, forecast.step(step), usable_kva);
            let ageing = stage.highest(
                lines.into_iter().map(|(at_none, per_kva)| &load * (per_kva * base_kw) + at_none).collect(),
            );
            stage.aged_h += ageing * stage.hours(step);
            most = load;
        }
        stage.steps[step].ratings.push(RatingTerms { rating_kva: kva, most, flows: None });
    }
}

/// The hot spot and the rate of ageing, as the plan has them.
fn winding(heat: &WindingHeat, settings: &Settings, profiles: &[f64], kva: f64) -> (f64, f64) {
    if !settings.has_linear_ageing {
        let degc = heat.hot_spot_degc(kva, profiles);
        return (degc, WindingHeat::ageing_pu(degc));
    }
    let degc = profiles[heat.ambient] + LINEAR_RISE_K.0 + LINEAR_RISE_K.1 * kva / heat.rated_kva;
    (degc, LINEAR_AGEING.iter().map(|(at_zero, per_k)| at_zero + per_k * degc).fold(0.0, f64::max))
}

/// Straight lines in the load, of which the highest is the rate of ageing up to `most_kva`.
fn ageing_lines(heat: &WindingHeat, settings: &Settings, profiles: &[f64], most_kva: f64) -> Vec<(f64, f64)> {
    let at = |kva: f64| winding(heat, settings, profiles, kva);
    if settings.has_linear_ageing {
        let line = |(at_zero, per_k): (f64, f64)| {
            (at_zero + per_k * at(0.0).0, per_k * LINEAR_RISE_K.1 / heat.rated_kva)
        };
        return LINEAR_AGEING.map(line).to_vec();
    }
    let width = most_kva.min(2.0 * heat.rated_kva) / f64::from(CHORDS);
    let chord = |from: f64| {
        let slope = (at(from + width).1 - at(from).1) / width;
        (at(from).1 - slope * from, slope)
    };
    (0..CHORDS).map(|index| chord(f64::from(index) * width)).collect()
}

impl RatingTerms {
    pub(crate) fn read(
        &self,
        inputs: &Inputs,
        spec: &RatingSpec,
        step: usize,
        x: &[f64],
    ) -> Option<BranchPlan> {
        let (real, flows) = self.flows.as_ref()?;
        let kva = flows.iter().map(|flow| flow.value(x).norm()).fold(0.0, f64::max) * inputs.base_kw;
        let winding = match &spec.body {
            Body::Winding(heat) => Some(winding(heat, inputs.settings, inputs.forecast.step(step), kva)),
            _ => None,
        };
        Some(BranchPlan { p_kw: real.value(x) * inputs.base_kw, kva, rating_kva: self.rating_kva, winding })
    }
}
