//! Heated houses: the cores are one store that the heat demand drains.

use gridloop_models::demand::HeatingSpec;

use super::demand::DemandTerms;
use super::load::last_resort;
use super::storage::Store;
use crate::problem::Expr;
use crate::stage::{Inputs, Latitude, Stage};
use crate::{Notice, NoticeKind};

/// What a house asks for in a step, while its thermostat works off the present error in `room_degc`.
fn needed_kw(inputs: &Inputs, spec: &HeatingSpec, room_degc: f64, step: usize) -> f64 {
    let (horizon, rate) = (&inputs.settings.horizon, (spec.gain_kw_per_k + spec.kw_per_k) / spec.kwh_per_k);
    let [from, to] = [step, step + 1].map(|edge| rate * gridloop_models::hours(horizon.start(edge)));
    let left = ((-from).exp() - (-to).exp()) / (to - from);
    spec.needed_kw(
        inputs.forecast.step(step)[spec.outdoor],
        spec.set_degc + left * (room_degc - spec.set_degc),
    )
}

pub(super) fn add(stage: &mut Stage, index: usize, spec: &HeatingSpec) -> Vec<DemandTerms> {
    let inputs = stage.inputs;
    let (demand, state, base_kw) =
        (&inputs.grid.demands[index], &inputs.state.demands[index], inputs.base_kw);
    let (cores, others) = (spec.cores(), spec.houses - spec.cores());
    let (mut steps, mut inflows, mut wastes) = (Vec::new(), Vec::new(), Vec::new());
    for step in 0..stage.steps.len() {
        let (needs_kw, hours) =
            (state.rooms_degc.map(|degc| needed_kw(inputs, spec, degc, step)), stage.hours(step));
        let [heat_kw, direct_kw] = needs_kw.map(|kw| kw.min(spec.output_kw));
        let most = f64::from(state.available) * cores * spec.charge_kw / base_kw;
        let guess = stage.schedule.map_or(0.0, |schedule| schedule[step].demands[index].command / base_kw);
        let charge = stage.problem.variable(0.0, most, guess);
        let heat = cores * heat_kw / base_kw;
        let unmet = stage.shortfall(Latitude::Load, heat, base_kw * hours);
        stage.prefer_later(&unmet, step, base_kw * hours);
        let cut = last_resort(stage, step, others * direct_kw) * (others * direct_kw / base_kw);

        // A heater that is too small for the weather is short whatever the plan does.
        let beyond_kw =
            (needed_kw(inputs, spec, spec.set_degc, step) - spec.output_kw).max(0.0) * spec.houses;
        stage.watch(
            &(&unmet + &cut + beyond_kw / base_kw),
            Notice::new(NoticeKind::HeatShort, &demand.name, base_kw, "kW"),
        );

        // Leakage is a loss only where it exceeds the demand.
        let most_waste = (spec.leak_per_h * spec.capacity_kwh - heat_kw).max(0.0) * cores / base_kw;
        let waste = stage.problem.variable(0.0, most_waste, 0.0);
        stage.pay_penalty(waste.clone(), step, spec.waste_price_per_kwh);
        inflows.push(&charge * spec.efficiency + unmet - heat - &waste);
        wastes.push(waste + heat);
        steps.push(DemandTerms {
            level: (&charge + others * direct_kw / base_kw) * (base_kw / demand.kw),
            shed: cut * (base_kw / demand.kw),
            command: charge * base_kw,
            ..DemandTerms::default()
        });
    }
    if cores == 0.0 {
        return steps;
    }

    let store = Store {
        kept: &|_| 1.0,
        growth: None,
        name: &demand.name,
        unit: "kWh a house",
        kwh_per_unit: cores,
        level: state.stored_kwh,
        limits: (spec.min_kwh, spec.capacity_kwh),
        end: spec.end_kwh,
        target: None,
        given: None,
        planned: &|step| step.demands[index].stored_kwh.unwrap_or(0.0),
    };
    let mut before = Expr::from(state.stored_kwh * cores / base_kw);
    for ((level, leaving), terms) in store.add(stage, inflows).into_iter().zip(wastes).zip(&mut steps) {
        stage.problem.at_least(leaving - before * spec.leak_per_h, 0.0);
        terms.stored_kwh = Some(&level * (base_kw / cores));
        before = level;
    }
    steps
}
