//! `gridloop train`.

use std::io::Write;
use std::path::PathBuf;

use clap::{Args, value_parser};
use gridloop_ems::{Fit, Sample, Training, simulated_samples};
use serde_json::json;

use super::files::create_new;
use crate::error::Error;
use crate::input::{Folder, Problems, Range, Sheet};
use crate::scenario::{FORMAT, write_estimator};

const COLUMNS: [&str; 5] = ["time_h", "cap_kw", "price_per_kwh", "outdoor_degc", "house_kw"];

#[derive(Args)]
pub(super) struct Arguments {
    /// A CSV file of time_h, cap_kw, price_per_kwh, outdoor_degc and house_kw [default: the simulated houses]
    data: Option<String>,
    /// A new file for the estimator
    #[arg(long, value_name = "FILE")]
    output: PathBuf,
    /// The size of the hidden layer
    #[arg(long, value_name = "N", default_value_t = 11, value_parser = value_parser!(u8).range(1..=100))]
    neurons: u8,
    /// The most rows to fit to, drawn at random
    #[arg(long, value_name = "N", default_value_t = 12_000, value_parser = value_parser!(u32).range(1..=200_000))]
    rows: u32,
    /// How many random starts to fit from
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = value_parser!(u8).range(1..))]
    starts: u8,
    /// The most iterations from each start
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = value_parser!(u16).range(1..))]
    iterations: u16,
    /// The seed of the random draws
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Print the figures as JSON
    #[arg(long)]
    json: bool,
}

fn read_samples(path: &str) -> Result<Vec<Sample>, Problems> {
    let (file, problems) =
        (Folder::current().read(path).map_err(|reason| Problems::one(path, reason))?, Problems::default());
    let mut samples = Vec::new();
    if let Some(sheet) = Sheet::parse(&file, &COLUMNS[..1], &problems)
        && let Some(columns) = sheet.require(COLUMNS, &problems)
    {
        for (origin, cells) in &sheet.rows {
            let [time_h, cap_kw, price_per_kwh, outdoor_degc, house_kw] = [0, 1, 2, 3, 4].map(|column| {
                let cell = &cells[columns[column]];
                let report =
                    |reason| problems.add(origin, format!("{} = {cell:?} {reason}", COLUMNS[column]));
                Range::within(-1e9, 1e9).parse(cell).map_err(report).unwrap_or(0.0)
            });
            if house_kw > 2.0 * cap_kw + 1.0 {
                problems.add(
                    origin,
                    format!(
                        "house_kw = {house_kw} is far above its cap of {cap_kw}; both are in kW for one house"
                    ),
                );
            }
            samples.push(Sample { time_h, cap_kw, price_per_kwh, outdoor_degc, house_kw });
        }
    }
    problems.or(samples)
}

fn span(samples: &[Sample], of: fn(&Sample) -> f64) -> (f64, f64) {
    samples
        .iter()
        .map(of)
        .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), x| (low.min(x), high.max(x)))
}

pub(super) fn train(arguments: &Arguments, out: &mut impl Write) -> Result<(), Error> {
    let Arguments { data, output, neurons, rows, starts, iterations, seed, .. } = arguments;
    let samples = data.as_deref().map_or_else(|| Ok(simulated_samples()), read_samples)?;
    let (held_out, fitted): (Vec<Sample>, Vec<Sample>) =
        samples.iter().partition(|sample| sample.is_held_out());
    let (source, weights) = (data.as_deref().unwrap_or("--rows"), 6 * usize::from(*neurons) + 1);
    if held_out.is_empty() {
        let (first_h, last_h) = span(&samples, |sample| sample.time_h);
        return Err(Error::input(
            source,
            format_args!(
                "has no row to judge the fit by: time_h goes from {first_h} to {last_h}, and the hours 96 to 120 of every 120 are held out for that"
            ),
        ));
    } else if let (least_kw, most_kw) = span(&held_out, |sample| sample.house_kw)
        && least_kw == most_kw
    {
        return Err(Error::input(
            source,
            format_args!("has house_kw = {most_kw} in every held-out row, so no fit can be judged"),
        ));
    } else if fitted.len().min(*rows as usize) < weights {
        return Err(Error::input(
            source,
            format_args!("leaves fewer rows to fit than the {weights} weights"),
        ));
    }
    let mut file = create_new(output)?;
    let training = Training {
        neurons: (*neurons).into(),
        rows: *rows as usize,
        starts: (*starts).into(),
        iterations: (*iterations).into(),
        seed: *seed,
    };
    let estimator = training.fit(&fitted);
    write_estimator(&estimator, &mut file).map_err(|error| Error::input(output.display(), error))?;

    let Fit { r2, rms_kw, close } = Fit::of(&estimator, &held_out);
    let demands_kw = || samples.iter().map(|sample| sample.house_kw);
    let (mean_kw, max_kw) =
        (demands_kw().sum::<f64>() / samples.len() as f64, demands_kw().fold(0.0, f64::max));
    if arguments.json {
        let judged =
            json!({ "rows": held_out.len(), "r2": r2, "rms_kw": rms_kw, "within_200_w_pct": 100.0 * close });
        let figures = json!({ "format": FORMAT, "rows": samples.len(), "mean_kw": mean_kw, "max_kw": max_kw, "held_out": judged });
        return Ok(writeln!(out, "{figures:#}")?);
    }
    writeln!(out, "{} rows, with a mean of {mean_kw:.3} kW and a peak of {max_kw:.3}", samples.len())?;
    writeln!(
        out,
        "on the {} held out: R2 {r2:.3}, rms error {rms_kw:.3} kW, {:.0} % within 0.2 kW",
        held_out.len(),
        100.0 * close
    )?;
    Ok(writeln!(out, "wrote {}", output.display())?)
}
