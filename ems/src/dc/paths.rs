//! Which DC devices have a closed path for their current in one step.
//!
//! A load on one pole has none if every other device is across both. Its power is then zero in
//! every solution, which an interior-point solver must be told, since it needs room to move.

use gridloop_models::dc::Port;

/// A device's port, and whether it could give and whether it could draw.
pub(crate) type Ways = (Port, [bool; 2]);

/// For each device: whether it can give and whether it can draw. `groups` has, by node, a number that
/// is the same for nodes which conductors or the earth join.
pub(crate) fn open_ways(groups: &[usize], devices: &[Ways]) -> Vec<[bool; 2]> {
    // Each way for current from one group to another, with the first two devices that offer it.
    let mut edges = std::collections::BTreeMap::<[usize; 2], Vec<usize>>::new();
    let edge = |port: Port, way: usize| {
        let [high, low] = port.nodes().map(|node| groups[node.index()]);
        [[low, high], [high, low]][way]
    };
    for (index, &(port, ways)) in devices.iter().enumerate() {
        for way in (0..2).filter(|&way| ways[way]) {
            let offering = edges.entry(edge(port, way)).or_default();
            offering.extend((offering.len() < 2).then_some(index));
        }
    }
    let returns = |device: usize, [from, to]: [usize; 2]| {
        let (mut reached, mut next) = (vec![to], 0);
        while let Some(&group) = reached.get(next) {
            for ([_, far], offering) in edges.range([group, 0]..=[group, usize::MAX]) {
                if *offering != [device] && !reached.contains(far) {
                    reached.push(*far);
                }
            }
            next += 1;
        }
        reached.contains(&from)
    };
    let open = |(index, &(port, ways)): (usize, &Ways)| {
        [0, 1].map(|way| ways[way] && returns(index, edge(port, way)))
    };
    devices.iter().enumerate().map(open).collect()
}
