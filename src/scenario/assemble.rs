//! Finds a scenario, and joins its base, its CSV tables and its own keys into one tree.

use std::path::Path;

use super::bundled;
use super::reference::FileKind;
use crate::import::importer;
use crate::input::{File, Folder, Node, Override, Problems, Sheet, Table, Value, did_you_mean};

pub(crate) const MAIN_FILE: &str = "scenario.toml";
const MOST_BASES: usize = 8;
const MOST_NESTING: usize = 8;
const MOST_ELEMENTS: usize = 1_000_000;

/// The columns of a table that are no keys of its elements.
const NOT_KEYS: [&str; 8] =
    ["name", "note", "notes", "comment", "comments", "remark", "remarks", "description"];

/// The kinds of element, each of which a CSV file can list.
const KINDS: [&str; 45] = [
    "bus",
    "line",
    "transformer",
    "load",
    "source",
    "genset",
    "microturbine",
    "battery",
    "pv",
    "wind",
    "fuel_cell",
    "electrolyser",
    "tank",
    "fuel",
    "breaker",
    "capacitor",
    "capacitor_control",
    "reactor",
    "regulator",
    "motor",
    "relay",
    "fault",
    "event",
    "dc_bus",
    "dc_line",
    "dc_generator",
    "dc_pv",
    "dc_battery",
    "dc_load",
    "dc_balancer",
    "dc_meter",
    "interlink",
    "ets",
    "smart_houses",
    "shift",
    "dimmable",
    "deferrable",
    "air_conditioner",
    "actuator",
    "profile",
    "fire",
    "home",
    "cooling_model",
    "workstation",
    "rebate",
];

/// The main file of a scenario, and the name that it has if it gives itself none.
pub(super) fn locate(scenario: &str) -> Result<(String, File), Problems> {
    let file = find(&Folder::current(), scenario).map_err(|reason| Problems::one(scenario, reason))?;
    let path = Path::new(&*file.origin.source);
    let path = if matches!(file.origin.folder, Folder::Disk(_)) {
        path.canonicalize().unwrap_or(path.into())
    } else {
        path.into()
    };
    let name =
        if path.ends_with(MAIN_FILE) { path.parent().and_then(Path::file_name) } else { path.file_stem() };
    Ok((name.map_or("scenario".into(), |name| name.to_string_lossy().into_owned()), file))
}

/// A file or folder wins over a bundled scenario of the same name, so that a copy can be edited.
fn find(from: &Folder, scenario: &str) -> Result<File, String> {
    let path = from.path(scenario);
    let on_disk = matches!(from, Folder::Disk(_));
    if on_disk && path.is_file() {
        from.read(scenario)
    } else if let Some(folder) =
        bundled::find(scenario).filter(|_| !(on_disk && path.join(MAIN_FILE).is_file()))
    {
        Folder::Bundled(folder).read(MAIN_FILE)
    } else if path.exists() {
        from.read(Path::new(scenario).join(MAIN_FILE))
    } else {
        Err(format!("no file, folder or bundled scenario has this name; {}", bundled::hint(scenario)))
    }
}

/// The keys that bring in other files are overridden before those are read, and the rest after.
pub(super) fn assemble(file: &File, overrides: &[Override], problems: &Problems) -> Option<Node> {
    let (early, late): (Vec<_>, Vec<_>) =
        overrides.iter().partition(|set| ["base", "tables"].contains(&set.first_key()));
    let mut own = parse(file, problems)?;
    if ["link", "device"]
        .iter()
        .all(|key| own.as_table().is_some_and(|keys| keys.keys().any(|own| own.eq_ignore_ascii_case(key))))
    {
        problems.add(&file.origin, "this is a bench file; name its scenario, and give this one with --bench");
        return None;
    }
    early.iter().for_each(|set| set.apply(&mut own, problems));
    let mut tree = include(own, 0, problems)?;
    late.iter().filter(|set| set.under("bench").is_none()).for_each(|set| set.apply(&mut tree, problems));
    let elements =
        KINDS.iter().filter_map(|kind| tree.as_table()?.get(*kind)?.as_table()).map(Table::len).sum();
    check_size(elements, file, problems).then_some(tree)
}

