//! `gridloop compare`.

use std::io::Write;
use std::path::{Path, PathBuf};

use clap::Args;
use gridloop_models::seconds;
use indexmap::IndexSet;
use serde_json::Value;

use super::table::write_aligned;
use crate::error::Error;
use crate::input::show_number;
use crate::recording::{FILE_NAME, Reader};
use crate::report::read_summary;

const FIGURES: [&str; 21] = [
    "scenario",
    "status",
    "pace",
    "simulated_s",
    "wall_s",
    "totals.cost",
    "totals.generated_kwh",
    "totals.served_kwh",
    "totals.unserved_kwh",
    "totals.losses_kwh",
    "totals.stored_kwh",
    "plant.v_min_pu",
    "plant.v_max_pu",
    "plant.f_min_hz",
    "plant.f_max_hz",
    "ems.cycles",
    "ems.fallbacks",
    "ems.deadline_misses",
    "ems.solve_s.p50",
    "ems.solve_s.max",
    "pacing.overruns",
];
const MOST_SIGNALS: usize = 8;

#[derive(Args)]
pub(super) struct Arguments {
    /// Run folders; the others are compared with the first
    #[arg(value_name = "RUN", required = true, num_args = 2..)]
    runs: Vec<PathBuf>,
}

pub(super) fn compare(Arguments { runs }: &Arguments, out: &mut impl Write) -> Result<(), Error> {
    let read = |run: &PathBuf| read_summary(run).map_err(|reason| Error::input(run.display(), reason));
    let summaries: Vec<Value> = runs.iter().map(read).collect::<Result<_, _>>()?;
    let row = |title: &str, cells: Vec<String>| [vec![title.to_owned()], cells].concat();
    let mut rows = vec![row("", runs.iter().map(|run| run.display().to_string()).collect())];
    for path in FIGURES {
        let values: Vec<_> = summaries
            .iter()
            .map(|summary| summary.pointer(&format!("/{}", path.replace('.', "/"))))
            .collect();
        if values.iter().any(Option::is_some) {
            rows.push(row(path, values.iter().map(|value| cell(*value, values[0])).collect()));
        }
    }
    let verdicts = |summary: &Value| summary["expectations"].as_array().cloned().unwrap_or_default();
    let names: IndexSet<String> = summaries
        .iter()
        .flat_map(verdicts)
        .filter_map(|verdict| Some(verdict["name"].as_str()?.to_owned()))
        .collect();
    for name in names {
        let word = |summary: &Value| {
            let found = verdicts(summary).into_iter().find(|verdict| verdict["name"] == name.as_str());
            found
                .map_or("-", |verdict| if verdict["passed"] == true { "passed" } else { "FAILED" })
                .to_owned()
        };
        rows.push(row(&format!("expect.{name}"), summaries.iter().map(word).collect()));
    }
    write_aligned(out, &rows, 1)?;
    for (run, summary) in runs.iter().zip(&summaries).skip(1) {
        if summary["digest"] == summaries[0]["digest"] {
            writeln!(out, "\n{} has the same digest as {}", run.display(), runs[0].display())?;
        } else {
            write_differences(&runs[0], run, out)?;
        }
    }
    Ok(())
}

fn cell(value: Option<&Value>, first: Option<&Value>) -> String {
    let rounded = |number: f64| show_number((number * 1e4).round() / 1e4);
    match (value.and_then(Value::as_f64), first.and_then(Value::as_f64)) {
        (Some(own), Some(first)) if rounded(own) != rounded(first) => {
            format!("{} ({}{})", rounded(own), if own > first { "+" } else { "" }, rounded(own - first))
        }
        (Some(own), _) => rounded(own),
        _ => value.and_then(Value::as_str).unwrap_or("-").to_owned(),
    }
}

/// Compares the signals and the times that both have recorded.
fn write_differences(first: &Path, other: &Path, out: &mut impl Write) -> Result<(), Error> {
    let open = |run: &Path| {
        Reader::open(&run.join(FILE_NAME))
            .map_err(|reason| Error::input(run.join(FILE_NAME).display(), reason))
    };
    let (mut one, mut two) = (open(first)?, open(other)?);
    let places: std::collections::HashMap<&String, usize> = two.names().iter().zip(0..).collect();
    let pairs: Vec<_> = one
        .names()
        .iter()
        .enumerate()
        .filter_map(|(column, name)| Some((column, *places.get(name)?)))
        .collect();
    let (mut largest, mut since) = (vec![(0.0, 0.0); pairs.len()], None);
    let next = |reader: &mut Reader| reader.next_frame().map(|(time, _)| time);
    let mut times = (next(&mut one), next(&mut two));
    while let (Some(a), Some(b)) = times {
        for (&(left, right), largest) in pairs.iter().zip(&mut largest).filter(|_| a == b) {
            let change: f64 = two.values()[right] - one.values()[left];
            if change.abs() > f64::abs(largest.0) {
                *largest = (change, seconds(a));
                since.get_or_insert(seconds(a));
            }
        }
        times =
            (if a <= b { next(&mut one) } else { times.0 }, if b <= a { next(&mut two) } else { times.1 });
    }
    let (first, other) = (first.display(), other.display());
    let Some(since) = since else {
        return Ok(writeln!(
            out,
            "\n{other} has another digest than {first}, and the same values wherever both have recorded one"
        )?);
    };
    writeln!(out, "\n{other} differs from {first} from t = {since} s, and most in:")?;
    let mut changes: Vec<_> = pairs.iter().zip(largest).filter(|(_, (change, _))| *change != 0.0).collect();
    // Powers can be weighed against each other, so they come first.
    changes.sort_by_key(|&(&(column, _), (change, _))| {
        std::cmp::Reverse((one.units()[column] == "kW", change.abs().to_bits()))
    });
    let row = |&(&(column, _), (change, t_s)): &(&(usize, usize), (f64, f64))| {
        vec![
            format!("  {}", one.names()[column]),
            format!("{change:+.4} {}", one.units()[column]),
            format!("at {t_s} s"),
        ]
    };
    Ok(write_aligned(out, &changes.iter().take(MOST_SIGNALS).map(row).collect::<Vec<_>>(), 1)?)
}
