//! Smart houses. The cap appears nowhere but in their demand, so a plan chooses the demand between
//! the least and the most that any cap gives, and the cap is looked up afterwards.

use std::time::Duration;

use gridloop_models::demand::HousesSpec;
use gridloop_models::hours;

use super::demand::DemandTerms;
use super::load::last_resort;
use crate::stage::{Inputs, Stage};
use crate::{Notice, NoticeKind};

const CAPS: u8 = 60;
/// The estimator predicts the mean over this long from its time of day.
const ROW: Duration = Duration::from_secs(300);

/// Each cap from the highest down, with what a house is expected to draw under it.
fn curve(inputs: &Inputs, name: &str, spec: &HousesSpec, step: usize) -> Vec<(f64, f64)> {
    let (horizon, profiles) = (&inputs.settings.horizon, inputs.forecast.step(step));
    let time = inputs.forecast.time() + horizon.start(step) + horizon.length(step).saturating_sub(ROW) / 2;
    let error_kw = spec.noise_kw * inputs.forecast.white_noise(name, step);
    let (low_kw, high_kw) = (spec.caps_kw.0.max(spec.essential_kw).min(spec.caps_kw.1), spec.caps_kw.1);
    // On days unlike its own an estimator can predict nothing at all, but rooms are still cooled.
    let least_kw =
        if spec.is_estimator_borrowed { spec.conditions(profiles).holding_kw().max(0.0) } else { 0.0 };
    let sample = |index: u8| {
        let cap_kw = high_kw - (high_kw - low_kw) * f64::from(index) / f64::from(CAPS);
        let free_kw = (cap_kw - spec.essential_kw).max(0.0);
        let kw =
            spec.estimator.kw([hours(time) % 24.0, free_kw, profiles[spec.tariff], profiles[spec.outdoor]]);
        // Below the caps that it has seen, all that is known is that the cap holds.
        let most_kw = if free_kw < spec.estimator.ranges[1].0 { free_kw } else { f64::INFINITY };
        (cap_kw, cap_kw - free_kw + (kw + error_kw).clamp(least_kw.min(free_kw), most_kw))
    };
    (0..=CAPS).map(sample).collect()
}

/// The highest cap on `curve` that gives `kw`.
pub(super) fn cap_kw(curve: &[(f64, f64)], kw: f64) -> f64 {
    let nearest = curve.iter().map(|sample| (sample.1 - kw).abs()).fold(f64::INFINITY, f64::min);
    let crossing = |pair: &[(f64, f64)]| {
        let (above, below) = (pair[0].1 - kw, pair[1].1 - kw);
        if above.abs() <= nearest.min(1e-4) + 1e-6 {
            return Some(pair[0].0);
        }
        (above * below < 0.0).then(|| pair[0].0 + (pair[1].0 - pair[0].0) * above / (above - below))
    };
    curve.windows(2).find_map(crossing).unwrap_or(curve[curve.len() - 1].0)
}

pub(super) fn add(stage: &mut Stage, index: usize, spec: &HousesSpec) -> Vec<DemandTerms> {
    let (inputs, steps) = (stage.inputs, stage.steps.len());
    let (name, most_kw) = (&inputs.grid.demands[index].name, spec.caps_kw.1);
    let step_terms = |step: usize| {
        let curve = curve(inputs, name, spec, step);
        let demands_kw = || curve.iter().map(|sample| sample.1);
        let (low_kw, high_kw) =
            (demands_kw().fold(f64::INFINITY, f64::min), demands_kw().fold(0.0, f64::max));
        let uncapped_kw = curve[0].1;
        let (low_kw, high_kw) =
            if spec.capped_share > 0.0 { (low_kw, high_kw) } else { (uncapped_kw, uncapped_kw) };
        let capped_kw = stage.problem.variable(low_kw, high_kw, low_kw);
        let level =
            (&capped_kw * spec.capped_share + (1.0 - spec.capped_share) * uncapped_kw) * most_kw.recip();

        let least_kw = spec.capped_share * low_kw + (1.0 - spec.capped_share) * uncapped_kw;
        let shed = last_resort(stage, step, least_kw * spec.houses) * (least_kw / most_kw);
        stage.watch(&shed, Notice::new(NoticeKind::LoadShed, name, most_kw * spec.houses, "kW"));
        let needed_kw = spec.essential_kw + spec.conditions(inputs.forecast.step(step)).holding_kw();
        stage.watch(
            &(needed_kw - most_kw).max(0.0).into(),
            Notice::new(NoticeKind::CapTooLow, name, 1.0, "kW"),
        );
        DemandTerms { level, shed, command: capped_kw, curve, ..DemandTerms::default() }
    };
    (0..steps).map(step_terms).collect()
}
