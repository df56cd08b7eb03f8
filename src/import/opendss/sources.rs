//! `Vsource`, of which `new circuit` makes the first.

use gridloop_models::phasor::Complex;

use super::circuit::Circuit;
use super::object::{END, Object};
use super::terminals::{EARTH, Terminal, letters};
use crate::import::Outcome;
use crate::import::keys::Keys;

/// How its impedance was last given.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Given {
    Power,
    Current,
    Ohms,
}

struct Source {
    phases: usize,
    given: Given,
    kv: f64,
    base_mva: f64,
    /// For a fault on three phases, and on one.
    mva: [f64; 2],
    amperes: [f64; 2],
    /// For the positive and the zero sequence.
    x_over_r: [f64; 2],
    z_ohm: [Complex; 2],
    z_pu: [Option<Complex>; 2],
    has_z0: bool,
}

impl Source {
    /// Derives the other two ways of giving its impedance.
    fn derive(&mut self) {
        let mva_per_ampere = [3.0, self.phases as f64].map(|square| square.sqrt() * self.kv / 1000.0);
        if let [Some(z1), z0] = self.z_pu {
            self.z_ohm = [z1, z0.unwrap_or(z1)].map(|z| z * self.kv * self.kv / self.base_mva);
        }
        match self.given {
            Given::Power => {}
            Given::Current => self.mva = [0, 1].map(|at| self.amperes[at] * mva_per_ampere[at]),
            Given::Ohms => {
                if self.phases == 1 {
                    self.z_ohm[1] = self.z_ohm[0];
                }
                let [z1, z0] = self.z_ohm;
                self.mva = [z1, (2.0 * z1 + z0) / 3.0].map(|z| self.kv * self.kv / z.norm());
            }
        }
        self.amperes = [0, 1].map(|at| self.mva[at] / mva_per_ampere[at]);
        if self.given != Given::Ohms {
            let [along_1, along_0] = self.x_over_r.map(|ratio| Complex::cis(ratio.atan()));
            let z1 = along_1 * self.kv * self.kv / self.mva[0];
            // |2 Z1 + Z0| = 3 kV^2 / MVAsc1
            let (twice, whole) = (2.0 * z1 / along_0, 3.0 * self.kv * self.kv / self.mva[1]);
            self.z_ohm = [z1, along_0 * ((whole * whole - twice.im * twice.im).sqrt() - twice.re)];
        }
    }
}

fn read(object: &Object) -> Outcome<Source> {
    let mut source = Source {
        phases: 3,
        given: Given::Power,
        kv: 115.0,
        base_mva: 100.0,
        mva: [2000.0, 2100.0],
        amperes: [0.0; 2],
        x_over_r: [4.0, 3.0],
        z_ohm: [Complex::ZERO; 2],
        z_pu: [None; 2],
        has_z0: false,
    };
    source.derive();
    for set in &object.assignments {
        let side = usize::from(set.property.ends_with('0') || set.property.ends_with("sc1"));
        match set.property {
            "phases" => source.phases = set.choice(&[("1", 1), ("3", 3)])?,
            "basekv" => source.kv = set.positive()?,
            "basemva" => source.base_mva = set.positive()?,
            "mvasc3" | "mvasc1" => (source.mva[side], source.given) = (set.positive()?, Given::Power),
            "isc3" | "isc1" => (source.amperes[side], source.given) = (set.positive()?, Given::Current),
            "x1r1" | "x0r0" => source.x_over_r[side] = set.number()?,
            "r1" | "r0" => (source.z_ohm[side].re, source.given) = (set.number()?, Given::Ohms),
            "x1" | "x0" => (source.z_ohm[side].im, source.given) = (set.number()?, Given::Ohms),
            "z1" | "z0" => {
                (source.z_ohm[side], source.given) = (set.complex()?, Given::Ohms);
                source.has_z0 |= side == 1;
                if !source.has_z0 {
                    source.z_ohm[1] = source.z_ohm[0];
                }
            }
            "puz1" | "puz0" => (source.z_pu[side], source.given) = (Some(set.complex()?), Given::Ohms),
            "sequence" => set.choice(&[("positive", ())])?,
            "model" => set.choice(&[("thevenin", ())])?,
            END => source.derive(),
            _ => {}
        }
    }
    for (negative, positive) in [("z2", Some(source.z_ohm[0])), ("puz2", source.z_pu[0])] {
        if let Some(set) = object.last(negative)
            && Some(set.exactly()?) != positive.map(|z| [z.re, z.im])
        {
            return Err(set.refuse("differs from the positive sequence's, which is not supported"));
        }
    }
    Ok(source)
}

pub(super) fn add(circuit: &mut Circuit, object: &Object) -> Outcome<()> {
    let Source { phases, kv, z_ohm: [z1, z0], .. } = read(object)?;
    if let Some(set) = object.last("frequency")
        && set.number()? != circuit.script.options.frequency_hz
    {
        return Err(
            set.refuse("differs from the circuit's; put `set defaultbasefrequency` before `new circuit`")
        );
    }
    if object.is_open() {
        return Err(object.refuse("is opened, which is not supported; disable it"));
    } else if !z0.is_finite() || z0.re < 0.0 {
        return Err(
            object.refuse("has a mvasc1 or isc1 so far above its three-phase value that R0 is negative")
        );
    }
    let terminal = match object.assignments.first().filter(|_| object.last("bus1").is_none()) {
        Some(first) => {
            Terminal { bus: "sourcebus".to_owned(), nodes: (1..=phases).collect(), set: first.clone() }
        }
        None => Terminal::of(object, "bus1", phases, phases)?,
    };
    if !matches!(terminal.nodes[..], [1, 2, 3] | [1..=3]) {
        return Err(terminal
            .set
            .refuse("is not supported; allowed: the nodes 1.2.3, or one of them with phases=1"));
    } else if let Some(set) = object.last("bus2")
        && Terminal::parse(set, phases, phases)?.nodes.iter().any(|&node| node != EARTH)
    {
        return Err(set.refuse("is not supported; allowed: node 0"));
    }
    circuit.buses.connect(&terminal)?;
    let between_phases_kv = if phases == 1 { kv * 3f64.sqrt() } else { kv };
    circuit.buses.sources.push((terminal.bus.clone(), between_phases_kv, object.number("pu", 1.0)?));

    let shape = circuit.timeline.followed(object, "")?;
    if shape.as_ref().is_some_and(|shape| shape.is_actual) {
        return Err(object.refuse("has a shape with useactual=yes, which is not supported"));
    }
    let profile = shape.map(|shape| {
        circuit.timeline.profile(&mut circuit.elements, (&shape.label, object), &[&shape], 1.0, |seconds| {
            shape.at(seconds)[0]
        })
    });
    // A scenario gives the angle of phase a.
    let angle_deg = object.number("angle", 0.0)? + 120.0 * (terminal.nodes[0] - 1) as f64;
    let keys = Keys::new(&object.origin)
        .text("bus", &terminal.bus)
        .unless("angle_deg", angle_deg % 360.0, 0.0)
        .text_if("v_profile", profile);
    let keys = if phases == 1 {
        let own = (2.0 * z1 + z0) / 3.0;
        keys.text("phases", letters(&terminal.nodes)).number("r1_ohm", own.re).number("x1_ohm", own.im)
    } else {
        keys.number("r1_ohm", z1.re).number("x1_ohm", z1.im).number("r0_ohm", z0.re).number("x0_ohm", z0.im)
    };
    circuit.sources.push((object.label(), keys));
    Ok(())
}
