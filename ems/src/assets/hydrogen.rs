//! Fuel cells, electrolysers and the tanks between them.

use gridloop_models::source::{HydrogenSpec, TankSpec};

use super::storage::Store;
use crate::stage::{Stage, UnitTerms};

pub(super) fn add_stack(stage: &mut Stage, index: usize, spec: &HydrogenSpec) {
    let grid = stage.inputs.grid;
    let (rated_kw, tank) = (grid.units[index].kw, &grid.tanks[spec.tank]);
    let limits_kw = if spec.electrolyser { (-rated_kw, -spec.min_kw) } else { (spec.min_kw, rated_kw) };
    for step in 0..stage.steps.len() {
        let on = stage.commitment(index, step);
        let power = stage.switched_power(&on, limits_kw, stage.scheduled(index, step));
        let running_cost = &on * (spec.cost_per_h * stage.hours(step));
        stage.cost += running_cost;
        let terms = &mut stage.steps[step];
        terms.tank_inflows[spec.tank] -= &power * (spec.nm3_per_kwh(tank) * tank.kwh_per_nm3);
        if !spec.electrolyser {
            terms.generation += &power;
        }
        terms.units[index] = UnitTerms { on, power, ..UnitTerms::default() };
    }
}

pub(super) fn add_tank(stage: &mut Stage, index: usize, spec: &TankSpec) {
    let inputs = stage.inputs;
    let store = Store {
        kept: &|_| 1.0,
        growth: None,
        name: &spec.name,
        unit: "Nm3",
        kwh_per_unit: spec.kwh_per_nm3,
        level: inputs.state.tanks_nm3[index],
        limits: (spec.min_nm3, spec.max_nm3),
        end: spec.end_nm3,
        target: None,
        given: inputs.settings.given.tank_nm3.iter().find(|given| given.0 == index).map(|given| given.1),
        planned: &|step| step.tanks_nm3[index],
    };
    let inflows = stage.steps.iter().map(|terms| terms.tank_inflows[index].clone()).collect();
    for (step, level) in store.add(stage, inflows).into_iter().enumerate() {
        stage.steps[step].tank_levels.push(level);
    }
}
