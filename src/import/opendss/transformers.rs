//! `Transformer` and `XfmrCode`.

use gridloop_models::phasor::Complex;

use super::bases::Side;
use super::circuit::{Branch, Circuit};
use super::lines;
use super::object::{Assignment, Object};
use super::script::Script;
use super::terminals::{EARTH, Terminal, is_phase, leg_kv, letters};
use crate::import::Outcome;
use crate::import::keys::Keys;

/// The plant earths a delta that has no leak at all. With this one, its lines' capacitance does.
const TOKEN_LEAK_PPM: f64 = 1e-9;

#[derive(Clone)]
pub(super) struct Winding {
    is_delta: bool,
    kv: f64,
    kva: f64,
    r_pct: f64,
    /// Its resistance and reactance to earth. A negative resistance leaves it to its node.
    neutral_ohm: Complex,
    tap_pu: f64,
    /// The place in the script where its tap was last set.
    pub(super) tapped_at: usize,
    pub(super) tap_limits_pu: (f64, f64),
    taps: f64,
}

const USUAL: Winding = Winding {
    is_delta: false,
    kv: 12.47,
    kva: 1000.0,
    r_pct: 0.2,
    neutral_ohm: Complex::new(-1.0, 0.0),
    tap_pu: 1.0,
    tapped_at: 0,
    tap_limits_pu: (0.9, 1.1),
    taps: 32.0,
};

impl Winding {
    pub(super) fn step_pu(&self) -> f64 {
        (self.tap_limits_pu.1 - self.tap_limits_pu.0) / self.taps
    }

    fn apply(&mut self, property: &str, set: &Assignment) -> Outcome<()> {
        match property {
            "conn" => self.is_delta = set.is_delta()?,
            "kv" => self.kv = set.positive()?,
            "kva" => self.kva = set.positive()?,
            "%r" => self.r_pct = set.number()?,
            "tap" => (self.tap_pu, self.tapped_at) = (set.positive()?, set.order),
            "rneut" => self.neutral_ohm.re = set.number()?,
            "xneut" => self.neutral_ohm.im = set.number()?,
            "mintap" => self.tap_limits_pu.0 = set.number()?,
            "maxtap" => self.tap_limits_pu.1 = set.number()?,
            "numtaps" => self.taps = set.positive()?,
            _ => {}
        }
        Ok(())
    }
}

pub(super) struct Transformer {
    pub(super) phases: usize,
    pub(super) windings: Vec<Winding>,
    buses: [Option<Assignment>; 3],
    active: usize,
    /// Between windings 1 and 2, 1 and 3, and 2 and 3.
    x_pct: [f64; 3],
    core_loss_pct: f64,
    magnetising_pct: f64,
    leak_ppm: f64,
    /// Whether the low-voltage side of a delta-wye leads.
    leads: bool,
}

