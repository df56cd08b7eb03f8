//! Workstations, and the rebates that a utility pays for lower demand.

use std::time::Duration;

use gridloop_models::demand::{DemandKind, DemandSpec, RebateSpec, Sale, WorkstationSpec, fed_by};
use gridloop_models::{Microgrid, hours};

use super::demands::SIZE;
use super::loads;
use super::names::{Kind, Names};
use super::profiles::number_or_profile;
use crate::input::{Fields, Range};

const UNITS: Range = Range::within(0.0, 1e9);

/// Orders are `due` this long into the run.
pub(super) fn read(root: &Fields, grid: &mut Microgrid, names: &mut Names, due: Duration) {
    for (name, fields) in root.elements("workstation") {
        let (bus, kw) =
            (names.reference(&fields, "bus", Kind::Bus).required(), fields.number("kw", SIZE).required());
        let kind = DemandKind::Workstation(workstation(&fields, kw, due, grid, names));
        let name = names.claim(name, Kind::Demand, grid.demands.len(), &fields);
        let own = names.claim(&format!("{name}_load"), Kind::Load, grid.loads.len(), &fields);
        grid.loads.push(loads::driven(own, &fields, bus, kw, grid));
        grid.demands.push(DemandSpec { name, kw, kind });
    }
    for (name, fields) in root.elements("rebate") {
        let rebate =
            rebate(names.claim(name, Kind::Control, grid.rebates.len(), &fields), &fields, grid, names);
        grid.rebates.push(rebate);
    }
}

fn feeder(name: &str, grid: &Microgrid, names: &Names) -> Result<usize, String> {
    let index = names.index(name, Kind::Demand).ok_or("is no workstation that is listed before this one")?;
    match (grid.demands.get(index).map(|demand| &demand.kind), fed_by(&grid.demands, index)) {
        (_, Some(other)) => Err(format!("already feeds {}", grid.demands[other].name)),
        (Some(DemandKind::Workstation(spec)), _) if spec.sale.is_some() => {
            Err("sells what it makes".to_owned())
        }
        (Some(DemandKind::Workstation(_)), _) => Ok(index),
        _ => Err("is no workstation".to_owned()),
    }
}

fn workstation(fields: &Fields, kw: f64, due: Duration, grid: &Microgrid, names: &Names) -> WorkstationSpec {
    let most = fields.number("max_stock", UNITS).or(f64::INFINITY);
    let initial_stock = fields.number("stock", Range::within(0.0, most)).or(0.0);
    let sale = fields.number("price", Range::NOT_NEGATIVE).optional().map(|price| Sale {
        price,
        due,
        target: fields.number("target", UNITS).required(),
        shortfall_price: fields.number("shortfall_price", Range::NOT_NEGATIVE).or(0.0),
    });
    for key in
        ["target", "shortfall_price"].into_iter().filter(|key| sale.is_none() && fields.get(key).is_some())
    {
        fields.refuse(key, "is for a station that sells its products, which needs price");
    }
    WorkstationSpec {
        feeder: fields
            .parsed("fed_by", "the name of a workstation", usize::MAX, |name| feeder(name, grid, names))
            .optional(),
        units_per_kwh: fields.number("units_per_kwh", Range::within(1e-6, 1e6)).required(),
        stock_limits: (fields.number("min_stock", Range::within(0.0, initial_stock)).or(0.0), most),
        initial_stock,
        speeds: fields.count("speeds", 1, 1000).or(4) as u32,
        initial_kw: fields.number("p_kw", Range::within(0.0, kw)).or(kw),
        sale,
    }
}

fn rebate(name: String, fields: &Fields, grid: &mut Microgrid, names: &Names) -> RebateSpec {
    let can_count = |index: &usize| {
        let kind = grid.demands.get(*index).map(|demand| &demand.kind);
        matches!(kind, Some(DemandKind::Workstation(_) | DemandKind::Appliance(_)))
    };
    let covered = |pattern: &str| {
        let found = names.matching(pattern)?.into_iter().filter_map(|name| names.index(name, Kind::Demand));
        Some(found.filter(can_count).collect::<Vec<_>>())
            .filter(|found| !found.is_empty())
            .ok_or_else(|| "is no workstation or appliance".to_owned())
    };
    let mut demands = fields.list("of", covered).map(|found| found.concat()).unwrap_or_else(|| {
        fields.refuse("of", "is missing; expected: the workstations or appliances that it covers");
        Vec::new()
    });
    demands.sort_unstable();
    demands.dedup();
    let mut required = |keys: [&str; 2]| {
        number_or_profile(fields, keys, Range::NOT_NEGATIVE, grid, names).unwrap_or_else(|| {
            fields.refuse(keys[0], format_args!("is missing; expected: a number, or else {}", keys[1]));
            usize::MAX
        })
    };
    let limit_h = |key: &str| fields.delay(key).optional().map_or(f64::INFINITY, hours);
    RebateSpec {
        name,
        demands,
        baseline: required(["baseline_kw", "baseline_profile"]),
        price: required(["price_per_kwh", "price_profile"]),
        most_h: limit_h("max_per_day"),
        most_running_h: limit_h("max_running"),
    }
}
