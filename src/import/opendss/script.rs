//! Runs a script's commands, which make and edit objects and set options.

use std::collections::HashMap;
use std::path::PathBuf;
use std::rc::Rc;

use indexmap::IndexMap;

use super::classes::{COMMANDS, Class, Names, OPTIONS, Role};
use super::files;
use super::object::{Assignment, END, Object};
use super::options::Options;
use super::syntax::{self, Pattern, Word};
use crate::import::{Outcome, Refusal};
use crate::input::{File, Folder, Origin, Problems, did_you_mean};

/// Files that each redirect to the next twice, or objects like themselves, multiply without end.
const MOST_FILES: usize = 20_000;
const MOST_DEPTH: usize = 50;
const MOST_ASSIGNMENTS: usize = 10_000_000;
/// What `like` does not copy.
const NOT_INHERITED: [&str; 4] = ["bus", "buses", "bus1", "bus2"];
/// What `calcvoltagebases` chooses from if the script names no bases.
const USUAL_BASES_KV: [f64; 7] = [0.208, 0.48, 12.47, 24.9, 34.5, 115.0, 230.0];

pub(super) struct Script {
    pub(super) objects: IndexMap<(&'static str, String), Object>,
    pub(super) options: Options,
    /// Buses with the line-to-line base that `setkvbase` gave them.
    pub(super) set_bases: Vec<(String, f64)>,
    variables: HashMap<String, String>,
    regulators: Vec<usize>,
    active: Option<usize>,
    folder: Folder,
    /// The files that are being read, outermost first.
    reading: Vec<PathBuf>,
    files: usize,
    assignments: usize,
    order: usize,
}

impl Script {
    pub(super) fn run(file: &File, problems: &Problems) -> Self {
        let mut script = Self {
            objects: IndexMap::new(),
            options: Options::new(60.0),
            set_bases: Vec::new(),
            variables: HashMap::new(),
            regulators: Vec::new(),
            active: None,
            folder: file.origin.folder.clone(),
            reading: Vec::new(),
            files: 0,
            assignments: 0,
            order: 0,
        };
        script.read(file, problems);
        script.regulators = (0..script.objects.len())
            .filter(|&index| script.objects[index].class.name == "regcontrol")
            .collect();
        if script.get("vsource", "source").is_none() {
            problems.add(&file.origin, "there is no `new circuit.NAME`; is this the feeder's master file?");
        }
        script
    }

    pub(super) fn get(&self, class: &'static str, name: &str) -> Option<&Object> {
        self.objects.get(&(class, name.to_lowercase()))
    }

    /// The object of `class` that an assignment names.
    pub(super) fn named(&self, class: &'static str, set: &Assignment) -> Outcome<&Object> {
        self.get(class, &set.value)
            .ok_or_else(|| set.refuse(format_args!("names no {class}; {}", self.hint(class, &set.value))))
    }

    /// The `RegControl`s of a transformer.
    pub(super) fn regulators_of<'a>(&'a self, transformer: &'a str) -> impl Iterator<Item = &'a Object> {
        let controls = self.regulators.iter().map(|&index| &self.objects[index]);
        controls.filter(|control| {
            control.last("transformer").is_some_and(|set| set.value.eq_ignore_ascii_case(transformer))
        })
    }

    fn hint(&self, class: &str, name: &str) -> String {
        did_you_mean(
            name,
            self.objects.keys().filter(|key| key.0 == class).take(1000).map(|key| key.1.as_str()),
        )
    }

    fn identity(file: &File) -> PathBuf {
        let path = PathBuf::from(&*file.origin.source);
        path.canonicalize().unwrap_or(path)
    }

    fn read(&mut self, file: &File, problems: &Problems) {
        self.reading.push(Self::identity(file));
        self.folder = file.origin.folder.clone();
        let mut in_comment = false;
        for (index, line) in file.text.lines().enumerate() {
            if in_comment || line.trim_start().starts_with("/*") {
                in_comment = !line.contains("*/");
                continue;
            }
            let origin = Origin { folder: self.folder.clone(), ..file.origin.at_line(index + 1) };
            self.order += 1;
            if let Err(refusal) = self.command(syntax::words(line), &origin, problems) {
                refusal.report(problems);
            }
        }
        self.reading.pop();
    }

