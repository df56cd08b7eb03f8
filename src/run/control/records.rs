//! Plans and their parts, as JSON.

use gridloop_ems::{Notice, Plan, StageReport};
use gridloop_models::{Microgrid, seconds};
use serde_json::{Map, Value, json};

/// For the recording: a list over the steps for each quantity.
pub(super) fn plan_json(plan: &Plan, grid: &Microgrid) -> Value {
    let steps = || (0..plan.horizon.steps()).map(|step| plan.step(step));
    let unit_json = |index: usize| {
        let own = || steps().map(move |step| step.units[index]);
        json!({
            "on": own().map(|unit| u8::from(unit.on)).collect::<Value>(),
            "p_kw": own().map(|unit| unit.terminal.p_kw).collect::<Value>(),
            "level_kwh": own().map(|unit| unit.level_kwh).collect::<Option<Vec<f64>>>(),
        })
    };
    let dc_unit_json = |index: usize| {
        let own = || steps().map(move |step| step.dc.units[index]);
        json!({
            "p_kw": own().map(|unit| unit.p_kw).collect::<Value>(),
            "level_kwh": own().map(|unit| unit.level_kwh).collect::<Option<Vec<f64>>>(),
        })
    };
    let ac = grid.units.iter().enumerate().map(|(index, unit)| (unit.name.clone(), unit_json(index)));
    let dc = grid.dc.units.iter().enumerate().map(|(index, unit)| (unit.name.clone(), dc_unit_json(index)));
    json!({
        "t_s": (0..plan.horizon.steps()).map(|step| seconds(plan.made_at + plan.horizon.start(step))).collect::<Value>(),
        "objective": plan.objective,
        "price_per_kwh": plan.schedule.iter().map(|step| step.price_per_kwh).collect::<Option<Vec<f64>>>(),
        "load_kw": steps().map(|step| step.load_kw).collect::<Value>(),
        "units": ac.chain(dc).collect::<Map<_, _>>(),
    })
}

pub(crate) fn notice_json(notice: &Notice) -> Value {
    json!({
        "kind": notice.kind.name(),
        "element": Some(&notice.element).filter(|name| !name.is_empty()),
        "amount": notice.amount,
        "unit": notice.unit,
        "text": notice.to_string(),
    })
}

pub(crate) fn stages_json(stages: &[StageReport]) -> Value {
    let stage_json = |stage: &StageReport| {
        let mut value = json!({ "name": stage.name, "round": stage.round, "objective": stage.objective, "solve_s": stage.time.as_secs_f64(), "build_s": stage.building.as_secs_f64() });
        for (key, figure) in
            [("bound", stage.bound), ("q_aux_kvar", stage.q_aux_kvar), ("cone_gap_pu", stage.cone_gap_pu)]
        {
            if let Some(figure) = figure {
                value[key] = figure.into();
            }
        }
        stage.exchanges.inspect(|&count| value["exchanges"] = count.into());
        value
    };
    stages.iter().map(stage_json).collect()
}
