//! `Load`.

use gridloop_models::phasor::Complex;

use super::circuit::Circuit;
use super::object::{Assignment, END, Object};
use super::terminals::leg_kv;
use crate::import::Outcome;
use crate::import::keys::Keys;

/// kvar per kW. A negative power factor leads.
pub(super) fn tangent(pf: f64) -> f64 {
    if pf == 0.0 { 0.0 } else { (1.0 / (pf * pf) - 1.0).sqrt().copysign(pf) }
}

pub(super) fn power_factor(set: &Assignment) -> Outcome<f64> {
    Some(set.number()?)
        .filter(|pf| pf.abs() <= 1.0)
        .ok_or_else(|| set.refuse("is out of range; allowed: -1 to 1"))
}

/// The signed power factor of kW + j kvar, if it has one.
pub(super) fn factor_of(kva: Complex) -> Option<f64> {
    (kva.norm() > 0.0).then(|| (kva.re / kva.norm()).abs() * if kva.re * kva.im < 0.0 { -1.0 } else { 1.0 })
}

/// kW + j kvar, and whether a power factor was given for it. The last of several ways to give it wins.
fn power(circuit: &mut Circuit, object: &Object) -> Outcome<(Complex, bool)> {
    let (mut pf, mut has_pf, mut given) = (0.88, false, "kw");
    let mut power = Complex::new(10.0, 10.0 * tangent(pf));
    let (mut kva, mut service_kva, mut allocation) = (0.0, 0.0, 0.5);
    let (mut kwh, mut days, mut peak_factor) = (0.0, 30.0, 4.0);
    for set in &object.assignments {
        match set.property {
            "kw" => (power.re, given) = (set.number()?, "kw"),
            "kvar" => (power.im, given, has_pf) = (set.number()?, "kvar", false),
            "pf" => (pf, has_pf) = (power_factor(set)?, true),
            "kva" => (kva, given) = (set.number()?, "kva"),
            "xfkva" => (service_kva, given) = (set.number()?, "xfkva"),
            "allocationfactor" => (allocation, given) = (set.number()?, "xfkva"),
            "kwh" => (kwh, given) = (set.number()?, "kwh"),
            "kwhdays" => (days, given) = (set.positive()?, "kwh"),
            "cfactor" => (peak_factor, given) = (set.number()?, "kwh"),
            "daily" | "yearly" | "duty" if !set.is_off() => {
                let shape = circuit.timeline.shape(set)?;
                if shape.is_actual {
                    let peak = (0..shape.real.len())
                        .rev()
                        .max_by(|&a, &b| shape.real[a].abs().total_cmp(&shape.real[b].abs()))
                        .unwrap_or(0);
                    power = Complex::new(shape.real[peak], shape.reactive.get(peak).copied().unwrap_or(0.0));
                    given = if has_pf { "kw" } else { "kvar" };
                }
            }
            _ => {}
        }
        let kw = match (set.property, given) {
            ("xfkva" | "allocationfactor", _) if service_kva > 0.0 => service_kva * allocation * pf.abs(),
            ("kwh" | "kwhdays" | "cfactor", _) => kwh / (24.0 * days) * peak_factor,
            (END, "kva") => kva * pf.abs(),
            (END, "kvar") => {
                pf = factor_of(power).unwrap_or(pf);
                continue;
            }
            (END, _) if given == "kw" || has_pf => power.re,
            _ => continue,
        };
        power = Complex::new(kw, kw * tangent(pf));
    }
    Ok((power, has_pf))
}

