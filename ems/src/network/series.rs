//! A DC network without the nodes that only pass current on, which is most of them in most steps.

use gridloop_models::dc::DcNode;

/// One conductor, or several in series.
#[derive(Clone, Copy)]
pub(super) struct Span {
    pub(super) ends: [DcNode; 2],
    pub(super) ohm: f64,
    pub(super) most_a: f64,
}

impl Span {
    fn far_from(&self, node: DcNode) -> DcNode {
        self.ends[usize::from(self.ends[0] == node)]
    }
}

pub(super) struct Reduced {
    pub(super) spans: Vec<Span>,
    /// By node.
    pub(super) is_gone: Vec<bool>,
    /// Each node that has gone, in order, with the two that it lay between and the weight of the first.
    between: Vec<(DcNode, [DcNode; 2], f64)>,
}

impl Reduced {
    /// Takes out each of the `idle` nodes that is a dead end or lies between two spans of one limit,
    /// if its `band` follows from its neighbours'.
    pub(super) fn new(
        spans: Vec<Span>,
        size: usize,
        idle: &[DcNode],
        band: impl Fn(DcNode) -> (f64, f64),
    ) -> Self {
        let mut touching = vec![Vec::new(); size];
        for (index, span) in spans.iter().enumerate() {
            span.ends.iter().for_each(|end| touching[end.index()].push(index));
        }
        let mut spans: Vec<Option<Span>> = spans.into_iter().map(Some).collect();
        let (mut is_gone, mut is_idle, mut between) = (vec![false; size], vec![false; size], Vec::new());
        idle.iter().for_each(|node| is_idle[node.index()] = true);
        let mut waiting = idle.to_vec();
        while let Some(node) = waiting.pop() {
            let own: Vec<Span> = touching[node.index()].iter().filter_map(|&index| spans[index]).collect();
            let (first, second) = match own[..] {
                [only] => (only, only),
                [first, second] if first.most_a == second.most_a => (first, second),
                _ => continue,
            };
            let ends = [first.far_from(node), second.far_from(node)];
            if ends.iter().any(|&end| band(end).0 < band(node).0 || band(end).1 > band(node).1) {
                continue;
            }
            touching[node.index()].iter().for_each(|&index| spans[index] = None);
            if ends[0] != ends[1] {
                ends.iter().for_each(|end| touching[end.index()].push(spans.len()));
                spans.push(Some(Span { ends, ohm: first.ohm + second.ohm, ..first }));
            }
            is_gone[node.index()] = true;
            between.push((node, ends, second.ohm / (first.ohm + second.ohm)));
            waiting.extend(ends.into_iter().filter(|end| is_idle[end.index()]));
        }
        Self { spans: spans.into_iter().flatten().collect(), is_gone, between }
    }

    /// Gives the nodes that have gone their voltages or their prices, which both run evenly along a span.
    pub(super) fn fill(&self, values: &mut [f64]) {
        for (node, [first, second], weight) in self.between.iter().rev() {
            values[node.index()] = weight * values[first.index()] + (1.0 - weight) * values[second.index()];
        }
    }
}
