//! What sits on a DC bus.

use std::time::Duration;

use gridloop_models::Microgrid;
use gridloop_models::dc::{
    BalancerSpec, Conductor, DcGrid, DcLoadSpec, DcSource, DcUnitSpec, LinkSpec, MeterSpec, Sizing,
};
use gridloop_models::source::{BatterySpec, RenewableSpec, SupplySpec, UtilitySpec};

use super::converters::{converter, droop, fading, lag_s, return_s};
use crate::input::{Fields, Range};
use crate::scenario::names::{Kind, Names};
use crate::scenario::profiles::{read_offer_profile, read_share_profile};
use crate::scenario::units::{RATING, prices};
use crate::scenario::weather::derating;
use crate::scenario::{Purpose, batteries};

/// A link that follows its AC side passes its power up to this DC voltage.
const LINK_FADE_PU: f64 = 1.2;

#[derive(Clone, Copy, PartialEq, Eq)]
enum UnitKind {
    Generator,
    Pv,
    Battery,
}

pub(super) fn read(root: &Fields, grid: &mut Microgrid, names: &mut Names, purpose: Purpose) {
    for (key, kind) in
        [("dc_generator", UnitKind::Generator), ("dc_pv", UnitKind::Pv), ("dc_battery", UnitKind::Battery)]
    {
        for (name, fields) in root.elements(key) {
            let name = names.claim(name, Kind::DcUnit, grid.dc.units.len(), &fields);
            let unit = unit(name, kind, &fields, grid, names);
            if matches!(unit.source, DcSource::Battery(_, Some(_)))
                && matches!(purpose, Purpose::Run | Purpose::Emulate)
            {
                fields.refuse(
                    "invest_per_kwh",
                    "leaves its size to `gridloop plan`; to run it, remove this key and give the size",
                );
            }
            grid.dc.units.push(unit);
        }
    }
    for (name, fields) in root.elements("dc_balancer") {
        let name = names.claim(name, Kind::DcBalancer, grid.dc.balancers.len(), &fields);
        grid.dc.balancers.push(balancer(name, &fields, &grid.dc, names));
    }
    for (name, fields) in root.elements("dc_meter") {
        let name = names.claim(name, Kind::DcMeter, grid.dc.meters.len(), &fields);
        grid.dc.meters.push(meter(name, &fields, names));
    }
    for (name, fields) in root.elements("dc_load") {
        let name = names.claim(name, Kind::DcLoad, grid.dc.loads.len(), &fields);
        grid.dc.loads.push(load(name, &fields, grid, names));
    }
}

fn unit(name: String, kind: UnitKind, unit: &Fields, grid: &Microgrid, names: &Names) -> DcUnitSpec {
    let (kw, converter) = (unit.number("kw", RATING).required(), converter(unit, &grid.dc, names));
    let (source, least_kw) = match kind {
        UnitKind::Generator => {
            let export_kw = unit.number("absorb_kw", Range::within(0.0, kw)).or(0.0);
            let terms = UtilitySpec { import_kw: kw, export_kw, ..prices(unit, names) };
            (
                DcSource::Supply(SupplySpec {
                    terms,
                    profile: read_share_profile(unit, grid, names),
                    derating: derating(unit, grid, None),
                }),
                -export_kw,
            )
        }
        UnitKind::Pv => (
            DcSource::Renewable(RenewableSpec {
                profile: read_offer_profile(unit, grid, names),
                cut_in_pu: 0.0,
                derating: derating(unit, grid, None),
            }),
            0.0,
        ),
        UnitKind::Battery => {
            let battery = batteries::battery(unit, grid);
            let sizing = sizing(unit, &battery);
            (DcSource::Battery(battery, sizing), -kw)
        }
    };
    let droop = droop(unit, kind != UnitKind::Pv, converter.port, &grid.dc);
    if kind == UnitKind::Pv && droop.is_some() && unit.get("overload_pct").is_some() {
        unit.refuse("overload_pct", "gets no more from the sun; ems.reserve_pct keeps some of it back");
    }
    DcUnitSpec {
        name,
        kw,
        source,
        converter: if droop.is_some() { converter } else { fading(converter, 0.0, unit, &grid.dc) },
        droop,
        initial_kw: unit.number("p_kw", Range::within(least_kw, kw)).or(if kind == UnitKind::Pv {
            kw
        } else {
            0.0
        }),
    }
}

