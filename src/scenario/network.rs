//! Buses, lines, breakers, capacitors and reactors.

use gridloop_models::Microgrid;
use gridloop_models::network::{
    BASE_KVA, BranchKind, BranchSpec, BusSpec, LineSpec, ShuntSpec, SwitchSpec, SyncCheck,
};
use gridloop_models::phasor::{Complex, J};
use nalgebra::DMatrix;

use super::names::{Kind, Names};
use super::{phases, ratings, transformers};
use crate::input::{Fields, Range};

pub(super) const KV: Range = Range::within(0.001, 2000.0);
/// A breaker's impedance: too small to matter, and large enough to compute with.
const BREAKER_PU: Complex = Complex::new(0.0, 1e-5);

type Reader = fn(&Fields, &Microgrid, &Names) -> (BranchKind, Option<SwitchSpec>);

pub(super) fn read(root: &Fields, grid: &mut Microgrid, names: &mut Names) {
    for (name, bus) in root.elements("bus") {
        let name = names.claim(name, Kind::Bus, grid.buses.len(), &bus);
        let has = phases::read(&bus, "phases", None);
        let v_min_pu = bus.number("v_min_pu", Range::within(0.7, 1.5)).optional();
        grid.buses.push(BusSpec {
            limits_pu: (
                v_min_pu,
                bus.number("v_max_pu", Range::above(v_min_pu.unwrap_or(0.7), 1.5)).optional(),
            ),
            name,
            kv: bus.number("kv", KV).required(),
            phases: [0, 1, 2].map(|phase| has.contains(&phase)),
            start_deg: bus.number("start_deg", Range::ANY).optional(),
        });
    }
    if grid.buses.is_empty() && root.get("dc_bus").is_none() {
        root.refuse("bus", "is missing: a scenario needs at least one, as in [bus.b1] with kv = 0.4");
    }
    let readers: [(&str, Reader); 5] = [
        ("line", |fields, grid, names| {
            (
                line(fields, grid, names, None),
                fields.flag("closed").optional().map(|closed| switch(fields, closed, false)),
            )
        }),
        ("breaker", |fields, grid, names| {
            (
                line(fields, grid, names, Some(BREAKER_PU)),
                Some(switch(fields, fields.flag("closed").or(true), true)),
            )
        }),
        ("transformer", |fields, grid, names| {
            (BranchKind::Transformer(transformers::transformer(fields, grid, names)), None)
        }),
        ("capacitor", |fields, grid, names| shunt(fields, grid, names, 1.0)),
        ("reactor", |fields, grid, names| shunt(fields, grid, names, -1.0)),
    ];
    for (key, reader) in readers {
        for (name, fields) in root.elements(key) {
            let name = names.claim(name, Kind::Branch, grid.branches.len(), &fields);
            let (kind, switch) = reader(&fields, grid, names);
            grid.branches.push(BranchSpec { name, kind, switch });
            ratings::read(&fields, grid);
        }
    }
    transformers::read_regulators(root, grid, names);
}

/// Reads a resistance and a reactance, which cannot both be zero.
pub(super) fn impedance(fields: &Fields, [r, x]: [&str; 2], default: Option<Complex>) -> Complex {
    signed_impedance(fields, [r, x], default, Range::NOT_NEGATIVE)
}

/// A branch that stands for part of a reduced network may have a negative resistance.
pub(super) fn branch_impedance(fields: &Fields, keys: [&str; 2], default: Option<Complex>) -> Complex {
    let is_equivalent = fields.flag("equivalent").or(false);
    signed_impedance(fields, keys, default, if is_equivalent { Range::ANY } else { Range::NOT_NEGATIVE })
}

fn signed_impedance(fields: &Fields, [r, x]: [&str; 2], default: Option<Complex>, allowed: Range) -> Complex {
    let (resistance, reactance) = (fields.number(r, allowed), fields.number(x, Range::ANY));
    let z = match default {
        Some(default) => Complex::new(resistance.or(default.re), reactance.or(default.im)),
        None => Complex::new(resistance.or(0.0), reactance.required()),
    };
    if z.norm() < 1e-12 && default != Some(z) {
        fields.refuse(x, format_args!("and {r} leave no impedance; allowed: at least 1e-12 in one of them"));
    }
    z
}

/// Reads `from` and `to`, which must differ.
pub(super) fn ends(fields: &Fields, grid: &Microgrid, names: &Names) -> [usize; 2] {
    let buses = ["from", "to"].map(|end| names.reference(fields, end, Kind::Bus).required());
    if buses[0] == buses[1] && buses[0] < grid.buses.len() && fields.get("to_phases").is_none() {
        fields.refuse("to", "is also its `from` bus");
    }
    buses
}

fn switch(fields: &Fields, closed: bool, checks_by_default: bool) -> SwitchSpec {
    let usual = SyncCheck::default();
    let check = SyncCheck {
        hz: fields.number("sync_hz", Range::POSITIVE).or(usual.hz),
        v_pu: fields.number("sync_v_pu", Range::POSITIVE).or(usual.v_pu),
        deg: fields.number("sync_deg", Range::above(0.0, 180.0)).or(usual.deg),
    };
    SwitchSpec {
        closed,
        is_pcc: fields.flag("pcc").or(false),
        sync_check: fields.flag("sync_check").or(checks_by_default).then_some(check),
    }
}

