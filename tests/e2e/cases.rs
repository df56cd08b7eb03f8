//! The one runner of `tests/cases/<family>/<case>/`.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use toml_edit::{DocumentMut, Item, Value};

use crate::support::{Lab, number};

fn folders(parent: &Path) -> Vec<PathBuf> {
    let mut folders: Vec<_> =
        parent.read_dir().unwrap().map(|entry| entry.unwrap().path()).filter(|path| path.is_dir()).collect();
    folders.sort();
    folders
}

fn float(value: &Value) -> f64 {
    value.as_float().or(value.as_integer().map(|integer| integer as f64)).expect("a number")
}

/// A figure's name, what came out, what is expected, and the tolerance.
type Comparison = (String, f64, f64, f64);

type Row = HashMap<String, String>;

fn rows(text: &str) -> Vec<Row> {
    csv::Reader::from_reader(text.as_bytes()).deserialize().map(Result::unwrap).collect()
}

/// A column `x-y` is the difference of two angles in degrees.
fn cell(row: &Row, column: &str) -> f64 {
    match column.split_once('-').filter(|_| !row.contains_key(column)) {
        Some((first, second)) => (cell(row, first) - cell(row, second) + 540.0) % 360.0 - 180.0,
        None => row[column].parse().unwrap(),
    }
}

/// A column takes the tolerance of its quantity. Rows are matched by the columns that have none.
fn compare_table(got: &str, expected: &str, tolerances: &Item) -> Vec<Comparison> {
    let tolerance = |column: &str| {
        tolerances.get(column.rsplit('.').next().unwrap()).map(|item| float(item.as_value().unwrap()))
    };
    let (keys, columns): (Vec<&str>, Vec<&str>) =
        expected.lines().next().unwrap().split(',').partition(|column| tolerance(column).is_none());
    let key_of = |row: &Row| {
        keys.iter()
            .map(|&key| if key == "t_s" { cell(row, key).to_string() } else { row[key].clone() })
            .collect::<Vec<_>>()
    };
    let got: HashMap<_, _> = rows(got).into_iter().map(|row| (key_of(&row), row)).collect();
    let mut comparisons = Vec::new();
    for row in rows(expected) {
        let key = key_of(&row);
        let twin = got.get(&key).unwrap_or_else(|| panic!("no row has {key:?}"));
        for column in &columns {
            let expected = cell(&row, column);
            let whole_turns = if column.ends_with("deg") {
                ((cell(twin, column) - expected) / 360.0).round() * 360.0
            } else {
                0.0
            };
            comparisons.push((
                format!("{column} at {key:?}"),
                cell(twin, column) - whole_turns,
                expected,
                tolerance(column).unwrap(),
            ));
        }
    }
    comparisons
}

/// `values` gives the expected value and the tolerance of each dotted path.
fn compare_values(got: &serde_json::Value, values: &Item) -> Vec<Comparison> {
    let compare = |(path, pair): (&str, &Item)| {
        let [expected, tolerance] = [0, 1].map(|index| float(pair[index].as_value().unwrap()));
        (path.to_owned(), number(got, path), expected, tolerance)
    };
    values.as_table_like().unwrap().iter().map(compare).collect()
}

fn compare(folder: &Path) -> Vec<Comparison> {
    let read = |name: &str| std::fs::read_to_string(folder.join(name)).unwrap();
    let case: DocumentMut = read("case.toml").parse().unwrap();
    assert!(case["source"].is_str(), "a case says where its numbers came from");
    let call =
        |command, flag| Lab::new().call_with([command, folder.to_str().unwrap(), flag]).passed().stdout;
    match case["command"].as_str().unwrap() {
        "powerflow" => compare_table(&call("powerflow", "--csv"), &read("expected.csv"), &case["table"]),
        "run" => {
            let compare_run = |run: &toml_edit::Table| {
                let (lab, set) = (Lab::new(), run["set"].as_str().unwrap());
                lab.call_with(["run", folder.to_str().unwrap(), "--set", set, "--out", "run"]).passed();
                let mut comparisons = run.get("table").map_or_else(Vec::new, |tolerances| {
                    compare_table(&lab.call("export run").passed().stdout, &read("expected.csv"), tolerances)
                });
                comparisons.extend(
                    run.get("values")
                        .into_iter()
                        .flat_map(|values| compare_values(&lab.summary("run"), values)),
                );
                comparisons
                    .into_iter()
                    .map(|(name, got, expected, tolerance)| {
                        (format!("{name} with {set}"), got, expected, tolerance)
                    })
                    .collect::<Vec<_>>()
            };
            case["runs"].as_array_of_tables().unwrap().iter().flat_map(compare_run).collect()
        }
        command @ ("plan" | "train") => {
            let text = if command == "plan" {
                call("plan", "--json")
            } else {
                Lab::new().call("train --output net.csv --json").passed().stdout
            };
            let plan = serde_json::from_str(&text).unwrap();
            let listed = std::fs::read_to_string(folder.join("expected.csv")).unwrap_or_default();
            let listed = rows(&listed).into_iter().map(|row| {
                (
                    row["path"].clone(),
                    number(&plan, &row["path"]),
                    cell(&row, "value"),
                    cell(&row, "tolerance"),
                )
            });
            compare_values(&plan, &case["values"]).into_iter().chain(listed).collect()
        }
        other => panic!("unknown command {other}"),
    }
}

#[test]
fn every_validation_case_meets_its_tolerances() {
    let families = folders(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases"));
    let cases: Vec<_> = families.iter().flat_map(|family| folders(family)).collect();
    assert!(!cases.is_empty());
    let mut misses = Vec::new();
    for case in cases {
        println!("{}", case.display());
        let comparisons = compare(&case);
        assert!(!comparisons.is_empty());
        let failed = comparisons
            .into_iter()
            .filter(|(_, got, expected, tolerance)| !(..=*tolerance).contains(&(got - expected).abs()));
        for (name, got, expected, tolerance) in failed.take(5) {
            misses
                .push(format!("{}: {name} is {got}, expected {expected} within {tolerance}", case.display()));
        }
    }
    assert!(misses.is_empty(), "{}", misses.join("\n"));
}
