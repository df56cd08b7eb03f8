//! Plans that end together share their anchors or goals, and count what the earlier ones have spent.

use std::sync::Arc;
use std::time::Duration;

use gridloop_models::network::Network;

use crate::objective::Rule;
use crate::rounds::Rounds;
use crate::stage::Inputs;
use crate::{Anchors, Failure, Goal, Measure, Measures, Stopwatch};

/// Missing a goal wholly is as bad as shedding this many per-unit hours, so nothing is given up for a goal's sake.
const GOAL_WEIGHT: f64 = 0.03;

pub(crate) struct Period {
    ends_at: Duration,
    rule: Rule,
    /// What had been spent when it began.
    before: Measures,
}

impl Period {
    /// The rule for a plan from `inputs`. A new period replaces the one that is `kept`.
    pub(crate) fn rule(
        kept: &mut Option<Self>,
        inputs: &Inputs,
        network: &Network,
        watch: &Arc<dyn Stopwatch>,
    ) -> Result<Rule, Failure> {
        let (state, price) = (inputs.state, inputs.settings.co2_price_per_t);
        let ends_at = state.now + inputs.settings.horizon.end();
        let period = match kept.take().filter(|kept| kept.ends_at == ends_at) {
            Some(period) => period,
            None => Self { ends_at, rule: first_rule(inputs, network, watch)?, before: state.spent },
        };
        let Self { rule, before, .. } = kept.insert(period);
        Ok(rule.after(Measures::of(|measure| state.spent[measure] - before[measure]), price))
    }
}

fn first_rule(inputs: &Inputs, network: &Network, watch: &Arc<dyn Stopwatch>) -> Result<Rule, Failure> {
    let best = |rule: Rule| {
        Ok(Rounds::new(&Inputs { rule, ..*inputs }, network, watch.clone()).schedule()?.measures)
    };
    Ok(match inputs.settings.goal {
        Goal::Weighted { cost, emissions } => Rule::Weights([cost, emissions]),
        Goal::Least(measure) => Rule::Least(measure),
        Goal::Compromise(Some(anchors)) => Rule::compromise(anchors),
        Goal::Compromise(None) => {
            let (cheapest, cleanest) = (best(Rule::COST)?, best(Rule::EMISSIONS)?);
            let priced = |measures: &Measures| measures[Measure::Emissions] * inputs.settings.co2_price_per_t;
            Rule::compromise(Anchors {
                cost: (cheapest[Measure::Cost], cleanest[Measure::Cost]),
                emissions: (priced(&cleanest), priced(&cheapest)),
            })
        }
        Goal::Goals(goals) => {
            let alone = |measure| {
                best(match measure {
                    Measure::Cost | Measure::Profit => Rule::COST,
                    Measure::Emissions => Rule::EMISSIONS,
                    other => Rule::Least(other),
                })
            };
            Rule::Goals(goals.fix(GOAL_WEIGHT * inputs.shed_price_per_kwh * inputs.base_kw, alone)?)
        }
    })
}
