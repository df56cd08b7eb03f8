//! The level of any store: its balance, limits, targets and tie-break.

use std::time::Duration;

use crate::problem::{Expr, UNBOUNDED};
use crate::stage::{Latitude, Stage};
use crate::{Notice, NoticeKind, PlanStep};

/// Leaving the last plan's level by a kWh for an hour costs this share of the shedding price:
/// far below any real difference in cost, and far above the solver's tolerance.
const STEADINESS: f64 = 1e-7;

/// The most by which heat moves a battery's limits, as a share.
const DRIFT: f64 = 0.3;

/// A store, in the unit that its users know it by.
pub(super) struct Store<'a> {
    pub(super) name: &'a str,
    pub(super) unit: &'static str,
    pub(super) kwh_per_unit: f64,
    pub(super) level: f64,
    pub(super) limits: (f64, f64),
    /// The share of its level that is left after so many hours.
    pub(super) kept: &'a dyn Fn(f64) -> f64,
    /// By step: what its limits, its end level and its target are scaled by, if they move with the heat.
    pub(super) growth: Option<&'a dyn Fn(usize) -> f64>,
    /// The least at the end of the horizon.
    pub(super) end: f64,
    /// The least at a time since the start of the run.
    pub(super) target: Option<(Duration, f64)>,
    /// The least at the end of the dispatch stage, if that is not left to the commitment stage.
    pub(super) given: Option<f64>,
    /// Reads its level from a step of a plan.
    pub(super) planned: &'a dyn Fn(&PlanStep) -> f64,
}

impl Store<'_> {
    /// Adds the store with its inflow in each step, and returns its level at the end of each.
    pub(super) fn add(&self, stage: &mut Stage, inflows: Vec<Expr>) -> Vec<Expr> {
        let scale = self.scale(stage);
        let limits =
            |step: usize| [self.limits.0, self.limits.1].map(|limit| limit * scale * self.growth(step));
        let (now, [min, max]) = (self.level * scale, limits(0));
        // Limits that move with the heat leave a store outside them without any fault.
        let (min, max) = self.growth.map_or((min, max), |_| (min * (1.0 - DRIFT), max * (1.0 + DRIFT)));
        stage.watch(&(min - now).max(0.0).into(), self.notice(stage, NoticeKind::BelowMinimum));
        stage.watch(&(now - max).max(0.0).into(), self.notice(stage, NoticeKind::AboveMaximum));

        let mut levels = vec![Expr::from(now)];
        if inflows.iter().all(|inflow| inflow.as_constant() == Some(0.0)) {
            return vec![now.into(); inflows.len()];
        }
        for (step, inflow) in inflows.into_iter().enumerate() {
            // A level outside the limits is planned from as it is, and pays until it is back.
            let [low, high] = limits(step);
            let level = stage.problem.variable(low.min(now), high.max(now), now);
            stage
                .problem
                .zero(&level - &levels[step] * (self.kept)(stage.hours(step)) - inflow * stage.hours(step));
            if now < min {
                at_least(stage, level.clone(), min);
            } else if now > max {
                at_least(stage, -level.clone(), -max);
            }
            levels.push(level);
        }
        self.add_targets(stage, &levels);
        levels.remove(0);
        // An interior-point solver takes the middle of equal plans, which does not jump.
        if !stage.problem.is_continuous && stage.inputs.settings.steady_storage {
            self.prefer_last_plan(stage, &levels);
        }
        levels
    }

    fn growth(&self, step: usize) -> f64 {
        self.growth.map_or(1.0, |growth| growth(step))
    }

    /// Per-unit hours for one of its own units.
    fn scale(&self, stage: &Stage) -> f64 {
        self.kwh_per_unit / stage.inputs.base_kw
    }

    fn notice(&self, stage: &Stage, kind: NoticeKind) -> Notice {
        Notice::new(kind, self.name, self.scale(stage).recip(), self.unit)
    }

    /// `levels` begins with the present one.
    fn add_targets(&self, stage: &mut Stage, levels: &[Expr]) {
        let (scale, last) = (self.scale(stage), levels.len() - 1);
        let horizon = &stage.inputs.settings.horizon;
        if let Some(schedule) = stage.schedule {
            let handover = self.given.unwrap_or_else(|| (self.planned)(&schedule[last - 1]));
            at_least(stage, levels[last].clone(), handover * scale);
        } else if stage.inputs.settings.keeps_end_levels {
            let missed = at_least(stage, levels[last].clone(), self.end * scale * self.growth(last - 1));
            stage.watch(&missed, self.notice(stage, NoticeKind::EndLevelMissed));
        }
        if let Some((at, target)) = self.target
            && let Some(lead) = at.checked_sub(stage.inputs.state.now)
            && !lead.is_zero()
            && lead <= horizon.start(last)
        {
            let (step, passed) = horizon.locate(lead);
            let after = levels.get(step + 1).unwrap_or(&levels[step]);
            let missed = at_least(
                stage,
                &levels[step] * (1.0 - passed) + after * passed,
                target * scale * self.growth(step.min(last - 1)),
            );
            stage.watch(&missed, self.notice(stage, NoticeKind::TargetMissed));
        }
    }

    /// Many storage plans cost the same. Staying near the last keeps the setpoints from jumping.
    fn prefer_last_plan(&self, stage: &mut Stage, levels: &[Expr]) {
        let inputs = stage.inputs;
        for (step, level) in levels.iter().enumerate() {
            let time = inputs.state.now + inputs.settings.horizon.start(step + 1);
            let anchor = inputs.last_plan.map_or(self.level, |plan| {
                let (step, passed) = plan.horizon.locate(time.saturating_sub(plan.made_at));
                let planned = |step: usize| (self.planned)(&plan.schedule[step]);
                planned(step.saturating_sub(1)) * (1.0 - passed) + planned(step) * passed
            });
            let [above, below] = [(); 2].map(|()| stage.problem.variable(0.0, UNBOUNDED, 0.0));
            stage.problem.zero(level - &above + &below - anchor * self.scale(stage));
            let price = STEADINESS * inputs.shed_price_per_kwh * inputs.base_kw * stage.hours(step);
            stage.problem.tie_break += (above + below) * price;
        }
    }
}

/// Holds `level` at `least` if the stage's latitude demands it, and returns what is missing.
pub(super) fn at_least(stage: &mut Stage, level: Expr, least: f64) -> Expr {
    let missing = stage.shortfall(Latitude::Storage, UNBOUNDED, stage.inputs.base_kw);
    stage.problem.at_least(level + &missing, least);
    missing
}
