//! Scenarios: from files to a checked description of a run.

mod actuators;
mod appliances;
mod assemble;
mod batteries;
pub(crate) mod bench;
pub(crate) mod bundled;
mod calendar;
mod capacitor_controls;
mod couplings;
mod dc;
mod demands;
mod ems;
mod estimator;
mod events;
pub(crate) mod expectations;
mod given;
mod goal;
mod heat;
mod homes;
mod ieee1547;
mod loads;
pub(crate) mod methods;
mod misbehaviour;
mod names;
mod network;
mod phases;
mod profiles;
mod ratings;
pub(crate) mod reference;
mod relays;
mod series;
mod timing;
mod transformers;
mod units;
pub(crate) mod utility_events;
mod weather;
mod workstations;

pub(crate) use assemble::MAIN_FILE;
pub(crate) use ems::{Controller, Ems, Latency, OnSilence};
pub(crate) use estimator::write as write_estimator;
pub(crate) use goal::has_measure;
pub(crate) use misbehaviour::Misbehaviour;
pub(crate) use names::RESERVED_NAMES;
pub(crate) use timing::{OnOverrun, Pacing};

use std::path::Path;
use std::time::Duration;

use gridloop_ems::{Follower, ForecastError, Forecaster, Measure, Settings};
use gridloop_models::{Microgrid, Mode};

use crate::input::{Fields, File, Folder, Node, Override, Problems, Range, show_duration};
use bench::Bench;
use expectations::Expectation;
use names::Names;
use profiles::ProfileFiles;

/// The version of the scenario, bench and run-folder formats.
pub(crate) const FORMAT: u64 = 1;

const LONGEST_DYNAMIC_STEP: Duration = Duration::from_millis(10);
/// Days of computing, which come of a slip in a unit sooner than of a study.
const MOST_STEPS: u128 = 10_000_000_000;

/// What a command asks of the loader.
#[derive(Default)]
pub(crate) struct Request<'a> {
    /// A bundled name, a folder or a file.
    pub(crate) scenario: &'a str,
    pub(crate) overrides: Vec<Override>,
    pub(crate) bench: Option<&'a str>,
    pub(crate) purpose: Purpose,
}

/// What the scenario is loaded for, which decides how much of the profiles it needs.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Purpose {
    #[default]
    Check,
    Run,
    Plan,
    PowerFlow,
    Emulate,
}

/// A scenario that has passed every check.
pub struct Scenario {
    pub(crate) name: String,
    /// The equipment.
    pub grid: Microgrid,
    /// The profiles' time when the run begins.
    pub start: Duration,
    pub(crate) duration: Duration,
    /// The scenario's own duration, if the run is shorter.
    pub(crate) full_duration: Duration,
    pub(crate) pacing: Pacing,
    pub(crate) expectations: Vec<Expectation>,
    /// The plant's step.
    pub step: Duration,
    /// How the plant moves.
    pub mode: Mode,
    pub(crate) record_every: Duration,
    pub(crate) ems: Option<Ems>,
    pub(crate) controller: Option<Controller>,
    pub(crate) bench: Option<Bench>,
    pub(crate) misbehaviours: Vec<Misbehaviour>,
    /// What is allowed, but may not be what was meant.
    pub(crate) warnings: Vec<String>,
    forecast_errors: Vec<ForecastError>,
    followers: Vec<Follower>,
    tree: Node,
    profile_files: ProfileFiles,
}

impl Scenario {
    /// Loads a scenario as it stands.
    pub fn open(scenario: &str) -> Result<Self, Problems> {
        Self::load(&Request { scenario, ..Request::default() })
    }

    pub(crate) fn load(request: &Request) -> Result<Self, Problems> {
        let (name, file) = assemble::locate(request.scenario)?;
        Self::load_file(name, &file, request)
    }

    /// A bundled scenario, even if a folder has its name.
    fn bundled(name: &str) -> Result<Self, Problems> {
        let folder = bundled::find(name).ok_or_else(|| Problems::one(name, "is not bundled"))?;
        let file = Folder::Bundled(folder).read(MAIN_FILE).map_err(|reason| Problems::one(name, reason))?;
        Self::load_file(name.to_owned(), &file, &Request::default())
    }

    fn load_file(name: String, file: &File, request: &Request) -> Result<Self, Problems> {
        let problems = Problems::default();
        let Some(mut tree) = assemble::assemble(file, &request.overrides, &problems) else {
            return Err(problems);
        };
        if request.overrides.iter().any(|set| set.first_key() == "duration") {
            keep_full_duration(&mut tree, file);
        }
        let mut scenario = Self::read(name, &tree, request.purpose, &problems);
        scenario.bench = bench::load(request, &file.origin.folder, &scenario, &problems);
        if problems.count() == 0 && matches!(request.purpose, Purpose::Check | Purpose::Run) {
            let root = Fields::root(&tree, &problems);
            root.skip_rest();
            scenario.expectations = expectations::read(&root, &mut scenario);
        }
        problems.or(scenario)
    }

