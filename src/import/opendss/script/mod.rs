//! Runs a script's commands, which make and edit objects and set options.

mod editing;

use std::collections::HashMap;
use std::path::PathBuf;

use indexmap::IndexMap;

use super::classes::{COMMANDS, OPTIONS};
use super::files;
use super::object::{Assignment, Object};
use super::options::Options;
use super::syntax::{self, Word};
use crate::import::{Outcome, Refusal};
use crate::input::{File, Folder, Origin, Problems, did_you_mean, excerpt};

/// Files that each redirect to the next twice would multiply without end.
const MOST_FILES: usize = 20_000;
const MOST_DEPTH: usize = 50;
/// What `calcvoltagebases` chooses from if the script names no bases.
const USUAL_BASES_KV: [f64; 7] = [0.208, 0.48, 12.47, 24.9, 34.5, 115.0, 230.0];

/// The day that `daily=default` names in every circuit.
const BUILT_IN_SHAPE: &str = "new loadshape.default mult=[.677 .6256 .6087 .5833 .58028 .6025 .657 .7477 .832 \
    .88 .94 .989 .985 .98 .9898 .999 1 .958 .936 .913 .876 .876 .828 .756]";

pub(super) struct Script {
    pub(super) objects: IndexMap<(&'static str, String), Object>,
    pub(super) options: Options,
    /// Buses with the line-to-line base that `setkvbase` gave them.
    pub(super) set_bases: Vec<(String, f64)>,
    variables: HashMap<String, String>,
    /// The places of the `RegControl`s among the objects.
    regulators: Vec<usize>,
    /// By geometry, the last `rho` that a line gave it, which holds for all its lines.
    pub(super) resistivities: HashMap<String, Assignment>,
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
            resistivities: HashMap::new(),
            active: None,
            folder: file.origin.folder.clone(),
            reading: Vec::new(),
            files: 0,
            assignments: 0,
            order: 0,
        };
        script.clear(&file.origin, problems);
        script.read(file, problems);
        script.regulators = (0..script.objects.len())
            .filter(|&index| script.objects[index].class.name == "regcontrol")
            .collect();
        let given = script.objects.values().filter_map(|line| {
            Some((line.last("geometry")?.value.to_lowercase(), line.last("rho")?.clone()))
        });
        script.resistivities = given.collect();
        if script.get("vsource", "source").is_none() {
            problems.add(&file.origin, "there is no `new circuit.NAME`; is this the feeder's master file?");
        }
        script
    }

    fn get(&self, class: &'static str, name: &str) -> Option<&Object> {
        self.objects.get(&(class, name.to_lowercase()))
    }

    pub(super) fn enabled(&self) -> impl Iterator<Item = &Object> {
        self.objects.values().filter(|object| object.is_enabled)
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
            let shown = excerpt(&verb);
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
            // What is reported on becomes the active object.
            "?" | "dump" => {
                if let Ok(name) = target() {
                    let object = name.rsplit_once('.').filter(|_| verb == "?").map_or(name, |parts| parts.0);
                    drop(self.select(object, origin));
                }
            }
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
            "clear" | "clearall" => self.clear(origin, problems),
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

    fn clear(&mut self, origin: &Origin, problems: &Problems) {
        self.objects.clear();
        self.set_bases.clear();
        self.command(syntax::words(BUILT_IN_SHAPE), origin, problems)
            .unwrap_or_else(|refusal| refusal.report(problems));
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

    fn set(&mut self, words: &[Word], origin: &Origin) -> Outcome<()> {
        for set in self.assignments(&"set".into(), OPTIONS, words, origin)? {
            match set.property {
                "object" | "element" => drop(self.select(&set.value, origin)),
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
