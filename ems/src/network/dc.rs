//! The exact DC network: each node balances its currents, and each port has `p = v i`.
//!
//! Voltages are per unit of their pole's nominal one. The multipliers of the balances are the
//! prices of charge, from which that of energy at any port follows.

use std::collections::BTreeMap;

use gridloop_models::dc::{DcGrid, DcLineSpec, DcNode, Port};

use super::series::{Reduced, Span};
use crate::PlanStep;
use crate::assets::offers;
use crate::problem::{Expr, UNBOUNDED};
use crate::solver::Point;
use crate::stage::Stage;

/// The area of every node that has a path to earth.
const EARTHED: usize = usize::MAX;

struct Step {
    reduced: Reduced,
    /// By node. One that floats has no voltage and no area.
    voltages: Vec<Option<Expr>>,
    areas: Vec<Option<usize>>,
    balances: Vec<Option<usize>>,
}

pub(crate) struct DcNetwork {
    steps: Vec<Step>,
    /// By line: each of its conductors, if that can carry current.
    wires: Vec<Vec<Option<Span>>>,
}

impl DcNetwork {
    pub(crate) fn add(stage: &mut Stage) -> Self {
        let (grid, state) = (&stage.inputs.grid.dc, stage.inputs.state);
        let is_held = state.dc.held(grid, &state.units);
        let of_line = |(line, closed): (&DcLineSpec, &Vec<bool>)| {
            let spans = line.wires.iter().map(|wire| Span {
                ends: line.ends(wire),
                ohm: wire.ohm,
                most_a: wire.most_a,
            });
            spans
                .zip(closed)
                .map(|(span, &is_closed)| (is_closed && is_held[span.ends[0].index()]).then_some(span))
                .collect()
        };
        let wires: Vec<Vec<_>> = grid.lines.iter().zip(&state.dc.closed).map(of_line).collect();
        let spans: Vec<Span> = wires.iter().flatten().flatten().copied().collect();
        Self {
            steps: (0..stage.steps.len()).map(|step| Step::add(stage, step, &spans, &is_held)).collect(),
            wires,
        }
    }

    pub(crate) fn read(&self, stage: &Stage, Point { x, duals }: &Point, plan: &mut [PlanStep]) {
        let grid = &stage.inputs.grid.dc;
        for (index, (step, PlanStep { dc, .. })) in self.steps.iter().zip(plan).enumerate() {
            for node in grid.nodes() {
                let (at, pole_v) = (node.index(), grid.buses[node.bus].pole_v);
                dc.voltages[at] = step.voltages[at].as_ref().map_or(dc.voltages[at], |u| u.value(x) * pole_v);
                let kah = stage.inputs.base_kw / pole_v * stage.hours(index);
                dc.per_kah[at] = step.balances[at].map_or(0.0, |row| duals[row] / kah);
            }
            step.reduced.fill(&mut dc.voltages);
            step.reduced.fill(&mut dc.per_kah);
            dc.areas.clone_from(&step.areas);
            offers(stage.inputs, index).into_iter().for_each(|(port, price)| dc.offer(port, price));
            let current_a = |span: &Option<Span>| {
                span.map_or(0.0, |Span { ends: [from, to], ohm, .. }| {
                    (dc.voltages[from.index()] - dc.voltages[to.index()]) / ohm
                })
            };
            dc.currents_a = self.wires.iter().map(|spans| spans.iter().map(current_a).collect()).collect();
        }
    }
}

fn band_v(grid: &DcGrid, node: DcNode) -> (f64, f64) {
    grid.buses[node.bus].bands_v[node.conductor as usize]
        .filter(|_| !grid.is_earthed(node))
        .unwrap_or_default()
}

impl Step {
    fn add(stage: &mut Stage, step: usize, spans: &[Span], is_held: &[bool]) -> Self {
        let (grid, problem) = (&stage.inputs.grid.dc, &mut stage.problem);
        let pole_v = |node: DcNode| grid.buses[node.bus].pole_v;
        let base_a = |node: DcNode| 1000.0 * stage.inputs.base_kw / pole_v(node);
        let devices = stage.steps[step].dc.drawn.iter().filter(|device| device.1.as_constant() != Some(0.0));
        // The devices on one port share one current.
        let mut ports: BTreeMap<Port, Expr> = BTreeMap::new();
        devices.clone().for_each(|(port, power, _)| *ports.entry(*port).or_default() += power);

        let mut is_used = vec![false; is_held.len()];
        ports.keys().flat_map(|port| port.nodes()).for_each(|node| is_used[node.index()] = true);
        let idle: Vec<_> =
            grid.nodes().filter(|&node| !is_used[node.index()] && !grid.is_earthed(node)).collect();
        let reduced = Reduced::new(spans.to_vec(), is_held.len(), &idle, |node| band_v(grid, node));
        let voltage = |node: DcNode| {
            let (low, high) = band_v(grid, node);
            (is_held[node.index()] && !reduced.is_gone[node.index()])
                .then(|| problem.variable(low / pole_v(node), high / pole_v(node), node.conductor.sign()))
        };
        let voltages: Vec<_> = grid.places().map(voltage).collect();
        let across = |ends: [DcNode; 2]| {
            let [from, to] = ends.map(|end| voltages[end.index()].clone().unwrap_or_default());
            from - to
        };

        let mut leaving = vec![Expr::default(); voltages.len()];
        let mut flow = |[from, to]: [DcNode; 2], current: Expr| {
            leaving[from.index()] += &current;
            leaving[to.index()] -= current;
        };
        for &Span { ends, ohm, most_a } in &reduced.spans {
            let current_a = across(ends) * (pole_v(ends[0]) / ohm);
            problem.between(-1.0, &current_a * most_a.recip(), 1.0);
            flow(ends, current_a * base_a(ends[0]).recip());
        }
        for (port, power) in &ports {
            let current = problem.variable(-UNBOUNDED, UNBOUNDED, 0.0);
            problem.zero(across(port.nodes()).times(&current) - power);
            flow(port.nodes(), current);
        }
        for (port, power, most_a) in devices.filter(|device| device.2.is_finite()) {
            for sign in [1.0, -1.0] {
                problem.at_most(power * sign - across(port.nodes()) * (most_a / base_a(port.high)), 0.0);
            }
        }

        // An area's balances add up to zero, so one is left out: the earth's, or else the first.
        let mut wiring = stage.inputs.state.dc.wiring(grid).joined(ports.into_keys());
        let (groups, is_earthed) = (wiring.groups(), wiring.held([]));
        let (mut areas, mut balances, mut has_reference) = (Vec::new(), Vec::new(), is_earthed.clone());
        for (node, leaving) in grid.places().zip(leaving) {
            let at = node.index();
            let is_first = voltages[at].is_some() && !std::mem::replace(&mut has_reference[groups[at]], true);
            areas.push(is_held[at].then_some(if is_earthed[at] { EARTHED } else { groups[at] }));
            balances.push(if grid.is_earthed(node) || is_first { None } else { problem.zero(leaving) });
        }
        Self { reduced, voltages, areas, balances }
    }
}
