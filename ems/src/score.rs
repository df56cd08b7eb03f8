//! How far a plan's first step is from an exact power flow.

use std::time::Duration;

use gridloop_models::coupling::CouplingSpec;
use gridloop_models::profile::Profile;
use gridloop_models::source::SourceSpec;
use gridloop_models::{Microgrid, Mode, Plant};

use crate::PlanStep;
use crate::stage::Inputs;

/// A reactive droop that holds the reactive power, and a droop that holds the frequency.
const SOFT: f64 = 10.0;
const STIFF: f64 = 1e-4;

/// The real and the reactive power that the largest grid-forming unit must add to its plan, while
/// the others hold theirs, in per cent of the load's. There is none for a grid with a DC side.
pub(crate) fn flow_error_pct(inputs: &Inputs, step: &PlanStep) -> Option<[f64; 2]> {
    let units = inputs.grid.units.iter().zip(&step.units).enumerate();
    let running =
        units.filter(|(_, (unit, planned))| planned.on && !planned.unmanaged && unit.coupling.forms_grid());
    let (slack, (unit, planned)) =
        running.max_by(|a, b| a.1.0.kva.total_cmp(&b.1.0.kva)).filter(|_| inputs.grid.dc.buses.is_empty())?;
    let plant = Plant::new(&frozen(inputs, step, slack), Duration::ZERO, Mode::QuasiStatic).ok()?;
    let read = |element: &str, quantity: &str| crate::state::read(plant.signals(), element, quantity);
    let error_pct = |quantity: &str, planned: f64| {
        let demand: f64 = inputs.grid.loads.iter().map(|load| read(&load.name, quantity)).sum();
        if demand.abs() > 1e-9 * unit.kva {
            100.0 * ((read(&unit.name, quantity) - planned) / demand).abs()
        } else {
            0.0
        }
    };
    Some([error_pct("p_kw", planned.terminal.p_kw), error_pct("q_kvar", planned.terminal.q_kvar)])
}

/// The microgrid as the step has it, with nothing that would move.
fn frozen(inputs: &Inputs, step: &PlanStep, slack: usize) -> Microgrid {
    let constant = |value: &f64| Profile::new("", &[(Duration::ZERO, *value)], None);
    let profiles = inputs.forecast.step(0).iter().filter_map(constant).collect();
    let mut grid = Microgrid {
        profiles,
        demands: Vec::new(),
        rebates: Vec::new(),
        ratings: Vec::new(),
        events: Vec::new(),
        relays: Vec::new(),
        actuators: Vec::new(),
        ..inputs.grid.clone()
    };
    for (index, load) in grid.loads.iter_mut().enumerate() {
        let level = load.driver.take().map_or(1.0, |driver| step.demands[driver].level);
        (load.kva, load.closed) =
            (load.kva * level * (1.0 - step.shed[index]) * inputs.state.load_scales[index], true);
    }
    for (branch, &closed) in grid.branches.iter_mut().zip(&inputs.state.closed) {
        branch.switch.iter_mut().for_each(|switch| switch.closed = closed);
    }
    grid.tanks.iter_mut().for_each(|tank| tank.initial_nm3 = (tank.min_nm3 + tank.max_nm3) / 2.0);
    for (index, (unit, planned)) in grid.units.iter_mut().zip(&step.units).enumerate() {
        let is_slack = index == slack;
        (unit.initial, unit.setpoint_profiles) = (planned.terminal, [None; 3]);
        match &mut unit.source {
            SourceSpec::Engine(engine) => engine.initially_on = planned.on,
            SourceSpec::Hydrogen(stack) => stack.initially_on = planned.on,
            SourceSpec::Shaft(shaft) => shaft.initially_on = planned.on,
            SourceSpec::Battery(battery) => battery.initial_kwh = (battery.min_kwh + battery.max_kwh) / 2.0,
            _ => {}
        }
        unit.kw *= if is_slack { 10.0 } else { 1.0 };
        let q_droop = if is_slack { 0.0 } else { SOFT };
        match &mut unit.coupling {
            CouplingSpec::Synchronous(machine) => {
                (machine.governor.isochronous, machine.governor.limits) = (is_slack, (-10.0, 10.0));
                (machine.exciter.q_droop, machine.exciter.limits) = (q_droop, (-100.0, 100.0));
            }
            CouplingSpec::Inverter(inverter) => {
                inverter.ieee1547 = None;
                for forming in inverter.forming.iter_mut() {
                    (forming.droop, forming.q_droop) =
                        (if is_slack { STIFF } else { forming.droop }, q_droop);
                }
            }
            CouplingSpec::Induction(_) => unit.initial.p_kw = planned.source_kw,
            CouplingSpec::Stiff(_) => unit.initial = inputs.grid.units[index].initial,
        }
    }
    grid.units = grid
        .units
        .into_iter()
        .zip(&inputs.state.units)
        .filter(|unit| unit.1.available)
        .map(|unit| unit.0)
        .collect();
    grid
}