impl Transformer {
    fn replay<'a>(script: &Script, sets: impl Iterator<Item = &'a Assignment>) -> Outcome<Self> {
        let mut new = Self {
            phases: 3,
            windings: vec![USUAL; 2],
            buses: [None, None, None],
            active: 0,
            x_pct: [7.0, 35.0, 30.0],
            core_loss_pct: 0.0,
            magnetising_pct: 0.0,
            leak_ppm: 1.0,
            leads: false,
        };
        for set in sets {
            new.apply(script, set)?;
        }
        Ok(new)
    }

    fn apply(&mut self, script: &Script, set: &Assignment) -> Outcome<()> {
        match set.property {
            "xfmrcode" => {
                let code = Self::replay(script, script.named("xfmrcode", set)?.before(set))?;
                *self = Self { buses: std::mem::take(&mut self.buses), active: 0, leads: self.leads, ..code };
            }
            "phases" => self.phases = set.count(1, 3)?,
            "windings" => (self.windings, self.active) = (vec![USUAL; set.count(2, 3)?], 0),
            "wdg" => self.active = set.count(1, self.windings.len())? - 1,
            "bus" => self.buses[self.active] = Some(set.clone()),
            "buses" => {
                self.buses.iter_mut().zip(set.items()).for_each(|(bus, item)| *bus = Some(item));
                self.active = self.windings.len() - 1;
            }
            "conns" | "kvs" | "kvas" | "taps" | "%rs" => {
                for (winding, item) in self.windings.iter_mut().zip(set.items()) {
                    winding.apply(set.property.trim_end_matches('s'), &item)?;
                }
                self.active = self.windings.len() - 1;
            }
            "kva" if self.active == 0 || self.windings.len() == 2 => {
                self.windings.iter_mut().try_for_each(|winding| winding.apply("kva", set))?;
            }
            "xhl" | "x12" => self.x_pct[0] = set.number()?,
            "xht" | "x13" => self.x_pct[1] = set.number()?,
            "xlt" | "x23" => self.x_pct[2] = set.number()?,
            "xscarray" => self.x_pct.iter_mut().zip(set.numbers()?).for_each(|(x, number)| *x = number),
            "%loadloss" => {
                let half_pct = set.number()? / 2.0;
                self.windings[..2].iter_mut().for_each(|winding| winding.r_pct = half_pct);
            }
            "%noloadloss" => self.core_loss_pct = set.number()?,
            "%imag" => self.magnetising_pct = set.number()?,
            "ppm_antifloat" => self.leak_ppm = set.number()?,
            "leadlag" => {
                self.leads = set.choice(&[("lag", false), ("ansi", false), ("lead", true), ("euro", true)])?
            }
            property => self.windings[self.active].apply(property, set)?,
        }
        Ok(())
    }

    /// With the taps that its controls' `tapnum` has set.
    pub(super) fn read(script: &Script, object: &Object) -> Outcome<Self> {
        let mut transformer = Self::replay(script, object.assignments.iter())?;
        for control in script.regulators_of(&object.name) {
            let Some(set) = control.last("tapnum") else { continue };
            let side = control.count("winding", 1, transformer.windings.len())?;
            let winding = &mut transformer.windings[side - 1];
            if set.order > winding.tapped_at {
                let (low, high) = winding.tap_limits_pu;
                winding.tap_pu = ((low + high) / 2.0 + set.number()? * winding.step_pu()).min(high).max(low);
                winding.tapped_at = set.order;
            }
        }
        Ok(transformer)
    }

    pub(super) fn terminal(&self, side: usize) -> Option<Terminal> {
        Terminal::parse(self.buses[side].as_ref()?, self.phases, self.phases + 1).ok()
    }

    /// The conductor that a delta's coil ends on, such that the low-voltage side lags or leads.
    fn delta_back(&self, core: usize) -> usize {
        let (first, second) = (&self.windings[0], &self.windings[1]);
        let high = if first.kv >= second.kv { first } else { second };
        let is_forward = first.is_delta == second.is_delta || high.is_delta == self.leads;
        match self.phases {
            1 => 1,
            2 if is_forward => core + 1,
            _ => (core + if is_forward { 1 } else { 2 }) % 3,
        }
    }

    fn winding(&self, circuit: &mut Circuit, object: &Object, side: usize) -> Outcome<(Keys, Side)> {
        let (winding, phases) = (&self.windings[side], self.phases);
        let set = self.buses[side]
            .as_ref()
            .ok_or_else(|| object.refuse(format_args!("needs a bus for winding {}", side + 1)))?;
        let mut terminal = Terminal::parse(set, phases, phases + 1)?;
        let (neutral, mut is_earthed, mut earthing_ohm) = (terminal.nodes[phases], true, None);
        if winding.is_delta && phases == 3 {
            terminal.nodes[phases] = EARTH;
        } else if !winding.is_delta && neutral > 3 {
            circuit.buses.claim_neutral(&terminal, neutral)?;
            let own = Some(winding.neutral_ohm).filter(|z| z.re >= 0.0);
            let paths: Vec<Complex> = own
                .into_iter()
                .chain(circuit.earthing.remove(&(terminal.bus.clone(), neutral)).map(|found| found.0))
                .collect();
            (terminal.nodes[phases], is_earthed) = (EARTH, paths.contains(&Complex::ZERO));
            earthing_ohm = paths.into_iter().filter(|_| !is_earthed).reduce(|a, b| a * b / (a + b));
        } else if !winding.is_delta && is_phase(neutral) && winding.neutral_ohm.re >= 0.0 {
            return Err(object.last("rneut").unwrap_or(set).refuse("earths a phase, which is not supported"));
        }
        circuit.buses.connect(&terminal)?;
        let back = |core| if winding.is_delta { self.delta_back(core) } else { phases };
        let coils: Vec<[usize; 2]> =
            (0..phases).map(|core| [terminal.nodes[core], terminal.nodes[back(core)]]).collect();
        if coils.iter().any(|[from, to]| from == to) {
            return Err(set.refuse("has both ends of a coil on one node"));
        }
        let coil_kv = leg_kv(winding.kv, phases, winding.is_delta);
        let keys = Keys::new(&set.origin)
            .text("bus", &terminal.bus)
            .text("coils", coils.iter().map(|coil| letters(coil)).collect::<Vec<_>>().join(", "))
            .number("kv", coil_kv)
            .unless("tap_pu", winding.tap_pu, 1.0)
            .text_if("neutral", (!winding.is_delta && is_phase(neutral)).then(|| letters(&[neutral])));
        let keys = match earthing_ohm {
            Some(z) => keys.number("neutral_r_ohm", z.re).number("neutral_x_ohm", z.im),
            None => keys.text_if("earthed", (!is_earthed).then_some(false)),
        };
        let is_between_phases = !coils[0].contains(&EARTH);
        Ok((keys, Side { bus: terminal.bus, coil_kv: coil_kv * winding.tap_pu, is_between_phases }))
    }
}

