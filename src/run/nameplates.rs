//! What an element says that it is, when it is served as a device.

use std::collections::HashMap;

use gridloop_hil::Nameplate;
use gridloop_models::Microgrid;
use gridloop_models::dc::{DcSource, Port};
use gridloop_models::demand::DemandKind;
use gridloop_models::network::{BranchKind, BusSpec};
use gridloop_models::source::SourceSpec;

/// The bus of a unit or a load, or the bus of that name.
pub(crate) fn bus_of<'a>(grid: &'a Microgrid, element: &str) -> Option<&'a BusSpec> {
    let of_unit = grid.units.iter().find(|unit| unit.name == element).map(|unit| unit.bus);
    let index = of_unit.or_else(|| grid.loads.iter().find(|load| load.name == element).map(|load| load.bus));
    index.map(|index| &grid.buses[index]).or_else(|| grid.buses.iter().find(|bus| bus.name == element))
}

/// The port of a DC unit or load, or of an interlinking converter.
pub(super) fn port_of(grid: &Microgrid, element: &str) -> Option<Port> {
    let units = grid.dc.units.iter().map(|unit| (&unit.name, &unit.converter));
    let loads = grid.dc.loads.iter().map(|load| (&load.name, &load.converter));
    let links = grid.dc.links.iter().map(|link| (&grid.units[link.unit].name, &link.converter));
    units.chain(loads).chain(links).find(|device| device.0 == element).map(|device| device.1.port)
}

/// Each element that has a rating, with its kind, its kW and its kVA.
fn ratings(grid: &Microgrid) -> impl Iterator<Item = (&String, (&'static str, f64, f64))> {
    let units = grid.units.iter().map(|unit| {
        let model = match unit.source {
            SourceSpec::Battery(_) => "battery",
            SourceSpec::Engine(_) => "engine",
            SourceSpec::Renewable(_) => "renewable",
            SourceSpec::Hydrogen(_) => "hydrogen",
            SourceSpec::Utility(_) => "grid",
            SourceSpec::Shaft(_) => "motor",
            SourceSpec::Link => "interlink",
        };
        (&unit.name, (model, unit.kw, unit.kva))
    });
    let dc_units = grid.dc.units.iter().map(|unit| {
        let model = match unit.source {
            DcSource::Battery(..) => "battery",
            DcSource::Supply(_) => "engine",
            DcSource::Renewable(_) => "renewable",
        };
        (&unit.name, (model, unit.kw, unit.kw))
    });
    let demands = grid.demands.iter().map(|demand| {
        let (model, kw) = match &demand.kind {
            DemandKind::Heating(spec) => ("heater", spec.cores() * spec.charge_kw),
            DemandKind::Houses(_) => ("houses", demand.kw),
            DemandKind::Appliance(_) => ("appliance", demand.kw),
            DemandKind::Home(_) => ("home", demand.kw),
            DemandKind::Workstation(_) => ("workstation", demand.kw),
            DemandKind::Shift => ("shift", demand.kw),
        };
        (&demand.name, (model, kw, kw))
    });
    (units.chain(dc_units).chain(demands))
        .chain(grid.loads.iter().map(|load| (&load.name, ("load", load.kva.re, load.kva.norm()))))
        .chain(grid.dc.loads.iter().map(|load| (&load.name, ("load", load.kw, load.kw))))
        .chain(
            grid.dc.balancers.iter().map(|balancer| (&balancer.name, ("balancer", balancer.kw, balancer.kw))),
        )
}

/// What each element is.
pub(crate) fn kinds(grid: &Microgrid) -> HashMap<&String, &'static str> {
    let branches = grid.branches.iter().map(|branch| {
        let kind = match branch.kind {
            _ if branch.is_fault() => "fault",
            BranchKind::Shunt(_) => "shunt",
            BranchKind::Transformer(_) => "transformer",
            _ if branch.switch.is_some() => "breaker",
            _ => "line",
        };
        (&branch.name, kind)
    });
    (ratings(grid).map(|(name, rating)| (name, rating.0)).chain(branches))
        .chain(grid.buses.iter().map(|bus| (&bus.name, "bus")))
        .chain(grid.actuators.iter().map(|actuator| (&actuator.name, "actuator")))
        .chain(grid.fires.iter().map(|fire| (&fire.name, "fire")))
        .chain(grid.rebates.iter().map(|rebate| (&rebate.name, "rebate")))
        .chain(grid.tanks.iter().map(|tank| (&tank.name, "tank")))
        .chain(grid.relays.iter().map(|relay| (&relay.name, "relay")))
        .chain(grid.regulators.iter().map(|regulator| (&regulator.name, "regulator")))
        .chain(grid.capacitor_controls.iter().map(|control| (&control.name, "regulator")))
        .chain(grid.dc.buses.iter().map(|bus| (&bus.name, "bus")))
        .chain(grid.dc.lines.iter().map(|line| (&line.name, "line")))
        .chain(grid.dc.meters.iter().map(|meter| (&meter.name, "meter")))
        .collect()
}

pub(crate) fn nameplate(grid: &Microgrid, element: &str) -> Nameplate {
    let bus = bus_of(grid, element);
    let rating = ratings(grid).find(|rated| rated.0 == element).map(|rated| rated.1);
    let (model, kw, kva) = rating.unwrap_or((if bus.is_some() { "bus" } else { "switch" }, 0.0, 0.0));
    let port_kv = || port_of(grid, element).map_or(0.0, |port| grid.dc.port_v(port) / 1000.0);
    Nameplate {
        name: element.to_owned(),
        model: model.to_owned(),
        kw,
        kva,
        kv: bus.map_or_else(port_kv, |bus| bus.kv),
        kwh: grid.battery(element).map(|battery| battery.capacity_kwh),
    }
}
