//! `gridloop check`.

use std::io::Write;

use clap::Args;
use gridloop_models::Plant;

use super::ScenarioArguments;
use crate::error::Error;
use crate::input::show_duration;
use crate::run::describe_event;
use crate::scenario::Purpose;

#[derive(Args)]
pub(super) struct Arguments {
    #[command(flatten)]
    scenario: ScenarioArguments,
    /// Check a bench file too; `loopback` is the loopback.toml beside the scenario
    #[arg(long, value_name = "FILE")]
    bench: Option<String>,
}

pub(super) fn check(arguments: &Arguments, out: &mut impl Write) -> Result<(), Error> {
    let scenario = arguments.scenario.load(Purpose::Check, arguments.bench.as_deref(), &[])?;
    let grid = &scenario.grid;
    let plant = Plant::new(grid, scenario.start)
        .map_err(|error| Error::input(&arguments.scenario.scenario, error))?;
    for event in plant.events() {
        writeln!(std::io::stderr(), "warning: at the start, {}", describe_event(grid, event))?;
    }
    Ok(writeln!(
        out,
        "{} is valid: buses {}, branches {}, loads {}, units {}; {} in steps of {}, {}",
        scenario.name,
        grid.buses.len(),
        grid.branches.len(),
        grid.loads.len(),
        grid.units.len(),
        show_duration(scenario.duration),
        show_duration(scenario.step),
        scenario
            .ems_settings()
            .map_or("no EMS".to_owned(), |ems| format!("a plan every {}", show_duration(ems.cycle))),
    )?)
}
