//! A controller in another process, in the place of the EMS.

mod server;

use std::sync::atomic::Ordering;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use gridloop_ems::Dispatcher;
use gridloop_hil::Mailbox;
use gridloop_models::{SignalId, Signals, seconds};
use serde_json::json;

use super::commands::Commands;
use super::control::{EmsStanding, EmsSummary, Tally};
use super::journal::Journal;
use super::stop::Stop;
use super::{Pace, is_multiple};
use crate::access::Access;
use crate::input::show_duration;
use crate::scenario::{Controller, OnSilence, Scenario};
use server::{News, Order, Server, State};

const MOST_QUEUED: usize = 64;
/// How often a waiting plant looks whether the run has been stopped.
const LOOK_EVERY: Duration = Duration::from_millis(50);

/// How long a party to a lockstep looks for the other's word before it sleeps.
const EAGER_FOR: Duration = Duration::from_micros(500);

/// Waking a thread costs more than a plant step, so a quick answer is waited for without sleeping.
fn eagerly<T>(mut look: impl FnMut() -> Option<T>) -> Option<T> {
    let began = Instant::now();
    loop {
        match look() {
            None if began.elapsed() < EAGER_FOR => std::thread::yield_now(),
            found => return found,
        }
    }
}

pub(super) struct External<'a> {
    spec: &'a Controller,
    pub(super) address: String,
    is_lockstep: bool,
    stop: Stop,
    news: SyncSender<News>,
    orders: Receiver<Order>,
    thread: JoinHandle<()>,
    /// What it calls itself, once it has joined.
    name: Option<String>,
    /// The step whose state is the latest, and when it went out if it has no answer yet.
    step: u64,
    asked_at: Option<Instant>,
    /// The first step that it has left unanswered, and since when.
    owed: Option<(u64, Instant)>,
    is_silent: bool,
    /// Whether it, or an operator while it was awaited, has asked for the run to end.
    pub(super) has_ended: bool,
    fallback: Option<Dispatcher>,
    /// Commands that are held back on purpose, each with the time at which it lands.
    delayed: Vec<(Duration, Vec<(SignalId, f64)>)>,
    tally: Tally,
}

impl<'a> External<'a> {
    /// Call it when `signals` is complete.
    pub(super) fn start(
        scenario: &Scenario,
        spec: &'a Controller,
        (mailbox, access): (Mailbox, Access),
        pace: Pace,
        signals: &Signals,
        stop: &Stop,
    ) -> std::io::Result<Self> {
        let ((news, news_inbox), (orders_outbox, orders)) =
            (sync_channel(MOST_QUEUED), sync_channel(MOST_QUEUED));
        let (address, is_lockstep) = (mailbox.address().to_owned(), pace == Pace::Max);
        let server = Server {
            mailbox,
            access,
            commands: Commands::new(&scenario.grid, signals),
            about: json!({
                "scenario": scenario.name,
                "lockstep": is_lockstep,
                "cycle_s": seconds(spec.cycle),
                "duration_s": seconds(scenario.duration),
            }),
            is_lockstep,
            news: news_inbox,
            orders: orders_outbox,
            stop: stop.clone(),
        };
        let _ = news.send(News::Table(signals.rows().to_vec()));
        Ok(Self {
            spec,
            address,
            is_lockstep,
            stop: stop.clone(),
            news,
            orders,
            thread: std::thread::Builder::new().name("controller".into()).spawn(move || server.serve())?,
            name: None,
            step: 0,
            asked_at: None,
            owed: None,
            is_silent: false,
            has_ended: false,
            fallback: (spec.on_silence == OnSilence::SafeRule)
                .then(|| Dispatcher::new(&scenario.grid, signals, scenario.step)),
            delayed: Vec::new(),
            tally: Tally::new(spec.cycle, &[]),
        })
    }

