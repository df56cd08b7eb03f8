//! Real power alone, without losses. Each branch carries its difference of angles over its reactance, which
//! matters only where branches form a loop.

use gridloop_models::Microgrid;
use gridloop_models::network::{BASE_KVA, BranchKind, Network};
use gridloop_models::phasor::Complex;

use crate::problem::{Expr, Phasor, UNBOUNDED};
use crate::stage::{Inputs, Stage};

/// A way from a branch's first bus to another.
struct Link {
    branch: usize,
    buses: [usize; 2],
    x_pu: f64,
}

fn links_of(grid: &Microgrid, branch: usize) -> Vec<Link> {
    let buses = grid.branches[branch].buses();
    let impedances: Vec<Complex> = match &grid.branches[branch].kind {
        BranchKind::Line(line) => {
            // In positive sequence: a conductor's own admittance, less that to another.
            let (y, count) = (&line.series_siemens, line.series_siemens.nrows() as f64);
            let mutual = (y.sum() - y.trace()) / (count - 1.0).max(1.0);
            vec![(y.trace() - mutual).inv() * 3.0 / grid.buses[buses[0]].base_ohm()]
        }
        BranchKind::Transformer(transformer) => {
            transformer.z_pu.iter().map(|z| z * BASE_KVA / transformer.kva).collect()
        }
        BranchKind::Shunt(_) => Vec::new(),
    };
    let link = |(&far, z): (&usize, Complex)| Link {
        branch,
        buses: [buses[0], far],
        x_pu: if z.im == 0.0 { z.re } else { z.im },
    };
    buses[1..].iter().zip(impedances).map(link).collect()
}

pub(super) struct Lossless {
    links: Vec<Link>,
    is_live: Vec<bool>,
    /// The bus of the unit that takes up what is not foreseen.
    slack: usize,
    /// By rating: whether each demand's errors may pass through it on their way to the slack.
    feeds: Vec<Vec<bool>>,
}

impl Lossless {
    pub(super) fn new(inputs: &Inputs, network: &Network) -> Self {
        let Inputs { grid, state, .. } = *inputs;
        let is_live: Vec<bool> = (0..grid.buses.len()).map(|bus| network.is_reached(bus)).collect();
        let closed = (0..grid.branches.len()).filter(|&branch| state.closed[branch]);
        let links = closed
            .flat_map(|branch| links_of(grid, branch))
            .filter(|link| link.buses.iter().all(|&bus| is_live[bus]));
        let mut model = Self {
            links: links.collect(),
            is_live,
            slack: state.formers(grid).next().map_or(0, |unit| unit.bus),
            feeds: Vec::new(),
        };
        if inputs.settings.robust.is_some() {
            model.feeds =
                grid.ratings.iter().map(|rating| model.demands_beyond(grid, rating.branch)).collect();
        }
        model
    }

    /// In a loop, that is all of them.
    fn demands_beyond(&self, grid: &Microgrid, branch: usize) -> Vec<bool> {
        let (mut is_near, mut open) = (vec![false; self.is_live.len()], vec![self.slack]);
        while let Some(bus) = open.pop() {
            if !std::mem::replace(&mut is_near[bus], true) {
                let touching =
                    self.links.iter().filter(|link| link.branch != branch && link.buses.contains(&bus));
                open.extend(touching.flat_map(|link| link.buses));
            }
        }
        let mut is_beyond = vec![is_near == self.is_live; grid.demands.len()];
        for load in grid.loads.iter().filter(|load| !is_near[load.bus]) {
            load.driver.inspect(|&demand| is_beyond[demand] = true);
        }
        is_beyond
    }

    /// Returns the slack's balance.
    pub(super) fn add(&self, stage: &mut Stage, step: usize, extra_kw: f64) -> Option<usize> {
        let inputs @ Inputs { grid, base_kw, .. } = stage.inputs;
        let surplus = stage.surplus(step);
        let (terms, mut left) = (&stage.steps[step], vec![Expr::default(); grid.buses.len()]);
        left[self.slack] -= surplus + (extra_kw + terms.margin_kw) / base_kw;
        grid.units.iter().zip(&terms.units).for_each(|(unit, terms)| left[unit.bus] += &terms.power);
        for (index, load) in grid.loads.iter().enumerate() {
            left[load.bus] -= terms.served(inputs, index, step) * (1.0 + inputs.settings.loss_allowance);
        }

        let mut into = vec![None::<Expr>; grid.branches.len()];
        for (link, flow) in self.links.iter().zip(self.flows(stage)) {
            left[link.buses[0]] -= &flow;
            left[link.buses[1]] += &flow;
            *into[link.branch].get_or_insert_default() += flow;
        }
        for (index, rating) in grid.ratings.iter().enumerate() {
            let Some(flow) = into[rating.branch].take() else { continue };
            let terms = &mut stage.steps[step];
            let margin =
                self.feeds.get(index).map_or(0.0, |feeds| terms.margin_of(inputs, |demand| feeds[demand]))
                    / base_kw;
            // The margin of all is at the slack, so each branch keeps room for that of its own homes.
            for sign in [1.0, -1.0] {
                stage.problem.at_most(&flow * sign - &terms.ratings[index].most, -margin);
            }
            terms.ratings[index].flows = Some((flow.clone(), vec![Phasor { re: flow, im: Expr::default() }]));
        }
        let live = left.into_iter().enumerate().filter(|(bus, _)| self.is_live[*bus]);
        let rows: Vec<_> = live.map(|(bus, left)| (bus, stage.problem.zero(left))).collect();
        rows.into_iter().find(|row| row.0 == self.slack)?.1
    }

    fn flows(&self, stage: &mut Stage) -> Vec<Expr> {
        let mut free = || stage.problem.variable(-UNBOUNDED, UNBOUNDED, 0.0);
        let flows: Vec<Expr> = self.links.iter().map(|_| free()).collect();
        if self.links.len() >= self.is_live.iter().filter(|&&is_live| is_live).count() {
            let angles = self.is_live.iter().enumerate();
            let angles: Vec<Expr> = angles
                .map(|(bus, &is_live)| if is_live && bus != self.slack { free() } else { Expr::default() })
                .collect();
            let largest_pu = self.links.iter().map(|link| link.x_pu.abs()).fold(0.0, f64::max);
            for (link, flow) in self.links.iter().zip(&flows) {
                stage
                    .problem
                    .zero(&angles[link.buses[0]] - &angles[link.buses[1]] - flow * (link.x_pu / largest_pu));
            }
        }
        flows
    }
}
