//! Transformers, by their vector group or coil by coil, and their regulators.

use std::time::Duration;

use gridloop_models::Microgrid;
use gridloop_models::network::{BranchKind, Leg, TransformerSpec, WindingSpec};
use gridloop_models::phasor::Complex;
use gridloop_models::regulator::{RegulatorSpec, SensedCoil};

use super::names::{Kind, Names};
use super::network::{KV, branch_impedance, ends, impedance};
use super::phases;
use crate::input::{Fields, Range};

const TAP: Range = Range::within(0.1, 10.0);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Connection {
    WyeEarthed,
    Wye,
    Delta,
}

const CONNECTIONS: [(&str, Connection); 3] =
    [("wye-earthed", Connection::WyeEarthed), ("wye", Connection::Wye), ("delta", Connection::Delta)];

pub(super) fn transformer(fields: &Fields, grid: &Microgrid, names: &Names) -> TransformerSpec {
    let (windings, shifter_deg) = if fields.get("winding1").is_some() {
        (by_coils(fields, grid, names), 0.0)
    } else {
        (
            by_vector_group(fields, grid, names),
            fields.number("phase_shifter_deg", Range::within(-360.0, 360.0)).or(0.0),
        )
    };
    let pairs = [["r_pu", "x_pu"], ["r13_pu", "x13_pu"], ["r23_pu", "x23_pu"]];
    TransformerSpec {
        kva: fields.number("kva", Range::POSITIVE).required(),
        z_pu: pairs
            .into_iter()
            .take(if windings.len() == 3 { 3 } else { 1 })
            .map(|keys| branch_impedance(fields, keys, None))
            .collect(),
        magnetising_pu: Complex::new(
            fields.number("core_loss_pu", Range::FRACTION).or(0.0),
            -fields.number("magnetising_pu", Range::FRACTION).or(0.0),
        ),
        leak_pu: fields.number("leak_ppm", Range::ANY).or(0.0) * 1e-6,
        windings,
        shifter_deg,
    }
}

/// Two three-phase windings at the voltages of their buses.
fn by_vector_group(fields: &Fields, grid: &Microgrid, names: &Names) -> Vec<WindingSpec> {
    let buses = ends(fields, grid, names);
    let kv = buses.map(|bus| grid.buses.get(bus).map_or(f64::NAN, |bus| bus.kv));
    let connections =
        ["from_winding", "to_winding"].map(|key| fields.choice(key, &CONNECTIONS).or(Connection::WyeEarthed));
    // A delta's first coil leads phase a by 30 degrees.
    let [from_deg, to_deg] =
        connections.map(|connection| if connection == Connection::Delta { 30.0 } else { 0.0 });
    let usual_deg = if from_deg == to_deg { 0.0 } else { 30f64.copysign(kv[1] - kv[0]) };
    let shift_deg = fields.number("shift_deg", Range::within(-360.0, 360.0)).or(usual_deg);

    // The second winding may begin on any phase, and be wound either way.
    let mut ways = (0..3).flat_map(|first| [(first, 1.0), (first, -1.0)]);
    let way = ways.find(|&(first, sign)| {
        (from_deg - to_deg + 120.0 * first as f64 + 90.0 * (1.0 - sign) - shift_deg) % 360.0 == 0.0
    });
    if way.is_none() && shift_deg.is_finite() {
        let allowed = if from_deg == to_deg { "multiples of 60" } else { "odd multiples of 30" };
        fields.refuse("shift_deg", format_args!("does not suit these windings; allowed: {allowed}"));
    }
    let winding = |side: usize, (first, sign): (usize, f64), tap_pu: f64| {
        phases::require(fields, ["from", "to"][side], &[0, 1, 2], grid.buses.get(buses[side]));
        let is_delta = connections[side] == Connection::Delta;
        WindingSpec {
            bus: buses[side],
            coils: (first..first + 3)
                .map(|phase| Leg { phase: phase % 3, back: is_delta.then_some((phase + 1) % 3) })
                .collect(),
            earthed: connections[side] != Connection::Wye,
            neutral_siemens: Complex::ZERO,
            neutral_phase: None,
            coil_kv: sign * if is_delta { kv[side] } else { kv[side] / 3f64.sqrt() },
            tap_pu,
        }
    };
    vec![winding(0, (0, 1.0), 1.0), winding(1, way.unwrap_or((0, 1.0)), fields.number("tap_pu", TAP).or(1.0))]
}

