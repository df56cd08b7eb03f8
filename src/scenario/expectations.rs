//! `[expect.NAME]`: what a run must show in order to pass.

use std::fmt;
use std::time::Duration;

use gridloop_models::Plant;

use super::Scenario;
use crate::input::{Fields, Range, did_you_mean, matches_name, show_duration};

const SPREAD: [&str; 4] = ["mean", "p50", "p99", "max"];
const FIGURES: [(&str, &str); 7] = [
    ("", "simulated_s wall_s dropped_records"),
    ("plant.", "steps v_min_pu v_max_pu f_min_hz f_max_hz"),
    (
        "ems.",
        "cycles fallbacks deadline_misses worst_cycle.slack_s worst_cycle.latency_s flow_error_pct.p flow_error_pct.q mean_objective",
    ),
    ("ems.rungs.", "optimal feasible shifted safe-rule"),
    ("totals.", "cost generated_kwh served_kwh unserved_kwh losses_kwh stored_kwh emissions_t peak_kw"),
    ("pacing.", "overruns slipped_s"),
    ("lateness_cost.", "cost unserved_kwh stored_kwh"),
];
const SPREADS: [&str; 4] = ["plant.step_us", "ems.solve_s", "ems.latency_s", "pacing.lateness_us"];
const LINK_FIGURES: [&str; 6] = ["exchanges", "timeouts", "errors", "missed", "limited", "down_s"];

#[derive(Clone, Copy, Debug)]
pub(crate) struct Band {
    pub(crate) min: f64,
    pub(crate) max: f64,
}

impl Band {
    pub(crate) fn around(value: f64, tolerance: f64) -> Self {
        Self { min: value - tolerance, max: value + tolerance }
    }

    /// The limit that `value` is beyond, if any.
    pub(crate) fn broken_by(self, value: f64) -> Option<f64> {
        (!(self.min..=self.max).contains(&value)).then_some(if value > self.max {
            self.max
        } else {
            self.min
        })
    }
}

impl fmt::Display for Band {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let [min, max] = [self.min, self.max].map(crate::input::show_number);
        match (self.min.is_finite(), self.max.is_finite()) {
            (false, _) => write!(f, "at most {max}"),
            (_, false) => write!(f, "at least {min}"),
            _ if self.min == self.max => write!(f, "{min}"),
            _ => write!(f, "{min} to {max}"),
        }
    }
}

pub(crate) enum Rule {
    /// It may leave the band for no longer than this.
    Always(Band, Duration),
    /// It comes into the band, and stays for this long.
    Eventually(Band, Duration),
    /// It is in the band for good from this long into the window.
    Settles(Band, Duration),
    /// It is within a tolerance of each stored value, at that value's time.
    Matches(Vec<(Duration, f64)>, f64),
}

pub(crate) enum Check {
    /// A path into the summary.
    Figure(String, Band),
    /// Each of `signals`, at every plant step from `from` to `to`, or to the end.
    Signals { signals: Vec<String>, from: Duration, to: Option<Duration>, rule: Rule },
}

pub(crate) struct Expectation {
    pub(crate) name: String,
    pub(crate) check: Check,
}

/// Call it on a scenario without problems, since it needs the signals.
pub(super) fn read(root: &Fields, scenario: &mut Scenario) -> Vec<Expectation> {
    let tables = root.elements("expect");
    let signals = if tables.is_empty() { Vec::new() } else { signal_names(scenario) };
    let read_one = |(name, table): (&str, Fields)| {
        table.text("description").optional();
        let check = if table.get("figure").is_some() {
            read_figure(&table, scenario)
        } else {
            read_signals(name, &table, &signals, scenario)
        };
        Expectation { name: name.to_owned(), check }
    };
    tables.into_iter().map(read_one).collect()
}

pub(super) fn signal_names(scenario: &Scenario) -> Vec<String> {
    let mut names: Vec<_> =
        Plant::signals_of(&scenario.grid).rows().iter().map(|row| row.name.clone()).collect();
    if let Some(ems) = &scenario.ems {
        let own = ["ems.cycle", "ems.rung"].into_iter().chain(ems.transitions.as_ref().map(|_| "ems.mode"));
        names.extend(own.map(str::to_owned));
    }
    for device in scenario.bench.iter().flat_map(|bench| &bench.links).flat_map(|link| &link.devices) {
        names.extend(device.own_quantities().map(|quantity| format!("{}.{quantity}", device.name)));
    }
    names
}

fn figure_names(scenario: &Scenario) -> Vec<String> {
    let mut names: Vec<_> = FIGURES
        .iter()
        .flat_map(|(prefix, keys)| keys.split(' ').map(move |key| format!("{prefix}{key}")))
        .collect();
    names.extend(SPREADS.iter().flat_map(|prefix| SPREAD.map(|key| format!("{prefix}.{key}"))));
    let phases = ["measure", "forecast", "build", "solve", "write", "read_back"];
    names.extend(phases.iter().flat_map(|phase| SPREAD.map(|key| format!("ems.phases_s.{phase}.{key}"))));
    for profile in &scenario.grid.profiles {
        names.extend(
            ["mae", "rmse", "bias"].map(|key| format!("ems.forecast_errors.{}.{key}", profile.name())),
        );
    }
    names.extend(scenario.grid.fuels.iter().map(|fuel| format!("totals.fuel.{}.amount", fuel.name)));
    for link in scenario.bench.iter().flat_map(|bench| &bench.links) {
        names.push(format!("links.{}.late_replies", link.name));
        let owners = link.devices.iter().map(|device| format!("{}.devices.{}", link.name, device.name));
        names.extend(
            owners
                .chain([link.name.clone()])
                .flat_map(|owner| LINK_FIGURES.map(|key| format!("links.{owner}.{key}"))),
        );
    }
    names
}

