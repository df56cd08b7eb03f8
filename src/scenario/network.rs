//! Buses, lines and transformers.

use gridloop_models::Microgrid;
use gridloop_models::network::{BranchKind, BranchSpec, BusSpec, LineSpec, TransformerSpec, Winding};
use gridloop_models::phasor::Complex;

use super::names::{Kind, Names};
use crate::input::{Fields, Range};

const WINDINGS: [(&str, Winding); 3] =
    [("wye-earthed", Winding::WyeEarthed), ("wye", Winding::Wye), ("delta", Winding::Delta)];

pub(super) fn read(root: &Fields, grid: &mut Microgrid, names: &mut Names) {
    for (name, bus) in root.elements("bus") {
        let name = names.claim(name, Kind::Bus, grid.buses.len(), &bus);
        grid.buses.push(BusSpec { name, kv: bus.number("kv", Range::within(0.001, 2000.0)).required() });
    }
    if grid.buses.is_empty() {
        root.refuse("bus", "is missing: a scenario needs at least one, as in [bus.b1] with kv = 0.4");
    }
    for key in ["line", "transformer"] {
        for (name, branch) in root.elements(key) {
            let name = names.claim(name, Kind::Branch, grid.branches.len(), &branch);
            let buses = ["from", "to"].map(|end| names.reference(&branch, end, Kind::Bus).required());
            let kv = buses.map(|bus| grid.buses.get(bus).map_or(f64::NAN, |bus| bus.kv));
            if buses[0] == buses[1] && buses[0] < grid.buses.len() {
                branch.refuse("to", "is also its `from` bus");
            }
            let kind = if key == "line" {
                BranchKind::Line(line(&branch, kv))
            } else {
                BranchKind::Transformer(transformer(&branch, kv))
            };
            grid.branches.push(BranchSpec { name, buses, kind });
        }
    }
}

/// Reads a resistance and a reactance, which cannot both be zero.
pub(super) fn impedance(fields: &Fields, [r, x]: [&str; 2], default: Option<Complex>) -> Complex {
    let (resistance, reactance) =
        (fields.number(r, Range::NOT_NEGATIVE), fields.number(x, Range::NOT_NEGATIVE));
    let z = match default {
        Some(default) => Complex::new(resistance.or(default.re), reactance.or(default.im)),
        None => Complex::new(resistance.or(0.0), reactance.required()),
    };
    if z.norm() < 1e-9 && default != Some(z) {
        fields.refuse(x, format_args!("and {r} leave no impedance; allowed: at least 1e-9 in one of them"));
    }
    z
}

fn line(line: &Fields, kv: [f64; 2]) -> LineSpec {
    if (kv[0] - kv[1]).abs() > 0.0 {
        line.refuse_all(format_args!(
            "joins buses of {} kV and {} kV, which takes a transformer",
            kv[0], kv[1]
        ));
    }
    let z1_ohm = impedance(line, ["r1_ohm", "x1_ohm"], None);
    let b1_us = line.number("b1_us", Range::NOT_NEGATIVE).or(0.0);
    LineSpec {
        z1_ohm,
        z0_ohm: impedance(line, ["r0_ohm", "x0_ohm"], Some(z1_ohm)),
        b1_siemens: b1_us * 1e-6,
        b0_siemens: line.number("b0_us", Range::NOT_NEGATIVE).or(b1_us) * 1e-6,
    }
}

fn transformer(transformer: &Fields, kv: [f64; 2]) -> TransformerSpec {
    let windings =
        ["from_winding", "to_winding"].map(|key| transformer.choice(key, &WINDINGS).or(Winding::WyeEarthed));
    let is_mixed = (windings[0] == Winding::Delta) != (windings[1] == Winding::Delta);
    let usual_deg = if !is_mixed {
        0.0
    } else if kv[1] > kv[0] {
        30.0
    } else {
        -30.0
    };
    let shift_deg = transformer.number("shift_deg", Range::within(-360.0, 360.0)).or(usual_deg);
    if ((shift_deg - usual_deg) % 60.0).abs() > 0.0 {
        let allowed = if is_mixed { "odd multiples of 30" } else { "multiples of 60" };
        transformer.refuse("shift_deg", format_args!("does not suit these windings; allowed: {allowed}"));
    }
    TransformerSpec {
        kva: transformer.number("kva", Range::POSITIVE).required(),
        z_pu: impedance(transformer, ["r_pu", "x_pu"], None),
        windings,
        shift_deg,
        tap_pu: transformer.number("tap_pu", Range::within(0.5, 1.5)).or(1.0),
    }
}
