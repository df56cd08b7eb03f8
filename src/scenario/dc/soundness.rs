//! Refuses a DC grid in which a voltage would be undefined.

use gridloop_models::dc::{BalancerSpec, DcGrid, DcNode, Port, Wiring};

use crate::input::Fields;

const MOST_NAMED: usize = 4;

/// Call it when every element is valid. A switch counts as closed, since an open one is no mistake.
pub(in crate::scenario) fn check(root: &Fields, grid: &DcGrid) {
    let (mut wiring, tables) = (Wiring::new(grid, |_, _| true), root.elements("dc_bus"));
    tables.iter().for_each(|(_, bus)| bus.skip_rest());

    let mut whole = wiring.clone().joined(grid.ports()).joined((0..grid.buses.len()).flat_map(Port::all_at));
    for (first, buses) in loose_groups(grid, &mut whole, []) {
        tables[first.bus]
            .1
            .refuse_all(format_args!("has no path to earth: give one of {buses} earthed = true"));
    }
    if root.problems.count() > 0 {
        return;
    }
    let sources = (grid.units.iter().map(|unit| unit.converter.port))
        .chain(grid.links.iter().map(|link| link.converter.port))
        .chain(grid.balancers.iter().flat_map(BalancerSpec::ports));
    for (DcNode { bus, conductor }, buses) in loose_groups(grid, &mut wiring, sources) {
        tables[bus].1.refuse_all(format_args!(
            "has a floating {conductor} conductor: at {buses} it reaches no source and no earth; add a line that does, or leave it out of `conductors`"
        ));
    }
}

/// Each group that nothing holds: its first node, and its buses in words.
fn loose_groups(
    grid: &DcGrid,
    wiring: &mut Wiring,
    sources: impl IntoIterator<Item = Port>,
) -> Vec<(DcNode, String)> {
    let (is_held, groups) = (wiring.held(sources), wiring.groups());
    let mut loose = indexmap::IndexMap::<usize, Vec<DcNode>>::new();
    for node in grid.nodes().filter(|node| !is_held[node.index()]) {
        loose.entry(groups[node.index()]).or_default().push(node);
    }
    let describe = |mut nodes: Vec<DcNode>| {
        nodes.dedup_by_key(|node| node.bus);
        let names: Vec<&str> =
            nodes.iter().take(MOST_NAMED).map(|node| grid.buses[node.bus].name.as_str()).collect();
        let more = nodes.len() - names.len();
        (nodes[0], names.join(", ") + &if more > 0 { format!(" and {more} more") } else { String::new() })
    };
    loose.into_values().map(describe).collect()
}
