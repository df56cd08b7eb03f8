//! What a plan comes to beside its objective: the measures with their goals, and its risk.

use std::io::{self, Write};

use gridloop_ems::{Measure, Plan, Robust};
use serde_json::{Value, json};

use super::figure;
use crate::scenario::{Scenario, has_measure};

fn measures(scenario: &Scenario) -> impl Iterator<Item = Measure> {
    Measure::ALL.into_iter().filter(|&measure| has_measure(&scenario.grid, measure))
}

fn risk_pct(scenario: &Scenario) -> Option<f64> {
    Some(100.0 * scenario.ems_settings()?.robust?.risk(Robust::homes(&scenario.grid)))
}

pub(super) fn add_to_plan(scenario: &Scenario, plan: &Plan, value: &mut Value) {
    for measure in measures(scenario) {
        value[measure.name()] = plan.measures[measure].into();
        plan.goals[measure].inspect(|&goal| value["goals"][measure.name()] = goal.into());
    }
    risk_pct(scenario).inspect(|&risk_pct| value["risk_pct"] = risk_pct.into());
    if !plan.opens.is_empty() {
        value["opens"] =
            plan.opens.iter().map(|&branch| json!(scenario.grid.branches[branch].name)).collect();
    }
}

pub(super) fn write(scenario: &Scenario, plan: &Plan, out: &mut impl Write) -> io::Result<()> {
    let describe = |measure: Measure| {
        let goal = plan.goals[measure].map_or(String::new(), |goal| format!(" (goal {})", figure(goal)));
        format!("{} {}{goal}", measure.name(), figure(plan.measures[measure]))
    };
    if measures(scenario).count() > 1 {
        writeln!(out, "  {}", measures(scenario).map(describe).collect::<Vec<_>>().join(", "))?;
    }
    risk_pct(scenario).map_or(Ok(()), |risk_pct| {
        writeln!(
            out,
            "  the margins leave a risk of at most {risk_pct:.2} % in each step, if the errors are additive"
        )
    })
}
