//! The bench during a run: devices come and go, and each change is saved to its file.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use gridloop_models::Microgrid;
use serde_json::{Map, Value};
use toml_edit::{DocumentMut, Item, Table, TableLike};

use super::{Bench, LinkSpec, is_link};
use crate::input::{Fields, File, Folder, Node, Origin, Problems};
use crate::scenario::FORMAT;

/// In the run folder, for a bench that is bundled or that there was none of.
const SPARE_FILE: &str = "bench-edited.toml";

pub(crate) struct Registry {
    /// The bench as it runs, with its maps and every `--set`.
    running: DocumentMut,
    /// The user's file, in which all that is not changed stays as it was written.
    path: PathBuf,
    is_spare: bool,
    /// Every link that the run has had, so that a device can go back to one that it was the last to leave.
    known_links: BTreeMap<String, Item>,
}

/// A change that has passed every check of a bench file.
pub(crate) struct Change {
    device: String,
    /// The link that the device joins or leaves.
    pub(crate) link: String,
    /// The device's table if it joins, with that of its link if that is new.
    tables: Option<(Item, Option<Item>)>,
}

impl Change {
    fn apply(&self, bench: &mut DocumentMut) {
        let Some((device, link)) = &self.tables else { return self.remove(bench) };
        link.iter().for_each(|link| insert(bench, "link", &self.link, link));
        insert(bench, "device", &self.device, device);
    }

    /// A link goes with its last device.
    fn remove(&self, bench: &mut DocumentMut) {
        let Some(devices) = bench.get_mut("device").and_then(Item::as_table_like_mut) else { return };
        devices.remove(&self.device);
        if devices.is_empty() {
            bench["device"] = Table::new().into();
        }
        if !entries(bench, "device")
            .any(|(_, device)| link_of(device).is_some_and(|link| is_link(link, &self.link)))
            && let Some(links) = bench.get_mut("link").and_then(Item::as_table_like_mut)
        {
            links.remove(&self.link);
        }
    }
}

fn entries<'a>(bench: &'a DocumentMut, group: &str) -> impl Iterator<Item = (&'a str, &'a Item)> + use<'a> {
    bench.get(group).and_then(Item::as_table_like).into_iter().flat_map(TableLike::iter)
}

fn insert(bench: &mut DocumentMut, group: &str, name: &str, table: &Item) {
    let group = bench.entry(group).or_insert_with(toml_edit::table);
    group.as_table_mut().into_iter().for_each(|group| group.set_implicit(true));
    if let Some(group) = group.as_table_like_mut() {
        group.insert(name, table.clone());
    }
}

fn link_of(device: &Item) -> Option<&str> {
    device.as_table_like()?.iter().find(|(key, _)| key.trim().eq_ignore_ascii_case("link"))?.1.as_str()
}

/// `[Device.a]` and `[device.b]` would be two tables.
fn lower_case(bench: &mut DocumentMut) {
    for group in ["link", "device"] {
        let odd =
            bench.iter().map(|(key, _)| key.to_owned()).find(|key| key.trim().eq_ignore_ascii_case(group));
        if let Some(table) = odd.filter(|_| !bench.contains_key(group)).and_then(|odd| bench.remove(&odd)) {
            bench.insert(group, table);
        }
    }
}

fn toml_value(value: &Value) -> Result<toml_edit::Value, String> {
    Ok(match value {
        Value::Null => return Err("a bench file has no null; leave that key out".to_owned()),
        Value::Bool(flag) => (*flag).into(),
        Value::Number(number) => {
            number.as_i64().map_or_else(|| number.as_f64().unwrap_or(f64::NAN).into(), Into::into)
        }
        Value::String(text) => text.into(),
        Value::Array(list) => list.iter().map(toml_value).collect::<Result<toml_edit::Array, _>>()?.into(),
        Value::Object(keys) => inline_table(keys)?.into(),
    })
}

fn inline_table(keys: &Map<String, Value>) -> Result<toml_edit::InlineTable, String> {
    keys.iter().map(|(key, value)| Ok((key, toml_value(value)?))).collect()
}