fn sizing(unit: &Fields, battery: &BatterySpec) -> Option<Sizing> {
    let price_per_kwh = unit.number("invest_per_kwh", Range::NOT_NEGATIVE).optional();
    let least_kwh = unit.number("min_capacity_kwh", Range::within(0.0, battery.capacity_kwh)).or(0.0);
    let is_optional = unit.flag("optional").or(true);
    if price_per_kwh.is_none() {
        let mut given = ["min_capacity_kwh", "optional"].into_iter().filter(|key| unit.get(key).is_some());
        given.next().inspect(|key| unit.refuse(key, "is for a candidate, which needs invest_per_kwh"));
    } else if let Some(key) = ["soc_target_pct", "wear"].into_iter().find(|key| unit.get(key).is_some()) {
        unit.refuse(key, "is for a battery whose size is known");
    }
    Some(Sizing { least_kwh, price_per_kwh: price_per_kwh?, is_optional })
}

fn load(name: String, load: &Fields, grid: &Microgrid, names: &Names) -> DcLoadSpec {
    let converter = converter(load, &grid.dc, names);
    let meter = names.reference(load, "meter", Kind::DcMeter).optional();
    let metered_bus = meter.and_then(|meter| Some(grid.dc.meters.get(meter)?.bus));
    let is_elsewhere = |bus: &usize| {
        converter.port.nodes().iter().any(|node| node.bus != *bus && node.bus < grid.dc.buses.len())
    };
    if let Some(bus) = metered_bus.filter(is_elsewhere).and_then(|bus| grid.dc.buses.get(bus)) {
        load.refuse("meter", format_args!("is at bus {}, and the load is not", bus.name));
    }
    DcLoadSpec {
        name,
        kw: load.number("kw", Range::within(0.0, 1e7)).required(),
        profile: read_share_profile(load, grid, names),
        converter,
        closed: load.flag("closed").or(true),
        shed_price_per_kwh: load.number("shed_price_per_kwh", Range::NOT_NEGATIVE).optional(),
        meter,
        return_s: return_s(load),
    }
}

fn balancer(name: String, balancer: &Fields, grid: &DcGrid, names: &Names) -> BalancerSpec {
    let bus = names.reference(balancer, "bus", Kind::DcBus).required();
    if grid.buses.get(bus).is_some_and(|bus| Conductor::ALL.into_iter().any(|conductor| !bus.has(conductor)))
    {
        balancer.refuse("bus", "lacks one of the three conductors that a balancer needs");
    }
    BalancerSpec {
        name,
        bus,
        kw: balancer.number("kw", RATING).required(),
        siemens: balancer.number("gain_a_per_v", Range::within(1e-6, 1e6)).or(0.2),
        efficiency: balancer.number("efficiency", Range::within(0.5, 1.0)).or(1.0),
        lag_s: lag_s(balancer),
        is_planned: balancer.flag("planned").or(true),
    }
}

fn meter(name: String, meter: &Fields, names: &Names) -> MeterSpec {
    MeterSpec {
        name,
        bus: names.reference(meter, "bus", Kind::DcBus).required(),
        fee_per_day: meter.number("fee_per_day", Range::NOT_NEGATIVE).or(0.0),
        credit: meter.number("credit", Range::NOT_NEGATIVE).optional(),
        monthly_cap: meter.number("monthly_cap", Range::POSITIVE).or(f64::INFINITY),
        hysteresis: meter.percent("hysteresis_pct", Range::PERCENT).or(0.05),
        least_off_s: meter.delay("min_off").or(Duration::from_secs(60)).as_secs_f64(),
    }
}

/// The table `dc` of the interlinking converter that is the last of the units.
pub(in crate::scenario) fn link(interlink: &Fields, grid: &Microgrid, names: &Names) -> Option<LinkSpec> {
    let (side, unit) = (interlink.table("dc"), grid.units.len() - 1);
    if !side.is_present() {
        interlink.refuse_all("needs its DC side, as in dc = { bus = \"d1\", across = \"pos-neg\" }");
        return None;
    }
    let (converter, forms_grid) = (converter(&side, &grid.dc, names), grid.units[unit].coupling.forms_grid());
    let droop = droop(&side, !forms_grid, converter.port, &grid.dc);
    if forms_grid && droop.is_some() {
        side.refuse("control", "cannot hold the DC voltage while the AC side forms the grid; allowed: power");
    }
    Some(match droop {
        Some(_) => LinkSpec { unit, converter, droop, return_s: 0.0 },
        None => LinkSpec {
            unit,
            converter: fading(converter, LINK_FADE_PU, &side, &grid.dc),
            droop,
            return_s: return_s(&side),
        },
    })
}
