//! The WebSocket stream of the signals. The plant leaves its latest values in a slot, and never
//! waits for the server or for a client.

use std::io;
use std::net::TcpListener;
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::Duration;

use axum::Router;
use axum::extract::ws::{CloseFrame, Message, Utf8Bytes, WebSocket, close_code};
use axum::extract::{State, WebSocketUpgrade};
use axum::response::Response;
use axum::routing::get;
use axum::serve::ListenerExt;
use gridloop_models::{Signals, seconds};
use serde_json::json;
use tokio::sync::watch;

use crate::recording::table_json;
use crate::scenario::FORMAT;

/// The wall time between frames.
const FRAME_EVERY: Duration = Duration::from_millis(50);
/// How long clients get to take the last frame.
const FAREWELL: Duration = Duration::from_secs(1);
/// Clients have nothing to say.
const MOST_INCOMING_BYTES: usize = 4096;

struct Slot {
    time: Duration,
    values: Vec<f64>,
    is_new: bool,
    is_last: bool,
}

/// What each client's task starts from.
#[derive(Clone)]
struct Feed {
    table: Utf8Bytes,
    /// The latest frame, and whether it is the last.
    frames: watch::Sender<(Utf8Bytes, bool)>,
}

pub(crate) struct Telemetry {
    slot: Arc<Mutex<Slot>>,
    thread: JoinHandle<()>,
}

impl Telemetry {
    pub(crate) fn serve(listener: TcpListener, scenario: &str, signals: &Signals) -> io::Result<Self> {
        let slot =
            Slot { time: Duration::ZERO, values: signals.values().to_vec(), is_new: false, is_last: false };
        let table = json!({ "type": "signals", "format": FORMAT, "scenario": scenario, "signals": table_json(signals) });
        let feed = Feed {
            table: table.to_string().into(),
            frames: watch::Sender::new((frame(0, slot.time, &slot.values), false)),
        };
        let slot = Arc::new(Mutex::new(slot));

        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        listener.set_nonblocking(true)?;
        let listener = runtime.block_on(async { tokio::net::TcpListener::from_std(listener) })?;
        // Without this, a small frame can wait 40 ms for an acknowledgement.
        let listener = listener.tap_io(|stream| drop(stream.set_nodelay(true)));
        let routes = Router::new()
            .route("/", get(async || "gridloop streams its signals as JSON over a WebSocket at /ws\n"))
            .route("/ws", get(upgrade))
            .with_state(feed.clone());
        runtime.spawn(axum::serve(listener, routes).into_future());
        let shared = slot.clone();
        let thread = std::thread::Builder::new()
            .name("telemetry".into())
            .spawn(move || runtime.block_on(broadcast(&shared, &feed)))?;
        Ok(Self { slot, thread })
    }

    /// Skips these values if the server is copying the last ones.
    pub(crate) fn publish(&self, time: Duration, values: &[f64]) {
        if let Ok(mut slot) = self.slot.try_lock() {
            slot.fill(time, values);
        }
    }

    /// Sends a last frame and closes every connection.
    pub(crate) fn finish(self, time: Duration, values: &[f64]) {
        if let Ok(mut slot) = self.slot.lock() {
            slot.fill(time, values);
            slot.is_last = true;
        }
        // Telemetry that failed takes nothing from the run's results.
        let _ = self.thread.join();
    }
}

impl Slot {
    fn fill(&mut self, time: Duration, values: &[f64]) {
        self.time = time;
        self.values.copy_from_slice(values);
        self.is_new = true;
    }
}

fn frame(seq: u64, time: Duration, values: &[f64]) -> Utf8Bytes {
    json!({ "type": "frame", "seq": seq, "t_s": seconds(time), "values": values }).to_string().into()
}

async fn broadcast(slot: &Mutex<Slot>, feed: &Feed) {
    let (mut seq, mut sent_time) = (0, Duration::ZERO);
    loop {
        tokio::time::sleep(FRAME_EVERY).await;
        let taken = slot.lock().map(|mut slot| {
            std::mem::take(&mut slot.is_new).then(|| (slot.time, slot.values.clone(), slot.is_last))
        });
        let Some((time, values, is_last)) = taken.unwrap_or_default() else { continue };
        seq += u64::from(std::mem::replace(&mut sent_time, time) != time);
        feed.frames.send_replace((frame(seq, time, &values), is_last));
        if is_last {
            let _ = tokio::time::timeout(FAREWELL, feed.frames.closed()).await;
            return;
        }
    }
}

async fn upgrade(request: WebSocketUpgrade, State(feed): State<Feed>) -> Response {
    let request = request.max_message_size(MOST_INCOMING_BYTES).max_frame_size(MOST_INCOMING_BYTES);
    request.on_upgrade(async move |socket| drop(stream(socket, feed).await))
}

/// A client that falls behind gets the latest frame next, and sees the gap in `seq`.
async fn stream(mut socket: WebSocket, feed: Feed) -> Result<(), axum::Error> {
    let mut frames = feed.frames.subscribe();
    frames.mark_changed();
    socket.send(Message::Text(feed.table)).await?;
    let mut sent = Utf8Bytes::default();
    loop {
        tokio::select! {
            Ok(()) = frames.changed() => {
                let (frame, is_last) = frames.borrow_and_update().clone();
                if frame != sent {
                    sent = frame.clone();
                    socket.send(Message::Text(frame)).await?;
                }
                if is_last {
                    socket.send(Message::Close(Some(CloseFrame { code: close_code::NORMAL, reason: "the run has ended".into() }))).await?;
                    while socket.recv().await.transpose()?.is_some() {}
                    return Ok(());
                }
            }
            incoming = socket.recv() => {
                if incoming.transpose()?.is_none() {
                    return Ok(());
                }
            }
        }
    }
}