fn check_size(elements: usize, file: &File, problems: &Problems) -> bool {
    if elements > MOST_ELEMENTS {
        problems.add(&file.origin, format!("there are {elements} elements; allowed: up to {MOST_ELEMENTS}"));
    }
    elements <= MOST_ELEMENTS
}

fn parse(file: &File, problems: &Problems) -> Option<Node> {
    let own = |file: &File, problems: &Problems| FileKind::Scenario.parse(file, "", problems);
    importer(&file.origin.source).unwrap_or(own)(file, problems)
}

fn include(mut own: Node, depth: usize, problems: &Problems) -> Option<Node> {
    let keys = own.as_table_mut()?;
    let (base, tables) = (keys.shift_remove("base"), keys.shift_remove("tables"));

    let mut tree = Node::table(Table::new(), &own.origin);
    if let Some(base) = base {
        let found = match &base.value {
            Value::Scalar(_) if depth == MOST_BASES => {
                Err(format!("bases nest more than {MOST_BASES} deep; do they form a loop?"))
            }
            Value::Scalar(name) => {
                find(&base.origin.folder, name).map_err(|reason| format!("base = {name:?}: {reason}"))
            }
            _ => Err("base must name one scenario".to_owned()),
        };
        let found = found.map_err(|reason| problems.add(&base.origin, reason)).ok()?;
        tree.merge(include(parse(&found, problems)?, depth + 1, problems)?);
        tree.as_table_mut()?.shift_remove("name");
    }
    if let Some(tables) = tables {
        tree.merge(read_tables(&tables, problems)?);
    }
    tree.merge(own);
    Some(tree)
}

/// Returns `None` if a file cannot be read at all, as every use of its elements would be a problem too.
fn read_tables(tables: &Node, problems: &Problems) -> Option<Node> {
    let Some(files) = tables.as_table() else {
        problems.add(&tables.origin, "tables must be a table of file names, as in line = \"lines.csv\"");
        return None;
    };
    let read = |(kind, node): (&String, &Node)| {
        let file = match &node.value {
            _ if !KINDS.contains(&kind.as_str()) => {
                Err(format!("unknown key tables.{kind}; {}", did_you_mean(kind, KINDS)))
            }
            Value::Scalar(name) => node.origin.folder.read(name),
            _ => Err(format!("tables.{kind} must name one file")),
        };
        let file = file.map_err(|reason| problems.add(&node.origin, reason)).ok()?;
        Some((kind.clone(), read_elements(&file, problems)?))
    };
    let kinds: Vec<_> = files.iter().map(read).collect();
    Some(Node::table(kinds.into_iter().collect::<Option<_>>()?, &tables.origin))
}

/// Each row is an element, each column a dotted key, and an empty cell leaves the key out.
fn read_elements(file: &File, problems: &Problems) -> Option<Node> {
    let sheet = Sheet::parse(file, &["name"], problems)
        .filter(|sheet| check_size(sheet.rows.len(), file, problems))?;
    let name_column = sheet.key_column("name")?;
    let mut elements = Table::new();
    for (origin, cells) in &sheet.rows {
        let keyed = sheet
            .header
            .iter()
            .zip(cells)
            .filter(|(key, cell)| !NOT_KEYS.contains(&key.as_str()) && !cell.is_empty());
        let mut keys = Node::table(Table::new(), origin);
        for (key, cell) in keyed {
            let nest = |inner, part: &str| Node::table(Table::from([(part.to_owned(), inner)]), origin);
            keys.merge(key.rsplitn(MOST_NESTING, '.').fold(Node::scalar(cell, origin), nest));
        }
        let name = &cells[name_column];
        if let Some(earlier) = elements.insert(name.clone(), keys) {
            problems.add(origin, format!("the name `{name}` is already used at {}", earlier.origin));
        }
    }
    Some(Node::table(elements, &file.origin))
}
