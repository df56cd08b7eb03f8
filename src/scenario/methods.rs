//! The keys of `[ems]` that belong to one method. Those of the others are read too, so that `--set` can change it.

use std::time::Duration;

use gridloop_ems::{Distributed, Goal, Method, NetworkModel, Online, Owner, PriceRange, Settings, is_radial};
use gridloop_models::Microgrid;
use gridloop_models::demand::{DemandKind, DemandSpec};
use gridloop_models::network::BranchKind;
use gridloop_models::source::SourceSpec;
use indexmap::IndexMap;

use super::ems::Choice;
use super::names::{Kind, Names};
use crate::input::{Fields, Range, did_you_mean, parse_address};

/// The share of the bound on `tau sigma` that the default steps take.
const STEP_MARGIN: f64 = 0.98;

/// A local controller in another process.
#[derive(Clone, Debug)]
pub(crate) struct Remote {
    pub(crate) name: String,
    pub(crate) address: String,
    pub(crate) timeout: Duration,
}

pub(super) fn read(ems: &Fields, choice: Choice, grid: &Microgrid, names: &Names) -> Method {
    let online = Online {
        v: ems.number("cost_priority", Range::POSITIVE).or(20.0),
        beta_per_kwh2: ems.number("battery_priority_per_kwh2", Range::NOT_NEGATIVE).or(1.3e-3),
    };
    let (distributed, ranges) = (distributed(ems, grid, choice == Choice::Distributed), ranges(ems, names));
    match choice {
        Choice::Online => Method::Online(online),
        Choice::Distributed => Method::Distributed(distributed),
        Choice::PriceResponse => {
            if ranges.last().is_none_or(|range| range.to_per_kwh.is_finite()) {
                ems.refuse("method", "needs [ems.range.NAME] tables, one of them without an upper end");
            }
            Method::PriceResponse(ranges)
        }
        _ => Method::Central,
    }
}

/// Each engine and battery has a controller of its own, and so has each appliance without an `owner`.
pub(crate) fn owners(grid: &Microgrid) -> Vec<Owner> {
    let mut owners: IndexMap<(&str, usize), Owner> = IndexMap::new();
    let new = |&(name, bus): &(&str, usize)| Owner {
        name: name.to_owned(),
        bus,
        units: Vec::new(),
        appliances: Vec::new(),
    };
    for (index, unit) in grid.units.iter().enumerate() {
        if matches!(unit.source, SourceSpec::Engine(_) | SourceSpec::Battery(_)) {
            owners.entry((&unit.name, unit.bus)).or_insert_with_key(new).units.push(index);
        }
    }
    for (index, bus) in grid.loads.iter().filter_map(|load| Some((load.driver?, load.bus))) {
        let demand = &grid.demands[index];
        if let DemandKind::Appliance(spec) = &demand.kind {
            owners
                .entry((spec.owner.as_ref().unwrap_or(&demand.name), bus))
                .or_insert_with_key(new)
                .appliances
                .push(index);
        }
    }
    owners.into_values().collect()
}

fn distributed(ems: &Fields, grid: &Microgrid, is_used: bool) -> Distributed {
    let (owners, mut at_bus, mut buses) = (owners(grid), IndexMap::<usize, f64>::new(), IndexMap::new());
    for owner in &owners {
        *at_bus.entry(owner.bus).or_default() += 1.0;
        if buses.insert(&owner.name, owner.bus).is_some() && is_used {
            ems.refuse(
                "method",
                format_args!("needs the devices of one owner at one bus, and {} has two", owner.name),
            );
        }
    }
    let parties = 1.0 + at_bus.into_values().fold(1.0, f64::max);
    let tau = ems.number("tau", Range::POSITIVE).or(0.1);
    let sigma = ems.number("sigma", Range::POSITIVE).or(STEP_MARGIN / (tau * parties));
    if !ems.flag("unchecked_steps").or(false) && tau * sigma * parties >= 1.0 {
        let reason = format!(
            "may not converge with {parties} parties at one bus; allowed: below {:.4}, unless unchecked_steps = true",
            1.0 / (tau * parties)
        );
        ems.refuse("sigma", reason);
    }
    Distributed {
        base_kw: ems.number("base_kw", Range::POSITIVE).optional(),
        most_exchanges: ems.count("max_exchanges", 1, 1_000_000).or(1000) as usize,
        owners,
        tau,
        sigma,
    }
}

