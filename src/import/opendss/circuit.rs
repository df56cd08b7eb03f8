//! Turns a script's objects into a scenario's elements.

use std::collections::HashMap;

use gridloop_models::phasor::Complex;

use super::bases::Buses;
use super::classes::Role;
use super::object::{Assignment, Object};
use super::script::Script;
use super::terminals::{EARTH, Part, Terminal};
use super::timeline::Timeline;
use super::{capacitor_controls, lines, loads, regulators, shunts, sources, transformers, units};
use crate::import::Outcome;
use crate::import::keys::{Elements, Keys};
use crate::input::{Node, Origin, Problems};

/// A line, transformer or shunt, as its controls need it.
pub(super) struct Branch {
    /// Its name in the scenario.
    pub(super) name: String,
    /// The nodes of each terminal's conductors.
    pub(super) terminals: Vec<Vec<usize>>,
}

/// The scenario in the making.
pub(super) struct Circuit<'a> {
    pub(super) script: &'a Script,
    pub(super) buses: Buses,
    pub(super) timeline: Timeline<'a>,
    pub(super) elements: Elements,
    /// The impedances from neutral nodes to earth that no transformer has taken yet, each with its `bus1`.
    pub(super) earthing: HashMap<(String, usize), (Complex, Assignment)>,
    /// The sources, whose voltages in per unit wait for the buses' bases.
    pub(super) sources: Vec<(String, Keys)>,
    /// By their labels.
    pub(super) branches: HashMap<String, Branch>,
}

impl Circuit<'_> {
    /// Connects an object that has legs in wye or delta at `bus1`.
    pub(super) fn connect_legs(
        &mut self,
        object: &Object,
        phases: usize,
        is_delta: bool,
    ) -> Outcome<(String, Vec<Part>)> {
        let terminal =
            Terminal::of(object, "bus1", phases, if is_delta && phases == 3 { 3 } else { phases + 1 })?;
        self.buses.connect(&terminal)?;
        let has_phase_for_neutral = !is_delta && terminal.nodes[phases] != EARTH;
        if let Some(set) = object.last("rneut").filter(|_| has_phase_for_neutral)
            && set.number()? >= 0.0
        {
            return Err(set.refuse("earths a phase, which is not supported"));
        }
        let parts = Part::split(&terminal.pairs(phases, is_delta));
        Ok((terminal.bus, parts))
    }

    fn add(&mut self, object: &Object) -> Outcome<()> {
        match (object.class.name, object.class.role) {
            ("vsource", _) => sources::add(self, object),
            ("line", _) => lines::add(self, object),
            ("transformer", _) => transformers::add(self, object),
            ("capacitor", _) => shunts::add_capacitor(self, object),
            ("reactor", _) => shunts::add_reactor(self, object),
            ("load", _) => loads::add(self, object),
            ("generator", _) => units::add_generator(self, object),
            ("pvsystem", _) => units::add_pv(self, object),
            ("storage", _) => units::add_storage(self, object),
            (_, Role::Control) if self.script.options.controls_act => Err(object
                .refuse("is a control that is not supported; give it enabled=no, or set controlmode=off")),
            (_, Role::Equipment) => {
                Err(object.refuse("is of a class that is not supported; remove it, or give it enabled=no"))
            }
            _ => Ok(()),
        }
    }
}

pub(super) fn convert(script: &Script, origin: &Origin, problems: &Problems) -> Node {
    let report = |outcome: Outcome<()>| outcome.unwrap_or_else(|refusal| refusal.report(problems));
    let mut circuit = Circuit {
        script,
        buses: Buses::default(),
        timeline: Timeline::new(script),
        elements: Elements::default(),
        sources: Vec::new(),
        earthing: HashMap::new(),
        branches: HashMap::new(),
    };
    for set in script
        .objects
        .values()
        .flat_map(|object| &object.assignments)
        .filter(|set| set.property.starts_with("bus"))
    {
        set.items()
            .iter()
            .filter_map(|item| Terminal::parse(item, 0, 0).ok())
            .for_each(|terminal| circuit.elements.reserve(&terminal.bus));
    }
    // A reactor on a neutral becomes part of its transformer, and so comes first.
    let is_on_neutral = |object: &&Object| {
        object.class.name == "reactor"
            && Terminal::of(object, "bus1", 1, 1).is_ok_and(|terminal| terminal.nodes[0] > 3)
    };
    for object in
        script.enabled().filter(is_on_neutral).chain(script.enabled().filter(|object| !is_on_neutral(object)))
    {
        report(circuit.add(object));
    }
    for (_, set) in circuit.earthing.values() {
        report(Err(
            set.refuse("is on a neutral node that is no transformer's star point, which is not supported")
        ));
    }
    for control in script.enabled().filter(|object| object.class.name == "regcontrol") {
        report(regulators::add(&mut circuit, control));
    }
    for control in script.enabled().filter(|object| object.class.name == "capcontrol") {
        report(capacitor_controls::add(&mut circuit, control));
    }
    lines::add_ties(&mut circuit);

    let Circuit { buses, timeline, mut elements, sources, .. } = circuit;
    let bases_kv = buses.bases_kv(script);
    buses.add_to(&mut elements, &bases_kv);
    for ((name, keys), (bus, kv, pu)) in sources.into_iter().zip(&buses.sources) {
        elements.add("source", &name, keys.number("v_pu", pu * kv / bases_kv[bus.as_str()]));
    }
    let settings = Keys::new(origin).number("frequency_hz", script.options.frequency_hz);
    elements.into_scenario(settings, timeline.keys(Keys::new(origin)))
}