fn by_coils(fields: &Fields, grid: &Microgrid, names: &Names) -> Vec<WindingSpec> {
    let mut windings: Vec<WindingSpec> = Vec::new();
    for key in ["winding1", "winding2", "winding3"] {
        let table = fields.table(key);
        if !table.is_present() && key == "winding3" {
            break;
        }
        let bus = names.reference(&table, "bus", Kind::Bus).required();
        let coils = table.list("coils", parse_coil).unwrap_or_default();
        let cores = windings.first().map_or(coils.len().clamp(1, 3), |first| first.coils.len());
        let is_reversed = coils.iter().any(|coil| coil.1);
        let mut legs: Vec<Leg> = coils.iter().map(|coil| coil.0).collect();
        if legs.len() != cores || coils.iter().any(|coil| coil.1 != is_reversed) {
            table.refuse("coils", format_args!("must name {cores} coils that are wound the same way, as in [\"a\"] or [\"ab\", \"bc\", \"ca\"]"));
            legs = vec![Leg { phase: 0, back: None }; cores];
        } else {
            phases::require(&table, "coils", &Leg::phases_of(&legs), grid.buses.get(bus));
        }
        let has_impedance = table.get("neutral_r_ohm").or(table.get("neutral_x_ohm")).is_some();
        let neutral_ohm = has_impedance.then(|| impedance(&table, ["neutral_r_ohm", "neutral_x_ohm"], None));
        windings.push(WindingSpec {
            neutral_siemens: neutral_ohm.map_or(Complex::ZERO, |z| z.inv()),
            neutral_phase: table.choice("neutral", &[("a", 0), ("b", 1), ("c", 2)]).optional(),
            bus,
            coils: legs,
            earthed: table.flag("earthed").or(true) && !has_impedance,
            coil_kv: table.number("kv", KV).required() * if is_reversed { -1.0 } else { 1.0 },
            tap_pu: table.number("tap_pu", TAP).or(1.0),
        });
    }
    windings
}

/// `a` or `an` is from a phase to the neutral, `ab` between two phases, and `na` is reversed.
fn parse_coil(text: &str) -> Result<(Leg, bool), String> {
    let text = text.trim().to_lowercase();
    match (phases::parse(text.trim_matches('n')).as_deref(), text.starts_with('n')) {
        (Ok(&[phase]), is_reversed) if text.len() <= 2 => Ok((Leg { phase, back: None }, is_reversed)),
        (Ok(&[phase, back]), _) if text.len() == 2 => Ok((Leg { phase, back: Some(back) }, false)),
        _ => Err("is not a coil, such as a, ab or na".to_owned()),
    }
}

pub(super) fn read_regulators(root: &Fields, grid: &mut Microgrid, names: &mut Names) {
    for (name, fields) in root.elements("regulator") {
        let branch = names.reference(&fields, "transformer", Kind::Branch).required();
        let (sides, cores) = match grid.branches.get(branch).map(|branch| &branch.kind) {
            Some(BranchKind::Transformer(transformer)) => {
                (transformer.windings.len(), transformer.windings[0].coils.len())
            }
            other => {
                other.inspect(|_| fields.refuse("transformer", "is not a transformer"));
                (3, 3)
            }
        };
        let coils = [
            ("highest", SensedCoil::Highest),
            ("lowest", SensedCoil::Lowest),
            ("1", SensedCoil::Fixed(0)),
            ("2", SensedCoil::Fixed(1)),
            ("3", SensedCoil::Fixed(2)),
        ];
        let enabled = fields.flag("enabled").or(true);
        let lowest = fields.number("min_tap_pu", TAP).or(0.9);
        let spec = RegulatorSpec {
            name: names.claim(name, Kind::Control, grid.regulators.len(), &fields),
            branch,
            winding: fields.count("winding", 1, sides as u64).or(2) as usize - 1,
            coil: fields.choice("coil", &coils[..2 + cores]).or(SensedCoil::Fixed(0)),
            remote_bus: names.reference(&fields, "bus", Kind::Bus).optional(),
            limit_v: fields.number("limit_v", Range::POSITIVE).or(f64::INFINITY),
            drop_z_v: fields.number("z_v", Range::ANY).or(0.0),
            set_v: fields.number("set_v", Range::POSITIVE).or(120.0),
            band_v: fields.number("band_v", Range::POSITIVE).or(3.0),
            pt_ratio: fields.number("pt_ratio", Range::POSITIVE).required(),
            ct_primary_a: fields.number("ct_primary_a", Range::POSITIVE).or(300.0),
            drop_v: Complex::new(
                fields.number("r_v", Range::ANY).or(0.0),
                fields.number("x_v", Range::ANY).or(0.0),
            ),
            step_pu: fields.number("step_pu", Range::above(0.0, 1.0)).or(0.00625),
            limits_pu: (lowest, fields.number("max_tap_pu", Range::within(lowest, 10.0)).or(1.1)),
            delay: fields.delay("delay").or(Duration::from_secs(15)),
            tap_delay: fields.delay("tap_delay").or(Duration::from_secs(2)),
            enabled,
            settles: fields.flag("settles").or(enabled),
            most_steps: fields.count("max_steps", 1, 1000).or(16) as f64,
        };
        grid.regulators.push(spec);
    }
}
