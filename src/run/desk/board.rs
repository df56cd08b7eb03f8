//! What a run shows: its latest values, its status, and its recent events, cycles and plan.

use std::collections::VecDeque;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use serde_json::Value;

use super::Roster;
use crate::recording::Topic;
use crate::run::{EmsStanding, Health, Pace, Verdict};

const MOST_UNREAD: usize = 4096;
/// Earlier events and cycles are in the recording only.
const MOST_KEPT: usize = 1000;

#[derive(Clone)]
pub(crate) struct Frame {
    /// Rises whenever a value may have changed.
    pub(crate) version: u64,
    pub(crate) time: Duration,
    pub(crate) values: Vec<f64>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Phase {
    #[default]
    Running,
    Paused,
    Ended,
}

#[derive(Clone, Default)]
pub(crate) struct Status {
    pub(crate) phase: Phase,
    pub(crate) pace: Pace,
    /// `passed`, `failed` or `aborted`, once that is known, and why it was aborted.
    pub(crate) verdict: Option<&'static str>,
    pub(crate) reason: Option<String>,
    pub(crate) steps: u64,
    /// The wall time of all those steps.
    pub(crate) stepping: Duration,
    pub(crate) overruns: u64,
    pub(crate) ems: Option<EmsStanding>,
    pub(crate) links: Vec<Health>,
    pub(crate) expectations: Vec<Verdict>,
}

enum Item {
    Status(Status, Instant),
    Note(Topic, Value),
}

/// The latest of some notes, each with an `id` that counts up from 1.
#[derive(Default)]
pub(crate) struct Recent {
    pub(crate) count: u64,
    kept: VecDeque<Value>,
}

impl Recent {
    fn add(&mut self, mut note: Value) {
        self.count += 1;
        note["id"] = self.count.into();
        if self.kept.len() == MOST_KEPT {
            self.kept.pop_front();
        }
        self.kept.push_back(note);
    }

    pub(crate) fn after(&self, id: u64) -> Value {
        self.kept.iter().filter(|note| note["id"].as_u64() > Some(id)).cloned().collect()
    }
}

pub(crate) struct News {
    unread: Receiver<Item>,
    pub(crate) status: Status,
    pub(crate) reported_at: Instant,
    pub(crate) events: Recent,
    pub(crate) cycles: Recent,
    /// The latest plan, and how many there have been.
    pub(crate) plan: (Value, u64),
}

pub(crate) struct Board {
    /// The plant's own buffer, and the copy of it that readers share.
    slot: Mutex<Frame>,
    shared: Mutex<Arc<Frame>>,
    outbox: SyncSender<Item>,
    news: Mutex<News>,
    roster: Mutex<Roster>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Frame {
    fn fill(&mut self, time: Duration, values: &[f64]) {
        (self.version, self.time) = (self.version + 1, time);
        self.values.copy_from_slice(values);
    }
}

impl Board {
    pub(in crate::run) fn new(values: &[f64], roster: Roster) -> Self {
        let frame = Frame { version: 0, time: Duration::ZERO, values: values.to_vec() };
        let (outbox, unread) = sync_channel(MOST_UNREAD);
        let (status, events, cycles, plan) = Default::default();
        Self {
            shared: Mutex::new(Arc::new(frame.clone())),
            slot: Mutex::new(frame),
            outbox,
            news: Mutex::new(News { unread, status, reported_at: Instant::now(), events, cycles, plan }),
            roster: Mutex::new(roster),
        }
    }

    /// Shows these values, unless a reader is copying the last ones. Returns whether it has.
    pub(in crate::run) fn offer(&self, time: Duration, values: &[f64]) -> bool {
        self.slot.try_lock().map(|mut slot| slot.fill(time, values)).is_ok()
    }

    /// Shows these values, even if it has to wait for that copy.
    pub(in crate::run) fn show(&self, time: Duration, values: &[f64]) {
        lock(&self.slot).fill(time, values);
    }

    pub(in crate::run) fn report(&self, status: Status) {
        let _ = self.outbox.try_send(Item::Status(status, Instant::now()));
    }

    pub(in crate::run) fn note(&self, topic: Topic, note: Value) {
        let _ = self.outbox.try_send(Item::Note(topic, note));
    }

    pub(crate) fn frame(&self) -> Arc<Frame> {
        let (mut shared, slot) = (lock(&self.shared), lock(&self.slot));
        if shared.version != slot.version {
            *shared = Arc::new(slot.clone());
        }
        shared.clone()
    }

    /// Someone has to ask a few times a second, or news is lost.
    pub(crate) fn news(&self) -> MutexGuard<'_, News> {
        let mut news = lock(&self.news);
        while let Ok(item) = news.unread.try_recv() {
            match item {
                Item::Status(status, at) => (news.status, news.reported_at) = (status, at),
                Item::Note(Topic::Events, event) => news.events.add(event),
                Item::Note(Topic::Cycles, cycle) => news.cycles.add(cycle),
                Item::Note(Topic::Plans, plan) => news.plan = (plan, news.plan.1 + 1),
                Item::Note(..) => {}
            }
        }
        news
    }

    /// The plant takes it only to carry out an order.
    pub(crate) fn roster(&self) -> MutexGuard<'_, Roster> {
        lock(&self.roster)
    }
}
