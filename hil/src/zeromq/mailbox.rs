//! The answering end of any REQ socket. A ROUTER, unlike a REP, can answer late or never.

use std::net::ToSocketAddrs;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{parse, receive, socket};
use crate::LinkError;

const LINGER_MS: i32 = 500;

/// The frames that lead a reply back to its asker.
pub type Envelope = Vec<Vec<u8>>;

/// A socket that takes JSON requests.
pub struct Mailbox {
    socket: zmq::Socket,
    address: String,
}

impl Mailbox {
    /// Listens on `HOST:PORT`. Port 0 takes any that is free.
    pub fn bind(address: &str) -> Result<Self, LinkError> {
        let fail = |reason: &dyn std::fmt::Display| {
            LinkError::Transport(format!("cannot listen on {address}: {reason}"))
        };
        let found =
            address.to_socket_addrs().map_err(|error| fail(&error))?.min_by_key(|found| found.is_ipv6());
        let found = found.ok_or_else(|| fail(&"it has no address"))?;
        // A context of its own ends with it, and waits for what lingers.
        let socket = socket(&zmq::Context::new(), zmq::ROUTER)?;
        socket
            .set_ipv6(found.is_ipv6())
            .and_then(|()| socket.bind(&format!("tcp://{found}")))
            .map_err(|error| fail(&error))?;
        let endpoint = socket.get_last_endpoint().map_err(LinkError::transport)?.unwrap_or_default();
        Ok(Self { socket, address: endpoint.trim_start_matches("tcp://").to_owned() })
    }

    /// The `HOST:PORT` that it has.
    pub fn address(&self) -> &str {
        &self.address
    }

    /// The next request or what is wrong with it, if one comes within `patience`.
    pub fn receive<T: DeserializeOwned>(&self, patience: Duration) -> Option<(Envelope, Result<T, String>)> {
        let mut frames = receive(&self.socket, patience).ok()??;
        let body = frames.pop()?;
        // Whatever follows the empty frame is payload, and is not sent back.
        frames.truncate(frames.iter().position(Vec::is_empty).map_or(1, |empty| empty + 1));
        Some((frames, parse(&body)))
    }

    /// Answers. A peer that has gone, or does not read, loses the reply.
    pub fn reply(&self, envelope: Envelope, reply: &impl Serialize) {
        self.reply_bytes(envelope, serde_json::to_vec(reply).unwrap_or_default());
    }

    /// Gives the last replies a moment to leave once it is dropped.
    pub fn flush_on_close(&self) {
        let _ = self.socket.set_linger(LINGER_MS);
    }

    pub(super) fn reply_bytes(&self, mut envelope: Envelope, body: Vec<u8>) {
        envelope.push(body);
        let _ = self.socket.send_multipart(envelope, zmq::DONTWAIT);
    }
}