pub(super) fn add(circuit: &mut Circuit, object: &Object) -> Outcome<()> {
    let transformer = Transformer::read(circuit.script, object)?;
    let windings = &transformer.windings;
    if object.is_open() {
        return Err(object.refuse("is opened, which is not supported; disable it"));
    } else if let Some(set) = object.last("basefreq")
        && set.number()? != circuit.script.options.frequency_hz
    {
        return Err(set.refuse("differs from the circuit's, which is not supported"));
    }
    let mut keys = Keys::new(&object.origin).number("kva", windings[0].kva);
    let pairs = [("r_pu", "x_pu", 0, 1), ("r13_pu", "x13_pu", 0, 2), ("r23_pu", "x23_pu", 1, 2)];
    for ((r_key, x_key, first, second), x_pct) in pairs.into_iter().zip(transformer.x_pct) {
        if second < windings.len() {
            keys = keys
                .number(r_key, (windings[first].r_pct + windings[second].r_pct) / 100.0)
                .number(x_key, x_pct / 100.0);
        }
    }
    keys = keys.unless("core_loss_pu", transformer.core_loss_pct / 100.0, 0.0).unless(
        "magnetising_pu",
        transformer.magnetising_pct / 100.0,
        0.0,
    );
    let mut sides = Vec::new();
    for index in 0..windings.len() {
        let (winding, side) = transformer.winding(circuit, object, index)?;
        keys = keys.table(&format!("winding{}", index + 1), winding);
        sides.push(side);
    }
    let hangs_on_lines =
        || sides.iter().any(|side| side.is_between_phases && lines::is_charged(circuit.script, &side.bus));
    let leak_ppm =
        if transformer.leak_ppm == 0.0 && hangs_on_lines() { TOKEN_LEAK_PPM } else { transformer.leak_ppm };
    keys = keys.unless("leak_ppm", leak_ppm, 0.0);
    circuit.buses.transformers.push(sides);
    let name = circuit.elements.add("transformer", &object.label(), keys);
    let terminals =
        (0..windings.len()).filter_map(|side| transformer.terminal(side)).map(|terminal| terminal.nodes);
    circuit.branches.insert(object.label(), Branch { name, terminals: terminals.collect() });
    Ok(())
}