    fn read(name: String, tree: &Node, purpose: Purpose, problems: &Problems) -> Self {
        let root = Fields::root(tree, problems);
        read_format(&root);
        root.text("description").optional();
        root.text(bench::USUAL_KEY).optional();
        root.table("expect").skip_rest();
        let (mode, step, usual_duration) = read_plant(&root);
        let duration = read_steps(&root, "duration", whole_steps(usual_duration, step), step);
        let steps = duration.as_nanos().checked_div(step.as_nanos()).unwrap_or(0);
        if steps > MOST_STEPS && matches!(purpose, Purpose::Check | Purpose::Run) {
            root.refuse("duration", format_args!("takes {steps} of plant.step; allowed: up to {MOST_STEPS}"));
        }
        let record_every = read_interval(&root.table("record"), step);
        let start = root.delay("start").or(Duration::ZERO);

        let mut names = Names::default();
        let mut grid = Microgrid {
            frequency_hz: root.number("frequency_hz", Range::within(1.0, 1000.0)).or(60.0),
            demand_target_kw: root.number("demand_target_kw", Range::NOT_NEGATIVE).optional(),
            seed: root.count("seed", 0, u64::MAX).or(0),
            ..Microgrid::default()
        };
        let mut profiles = profiles::read(&root, &mut grid, &mut names, purpose);
        let followers = weather::read(&root, &mut grid, &mut names, &profiles.followers);
        network::read(&root, &mut grid, &mut names);
        ratings::read_fires(&root, &mut grid, &mut names);
        capacitor_controls::read(&root, &mut grid, &mut names);
        loads::read(&root, &mut grid, &mut names);
        demands::read(&root, &mut grid, &mut names, &mut profiles.files);
        appliances::read(&root, &mut grid, &mut names);
        homes::read(&root, &mut grid, &mut names, step);
        let full_duration = root.period("full_duration").or(duration).max(duration);
        let is_endless = purpose == Purpose::Plan && root.get("duration").is_none();
        workstations::read(
            &root,
            &mut grid,
            &mut names,
            if is_endless { Duration::MAX } else { full_duration },
        );
        demands::check_step(&root, &grid, step);
        dc::read(&root, &mut grid, &mut names, purpose);
        units::read(&root, &mut grid, &mut names);
        if problems.count() == 0 {
            dc::check(&root, &grid.dc);
        }
        events::read_faults(&root, &mut grid, &mut names);
        relays::read(&root, &mut grid, &mut names);
        actuators::read(&root, &mut grid, &mut names);
        events::read(&root, &mut grid, &names);
        if matches!(purpose, Purpose::Check | Purpose::Run) {
            events::warn_of_late_ones(&grid, full_duration, problems);
        }
        let misbehaviours = misbehaviour::read(&root, |pattern| names.matching(pattern));
        let (ems, controller) = ems::read(&root, &grid, &names, step, purpose);

        if let Some(ems) = ems.as_ref().filter(|_| matches!(purpose, Purpose::Check | Purpose::Run)) {
            homes::check_timing(&root, &grid, &ems.settings, start);
        }

        let reach = |time: Duration| {
            time + ems.as_ref().map_or(Duration::ZERO, |ems| ems.settings.horizon_at(start + time).end())
        };
        let last_cycle =
            ems.as_ref().map_or(Duration::ZERO, |ems| duration.saturating_sub(ems.settings.cycle));
        profiles.check_cover(
            start
                + match purpose {
                    Purpose::Check | Purpose::Run => duration.max(reach(last_cycle)),
                    Purpose::Plan => reach(Duration::ZERO),
                    Purpose::PowerFlow | Purpose::Emulate => Duration::ZERO,
                },
        );
        Self {
            name: root.text("name").or(name),
            full_duration,
            pacing: Pacing::read(&root.table("pacing")),
            expectations: Vec::new(),
            grid,
            start,
            duration,
            step,
            mode,
            record_every,
            ems,
            controller,
            bench: None,
            misbehaviours,
            warnings: problems.warnings(),
            forecast_errors: profiles.errors,
            followers,
            tree: tree.clone(),
            profile_files: profiles.files,
        }
    }

    /// Its keys, with those of its bases and tables.
    pub(crate) fn into_tree(self) -> Node {
        self.tree
    }

    pub(crate) fn description(&self) -> Option<&str> {
        self.tree.as_table()?.get("description")?.as_scalar()
    }

    /// The EMS's formulation, if it has an EMS.
    pub fn ems_settings(&self) -> Option<&Settings> {
        self.ems.as_ref().map(|ems| &ems.settings)
    }

    /// Whether anything in it has emissions.
    pub(crate) fn emits(&self) -> bool {
        has_measure(&self.grid, Measure::Emissions)
    }

