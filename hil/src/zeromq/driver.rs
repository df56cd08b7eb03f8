//! The master's end.

use std::time::Duration;

use super::{Caller, Op, Reply, Request, VERSION, Values};
use crate::driver::{LateReplies, read_back};
use crate::{Driver, LinkError, Status, Url, Wire};

/// A device may round any setpoint by this much, in the setpoint's own unit.
const LEAST_ROUNDING: f64 = 0.001;

pub(crate) struct ZmqDriver {
    caller: Caller,
    device: String,
    token_env: Option<String>,
    setpoints: Vec<String>,
    readings: Vec<String>,
    late: LateReplies,
    seq: u64,
}

impl ZmqDriver {
    pub(crate) fn new(
        url: &Url,
        timeout: Duration,
        device: &str,
        names: [&Vec<String>; 2],
        late: LateReplies,
    ) -> Self {
        let address = if let Wire::Tcp(address) = &url.wire { address.clone() } else { String::new() };
        let [setpoints, readings] = names.map(Vec::clone);
        Self {
            caller: Caller::new(&address, timeout),
            device: device.to_owned(),
            token_env: url.token_env.clone(),
            setpoints,
            readings,
            late,
            seq: 0,
        }
    }

    fn request(&mut self, op: Op, time: Duration) -> Request {
        self.seq += 1;
        let t_ns = u64::try_from(time.as_nanos()).unwrap_or(u64::MAX);
        Request {
            protocol: VERSION,
            seq: self.seq,
            op,
            device: self.device.clone(),
            t_ns,
            set: Values::new(),
            safe: Values::new(),
            revert_s: None,
        }
    }

    fn ask(&mut self, request: &Request) -> Result<Reply, LinkError> {
        let mut message = serde_json::to_value(request).map_err(LinkError::transport)?;
        if let Some(name) = &self.token_env {
            let unset = |_| LinkError::Transport(format!("the variable {name}, for its token, is not set"));
            message["token"] = std::env::var(name).map_err(unset)?.into();
        }
        let mut reply = self.caller.ask(&message, |reply: &Reply| {
            let is_awaited = reply.seq == request.seq;
            if !is_awaited {
                self.late.count();
            }
            is_awaited
        })?;
        reply
            .error
            .take()
            .map_or(Ok(reply), |reason| Err(LinkError::Refused(reason.chars().take(300).collect())))
    }

    fn values(&mut self, time: Duration) -> Result<Values, LinkError> {
        let request = self.request(Op::Measure, time);
        self.ask(&request)?.values.ok_or_else(|| LinkError::malformed("it has no `values`"))
    }
}

fn take(values: &Values, name: &str) -> Result<f64, LinkError> {
    values.get(name).copied().ok_or_else(|| LinkError::malformed(format_args!("{name} is missing")))
}

impl Driver for ZmqDriver {
    fn connect(&mut self) -> Result<(), LinkError> {
        let request = self.request(Op::Status, Duration::ZERO);
        self.ask(&request).map(drop)
    }

    fn status(&mut self) -> Result<Status, LinkError> {
        let request = self.request(Op::Status, Duration::ZERO);
        let mut status = self.ask(&request)?.status.unwrap_or_default();
        if !status.contains_key("devices") {
            status.extend(self.values(Duration::ZERO)?.into_iter().map(|(name, value)| (name, value.into())));
        }
        Ok(status)
    }

    fn measure(&mut self, time: Duration, readings: &mut [Option<f64>]) -> Result<(), LinkError> {
        let values = self.values(time)?;
        for (reading, name) in readings.iter_mut().zip(&self.readings) {
            *reading = Some(take(&values, name)?);
        }
        Ok(())
    }

    fn control(
        &mut self,
        time: Duration,
        setpoints: &mut [f64],
        safe: &[f64],
        revert_after: Duration,
    ) -> Result<(), LinkError> {
        if let Some((point, &value)) =
            self.setpoints.iter().zip(&*setpoints).find(|(_, value)| !value.is_finite())
        {
            return Err(LinkError::Unsendable { point: point.clone(), value });
        }
        let [set, safe] = [&*setpoints, safe]
            .map(|values| self.setpoints.iter().cloned().zip(values.iter().copied()).collect());
        let request = Request {
            set,
            safe,
            revert_s: Some(revert_after.as_secs_f64()),
            ..self.request(Op::Control, time)
        };
        let applied =
            self.ask(&request)?.applied.ok_or_else(|| LinkError::malformed("it has no `applied`"))?;
        for (setpoint, name) in setpoints.iter_mut().zip(&self.setpoints) {
            *setpoint = read_back(name, *setpoint, take(&applied, name)?, LEAST_ROUNDING)?;
        }
        Ok(())
    }
}
