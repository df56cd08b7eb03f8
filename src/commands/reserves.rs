//! `gridloop reserves`: what a fire does to each engine's power and reserve, in winds drawn at random.

use std::io::Write;
use std::num::NonZero;
use std::panic::resume_unwind;
use std::sync::Arc;
use std::time::Duration;

use clap::{Args, value_parser};
use gridloop_ems::{FireStudy, Plan, Winds};
use gridloop_models::Microgrid;
use gridloop_models::source::SourceSpec;
use indicatif::ProgressBar;
use serde_json::{Map, Value, json};

use super::plan::Moment;
use super::table::{fixed, write_aligned};
use crate::error::Error;
use crate::input::{Range, parse_duration, show_duration};
use crate::run::Watch;
use crate::scenario::FORMAT;

#[derive(Args)]
pub(super) struct Arguments {
    #[command(flatten)]
    moment: Moment,
    /// How long the fire has burnt, separated by commas
    #[arg(long, value_name = "DURATIONS", default_value = "15min,30min,45min", value_delimiter = ',', value_parser = parse_duration)]
    after: Vec<Duration>,
    /// How many winds to draw, with the scenario's seed
    #[arg(long, value_name = "N", default_value_t = 900, value_parser = value_parser!(u32).range(1..=1_000_000))]
    samples: u32,
    /// The scale of the winds' speed, which is Rayleigh
    #[arg(long, value_name = "M/S", default_value = "2", value_parser = |text: &str| Range::within(0.0, 30.0).parse(text))]
    wind_scale: f64,
    /// How near the winds' direction stays to the scenario's, by von Mises; 0 is any direction
    #[arg(long, value_name = "KAPPA", default_value = "4", value_parser = |text: &str| Range::within(0.0, 1000.0).parse(text))]
    concentration: f64,
    /// Print the means as JSON
    #[arg(long)]
    json: bool,
}

/// What is kept of a plan's first step.
#[derive(Clone)]
struct Outcome {
    /// Each engine's power and reserve.
    engines_kw: Vec<[f64; 2]>,
    shed_kw: f64,
    opened_pct: f64,
}

/// The means at one time, over the winds for which there is a plan.
struct Column {
    after: Option<Duration>,
    planned: usize,
    mean: Outcome,
}

fn engines(grid: &Microgrid) -> impl Iterator<Item = (usize, &str)> {
    let units =
        grid.units.iter().enumerate().filter(|(_, unit)| matches!(unit.source, SourceSpec::Engine(_)));
    units.map(|(index, unit)| (index, unit.name.as_str()))
}

impl Outcome {
    fn new(plan: &Plan, grid: &Microgrid, profiles: &[f64]) -> Self {
        let step = plan.step(0);
        let of_engine = |(index, _): (usize, &str)| {
            let planned = step.units[index];
            let spare_kw = f64::from(planned.on) * grid.units[index].kw - planned.source_kw;
            [planned.source_kw, planned.reserve_kw.unwrap_or(spare_kw)]
        };
        Self {
            engines_kw: engines(grid).map(of_engine).collect(),
            shed_kw: grid
                .loads
                .iter()
                .zip(&step.shed)
                .map(|(load, shed)| load.demand_kva(profiles).re * shed)
                .sum(),
            opened_pct: 100.0 * f64::from(!plan.opens.is_empty()),
        }
    }

    fn mean(all: &[Self]) -> Option<Self> {
        let mean = |of: &dyn Fn(&Self) -> f64| all.iter().map(of).sum::<f64>() / all.len() as f64;
        let of_engine = |index: usize| [0, 1].map(|part| mean(&|one| one.engines_kw[index][part]));
        Some(Self {
            engines_kw: (0..all.first()?.engines_kw.len()).map(of_engine).collect(),
            shed_kw: mean(&|one| one.shed_kw),
            opened_pct: mean(&|one| one.opened_pct),
        })
    }
}

