//! The planner on a thread of its own, with the clock that it may not read itself.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::{Duration, Instant};

use gridloop_ems::{Failure, Plan, State, Stopwatch};
use serde_json::Value;

use super::records::plan_json;
use super::tally::Misses;
use crate::run::{openadr, planner};
use crate::scenario::{Ems, Scenario};

/// The wall time of one plan.
pub struct Watch {
    began: Instant,
    limit: Option<Duration>,
    stop: Arc<AtomicBool>,
}

impl Watch {
    /// Starts a watch that never runs out.
    pub fn unlimited() -> Self {
        Self::new(None, Arc::default())
    }

    pub(super) fn new(limit: Option<Duration>, stop: Arc<AtomicBool>) -> Self {
        Self { began: Instant::now(), limit, stop }
    }
}

impl Stopwatch for Watch {
    fn elapsed(&self) -> Duration {
        self.began.elapsed()
    }

    fn spent(&self) -> f64 {
        if self.stop.load(Ordering::Relaxed) {
            return f64::INFINITY;
        }
        self.limit.map_or(0.0, |limit| self.elapsed().div_duration_f64(limit))
    }
}

/// A state to plan from, and the time that there is for it.
pub(super) struct Request {
    pub(super) cycle: u64,
    pub(super) state: State,
    pub(super) watch: Watch,
}

pub(super) struct Answer {
    pub(super) cycle: u64,
    /// The simulated time of the state that it starts from.
    pub(super) asked_at: Duration,
    pub(super) plan: Result<Plan, Failure>,
    /// The plan for the recording, made here so that the plant need not.
    pub(super) record: Option<Value>,
    /// What the utility's server has to tell the operator.
    pub(super) news: Vec<String>,
    /// How far off the forecasts of a new plan will prove, by profile.
    pub(super) misses: Vec<(String, Misses)>,
    pub(super) forecasting: Duration,
    /// From measuring to the answer.
    pub(super) wall: Duration,
}

/// Answers each request, in order. The thread ends when the sender is dropped.
pub(super) fn spawn(scenario: &Scenario, ems: &Ems) -> std::io::Result<(Sender<Request>, Receiver<Answer>)> {
    let (requests, inbox) = channel::<Request>();
    let (outbox, answers) = channel();
    let (grid, settings, forecaster, start) =
        (scenario.grid.clone(), ems.settings.clone(), scenario.forecaster(), scenario.start);
    let mut planner = planner(scenario, &settings, &forecaster);
    let mut utility = ems.openadr.as_ref().map(|spec| openadr::Client::new(spec, start));
    std::thread::Builder::new().name("ems".into()).spawn(move || {
        for Request { cycle, state, watch } in inbox {
            let (watch, began) = (Arc::new(watch), Instant::now());
            let horizon = settings.horizon_at(start + state.now);
            let mut forecast = forecaster.forecast(start + state.now, &horizon);
            // A silent server can take longer than a cycle, and requests would pile up behind it.
            let (events, news) = utility
                .as_mut()
                .filter(|_| watch.spent() < 1.0)
                .map(|utility| utility.poll(state.now, state.now + horizon.end()))
                .unwrap_or_default();
            forecast.events.prices.extend(events.prices);
            forecast.events.limits.extend(events.limits);
            let forecasting = began.elapsed();
            let solve = || planner.plan(&state, &forecast, watch.clone());
            // A solver that panics costs one plan, not the run.
            let plan = if watch.spent() >= 1.0 {
                Err(Failure::OutOfTime)
            } else {
                catch_unwind(AssertUnwindSafe(solve)).unwrap_or(Err(Failure::Numerical))
            };
            let wall = watch.elapsed();
            let new = plan.as_ref().ok().filter(|plan| plan.made_at == state.now);
            let misses = new.into_iter().flat_map(|_| forecaster.misses(&forecast));
            let misses = misses.map(|(name, steps)| (name.to_owned(), Misses::of(&steps))).collect();
            let record = new.map(|plan| plan_json(plan, &grid));
            if outbox
                .send(Answer { cycle, asked_at: state.now, plan, record, news, misses, forecasting, wall })
                .is_err()
            {
                break;
            }
        }
    })?;
    Ok((requests, answers))
}
