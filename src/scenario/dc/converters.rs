//! The keys that every device on a DC port has.

use std::time::Duration;

use gridloop_models::dc::{ConverterSpec, DcGrid, DcNode, DroopSpec, Port};

use super::network::require_one_voltage;
use crate::input::{Fields, Range};
use crate::scenario::names::{Kind, Names};

const ACROSS: [(&str, usize); 3] = [("pos-neutral", 0), ("neutral-neg", 1), ("pos-neg", 2)];
const USUAL_FADE_PU: f64 = 1.05;

pub(super) fn lag_s(fields: &Fields) -> f64 {
    fields.delay("lag").or(Duration::from_millis(2)).as_secs_f64()
}

pub(super) fn return_s(fields: &Fields) -> f64 {
    fields.delay("return_time").or(Duration::from_secs(5)).as_secs_f64()
}

fn is_known(port: Port, grid: &DcGrid) -> bool {
    port.nodes().iter().all(|node| node.bus < grid.buses.len())
}

fn port(fields: &Fields, grid: &DcGrid, names: &Names) -> Port {
    let bus = names.reference(fields, "bus", Kind::DcBus).required();
    let low_bus = names.reference(fields, "low_bus", Kind::DcBus).or(bus);
    let ports = Port::all_at(bus).map(|port| Port { low: DcNode { bus: low_bus, ..port.low }, ..port });
    let lacking = |port: Port| {
        port.nodes()
            .into_iter()
            .find(|node| grid.buses.get(node.bus).is_some_and(|bus| !bus.has(node.conductor)))
    };
    let possible: Vec<usize> = (0..ports.len()).filter(|&kind| lacking(ports[kind]).is_none()).collect();
    let (before, across) = (fields.problems.count(), fields.choice("across", &ACROSS));
    let is_misspelt = fields.problems.count() > before;
    let port = ports[match possible[..] {
        [only] => across.or(only),
        _ => across.required(),
    }];
    if let Some(node) = lacking(port).filter(|_| !is_misspelt && fields.get("across").is_some()) {
        let bus = &grid.buses[node.bus].name;
        fields
            .refuse("across", format_args!("needs the {} conductor, which bus {bus} lacks", node.conductor));
    }
    if is_known(port, grid) {
        require_one_voltage(fields, "low_bus", port.nodes().map(|node| &grid.buses[node.bus]));
    }
    port
}

pub(super) fn converter(fields: &Fields, grid: &DcGrid, names: &Names) -> ConverterSpec {
    ConverterSpec {
        port: port(fields, grid, names),
        lag_s: lag_s(fields),
        most_a: fields.number("max_a", Range::POSITIVE).or(f64::INFINITY),
        fade_pu: USUAL_FADE_PU,
    }
}

/// Reads `fade_pu`. By default a source does not fade at any voltage that a plan may choose.
pub(super) fn fading(
    converter: ConverterSpec,
    least_pu: f64,
    fields: &Fields,
    grid: &DcGrid,
) -> ConverterSpec {
    let band = |node: DcNode| {
        let band = grid.buses.get(node.bus)?.bands_v[node.conductor as usize];
        if grid.is_earthed(node) { Some((0.0, 0.0)) } else { band }
    };
    let Port { high, low } = converter.port;
    let planned_pu =
        band(high).zip(band(low)).map_or(0.0, |(high, low)| (high.1 - low.0) / grid.port_v(converter.port));
    let usual = planned_pu.max(least_pu).max(USUAL_FADE_PU);
    ConverterSpec { fade_pu: fields.number("fade_pu", Range::within(1.0, 2.0)).or(usual), ..converter }
}

/// Reads `control`, and the keys of droop if that is chosen.
pub(super) fn droop(fields: &Fields, by_default: bool, port: Port, grid: &DcGrid) -> Option<DroopSpec> {
    let nominal_v = if is_known(port, grid) { grid.port_v(port) } else { f64::NAN };
    fields.choice("control", &[("droop", true), ("power", false)]).or(by_default).then(|| DroopSpec {
        droop: fields.percent("droop_pct", Range::within(0.001, 100.0)).or(0.05),
        most_pu: 1.0 + fields.percent("overload_pct", Range::PERCENT).or(0.2),
        initial_v: fields.number("v_set_v", Range::within(0.5 * nominal_v, 1.5 * nominal_v)).or(nominal_v),
    })
}
