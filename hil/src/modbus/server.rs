//! An emulated Modbus RTU device behind a pseudo-terminal.

use std::future::{Ready, ready};
use std::sync::Mutex;
use std::sync::atomic::Ordering;

use tokio_modbus::server::{Service, rtu};
use tokio_modbus::{ExceptionCode, Request, Response, SlaveRequest};
use tokio_serial::{SerialPort, SerialStream};

use super::{UNIT, registers, runtime};
use crate::{Emulation, LinkError, Server};

pub(crate) fn serve(emulation: Emulation) -> Result<Server, LinkError> {
    let runtime = runtime()?;
    let (device_end, client_end) = runtime
        .block_on(async { SerialStream::pair() })
        .map_err(|error| LinkError::Transport(format!("cannot create a pseudo-terminal: {error}")))?;
    let path = client_end.name().ok_or_else(|| LinkError::transport("the pseudo-terminal has no name"))?;
    Server::spawn(path, move |stop| {
        // While this end stays open, a client can close and reopen the port without a hang-up.
        let _client_end = client_end;
        let stopped = async move {
            while !stop.load(Ordering::Relaxed) {
                tokio::time::sleep(Server::POLL).await;
            }
        };
        // A failure here is silence on the wire, which the client reports.
        let _ = runtime
            .block_on(rtu::Server::new(device_end).serve_until(Registers(Mutex::new(emulation)), stopped));
    })
}

struct Registers(Mutex<Emulation>);

impl Registers {
    fn answer(&self, request: Request) -> Result<Option<Response>, ExceptionCode> {
        let mut emulation = self.0.lock().map_err(|_| ExceptionCode::ServerDeviceFailure)?;
        let profile = emulation.profile;
        match request {
            Request::WriteMultipleRegisters(registers::SETPOINTS, words) => {
                let (time, setpoints) =
                    registers::decode(&words, profile.setpoints).ok_or(ExceptionCode::IllegalDataValue)?;
                let count = u16::try_from(words.len()).map_err(|_| ExceptionCode::IllegalDataValue)?;
                Ok(emulation
                    .hear(time, &setpoints)
                    .then_some(Response::WriteMultipleRegisters(registers::SETPOINTS, count)))
            }
            Request::ReadHoldingRegisters(address @ registers::READINGS.., count) => {
                let block = registers::encode(emulation.last_heard(), profile.readings, &emulation.measure())
                    .map_err(|_| ExceptionCode::ServerDeviceFailure)?;
                let first = usize::from(address - registers::READINGS);
                let words =
                    block.get(first..first + usize::from(count)).ok_or(ExceptionCode::IllegalDataAddress)?;
                Ok(Some(Response::ReadHoldingRegisters(words.to_vec())))
            }
            Request::WriteMultipleRegisters(..) | Request::ReadHoldingRegisters(..) => {
                Err(ExceptionCode::IllegalDataAddress)
            }
            _ => Err(ExceptionCode::IllegalFunction),
        }
    }
}

impl Service for Registers {
    type Request = SlaveRequest<'static>;
    type Response = Option<Response>;
    type Exception = ExceptionCode;
    type Future = Ready<Result<Self::Response, Self::Exception>>;

    fn call(&self, request: Self::Request) -> Self::Future {
        ready(if request.slave == UNIT { self.answer(request.request) } else { Ok(None) })
    }
}
