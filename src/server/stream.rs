//! Telemetry over WebSocket. Each client takes the latest values at its own rate, so a slow one only loses frames.

use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::extract::ws::{CloseFrame, Message, WebSocket, close_code};
use axum::extract::{Query, State, WebSocketUpgrade};
use axum::response::Response;
use gridloop_models::seconds;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::time::{Instant, Interval, MissedTickBehavior, interval, timeout};

use super::request::patterns;
use super::run::status_json;
use super::{Caller, MOST_BODY_BYTES, MOST_STREAMS, Refusal, Room, Shared};
use crate::access::{EVERYTHING, Grant, Right};
use crate::recording::table_json;
use crate::run::choose_signals;
use crate::scenario::FORMAT;

const PROTOCOL: &str = "gridloop";
const USUAL_RATE_HZ: f64 = 20.0;
const RATES_HZ: std::ops::RangeInclusive<f64> = 0.01..=100.0;
const STATUS_EVERY: Duration = Duration::from_millis(250);
/// A client that takes nothing for this long gives up its place.
const LONGEST_STALL: Duration = Duration::from_secs(600);
const READ_BUFFER_BYTES: usize = 4096;

/// In the URL the signals are one text, and in a message a list.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Wish<Signals> {
    signals: Option<Signals>,
    rate_hz: Option<f64>,
    #[serde(default)]
    status: bool,
}

#[derive(Deserialize)]
#[serde(tag = "op", rename_all = "lowercase")]
enum Request {
    Subscribe(Wish<Vec<String>>),
}

#[derive(Serialize)]
#[serde(tag = "type", rename = "frame")]
struct FrameMessage {
    seq: u64,
    t_s: f64,
    dropped: u64,
    values: Vec<f64>,
}

struct Subscription {
    chosen: Vec<usize>,
    frames: Interval,
    has_status: bool,
    /// The version of the values that it last got.
    version: Option<u64>,
}

impl Subscription {
    fn new(wish: Wish<Vec<String>>, room: &Room, grant: &Grant) -> Result<Self, String> {
        let rate_hz =
            Some(wish.rate_hz.unwrap_or(USUAL_RATE_HZ)).filter(|rate_hz| RATES_HZ.contains(rate_hz));
        let rate_hz = rate_hz.ok_or_else(|| {
            format!("`rate_hz` is out of range; allowed: {} to {}", RATES_HZ.start(), RATES_HZ.end())
        })?;
        Ok(Self {
            chosen: choose_signals(&room.site.table, wish.signals.as_deref(), grant)?,
            frames: ticks(Duration::from_secs_f64(rate_hz.recip())),
            has_status: wish.status,
            version: None,
        })
    }
}

fn ticks(period: Duration) -> Interval {
    let mut ticks = interval(period);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
    ticks
}

pub(super) async fn upgrade(
    State(room): Shared,
    Extension(grant): Caller,
    Query(Wish { signals, rate_hz, status }): Query<Wish<String>>,
    request: WebSocketUpgrade,
) -> Result<Response, Refusal> {
    let wish = Wish { signals: patterns(signals.as_deref()), rate_hz, status };
    let subscription = Subscription::new(wish, &room, &grant).map_err(Refusal::Invalid)?;
    let place = room.streams.clone().try_acquire_owned();
    let place = place.map_err(|_| {
        Refusal::Busy(format!("{MOST_STREAMS} clients are connected, and no more are allowed"))
    })?;
    let request = request.protocols([PROTOCOL]).read_buffer_size(READ_BUFFER_BYTES).write_buffer_size(0);
    Ok(request.max_message_size(MOST_BODY_BYTES).max_frame_size(MOST_BODY_BYTES).on_upgrade(
        async move |socket| {
            let _place = place;
            Client { socket, room, grant, subscription, seq: 0, dropped: 0, told: [0; 2] }.serve().await;
        },
    ))
}

struct Client {
    socket: WebSocket,
    room: Arc<Room>,
    grant: Arc<Grant>,
    subscription: Subscription,
    seq: u64,
    /// The frames that it has lost since the last.
    dropped: u64,
    /// How many events and cycles it has been told of.
    told: [u64; 2],
}

/// Each of these gives `None` once the client has gone.
impl Client {
    async fn serve(mut self) -> Option<()> {
        let (mut is_closing, mut statuses) = (self.room.is_closing.subscribe(), ticks(STATUS_EVERY));
        self.send_table().await?;
        while !*is_closing.borrow_and_update() {
            tokio::select! {
                _ = self.subscription.frames.tick() => self.send_frame().await?,
                _ = statuses.tick(), if self.subscription.has_status => self.send_status().await?,
                incoming = self.socket.recv() => self.hear(incoming?.ok()?).await?,
                _ = is_closing.changed() => {}
            }
        }
        self.send_frame().await?;
        if self.subscription.has_status {
            self.send_status().await?;
        }
        let farewell = CloseFrame { code: close_code::NORMAL, reason: "the run has ended".into() };
        self.socket.send(Message::Close(Some(farewell))).await.ok()?;
        while self.socket.recv().await?.is_ok() {}
        None
    }

    async fn hear(&mut self, message: Message) -> Option<()> {
        let (Message::Text(_) | Message::Binary(_)) = message else { return Some(()) };
        let request = serde_json::from_slice(&message.into_data()).map_err(|error| error.to_string());
        match request.and_then(|Request::Subscribe(wish)| Subscription::new(wish, &self.room, &self.grant)) {
            Ok(subscription) => {
                self.subscription = subscription;
                self.send_table().await
            }
            Err(reason) => self.send(&json!({ "type": "error", "error": reason })).await,
        }
    }

    /// The frames that fall due while the client holds this up are lost, if the plant moves meanwhile.
    async fn send(&mut self, message: &impl Serialize) -> Option<()> {
        let (text, began) = (serde_json::to_string(message).ok()?, Instant::now());
        timeout(LONGEST_STALL, self.socket.send(Message::Text(text.into()))).await.ok()?.ok()?;
        let periods = began.elapsed().div_duration_f64(self.subscription.frames.period()) as u64;
        if periods > 1 && self.subscription.version != Some(self.room.board().frame().version) {
            self.dropped += periods - 1;
        }
        Some(())
    }

    async fn send_table(&mut self) -> Option<()> {
        let site = &self.room.site;
        let signals = table_json(self.subscription.chosen.iter().map(|&index| &site.table[index]));
        self.send(&json!({ "type": "signals", "format": FORMAT, "scenario": site.name, "signals": signals }))
            .await
    }

    async fn send_frame(&mut self) -> Option<()> {
        let frame = self.room.board().frame();
        if self.subscription.version.replace(frame.version) == Some(frame.version) {
            return Some(());
        }
        let dropped = std::mem::take(&mut self.dropped);
        let values = self.subscription.chosen.iter().map(|&index| frame.values[index]).collect();
        let message = FrameMessage { seq: self.seq + dropped, t_s: seconds(frame.time), dropped, values };
        self.seq = message.seq + 1;
        drop(frame);
        self.send(&message).await
    }

    async fn send_status(&mut self) -> Option<()> {
        let mut status: Value = status_json(&self.room, &self.grant);
        status["type"] = "status".into();
        if self.grant.allows(Right::Read, EVERYTHING) {
            let news = self.room.board().news();
            (status["events"], status["cycles"]) =
                (news.events.after(self.told[0]), news.cycles.after(self.told[1]));
            self.told = [news.events.count, news.cycles.count];
        }
        self.send(&status).await
    }
}
