//! Demands with a state of their own. Each gives its loads a level in every step.

use gridloop_models::demand::DemandKind;

use super::{appliance, heating, home, houses, workstation};
use crate::problem::{Expr, UNBOUNDED};
use crate::stage::{Latitude, Stage};
use crate::{DemandPlan, Notice, NoticeKind};

/// One demand in one step.
#[derive(Clone, Default)]
pub(crate) struct DemandTerms {
    /// What scales its loads, and how much of that is shed.
    pub(crate) level: Expr,
    pub(super) shed: Expr,
    /// In kW, but for a home's set point. For smart houses it is the demand of one, which `curve` turns into a cap.
    pub(super) command: Expr,
    pub(super) curve: Vec<(f64, f64)>,
    pub(super) stored_kwh: Option<Expr>,
    pub(super) stock: Option<Expr>,
    /// How far an error in occupancy may move it.
    pub(crate) spread_kw: f64,
    /// In an appliance's first step: in how many windows of the horizon it is delayed.
    pub(super) delays: Expr,
    /// The least and the most level of an appliance.
    pub(crate) range: Option<(f64, f64)>,
}

impl DemandTerms {
    pub(super) fn fixed(level: f64, command: f64) -> Self {
        Self { level: level.into(), command: command.into(), ..Self::default() }
    }

    pub(crate) fn read(&self, x: &[f64]) -> DemandPlan {
        let kw = self.command.value(x) + 0.0;
        DemandPlan {
            level: self.level.value(x),
            command: if self.curve.is_empty() { kw } else { houses::cap_kw(&self.curve, kw) },
            is_free: false,
            stored_kwh: self.stored_kwh.as_ref().map(|kwh| kwh.value(x)),
            stock: self.stock.as_ref().map(|stock| stock.value(x)),
        }
    }
}

pub(super) fn add(stage: &mut Stage) {
    for (index, demand) in stage.inputs.grid.demands.iter().enumerate() {
        let steps = match &demand.kind {
            DemandKind::Appliance(_) | DemandKind::Home(_) | DemandKind::Workstation(_)
                if let Some(schedule) = stage.schedule =>
            {
                // The dispatch stage is too short to see a window or a day through, and has no whole numbers.
                schedule
                    .iter()
                    .map(|step| DemandTerms::fixed(step.demands[index].level, step.demands[index].command))
                    .collect()
            }
            DemandKind::Home(spec) => home::add(stage, index, spec),
            DemandKind::Workstation(spec) => workstation::add(stage, index, spec),
            DemandKind::Heating(spec) => heating::add(stage, index, spec),
            DemandKind::Houses(spec) => houses::add(stage, index, spec),
            DemandKind::Appliance(spec) => appliance::add(stage, index, spec),
            DemandKind::Shift => shift(stage, index),
        };
        stage.steps.iter_mut().zip(steps).for_each(|(step, terms)| step.demands.push(terms));
    }
    let (inputs, is_free) = (stage.inputs, stage.schedule.is_none());
    stage.steps.iter_mut().for_each(|terms| terms.margin_kw = terms.margin_of(inputs, |_| true));
    for (index, demand) in inputs.grid.demands.iter().enumerate().filter(|_| is_free) {
        match &demand.kind {
            DemandKind::Workstation(spec) => workstation::add_stock(stage, index, spec),
            DemandKind::Home(spec) if let Some(most) = spec.most_delays => {
                appliance::limit_delays(stage, &demand.name, most)
            }
            _ => {}
        }
    }
}

/// What has been shifted so far is made good by the end of the horizon.
fn shift(stage: &mut Stage, index: usize) -> Vec<DemandTerms> {
    let inputs = stage.inputs;
    let (demand, base_kw) = (&inputs.grid.demands[index], inputs.base_kw);
    let most = f64::from(demand.kw > 0.0 && inputs.state.demands[index].available);
    let shifts = inputs.grid.demands.iter().filter(|demand| matches!(demand.kind, DemandKind::Shift));
    let all_kw: f64 = shifts.map(|demand| demand.kw).sum();
    let (mut terms, mut owed) = (Vec::new(), Expr::default());
    if stage.schedule.is_none() {
        owed += inputs.state.demands[index].balance_kwh / base_kw;
    }
    for step in 0..stage.steps.len() {
        let guess = stage.schedule.map_or(0.0, |schedule| schedule[step].demands[index].level);
        // No more can be put off than the ordinary loads ask for.
        let load_kw = inputs.loads_kw(step, |load| load.driver.is_none());
        let least = if all_kw > 0.0 { -(load_kw / all_kw).clamp(0.0, most) } else { 0.0 };
        let level = stage.problem.variable(least, most, guess.max(least));
        owed += (&level - guess) * (demand.kw * stage.hours(step) / base_kw);
        terms.push(DemandTerms { command: &level * demand.kw, level, ..DemandTerms::default() });
    }
    let [over, under] = [(); 2].map(|()| stage.shortfall(Latitude::Storage, UNBOUNDED, base_kw));
    stage.watch(&(&over + &under), Notice::new(NoticeKind::ShiftUnbalanced, &demand.name, base_kw, "kWh"));
    stage.problem.zero(owed - over + under);
    terms
}
