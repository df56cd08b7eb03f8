//! The keys that say what plans make least.

use gridloop_ems::{Anchors, Goal};
use gridloop_models::Microgrid;
use gridloop_models::dc::DcSource;
use gridloop_models::source::SourceSpec;

use crate::input::{Fields, Range};

pub(super) fn emits(grid: &Microgrid) -> bool {
    let on_ac = grid.units.iter().any(|unit| match &unit.source {
        SourceSpec::Engine(engine) => engine.emissions.per_hour(unit.kw) + engine.emissions.start > 0.0,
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
    ];
    let goal = ems.choice("objective", &goals).or(Goal::COST);
    if goal != Goal::COST && !emits(grid) && ems.problems.count() == 0 {
        ems.refuse(
            "objective",
            "weighs emissions, and nothing has any; give a fuel its co2_kg, or a unit its co2_kg_per_kwh",
        );
    } else if matches!(goal, Goal::Compromise(_)) && grid.buses.is_empty() {
        ems.refuse(
            "objective",
            "needs a commitment stage, which a grid that is all DC lacks; allowed: the others",
        );
    }
    goal
}
