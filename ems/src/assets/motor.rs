//! A motor, which the EMS does not command: it is expected to go on as it runs now.

use crate::stage::{Stage, UnitTerms};

pub(super) fn add(stage: &mut Stage, index: usize) {
    let state = &stage.inputs.state.units[index];
    if state.available && state.on {
        let power = state.source_kw / stage.inputs.base_kw;
        for terms in &mut stage.steps {
            terms.units[index] = UnitTerms::new(true, power.into());
        }
    }
}
