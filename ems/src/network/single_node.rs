//! No network: one balance of powers for the AC side and one for each DC grid, with an allowance for losses.
//! Where branches have ratings to keep, the AC side is a network without losses instead.

use std::collections::BTreeMap;

use gridloop_models::network::Network;

use super::lossless::Lossless;
use crate::PlanStep;
use crate::problem::Expr;
use crate::stage::Stage;

/// The balance rows of one step.
struct Balances {
    ac: Option<usize>,
    /// By the first node of each DC grid.
    dc: BTreeMap<usize, usize>,
    /// What one unit of each stands for.
    kwh: f64,
}

pub(crate) struct SingleNode {
    steps: Vec<Balances>,
    /// By DC node: the first node of its grid.
    groups: Vec<usize>,
}

impl SingleNode {
    /// `extra_kw` is what the network has been found to need on top, in the first steps.
    pub(crate) fn add(stage: &mut Stage, network: &Network, extra_kw: &[f64]) -> Self {
        let inputs = stage.inputs;
        let groups = inputs.state.dc.wiring(&inputs.grid.dc).joined(inputs.grid.dc.ports()).groups();
        let (model, extra_kw) =
            (inputs.settings.network, |step: usize| extra_kw.get(step).copied().unwrap_or(0.0));
        let lossless = (model.keeps_ratings() && !model.is_linearised() && !inputs.grid.ratings.is_empty())
            .then(|| Lossless::new(inputs, network));
        let balances = |step: usize| Balances {
            ac: match &lossless {
                Some(lossless) => lossless.add(stage, step, extra_kw(step)),
                None => add_ac(stage, step, extra_kw(step)),
            },
            dc: add_dc(stage, step, &groups),
            kwh: inputs.base_kw * stage.hours(step),
        };
        Self { steps: (0..inputs.settings.horizon.steps()).map(balances).collect(), groups }
    }

    pub(crate) fn read(&self, duals: &[f64], steps: &mut [PlanStep]) {
        for (step, balances) in steps.iter_mut().zip(&self.steps) {
            let price = |row: Option<usize>| Some(duals.get(row?)? / balances.kwh);
            step.price_per_kwh = price(balances.ac);
            for (node, &group) in self.groups.iter().enumerate() {
                let price = price(balances.dc.get(&group).copied());
                step.dc.areas[node] = price.map(|_| group);
                step.dc.per_kah[node] = price.unwrap_or(0.0) * step.dc.voltages[node];
            }
        }
    }
}

fn add_ac(stage: &mut Stage, step: usize, extra_kw: f64) -> Option<usize> {
    let inputs = stage.inputs;
    if inputs.grid.buses.is_empty() || inputs.settings.network.is_linearised() {
        return None;
    }
    let surplus = stage.surplus(step);
    let terms = &stage.steps[step];
    let supply: Expr = terms.units.iter().map(|unit| &unit.power).sum();
    let demand = terms.all_served(inputs, step) * (1.0 + inputs.settings.loss_allowance);
    stage.problem.zero(supply - surplus - demand - (extra_kw + terms.margin_kw) / inputs.base_kw)
}

fn add_dc(stage: &mut Stage, step: usize, groups: &[usize]) -> BTreeMap<usize, usize> {
    let mut surpluses: BTreeMap<usize, Expr> = BTreeMap::new();
    let terms = &stage.steps[step].dc;
    for (port, power, _) in &terms.drawn {
        *surpluses.entry(groups[port.high.index()]).or_default() -= power;
    }
    for (port, power) in terms.served(stage.inputs, step) {
        *surpluses.entry(groups[port.high.index()]).or_default() -=
            power * stage.inputs.settings.loss_allowance;
    }
    surpluses.into_iter().filter_map(|(group, surplus)| Some((group, stage.problem.zero(surplus)?))).collect()
}
