//! Keys and values that remember where they were written.

use std::collections::HashMap;

use indexmap::IndexMap;
use toml_edit::{Document, DocumentMut, Item, TableLike};

use super::{File, Origin, Problems, excerpt, matches_pattern};

pub(crate) type Table = IndexMap<String, Node>;

#[derive(Clone, Debug)]
pub(crate) struct Node {
    pub(crate) value: Value,
    pub(crate) origin: Origin,
}

/// Scalars stay text until a key gives them a type, as they must for CSV and `--set`.
#[derive(Clone, Debug)]
pub(crate) enum Value {
    Scalar(String),
    List(Vec<Node>),
    Table(Table),
}

impl Node {
    pub(crate) fn scalar(text: impl Into<String>, origin: &Origin) -> Self {
        Self { value: Value::Scalar(text.into()), origin: origin.clone() }
    }

    pub(crate) fn table(table: Table, origin: &Origin) -> Self {
        Self { value: Value::Table(table), origin: origin.clone() }
    }

    /// Parses a TOML file, or reports why it cannot.
    pub(crate) fn parse(file: &File, problems: &Problems) -> Option<Self> {
        let reader = Reader {
            origin: &file.origin,
            line_ends: file.text.match_indices('\n').map(|found| found.0).collect(),
        };
        match Document::parse(file.text.as_str()) {
            Ok(document) => Some(reader.table(document.as_table(), &file.origin)),
            Err(error) => {
                let origin = reader.locate(error.span(), &file.origin);
                let line = origin.line.and_then(|line| file.text.lines().nth(line - 1)).unwrap_or("");
                let shown = excerpt(line.trim());
                problems.add(
                    &origin,
                    format!("`{shown}` is not valid TOML: {}", error.message().trim().replace('\n', "; ")),
                );
                None
            }
        }
    }

    /// A TOML list or inline table, or else the text itself.
    pub(crate) fn parse_argument(text: &str, origin: &Origin) -> Self {
        let text = text.trim();
        match text.parse::<toml_edit::Value>() {
            Ok(value) if text.starts_with(['[', '{', '"', '\'']) => {
                Reader { origin, line_ends: Vec::new() }.value(&value, origin)
            }
            _ => Self::scalar(text, origin),
        }
    }

    pub(crate) fn as_scalar(&self) -> Option<&str> {
        if let Value::Scalar(text) = &self.value { Some(text) } else { None }
    }

    pub(crate) fn is_empty_list(&self) -> bool {
        self.as_list().is_some_and(<[Self]>::is_empty)
    }

    pub(crate) fn as_list(&self) -> Option<&[Self]> {
        if let Value::List(list) = &self.value { Some(list) } else { None }
    }

    pub(crate) fn as_table(&self) -> Option<&Table> {
        if let Value::Table(table) = &self.value { Some(table) } else { None }
    }

    pub(crate) fn as_table_mut(&mut self) -> Option<&mut Table> {
        if let Value::Table(table) = &mut self.value { Some(table) } else { None }
    }

    /// Lays `top` over it: tables merge, and anything else is replaced. A key with a `*` is laid
    /// over every key that it matches, and any other over the same key in any letter case.
    pub(crate) fn merge(&mut self, top: Self) {
        match (self.as_table_mut(), top.value) {
            (Some(below), Value::Table(above)) => {
                let spellings = spellings(below, &above);
                for (key, node) in above {
                    let key = spellings.get(&key).cloned().unwrap_or(key);
                    if key.contains('*') && below.keys().any(|name| matches_pattern(&key, name)) {
                        let matching = below.iter_mut().filter(|(name, _)| matches_pattern(&key, name));
                        matching.for_each(|(_, existing)| existing.merge(node.clone()));
                        continue;
                    }
                    match below.get_mut(&key) {
                        Some(existing) => existing.merge(node),
                        None => drop(below.insert(key, node)),
                    }
                }
            }
            (_, value) => *self = Self { value, origin: top.origin },
        }
    }

