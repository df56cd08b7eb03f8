//! A battery, which charges or discharges in a step but never both.

use gridloop_models::source::BatterySpec;

use super::storage::Store;
use crate::stage::{Stage, UnitTerms};

/// A kWh through a battery costs this share of the shedding price, so that it rests when
/// energy is free.
const WEAR: f64 = 1e-7;

pub(super) fn add(stage: &mut Stage, index: usize, spec: &BatterySpec) {
    let inputs = stage.inputs;
    let (unit, state) = (&inputs.grid.units[index], &inputs.state.units[index]);
    let rated = unit.kw / inputs.base_kw;

    let mut inflows = Vec::new();
    for step in 0..stage.steps.len() {
        if !state.available {
            inflows.push(0.0.into());
            continue;
        }
        let guess = stage.scheduled(index, step);
        let [discharge, charge] = [guess, -guess].map(|guess| stage.problem.variable(0.0, rated, guess));
        stage.problem.exclusive(&discharge, &charge, rated);
        let wear = WEAR * inputs.shed_price_per_kwh * inputs.base_kw * stage.hours(step);
        stage.problem.tie_break += (&discharge + &charge) * wear;
        inflows.push(&discharge * spec.stored_kw(1.0) + &charge * spec.stored_kw(-1.0));
        stage.steps[step].units[index] =
            UnitTerms { on: 1.0.into(), power: discharge - charge, ..UnitTerms::default() };
    }

    let store = Store {
        name: &unit.name,
        unit: "kWh",
        kwh_per_unit: 1.0,
        level: state.level_kwh,
        limits: (spec.min_kwh, spec.max_kwh),
        end: spec.end_kwh,
        target: spec.target,
        given: inputs.settings.given.battery_kwh.iter().find(|given| given.0 == index).map(|given| given.1),
        planned: &|step| step.units[index].level_kwh.unwrap_or(0.0),
    };
    for (step, level) in store.add(stage, inflows).into_iter().enumerate() {
        stage.steps[step].battery_levels[index] = Some(level);
    }
}