pub(super) fn reserves(arguments: &Arguments, out: &mut impl Write) -> Result<(), Error> {
    let (scenario, settings) = arguments.moment.load()?;
    let grid = &scenario.grid;
    if grid.fires.is_empty() {
        return Err(Error::input(&scenario.name, "has no fire to study; give it a table [fire.NAME]"));
    }
    let forecast =
        scenario.forecaster_that(true).forecast(scenario.start, &settings.horizon_at(scenario.start));
    let profiles = forecast.step(0).to_vec();
    let study =
        FireStudy::new(grid, &settings, forecast, Arc::new(Watch::unlimited())).map_err(|failure| {
            Error::aborted(format_args!("there is no plan even without the fire: {failure}"))
        })?;
    let law = Winds { scale_m_s: arguments.wind_scale, concentration: arguments.concentration };
    let winds: Vec<_> = law.draw(grid.seed).take(arguments.samples as usize).collect();

    let progress = ProgressBar::new((winds.len() * arguments.after.len()) as u64);
    let mut columns =
        vec![Column { after: None, planned: 1, mean: Outcome::new(&study.calm, grid, &profiles) }];
    for &after in &arguments.after {
        let outcomes = in_parallel(&winds, |&wind| {
            progress.inc(1);
            Some(Outcome::new(&study.plan(wind, after)?, grid, &profiles))
        });
        let mean = Outcome::mean(&outcomes).ok_or_else(|| {
            Error::aborted(format_args!("no wind leaves a plan after {}", show_duration(after)))
        })?;
        columns.push(Column { after: Some(after), planned: outcomes.len(), mean });
    }
    progress.finish_and_clear();
    if arguments.json {
        let times: Value = columns[1..].iter().map(|column| column_json(column, grid)).collect();
        let calm = column_json(&columns[0], grid);
        let all = json!({ "format": FORMAT, "scenario": scenario.name, "samples": winds.len(), "without_fire": calm, "times": times });
        return Ok(writeln!(out, "{all:#}")?);
    }
    writeln!(out, "{}: means over {} winds", scenario.name, winds.len())?;
    Ok(write_aligned(out, &rows(&columns, grid), 1)?)
}

/// The results keep their order, so that their sums do not depend on the number of cores.
fn in_parallel<T: Sync, U: Send>(items: &[T], work: impl Fn(&T) -> Option<U> + Sync) -> Vec<U> {
    let share = items.len().div_ceil(std::thread::available_parallelism().map_or(1, NonZero::get));
    std::thread::scope(|scope| {
        let workers: Vec<_> = items
            .chunks(share)
            .map(|own| scope.spawn(|| own.iter().filter_map(&work).collect::<Vec<_>>()))
            .collect();
        workers
            .into_iter()
            .flat_map(|worker| worker.join().unwrap_or_else(|panic| resume_unwind(panic)))
            .collect()
    })
}

fn column_json(Column { after, planned, mean }: &Column, grid: &Microgrid) -> Value {
    let units = engines(grid).zip(&mean.engines_kw);
    json!({
        "after_s": after.map(|after| after.as_secs_f64()),
        "planned": planned,
        "units": units.map(|((_, name), kw)| (name.to_owned(), json!({ "p_kw": kw[0], "reserve_kw": kw[1] }))).collect::<Map<_, _>>(),
        "shed_kw": mean.shed_kw,
        "opened_pct": mean.opened_pct,
    })
}

fn rows(columns: &[Column], grid: &Microgrid) -> Vec<Vec<String>> {
    let row = |label: String, cell: &dyn Fn(&Column) -> String| {
        std::iter::once(label).chain(columns.iter().map(cell)).collect()
    };
    let mut rows =
        vec![row(String::new(), &|column| column.after.map_or("no fire".to_owned(), show_duration))];
    for (part, quantity) in ["p_kw", "reserve_kw"].into_iter().enumerate() {
        for (place, (_, name)) in engines(grid).enumerate() {
            rows.push(row(format!("{name}.{quantity}"), &|column| {
                fixed(column.mean.engines_kw[place][part], 1)
            }));
        }
    }
    rows.push(row("shed_kw".to_owned(), &|column| fixed(column.mean.shed_kw, 1)));
    rows.push(row("opened_pct".to_owned(), &|column| fixed(column.mean.opened_pct, 1)));
    rows.push(row("planned".to_owned(), &|column| column.planned.to_string()));
    rows
}
