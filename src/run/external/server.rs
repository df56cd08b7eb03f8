//! The controller protocol, on a thread that owns the socket.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender};
use std::time::Duration;

use gridloop_hil::{Envelope, Mailbox};
use gridloop_models::signals::Signal;
use gridloop_models::{SignalId, seconds};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::eagerly;
use crate::access::{Access, EVERYTHING, Grant, Right};
use crate::run::choose_signals;
use crate::run::commands::{Commands, right_to_set};
use crate::run::stop::Stop;

const VERSION: u64 = 1;
/// How long one of the plant and the socket is waited for before the other is looked at.
const LOOK_EVERY: Duration = Duration::from_millis(5);
/// How long a controller that is still thinking has to learn that the run is over.
const FAREWELL: Duration = Duration::from_secs(1);
const MOST_NAME_CHARS: usize = 80;

/// From the plant.
pub(super) enum News {
    /// The signal table, once every party has declared its own.
    Table(Vec<Signal>),
    State(State),
    /// The run is over, and why if it was aborted.
    End(State, Option<String>),
}

#[derive(Default)]
pub(super) struct State {
    pub(super) step: u64,
    pub(super) time: Duration,
    pub(super) values: Vec<f64>,
    /// The devices that an operator has taken from the controller.
    pub(super) held: BTreeSet<String>,
}

/// To the plant.
pub(super) enum Order {
    Join(String),
    /// Commands in answer to the state of this step.
    Set(u64, Vec<(SignalId, f64)>),
    End,
}

#[derive(Deserialize)]
#[serde(tag = "op", rename_all = "lowercase", deny_unknown_fields)]
enum Request {
    Hello {
        name: Option<String>,
        signals: Option<Vec<String>>,
    },
    State {},
    Step {
        step: u64,
        #[serde(default)]
        set: BTreeMap<String, Value>,
    },
    End {},
    Estop {},
}

pub(super) struct Server {
    pub(super) mailbox: Mailbox,
    pub(super) access: Access,
    pub(super) commands: Commands,
    /// What a reply to `hello` says of the run.
    pub(super) about: Value,
    pub(super) is_lockstep: bool,
    pub(super) news: Receiver<News>,
    pub(super) orders: SyncSender<Order>,
    pub(super) stop: Stop,
}

struct Asker {
    envelope: Envelope,
    grant: Arc<Grant>,
}

#[derive(Default)]
struct Conversation {
    table: Vec<Signal>,
    /// The signals that the controller asked for.
    chosen: Vec<usize>,
    has_joined: bool,
    latest: State,
    /// Who waits for the next state.
    waiting: Option<Asker>,
}

impl Conversation {
    fn state(&self, grant: &Grant) -> Value {
        let State { step, time, values, held } = &self.latest;
        let entry = |&index: &usize| Some((self.table[index].name.clone(), json!(values.get(index)?)));
        let values: Map<_, _> = self
            .chosen
            .iter()
            .filter(|&&index| grant.reads(&self.table[index].name))
            .filter_map(entry)
            .collect();
        let mut state = json!({ "step": step, "t_s": seconds(*time), "done": false, "values": values });
        if !held.is_empty() {
            state["held"] = held.iter().filter(|device| grant.allows(Right::Read, device)).cloned().collect();
        }
        state
    }
}

impl Server {
    pub(super) fn serve(self) {
        let mut talk = Conversation::default();
        // Whether something has just happened, so that the answer to it may be near.
        let (mut request, mut is_lively) = (None, false);
        loop {
            // Whatever the plant has said counts before the request that has come.
            let is_expected = talk.waiting.is_some() || talk.latest.values.is_empty();
            let news = if is_expected && request.is_none() {
                self.soon(&mut is_lively, || self.news.try_recv().ok())
                    .map_or_else(|| self.news.recv_timeout(LOOK_EVERY), Ok)
            } else {
                self.news.recv_timeout(Duration::ZERO)
            };
            match news {
                Ok(News::Table(table)) => (talk.chosen, talk.table) = ((0..table.len()).collect(), table),
                Ok(News::State(state)) => {
                    talk.latest = state;
                    if let Some(Asker { envelope, grant }) = talk.waiting.take() {
                        self.mailbox.reply(envelope, &talk.state(&grant));
                        is_lively = true;
                    }
                }
                Ok(News::End(state, reason)) => {
                    talk.latest = state;
                    return self.say_farewell(talk, request.map(|(asker, _)| asker), reason);
                }
                Err(RecvTimeoutError::Disconnected) => return,
                Err(RecvTimeoutError::Timeout) if talk.latest.values.is_empty() => {}
                Err(RecvTimeoutError::Timeout) => match request.take() {
                    Some((asker, message)) => {
                        self.answer(&mut talk, asker, message);
                        is_lively = true;
                    }
                    None if is_expected => request = self.receive(Duration::ZERO),
                    None => {
                        request = self
                            .soon(&mut is_lively, || self.receive(Duration::ZERO))
                            .or_else(|| self.receive(LOOK_EVERY))
                    }
                },
            }
        }
    }

