//! `Capacitor` and `Reactor`, on one bus or in series between two.

use std::f64::consts::TAU;

use gridloop_models::phasor::{Complex, J};
use nalgebra::DMatrix;

use super::circuit::{Branch, Circuit};
use super::impedance::{matrix, transposed};
use super::lines::Span;
use super::object::Object;
use super::terminals::{EARTH, Part, Terminal, leg_kv};
use crate::import::Outcome;

const MOST_STEPS: usize = 100;

struct Bank {
    phases: usize,
    is_delta: bool,
    leg_kv: f64,
    /// The circuit's frequency over the one that its values are for.
    tuning: f64,
    base_omega: f64,
}

impl Bank {
    fn read(circuit: &Circuit, object: &Object) -> Outcome<Self> {
        let phases = object.count("phases", 3, 3)?;
        let is_delta = object.is_delta()?;
        let hz = circuit.script.options.frequency_hz;
        let base_hz = object.positive("basefreq", hz)?;
        let kv = object.positive("kv", 12.47)?;
        Ok(Self {
            phases,
            is_delta,
            leg_kv: leg_kv(kv, phases, is_delta),
            tuning: hz / base_hz,
            base_omega: TAU * base_hz,
        })
    }

    /// The size of each leg's reactance, if all of them make `kvar`.
    fn ohms(&self, kvar: f64) -> f64 {
        1000.0 * self.leg_kv * self.leg_kv * self.phases as f64 / kvar
    }

    /// Adds it with `z_ohm` between its legs.
    fn add(
        &self,
        circuit: &mut Circuit,
        object: &Object,
        z_ohm: DMatrix<Complex>,
        is_on: bool,
    ) -> Outcome<()> {
        let (phases, mut is_earthed) = (self.phases, true);
        let far = object
            .last("bus2")
            .filter(|_| !self.is_delta)
            .map(|set| Terminal::parse(set, phases, phases))
            .transpose()?;
        let (bus, parts) = if self.is_delta {
            circuit.connect_legs(object, phases, true)?
        } else {
            let near = Terminal::of(object, "bus1", phases, phases)?;
            let mut backs = far.as_ref().map_or(vec![EARTH; phases], |far| far.nodes.clone());
            if matches!(near.nodes[..], [(4..)]) && backs == [EARTH] && is_on && !object.is_open() {
                let other =
                    circuit.earthing.insert((near.bus, near.nodes[0]), (z_ohm[(0, 0)], near.set.clone()));
                return other.map_or(Ok(()), |_| {
                    Err(near.set.refuse("earths a neutral a second time, which is not supported"))
                });
            }
            match far.filter(|far| far.nodes.iter().any(|&node| node != EARTH)) {
                Some(far)
                    if phases > 1
                        && backs.iter().all(|&node| node == backs[0])
                        && (backs[0] > 3 || far.bus != near.bus) =>
                {
                    circuit.buses.claim_neutral(&far, backs[0])?;
                    (is_earthed, backs) = (false, vec![EARTH; phases]);
                }
                Some(far) if far.bus == near.bus => circuit.buses.connect(&far)?,
                Some(far) if is_on => {
                    return Span { ends: [near, far], z_ohm, b_us: DMatrix::zeros(phases, phases) }
                        .add(circuit, object, false);
                }
                Some(_) => {
                    return Err(
                        object.refuse("is in series with its states off, which is not supported; open it")
                    );
                }
                None => {}
            }
            circuit.buses.connect(&near)?;
            let pairs: Vec<[usize; 2]> =
                near.nodes.iter().zip(backs).map(|(&node, back)| [node, back]).collect();
            (near.bus, Part::split(&pairs))
        };
        let z = z_ohm[(0, 0)];
        if z_ohm != DMatrix::from_diagonal_element(phases, phases, z) {
            return Err(object.refuse(
                "is a shunt whose z0, rmatrix or xmatrix couples its phases, which is not supported",
            ));
        }
        let sign = if object.class.name == "capacitor" { -1.0 } else { 1.0 };
        for part in parts {
            let kva = (self.ohms(1.0) * part.share / z).conj();
            let keys = part
                .keys(object, &bus)
                .number("leg_kv", self.leg_kv)
                .number("kvar", sign * kva.im)
                .unless("kw", kva.re, 0.0)
                .text_if("earthed", (!is_earthed).then_some(false))
                .text_if("closed", (!is_on || object.is_open()).then_some(false));
            let name = circuit.elements.add(object.class.name, &object.label(), keys);
            if part.share > 0.99 {
                let terminals = vec![
                    Terminal::of(object, "bus1", phases, phases + usize::from(self.is_delta && phases < 3))?
                        .nodes,
                ];
                circuit.branches.insert(object.label(), Branch { name, terminals });
            }
        }
        Ok(())
    }
}

