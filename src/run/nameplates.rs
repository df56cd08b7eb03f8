//! What an element says that it is, when it is served as a device.

use gridloop_hil::Nameplate;
use gridloop_models::Microgrid;
use gridloop_models::network::BusSpec;
use gridloop_models::source::SourceSpec;

/// The bus of a unit or a load, or the bus of that name.
pub(super) fn bus_of<'a>(grid: &'a Microgrid, element: &str) -> Option<&'a BusSpec> {
    let of_unit = grid.units.iter().find(|unit| unit.name == element).map(|unit| unit.bus);
    let index = of_unit.or_else(|| grid.loads.iter().find(|load| load.name == element).map(|load| load.bus));
    index.map(|index| &grid.buses[index]).or_else(|| grid.buses.iter().find(|bus| bus.name == element))
}

pub(crate) fn nameplate(grid: &Microgrid, element: &str) -> Nameplate {
    let unit = grid.units.iter().find(|unit| unit.name == element);
    let load = grid.loads.iter().find(|load| load.name == element);
    let (kw, kva) = unit
        .map(|unit| (unit.kw, unit.kva))
        .or(load.map(|load| (load.kva.re, load.kva.norm())))
        .unwrap_or_default();
    let bus = bus_of(grid, element);
    let (model, kwh) = match unit.map(|unit| &unit.source) {
        Some(SourceSpec::Battery(battery)) => ("battery", Some(battery.capacity_kwh)),
        Some(SourceSpec::Engine(_)) => ("engine", None),
        Some(SourceSpec::Renewable(_)) => ("renewable", None),
        Some(SourceSpec::Hydrogen(_)) => ("hydrogen", None),
        Some(SourceSpec::Utility(_)) => ("grid", None),
        Some(SourceSpec::Shaft(_)) => ("motor", None),
        None if load.is_some() => ("load", None),
        None if bus.is_some() => ("bus", None),
        None => ("switch", None),
    };
    Nameplate {
        name: element.to_owned(),
        model: model.to_owned(),
        kw,
        kva,
        kv: bus.map_or(0.0, |bus| bus.kv),
        kwh,
    }
}