    fn soon<T>(&self, is_lively: &mut bool, look: impl FnMut() -> Option<T>) -> Option<T> {
        (std::mem::take(is_lively) && self.is_lockstep).then(|| eagerly(look)).flatten()
    }

    /// The next request of a peer that may command something. Any other is turned away here.
    fn receive(&self, patience: Duration) -> Option<(Asker, Result<Value, String>)> {
        let (envelope, mut message) = self.mailbox.receive::<Value>(patience)?;
        let token = message.as_mut().ok().and_then(|message| message.as_object_mut()?.remove("token"));
        let admitted = self.access.admit(token.as_ref().and_then(Value::as_str));
        match admitted.and_then(|grant| grant.require_any_command().map(|()| grant)) {
            Ok(grant) => Some((Asker { envelope, grant }, message)),
            Err(reason) => {
                self.mailbox.reply(envelope, &json!({ "error": message.err().unwrap_or(reason) }));
                None
            }
        }
    }

    fn say_farewell(&self, mut talk: Conversation, asker: Option<Asker>, reason: Option<String>) {
        let late = || self.receive(FAREWELL).map(|(asker, _)| asker);
        let waiting =
            talk.waiting.take().or_else(|| (talk.has_joined && asker.is_none()).then(late).flatten());
        for Asker { envelope, grant } in waiting.into_iter().chain(asker) {
            let mut reply = talk.state(&grant);
            (reply["done"], reply["reason"]) = (true.into(), reason.clone().into());
            self.mailbox.reply(envelope, &reply);
        }
        self.mailbox.flush_on_close();
    }

    fn answer(&self, talk: &mut Conversation, asker: Asker, message: Result<Value, String>) {
        match message.and_then(parse).and_then(|request| self.act(talk, &asker.grant, request)) {
            Ok(Some(reply)) => self.mailbox.reply(asker.envelope, &reply),
            Ok(None) => {
                if let Some(earlier) = talk.waiting.replace(asker) {
                    let refusal = json!({ "error": "a later request has taken this one's place" });
                    self.mailbox.reply(earlier.envelope, &refusal);
                }
            }
            Err(reason) => {
                let reason: String = reason.chars().take(500).collect();
                self.mailbox.reply(asker.envelope, &json!({ "error": reason, "step": talk.latest.step }));
            }
        }
    }

    /// Returns the reply, or `None` if that is the next state.
    fn act(&self, talk: &mut Conversation, grant: &Grant, request: Request) -> Result<Option<Value>, String> {
        let order = |order| {
            self.orders.try_send(order).map_err(|_| "too many requests for one step of the plant".to_owned())
        };
        match request {
            Request::Hello { name, signals } => {
                let chosen = choose_signals(&talk.table, signals.as_deref(), grant)?;
                let name = name
                    .unwrap_or_default()
                    .chars()
                    .filter(|letter| !letter.is_control())
                    .take(MOST_NAME_CHARS)
                    .collect();
                order(Order::Join(name))?;
                (talk.chosen, talk.has_joined) = (chosen, true);
                let row = |row: &Signal| joined(json!({ "name": row.name }), self.commands.describe(row));
                let mut reply = talk.state(grant);
                reply["signals"] = talk.table.iter().filter(|row| grant.reads(&row.name)).map(row).collect();
                reply = joined(reply, self.about.clone());
                reply["protocol"] = VERSION.into();
                Ok(Some(reply))
            }
            Request::State {} => Ok(Some(talk.state(grant))),
            Request::Step { step, set } => {
                let present = talk.latest.step;
                if step > present || (self.is_lockstep && (step < present || talk.waiting.is_some())) {
                    return Err(format!(
                        "step {step} is not the one that is open; ask for `state` and answer that"
                    ));
                }
                let check = |(name, value): (&String, &Value)| {
                    grant.require(
                        right_to_set(name),
                        name.split_once('.').map_or(name, |(device, _)| device),
                    )?;
                    self.commands.check_json(name, value)
                };
                order(Order::Set(step, set.iter().map(check).collect::<Result<_, _>>()?))?;
                talk.has_joined = true;
                Ok((step < present).then(|| talk.state(grant)))
            }
            Request::End {} => {
                grant.require(Right::Invoke, EVERYTHING).and_then(|()| order(Order::End)).map(|()| None)
            }
            Request::Estop {} => {
                self.stop.request("emergency stop, by the controller");
                Ok(None)
            }
        }
    }
}

/// The keys of one object, and then those of another.
fn joined(mut object: Value, more: Value) -> Value {
    if let (Value::Object(keys), Value::Object(more)) = (&mut object, more) {
        keys.extend(more);
    }
    object
}

fn parse(mut message: Value) -> Result<Request, String> {
    let version = message.as_object_mut().ok_or("a request is a JSON object with `op`")?.remove("protocol");
    // Only `hello` has to name it, so that nothing stands in the way of an emergency stop.
    if (message["op"] == "hello" || version.is_some()) && version != Some(VERSION.into()) {
        return Err(format!("`protocol` must be {VERSION}"));
    }
    serde_json::from_value(message).map_err(|error| error.to_string())
}
