//! The buses, with their phases and base voltages. Buses that lines join share a base: of those
//! that the script lists, the nearest to the voltage that the windings' ratings give them.

use std::collections::VecDeque;

use indexmap::IndexMap;

use super::script::Script;
use super::terminals::{Terminal, is_phase, letters};
use crate::import::Outcome;
use crate::import::keys::{Elements, Keys};
use crate::input::Origin;

struct Bus {
    origin: Origin,
    phases: [bool; 3],
    joined: Vec<usize>,
}

/// A winding, as far as it decides a voltage.
pub(super) struct Side {
    pub(super) bus: String,
    /// Across one coil, with its tap.
    pub(super) coil_kv: f64,
    pub(super) is_between_phases: bool,
}

#[derive(Default)]
pub(super) struct Buses {
    buses: IndexMap<String, Bus>,
    /// Each with its rated voltage between phases, and its voltage in per unit of that.
    pub(super) sources: Vec<(String, f64, f64)>,
    pub(super) transformers: Vec<Vec<Side>>,
    /// The nodes above 3 that are in use.
    neutrals: Vec<(String, usize)>,
}

impl Buses {
    /// Gives a bus the phases of a terminal, whose other nodes must be the earth.
    pub(super) fn connect(&mut self, terminal: &Terminal) -> Outcome<()> {
        if let Some(node) = terminal.nodes.iter().find(|&&node| node > 3) {
            return Err(terminal.set.refuse(format_args!(
                "uses node {node}, and a neutral that is not the earth is not supported; use node 0"
            )));
        }
        let new = || Bus { origin: terminal.set.origin.clone(), phases: [false; 3], joined: Vec::new() };
        let bus = self.buses.entry(terminal.bus.clone()).or_insert_with(new);
        terminal.nodes.iter().filter(|&&node| is_phase(node)).for_each(|node| bus.phases[node - 1] = true);
        Ok(())
    }

    /// A star point that floats must be one object's alone.
    pub(super) fn claim_neutral(&mut self, terminal: &Terminal, node: usize) -> Outcome<()> {
        let neutral = (terminal.bus.clone(), node);
        if self.neutrals.contains(&neutral) {
            return Err(terminal.set.refuse(format_args!(
                "shares the neutral node {node} with another element, which is not supported"
            )));
        }
        self.neutrals.push(neutral);
        Ok(())
    }

    pub(super) fn has(&self, terminal: &Terminal) -> bool {
        let has_nodes = |bus: &Bus| terminal.nodes.iter().all(|&node| is_phase(node) && bus.phases[node - 1]);
        self.buses.get(&terminal.bus).is_some_and(has_nodes)
    }

    pub(super) fn join(&mut self, from: &str, to: &str) {
        if let Some((from, to)) = self.buses.get_index_of(from).zip(self.buses.get_index_of(to)) {
            self.buses[from].joined.push(to);
            self.buses[to].joined.push(from);
        }
    }

    /// For each bus, the first bus that lines join it to.
    fn levels(&self) -> Vec<usize> {
        let mut levels = vec![usize::MAX; self.buses.len()];
        for first in 0..levels.len() {
            let mut open = vec![first];
            while let Some(bus) = open.pop() {
                if levels[bus] == usize::MAX {
                    levels[bus] = first;
                    open.extend(&self.buses[bus].joined);
                }
            }
        }
        levels
    }

    /// `sqrt(3)` times each level's voltage to earth at no load.
    fn no_load_kv(&self, levels: &[usize]) -> Vec<Option<f64>> {
        let level_of = |bus: &str| self.buses.get_index_of(bus).map_or(0, |bus| levels[bus]);
        let mut phases = vec![0; levels.len()];
        for (bus, &level) in self.buses.values().zip(levels) {
            phases[level] = phases[level].max(bus.phases.iter().filter(|&&has| has).count());
        }
        let mut attached = vec![Vec::new(); levels.len()];
        for sides in &self.transformers {
            sides.iter().for_each(|side| attached[level_of(&side.bus)].push((side, sides)));
        }
        let rated_kv = |side: &Side| side.coil_kv * if side.is_between_phases { 1.0 } else { 3f64.sqrt() };
        // The ends of a lone coil that floats lie evenly about the earth.
        let fed_kv = |side: &Side| {
            let floats = side.is_between_phases && phases[level_of(&side.bus)] == 2;
            rated_kv(side) * if floats { 3f64.sqrt() / 2.0 } else { 1.0 }
        };

        let mut found = vec![None; levels.len()];
        let mut open: VecDeque<_> = self.sources.iter().map(|(bus, kv, _)| (level_of(bus), *kv)).collect();
        let mut unfed = self.transformers.iter().flatten().map(|side| (level_of(&side.bus), rated_kv(side)));
        while let Some((level, kv)) = open.pop_front().or_else(|| unfed.next()) {
            if found[level].is_none() {
                found[level] = Some(kv);
                for (near, sides) in &attached[level] {
                    open.extend(
                        sides.iter().map(|far| (level_of(&far.bus), fed_kv(far) * kv / rated_kv(near))),
                    );
                }
            }
        }
        found
    }

    /// Each bus's base between phases.
    pub(super) fn bases_kv(&self, script: &Script) -> IndexMap<&str, f64> {
        let levels = self.levels();
        let nearest = |kv: Option<f64>| {
            let kv = kv.or(self.sources.first().map(|source| source.1)).unwrap_or(1.0);
            let miss = |base: &f64| (1.0 - kv / base).abs();
            script
                .options
                .voltage_bases
                .iter()
                .copied()
                .min_by(|a, b| miss(a).total_cmp(&miss(b)))
                .unwrap_or(kv)
        };
        let mut bases: Vec<f64> = self.no_load_kv(&levels).into_iter().map(nearest).collect();
        for (name, kv) in &script.set_bases {
            self.buses.get_index_of(name).inspect(|&bus| bases[levels[bus]] = *kv);
        }
        self.buses.keys().zip(levels).map(|(name, level)| (name.as_str(), bases[level])).collect()
    }

    pub(super) fn add_to(&self, elements: &mut Elements, bases_kv: &IndexMap<&str, f64>) {
        for ((name, bus), kv) in self.buses.iter().zip(bases_kv.values()) {
            let nodes: Vec<usize> = (1..=3).filter(|node| bus.phases[node - 1]).collect();
            let keys = Keys::new(&bus.origin)
                .number("kv", *kv)
                .text_if("phases", (nodes.len() < 3).then(|| letters(&nodes)));
            if !nodes.is_empty() {
                elements.add_bus(name, keys);
            }
        }
    }
}
