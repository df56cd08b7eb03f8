//! An emulated ZeroMQ device on a loopback port. A ROUTER, unlike a REP, can leave a request unanswered.

use std::sync::atomic::Ordering;
use std::time::Duration;

use super::{Reply, Request, VERSION, name_values, order_values, receive, socket};
use crate::{Emulation, LinkError, Server};

pub(crate) fn serve(mut emulation: Emulation) -> Result<Server, LinkError> {
    let socket = socket(zmq::ROUTER)?;
    socket
        .bind("tcp://127.0.0.1:*")
        .map_err(|error| LinkError::Transport(format!("cannot listen on loopback: {error}")))?;
    let endpoint = socket.get_last_endpoint().map_err(LinkError::transport)?.unwrap_or_default();
    Server::spawn(endpoint, move |stop| {
        while !stop.load(Ordering::Relaxed) {
            // A failure here is silence on the wire, which the client reports.
            let Ok(frames) = receive(&socket, Server::POLL) else { break };
            if let Some(mut frames) = frames
                && let Some(reply) = frames.pop().and_then(|body| answer(&mut emulation, &body))
                && let Ok(body) = serde_json::to_vec(&reply)
            {
                frames.push(body);
                let _ = socket.send_multipart(frames, zmq::DONTWAIT);
            }
        }
    })
}

fn answer(emulation: &mut Emulation, body: &[u8]) -> Option<Reply> {
    let refusal = |seq, reason| Some(Reply { seq, error: Some(reason), ..Reply::default() });
    let request: Request = match serde_json::from_slice(body) {
        Ok(request) => request,
        Err(error) => return refusal(0, error.to_string()),
    };
    if request.protocol != VERSION {
        return refusal(
            request.seq,
            format!("protocol {} is not spoken here, only {VERSION}", request.protocol),
        );
    }
    match order_values(emulation.profile.setpoints, &request.set) {
        Err(reason) => refusal(request.seq, reason),
        Ok(setpoints) => emulation.hear(Duration::from_nanos(request.t_ns), &setpoints).then(|| Reply {
            seq: request.seq,
            values: name_values(emulation.profile.readings, &emulation.measure()),
            error: None,
        }),
    }
}
