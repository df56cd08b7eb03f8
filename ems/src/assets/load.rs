//! Load shedding. A load with a price of its own is shed whenever that pays; the others are
//! shed together, in proportion, and only when nothing else is left.

use gridloop_models::load::LoadSpec;

use crate::NoticeKind;
use crate::problem::Expr;
use crate::stage::{Latitude, Stage};

pub(super) fn add(stage: &mut Stage) {
    let inputs = stage.inputs;
    for step in 0..stage.steps.len() {
        let essential_kw = inputs.loads_kw(step, LoadSpec::is_essential);
        let last_resort = last_resort(stage, step, essential_kw);
        stage.watch_power(&(&last_resort * (essential_kw / inputs.base_kw)), NoticeKind::LoadShed);

        for (load, spec) in inputs.grid.loads.iter().enumerate() {
            if let Some(driver) = spec.driver {
                let terms = &mut stage.steps[step];
                terms.levels.push(terms.demands[driver].level.clone());
                terms.shed.push(terms.demands[driver].shed.clone());
                continue;
            }
            stage.steps[step].levels.push(1.0.into());
            let shed = spec.shed_price_per_kwh.map_or(last_resort.clone(), |price| {
                let kw = inputs.load_kw(load, step);
                let shed = stage.problem.variable(0.0, f64::from(kw > 0.0), 0.0);
                stage.pay_penalty(&shed * (kw / inputs.base_kw), step, price);
                shed
            });
            stage.steps[step].shed.push(shed);
        }
    }
}

/// The demand above the target, with the margin of a robust plan.
pub(super) fn add_excess(stage: &mut Stage) {
    let inputs = stage.inputs;
    let Some(target_kw) = inputs.grid.demand_target_kw else { return };
    for step in 0..stage.steps.len() {
        let terms = &stage.steps[step];
        let on_dc: Expr = terms.dc.served(inputs, step).map(|(_, power)| power).sum();
        let above = terms.all_served(inputs, step) + on_dc + (terms.margin_kw - target_kw) / inputs.base_kw;
        let excess = stage.highest(vec![above]) * (inputs.base_kw * stage.hours(step));
        stage.excess_kwh += excess;
    }
}

/// The share of `kw` that is shed when nothing else is left.
pub(super) fn last_resort(stage: &mut Stage, step: usize, kw: f64) -> Expr {
    let kwh = kw * stage.hours(step);
    let shed = stage.shortfall(Latitude::Load, f64::from(kw > 0.0), kwh);
    stage.prefer_later(&shed, step, kwh);
    shed
}
