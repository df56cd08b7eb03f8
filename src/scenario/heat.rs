//! The keys of `[ems]` that guard against heat, fire and the comings and goings of people.

use gridloop_ems::{Method, NetworkModel, Robust, Settings};
use gridloop_models::Microgrid;
use gridloop_models::thermal::VALID_DEGC;

use super::names::{Kind, Names};
use super::weather::Quantity;
use crate::input::{Fields, Range};

pub(super) fn derating_degc(ems: &Fields, grid: &Microgrid) -> Option<f64> {
    let degc = ems.number("derating_degc", Range::within(VALID_DEGC.0, VALID_DEGC.1)).optional()?;
    Quantity::Ambient.need(ems, "derating_degc", &grid.weather);
    Some(degc)
}

pub(super) fn may_open(ems: &Fields, grid: &Microgrid, names: &Names) -> Vec<usize> {
    let switched = |name: &str| {
        let branch = names.find(name, Kind::Branch)?;
        let is_switched = grid.branches[branch].switch.is_some() && grid.branches[branch].buses().len() > 1;
        is_switched
            .then_some(branch)
            .ok_or_else(|| "is no breaker or line with a switch (the key `closed` gives one)".to_owned())
    };
    ems.list("may_open", switched).unwrap_or_default()
}

/// A set is sized outright, or by the risk that it leaves.
pub(super) fn robust(ems: &Fields, grid: &Microgrid) -> Option<Robust> {
    let (table, homes) = (ems.table("robust"), Robust::homes(grid) as f64);
    let size = table.number("size", Range::within(0.0, 1e6)).optional();
    let radius =
        table.percent("risk_pct", Range::above(0.0, 100.0)).optional().map(|risk| (-2.0 * risk.ln()).sqrt());
    let sets = [
        ("none", None),
        ("box", Some(Robust::Box)),
        ("ball", Some(Robust::Ball(size.or(radius).unwrap_or(0.0)))),
        ("budget", Some(Robust::Budget(size.or(radius.map(|radius| radius * homes.sqrt())).unwrap_or(0.0)))),
        ("worst-case", Some(Robust::WorstCase)),
    ];
    let robust = table.choice("set", &sets).required()?;
    if matches!(robust, Robust::Ball(_) | Robust::Budget(_)) && size.is_some() == radius.is_some() {
        table.refuse("set", "needs either size or risk_pct, and not both");
    } else if homes == 0.0 && ems.problems.count() == 0 {
        table.refuse("set", "guards against nothing; give a home its occupancy_error");
    }
    Some(robust)
}

pub(super) fn check(ems: &Fields, settings: &Settings, grid: &Microgrid) {
    if settings.robust.is_some()
        && !matches!(settings.network, NetworkModel::SingleNode | NetworkModel::Lossless)
    {
        ems.refuse("network", "has no place for a robust margin; allowed: \"single-node\", \"lossless\"");
    }
    if !settings.may_open.is_empty() && !matches!(settings.method, Method::Central) {
        ems.refuse("may_open", "needs a method that plans centrally");
    }
    if let Some(rating) = grid.ratings.first().filter(|_| !settings.network.keeps_ratings()) {
        let name = &grid.branches[rating.branch].name;
        ems.problems
            .warn(format!("this ems.network does not keep branches such as {name} within their ratings"));
    }
}
