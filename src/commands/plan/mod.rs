//! `gridloop plan`.

mod dc;
mod extras;
mod measures;

use std::io::{self, Write};
use std::sync::Arc;

use clap::Args;
use gridloop_ems::{Measure, Plan, PlanStep, Sense, Settings, State};
use gridloop_models::source::SourceSpec;
use serde_json::{Map, Value, json};

use super::table::{fixed, header, write_aligned};
use super::{ScenarioArguments, flag};
use crate::error::Error;
use crate::input::show_clock;
use crate::run::{Watch, notice_json, planner, stages_json};
use crate::scenario::{FORMAT, Purpose, Scenario};

/// With more demands than this, only the JSON has them.
const MOST_DEMAND_COLUMNS: usize = 20;

// A scenario at the time that is planned from.
#[derive(Args)]
pub(super) struct Moment {
    #[command(flatten)]
    scenario: ScenarioArguments,
    /// The time on the profiles' clock, as in 17:50 [default: the scenario's start]
    #[arg(long, value_name = "TIME")]
    at: Option<String>,
}

impl Moment {
    pub(super) fn load(&self) -> Result<(Scenario, Settings), Error> {
        let scenario = self.scenario.load(Purpose::Plan, None, flag("--at", "start", self.at.as_deref()))?;
        let settings =
            scenario.ems_settings().cloned().ok_or_else(|| Error::input(&scenario.name, "has no EMS"))?;
        Ok((scenario, settings))
    }
}

#[derive(Args)]
pub(super) struct Arguments {
    #[command(flatten)]
    moment: Moment,
    /// Print the whole plan as JSON
    #[arg(long)]
    json: bool,
}

pub(super) fn plan(arguments: &Arguments, out: &mut impl Write) -> Result<(), Error> {
    let (scenario, settings) = arguments.moment.load()?;
    let plan = first_plan(&scenario, &settings)?;
    Ok(if arguments.json {
        writeln!(out, "{:#}", plan_json(&scenario, &plan))
    } else {
        write_tables(&scenario, &plan, out)
    }?)
}

/// From the initial state, on exact forecasts.
pub(super) fn first_plan(scenario: &Scenario, settings: &Settings) -> Result<Plan, Error> {
    let (Scenario { grid, start, .. }, forecaster) = (scenario, scenario.forecaster_that(true));
    let forecast = forecaster.forecast(*start, &settings.horizon_at(*start));
    planner(scenario, settings, &forecaster)
        .plan(&State::initial(grid), &forecast, Arc::new(Watch::unlimited()))
        .map_err(|failure| Error::aborted(format_args!("there is no plan: {failure}")))
}

fn plan_json(scenario: &Scenario, plan: &Plan) -> Value {
    let steps = |steps: &[PlanStep]| -> Value {
        steps.iter().enumerate().map(|(index, step)| step_json(scenario, plan, index, step)).collect()
    };
    let mut value = json!({
        "format": FORMAT,
        "scenario": scenario.name,
        "at_s": scenario.start.as_secs_f64(),
        "rung": plan.rung.name(),
        "objective": plan.objective,
        "sense": if plan.sense == Sense::Welfare { "max" } else { "min" },
        "cost": plan.measures[Measure::Cost],
        "emissions_t": plan.measures[Measure::Emissions],
        "flow_error_pct": plan.flow_error_pct.map(|[p, q]| json!({ "p": p, "q": q })),
        "stages": stages_json(&plan.stages),
        "notices": plan.notices.iter().map(notice_json).collect::<Value>(),
        "schedule": steps(&plan.schedule),
        "dispatch": steps(&plan.dispatch),
        "prices": plan.schedule.iter().map(|step| step.price_per_kwh).collect::<Value>(),
    });
    measures::add_to_plan(scenario, plan, &mut value);
    if !scenario.grid.dc.buses.is_empty() {
        dc::add_to_plan(&scenario.grid.dc, plan, &mut value);
    }
    value
}

fn step_json(scenario: &Scenario, plan: &Plan, index: usize, step: &PlanStep) -> Value {
    let grid = &scenario.grid;
    let units = grid.units.iter().zip(&step.units).map(|(unit, planned)| {
        let mut value =
            json!({ "on": planned.on, "source_kw": planned.source_kw, "p_kw": planned.terminal.p_kw });
        if step.network.is_some() {
            value["q_kvar"] = planned.terminal.q_kvar.into();
            value["v_pu"] = planned.terminal.v_pu.into();
        }
        if let Some(level_kwh) = planned.level_kwh {
            value["level_kwh"] = level_kwh.into();
        }
        planned.reserve_kw.inspect(|&reserve_kw| value["reserve_kw"] = reserve_kw.into());
        (unit.name.clone(), value)
    });
    let tanks = grid
        .tanks
        .iter()
        .zip(&step.tanks_nm3)
        .map(|(tank, level)| (tank.name.clone(), json!({ "level_nm3": level })));
    let shed = grid.loads.iter().zip(&step.shed).filter(|(_, shed)| **shed > 0.0);
    let mut value = json!({
        "t_s": plan.horizon.start(index).as_secs_f64(),
        "length_s": plan.horizon.length(index).as_secs_f64(),
        "load_kw": step.load_kw,
        "units": units.collect::<Map<_, _>>(),
        "tanks": tanks.collect::<Map<_, _>>(),
        "shed_pct": shed.map(|(load, shed)| (load.name.clone(), json!(100.0 * shed))).collect::<Map<_, _>>(),
    });
    if let Some(network) = step.network {
        value["served_kw"] = network.served_kw.into();
        value["v_min_pu"] = network.v_min_pu.into();
        value["v_max_pu"] = network.v_max_pu.into();
        value["q_aux_kvar"] = network.q_aux_kvar.into();
    }
    extras::add_to_step(grid, step, &mut value);
    dc::add_to_step(grid, &step.dc, &mut value);
    value
}

