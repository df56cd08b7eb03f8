//! One local controller as a process of its own.

use std::io::Write;
use std::time::Duration;

use gridloop_ems::{Local, LocalController, Opening, Owner, Settings};
use gridloop_hil::Mailbox;
use gridloop_models::seconds;

use super::knowledge;
use super::messages::{Order, Reply, Request, VERSION, nodes, schedules, starts_s};
use crate::access::{Access, Right};
use crate::error::Error;
use crate::run::Stop;
use crate::scenario::Scenario;

const LOOK_EVERY: Duration = Duration::from_millis(100);
const MOST_STEPS: usize = 10_000;
/// No time of an opening may be beyond ten years, and no step beyond a month.
const LATEST: Duration = Duration::from_secs(3650 * 86_400);
const LONGEST_STEP: Duration = Duration::from_secs(31 * 86_400);

struct Server {
    name: String,
    controller: LocalController,
    /// The request that is next, and the times of the plan that is open.
    iteration: u64,
    starts_s: Vec<f64>,
}

/// Answers until the process is interrupted. What a plan costs it goes to `out`, and nowhere else.
pub(crate) fn serve_local(
    scenario: &Scenario,
    settings: &Settings,
    owner: Owner,
    (mailbox, access): (Mailbox, Access),
    out: &mut impl Write,
) -> Result<(), Error> {
    let (stop, name) = (Stop::on_signals().map_err(Error::aborted)?, owner.name.clone());
    let controller = LocalController::new(knowledge(scenario, settings, &scenario.forecaster()), owner);
    let mut server = Server { name, controller, iteration: 0, starts_s: Vec::new() };
    // It goes on even if nobody reads this.
    let mut say = |line: String| drop(writeln!(out, "{line}").and_then(|()| out.flush()));
    say(format!("{} is listening on tcp://{}", server.name, mailbox.address()));
    while stop.check().is_ok() {
        let Some((envelope, request)) = mailbox.receive::<Request>(LOOK_EVERY) else { continue };
        let reply = request.and_then(|request| {
            access.admit(request.token.as_deref())?.require(Right::Write, &server.name)?;
            server.answer(request)
        });
        if let Some(cost) = reply.as_ref().ok().and_then(|reply| reply.committed.as_ref()?.cost()) {
            say(format!("the plan from t = {} s costs {} {cost}", server.starts_s[0], server.name));
        }
        mailbox.reply(
            envelope,
            &reply.unwrap_or_else(|reason| Reply { error: Some(reason), ..Reply::default() }),
        );
    }
    Ok(())
}

fn is_sound(Opening { now, time, steps, base_kw, tau, .. }: &Opening) -> bool {
    let has_steps = (1..=MOST_STEPS).contains(&steps.len())
        && steps.iter().all(|step| seconds(*step) > 0.0 && *step <= LONGEST_STEP);
    has_steps && *now.max(time) <= LATEST && *base_kw > 0.0 && *tau > 0.0
}

impl Server {
    fn answer(
        &mut self,
        Request { protocol, controller, iteration, order, .. }: Request,
    ) -> Result<Reply, String> {
        if protocol != VERSION {
            return Err(format!("`protocol` must be {VERSION}"));
        }
        if controller != self.name {
            return Err(format!("this is {}", self.name));
        }
        let mut reply = Reply { iteration, ..Reply::default() };
        let outcome = match order {
            Order::Open { opening } if is_sound(&opening) => {
                self.starts_s = starts_s(&opening);
                self.controller.open(&opening)
            }
            Order::Open { .. } => {
                return Err("this opening has a time or a step that is out of range".to_owned());
            }
            _ if iteration != self.iteration => {
                return Err(format!("iteration {iteration} is out of turn; was it started again?"));
            }
            Order::Prices { real, reactive } => {
                self.controller.answer(&schedules([real, reactive])).map(|drawn| {
                    [reply.real, reply.reactive] = nodes(&self.starts_s, drawn).map(Some);
                })
            }
            Order::Commit => self.controller.commit().map(|outcome| reply.committed = Some(outcome)),
        };
        self.iteration = iteration.wrapping_add(1);
        outcome.map(|()| reply).map_err(|failure| failure.to_string())
    }
}
