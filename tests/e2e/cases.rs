//! The one runner of `tests/cases/<family>/<case>/`.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use toml_edit::{DocumentMut, Item, Table, Value};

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
fn compare_values(got: impl Fn(&str) -> f64, values: &Item) -> Vec<Comparison> {
    let compare = |(path, pair): (&str, &Item)| {
        let [expected, tolerance] = [0, 1].map(|index| float(pair[index].as_value().unwrap()));
        (path.to_owned(), got(path), expected, tolerance)
    };
    values.as_table_like().unwrap().iter().map(compare).collect()
}

/// A command on the case, with each of the overrides in the `set` of `variant`.
fn arguments<'a>(command: [&'a str; 2], folder: &'a Path, variant: &'a Table) -> Vec<&'a str> {
    let set = variant.get("set").into_iter().flat_map(|set| set.as_str().unwrap().split_whitespace());
    [command[0], folder.to_str().unwrap(), command[1]]
        .into_iter()
        .chain(set.flat_map(|set| ["--set", set]))
        .collect()
}

/// `table` is for the rows of `expected`, `values` for the summary and `signals` for the last row.
fn compare_run(folder: &Path, run: &Table, expected: &str) -> Vec<Comparison> {
    let lab = Lab::new();
    lab.call_with(arguments(["run", "--out=run"], folder, run)).passed();
    let export = || lab.call("export run").passed().stdout;
    let mut comparisons = Vec::new();
    comparisons
        .extend(run.get("table").into_iter().flat_map(|table| compare_table(&export(), expected, table)));
    comparisons.extend(
        run.get("values")
            .into_iter()
            .flat_map(|values| compare_values(|path| number(&lab.summary("run"), path), values)),
    );
    if let Some(signals) = run.get("signals") {
        let last = rows(&export()).pop().unwrap();
        comparisons.extend(compare_values(|signal| cell(&last, signal), signals));
    }
    comparisons
}

/// Rows of `expected` that have a column `plan` are for the plan of that number.
fn compare_json(text: &str, index: usize, values: &Item, expected: &str) -> Vec<Comparison> {
    let got = serde_json::from_str(text).unwrap();
    let own = rows(expected)
        .into_iter()
        .filter(|row| row.get("plan").is_none_or(|plan| *plan == index.to_string()));
    let listed = own.map(|row| {
        (row["path"].clone(), number(&got, &row["path"]), cell(&row, "value"), cell(&row, "tolerance"))
    });
    compare_values(|path| number(&got, path), values).into_iter().chain(listed).collect()
}

fn compare(folder: &Path) -> Vec<Comparison> {
    let case: DocumentMut = std::fs::read_to_string(folder.join("case.toml")).unwrap().parse().unwrap();
    assert!(case["source"].is_str(), "a case says where its numbers came from");
    let expected = std::fs::read_to_string(folder.join("expected.csv")).unwrap_or_default();
    let listed =
        case.get("runs").or(case.get("plans")).map(|all| all.as_array_of_tables().unwrap().iter().collect());
    let variants: Vec<&Table> = listed.unwrap_or(vec![case.as_table()]);
    let compare_variant = |(index, variant): (usize, &Table)| {
        let call = |command| Lab::new().call_with(arguments(command, folder, variant)).passed().stdout;
        let comparisons = match case["command"].as_str().unwrap() {
            "powerflow" => compare_table(&call(["powerflow", "--csv"]), &expected, &variant["table"]),
            "run" => compare_run(folder, variant, &expected),
            "plan" => compare_json(&call(["plan", "--json"]), index, &variant["values"], &expected),
            "train" => {
                let text = Lab::new().call("train --output net.csv --json").passed().stdout;
                compare_json(&text, index, &variant["values"], &expected)
            }
            other => panic!("unknown command {other}"),
        };
        let set = variant.get("set").map_or(String::new(), |set| format!(" with{set}"));
        comparisons
            .into_iter()
            .map(move |(name, got, expected, tolerance)| (format!("{name}{set}"), got, expected, tolerance))
    };
    variants.into_iter().enumerate().flat_map(compare_variant).collect()
}

#[test]
#[ignore = "long: just validate"]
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
