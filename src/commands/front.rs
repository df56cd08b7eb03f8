//! `gridloop front`: what each tonne less would cost.

use std::io::Write;
use std::path::PathBuf;

use clap::{Args, value_parser};
use gridloop_ems::{Goal, Measure, Settings};
use serde_json::{Value, json};

use super::files::create_new;
use super::plan::{Moment, first_plan};
use super::table::{fixed, header, write_aligned};
use crate::error::Error;
use crate::report::{FrontPoint, front_page};
use crate::scenario::FORMAT;

#[derive(Args)]
pub(super) struct Arguments {
    #[command(flatten)]
    moment: Moment,
    /// How many weights to try, in equal steps from emissions alone to cost alone
    #[arg(long, value_name = "N", default_value_t = 11, value_parser = value_parser!(u8).range(2..))]
    points: u8,
    /// A new HTML file for the plot
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Print the points as JSON
    #[arg(long)]
    json: bool,
}

pub(super) fn front(arguments: &Arguments, out: &mut impl Write) -> Result<(), Error> {
    let (scenario, settings) = arguments.moment.load()?;
    if !scenario.emits() {
        return Err(Error::input(
            &scenario.name,
            "has no emissions to trade cost against; give a fuel its co2_kg",
        ));
    }
    let page = arguments.output.as_deref().map(create_new).transpose()?;
    let weights = (0..arguments.points).map(|index| f64::from(index) / f64::from(arguments.points - 1));
    let point = |weight: Option<f64>| {
        let goal =
            weight.map_or(Goal::Compromise(None), |cost| Goal::Weighted { cost, emissions: 1.0 - cost });
        let plan = first_plan(&scenario, &Settings { goal, ..settings.clone() })?;
        let mut notices: Vec<_> = plan.notices.iter().map(|notice| notice.kind.name()).collect();
        notices.sort_unstable();
        notices.dedup();
        Ok(FrontPoint {
            weight,
            cost: plan.measures[Measure::Cost],
            emissions_t: plan.measures[Measure::Emissions],
            rung: plan.rung.name(),
            notices,
        })
    };
    let points: Result<Vec<FrontPoint>, Error> = weights.map(Some).chain([None]).map(point).collect();
    // An empty page would stand in the way of the next attempt.
    let points = points.inspect_err(|_| drop(arguments.output.as_ref().map(std::fs::remove_file)))?;
    if let Some(mut page) = page {
        page.write_all(front_page(&scenario.name, &points).as_bytes())?;
    }
    if arguments.json {
        let points: Value = points.iter().map(point_json).collect();
        let all = json!({ "format": FORMAT, "scenario": scenario.name, "points": points });
        return Ok(writeln!(out, "{all:#}")?);
    }
    let mut rows = vec![header(&["cost_weight", "plan", "cost", "emissions_t"])];
    rows.extend(points.iter().map(|point| {
        vec![point.label(), point.verdict(), fixed(point.cost, 2), fixed(point.emissions_t, 3)]
    }));
    Ok(write_aligned(out, &rows, 2)?)
}

fn point_json(point: &FrontPoint) -> Value {
    json!({
        "cost_weight": point.weight,
        "cost": point.cost,
        "emissions_t": point.emissions_t,
        "rung": point.rung,
        "notices": point.notices,
    })
}
