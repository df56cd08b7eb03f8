//! A utility: energy at a price, within the limits of the contract and of its events.

use gridloop_models::source::UtilitySpec;

use crate::stage::{Stage, UnitTerms};

pub(super) fn add(stage: &mut Stage, index: usize, spec: &UtilitySpec) {
    let inputs = stage.inputs;
    if !inputs.state.units[index].available {
        return;
    }
    for step in 0..stage.steps.len() {
        let limit = inputs.forecast.limit(step);
        let [import, export] = [spec.import_kw.min(limit.import_kw), spec.export_kw.min(limit.export_kw)]
            .map(|kw| kw / inputs.base_kw);
        let power = stage.problem.variable(-export, import, stage.scheduled(index, step));
        let terms = UtilitySpec {
            price_per_kwh: inputs.forecast.price(step, spec),
            price_profile: None,
            ..spec.clone()
        };
        stage.buy(&power, step, &terms);
        stage.steps[step].units[index] = UnitTerms { on: 1.0.into(), power, ..UnitTerms::default() };
    }
}
