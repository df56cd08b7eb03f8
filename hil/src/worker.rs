//! A link on a thread of its own, so that the plant need not wait for a wire.

use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::Duration;

use crate::{Link, LinkError, Profile};

/// One request and its answer. The same buffers go back and forth, so nothing is allocated.
#[derive(Debug)]
pub struct Exchange {
    /// The simulated time of the request, and so of the readings.
    pub time: Duration,
    /// What goes out.
    pub setpoints: Vec<f64>,
    /// What came back, if `outcome` is good.
    pub readings: Vec<f64>,
    /// How it went.
    pub outcome: Result<(), LinkError>,
}

impl Exchange {
    /// Buffers for `profile`.
    pub fn new(profile: &Profile) -> Self {
        Self {
            time: Duration::ZERO,
            setpoints: vec![0.0; profile.setpoints.len()],
            readings: vec![0.0; profile.readings.len()],
            outcome: Ok(()),
        }
    }
}

/// The plant's handle on a link. The thread ends when the handle is dropped.
pub struct Worker {
    requests: SyncSender<Exchange>,
    answers: Receiver<Exchange>,
}

impl Worker {
    /// Moves `link` to a new thread.
    pub fn spawn(mut link: Box<dyn Link>) -> Result<Self, LinkError> {
        let (requests, inbox) = sync_channel::<Exchange>(1);
        let (outbox, answers) = sync_channel(1);
        let serve = move || {
            for mut exchange in inbox {
                exchange.outcome = link.exchange(exchange.time, &exchange.setpoints, &mut exchange.readings);
                if outbox.send(exchange).is_err() {
                    break;
                }
            }
        };
        std::thread::Builder::new().name("link".into()).spawn(serve).map_err(LinkError::transport)?;
        Ok(Self { requests, answers })
    }

    /// Starts an exchange. If the thread has died, its answer never comes.
    pub fn begin(&self, exchange: Exchange) {
        let _ = self.requests.try_send(exchange);
    }

    /// The finished exchange, if it comes within `patience`. Zero never blocks.
    pub fn finish(&self, patience: Duration) -> Option<Exchange> {
        if patience.is_zero() {
            self.answers.try_recv().ok()
        } else {
            self.answers.recv_timeout(patience).ok()
        }
    }
}