    fn command(&mut self, mut words: Vec<Word>, origin: &Origin, problems: &Problems) -> Outcome<()> {
        for word in words.iter_mut().filter(|word| word.value.starts_with('@')) {
            let (name, rest) = word.value.split_at(word.value.find('.').unwrap_or(word.value.len()));
            if let Some(value) =
                self.variables.get(&name.to_lowercase()).filter(|value| value.len() < 1 << 20)
            {
                word.value = format!("{value}{rest}");
            }
        }
        let Some(first) = words.first_mut() else { return Ok(()) };
        if let Some(name) = first.name.clone() {
            // `class.name.property=value`, or `property=value` for the active object.
            if let Some((object, property)) = name.rsplit_once('.') {
                first.name = Some(property.to_owned());
                self.select(object, origin)?;
            }
            return self.edit(&words, origin);
        }
        let (verb, rest) = (words[0].value.to_lowercase(), &words[1..]);
        let refuse = |reason: String| Refusal::new(origin, reason);
        if verb.is_empty() && rest.iter().all(|word| word.value.is_empty()) {
            return Ok(());
        }
        let index = syntax::lookup(&verb, COMMANDS.iter()).ok_or_else(|| {
            let shown: String = verb.chars().take(60).collect();
            refuse(format!("`{shown}` is not an OpenDSS command; {}", did_you_mean(&shown, COMMANDS.iter())))
        })?;
        let Some(verb) = COMMANDS.effective(index) else { return Ok(()) };
        let target = || {
            rest.first()
                .map(|word| word.value.as_str())
                .ok_or_else(|| refuse(format!("{verb} must be followed by a name")))
        };
        match verb {
            "new" => self.create(target()?, origin).and_then(|()| self.edit(&rest[1..], origin))?,
            "edit" => self.select(target()?, origin).and_then(|()| self.edit(&rest[1..], origin))?,
            "more" | "m" => self.edit(rest, origin)?,
            "select" => self.select(target()?, origin)?,
            "batchedit" => self.edit_matching(target()?, &rest[1..], origin)?,
            "enable" | "disable" => {
                let words =
                    [Word { name: Some("enabled".to_owned()), value: (verb == "enable").to_string() }];
                match target()?.strip_suffix(".*") {
                    Some(class) => self.edit_matching(&format!("{class}..*"), &words, origin)?,
                    None => self.select(target()?, origin).and_then(|()| self.edit(&words, origin))?,
                }
            }
            "open" | "close" => {
                self.select(target()?, origin).and_then(|()| self.switch(verb, &rest[1..], origin))?
            }
            "redirect" | "compile" => self.redirect(target()?, verb == "compile", origin, problems)?,
            "cd" => self.change_folder(target()?),
            "set" => self.set(rest, origin)?,
            "solve" | "solveall" => self.set(rest, origin).map(|()| self.options.solve(self.order))?,
            "clear" | "clearall" => self.clear(),
            "calcvoltagebases" if self.options.voltage_bases.is_empty() => {
                self.options.voltage_bases = USUAL_BASES_KV.to_vec()
            }
            "calcvoltagebases" => self.set_bases.clear(),
            "setkvbase" => {
                let kv = rest.get(1).and_then(|word| {
                    Some(
                        syntax::number(&word.value)?
                            * if word.name.as_deref() == Some("kvln") { 3f64.sqrt() } else { 1.0 },
                    )
                });
                let kv = kv.ok_or_else(|| refuse("setkvbase needs a bus, then kvll or kvln".to_owned()))?;
                self.set_bases.push((target()?.to_lowercase(), kv));
            }
            "var" => self
                .variables
                .extend(rest.iter().filter_map(|word| Some((word.name.clone()?, word.value.clone())))),
            _ => return Err(refuse(format!("the command {verb} is not supported"))),
        }
        Ok(())
    }

    fn clear(&mut self) {
        self.objects.clear();
        self.set_bases.clear();
        (self.active, self.options) = (None, Options::new(self.options.frequency_hz));
    }

