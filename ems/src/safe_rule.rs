//! The last rung of the ladder: setpoints from measurements alone.

use gridloop_models::Microgrid;
use gridloop_models::demand::{DemandKind, DemandSpec};
use gridloop_models::source::SourceSpec;
use gridloop_models::unit::{Setpoint, UnitSpec};

use crate::{DcStep, DemandPlan, DemandState, PlanStep, State, UnitPlan};

/// Engines are started until they could carry this much more than the whole load.
pub(crate) const MARGIN: f64 = 0.1;

/// Stores rest, nothing is curtailed or shed, and no engine is stopped. More are started, largest
/// first, until they could carry the load without sun or wind. They share by their ratings.
pub(crate) fn safe_rule(grid: &Microgrid, state: &State, load_kw: f64) -> PlanStep {
    let usable = |index: &usize| state.units[*index].available;
    let is_engine = |index: &usize| matches!(grid.units[*index].source, SourceSpec::Engine(_));
    let on_utility = state.utility(grid).is_some();

    let mut engines: Vec<usize> = (0..grid.units.len()).filter(usable).filter(is_engine).collect();
    engines.sort_by(|&a, &b| {
        let rank = |index: usize| (state.units[index].on, grid.units[index].coupling.forms_grid());
        rank(b).cmp(&rank(a)).then(grid.units[b].kw.total_cmp(&grid.units[a].kw))
    });
    let (mut rated_kw, mut formed) = (0.0, on_utility);
    engines.retain(|&index| {
        let unit = &grid.units[index];
        let short = !on_utility && rated_kw < (1.0 + MARGIN) * load_kw;
        let runs = state.units[index].on || short || (!formed && unit.coupling.forms_grid());
        if runs {
            rated_kw += unit.kw;
            formed |= unit.coupling.forms_grid();
        }
        runs
    });

    let renewables = grid
        .units
        .iter()
        .zip(&state.units)
        .filter(|(unit, _)| matches!(unit.source, SourceSpec::Renewable(_)));
    let left_kw = load_kw - renewables.map(|(_, state)| state.source_kw).sum::<f64>();
    let unit_plan = |(index, unit): (usize, &UnitSpec)| {
        let p_kw =
            if engines.contains(&index) { unit.kw * (left_kw / rated_kw).clamp(0.0, 1.0) } else { 0.0 };
        UnitPlan {
            unmanaged: matches!(unit.source, SourceSpec::Shaft(_)),
            on: engines.contains(&index) || matches!(unit.source, SourceSpec::Battery(_)),
            terminal: Setpoint { p_kw, q_kvar: 0.0, v_pu: unit.initial.v_pu },
            ..UnitPlan::default()
        }
    };
    PlanStep {
        units: grid.units.iter().enumerate().map(unit_plan).collect(),
        tanks_nm3: state.tanks_nm3.clone(),
        shed: vec![0.0; grid.loads.len()],
        load_kw,
        price_per_kwh: None,
        network: None,
        phases: None,
        demands: grid.demands.iter().zip(&state.demands).map(demand_plan).collect(),
        branches: vec![None; grid.ratings.len()],
        margin_kw: 0.0,
        dc: DcStep::idle(&grid.dc),
    }
}

/// Cores keep their level, houses have their highest cap and their own set point, nothing is shifted,
/// appliances follow their own rules, and workstations go on as they are.
fn demand_plan((demand, state): (&DemandSpec, &DemandState)) -> DemandPlan {
    let command = match &demand.kind {
        DemandKind::Heating(spec) => spec.cores() * state.wanted_kw / spec.efficiency,
        DemandKind::Houses(spec) => spec.caps_kw.1,
        DemandKind::Home(spec) => spec.set_degc,
        DemandKind::Workstation(_) => state.command,
        DemandKind::Shift | DemandKind::Appliance(_) => 0.0,
    };
    DemandPlan { command, is_free: true, ..DemandPlan::default() }
}
