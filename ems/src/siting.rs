//! Which candidate batteries to build, by branch and bound on the exact network.
//!
//! Each node is a local optimum of a nonconvex problem, so the bound is as good as those are.

use gridloop_models::dc::{DcGrid, DcSource};

use crate::solver::is_within;
use crate::stage::Solved;
use crate::{Failure, Settings};

/// A size within this share of the largest from zero, or from the smallest, counts as on it.
const CLOSE: f64 = 1e-5;

pub(crate) struct Sited {
    pub(crate) solved: Solved,
    pub(crate) bound: f64,
    pub(crate) proven: bool,
}

/// `solve` takes, by unit, whether it is built; one that is undecided may have any size up to its largest.
pub(crate) fn search(
    grid: &DcGrid,
    settings: &Settings,
    mut solve: impl FnMut(&[Option<bool>]) -> Result<Solved, Failure>,
) -> Result<Sited, Failure> {
    let mut open = vec![(f64::NEG_INFINITY, vec![None; grid.units.len()])];
    let (mut best, mut failure) = (None::<(Solved, Vec<Option<bool>>)>, Failure::Infeasible);
    // The least cost that any node left unexplored could have.
    let (mut bound, mut nodes) = (f64::INFINITY, 0);
    let is_near = |cost: f64, floor: f64| is_within(cost, floor, settings.gap);
    while let Some((floor, mut built)) = open.pop() {
        let is_left = |floor: f64| best.as_ref().is_some_and(|best| is_near(best.0.objective, floor));
        if is_left(floor) || (best.is_some() && nodes >= settings.most_nodes) {
            bound = bound.min(floor);
            continue;
        }
        nodes += 1;
        let solved = match solve(&built) {
            Ok(solved) => solved,
            Err(Failure::Infeasible) => continue,
            Err(other) => {
                (bound, failure) = (bound.min(floor), other);
                continue;
            }
        };
        match undecided(grid, &solved, &built).filter(|site| site.1 < 1.0).max_by(|a, b| a.1.total_cmp(&b.1))
        {
            Some((unit, share)) if share > 0.0 => {
                // The likelier choice is tried first.
                for is_built in [share < 0.5, share >= 0.5] {
                    built[unit] = Some(is_built);
                    open.push((solved.objective, built.clone()));
                }
            }
            _ if best.as_ref().is_none_or(|best| solved.objective < best.0.objective) => {
                best = Some((solved, built))
            }
            _ => {}
        }
    }

    let (mut solved, mut built) = best.ok_or(failure)?;
    let proven = is_near(solved.objective, bound);
    // What has come out as nothing is left out, so that it is exactly nothing.
    let rest: Vec<_> = undecided(grid, &solved, &built).collect();
    if rest.iter().any(|site| site.1 == 0.0) {
        rest.into_iter().for_each(|(unit, share)| built[unit] = Some(share > 0.0));
        solved = solve(&built).unwrap_or(solved);
    }
    Ok(Sited { bound: bound.min(solved.objective), solved, proven })
}

/// Each candidate that is undecided, with how far it is from nothing (0) to a size that can be built (1).
fn undecided<'a>(
    grid: &'a DcGrid,
    solved: &'a Solved,
    built: &'a [Option<bool>],
) -> impl Iterator<Item = (usize, f64)> + 'a {
    grid.units.iter().enumerate().filter(|(index, _)| built[*index].is_none()).filter_map(|(index, unit)| {
        let DcSource::Battery(battery, Some(sizing)) = &unit.source else { return None };
        let (kwh, close_kwh) = (solved.steps[0].dc.units[index].capacity_kwh?, CLOSE * battery.capacity_kwh);
        let share = if kwh <= close_kwh { 0.0 } else { ((kwh + close_kwh) / sizing.least_kwh).min(1.0) };
        sizing.is_optional.then_some((index, share))
    })
}
