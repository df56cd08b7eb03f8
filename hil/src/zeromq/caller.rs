//! The asking end of a [`Mailbox`](super::Mailbox), or of any REP socket. A DEALER, unlike a REQ, can ask again after a lost reply.

use std::time::{Duration, Instant};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{CONTEXT, parse, receive, socket};
use crate::LinkError;

/// Sends JSON requests, one at a time.
pub struct Caller {
    address: String,
    timeout: Duration,
    socket: Option<zmq::Socket>,
}

impl Caller {
    /// It connects to `HOST:PORT` at its first request.
    pub fn new(address: &str, timeout: Duration) -> Self {
        Self { address: address.to_owned(), timeout, socket: None }
    }

    fn open(&self) -> Result<zmq::Socket, LinkError> {
        let socket = socket(&CONTEXT, zmq::DEALER)?;
        let connected = socket
            .set_ipv6(self.address.starts_with('['))
            .and_then(|()| socket.connect(&format!("tcp://{}", self.address)));
        connected
            .map_err(|error| LinkError::Transport(format!("cannot connect to {}: {error}", self.address)))?;
        Ok(socket)
    }

    /// Returns the first reply that `is_awaited`. A socket that has timed out is dropped with its queue, or a
    /// peer that came back would be handed old requests.
    pub fn ask<T: DeserializeOwned>(
        &mut self,
        request: &impl Serialize,
        mut is_awaited: impl FnMut(&T) -> bool,
    ) -> Result<T, LinkError> {
        let socket = self.socket.take().map_or_else(|| self.open(), Ok)?;
        let body = serde_json::to_vec(request).map_err(LinkError::transport)?;
        // The empty frame is the envelope that a REP socket expects.
        socket.send_multipart([&[][..], &body], zmq::DONTWAIT).map_err(LinkError::transport)?;
        let deadline = Instant::now() + self.timeout;
        while let Some(patience) = deadline.checked_duration_since(Instant::now()) {
            let Some(body) = receive(&socket, patience)?.and_then(|mut frames| frames.pop()) else {
                continue;
            };
            let reply = parse(&body).map_err(LinkError::Malformed)?;
            if is_awaited(&reply) {
                self.socket = Some(socket);
                return Ok(reply);
            }
        }
        Err(LinkError::Timeout(self.timeout))
    }
}