fn law(keys: Keys, object: &Object, is_impedance: bool) -> Outcome<Keys> {
    let model = if is_impedance { 2.0 } else { object.number("model", 1.0)? };
    let keys = match model {
        1.0 => keys,
        2.0 => return Ok(keys.number("z_fraction", 1.0)),
        3.0 => keys.number("exponent", 0.0).number("q_exponent", 2.0),
        4.0 => {
            object.lacks(&["cvrcurve"])?;
            keys.number("exponent", object.number("cvrwatts", 1.0)?)
                .number("q_exponent", object.number("cvrvars", 2.0)?)
        }
        5.0 => keys.number("i_fraction", 1.0),
        8.0 => {
            let zipv: [f64; 7] =
                object.last("zipv").ok_or_else(|| object.refuse("has model=8 and no zipv"))?.exactly()?;
            let names =
                ["z_fraction", "i_fraction", "p_fraction", "q_z_fraction", "q_i_fraction", "q_p_fraction"];
            names.into_iter().zip(zipv).fold(keys, |keys, (key, share)| keys.number(key, share)).unless(
                "cut_off_pu",
                zipv[6],
                0.0,
            )
        }
        _ => {
            return Err(object.needed("model")?.refuse("is not supported; allowed: 1, 2, 3, 4, 5, 8"));
        }
    };
    Ok(keys
        .unless("v_low_pu", object.number("vlowpu", 0.5)?, 0.5)
        .number("v_min_pu", object.number("vminpu", 0.95)?)
        .number("v_max_pu", object.number("vmaxpu", 1.05)?))
}

pub(super) fn add(circuit: &mut Circuit, object: &Object) -> Outcome<()> {
    let options = &circuit.script.options;
    let phases = object.count("phases", 3, 3)?;
    let is_delta = object.is_delta()?;
    let (bus, parts) = circuit.connect_legs(object, phases, is_delta)?;
    let statuses = [
        ("variable", (true, true)),
        ("fixed", (false, false)),
        ("exempt", (true, circuit.timeline.is_yearly())),
    ];
    let (is_shaped, is_multiplied) = object.choice("status", &statuses)?;
    let multiplier = if is_multiplied { options.load_multiplier } else { 1.0 };
    let (mut kva, has_pf) = power(circuit, object)?;

    let (mut profiles, mut exports) = ([None, None], kva.re * multiplier < 0.0);
    if let Some(shape) = circuit.timeline.followed(object, "")?.filter(|_| is_shaped) {
        exports |= shape.real.iter().any(|&value| value < 0.0);
        let mut profile = |name: String, side: usize, snapshot: f64, scale: f64| {
            let level = |seconds| shape.at(seconds)[side] * scale;
            Some(circuit.timeline.profile(&mut circuit.elements, (&name, object), &[&shape], snapshot, level))
        };
        if shape.is_actual {
            // The profiles are in kW and kvar.
            let (side, scale) = match (shape.reactive.is_empty(), has_pf && kva.re != 0.0) {
                (false, _) => (1, 1.0),
                (true, true) => (0, kva.im / kva.re),
                (true, false) => (0, 0.0),
            };
            profiles = [
                profile(object.label(), 0, kva.re, 1.0),
                profile(object.label() + "_q", side, kva.im, scale),
            ];
            kva = Complex::new(1.0, 1.0);
        } else {
            profiles[0] = profile(shape.label.clone(), 0, 1.0, 1.0);
            if !shape.reactive.is_empty() {
                profiles[1] = profile(format!("{}_q", shape.label), 1, 1.0, 1.0);
            }
        }
    }
    let is_rated = ["kv", "phases", "conn"].iter().any(|property| object.last(property).is_some());
    let leg_kv = if is_rated { leg_kv(object.number("kv", 12.47)?, phases, is_delta) } else { 7.2 };
    for part in parts {
        let keys = part
            .keys(object, &bus)
            .number("leg_kv", leg_kv)
            .number("kw", kva.re * multiplier * part.share)
            .number("kvar", kva.im * multiplier * part.share)
            .text_if("profile", profiles[0].as_ref())
            .text_if("q_profile", profiles[1].as_ref())
            .text_if("exports", exports.then_some(true))
            .text_if("closed", object.open[0].then_some(false));
        circuit.elements.add("load", &object.label(), law(keys, object, options.loads_are_impedances)?);
    }
    Ok(())
}
