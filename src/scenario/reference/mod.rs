//! The keys of scenarios and bench files: their meanings, beside what the loader asks of each.

#[cfg(test)]
mod pages;
mod schema;
#[cfg(test)]
mod signals;
mod survey;

pub(crate) use schema::schema;

use indexmap::IndexMap;

use crate::input::{File, Folder, Node, Origin, Problems, Table, Value};

/// The parts of a path that stand for a word of gridloop's, and not for a name of the user's.
const OWN_WORDS: [&str; 4] = ["KIND", "MEASURE", "COMMAND", "QUANTITY"];

/// A kind of file that has keys.
#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum FileKind {
    Scenario,
    Bench,
}

/// The keys that some tables share.
struct Group {
    /// Paths, in which a part in capitals stands for any name.
    tables: Vec<String>,
    /// For each variety of those tables, the keys that make the loader ask for the rest.
    varieties: Vec<Node>,
    rows: Vec<Row>,
    #[cfg(test)]
    heading: (String, Option<String>),
}

/// Keys that share a meaning.
struct Row {
    keys: Vec<String>,
    /// Their default in words, where the loader's own is not the whole of it.
    default: Option<String>,
    meaning: String,
}

impl FileKind {
    fn groups(self) -> Vec<Group> {
        let scenario = || read_groups(include_str!("scenario.toml"));
        match self {
            Self::Scenario => scenario(),
            Self::Bench => {
                let shared = scenario().into_iter().filter(|group| group.tables == ["misbehaviour.NAME"]);
                read_groups(include_str!("bench.toml")).into_iter().chain(shared).collect()
            }
        }
    }

    /// Parses a file with the keys under `path`, and puts those in lower case. Names stay as they are spelled.
    pub(super) fn parse(self, file: &File, path: &str, problems: &Problems) -> Option<Node> {
        let mut tree = Node::parse(file, problems)?;
        if has_odd_key(&tree) {
            let groups = self.groups();
            let paths: Vec<String> = groups.iter().flat_map(Group::paths).map(|(path, _)| path).collect();
            fold(&mut tree, paths.iter().filter_map(|whole| whole.strip_prefix(path)).collect());
        }
        Some(tree)
    }
}

impl Group {
    /// Each of its keys in each of its tables.
    fn paths(&self) -> impl Iterator<Item = (String, &Row)> {
        let keys = || self.rows.iter().flat_map(|row| row.keys.iter().map(move |key| (key, row)));
        self.tables.iter().flat_map(move |table| keys().map(move |(key, row)| (join(table, key), row)))
    }
}

fn join(table: &str, key: &str) -> String {
    if table.is_empty() { key.to_owned() } else { format!("{table}.{key}") }
}

fn is_name(part: &str) -> bool {
    part.starts_with(char::is_uppercase)
}

fn plain(key: &str) -> String {
    key.trim().to_lowercase()
}

fn has_odd_key(node: &Node) -> bool {
    node.as_table().into_iter().flatten().any(|(key, node)| *key != plain(key) || has_odd_key(node))
}

/// `paths` are those of the keys below `node`.
fn fold(node: &mut Node, paths: Vec<&str>) {
    let Some(table) = node.as_table_mut() else { return };
    let mut below = IndexMap::<&str, Vec<&str>>::new();
    for path in paths {
        let (part, rest) = path.split_once('.').unwrap_or((path, ""));
        below.entry(part).or_default().push(rest);
    }
    for index in 0..table.len() {
        let Some((key, node)) = table.get_index_mut(index) else { continue };
        let plain = plain(key);
        let known =
            below.get_key_value(plain.as_str()).or_else(|| below.iter().find(|(part, _)| is_name(part)));
        let Some((&part, paths)) = known else { continue };
        if has_odd_key(node) {
            fold(node, paths.clone());
        }
        if !is_name(part) || OWN_WORDS.contains(&part) {
            // A key that stands in two spellings keeps both, so that the second is refused.
            let _ = table.replace_index(index, plain);
        }
    }
}

fn parse(text: &str) -> Table {
    let origin = Origin { source: "the reference".into(), folder: Folder::current(), line: None };
    let tree = Node::parse(&File { origin, text: text.to_owned() }, &Problems::default());
    tree.and_then(|tree| tree.as_table().cloned()).unwrap_or_default()
}

fn read_groups(text: &str) -> Vec<Group> {
    let group = |(_title, mut node): (String, Node)| {
        let empty = Node::table(Table::new(), &node.origin);
        let keys = node.as_table_mut()?;
        let [tables, varieties, _about] = ["IN", "WITH", "ABOUT"].map(|key| keys.shift_remove(key));
        Some(Group {
            tables: tables?.as_list()?.iter().filter_map(Node::as_scalar).map(str::to_owned).collect(),
            varieties: varieties.as_ref().and_then(Node::as_list).map_or(vec![empty], <[Node]>::to_vec),
            rows: read_rows("", keys),
            #[cfg(test)]
            heading: (_title, _about.as_ref().and_then(Node::as_scalar).map(str::to_owned)),
        })
    };
    parse(text).into_iter().filter_map(group).collect()
}

fn read_rows(path: &str, table: &Table) -> Vec<Row> {
    let rows = |(keys, node): (&String, &Node)| {
        let (default, meaning) = match &node.value {
            Value::Table(inner) => return read_rows(&join(path, keys), inner),
            Value::Scalar(meaning) => (None, Some(meaning.as_str())),
            Value::List(pair) => {
                (pair.first().and_then(Node::as_scalar), pair.last().and_then(Node::as_scalar))
            }
        };
        let keys = keys.split(", ").map(|key| join(path, key)).collect();
        vec![Row {
            keys,
            default: default.map(str::to_owned),
            meaning: meaning.unwrap_or_default().to_owned(),
        }]
    };
    table.iter().flat_map(rows).collect()
}
