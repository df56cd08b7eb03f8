//! The commands that make, choose and change objects.

use std::rc::Rc;

use super::Script;
use crate::import::opendss::classes::{Class, Names, Role};
use crate::import::opendss::object::{Assignment, END, Object};
use crate::import::opendss::pattern::Pattern;
use crate::import::opendss::syntax::{self, Word};
use crate::import::{Outcome, Refusal};
use crate::input::{Origin, did_you_mean};

/// Objects that are each like two others would multiply without end.
const MOST_ASSIGNMENTS: usize = 10_000_000;
/// What `like` does not copy.
const NOT_INHERITED: [&str; 6] = ["bus", "buses", "bus1", "bus2", "%imag", "leadlag"];

impl Script {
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
    pub(super) fn create(&mut self, target: &str, origin: &Origin) -> Outcome<()> {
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

    pub(super) fn select(&mut self, target: &str, origin: &Origin) -> Outcome<()> {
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

    pub(super) fn edit_matching(&mut self, target: &str, words: &[Word], origin: &Origin) -> Outcome<()> {
        let (class, text) = self.split(target, origin)?;
        // In lower case, `\D` would mean its opposite.
        let pattern = Pattern::parse(&text).filter(|_| !target.contains("\\D")).ok_or_else(|| {
            Refusal::new(
                origin,
                format!("the pattern of `{target}` is not supported; allowed: . * + ? ^ $ | \\d and [a-z]"),
            )
        })?;
        for index in 0..self.objects.len() {
            if self.objects[index].class.name == class.name {
                // The last of the class stays active, whether it matches or not.
                self.active = Some(index);
                if pattern.finds(&self.objects[index].name) {
                    self.edit(words, origin)?;
                }
            }
        }
        Ok(())
    }

    /// The assignments that have an effect. A value without a name is for the next property.
    pub(super) fn assignments(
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

    pub(super) fn edit(&mut self, words: &[Word], origin: &Origin) -> Outcome<()> {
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
                    // OpenDSS leaves the model active, so that a `~` line goes on to edit the model.
                    self.active = self.objects.get_index_of(&(class.name, set.value.to_lowercase()));
                    // What it was given before is overwritten, but for what is not copied.
                    self.objects[active].is_enabled = true;
                    let own = &mut self.objects[active].assignments;
                    own.retain(|old| NOT_INHERITED.contains(&old.property) || old.property == "wdg");
                    own.append(&mut copies);
                    own.push(set);
                }
                _ => self.objects[active].assignments.push(set),
            }
        }
        Ok(())
    }

    pub(super) fn switch(&mut self, verb: &str, words: &[Word], origin: &Origin) -> Outcome<()> {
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
}
