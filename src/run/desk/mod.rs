//! Where a run meets its operators. Orders come in between two steps, and values and news go out
//! without the plant ever waiting for a reader.

mod board;
mod roster;

pub(crate) use board::{Board, Frame, Phase, Status};
pub(crate) use roster::{DISTURBANCES, Fault, FaultKind, MANUAL, OF_SCENARIO, Roster};

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{Receiver, SyncSender, TrySendError, sync_channel};
use std::thread::Thread;
use std::time::{Duration, Instant};

use gridloop_hil::SafeState;
use gridloop_models::SignalId;
use tokio::sync::oneshot;

use super::{Pace, Stop, Wired};

const MOST_WAITING_ORDERS: usize = 256;

pub(crate) enum Order {
    Pause,
    Resume,
    /// Pauses after so much more time.
    Step(Duration),
    Pace(Pace),
    End,
    /// Writes a device's commands, in the name of `controller`.
    Control {
        device: String,
        controller: String,
        set: Vec<(SignalId, f64)>,
    },
    Assign {
        device: String,
        controller: String,
    },
    Inject {
        device: String,
        kind: FaultKind,
        lasts: Option<Duration>,
    },
    Clear {
        device: String,
    },
    Bind(Box<Wired>),
    /// Takes a device out of the loop, and begins to make it safe.
    Unbind {
        device: String,
    },
    /// Closes the links that have no device left, once those are safe.
    Prune,
}

/// An order that has been carried out.
pub(crate) struct Done {
    pub(crate) time: Duration,
    /// Will tell how an unbound device was left.
    pub(crate) safe_state: Option<Receiver<SafeState>>,
}

/// Takes what was done, or why the order does not fit the state of the run.
pub(super) type Reply = oneshot::Sender<Result<Done, String>>;

pub(super) struct Ticket {
    pub(super) order: Order,
    /// The name of the token that gave it.
    pub(super) by: Option<String>,
    pub(super) given_at: Instant,
    pub(super) reply: Reply,
}

/// The operators' side.
pub(crate) struct Desk {
    pub(crate) board: Arc<Board>,
    pub(crate) stop: Stop,
    orders: SyncSender<Ticket>,
    plant: Thread,
}

impl Desk {
    /// Call it on the thread that steps, which takes the orders from the receiver.
    pub(super) fn new(board: Arc<Board>, stop: Stop) -> (Self, Receiver<Ticket>) {
        let (orders, inbox) = sync_channel(MOST_WAITING_ORDERS);
        (Self { board, stop, orders, plant: std::thread::current() }, inbox)
    }

    /// An order is void if this is dropped before the plant has taken it.
    pub(crate) async fn give(&self, order: Order, by: Option<String>) -> Result<Done, String> {
        const ENDED: &str = "the run has ended";
        let ((reply, answer), ends) = (oneshot::channel(), matches!(order, Order::End));
        self.orders.try_send(Ticket { order, by, given_at: Instant::now(), reply }).map_err(|error| {
            match error {
                TrySendError::Full(_) => "too many orders are waiting for the plant",
                TrySendError::Disconnected(_) => ENDED,
            }
        })?;
        self.stop.is_ending.fetch_or(ends, Ordering::Release);
        self.plant.unpark();
        answer.await.map_err(|_| ENDED)?
    }
}
