//! What a run folder has for people and for CI: `report.html` and `junit.xml`, made from its other files.

mod chart;
mod dc;
mod diagram;
mod front;
mod history;
mod junit;
mod page;
mod plots;
mod timing;
mod voltages;

use std::path::Path;

use serde_json::Value;

use crate::run::SUMMARY_FILE;
use crate::scenario::{FORMAT, Scenario};
pub(crate) use front::{FrontPoint, front_page};
use history::History;

pub(crate) const FILE_NAME: &str = "report.html";

pub(crate) fn read_summary(run: &Path) -> Result<Value, String> {
    let bytes = std::fs::read(run.join(SUMMARY_FILE)).map_err(|error| {
        format!("cannot read its {SUMMARY_FILE}: {error}; if the run was killed, `gridloop replay RUN --out DIR` makes one")
    })?;
    let summary: Value =
        serde_json::from_slice(&bytes).map_err(|error| format!("its {SUMMARY_FILE} is damaged: {error}"))?;
    if summary["format"] == FORMAT {
        Ok(summary)
    } else {
        Err(format!("its {SUMMARY_FILE} is not in format {FORMAT}"))
    }
}

pub(crate) fn write(scenario: &Scenario, run: &Path) -> Result<(), String> {
    let summary = read_summary(run)?;
    let save = |name: &str, text: String| {
        std::fs::write(run.join(name), text).map_err(|error| format!("cannot write {name}: {error}"))
    };
    save("junit.xml", junit::document(&summary))?;
    let history = History::read(&run.join(crate::recording::FILE_NAME), number(&summary["simulated_s"]))?;
    save(FILE_NAME, page::page(scenario, &summary, &history).into_string())
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or(0.0)
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// The least and the most.
fn extent(values: impl IntoIterator<Item = f64>) -> Option<(f64, f64)> {
    values.into_iter().map(|value| (value, value)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
}

/// With `decimals` places, and commas between thousands.
fn grouped(value: f64, decimals: usize) -> String {
    let plain = format!("{:.decimals$}", value.abs());
    let mut text = plain.clone();
    for place in (1..plain.find('.').unwrap_or(plain.len())).rev().skip(2).step_by(3) {
        text.insert(place, ',');
    }
    if value < 0.0 && plain.contains(|digit| !"0.".contains(digit)) {
        format!("\u{2212}{text}")
    } else {
        text
    }
}

/// Seconds, in the unit that suits them.
fn short_time(seconds: f64) -> String {
    match seconds.abs() {
        0.0 => "0 s".to_owned(),
        ..1e-3 => format!("{} \u{b5}s", grouped(seconds * 1e6, 0)),
        ..1.0 => format!("{} ms", grouped(seconds * 1e3, usize::from(seconds.abs() < 0.1))),
        _ => format!("{} s", grouped(seconds, 2)),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn thousands_are_grouped() {
        let shown = [(999.0, 0), (1234.5, 1), (-1_234_567.0, 0), (-0.001, 1)]
            .map(|(value, decimals)| super::grouped(value, decimals));
        assert_eq!(shown, ["999", "1,234.5", "\u{2212}1,234,567", "0.0"]);
    }
}