pub(super) fn remotes(ems: &Fields, grid: &Microgrid) -> Vec<Remote> {
    let (owners, timeout) = (owners(grid), ems.period("local_timeout").or(Duration::from_secs(5)));
    let addresses = ems.table("local");
    let remote = |name: &str| {
        let known = || owners.iter().map(|owner| owner.name.as_str());
        let check = |text: &str| match parse_address(text) {
            _ if !known().any(|own| own == name) => {
                Err(format!("is for no local controller; {}", did_you_mean(name, known())))
            }
            address => address.map(|address| address.to_string()),
        };
        Remote {
            name: name.to_owned(),
            address: addresses.parsed(name, "an address", String::new(), check).required(),
            timeout,
        }
    };
    addresses.keys().map(remote).collect()
}

/// In the order of their upper ends.
fn ranges(ems: &Fields, names: &Names) -> Vec<PriceRange> {
    let range = |(_, range): (&str, Fields)| {
        let [below, up_to] =
            ["below_per_kwh", "up_to_per_kwh"].map(|key| range.number(key, Range::ANY).optional());
        if below.and(up_to).is_some() {
            range.refuse("up_to_per_kwh", "and below_per_kwh both end the range; keep one");
        }
        PriceRange {
            to_per_kwh: below.or(up_to).unwrap_or(f64::INFINITY),
            is_inclusive: up_to.is_some(),
            kept: range.percent("keep_pct", Range::PERCENT).or(1.0),
            off: range.list("off", |name| names.find(name, Kind::Load)).unwrap_or_default(),
        }
    };
    let mut ranges: Vec<_> = ems.elements("range").into_iter().map(range).collect();
    ranges.sort_by(|a, b| a.to_per_kwh.total_cmp(&b.to_per_kwh).then(a.is_inclusive.cmp(&b.is_inclusive)));
    ranges
}

fn check_without_commitment(ems: &Fields, settings: &Settings, grid: &Microgrid) {
    let is_whole = |demand: &&DemandSpec| match &demand.kind {
        DemandKind::Appliance(spec) => spec.step_kw.is_some(),
        DemandKind::Home(spec) => spec.most_delays.is_some(),
        kind => matches!(kind, DemandKind::Workstation(_)),
    };
    let whole = grid.demands.iter().find(is_whole).map(|demand| &demand.name);
    if !matches!(settings.network, NetworkModel::Balanced | NetworkModel::ThreePhase) {
        ems.refuse(
            "commitment",
            "leaves one optimal power flow, which needs network = \"balanced\" or \"three-phase\"",
        );
    } else if let Some(name) = whole.or(grid.rebates.first().map(|rebate| &rebate.name)) {
        ems.refuse("commitment", format_args!("leaves no stage for the whole-number decisions of {name}"));
    } else if matches!(settings.goal, Goal::Compromise(_)) {
        ems.refuse("commitment", "leaves no stage for a compromise");
    }
}

/// Refuses what the branch-flow model, or a method on it, has no place for.
pub(super) fn check(ems: &Fields, settings: &Settings, grid: &Microgrid) {
    let is_distributed = matches!(settings.method, Method::Distributed(_));
    if !settings.commits {
        check_without_commitment(ems, settings, grid);
    }
    if settings.network != NetworkModel::BranchFlow {
        if is_distributed || matches!(settings.method, Method::Online(_)) {
            ems.refuse("network", "does not suit this method; allowed: \"branch-flow\"");
        }
        return;
    }
    let branch =
        grid.branches.iter().find(|branch| !branch.is_fault() && !matches!(branch.kind, BranchKind::Line(_)));
    let demand = grid.demands.iter().find(|demand| match &demand.kind {
        DemandKind::Appliance(spec) => is_distributed && spec.step_kw.is_some(),
        DemandKind::Shift => false,
        _ => true,
    });
    let sources = grid.units.iter().filter(|unit| matches!(unit.source, SourceSpec::Utility(_))).count();
    let faults = [
        branch.map(|branch| format!("{}, which is no line", branch.name)),
        demand.map(|demand| format!("{}, which needs whole-number decisions", demand.name)),
        grid.rebates.first().map(|rebate| format!("{}, which needs whole-number decisions", rebate.name)),
        (!grid.dc.buses.is_empty()).then(|| "a DC grid".to_owned()),
        (sources > 1).then(|| "a second source".to_owned()),
        (ems.problems.count() == 0 && !is_radial(grid)).then(|| "a loop of closed lines".to_owned()),
        matches!(settings.goal, Goal::Compromise(_)).then(|| "a compromise".to_owned()),
        (is_distributed && settings.reserve > 0.0)
            .then(|| "a reserve that no one controller could hold".to_owned()),
    ];
    for fault in faults.into_iter().flatten() {
        ems.refuse_all(format_args!("uses the branch-flow model, which cannot have {fault}"));
    }
}