#[derive(Clone, Copy)]
struct Step {
    kvar: f64,
    microfarads: f64,
    r_ohm: f64,
    x_ohm: f64,
    harmonic: f64,
    state: f64,
}

pub(super) fn add_capacitor(circuit: &mut Circuit, object: &Object) -> Outcome<()> {
    let bank = Bank::read(circuit, object)?;
    let mut steps =
        vec![Step { kvar: 1200.0, microfarads: 0.0, r_ohm: 0.0, x_ohm: 0.0, harmonic: 0.0, state: 1.0 }];
    let mut is_in_farads = false;
    for set in &object.assignments {
        let field: fn(&mut Step) -> &mut f64 = match set.property {
            "kvar" => |step| &mut step.kvar,
            "cuf" => |step| &mut step.microfarads,
            "r" => |step| &mut step.r_ohm,
            "xl" => |step| &mut step.x_ohm,
            "harm" => |step| &mut step.harmonic,
            "states" => |step| &mut step.state,
            "numsteps" => {
                let (count, mut step) = (set.count(1, MOST_STEPS)?, steps[0]);
                if steps.len() == 1 {
                    // One step is divided.
                    let parts = count as f64;
                    step = Step {
                        kvar: step.kvar / parts,
                        r_ohm: step.r_ohm * parts,
                        x_ohm: step.x_ohm * parts,
                        ..step
                    };
                    steps.clear();
                }
                steps.resize(count, step);
                continue;
            }
            "cmatrix" => return Err(set.unsupported()),
            _ => continue,
        };
        is_in_farads = set.property == "cuf" || (is_in_farads && set.property != "kvar");
        steps.iter_mut().zip(set.numbers()?).for_each(|(step, number)| *field(step) = number);
    }
    let siemens = |step: &Step| {
        // OpenDSS gives every step the capacitance of the first one's kvar.
        let x_c =
            if is_in_farads { 1e6 / (bank.base_omega * step.microfarads) } else { bank.ohms(steps[0].kvar) };
        let x_l = if step.harmonic > 0.0 { x_c / (step.harmonic * step.harmonic) } else { step.x_ohm };
        let r = if step.r_ohm == 0.0 && object.last("r").is_none() { x_l.abs() / 1000.0 } else { step.r_ohm };
        if x_c.is_finite() {
            Complex::new(r, x_l * bank.tuning - x_c / bank.tuning).inv()
        } else {
            Complex::ZERO
        }
    };
    let is_on = steps.iter().any(|step| step.state != 0.0);
    let total: Complex = steps.iter().filter(|step| step.state != 0.0 || !is_on).map(siemens).sum();
    // A bank of no kvar keeps its place.
    let z = if total == Complex::ZERO { -J * 1e30 } else { total.inv() };
    bank.add(circuit, object, DMatrix::from_diagonal_element(bank.phases, bank.phases, z), is_on)
}

pub(super) fn add_reactor(circuit: &mut Circuit, object: &Object) -> Outcome<()> {
    let bank = Bank::read(circuit, object)?;
    object.lacks(&["parallel", "z2"])?;
    let (size, mut given) = (bank.phases, "kvar");
    let (mut z, mut z_matrix) = (Complex::ZERO, DMatrix::<Complex>::zeros(size, size));
    let (mut z1, mut z0) = (Complex::ZERO, None);
    for set in &object.assignments {
        match set.property {
            "r" => z.re = set.number()?,
            "x" => z.im = set.number()?,
            "z" => z = set.complex()?,
            "lmh" => z.im = set.number()? / 1000.0 * bank.base_omega,
            "z1" => z1 = set.complex()?,
            "z0" => z0 = Some(set.complex()?),
            "rmatrix" => z_matrix.zip_apply(&matrix(set, size)?, |z, r| z.re = r),
            "xmatrix" => z_matrix.zip_apply(&matrix(set, size)?, |z, x| z.im = x),
            _ => {}
        }
        if ["kvar", "x", "z", "lmh", "z1", "rmatrix", "xmatrix"].contains(&set.property) {
            given = set.property;
        }
    }
    if given == "kvar" {
        z.im = bank.ohms(object.positive("kvar", 100.0)?);
    }
    let tuned = |z: Complex| Complex::new(z.re, z.im * bank.tuning);
    let z_ohm = match (given, object.number("rp", 0.0)?) {
        ("z1", _) => transposed([z1, z0.filter(|_| size > 1).unwrap_or(z1)], size).map(tuned),
        ("rmatrix" | "xmatrix", _) => z_matrix.map(tuned),
        (_, 0.0) => DMatrix::from_diagonal_element(size, size, tuned(z)),
        (_, parallel_ohm) => {
            DMatrix::from_diagonal_element(size, size, (tuned(z).inv() + parallel_ohm.recip()).inv())
        }
    };
    bank.add(circuit, object, z_ohm, true)
}
