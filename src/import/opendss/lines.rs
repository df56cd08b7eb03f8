//! `Line`, which may be a switch.

use std::f64::consts::TAU;

use gridloop_models::phasor::Complex;
use nalgebra::DMatrix;

use super::circuit::{Branch, Circuit};
use super::geometry::{EarthModel, Geometry};
use super::impedance::{MOST_CONDUCTORS, PerLength};
use super::object::Object;
use super::script::Script;
use super::terminals::{EARTH, Terminal, letters};
use crate::import::Outcome;
use crate::import::keys::Keys;

/// Anything in series between two terminals.
pub(super) struct Span {
    pub(super) ends: [Terminal; 2],
    pub(super) z_ohm: DMatrix<Complex>,
    pub(super) b_us: DMatrix<f64>,
}

/// The constants of a unit of length, and the length in that unit.
fn read(script: &Script, object: &Object) -> Outcome<(PerLength, f64)> {
    let hz = script.options.frequency_hz;
    let (mut per, mut length) = (PerLength::new(hz), 1.0);
    // The metres in a unit of its length, and in the unit of its impedances if a code has given those.
    let (mut metres, mut code_metres): (Option<f64>, Option<Option<f64>>) = (None, None);
    let (mut scale, mut geometry) = (1.0, None);
    let ratio = |from: Option<f64>, to: Option<f64>| from.zip(to).map_or(1.0, |(from, to)| from / to);
    for set in &object.assignments {
        match set.property {
            "linecode" => {
                let (mut code, unit) = PerLength::of_code(script.named("linecode", set)?.before(set), hz)?;
                if !code.is_symmetrical {
                    (code.sequence_ohm, code.sequence_nf) = (per.sequence_ohm, per.sequence_nf);
                }
                (per, code_metres, scale, geometry) = (code, Some(unit), ratio(metres, unit), None);
            }
            // It has the other line's numbers, and not their units.
            "like" if geometry.is_none() => (metres, code_metres, scale) = (None, None, 1.0),
            "length" => length = set.positive()?,
            "units" => {
                let unit = set.metres()?;
                scale = code_metres.map_or(scale * ratio(unit, metres), |code| ratio(unit, code));
                metres = unit;
            }
            "phases" => match set.count(1, MOST_CONDUCTORS)? {
                same if same == per.size() || geometry.is_some() => {}
                size if per.is_symmetrical => per.fill_from_sequences(size, true),
                _ => {
                    return Err(
                        set.refuse(format_args!("does not suit its matrices of {} conductors", per.size()))
                    );
                }
            },
            "switch" if set.flag()? => {
                (per.sequence_ohm, per.sequence_nf) = ([Complex::new(1.0, 1.0); 2], [1.1, 1.0]);
                (length, metres, scale, geometry, per.is_symmetrical) = (0.001, None, 1.0, None, true);
            }
            "geometry" => geometry = Some((Geometry::read(script, set)?, set)),
            "spacing" => geometry = Some((Geometry::spaced(script, set)?, set)),
            "wires" => {
                geometry.as_mut().ok_or_else(|| set.refuse("must follow a spacing"))?.0.string(script, set)?
            }
            "cncables" | "tscables" => return Err(set.unsupported()),
            _ if per.apply(set)? => (metres, code_metres, scale, geometry) = (None, None, 1.0, None),
            _ => {}
        }
    }
    if let Some((geometry, set)) = geometry {
        let named = object.last("earthmodel").or(script
            .options
            .earth_models
            .iter()
            .rfind(|model| model.order < object.assignments[0].order));
        let model = named.map_or(Ok(EarthModel::Deri), |set| {
            set.choice(&[("carson", EarthModel::Carson), ("deri", EarthModel::Deri)])
        })?;
        let shared =
            script.resistivities.get(&set.value.to_lowercase()).filter(|_| set.property == "geometry");
        let constants =
            geometry.constants(hz, shared.map_or(Ok(per.earth_ohm_m), |rho| rho.positive())?, model);
        let constants = constants.ok_or_else(|| {
            set.refuse("has a conductor without a wire, below the ground or in another's place")
        })?;
        return Ok((constants, length * metres.unwrap_or(1.0)));
    }
    if per.is_symmetrical {
        per.fill_from_sequences(per.size(), true);
    }
    per.retune(hz);
    Ok((per, length * scale))
}