fn read_figure(table: &Fields, scenario: &Scenario) -> Check {
    let known = figure_names(scenario);
    let path = table.parsed("figure", "a figure such as totals.cost", String::new(), |text| {
        let hint = || {
            format!("is no figure of the summary; {}", did_you_mean(text, known.iter().map(String::as_str)))
        };
        known.iter().find(|name| name.eq_ignore_ascii_case(text.trim())).cloned().ok_or_else(hint)
    });
    Check::Figure(path.required(), read_band(table))
}

fn read_band(table: &Fields) -> Band {
    let [min, max] = ["min", "max"].map(|key| table.number(key, Range::ANY).optional());
    let equals = table.parsed("equals", "a number or a flag", f64::NAN, |text| match text.trim() {
        "true" => Ok(1.0),
        "false" => Ok(0.0),
        text => Range::ANY.parse(text),
    });
    let (equals, tolerance) = (equals.optional(), table.number("tolerance", Range::NOT_NEGATIVE).optional());
    let band = Band { min: min.unwrap_or(f64::NEG_INFINITY), max: max.unwrap_or(f64::INFINITY) };
    match (equals, min.or(max)) {
        (None, None) => table.refuse_all("could never fail; give it min, max, or equals"),
        (Some(_), Some(_)) => table.refuse("equals", "stands beside min or max; give one or the other"),
        (None, _) if tolerance.is_some() => table.refuse("tolerance", "needs equals or file"),
        (None, _) if band.min > band.max => table.refuse("min", "is above max"),
        _ => {}
    }
    equals.map_or(band, |value| Band::around(value, tolerance.unwrap_or(0.0)))
}

fn read_signals(name: &str, table: &Fields, known: &[String], scenario: &mut Scenario) -> Check {
    let find = |pattern: &str| {
        let found: Vec<_> = known.iter().filter(|name| matches_name(pattern, name)).cloned().collect();
        let hint = || format!("is no signal; {}", did_you_mean(pattern, known.iter().map(String::as_str)));
        Some(found).filter(|found| !found.is_empty()).ok_or_else(hint)
    };
    // One name stays whole, even with a comma in it.
    let whole = table.get("signal").and_then(|node| find(node.as_scalar()?).ok());
    let signals =
        whole.or_else(|| table.list("signal", find).map(|found| found.concat())).unwrap_or_else(|| {
            table
                .parsed("signal", "a signal such as b1.v_pu, or else the key figure", Vec::new(), find)
                .required()
        });

    let events = &scenario.grid.events;
    let origin = table.parsed("after", "the name of an event", Duration::ZERO, |text| {
        let hint =
            || format!("is no event; {}", did_you_mean(text, events.iter().map(|event| event.name.as_str())));
        events
            .iter()
            .find(|event| event.name.eq_ignore_ascii_case(text))
            .map(|event| event.at)
            .ok_or_else(hint)
    });
    let origin = origin.or(Duration::ZERO);
    let from = origin + table.delay("from").or(Duration::ZERO);
    let to = table.delay("to").optional().map(|to| origin + to);
    let (end, step) = (to.unwrap_or(scenario.full_duration), scenario.step);

    let rule = if table.get("file").is_some() {
        if signals.len() > 1 {
            table.refuse("signal", "stands for several signals, and a trace is of one");
        }
        let usual_column = signals.first().map_or(name, String::as_str);
        let mut rows = scenario
            .profile_files
            .column(["expect", name], usual_column, table)
            .map_or(Vec::new(), |found| found.0);
        let was_read = !rows.is_empty();
        rows.retain(|(time, _)| *time >= from && to.is_none_or(|to| *time <= to));
        if was_read && rows.is_empty() {
            table.refuse("file", "has no row in the window");
        } else if let Some((time, _)) =
            rows.iter().find(|(time, _)| *time > end || !time.as_nanos().is_multiple_of(step.as_nanos()))
        {
            table.refuse(
                "file",
                format_args!(
                    "has a row at {}, which is no step of the run; change plant.step, or give `to`",
                    show_duration(*time)
                ),
            );
        }
        Rule::Matches(rows, table.number("tolerance", Range::NOT_NEGATIVE).required())
    } else {
        match table.choice("holds", &[("always", 0), ("eventually", 1), ("settles", 2)]).or(0) {
            0 => Rule::Always(read_band(table), table.delay("grace").or(Duration::ZERO)),
            1 => Rule::Eventually(read_band(table), table.delay("for").or(Duration::ZERO)),
            _ => Rule::Settles(read_band(table), table.delay("within").required()),
        }
    };

    // The first step at which it could be decided.
    let whole_steps = |time: Duration| super::whole_steps(time, step);
    let decided_from = match rule {
        Rule::Always(_, span) | Rule::Eventually(_, span) => whole_steps(from) + whole_steps(span),
        Rule::Settles(_, within) => whole_steps(from + within),
        Rule::Matches(..) => from,
    };
    let latest = decided_from.max(end);
    if latest > scenario.full_duration {
        let (latest, duration) = (show_duration(latest), show_duration(scenario.full_duration));
        table.refuse_all(format_args!(
            "reaches {latest}, which is beyond the scenario's duration of {duration}"
        ));
    } else if decided_from > end {
        table.refuse(
            "to",
            format_args!("ends the window before it can be decided, at {}", show_duration(decided_from)),
        );
    }
    Check::Signals { signals, from, to, rule }
}
