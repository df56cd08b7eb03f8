//! PV and wind: anything from nothing to the forecast, for free.

use gridloop_models::source::RenewableSpec;

use crate::stage::{Stage, UnitTerms};

pub(super) fn add(stage: &mut Stage, index: usize, spec: &RenewableSpec) {
    let inputs = stage.inputs;
    for step in 0..stage.steps.len() {
        let offered_kw = spec
            .available_kw(inputs.grid.units[index].kw, inputs.forecast.step(step))
            .filter(|_| inputs.state.units[index].available);
        let most = offered_kw.unwrap_or(0.0) / inputs.base_kw;
        let power = stage.problem.variable(0.0, most, stage.scheduled(index, step));
        let terms = &mut stage.steps[step];
        terms.generation += &power;
        terms.renewables += &power;
        terms.units[index] = UnitTerms::new(offered_kw.is_some(), power);
    }
}