    /// The forecasts that its EMS gets in a run.
    pub fn forecaster(&self) -> Forecaster {
        self.forecaster_that(self.ems.as_ref().is_some_and(|ems| ems.perfect_foresight))
    }

    pub(crate) fn forecaster_that(&self, is_exact: bool) -> Forecaster {
        let errors = if is_exact { &[] } else { &self.forecast_errors[..] };
        let mut forecaster = Forecaster::new(&self.grid.profiles, errors, self.grid.seed);
        forecaster.followers.clone_from(&self.followers);
        forecaster.assumed =
            self.grid.weather.derating.zip(self.ems_settings().and_then(|settings| settings.derating_degc));
        forecaster.events = self.ems.as_ref().map(|ems| ems.events.clone()).unwrap_or_default();
        forecaster
    }

    /// Writes it into `folder` as a scenario that needs no other file.
    pub(crate) fn save(&self, folder: &Path) -> std::io::Result<()> {
        let mut tree = self.tree.clone();
        self.profile_files.save(&mut tree, folder)?;
        if let Some(table) = tree.as_table_mut() {
            table.insert("name".to_owned(), Node::scalar(&self.name, &self.tree.origin));
            if let Some(usual) = table.get_mut(bench::USUAL_KEY) {
                *usual =
                    Node::scalar(if self.bench.is_some() { "bench.toml" } else { "none" }, &usual.origin);
            }
        }
        if let Some(bench) = &self.bench {
            std::fs::write(folder.join("bench.toml"), bench.tree.to_toml())?;
        }
        std::fs::write(folder.join(assemble::MAIN_FILE), tree.to_toml())
    }
}

/// Expectations are written for the file's duration, and a run folder must still know that.
fn keep_full_duration(tree: &mut Node, file: &File) {
    let own = assemble::assemble(file, &[], &Problems::default());
    let own = own.and_then(|own| own.as_table()?.get("duration").cloned());
    if let Some(table) = tree.as_table_mut().filter(|table| table.contains_key("expect")) {
        table
            .entry("full_duration".to_owned())
            .or_insert(own.unwrap_or_else(|| Node::scalar("1h", &file.origin)));
    }
}

pub(crate) fn read_format(root: &Fields) {
    let check = |text: &str| match text.parse::<u64>() {
        Ok(FORMAT) => Ok(()),
        _ => Err(format!("is not a format that this version reads; allowed: {FORMAT}")),
    };
    root.parsed("format", FORMAT, (), check).required();
}

/// The mode, the step, and how long a run lasts that has no `duration`.
fn read_plant(root: &Fields) -> (Mode, Duration, Duration) {
    const HOUR: Duration = Duration::from_secs(3600);
    let (plant, defaults) = (root.table("plant"), root.table("defaults"));
    let series_step = defaults.period("quasi_static_step").optional();
    let series_duration = defaults.period("quasi_static_duration").or(HOUR);
    let dynamic_duration = defaults.period("dynamic_duration").or(HOUR);
    if !plant.choice("mode", &[("quasi-static", false), ("dynamic", true)]).or(false) {
        let usual = series_step.map(|step| common_step(step, root.period("duration").or(step)));
        let step = plant.period("step").or(usual.unwrap_or(Duration::from_secs(1)));
        return (Mode::QuasiStatic, step, series_duration);
    }
    let step = plant.period("step").or(Duration::from_millis(1));
    if step > LONGEST_DYNAMIC_STEP {
        plant.refuse(
            "step",
            format_args!(
                "is out of range; allowed in dynamic mode: up to {}",
                show_duration(LONGEST_DYNAMIC_STEP)
            ),
        );
    }
    (Mode::Dynamic(step), step, dynamic_duration)
}

/// The longest step of which both are whole numbers.
fn common_step(a: Duration, b: Duration) -> Duration {
    if b.is_zero() { a } else { common_step(b, Duration::from_nanos_u128(a.as_nanos() % b.as_nanos())) }
}

/// Reads `every`, of which anything shorter than a step means every step.
fn read_interval(fields: &Fields, step: Duration) -> Duration {
    let is_short = fields.period("every").optional().is_some_and(|every| every < step);
    if is_short { step } else { read_steps(fields, "every", whole_steps(Duration::from_secs(1), step), step) }
}

/// A period that is a whole number of plant steps, since time is counted in whole steps.
fn read_steps(fields: &Fields, key: &str, default: Duration, step: Duration) -> Duration {
    let period = fields.period(key).or(default);
    if !step.is_zero() && !period.as_nanos().is_multiple_of(step.as_nanos()) {
        fields.refuse(
            key,
            format_args!(
                "({}) is not a whole number of plant steps of {}",
                show_duration(period),
                show_duration(step)
            ),
        );
    }
    period
}

/// The first whole number of plant steps that is no shorter than `period`.
pub(crate) fn whole_steps(period: Duration, step: Duration) -> Duration {
    Duration::from_nanos_u128(period.as_nanos().next_multiple_of(step.as_nanos().max(1)))
}
