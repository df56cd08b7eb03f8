//! A utility: energy at a price, within the limits of the contract.

use gridloop_models::source::UtilitySpec;

use crate::stage::{Stage, UnitTerms};

pub(super) fn add(stage: &mut Stage, index: usize, spec: &UtilitySpec) {
    let inputs = stage.inputs;
    if !inputs.state.units[index].available {
        return;
    }
    let (import, export) = (spec.import_kw / inputs.base_kw, spec.export_kw / inputs.base_kw);
    for step in 0..stage.steps.len() {
        let power = stage.problem.variable(-export, import, stage.scheduled(index, step));
        stage.buy(&power, step, spec);
        stage.steps[step].units[index] = UnitTerms { on: 1.0.into(), power, ..UnitTerms::default() };
    }
}
