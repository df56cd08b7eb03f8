//! The master: write the setpoints, then read the readings.

use std::time::Duration;

use tokio::runtime::Runtime;
use tokio_modbus::Slave;
use tokio_modbus::client::{Context, Reader, Writer, rtu};
use tokio_serial::{ClearBuffer, SerialPort, SerialStream};

use super::{UNIT, registers, runtime};
use crate::{Link, LinkError, Profile};

const BAUD: u32 = 115_200;

pub(crate) struct Client {
    path: String,
    profile: &'static Profile,
    timeout: Duration,
    /// `None` after a failure: a port that is opened anew holds no late reply.
    port: Option<Context>,
    runtime: Runtime,
}

impl Client {
    pub(crate) fn new(path: &str, profile: &'static Profile, timeout: Duration) -> Result<Self, LinkError> {
        let runtime = runtime()?;
        let port = runtime.block_on(async { open(path) })?;
        Ok(Self { path: path.to_owned(), profile, timeout, port: Some(port), runtime })
    }
}

fn open(path: &str) -> Result<Context, LinkError> {
    let fail = |error: tokio_serial::Error| LinkError::Transport(format!("cannot open {path}: {error}"));
    let stream = SerialStream::open(&tokio_serial::new(path, BAUD).exclusive(false)).map_err(fail)?;
    stream.clear(ClearBuffer::All).map_err(fail)?;
    Ok(rtu::attach_slave(stream, Slave(UNIT)))
}

fn flatten<T>(answer: tokio_modbus::Result<T>) -> Result<T, LinkError> {
    match answer {
        Ok(answer) => answer.map_err(|code| LinkError::Refused(code.to_string())),
        Err(tokio_modbus::Error::Protocol(error)) => Err(LinkError::Malformed(error.to_string())),
        Err(tokio_modbus::Error::Transport(error)) => Err(LinkError::transport(error)),
    }
}

impl Link for Client {
    fn exchange(&mut self, time: Duration, setpoints: &[f64], readings: &mut [f64]) -> Result<(), LinkError> {
        let words = registers::encode(time, self.profile.setpoints, setpoints)?;
        let points = self.profile.readings;
        let talk = async {
            let mut port = self.port.take().map_or_else(|| open(&self.path), Ok)?;
            flatten(port.write_multiple_registers(registers::SETPOINTS, &words).await)?;
            let length = u16::try_from(registers::length(points)).map_err(LinkError::transport)?;
            let words = flatten(port.read_holding_registers(registers::READINGS, length).await)?;
            // RTU has no transaction number, so the echoed time tells a late reply from this one.
            match registers::decode(&words, points) {
                Some((echoed, values)) if echoed == time => readings.copy_from_slice(&values),
                _ => return Err(LinkError::Malformed("the readings are not those of this exchange".into())),
            }
            self.port = Some(port);
            Ok(())
        };
        let timeout = self.timeout;
        self.runtime
            .block_on(async { tokio::time::timeout(timeout, talk).await })
            .map_err(|_| LinkError::Timeout(timeout))?
    }
}