    /// Does what is due before the plant step that begins at `now`.
    pub(super) fn tick(
        &mut self,
        now: Duration,
        signals: &mut Signals,
        journal: &mut Journal,
    ) -> Result<(), String> {
        while let Ok(order) = self.orders.try_recv() {
            self.obey(order, now, journal);
        }
        let begins_cycle = is_multiple(now, self.spec.cycle);
        if begins_cycle && !self.has_ended {
            self.tally.counts.deadline_misses += u64::from(self.asked_at.is_some());
            (self.step, self.asked_at) = (self.tally.counts.cycles, Some(Instant::now()));
            self.owed.get_or_insert((self.step, Instant::now()));
            self.tally.counts.cycles += 1;
            let state = News::State(self.state(now, signals));
            // A paced plant never waits, and the next state makes up for a lost one.
            let _ = if self.is_lockstep {
                self.news.send(state).is_ok()
            } else {
                self.news.try_send(state).is_ok()
            };
        }
        while let Some((step, since)) = self.owed.filter(|_| !self.is_silent && !self.has_ended) {
            self.stop.check()?;
            if self.stop.is_ending.load(Ordering::Acquire) {
                self.has_ended = true;
            } else if since.elapsed() > self.spec.wait_limit {
                self.give_up(step, now, journal)?;
            } else if !self.is_lockstep {
                break;
            } else if let Some(order) =
                eagerly(|| self.orders.try_recv().ok()).or_else(|| self.orders.recv_timeout(LOOK_EVERY).ok())
            {
                self.obey(order, now, journal);
            }
        }
        for (_, commands) in self.delayed.extract_if(.., |(lands_at, _)| *lands_at <= now) {
            commands.into_iter().for_each(|(id, value)| signals.set(id, value));
        }
        self.tally.counts.fallbacks += u64::from(self.is_silent && begins_cycle);
        if let Some(dispatcher) = self.fallback.as_mut().filter(|_| self.is_silent) {
            if begins_cycle {
                dispatcher.order(signals, now);
            }
            dispatcher.write(signals, now);
        }
        Ok(())
    }

    fn state(&self, time: Duration, signals: &Signals) -> State {
        let held = signals.held().iter().map(|id| signals.rows()[id.index()].element().to_owned());
        State { step: self.step, time, values: signals.values().to_vec(), held: held.collect() }
    }

    /// The wall time of a pause does not count against it.
    pub(super) fn forgive_wait(&mut self) {
        self.owed = self.owed.map(|(step, _)| (step, Instant::now()));
    }

    pub(super) fn standing(&self) -> EmsStanding {
        self.tally.standing(self.asked_at.map(|_| self.time_of(self.step)))
    }

    fn time_of(&self, step: u64) -> Duration {
        Duration::from_nanos_u128(self.spec.cycle.as_nanos() * u128::from(step))
    }

    fn title(&self) -> String {
        let name = self.name.as_ref().filter(|name| !name.is_empty());
        name.map_or("the controller".to_owned(), |name| format!("the controller {name:?}"))
    }

    fn obey(&mut self, order: Order, now: Duration, journal: &mut Journal) {
        let was_silent = std::mem::take(&mut self.is_silent);
        match order {
            Order::Join(name) => {
                let is_news = self.name.replace(name).is_none() || was_silent;
                if is_news {
                    self.owed = self.asked_at.map(|_| (self.step, Instant::now()));
                    journal.event(now, "ems", format!("{} has joined", self.title()));
                }
            }
            Order::Set(step, commands) => {
                self.name.get_or_insert_default();
                if was_silent {
                    journal.event(now, "ems", format!("{} answers again", self.title()));
                }
                let began = self.time_of(step);
                let lands_at = now + self.spec.delays.at(began);
                self.delayed.push((lands_at, commands));
                if let Some(asked_at) = self.asked_at.take_if(|_| step == self.step) {
                    let slack_s = self.tally.answered(step, began, asked_at.elapsed(), lands_at - began);
                    self.tally.counts.deadline_misses += u64::from(slack_s < 0.0);
                }
                self.owed = self.asked_at.map(|_| (self.step, Instant::now()));
            }
            Order::End => {
                self.has_ended = true;
                journal.event(now, "ems", format!("{} ends the run", self.title()));
            }
        }
    }

    fn give_up(&mut self, step: u64, now: Duration, journal: &mut Journal) -> Result<(), String> {
        let (address, limit) = (&self.address, show_duration(self.spec.wait_limit));
        let what = match self.name {
            Some(_) => format!(
                "{} on {address} did not answer step {step}, at t = {} s,",
                self.title(),
                seconds(self.time_of(step))
            ),
            None => format!("no controller joined on {address}"),
        };
        let text = format!("{what} within ems.wait_limit = {limit}");
        let remedy = match self.spec.on_silence {
            OnSilence::Abort => return Err(text),
            OnSilence::Hold => "holding its last commands",
            OnSilence::SafeRule => "using the safe rule",
        };
        self.is_silent = true;
        journal.event(now, "ems", format!("{text}; {remedy}"));
        Ok(())
    }

    /// Tells the controller that the run is over.
    pub(super) fn finish(self, now: Duration, signals: &Signals, reason: Option<String>) -> EmsSummary {
        let last = State { step: self.tally.counts.cycles, ..self.state(now, signals) };
        let _ = self.news.send(News::End(last, reason));
        let _ = self.thread.join();
        self.tally.summary()
    }
}
