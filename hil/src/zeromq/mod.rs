//! The ZeroMQ device protocol: one JSON request, one JSON reply.

mod caller;
mod driver;
mod mailbox;
mod server;

pub use caller::Caller;
pub(crate) use driver::ZmqDriver;
pub use mailbox::{Envelope, Mailbox};
pub(crate) use server::serve;

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::{LinkError, Status};

const VERSION: u32 = 1;

/// Says why a token may not read a device, or write the setpoint that is named.
pub type Gate = Arc<dyn Fn(Option<&str>, &str, Option<&str>) -> Result<(), String> + Send + Sync>;

type Values = BTreeMap<String, f64>;

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Op {
    Status,
    Measure,
    Control,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Request {
    protocol: u32,
    #[serde(default)]
    seq: u64,
    op: Op,
    #[serde(default)]
    device: String,
    #[serde(default)]
    t_ns: u64,
    #[serde(default, skip_serializing_if = "Values::is_empty")]
    set: Values,
    /// The setpoints that take over after `revert_s` without a new control.
    #[serde(default, skip_serializing_if = "Values::is_empty")]
    safe: Values,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    revert_s: Option<f64>,
}

#[derive(Default, Serialize, Deserialize)]
struct Reply {
    /// That of the request, which tells a late reply from the awaited one.
    seq: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    status: Option<Status>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    values: Option<Values>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    applied: Option<Values>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    error: Option<String>,
}

/// A longer message gets a refusal.
const MOST_BYTES: usize = 1 << 20;
/// libzmq drops a peer that announces a frame longer than this, without reading it.
const MOST_FRAME_BYTES: i64 = 4 << 20;
/// How many messages may wait for or from one peer.
const MOST_QUEUED: i32 = 16;

static CONTEXT: LazyLock<zmq::Context> = LazyLock::new(zmq::Context::new);

fn socket(context: &zmq::Context, kind: zmq::SocketType) -> Result<zmq::Socket, LinkError> {
    let open = || {
        let socket = context.socket(kind)?;
        socket.set_maxmsgsize(MOST_FRAME_BYTES)?;
        socket.set_rcvhwm(MOST_QUEUED)?;
        socket.set_sndhwm(MOST_QUEUED)?;
        socket.set_linger(0)?;
        Ok::<_, zmq::Error>(socket)
    };
    open().map_err(LinkError::transport)
}

/// The frames of the next message, if one comes within `patience`.
fn receive(socket: &zmq::Socket, patience: Duration) -> Result<Option<Vec<Vec<u8>>>, LinkError> {
    let millis = i64::try_from(patience.as_micros().div_ceil(1000)).unwrap_or(i64::MAX);
    match socket.poll(zmq::POLLIN, millis).and_then(|_| socket.recv_multipart(zmq::DONTWAIT)) {
        Ok(frames) => Ok(Some(frames)),
        Err(zmq::Error::EAGAIN | zmq::Error::EINTR) => Ok(None),
        Err(error) => Err(LinkError::transport(error)),
    }
}

/// Reads a message, or says in words what is wrong with it.
fn parse<T: serde::de::DeserializeOwned>(body: &[u8]) -> Result<T, String> {
    if body.len() > MOST_BYTES {
        return Err(format!("the message has {} bytes; allowed: up to {MOST_BYTES}", body.len()));
    }
    serde_json::from_slice(body).map_err(|error| error.to_string().chars().take(300).collect())
}