/// A distance needs more places than money does.
fn figure(value: f64) -> String {
    fixed(value, if value.abs() < 10.0 { 4 } else { 2 })
}

fn write_tables(scenario: &Scenario, plan: &Plan, out: &mut impl Write) -> io::Result<()> {
    writeln!(
        out,
        "{} at {}: {} plan, {} {}",
        scenario.name,
        show_clock(scenario.start),
        plan.rung.name(),
        if plan.sense == Sense::Welfare { "welfare" } else { "objective" },
        figure(plan.objective)
    )?;
    for stage in &plan.stages {
        let objective = stage.objective.map_or("no solution".to_owned(), figure);
        let bound = stage.bound.map_or(String::new(), |bound| format!(" (bound {})", figure(bound)));
        let q_aux = stage
            .q_aux_kvar
            .filter(|kvar| *kvar >= 0.05)
            .map_or(String::new(), |kvar| format!(" (up to {kvar:.1} kvar short)"));
        let exchanges = stage.exchanges.map_or(String::new(), |count| format!(" after {count} exchanges"));
        writeln!(
            out,
            "  round {} {}: {objective}{bound}{q_aux}{exchanges} in {:.2} s",
            stage.round,
            stage.name,
            stage.time.as_secs_f64()
        )?;
    }
    measures::write(scenario, plan, out)?;
    if let Some([p_pct, q_pct]) = plan.flow_error_pct.filter(|errors| errors[0].max(errors[1]) >= 0.005) {
        writeln!(
            out,
            "  an exact power flow differs from the first step by {p_pct:.2} % in P and {q_pct:.2} % in Q"
        )?;
    }
    for notice in &plan.notices {
        writeln!(out, "  note: {notice}")?;
    }
    if !scenario.grid.buses.is_empty() {
        write_ac_tables(scenario, plan, out)?;
    }
    if !scenario.grid.dc.buses.is_empty() {
        dc::write_tables(scenario, plan, out)?;
    }
    Ok(())
}

fn write_ac_tables(scenario: &Scenario, plan: &Plan, out: &mut impl Write) -> io::Result<()> {
    writeln!(out, "\nSchedule, in kW at the source")?;
    write_aligned(out, &schedule_rows(scenario, plan), 1)?;
    writeln!(out, "\nSetpoints of the first step")?;
    let mut rows = vec![header(&["unit", "source_kw", "p_kw", "q_kvar", "v_pu"])];
    for (unit, planned) in
        scenario.grid.units.iter().zip(&plan.step(0).units).filter(|(_, planned)| planned.on)
    {
        let powers =
            [planned.source_kw, planned.terminal.p_kw, planned.terminal.q_kvar].map(|power| fixed(power, 2));
        let voltage = unit.coupling.forms_grid().then(|| fixed(planned.terminal.v_pu, 4));
        rows.push([unit.name.clone()].into_iter().chain(powers).chain(voltage).collect());
    }
    write_aligned(out, &rows, 1)
}

/// A column for each unit that is used, with PV and wind summed into one.
fn schedule_rows(scenario: &Scenario, plan: &Plan) -> Vec<Vec<String>> {
    let units = &scenario.grid.units;
    let (renewables, mut others): (Vec<usize>, Vec<usize>) =
        (0..units.len()).partition(|&unit| matches!(units[unit].source, SourceSpec::Renewable(_)));
    others.retain(|&unit| plan.schedule.iter().any(|step| step.units[unit].on));

    let demands =
        || scenario.grid.demands.iter().take_while(|_| scenario.grid.demands.len() <= MOST_DEMAND_COLUMNS);
    let names = others
        .iter()
        .map(|&unit| units[unit].name.as_str())
        .chain(demands().map(|demand| demand.name.as_str()));
    let mut rows = vec![
        ["time", "load", "pv+wind"].into_iter().chain(names).chain(["price"]).map(String::from).collect(),
    ];
    for (index, step) in plan.schedule.iter().enumerate() {
        let renewable_kw = renewables.iter().map(|&unit| step.units[unit].source_kw).sum();
        let mut row = vec![
            show_clock(scenario.start + plan.horizon.start(index)),
            fixed(step.load_kw, 1),
            fixed(renewable_kw, 1),
        ];
        row.extend(
            others
                .iter()
                .map(|&unit| step.units[unit])
                .map(|unit| if unit.on { fixed(unit.source_kw, 1) } else { "-".to_owned() }),
        );
        row.extend(demands().zip(&step.demands).map(|(demand, planned)| fixed(planned.level * demand.kw, 1)));
        row.extend(step.price_per_kwh.map(|price| fixed(price, 4)));
        rows.push(row);
    }
    rows
}
