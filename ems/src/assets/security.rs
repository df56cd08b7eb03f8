//! What keeps an island standing: spinning reserve, a unit to lead it, and enough machines.

use gridloop_models::coupling::CouplingSpec;
use gridloop_models::source::SourceSpec;
use gridloop_models::unit::UnitSpec;

use crate::problem::{Expr, UNBOUNDED};
use crate::stage::{Latitude, Stage};
use crate::{Notice, NoticeKind, ReserveBase};

pub(super) fn add(stage: &mut Stage) {
    let inputs = stage.inputs;
    for terms in &stage.steps {
        let engines = terms
            .units
            .iter()
            .zip(&inputs.grid.units)
            .filter(|(_, unit)| matches!(unit.source, SourceSpec::Engine(_)));
        let running: Expr = engines.map(|(terms, _)| &terms.on).sum();
        inputs.settings.most_running.inspect(|&most| stage.problem.at_most(running, most as f64));
    }
    let usable =
        || inputs.grid.units.iter().enumerate().filter(|(index, _)| inputs.state.units[*index].available);
    if inputs.state.utility(inputs.grid).is_some() {
        return;
    }
    let leaders: Vec<usize> = usable().filter(|(_, unit)| can_lead(unit)).map(|(index, _)| index).collect();
    stage.watch(&f64::from(leaders.is_empty()).into(), Notice::new(NoticeKind::NoLeader, "", 1.0, ""));
    let forming_batteries: Vec<_> = usable()
        .filter(|(_, unit)| unit.coupling.forms_grid() && matches!(unit.source, SourceSpec::Battery(_)))
        .collect();

    for step in 0..stage.steps.len() {
        let terms = &stage.steps[step];
        // A grid-following battery does not answer a fall in frequency, so it is no reserve.
        let stored: Expr = forming_batteries
            .iter()
            .map(|(index, unit)| -terms.units[*index].power.clone() + unit.kw / inputs.base_kw)
            .sum();
        let base = match inputs.settings.reserve_base {
            ReserveBase::Generation => terms.generation.clone(),
            ReserveBase::Load => terms.all_served(inputs, step),
            // What the units give is what the loads draw at their voltages, motors included.
            ReserveBase::LoadAndRenewables => {
                let units = terms
                    .units
                    .iter()
                    .zip(&inputs.grid.units)
                    .filter(|(_, unit)| !matches!(unit.source, SourceSpec::Shaft(_)));
                units.map(|(terms, _)| &terms.power).sum::<Expr>() + &terms.renewables
            }
        };
        let margin = stored + &terms.headroom - base * inputs.settings.reserve;
        let leading: Expr = leaders.iter().map(|&index| &terms.units[index].on).sum();
        stage.problem.at_least(leading, 1.0);
        if inputs.settings.reserve > 0.0 {
            let short = stage.shortfall(Latitude::Reserve, UNBOUNDED, inputs.base_kw * stage.hours(step));
            stage.watch_power(&short, NoticeKind::ReserveShort);
            stage.problem.at_least(margin + short, 0.0);
        }
    }
}

fn can_lead(unit: &UnitSpec) -> bool {
    unit.coupling.forms_grid() && !matches!(&unit.source, SourceSpec::Engine(engine) if !engine.can_lead)
}

/// A unit's rating if it is a synchronous machine, and otherwise zero.
pub(crate) fn machine_kva(unit: &UnitSpec) -> f64 {
    if matches!(unit.coupling, CouplingSpec::Synchronous(_)) { unit.kva } else { 0.0 }
}

/// Commits at least `least_kva` of synchronous machines in each of the first steps.
pub(crate) fn require_machines(stage: &mut Stage, least_kva: &[f64]) {
    let inputs = stage.inputs;
    for (terms, least_kva) in stage.steps.iter().zip(least_kva) {
        let committed = terms
            .units
            .iter()
            .zip(&inputs.grid.units)
            .map(|(terms, unit)| &terms.on * (machine_kva(unit) / inputs.base_kw));
        stage.problem.at_least(committed.sum(), least_kva / inputs.base_kw);
    }
}
