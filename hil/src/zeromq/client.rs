//! The asking end. A DEALER, unlike a REQ, can ask again after a lost reply.

use std::time::{Duration, Instant};

use super::{Reply, Request, VERSION, name_values, order_values, receive, socket};
use crate::{Link, LinkError, Profile};

pub(crate) struct Client {
    socket: zmq::Socket,
    profile: &'static Profile,
    timeout: Duration,
    seq: u64,
}

impl Client {
    pub(crate) fn new(
        endpoint: &str,
        profile: &'static Profile,
        timeout: Duration,
    ) -> Result<Self, LinkError> {
        let socket = socket(zmq::DEALER)?;
        socket
            .connect(endpoint)
            .map_err(|error| LinkError::Transport(format!("cannot connect to {endpoint}: {error}")))?;
        Ok(Self { socket, profile, timeout, seq: 0 })
    }

    fn await_reply(&self) -> Result<Reply, LinkError> {
        let deadline = Instant::now() + self.timeout;
        while let Some(patience) = deadline.checked_duration_since(Instant::now()) {
            let Some(body) = receive(&self.socket, patience)?.and_then(|mut frames| frames.pop()) else {
                continue;
            };
            let reply: Reply =
                serde_json::from_slice(&body).map_err(|error| LinkError::Malformed(error.to_string()))?;
            if reply.seq == self.seq {
                return Ok(reply);
            }
        }
        Err(LinkError::Timeout(self.timeout))
    }
}

impl Link for Client {
    fn exchange(&mut self, time: Duration, setpoints: &[f64], readings: &mut [f64]) -> Result<(), LinkError> {
        if let Some((point, &value)) =
            self.profile.setpoints.iter().zip(setpoints).find(|(_, value)| !value.is_finite())
        {
            return Err(point.unsendable(value));
        }
        self.seq += 1;
        let request = Request {
            protocol: VERSION,
            seq: self.seq,
            t_ns: u64::try_from(time.as_nanos()).unwrap_or(u64::MAX),
            set: name_values(self.profile.setpoints, setpoints),
        };
        let body = serde_json::to_vec(&request).map_err(LinkError::transport)?;
        // The empty frame is the envelope that a REP socket expects.
        self.socket.send_multipart([&[][..], &body], zmq::DONTWAIT).map_err(LinkError::transport)?;

        let reply = self.await_reply()?;
        if let Some(reason) = reply.error {
            return Err(LinkError::Refused(reason));
        }
        readings.copy_from_slice(
            &order_values(self.profile.readings, &reply.values).map_err(LinkError::Malformed)?,
        );
        Ok(())
    }
}
