//! An imported scenario as files to edit, with long tables and profiles as CSV.

use indexmap::{IndexMap, IndexSet};

use super::keys::show;
use crate::input::{Node, Table, parse_duration};
use crate::scenario::MAIN_FILE;

/// A kind with more elements than this goes into a CSV file.
const MOST_IN_TOML: usize = 8;

fn csv_text(rows: impl Iterator<Item = Vec<String>>) -> String {
    let quoted = |cell: String| {
        if cell.contains([',', '"']) { format!("\"{}\"", cell.replace('"', "\"\"")) } else { cell }
    };
    rows.map(|row| row.into_iter().map(quoted).collect::<Vec<_>>().join(",") + "\n").collect()
}

/// Each file's name and text.
pub(crate) fn editable_files(mut tree: Node) -> Vec<(String, String)> {
    let (mut files, mut tables, origin) = (Vec::new(), Table::new(), tree.origin.clone());
    if let Some(root) = tree.as_table_mut() {
        if let Some(profiles) = root.get_mut("profile").and_then(Node::as_table_mut) {
            files.extend(move_profiles(profiles));
        }
        root.retain(|kind, group| {
            let Some(sheet) = group.as_table().filter(|_| kind != "profile").and_then(sheet) else {
                return true;
            };
            let name = format!("{kind}.csv");
            tables.insert(kind.clone(), Node::scalar(&name, &origin));
            files.push((name, sheet));
            false
        });
        if !tables.is_empty() {
            root.shift_insert(1, "tables".to_owned(), Node::table(tables, &origin));
        }
    }
    files.push((MAIN_FILE.to_owned(), tree.to_toml()));
    files
}

/// A row for each element, if they are many and hold no tables of their own.
fn sheet(elements: &Table) -> Option<String> {
    let rows: Vec<(&String, &Table)> =
        elements.iter().map(|(name, node)| Some((name, node.as_table()?))).collect::<Option<_>>()?;
    let is_flat = rows.iter().flat_map(|row| row.1.values()).all(|node| node.as_scalar().is_some());
    let columns: IndexSet<&String> = rows.iter().flat_map(|row| row.1.keys()).collect();
    let header = ["name".to_owned()].into_iter().chain(columns.iter().map(|&key| key.clone())).collect();
    let cells = rows.iter().map(|(name, keys)| {
        let values = columns.iter().map(|&key| keys.get(key).and_then(Node::as_scalar).unwrap_or(""));
        [name.as_str()].into_iter().chain(values).map(String::from).collect()
    });
    (is_flat && rows.len() > MOST_IN_TOML).then(|| csv_text([header].into_iter().chain(cells)))
}

/// Profiles of the same step and length share a file.
fn move_profiles(profiles: &mut Table) -> Vec<(String, String)> {
    let file_name = |index: usize| {
        if index == 0 { "profiles.csv".to_owned() } else { format!("profiles-{}.csv", index + 1) }
    };
    let mut sheets: IndexMap<_, Vec<Vec<String>>> = IndexMap::new();
    for (name, profile) in profiles {
        let origin = profile.origin.clone();
        let Some(keys) = profile.as_table_mut() else { continue };
        let [values, step] = ["values", "step"].map(|key| keys.shift_remove(key));
        let step = step
            .as_ref()
            .and_then(Node::as_scalar)
            .and_then(|step| parse_duration(step).ok())
            .unwrap_or_default();
        let values = values.as_ref().and_then(Node::as_scalar).unwrap_or("").split(", ");
        let column: Vec<String> = [name.as_str()].into_iter().chain(values).map(String::from).collect();
        let entry = sheets.entry((step, column.len()));
        keys.insert("file".to_owned(), Node::scalar(file_name(entry.index()), &origin));
        entry.or_default().push(column);
    }
    let files = sheets.into_iter().enumerate().map(|(index, ((step, length), columns))| {
        let rows = (0..length).map(|row| {
            let time =
                if row == 0 { "time_s".to_owned() } else { show(step.as_secs_f64() * (row - 1) as f64) };
            [time].into_iter().chain(columns.iter().map(|column| column[row].clone())).collect()
        });
        (file_name(index), csv_text(rows))
    });
    files.collect()
}