impl Registry {
    pub(crate) fn new(bench: Option<&Bench>, run_folder: &Path) -> Self {
        let text = bench.map_or_else(|| format!("format = {FORMAT}\n"), |bench| bench.tree.to_toml());
        let path = bench.and_then(|bench| bench.path.as_ref());
        Self {
            running: text.parse().unwrap_or_default(),
            is_spare: path.is_none(),
            known_links: BTreeMap::new(),
            // A link to the file is followed, so that saving does not replace the link.
            path: path.map_or_else(
                || run_folder.join(SPARE_FILE),
                |path| path.canonicalize().unwrap_or(path.clone()),
            ),
        }
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn devices(&self) -> impl Iterator<Item = &str> {
        entries(&self.running, "device").map(|(name, _)| name)
    }

    pub(crate) fn has_link(&self, link: &str) -> bool {
        entries(&self.running, "link").any(|(name, _)| name == link)
    }

    /// A link's name as its table has it.
    fn spelling(&self, link: &str) -> String {
        entries(&self.running, "link")
            .map(|(name, _)| name)
            .find(|name| is_link(link, name))
            .unwrap_or(link)
            .to_owned()
    }

    /// `keys` are those of a `[device.NAME]`, where `link` may also be the table of a new link.
    /// Also returns the device alone on its link.
    pub(crate) fn adding(
        &self,
        name: &str,
        mut keys: Map<String, Value>,
        grid: &Microgrid,
        step: Duration,
    ) -> Result<(Change, LinkSpec), String> {
        if keys.contains_key("map") {
            return Err("`map` names a file, which a request may not; give its keys instead".to_owned());
        }
        let (link, link_table) = match keys.get("link") {
            Some(Value::Object(own)) => {
                let numbered = (2..).map(|number| format!("{name}-{number}"));
                let free = [name.to_owned()].into_iter().chain(numbered).find(|link| !self.has_link(link));
                (free.unwrap_or_default(), Some(inline_table(own)?.into_table().into()))
            }
            Some(Value::String(link)) => {
                let link = &self.spelling(link);
                (link.clone(), self.known_links.get(link).filter(|_| !self.has_link(link)).cloned())
            }
            _ => return Err("`link` must be the name of a link, or the keys of a new one".to_owned()),
        };
        keys.insert("link".to_owned(), link.clone().into());
        let tables = Some((inline_table(&keys)?.into_table().into(), link_table));
        let change = Change { device: name.to_owned(), link, tables };
        let own = self.check(&change, grid, step)?.into_iter().find(|link| link.name == change.link);
        let mut own = own.ok_or_else(|| format!("{name} has no link"))?;
        own.devices.retain(|device| device.name == name);
        Ok((change, own))
    }

    pub(crate) fn removing(&self, name: &str, grid: &Microgrid, step: Duration) -> Result<Change, String> {
        let link = entries(&self.running, "device")
            .find(|(other, _)| *other == name)
            .and_then(|(_, own)| link_of(own));
        let change =
            Change { device: name.to_owned(), link: self.spelling(link.unwrap_or_default()), tables: None };
        self.check(&change, grid, step).map(|_| change)
    }

    fn check(&self, change: &Change, grid: &Microgrid, step: Duration) -> Result<Vec<LinkSpec>, String> {
        let mut changed = self.running.clone();
        change.apply(&mut changed);
        let origin = Origin { source: "the bench".into(), folder: Folder::current(), line: None };
        let problems = Problems::default();
        let tree = Node::parse(&File { origin, text: changed.to_string() }, &problems);
        let links = tree.map(|tree| super::read(&Fields::root(&tree, &problems), grid, step).0);
        problems.or(links.unwrap_or_default()).map_err(|problems| problems.messages().join("; "))
    }

    /// Notes a change that has been made, even if it then cannot be saved.
    pub(crate) fn commit(&mut self, change: &Change) -> Result<(), String> {
        self.known_links
            .extend(entries(&self.running, "link").map(|(name, link)| (name.to_owned(), link.clone())));
        change.apply(&mut self.running);
        let saved = if self.is_spare {
            replace(&self.path, &self.running.to_string())
        } else {
            self.edit_file(change)
        };
        saved.map_err(|error| format!("cannot save {}: {error}", self.path.display()))
    }

    /// The file is read again, since its owner may have changed it meanwhile.
    fn edit_file(&self, change: &Change) -> io::Result<()> {
        let mut bench: DocumentMut = Folder::current()
            .read(&self.path)
            .map_err(io::Error::other)?
            .text
            .parse()
            .map_err(|_| io::Error::other("it is no longer valid TOML"))?;
        lower_case(&mut bench);
        change.apply(&mut bench);
        // The link that the device joins may have come from `--set` alone.
        if let Some((_, link)) =
            entries(&self.running, "link").find(|(name, _)| change.tables.is_some() && *name == change.link)
            && !entries(&bench, "link").any(|(name, _)| name == change.link)
        {
            insert(&mut bench, "link", &change.link, link);
        }
        let has_returns = std::fs::read(&self.path)?.contains(&b'\r');
        replace(&self.path, &bench.to_string().replace('\n', if has_returns { "\r\n" } else { "\n" }))
    }
}

/// All at once, so that no failure leaves half a file.
fn replace(path: &Path, text: &str) -> io::Result<()> {
    let permissions = std::fs::metadata(path).map(|file| file.permissions()).ok();
    if permissions.as_ref().is_some_and(|permissions| permissions.readonly()) {
        return Err(io::Error::other("it is read-only"));
    }
    let draft = path.with_added_extension(format!("{}.new", std::process::id()));
    let written = std::fs::write(&draft, text)
        .and_then(|()| {
            permissions.map_or(Ok(()), |permissions| std::fs::set_permissions(&draft, permissions))
        })
        .and_then(|()| std::fs::rename(&draft, path));
    written.inspect_err(|_| drop(std::fs::remove_file(&draft)))
}
