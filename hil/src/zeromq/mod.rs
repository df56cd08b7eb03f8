//! The ZeroMQ device protocol: one JSON request and one JSON reply for each exchange.

mod client;
mod server;

pub(crate) use client::Client;
pub(crate) use server::serve;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{LinkError, Point};

const VERSION: u32 = 1;
/// libzmq drops a peer that announces a longer frame.
const MOST_BYTES: i64 = 64 * 1024;

type Values = BTreeMap<String, f64>;

#[derive(Serialize, Deserialize)]
struct Request {
    protocol: u32,
    seq: u64,
    t_ns: u64,
    set: Values,
}

#[derive(Default, Serialize, Deserialize)]
struct Reply {
    /// That of the request, which tells a late reply from the awaited one.
    seq: u64,
    #[serde(default, skip_serializing_if = "Values::is_empty")]
    values: Values,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    error: Option<String>,
}

fn name_values(points: &[Point], values: &[f64]) -> Values {
    points.iter().zip(values).map(|(point, &value)| (point.name.to_owned(), value)).collect()
}

fn order_values(points: &[Point], values: &Values) -> Result<Vec<f64>, String> {
    points
        .iter()
        .map(|point| values.get(point.name).copied().ok_or_else(|| format!("{} is missing", point.name)))
        .collect()
}

fn socket(kind: zmq::SocketType) -> Result<zmq::Socket, LinkError> {
    let open = || {
        let socket = zmq::Context::new().socket(kind)?;
        socket.set_maxmsgsize(MOST_BYTES)?;
        socket.set_linger(0)?;
        Ok::<_, zmq::Error>(socket)
    };
    open().map_err(LinkError::transport)
}

/// The frames of the next message, if one comes within `patience`.
fn receive(socket: &zmq::Socket, patience: std::time::Duration) -> Result<Option<Vec<Vec<u8>>>, LinkError> {
    let millis = i64::try_from(patience.as_micros().div_ceil(1000)).unwrap_or(i64::MAX);
    match socket.poll(zmq::POLLIN, millis).and_then(|_| socket.recv_multipart(zmq::DONTWAIT)) {
        Ok(frames) => Ok(Some(frames)),
        Err(zmq::Error::EAGAIN | zmq::Error::EINTR) => Ok(None),
        Err(error) => Err(LinkError::transport(error)),
    }
}
