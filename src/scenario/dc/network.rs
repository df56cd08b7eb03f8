//! DC buses and cables.

use gridloop_models::dc::{Conductor, DcBusSpec, DcGrid, DcLineSpec, WireSpec};

use crate::input::{Fields, Range};
use crate::scenario::names::{Kind, Names};

const COPPER_OHM_M: f64 = 1.72e-8;
const OHM: Range = Range::within(1e-6, 1e6);
const AMPERES: Range = Range::within(1e-6, 1e9);
/// The usual bands of a pole and of the neutral, as shares of the pole's voltage.
const USUAL_BANDS: (f64, f64) = (0.05, 0.03);

pub(super) fn read(root: &Fields, grid: &mut DcGrid, names: &mut Names) {
    for (name, fields) in root.elements("dc_bus") {
        grid.buses.push(bus(names.claim(name, Kind::DcBus, grid.buses.len(), &fields), &fields));
    }
    for (name, fields) in root.elements("dc_line") {
        let name = names.claim(name, Kind::DcLine, grid.lines.len(), &fields);
        grid.lines.push(line(name, &fields, grid, names));
    }
}

fn conductors(fields: &Fields) -> Option<Vec<Conductor>> {
    let parse = |text: &str| {
        let find =
            |word: &str| Conductor::ALL.into_iter().find(|known| known.name().eq_ignore_ascii_case(word));
        let words: Option<Vec<_>> = text.split_whitespace().map(find).collect();
        words
            .filter(|words| !words.is_empty())
            .ok_or_else(|| "is not known; allowed: pos, neutral, neg".to_owned())
    };
    let mut conductors = fields.list("conductors", parse)?.concat();
    conductors.sort_unstable();
    conductors.dedup();
    Some(conductors).filter(|conductors| !conductors.is_empty())
}

fn bus(name: String, bus: &Fields) -> DcBusSpec {
    let pole_v = bus.number("pole_v", Range::within(1.0, 1e6)).required();
    let has = conductors(bus).unwrap_or(Conductor::ALL.to_vec());
    // Below this a load no longer draws the constant power that a plan expects of it.
    let volts = Range::within(0.8 * pole_v, 1.15 * pole_v);
    let min_v = bus.number("min_v", volts).or((1.0 - USUAL_BANDS.0) * pole_v);
    let max_v = bus.number("max_v", volts).or((1.0 + USUAL_BANDS.0) * pole_v);
    let band = |conductor: Conductor| {
        if conductor == Conductor::Neutral {
            let most_v =
                bus.number("neutral_max_v", Range::above(0.0, 0.5 * pole_v)).or(USUAL_BANDS.1 * pole_v);
            return (-most_v, most_v);
        }
        let keys = ["min_v", "max_v"].map(|key| format!("{conductor}_{key}"));
        let (low, high) = (bus.number(&keys[0], volts).or(min_v), bus.number(&keys[1], volts).or(max_v));
        if low > high {
            bus.refuse_all(format_args!("leaves its {conductor} pole no voltage between {low} and {high} V"));
        }
        if conductor == Conductor::Pos { (low, high) } else { (-high, -low) }
    };
    let earthed = bus.flag("earthed").or(false);
    if earthed && !has.contains(&Conductor::Neutral) {
        bus.refuse("earthed", "needs a neutral among its conductors");
    }
    DcBusSpec {
        name,
        pole_v,
        bands_v: Conductor::ALL.map(|conductor| Some(band(conductor)).filter(|_| has.contains(&conductor))),
        earthed,
        port_farad: bus.number("capacitance_mf", Range::within(0.001, 1e6)).or(1.0) / 1000.0,
    }
}

/// Refuses `key` if it joins two buses of different voltages.
pub(super) fn require_one_voltage(fields: &Fields, key: &str, [first, second]: [&DcBusSpec; 2]) {
    if (first.pole_v - second.pole_v).abs() > 0.0 {
        fields.refuse(
            key,
            format_args!("has poles of {} V, and {} of {} V", second.pole_v, first.name, first.pole_v),
        );
    }
}

fn line(name: String, line: &Fields, grid: &DcGrid, names: &Names) -> DcLineSpec {
    let buses = ["from", "to"].map(|end| names.reference(line, end, Kind::DcBus).required());
    let ends: Vec<&DcBusSpec> = buses.iter().filter_map(|&bus| grid.buses.get(bus)).collect();
    match ends[..] {
        [_, _] if buses[0] == buses[1] => line.refuse("to", "is also its `from` bus"),
        [from, to] => require_one_voltage(line, "to", [from, to]),
        _ => {}
    }
    let shared = Conductor::ALL.into_iter().filter(|&conductor| ends.iter().all(|bus| bus.has(conductor)));
    let has = conductors(line).unwrap_or_else(|| shared.collect());
    if has.is_empty() {
        line.refuse_all("joins buses that have no conductor in common");
    }
    for (conductor, bus) in has.iter().filter_map(|&own| Some((own, ends.iter().find(|bus| !bus.has(own))?)))
    {
        line.refuse("conductors", format_args!("has {conductor}, which bus {} lacks", bus.name));
    }

    let (usual_ohm, usual_a) = (resistance(line), line.number("max_a", AMPERES).or(f64::INFINITY));
    let wires = Conductor::ALL.map(|conductor| {
        let keys = ["r_ohm", "max_a"].map(|key| format!("{conductor}_{key}"));
        let (ohm, most_a) =
            (line.number(&keys[0], OHM).optional(), line.number(&keys[1], AMPERES).optional());
        if let Some(key) = keys.iter().find(|key| !has.contains(&conductor) && line.get(key).is_some()) {
            line.refuse(key, "is for a conductor that the line lacks");
        }
        has.contains(&conductor).then(|| WireSpec {
            conductor,
            ohm: ohm.or(usual_ohm).unwrap_or(f64::INFINITY),
            most_a: most_a.unwrap_or(usual_a),
        })
    });
    let wires: Vec<WireSpec> = wires.into_iter().flatten().collect();
    if wires.iter().any(|wire| wire.ohm.is_infinite()) {
        let expected = "the resistance of each conductor, or else length_m and section_mm2";
        line.parsed("r_ohm", expected, (), |_| Ok(())).required();
    }
    let trip_after = line.delay("trip_after").optional();
    if trip_after.is_some() && wires.iter().all(|wire| wire.most_a.is_infinite()) {
        line.refuse("trip_after", "needs max_a");
    }
    DcLineSpec {
        name,
        buses,
        wires,
        henry: line.number("l_mh", Range::within(0.0, 1e6)).or(0.0) / 1000.0,
        closed: line.flag("closed").or(true),
        trip_after_s: trip_after.map(|delay| delay.as_secs_f64()),
    }
}

fn resistance(line: &Fields) -> Option<f64> {
    let given = line.number("r_ohm", OHM).optional();
    let resistivity = line.number("resistivity_ohm_m", Range::within(1e-9, 1e-5)).or(COPPER_OHM_M);
    if line.get("length_m").or(line.get("section_mm2")).is_none() {
        return given;
    }
    if given.is_some() {
        line.refuse("r_ohm", "and length_m with section_mm2 both set the resistance; keep one");
    }
    let length_m = line.number("length_m", Range::within(0.01, 1e7)).required();
    Some(resistivity * length_m / (1e-6 * line.number("section_mm2", Range::within(0.01, 1e4)).required()))
}