    /// TOML that parses to the same tree.
    pub(crate) fn to_toml(&self) -> String {
        let mut document = DocumentMut::new();
        *document.as_item_mut() = self.to_item();
        document.to_string()
    }

    fn to_item(&self) -> Item {
        match &self.value {
            Value::Table(table) => {
                let mut written: toml_edit::Table =
                    table.iter().map(|(key, node)| (key, node.to_item())).collect();
                written.set_implicit(!table.is_empty());
                written.into()
            }
            Value::List(list) => toml_edit::value(
                list.iter().filter_map(|node| node.to_item().into_value().ok()).collect::<toml_edit::Array>(),
            ),
            Value::Scalar(text) => {
                let bare = text.parse::<toml_edit::Value>().ok().filter(|value| {
                    !value.is_str() && !value.is_datetime() && scalar_text(value).as_ref() == Some(text)
                });
                toml_edit::value(bare.unwrap_or_else(|| text.into()))
            }
        }
    }
}

/// How `below` spells those keys of `above` that it has in another letter case.
fn spellings(below: &Table, above: &Table) -> HashMap<String, String> {
    if !below.keys().chain(above.keys()).any(|key| key.contains(char::is_uppercase)) {
        return HashMap::new();
    }
    let own: HashMap<_, _> =
        below.keys().filter(|key| !above.contains_key(*key)).map(|key| (key.to_lowercase(), key)).collect();
    let new = above.keys().filter(|key| !below.contains_key(*key));
    new.filter_map(|key| Some((key.clone(), own.get(&key.to_lowercase())?.to_string()))).collect()
}

fn scalar_text(value: &toml_edit::Value) -> Option<String> {
    use toml_edit::Value::{Array, Boolean, Datetime, Float, InlineTable, Integer, String};
    match value {
        String(text) => Some(text.value().clone()),
        Integer(number) => Some(number.value().to_string()),
        Float(number) => Some(format!("{:?}", number.value())),
        Boolean(flag) => Some(flag.value().to_string()),
        Datetime(time) => Some(time.value().to_string()),
        Array(_) | InlineTable(_) => None,
    }
}

struct Reader<'a> {
    origin: &'a Origin,
    /// Empty for a command-line argument, which has no lines.
    line_ends: Vec<usize>,
}

impl Reader<'_> {
    fn locate(&self, span: Option<std::ops::Range<usize>>, otherwise: &Origin) -> Origin {
        let span = span.filter(|_| !self.line_ends.is_empty());
        span.map_or(otherwise.clone(), |span| {
            self.origin.at_line(1 + self.line_ends.partition_point(|&end| end < span.start))
        })
    }

    fn table(&self, table: &dyn TableLike, origin: &Origin) -> Node {
        let entry = |(key, item): (&str, &Item)| {
            let origin = self.locate(table.key(key).and_then(|key| key.span()), origin);
            let node = match item {
                Item::Value(value) => self.value(value, &origin),
                Item::Table(table) => self.table(table, &origin),
                Item::ArrayOfTables(tables) => {
                    let nodes =
                        tables.iter().map(|table| self.table(table, &self.locate(table.span(), &origin)));
                    Node { value: Value::List(nodes.collect()), origin: origin.clone() }
                }
                Item::None => Node::table(Table::new(), &origin),
            };
            (key.to_owned(), node)
        };
        Node::table(table.iter().map(entry).collect(), origin)
    }

    fn value(&self, value: &toml_edit::Value, origin: &Origin) -> Node {
        match value {
            toml_edit::Value::InlineTable(table) => self.table(table, origin),
            toml_edit::Value::Array(list) => {
                let nodes = list.iter().map(|value| self.value(value, &self.locate(value.span(), origin)));
                Node { value: Value::List(nodes.collect()), origin: origin.clone() }
            }
            scalar => Node::scalar(scalar_text(scalar).unwrap_or_default(), origin),
        }
    }
}
