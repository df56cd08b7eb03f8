//! The direction of every phase voltage at no load, which iterations start from.

use super::branch::Branch;
use crate::Microgrid;
use crate::coupling::CouplingSpec;
use crate::phasor::{Abc, Complex, POSITIVE, ZERO, positive};
use crate::sets::Sets;
use crate::sparse::SparseLu;

/// An open switch counts as this much, which reaches a dead part and hardly moves a live one.
const OPEN_PU: f64 = 0.1;
/// Far below any branch, to earth what floats.
const LEAK_PU: f64 = 1e-5;

/// Unit phasors. A stiff source keeps its angle; without one, a part's first bus is at 0 degrees.
pub(super) fn no_load_phasors(grid: &Microgrid, branches: &[Branch]) -> Vec<Abc> {
    let count = grid.buses.len();
    let mut parts = Sets::new(count);
    let mut entries: Vec<(usize, usize, Complex)> =
        (0..3 * count).map(|node| (node, node, LEAK_PU.into())).collect();
    for branch in branches.iter().filter(|branch| branch.primitive.terminals.len() > 1) {
        let weight = if branch.closed { 1.0 } else { OPEN_PU / branch.y.camax() };
        for (row, from) in branch.nodes.iter().enumerate() {
            parts.join(from.bus, branch.nodes[0].bus);
            let cols = branch.nodes.iter().enumerate();
            entries.extend(cols.map(|(col, to)| {
                (3 * from.bus + from.phase, 3 * to.bus + to.phase, branch.y[(row, col)] * weight)
            }));
        }
    }

    // Each part is held at one bus: that of a stiff source, or of a grid-forming unit, or its first.
    let stiff = grid.units.iter().filter_map(|unit| match &unit.coupling {
        CouplingSpec::Stiff(stiff) => Some((unit.bus, Some(Complex::cis(stiff.angle_deg.to_radians())))),
        _ => None,
    });
    let forming = grid.units.iter().filter(|unit| unit.coupling.forms_grid()).map(|unit| unit.bus);
    let mut anchors = vec![None; count];
    let mut v = vec![ZERO; 3 * count];
    for (bus, direction) in stiff.chain(forming.chain(0..count).map(|bus| (bus, None))) {
        if *anchors[parts.find(bus)].get_or_insert((bus, direction)) == (bus, direction) {
            v[3 * bus..][..3].copy_from_slice((POSITIVE * direction.unwrap_or(POSITIVE[0])).as_slice());
        }
    }
    // A held node has no equation but its voltage.
    entries.retain(|entry| v[entry.0] == ZERO);
    entries.extend((0..v.len()).filter(|&node| v[node] != ZERO).map(|node| (node, node, POSITIVE[0])));
    let mut lu = SparseLu::new(3 * count, entries.iter().map(|entry| (entry.0, entry.1)).collect());
    entries.into_iter().for_each(|(row, col, y)| lu.add(row, col, y));
    if lu.factor() {
        lu.solve_in_place(&mut v);
    }

    let unit = |x: Complex| if x.norm() > 1e-9 && x.is_finite() { x / x.norm() } else { ZERO };
    let phasors = |bus: usize| {
        Abc::from_fn(|phase, _| if grid.buses[bus].phases[phase] { unit(v[3 * bus + phase]) } else { ZERO })
    };
    let mut turned = |bus: usize| {
        let first = parts.find(bus);
        let is_stiff = anchors[first].is_some_and(|(_, direction)| direction.is_some());
        let turn = Some(unit(positive(&phasors(first))).conj()).filter(|&turn| !is_stiff && turn != ZERO);
        phasors(bus) * turn.unwrap_or(POSITIVE[0])
    };
    let given = |bus: usize| {
        grid.buses[bus].start_deg.map(|deg| {
            POSITIVE.component_mul(&phasors(bus).map(|x| x.norm().into())) * Complex::cis(deg.to_radians())
        })
    };
    (0..count).map(|bus| given(bus).unwrap_or_else(|| turned(bus))).collect()
}