    fn change_folder(&mut self, name: &str) {
        let path = self.folder.path(files::resolve(&self.folder, name));
        // A folder on its author's machine is where reports would go.
        if path.is_dir() {
            self.folder = Folder::Disk(path.into());
        }
    }

    /// Only `compile` stays in the other file's folder.
    fn redirect(&mut self, name: &str, stays: bool, origin: &Origin, problems: &Problems) -> Outcome<()> {
        let read = files::read(&self.folder, name);
        let read =
            read.or_else(|reason| files::read(&self.folder, &format!("{name}.dss")).map_err(|_| reason));
        let file = read.map_err(|reason| Refusal::new(origin, reason))?;
        self.files += 1;
        if self.reading.contains(&Self::identity(&file)) {
            return Err(Refusal::new(
                origin,
                format!("{name} is already being read, so the files form a loop"),
            ));
        } else if self.files > MOST_FILES || self.reading.len() > MOST_DEPTH {
            return Err(Refusal::new(
                origin,
                format!("more than {MOST_FILES} files are read, or more than {MOST_DEPTH} deep"),
            ));
        }
        self.read(&file, problems);
        if !stays {
            self.folder = origin.folder.clone();
        }
        Ok(())
    }

    /// Splits `class.name`. A name alone is of the active object's class.
    fn split(&mut self, target: &str, origin: &Origin) -> Outcome<(Class, String)> {
        let (target, active) = (target.to_lowercase(), self.active.take());
        let (class, name) = match (target.split_once('.'), active) {
            (Some(("circuit", _)), _) => ("vsource", "source"),
            (Some(parts), _) => parts,
            (None, Some(active)) => (self.objects[active].class.name, target.as_str()),
            (None, None) => {
                return Err(Refusal::new(origin, format!("`{target}` must be written as class.name")));
            }
        };
        let found = Class::all().find(|known| known.name == class).ok_or_else(|| {
            let hint = did_you_mean(class, Class::all().map(|known| known.name));
            Refusal::new(origin, format!("`{class}` is not an OpenDSS class; {hint}"))
        })?;
        Ok((found, name.to_owned()))
    }

    /// A name that is in use goes on to edit that object, as it does in OpenDSS.
    fn create(&mut self, target: &str, origin: &Origin) -> Outcome<()> {
        let (class, name) = self.split(target, origin)?;
        let entry = self.objects.entry((class.name, name.clone()));
        self.active = Some(entry.index());
        let origin = origin.clone();
        entry.or_insert(Object {
            class,
            name,
            origin,
            assignments: Vec::new(),
            is_enabled: true,
            open: [false; 2],
        });
        Ok(())
    }

    fn select(&mut self, target: &str, origin: &Origin) -> Outcome<()> {
        let (class, name) = self.split(target, origin)?;
        self.active = self.objects.get_index_of(&(class.name, name.clone()));
        let missing = || {
            Refusal::new(
                origin,
                format!("there is no {}.{name}; {}", class.name, self.hint(class.name, &name)),
            )
        };
        self.active.map(drop).ok_or_else(missing)
    }

    fn edit_matching(&mut self, target: &str, words: &[Word], origin: &Origin) -> Outcome<()> {
        let (class, text) = self.split(target, origin)?;
        let pattern = Pattern::parse(&text).ok_or_else(|| {
            Refusal::new(
                origin,
                format!("the pattern `{text}` is not supported; allowed: . * + ? ^ $ | \\d and [a-z]"),
            )
        })?;
        for index in 0..self.objects.len() {
            if self.objects[index].class.name == class.name && pattern.finds(&self.objects[index].name) {
                self.active = Some(index);
                self.edit(words, origin)?;
            }
        }
        Ok(())
    }

