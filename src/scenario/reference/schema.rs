//! A JSON Schema, with which editors complete and check keys.

use serde_json::{Value, json};

use super::survey::{self, Key};
use super::{FileKind, Group, Row, is_name};
use crate::input::{Absence, Kind, Problems};

/// It requires no key, since a base, a table or `--set` may give any of them.
pub(crate) fn schema(file: FileKind) -> Result<Value, Problems> {
    let groups = file.groups();
    let keys = survey::keys(file, &groups)?;
    let title = if file == FileKind::Scenario { "A gridloop scenario" } else { "A gridloop bench file" };
    let mut schema = json!({ "$schema": "http://json-schema.org/draft-07/schema#", "title": title });
    for (path, row) in groups.iter().flat_map(Group::paths) {
        if let Some(key) = keys.get(&path) {
            describe(path.split('.').fold(&mut schema, enter), key, row);
        }
    }
    Ok(schema)
}

/// The schema of the key `part` of the table that `schema` is for.
fn enter<'a>(schema: &'a mut Value, part: &str) -> &'a mut Value {
    allow(schema, &["object"]);
    if is_name(part) {
        return &mut schema["additionalProperties"];
    }
    schema["additionalProperties"] = false.into();
    &mut schema["properties"][part]
}

fn allow(schema: &mut Value, types: &[&str]) {
    let mut all = schema["type"].as_array().cloned().unwrap_or_default();
    let new: Vec<Value> = types.iter().map(|&new| new.into()).filter(|new| !all.contains(new)).collect();
    all.extend(new);
    schema["type"] = all.into();
}

fn describe(schema: &mut Value, key: &Key, row: &Row) {
    const SINGLE: [&str; 3] = ["string", "number", "boolean"];
    let mut words = format!("{}: {}.", row.keys.join(", "), without_links(&row.meaning));
    match (&row.default, key.absence()) {
        (Some(default), _) if row.keys.len() > 1 && default.contains("{}") => {}
        (Some(default), Absence::Gives(own)) => {
            words += &format!(" Default: {}.", default.replace("{}", &own.to_string()))
        }
        (Some(default), _) => words += &format!(" Default: {default}."),
        (None, Absence::Gives(own)) => schema["default"] = own.clone(),
        (None, _) => {}
    }
    schema["description"] = words.into();
    for kind in &key.kinds {
        match kind {
            Kind::Number(range) => {
                allow(schema, &["number"]);
                range.limits().for_each(|(keyword, limit)| schema[keyword] = limit.into());
            }
            Kind::Count(low, high) => {
                allow(schema, &["integer"]);
                (schema["minimum"], schema["maximum"]) = ((*low).into(), (*high).into());
            }
            Kind::Flag => allow(schema, &["boolean"]),
            Kind::Duration => {
                allow(schema, &["string"]);
                schema["pattern"] = r"^ *(0|\d+(:\d\d?){1,2}|([\d.]+ *[^\d .]+ *)+) *$".into();
            }
            Kind::Choice(words) => {
                let numbers = words.iter().filter_map(|word| word.parse::<u64>().ok()).map(Value::from);
                schema["enum"] = words.iter().map(|word| word.as_str().into()).chain(numbers).collect();
            }
            Kind::List => allow(schema, &["array", SINGLE[0], SINGLE[1]]),
            Kind::Other(_) => allow(schema, &SINGLE),
        }
    }
}

/// `[text](page.md)` becomes `text`.
fn without_links(markdown: &str) -> String {
    let link = markdown
        .split_once("](")
        .and_then(|(head, tail)| Some((head.rsplit_once('[')?, tail.split_once(')')?.1)));
    link.map_or(markdown.to_owned(), |((before, text), after)| {
        format!("{before}{text}{}", without_links(after))
    })
}
