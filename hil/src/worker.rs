//! A link on a thread of its own, so that the plant need not wait for a wire.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, SyncSender, channel, sync_channel};
use std::thread::JoinHandle;
use std::time::Duration;

use crate::{Exchange, LinkError, SafeState, Station};

/// How often an idle link looks whether the run has been stopped.
const LOOK_EVERY: Duration = Duration::from_millis(20);

enum Request {
    Exchange(Exchange),
    /// A station to make safe, and where to say how that went.
    Retire(usize, Sender<SafeState>),
}

/// The plant's handle on a link. When it is dropped, in a panic too, the devices are made safe.
pub struct Worker {
    requests: Option<SyncSender<Request>>,
    answers: Receiver<Exchange>,
    thread: Option<JoinHandle<Vec<SafeState>>>,
}

impl Worker {
    /// Once `stop` is set the devices are made safe, whatever the plant is doing.
    pub fn spawn(mut stations: Vec<Station>, stop: Arc<AtomicBool>) -> Result<Self, LinkError> {
        let (requests, inbox) = sync_channel(2 * stations.len());
        let (outbox, answers) = sync_channel(stations.len());
        let work = move || {
            // A driver that panics ends the link, and must not cost the others their safe state.
            let _ = catch_unwind(AssertUnwindSafe(|| serve(&mut stations, &inbox, &outbox, &stop)));
            drop(outbox);
            let mut order: Vec<_> = stations.iter_mut().enumerate().collect();
            order.sort_by_key(|(_, station)| !station.is_connected());
            let mut states =
                vec![SafeState::Unconfirmed(LinkError::transport("its driver failed")); order.len()];
            for (index, station) in order {
                let _ = catch_unwind(AssertUnwindSafe(|| states[index] = station.make_safe()));
            }
            states
        };
        let thread =
            std::thread::Builder::new().name("link".into()).spawn(work).map_err(LinkError::transport)?;
        Ok(Self { requests: Some(requests), answers, thread: Some(thread) })
    }

    /// Starts an exchange. Each station may have one under way.
    pub fn begin(&self, exchange: Exchange) {
        // If the thread has ended, `finish` says so.
        if let Some(requests) = &self.requests {
            let _ = requests.try_send(Request::Exchange(exchange));
        }
    }

    /// Makes one device safe while the others go on. Its exchange, if one is under way, may never finish.
    pub fn retire(&self, station: usize) -> Receiver<SafeState> {
        let (report, outcome) = channel();
        if let Some(requests) = &self.requests {
            let _ = requests.try_send(Request::Retire(station, report));
        }
        outcome
    }

    /// A finished exchange, if one comes within `patience`. Zero never blocks.
    pub fn finish(&self, patience: Duration) -> Result<Exchange, RecvTimeoutError> {
        self.answers.recv_timeout(patience)
    }

    /// Tells the link to make its devices safe, without waiting for that.
    pub fn hang_up(&mut self) {
        self.requests = None;
    }

    /// Waits until the devices are safe, and says how each was left.
    pub fn close(&mut self) -> Vec<SafeState> {
        self.hang_up();
        self.thread.take().and_then(|thread| thread.join().ok()).unwrap_or_default()
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.close();
    }
}

fn serve(
    stations: &mut [Station],
    inbox: &Receiver<Request>,
    outbox: &SyncSender<Exchange>,
    stop: &AtomicBool,
) {
    let mut waiting: Vec<Exchange> = Vec::new();
    while !stop.load(Ordering::Relaxed) {
        let patience = if waiting.is_empty() { LOOK_EVERY } else { Duration::ZERO };
        match inbox.recv_timeout(patience) {
            Ok(Request::Exchange(exchange)) => waiting.push(exchange),
            Ok(Request::Retire(station, report)) => {
                waiting.retain(|exchange| exchange.station != station);
                let _ = report.send(stations[station].make_safe());
            }
            Err(RecvTimeoutError::Disconnected) => return,
            Err(RecvTimeoutError::Timeout) if waiting.is_empty() => {}
            Err(RecvTimeoutError::Timeout) => {
                // A unit that does not answer goes last, so that its timeout delays nobody.
                let next = waiting
                    .iter()
                    .position(|exchange| stations[exchange.station].is_connected())
                    .unwrap_or(0);
                let mut exchange = waiting.remove(next);
                stations[exchange.station].exchange(&mut exchange);
                if outbox.send(exchange).is_err() {
                    return;
                }
            }
        }
    }
}