/// With `default_pu`, it is a breaker.
fn line(line: &Fields, grid: &Microgrid, names: &Names, default_pu: Option<Complex>) -> BranchKind {
    let buses = ends(line, grid, names);
    let [from, to] = buses.map(|bus| grid.buses.get(bus));
    if let Some((from, to)) = from.zip(to).filter(|(from, to)| (from.kv - to.kv).abs() > 0.0) {
        line.refuse_all(format_args!(
            "joins buses of {} kV and {} kV, which takes a transformer",
            from.kv, to.kv
        ));
    }
    // Without `phases`, it has those of the bus with fewer.
    let count = |bus: &&BusSpec| bus.phases.iter().filter(|&&has| has).count();
    let narrower =
        if line.get("phases").is_some() { from } else { from.into_iter().chain(to).min_by_key(count) };
    let at_from = phases::read(line, "phases", narrower);
    let mut at_to = line
        .parsed("to_phases", "some of the letters a, b and c", at_from.clone(), phases::parse)
        .or(at_from.clone());
    if at_to.len() != at_from.len() {
        line.refuse(
            "to_phases",
            format_args!("must have a letter for each of its {} conductors", at_from.len()),
        );
        at_to = at_from.clone();
    }
    phases::require(line, "from", &at_from, from);
    phases::require(line, "to", &at_to, to);

    let default_ohm = default_pu.map(|z| z * from.map_or(f64::NAN, BusSpec::base_ohm));
    let is_matrix = ["r_ohm", "x_ohm", "b_us"].iter().filter(|key| line.get(key).is_some()).count() > 0;
    let (z_ohm, b_us) =
        if is_matrix { matrices(line, at_from.len()) } else { sequences(line, at_from.len(), default_ohm) };
    let series_siemens =
        z_ohm.clone().try_inverse().filter(|y| y.iter().all(|y| y.is_finite())).unwrap_or_else(|| {
            if is_matrix && z_ohm.iter().all(|z| z.is_finite()) {
                line.refuse("x_ohm", "and r_ohm make an impedance matrix that has no inverse");
            }
            DMatrix::identity(at_from.len(), at_from.len())
        });
    BranchKind::Line(LineSpec {
        buses,
        phases: [at_from, at_to],
        series_siemens,
        shunt_siemens: b_us * 1e-6,
        most_a: line.number("max_a", Range::POSITIVE).or(f64::INFINITY),
    })
}

/// The matrices of a transposed line, whose self and mutual values follow from the sequences'.
fn sequences(line: &Fields, count: usize, default_ohm: Option<Complex>) -> (DMatrix<Complex>, DMatrix<f64>) {
    let z1 = branch_impedance(line, ["r1_ohm", "x1_ohm"], default_ohm);
    let z0 = branch_impedance(line, ["r0_ohm", "x0_ohm"], Some(z1));
    let b1 = line.number("b1_us", Range::ANY).or(0.0);
    let b0 = line.number("b0_us", Range::ANY).or(b1);
    let own = |row: usize, col: usize| f64::from(row == col);
    (
        DMatrix::from_fn(count, count, |row, col| (z0 - z1) / 3.0 + z1 * own(row, col)),
        DMatrix::from_fn(count, count, |row, col| (b0 - b1) / 3.0 + b1 * own(row, col)),
    )
}

/// Symmetric matrices, each given as its lower triangle by rows.
fn matrices(line: &Fields, count: usize) -> (DMatrix<Complex>, DMatrix<f64>) {
    let matrix = |key: &str| {
        let length = count * (count + 1) / 2;
        let mut values = line.list(key, |text| Range::ANY.parse(text)).unwrap_or(vec![0.0; length]);
        if values.len() != length {
            line.refuse(
                key,
                format_args!(
                    "has {} numbers, and the lower triangle for {count} conductors has {length}",
                    values.len()
                ),
            );
            values = vec![f64::NAN; length];
        }
        DMatrix::from_fn(count, count, |row, col| {
            values[row.max(col) * (row.max(col) + 1) / 2 + row.min(col)]
        })
    };
    (matrix("r_ohm").zip_map(&matrix("x_ohm"), Complex::new), matrix("b_us"))
}

/// `sign` is that of its susceptance.
fn shunt(shunt: &Fields, grid: &Microgrid, names: &Names, sign: f64) -> (BranchKind, Option<SwitchSpec>) {
    let bus = names.reference(shunt, "bus", Kind::Bus).required();
    let legs = phases::legs(shunt, grid.buses.get(bus));
    let siemens = if shunt.get("x_ohm").is_some() {
        impedance(shunt, ["r_ohm", "x_ohm"], None).inv()
    } else {
        let kva =
            shunt.number("kw", Range::ANY).or(0.0) + J * sign * shunt.number("kvar", Range::ANY).required();
        let leg_pu = kva * 3.0
            / BASE_KVA
            / legs.len() as f64
            / phases::rated_squared(shunt, &legs, grid.buses.get(bus));
        leg_pu / grid.buses.get(bus).map_or(f64::NAN, BusSpec::base_ohm)
    };
    let spec = ShuntSpec { bus, legs, earthed: shunt.flag("earthed").or(true), siemens, is_fault: false };
    (
        BranchKind::Shunt(spec),
        Some(SwitchSpec { closed: shunt.flag("closed").or(true), sync_check: None, is_pcc: false }),
    )
}
