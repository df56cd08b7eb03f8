//! `gridloop check`.

use std::io::Write;

use clap::Args;
use gridloop_models::Plant;

use super::{ScenarioArguments, warn};
use crate::error::Error;
use crate::input::show_duration;
use crate::scenario::Purpose;

/// Initial voltages outside this band are most likely a mistake.
const USUAL_PU: (f64, f64) = (0.8, 1.2);

#[derive(Args)]
pub(super) struct Arguments {
    #[command(flatten)]
    scenario: ScenarioArguments,
    /// Check a bench file too; `loopback` is the loopback.toml beside the scenario
    #[arg(long, value_name = "FILE")]
    bench: Option<String>,
}

pub(super) fn check(arguments: &Arguments, out: &mut impl Write) -> Result<(), Error> {
    let scenario = arguments.scenario.load(Purpose::Check, arguments.bench.as_deref(), [])?;
    let grid = &scenario.grid;
    let plant = Plant::new(grid, scenario.start, scenario.mode)
        .map_err(|error| Error::input(&arguments.scenario.scenario, error))?;
    if let Some(warning) = scenario.interface_warning() {
        warn(warning)?;
    }
    for event in plant.events() {
        warn(format_args!("at the start, {}", event.describe(grid)))?;
    }
    if let Some((low, high)) =
        plant.totals().v_pu.filter(|&(low, high)| low < USUAL_PU.0 || high > USUAL_PU.1)
    {
        let hint = if grid.buses.is_empty() {
            "is the network too weak, or the supply?"
        } else {
            "is the network too weak, or is there a load to earth with no neutral to return by?"
        };
        warn(format_args!("at the start, voltages range from {low:.3} to {high:.3} pu; {hint}"))?;
    }
    Ok(writeln!(
        out,
        "{} is valid: buses {}, branches {}, loads {}, units {}; {} in steps of {}, {}",
        scenario.name,
        grid.buses.len() + grid.dc.buses.len(),
        grid.branches.len() + grid.dc.lines.len(),
        grid.loads.len() + grid.dc.loads.len(),
        grid.units.len() + grid.dc.units.len() + grid.dc.balancers.len(),
        show_duration(scenario.duration),
        show_duration(scenario.step),
        scenario
            .ems_settings()
            .map_or("no EMS".to_owned(), |ems| format!("a plan every {}", show_duration(ems.cycle))),
    )?)
}
