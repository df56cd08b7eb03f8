//! The command line.

mod catalogue;
mod check;
mod compare;
mod emulate;
mod export;
mod files;
mod front;
mod local;
mod plan;
mod powerflow;
mod probe;
mod replay;
mod reserves;
mod run;
mod table;
mod train;

use std::fmt::Display;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{Args, CommandFactory, Parser, Subcommand};

use crate::access::Access;
use crate::error::Error;
use crate::input::Override;
use crate::scenario::reference::{self, FileKind};
use crate::scenario::{Purpose, Request, Scenario};

const EXIT_STATUS: &str =
    "Exit status: 0 passed, 1 an expectation failed or a replay differed, 2 bad input, 3 aborted.";

/// Runs a simulated microgrid, its energy management system and devices on real wires in one loop.
#[derive(Parser)]
#[command(version, after_help = EXIT_STATUS)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// List the bundled scenarios
    List,
    /// Copy a bundled scenario out to edit, or convert an OpenDSS or MATPOWER file
    Init {
        /// A bundled scenario, a .dss file or a .m file
        name: String,
        /// A new or empty folder [default: NAME]
        dir: Option<PathBuf>,
    },
    /// Report every input problem at once
    Check(check::Arguments),
    /// Run the plant in a loop with its EMS and devices
    Run(run::Arguments),
    /// Make one EMS plan from the initial state, on exact forecasts
    Plan(plan::Arguments),
    /// Plan for a range of weights, to show what each tonne of emissions less would cost
    Front(front::Arguments),
    /// Plan power and reserves while a fire nears a line, in many winds
    Reserves(reserves::Arguments),
    /// Fit the estimator that the EMS predicts smart houses with
    Train(train::Arguments),
    /// Print the power flow of the initial state
    Powerflow(powerflow::Arguments),
    /// Serve a scenario's devices in real time, for another controller to run
    Emulate(emulate::Arguments),
    /// Serve one local controller of the distributed method, with costs that stay in this process
    Local(local::Arguments),
    /// Find and read a device, without writing to it
    Probe(probe::Arguments),
    /// Write a run's recorded signals as a table
    Export(export::Arguments),
    /// Run a recorded run again without its devices, and check that it is the same
    Replay(replay::Arguments),
    /// Set runs side by side
    Compare(compare::Arguments),
    /// Write a run's report.html and junit.xml again
    Report {
        /// A run folder
        run: PathBuf,
    },
    /// Print a JSON Schema, with which an editor completes and checks keys
    Schema {
        /// The kind of file that it describes
        #[arg(value_name = "KIND", default_value = "scenario")]
        file: FileKind,
    },
    /// Print the script with which a shell completes commands and options
    Completions {
        /// The shell that is to read it
        shell: clap_complete::Shell,
    },
}

/// What every command that takes a scenario accepts.
#[derive(Args)]
struct ScenarioArguments {
    /// A bundled name, a folder, a scenario.toml, an OpenDSS .dss file or a MATPOWER .m file
    scenario: String,
    /// Change any dotted key, as in plant.step=10s or load.*.pf=0.9; an empty value removes it
    #[arg(long = "set", value_name = "KEY=VALUE", value_parser = Override::parse)]
    overrides: Vec<Override>,
}

impl ScenarioArguments {
    /// `flags` are what the command's other options stand for. They win over `--set`.
    fn load(
        &self,
        purpose: Purpose,
        bench: Option<&str>,
        flags: impl IntoIterator<Item = Override>,
    ) -> Result<Scenario, Error> {
        let overrides = self.overrides.iter().cloned().chain(flags).collect();
        let scenario = Scenario::load(&Request { scenario: &self.scenario, overrides, bench, purpose })?;
        for warning in &scenario.warnings {
            warn(warning)?;
        }
        Ok(scenario)
    }
}

/// An option that stands for `key`, if it is given.
fn flag(name: &str, key: &str, value: Option<&str>) -> Option<Override> {
    value.map(|value| Override::new(format!("{name} {value}"), key, value))
}

fn warn(warning: impl Display) -> io::Result<()> {
    writeln!(io::stderr(), "warning: {warning}")
}

/// What every command that listens accepts.
#[derive(Args)]
struct AccessArguments {
    /// Admit only the tokens in this file; needed to listen on any address but loopback
    #[arg(long, value_name = "FILE")]
    tokens: Option<PathBuf>,
}

impl AccessArguments {
    fn load(&self) -> Result<Access, Error> {
        Ok(self.tokens.as_deref().map(Access::load).transpose()?.unwrap_or_default())
    }
}

/// Runs the command in the process's arguments.
pub fn main() -> ExitCode {
    let command = Cli::parse().command;
    let out = &mut BufWriter::new(io::stdout());
    let outcome = match command {
        Command::List => catalogue::list(out),
        Command::Init { name, dir } => catalogue::init(&name, dir, out),
        Command::Check(arguments) => check::check(&arguments, out),
        Command::Run(arguments) => run::run(&arguments, out),
        Command::Plan(arguments) => plan::plan(&arguments, out),
        Command::Front(arguments) => front::front(&arguments, out),
        Command::Reserves(arguments) => reserves::reserves(&arguments, out),
        Command::Train(arguments) => train::train(&arguments, out),
        Command::Powerflow(arguments) => powerflow::powerflow(&arguments, out),
        Command::Emulate(arguments) => emulate::emulate(&arguments, out),
        Command::Local(arguments) => local::local(&arguments, out),
        Command::Probe(arguments) => probe::probe(&arguments, out),
        Command::Replay(arguments) => replay::replay(&arguments, out),
        Command::Compare(arguments) => compare::compare(&arguments, out),
        Command::Report { run } => report(&run, out),
        Command::Schema { file } => schema(file, out),
        Command::Completions { shell } => completions(shell, out),
        Command::Export(arguments) => export::export(&arguments, out),
    };
    let flushed = out.flush().map_err(Error::from);
    outcome.and(flushed).map_or_else(Error::report, |()| ExitCode::SUCCESS)
}

fn schema(file: FileKind, out: &mut impl Write) -> Result<(), Error> {
    Ok(writeln!(out, "{:#}", reference::schema(file)?)?)
}

fn completions(shell: clap_complete::Shell, out: &mut impl Write) -> Result<(), Error> {
    // The library would panic on a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "gridloop", &mut script);
    Ok(out.write_all(&script)?)
}

fn report(run: &Path, out: &mut impl Write) -> Result<(), Error> {
    crate::report::write(&files::load_run(run, Vec::new())?, run)
        .map_err(|reason| Error::input(run.display(), reason))?;
    Ok(writeln!(out, "{}", run.join(crate::report::FILE_NAME).display())?)
}
