//! Emulated devices behind one ZeroMQ socket.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::{Envelope, Gate, Mailbox, Op, Reply, Request, VERSION};
use crate::emulation::Expiry;
use crate::server::Task;
use crate::{Conditions, Dialect, Emulated, LinkError, Shared, Wire};

/// How often an idle server looks whether it should stop.
const LOOK_EVERY: Duration = Duration::from_millis(200);
const MOST_WAITING_REPLIES: usize = 64;

struct Devices {
    /// Each with its name and those of its setpoints.
    all: Vec<(String, Vec<String>, Shared)>,
    gate: Option<Gate>,
}

pub(crate) fn serve(
    wire: &Wire,
    devices: Vec<(Dialect, Shared)>,
    gate: Option<Gate>,
) -> Result<(Wire, Task), LinkError> {
    let Wire::Tcp(address) = wire else { return Err(LinkError::transport("ZeroMQ needs a TCP address")) };
    let mailbox = Mailbox::bind(address)?;
    let wire = Wire::Tcp(mailbox.address().to_owned());
    let named = |(dialect, shared)| {
        if let Dialect::Zmq { device, setpoints, .. } = dialect {
            Some((device, setpoints, shared))
        } else {
            None
        }
    };
    let (devices, stop) = (
        Devices { all: devices.into_iter().filter_map(named).collect(), gate },
        Arc::new(AtomicBool::new(false)),
    );
    let stopped = stop.clone();
    let work = move || {
        let mut waiting: Vec<(Instant, Envelope, Vec<u8>)> = Vec::new();
        while !stopped.load(Ordering::Relaxed) {
            let patience =
                waiting.iter().map(|(due, ..)| due.saturating_duration_since(Instant::now())).min();
            if let Some((envelope, request)) = mailbox.receive::<Value>(patience.unwrap_or(LOOK_EVERY)) {
                let (reply, conditions) = devices.answer(request);
                let mut body = serde_json::to_vec(&reply).unwrap_or_default();
                body.truncate(if conditions.corrupt { body.len() / 2 } else { body.len() });
                if !conditions.silent && waiting.len() < MOST_WAITING_REPLIES {
                    waiting.push((Instant::now() + conditions.delay, envelope, body));
                }
            }
            for (_, envelope, body) in waiting.extract_if(.., |(due, ..)| *due <= Instant::now()) {
                mailbox.reply_bytes(envelope, body);
            }
        }
    };
    std::thread::Builder::new().name("device".into()).spawn(work).map_err(LinkError::transport)?;
    Ok((wire, Task::Thread(stop)))
}

impl Devices {
    fn answer(&self, message: Result<Value, String>) -> (Reply, Conditions) {
        let seq = message.as_ref().ok().and_then(|message| message.get("seq")?.as_u64()).unwrap_or(0);
        let mut conditions = Conditions::default();
        let reply = message.and_then(|mut message| {
            if message.get("protocol") != Some(&json!(VERSION)) {
                return Err(format!("`protocol` must be {VERSION}"));
            }
            let token = message.as_object_mut().and_then(|message| message.remove("token"));
            let request: Request = serde_json::from_value(message).map_err(|error| error.to_string())?;
            let admit = |device: &str, setpoint: Option<&str>| {
                let token = token.as_ref().and_then(Value::as_str);
                self.gate.as_ref().map_or(Ok(()), |gate| gate(token, device, setpoint))
            };
            let names = || {
                let all = self.all.iter().map(|device| device.0.as_str());
                all.filter(|name| admit(name, None).is_ok()).collect::<Vec<_>>()
            };
            let is_only = request.device.is_empty() && self.all.len() == 1;
            let found = self.all.iter().find(|device| is_only || device.0 == request.device);
            match found {
                Some((name, ..)) if matches!(request.op, Op::Control) && !request.set.is_empty() => {
                    request.set.keys().try_for_each(|setpoint| admit(name, Some(setpoint)))?;
                }
                Some((name, ..)) => admit(name, None)?,
                // A stranger learns nothing of which devices there are.
                None if names().is_empty() => admit(&request.device, None)?,
                None => {}
            }
            match found {
                Some((_, setpoints, shared)) => {
                    let emulated = &mut *shared.lock();
                    conditions = emulated.conditions;
                    if conditions.silent {
                        Ok(Reply::default())
                    } else {
                        answer(&request, setpoints, emulated)
                    }
                }
                None if request.device.is_empty() && matches!(request.op, Op::Status) => Ok(Reply {
                    status: json!({ "devices": names() }).as_object().cloned(),
                    ..Reply::default()
                }),
                None => Err(format!("`device` must be one of {}", names().join(", "))),
            }
        });
        let refusal =
            |reason: String| Reply { error: Some(reason.chars().take(2000).collect()), ..Reply::default() };
        (Reply { seq, ..reply.unwrap_or_else(refusal) }, conditions)
    }
}

fn answer(request: &Request, setpoints: &[String], emulated: &mut Emulated) -> Result<Reply, String> {
    let mut reply = Reply::default();
    match request.op {
        Op::Status => {
            let plate = emulated.device.nameplate();
            let status = json!({ "manufacturer": "gridloop", "model": plate.model, "serial": plate.name, "kw": plate.kw, "setpoints": setpoints });
            reply.status = status.as_object().cloned();
        }
        Op::Measure => {
            let names = emulated.device.readings();
            reply.values = Some(
                names
                    .into_iter()
                    .filter_map(|name| emulated.measure(&name).map(|value| (name, value)))
                    .collect(),
            );
        }
        Op::Control => {
            let after = Duration::try_from_secs_f64(request.revert_s.unwrap_or(0.0))
                .map_err(|_| "`revert_s` must be 0 or more")?;
            if let Some(name) =
                request.set.keys().chain(request.safe.keys()).find(|name| !setpoints.contains(name))
            {
                return Err(format!(
                    "`{name}` is no setpoint of this device; it has {}",
                    setpoints.join(", ")
                ));
            }
            // A refusal must change nothing, so every value is checked before any is taken.
            request
                .set
                .iter()
                .chain(&request.safe)
                .try_for_each(|(name, &value)| emulated.device.check(name, value))?;
            for (name, &value) in &request.set {
                emulated.set(
                    name,
                    Some(value),
                    Some(Expiry { after, then: request.safe.get(name).copied(), memory: Vec::new() }),
                )?;
            }
            reply.applied = Some(
                request
                    .set
                    .keys()
                    .filter_map(|name| Some((name.clone(), emulated.device.read(name)?)))
                    .collect(),
            );
        }
    }
    Ok(reply)
}
