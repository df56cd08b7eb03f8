//! The central controller's end of the line to a local controller in another process.

use gridloop_ems::{Failure, Local, Opening, Outcome, Schedules};
use gridloop_hil::Caller;

use super::messages::{Order, Reply, Request, VERSION, nodes, schedules, starts_s};
use crate::scenario::methods::Remote;

const TOKEN_VARIABLE: &str = "GRIDLOOP_TOKEN_LOCAL";

pub(super) struct Proxy {
    remote: Remote,
    caller: Caller,
    iteration: u64,
    starts_s: Vec<f64>,
}

impl Proxy {
    pub(super) fn new(remote: &Remote) -> Self {
        Self {
            remote: remote.clone(),
            caller: Caller::new(&remote.address, remote.timeout),
            iteration: 0,
            starts_s: Vec::new(),
        }
    }

    fn lost(&self, reason: impl std::fmt::Display) -> Failure {
        let reason: String =
            reason.to_string().chars().filter(|letter| !letter.is_control()).take(300).collect();
        Failure::Lost(format!(
            "the local controller {} on {} is lost ({reason})",
            self.remote.name, self.remote.address
        ))
    }

    fn ask(&mut self, order: Order) -> Result<Reply, Failure> {
        let (controller, iteration, token) =
            (self.remote.name.clone(), self.iteration, std::env::var(TOKEN_VARIABLE).ok());
        self.iteration += 1;
        let request = Request { protocol: VERSION, controller, iteration, token, order };
        let reply =
            self.caller.ask(&request, |reply: &Reply| reply.iteration == iteration || reply.error.is_some());
        let mut reply = reply.map_err(|error| self.lost(error))?;
        reply.error.take().map_or(Ok(reply), |reason| Err(self.lost(reason)))
    }
}

impl Local for Proxy {
    fn open(&mut self, opening: &Opening) -> Result<(), Failure> {
        (self.iteration, self.starts_s) = (0, starts_s(opening));
        self.ask(Order::Open { opening: opening.clone() }).map(drop)
    }

    fn answer(&mut self, prices: &Schedules) -> Result<Schedules, Failure> {
        let [real, reactive] = nodes(&self.starts_s, prices.clone());
        let reply = self.ask(Order::Prices { real, reactive })?;
        reply
            .real
            .zip(reply.reactive)
            .map(|pair| schedules(pair.into()))
            .ok_or_else(|| self.lost("its answer lacks DSCH1 or DSCH2"))
    }

    fn commit(&mut self) -> Result<Outcome, Failure> {
        self.ask(Order::Commit)?.committed.ok_or_else(|| self.lost("it has committed nothing"))
    }
}
