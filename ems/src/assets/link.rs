//! An interlinking converter: power either way, which its DC side then draws.

use crate::stage::{Stage, UnitTerms};

pub(super) fn add(stage: &mut Stage, index: usize) {
    let inputs = stage.inputs;
    if !inputs.state.units[index].available {
        return;
    }
    let rated = inputs.grid.units[index].kw / inputs.base_kw;
    for step in 0..stage.steps.len() {
        let power = stage.problem.variable(-rated, rated, stage.scheduled(index, step));
        stage.steps[step].units[index] = UnitTerms::new(true, power);
    }
}