    /// The assignments that have an effect. A value without a name is for the next property.
    fn assignments(
        &self,
        owner: &Rc<str>,
        names: Names,
        words: &[Word],
        origin: &Origin,
    ) -> Outcome<Vec<Assignment>> {
        let (mut found, mut next) = (Vec::new(), 0);
        for Word { name, value } in words {
            let index = match name {
                Some(name) => syntax::lookup(name, names.iter()).ok_or_else(|| {
                    Refusal::new(
                        origin,
                        format!("{owner} has no property `{name}`; {}", did_you_mean(name, names.iter())),
                    )
                })?,
                None if value.is_empty() || next < names.iter().count() => next,
                None => {
                    return Err(Refusal::new(origin, format!("{owner} has no property left for `{value}`")));
                }
            };
            next = index + 1;
            if let Some(property) = names.effective(index).filter(|_| !value.is_empty()) {
                let (owner, value, origin) = (owner.clone(), value.clone(), origin.clone());
                found.push(Assignment { owner, property, value, origin, order: self.order });
            }
        }
        Ok(found)
    }

    fn edit(&mut self, words: &[Word], origin: &Origin) -> Outcome<()> {
        let active = self
            .active
            .ok_or_else(|| Refusal::new(origin, "there is no object for this line to continue"))?;
        let class = self.objects[active].class;
        let owner: Rc<str> = format!("{}.{}", class.name, self.objects[active].name).into();
        if class.role != Role::Imported {
            let enabled = words.iter().rfind(|word| {
                word.name.as_ref().is_some_and(|name| name.len() > 2 && "enabled".starts_with(name))
            });
            if let Some(word) = enabled {
                self.objects[active].is_enabled = word.value.starts_with(['y', 'Y', 't', 'T']);
            }
            return Ok(());
        }
        let end = Assignment {
            owner: owner.clone(),
            property: END,
            value: String::new(),
            origin: origin.clone(),
            order: self.order,
        };
        for set in self.assignments(&owner, class.properties(), words, origin)?.into_iter().chain([end]) {
            self.assignments += 1;
            match set.property {
                _ if self.assignments > MOST_ASSIGNMENTS => {
                    return Err(Refusal::new(
                        origin,
                        format!("more than {MOST_ASSIGNMENTS} properties are set"),
                    ));
                }
                "enabled" => self.objects[active].is_enabled = set.flag()?,
                "like" if set.value.to_lowercase() == self.objects[active].name => {}
                "like" => {
                    let model = self.named(class.name, &set)?.assignments.iter();
                    let inherited = model.filter(|old| !NOT_INHERITED.contains(&old.property));
                    let mut copies: Vec<_> =
                        inherited.map(|old| Assignment { owner: owner.clone(), ..old.clone() }).collect();
                    self.assignments += copies.len();
                    // What it was given before is overwritten, but for its buses.
                    let own = &mut self.objects[active].assignments;
                    own.retain(|old| NOT_INHERITED.contains(&old.property) || old.property == "wdg");
                    own.append(&mut copies);
                }
                _ => self.objects[active].assignments.push(set),
            }
        }
        Ok(())
    }

    fn switch(&mut self, verb: &str, words: &[Word], origin: &Origin) -> Outcome<()> {
        let Some(object) = self.active.map(|active| &mut self.objects[active]) else { return Ok(()) };
        let number = |index: usize, default: f64| {
            words.get(index).map_or(Some(default), |word| syntax::number(&word.value))
        };
        let phases = object.number("phases", 3.0)?;
        match (number(0, 1.0), number(1, 0.0)) {
            (Some(terminal @ (1.0 | 2.0)), Some(conductor))
                if conductor == 0.0 || conductor == 1.0 && phases == 1.0 =>
            {
                object.open[terminal as usize - 1] = verb == "open";
                Ok(())
            }
            _ => Err(Refusal::new(
                origin,
                format!(
                    "{verb} {}.{} is supported only for all conductors of term 1 or 2",
                    object.class.name, object.name
                ),
            )),
        }
    }

    fn set(&mut self, words: &[Word], origin: &Origin) -> Outcome<()> {
        for set in self.assignments(&"set".into(), OPTIONS, words, origin)? {
            match set.property {
                "datapath" => self.change_folder(&set.value),
                "allocationfactors" | "cfactors" => {
                    let name = Some(set.property.trim_end_matches('s').to_owned());
                    self.edit_matching("load..*", &[Word { name, value: set.value }], origin)?;
                }
                _ => self.options.set(&set)?,
            }
        }
        Ok(())
    }
}
