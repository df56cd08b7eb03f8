//! The keys that say what plans make least.

use gridloop_ems::{Anchors, Goal, Goals, Level, Measure, Measures, Method, NetworkModel, Settings};
use gridloop_models::Microgrid;
use gridloop_models::dc::DcSource;
use gridloop_models::demand::DemandKind;
use gridloop_models::source::SourceSpec;
use gridloop_models::thermal::Body;

use crate::input::{Fields, Range};

fn emits(grid: &Microgrid) -> bool {
    let on_ac = grid.units.iter().any(|unit| match &unit.source {
        SourceSpec::Engine(engine) => {
            engine.emissions.per_hour(unit.kw) + engine.emissions.start > 0.0
                || !engine.emission_lines.is_empty()
        }
        SourceSpec::Utility(utility) => utility.co2_t_per_kwh > 0.0,
        _ => false,
    });
    on_ac
        || grid
            .dc
            .units
            .iter()
            .any(|unit| matches!(&unit.source, DcSource::Supply(supply) if supply.terms.co2_t_per_kwh > 0.0))
}

/// Whether anything in `grid` adds to a measure.
pub(crate) fn has_measure(grid: &Microgrid, measure: Measure) -> bool {
    let mut demands = grid.demands.iter().map(|demand| &demand.kind);
    match measure {
        Measure::Cost => true,
        Measure::Profit => {
            demands.any(|kind| matches!(kind, DemandKind::Workstation(spec) if spec.sale.is_some()))
        }
        Measure::Emissions => emits(grid),
        Measure::Ageing => grid.ratings.iter().any(|rating| matches!(rating.body, Body::Winding(_))),
        Measure::Excess => grid.demand_target_kw.is_some(),
        Measure::Discomfort => demands.any(|kind| matches!(kind, DemandKind::Home(_))),
    }
}

/// What gives a scenario a measure.
fn remedy(measure: Measure) -> &'static str {
    match measure {
        Measure::Cost | Measure::Profit => "give a workstation its price",
        Measure::Emissions => "give a fuel its co2_kg, or a unit its co2_kg_per_kwh",
        Measure::Ageing => "give a transformer derated = true",
        Measure::Excess => "give the scenario its demand_target_kw",
        Measure::Discomfort => "give the scenario a [home.NAME]",
    }
}

fn goals(ems: &Fields) -> Goals {
    let all = ems.table("goal");
    let aim = |measure: Measure| {
        let goal = Some(all.table(measure.name())).filter(Fields::is_present)?;
        let value = goal.number("value", Range::POSITIVE).optional().map(Level::At);
        let near = goal.percent("margin_pct", Range::within(0.0, 1000.0)).optional().map(Level::Near);
        if value.is_some() == near.is_some() {
            goal.refuse_all("needs either value or margin_pct, and not both");
        }
        Some((value.or(near).unwrap_or(Level::At(1.0)), goal.number("weight", Range::FRACTION).or(0.01)))
    };
    Goals { aims: Measures::of(aim), worst: ems.number("worst_weight", Range::FRACTION).or(1.0) }
}

pub(super) fn read(ems: &Fields, grid: &Microgrid) -> Goal {
    let weight = ems.number("cost_weight", Range::FRACTION).or(0.5);
    let anchors = ems.list("anchors", |text| Range::ANY.parse(text)).and_then(|anchors| match anchors[..] {
        [a, b, c, d] if a <= b && c <= d => Some(Anchors { cost: (a, b), emissions: (c, d) }),
        _ => {
            ems.refuse(
                "anchors",
                "must be four numbers: the least and the most cost, then the same for the emissions' price",
            );
            None
        }
    });
    let goals = [
        ("cost", Goal::COST),
        ("emissions", Goal::EMISSIONS),
        ("sum", Goal::SUM),
        ("compromise", Goal::Compromise(anchors)),
        ("weighted", Goal::Weighted { cost: weight, emissions: 1.0 - weight }),
        ("ageing", Goal::Least(Measure::Ageing)),
        ("excess", Goal::Least(Measure::Excess)),
        ("discomfort", Goal::Least(Measure::Discomfort)),
        ("goals", Goal::Goals(goals(ems))),
    ];
    let goal = ems.choice("objective", &goals).or(Goal::COST);
    let lacking =
        Measure::ALL.into_iter().find(|&measure| weighs(&goal, measure) && !has_measure(grid, measure));
    if let Some(measure) = lacking.filter(|_| ems.problems.count() == 0) {
        let what = if measure == Measure::Emissions { "emissions" } else { measure.name() };
        ems.refuse("objective", format_args!("weighs {what}, and nothing has any; {}", remedy(measure)));
    } else if !Measure::ALL.into_iter().any(|measure| weighs(&goal, measure)) {
        ems.refuse("objective", "needs a goal, as in [ems.goal.cost] with value = 100");
    } else if matches!(goal, Goal::Compromise(_)) && grid.buses.is_empty() {
        ems.refuse(
            "objective",
            "needs a commitment stage, which a grid that is all DC lacks; allowed: the others",
        );
    }
    goal
}

fn weighs(goal: &Goal, measure: Measure) -> bool {
    match goal {
        Goal::Goals(goals) => goals.aims[measure].is_some(),
        Goal::Least(own) => *own == measure,
        _ => measure == Measure::Cost || (measure == Measure::Emissions && *goal != Goal::COST),
    }
}

/// Refuses a goal that the rest of the formulation cannot follow.
pub(super) fn check(ems: &Fields, settings: &Settings) {
    let needs_best = |goals: &Goals| {
        Measure::ALL.into_iter().any(|measure| matches!(goals.aims[measure], Some((Level::Near(_), _))))
    };
    match &settings.goal {
        Goal::Weighted { .. } | Goal::Compromise(_) => {}
        _ if !matches!(settings.method, Method::Central) => {
            ems.refuse("objective", "needs a method that plans centrally")
        }
        _ if settings.reports_welfare => ems.refuse("sense", "is for an objective in money"),
        goal if weighs(goal, Measure::Ageing) && !settings.network.keeps_ratings() => {
            ems.refuse("network", "does not see what a transformer carries, which its ageing needs");
        }
        Goal::Goals(goals) if needs_best(goals) && settings.network == NetworkModel::BranchFlow => {
            ems.refuse("goal", "has a margin_pct, and the branch-flow model needs each goal's value");
        }
        _ => {}
    }
}
