//! The one runner of `tests/cases/<family>/<case>/`.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use toml_edit::{DocumentMut, Value};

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

fn rows(text: &str) -> Vec<HashMap<String, String>> {
    csv::Reader::from_reader(text.as_bytes()).deserialize().map(Result::unwrap).collect()
}

/// Rows are matched by the columns that have no tolerance.
fn compare_table(got: &str, expected: &str, tolerances: &toml_edit::Table) -> Vec<Comparison> {
    let got = rows(got);
    let mut comparisons = Vec::new();
    for row in rows(expected) {
        let keys: Vec<_> = row.iter().filter(|(column, _)| !tolerances.contains_key(column)).collect();
        let twin = got.iter().find(|other| keys.iter().all(|(column, cell)| other[*column] == **cell));
        let twin = twin.unwrap_or_else(|| panic!("no row has {keys:?}"));
        for (column, tolerance) in tolerances {
            let [got, expected] = [twin, &row].map(|row| row[column].parse().unwrap());
            comparisons.push((
                format!("{column} at {keys:?}"),
                got,
                expected,
                float(tolerance.as_value().unwrap()),
            ));
        }
    }
    comparisons
}

fn compare(folder: &Path) -> Vec<Comparison> {
    let read = |name: &str| std::fs::read_to_string(folder.join(name)).unwrap();
    let case: DocumentMut = read("case.toml").parse().unwrap();
    assert!(case["source"].is_str(), "a case says where its numbers came from");
    let call =
        |command, flag| Lab::new().call_with([command, folder.to_str().unwrap(), flag]).passed().stdout;
    match case["command"].as_str().unwrap() {
        "powerflow" => compare_table(
            &call("powerflow", "--csv"),
            &read("expected.csv"),
            case["table"].as_table().unwrap(),
        ),
        "plan" => {
            let plan = serde_json::from_str(&call("plan", "--json")).unwrap();
            let values = case["values"].as_table().unwrap().iter().map(|(path, pair)| {
                let [expected, tolerance] = [0, 1].map(|index| float(pair[index].as_value().unwrap()));
                (path.to_owned(), number(&plan, path), expected, tolerance)
            });
            values.collect()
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
        for (name, got, expected, tolerance) in comparisons {
            if !(..=tolerance).contains(&(got - expected).abs()) {
                misses.push(format!(
                    "{}: {name} is {got}, expected {expected} within {tolerance}",
                    case.display()
                ));
            }
        }
    }
    assert!(misses.is_empty(), "{}", misses.join("\n"));
}
