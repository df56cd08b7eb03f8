//! What only some plans have in a step, as JSON: demands, rated branches, a margin, and the phases of a linearised network.

use gridloop_ems::{PlanStep, Robust};
use gridloop_models::Microgrid;
use gridloop_models::demand::DemandKind;
use gridloop_models::phasor::PHASE_NAMES;
use serde_json::{Value, json};

pub(super) fn add_to_step(grid: &Microgrid, step: &PlanStep, value: &mut Value) {
    for (demand, planned) in grid.demands.iter().zip(&step.demands) {
        let p_kw = planned.level * demand.kw;
        value["demands"][&demand.name] = match &demand.kind {
            DemandKind::Heating(_) => {
                json!({ "p_kw": p_kw, "p_set_kw": planned.command, "stored_kwh": planned.stored_kwh })
            }
            DemandKind::Houses(spec) => {
                json!({ "p_kw": p_kw, "cap_kw": planned.command, "house_kw": p_kw / spec.houses })
            }
            DemandKind::Home(_) => json!({ "p_kw": p_kw, "set_degc": planned.command }),
            DemandKind::Workstation(_) => json!({ "p_kw": p_kw, "stock": planned.stock }),
            DemandKind::Shift | DemandKind::Appliance(_) => json!({ "p_kw": p_kw }),
        };
    }
    for (rating, planned) in grid.ratings.iter().zip(&step.branches) {
        let Some(planned) = planned else { continue };
        let own = &mut value["branches"][&grid.branches[rating.branch].name];
        *own = json!({ "p_kw": planned.p_kw, "s_kva": planned.kva, "rating_kva": planned.rating_kva });
        if let Some((hot_spot_degc, ageing_pu)) = planned.winding {
            (own["hot_spot_degc"], own["ageing_pu"]) = (hot_spot_degc.into(), ageing_pu.into());
        }
    }
    if Robust::homes(grid) > 0 {
        value["margin_kw"] = step.margin_kw.into();
    }
    let Some(phases) = &step.phases else { return };
    for (bus, voltages) in grid.buses.iter().zip(&phases.voltages) {
        for (phase, v) in PHASE_NAMES.iter().zip(voltages).filter_map(|(phase, v)| Some((phase, (*v)?))) {
            value["buses"][&bus.name][format!("v{phase}_pu")] = v.norm().into();
            value["buses"][&bus.name][format!("v{phase}_deg")] = v.arg().to_degrees().into();
        }
    }
    for (unit, powers) in grid.units.iter().zip(&phases.units_kva) {
        for (phase, kva) in PHASE_NAMES.iter().zip(powers) {
            value["units"][&unit.name][format!("p{phase}_kw")] = kva.re.into();
            value["units"][&unit.name][format!("q{phase}_kvar")] = kva.im.into();
        }
    }
}
