//! The estimator's file: a row for each neuron, one for the output, and two for the inputs' ranges.

use std::io::{self, Write};

use gridloop_models::demand::{Estimator, INPUTS, Neuron};

use crate::input::{File, Folder, Problems, Range, Sheet};

const COLUMNS: [&str; 7] = ["neuron", "iw_time", "iw_cap", "iw_price", "iw_temperature", "bias", "lw_kw"];
/// For a file without ranges.
const USUAL_RANGES: [(f64, f64); INPUTS] = [(0.0, 24.0), (2.0, 5.0), (0.065, 0.132), (5.0, 35.0)];
/// The scenario whose estimator, which `gridloop train` made, serves where none is named.
const USUAL: (&str, &str) = ("cigre-smart-loads", "estimator.csv");

pub(super) fn read(file: Option<File>, problems: &Problems) -> Estimator {
    let file = file.or_else(|| Folder::Bundled(super::bundled::find(USUAL.0)?).read(USUAL.1).ok());
    file.and_then(|file| parse(&file, problems)).unwrap_or_default()
}

fn parse(file: &File, problems: &Problems) -> Option<Estimator> {
    let sheet = Sheet::parse(file, &COLUMNS[..1], problems)?;
    let columns = sheet.require(COLUMNS, problems)?;
    let (mut estimator, mut has_output) = (Estimator { ranges: USUAL_RANGES, ..Estimator::default() }, false);
    for (origin, cells) in &sheet.rows {
        let number = |column: usize| {
            let cell = &cells[columns[column]];
            let report = |reason| problems.add(origin, format!("{} = {cell:?} {reason}", COLUMNS[column]));
            Range::ANY.parse(cell).map_err(report).unwrap_or(0.0)
        };
        let inputs = || [1, 2, 3, 4].map(number);
        match cells[columns[0]].to_lowercase().as_str() {
            "low" => estimator.ranges.iter_mut().zip(inputs()).for_each(|(range, low)| range.0 = low),
            "high" => estimator.ranges.iter_mut().zip(inputs()).for_each(|(range, high)| range.1 = high),
            "output" => (estimator.bias_kw, has_output) = (number(5), true),
            name if name.parse::<u32>().is_ok() => {
                estimator.neurons.push(Neuron { weights: inputs(), bias: number(5), output_kw: number(6) });
            }
            name => problems
                .add(origin, format!("neuron = {name:?} is not known; allowed: a number, output, low, high")),
        }
    }
    if !has_output {
        problems.add(&file.origin, "there is no row `output`, with the output's bias");
    }
    Some(estimator)
}

pub(crate) fn write(estimator: &Estimator, out: &mut impl Write) -> io::Result<()> {
    let list = |values: [f64; INPUTS]| values.map(|value| format!("{value:.6}")).join(",");
    writeln!(out, "{}", COLUMNS.join(","))?;
    writeln!(out, "low,{},,", list(estimator.ranges.map(|range| range.0)))?;
    writeln!(out, "high,{},,", list(estimator.ranges.map(|range| range.1)))?;
    for (number, Neuron { weights, bias, output_kw }) in (1..).zip(&estimator.neurons) {
        writeln!(out, "{number},{},{bias:.6},{output_kw:.6}", list(*weights))?;
    }
    writeln!(out, "output,,,,,{:.6},", estimator.bias_kw)
}