fn span(script: &Script, object: &Object) -> Outcome<Span> {
    let (mut per, length) = read(script, object)?;
    let end = |property| Terminal::of(object, property, per.size(), per.size());
    let mut ends = [end("bus1")?, end("bus2")?];
    for at in (0..per.size()).rev() {
        if per.size() > 1 && ends.iter().all(|end| end.nodes[at] == EARTH) {
            per.earth_conductor(at);
            ends.iter_mut().for_each(|end| _ = end.nodes.remove(at));
        }
    }
    Ok(Span {
        ends,
        z_ohm: per.z_ohm.scale(length),
        b_us: per.c_nf * (length * TAU * script.options.frequency_hz * 1e-3),
    })
}

fn lower_triangle(matrix: &DMatrix<f64>) -> impl Iterator<Item = f64> {
    (0..matrix.nrows()).flat_map(move |row| (0..=row).map(move |col| matrix[(row, col)]))
}

impl Span {
    fn keys(&self, object: &Object) -> Keys {
        let [from, to] = &self.ends;
        let keys = Keys::new(&object.origin)
            .text("from", &from.bus)
            .text("to", &to.bus)
            .text("phases", letters(&from.nodes))
            .text_if("to_phases", (from.nodes != to.nodes || from.bus == to.bus).then(|| letters(&to.nodes)))
            .list("r_ohm", lower_triangle(&self.z_ohm.map(|z| z.re)))
            .list("x_ohm", lower_triangle(&self.z_ohm.map(|z| z.im)));
        if self.b_us.iter().all(|&b| b == 0.0) { keys } else { keys.list("b_us", lower_triangle(&self.b_us)) }
    }

    pub(super) fn add(&self, circuit: &mut Circuit, object: &Object, is_switch: bool) -> Outcome<()> {
        for end in &self.ends {
            circuit.buses.connect(end)?;
            if (0..end.nodes.len())
                .any(|at| end.nodes[at] == EARTH || end.nodes[..at].contains(&end.nodes[at]))
            {
                return Err(end.set.refuse(
                    "earths a conductor at one end only or has two on one node, which is not supported",
                ));
            }
        }
        circuit.buses.join(&self.ends[0].bus, &self.ends[1].bus);
        let is_closed = !object.is_open();
        let keys = self.keys(object).text_if("closed", (is_switch || !is_closed).then_some(is_closed));
        let name = circuit.elements.add("line", &object.label(), keys);
        circuit.branches.insert(
            object.label(),
            Branch { name, terminals: self.ends.iter().map(|end| end.nodes.clone()).collect() },
        );

        // A line that is open at one end still draws its charging current from the other.
        let live = object.open.iter().position(|&open| !open).filter(|_| !is_closed && !is_switch);
        if let Some(end) = live.map(|end| &self.ends[end]).filter(|_| self.b_us.iter().any(|&b| b != 0.0)) {
            let stub =
                Self { ends: [end.clone(), end.clone()], z_ohm: self.z_ohm.clone(), b_us: self.b_us.clone() };
            circuit.elements.add("line", &format!("{}_charging", object.label()), stub.keys(object));
        }
        Ok(())
    }
}

pub(super) fn add(circuit: &mut Circuit, object: &Object) -> Outcome<()> {
    span(circuit.script, object)?.add(circuit, object, object.flag("switch")?)
}

/// Whether a line in service has capacitance to earth at `bus`.
pub(super) fn is_charged(script: &Script, bus: &str) -> bool {
    let ends_there = |line: &Object| {
        ["bus1", "bus2"].iter().any(|end| Terminal::of(line, end, 0, 0).is_ok_and(|end| end.bus == bus))
    };
    let mut lines = script.enabled().filter(|object| object.class.name == "line" && ends_there(object));
    lines.any(|line| span(script, line).is_ok_and(|span| span.b_us.sum() > 0.0))
}

/// A disabled line between buses that exist without it is an open switch, which a scenario may close.
pub(super) fn add_ties(circuit: &mut Circuit) {
    let (script, buses) = (circuit.script, &circuit.buses);
    let bases_kv = buses.bases_kv(script);
    for object in script.objects.values().filter(|object| object.class.name == "line" && !object.is_enabled) {
        let Ok(span) = span(script, object) else { continue };
        let [from_kv, to_kv] = span.ends.each_ref().map(|end| bases_kv.get(end.bus.as_str()));
        if span.ends.iter().all(|end| buses.has(end)) && from_kv == to_kv {
            circuit.elements.add("line", &object.label(), span.keys(object).text("closed", false));
        }
    }
}
