//! Emulated units on a TCP port or a serial wire.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, sleep, sleep_until};
use tokio_modbus::server::{Service, rtu, tcp};
use tokio_modbus::{ExceptionCode, Request, Response, SlaveRequest};
use tokio_serial::SerialStream;

use super::{MOST_REGISTERS, Table, face};
use crate::server::Task;
use crate::wire::{DeviceEnd, SERVERS, listen};
use crate::{Conditions, Dialect, LinkError, Shared, Wire, sunspec};

/// A serial device drops an unfinished frame after this much silence.
const FRAME_TIMEOUT: Duration = Duration::from_millis(100);
const MOST_WAITING_REPLIES: usize = 64;

pub(crate) fn serve(wire: &Wire, devices: Vec<(Dialect, Shared)>) -> Result<(Wire, Task), LinkError> {
    let units = Units { devices: devices.into(), is_tcp: matches!(wire, Wire::Tcp(_)) };
    match wire {
        Wire::Tcp(address) => {
            let (listener, address) = listen(address)?;
            let task = SERVERS.spawn(async move {
                let accept = |stream: tokio::net::TcpStream, _| {
                    std::future::ready(stream.set_nodelay(true).map(|()| Some((units.clone(), stream))))
                };
                let server = tcp::Server::new(listener);
                // A client that sends nonsense loses its connection, and a failed accept costs nothing.
                while server.serve(&accept, drop).await.is_err() {
                    sleep(FRAME_TIMEOUT).await;
                }
            });
            Ok((Wire::Tcp(address), Task::Async(task)))
        }
        Wire::Serial(settings) => {
            let mut end = DeviceEnd::open(settings)?;
            let wire = Wire::Serial(end.settings.clone());
            // A port that fails is silence on the wire, which the client reports.
            Ok((
                wire,
                Task::Async(SERVERS.spawn(async move { while relay(&mut end, &units).await.is_ok() {} })),
            ))
        }
    }
}

/// Stands between the wire and the protocol, to echo, delay and damage bytes. It returns when the
/// protocol should start afresh: after noise, or after a frame that never ended.
async fn relay(end: &mut DeviceEnd, units: &Units) -> io::Result<()> {
    let (mut inner, protocol_end) = SerialStream::pair()?;
    let mut protocol = std::pin::pin!(rtu::Server::new(protocol_end).serve_forever(units.clone()));
    let (mut request, mut reply) = ([0; 512], [0; 512]);
    let mut waiting: Vec<(Instant, Vec<u8>)> = Vec::new();
    let mut unanswered_since = None;
    loop {
        let next = waiting
            .iter()
            .enumerate()
            .min_by_key(|(_, (due, _))| *due)
            .map(|(index, (due, _))| (index, *due));
        tokio::select! {
            biased;
            _ = &mut protocol => return Ok(()),
            count = inner.read(&mut reply) => {
                let (mut bytes, conditions) = (reply[..count?].to_vec(), units.conditions(reply[0]));
                unanswered_since = None;
                if let Some(last) = bytes.last_mut().filter(|_| conditions.corrupt) {
                    *last ^= 0x55;
                }
                // One unit's replies keep their order.
                let own = waiting.iter().filter(|(_, earlier)| earlier.first() == bytes.first()).map(|(due, _)| *due).max();
                if own.is_none() && conditions.delay.is_zero() {
                    end.stream.write_all(&bytes).await?;
                } else if waiting.len() < MOST_WAITING_REPLIES {
                    waiting.push((own.into_iter().fold(Instant::now() + conditions.delay, Instant::max), bytes));
                }
            }
            () = sleep_until(next.map_or_else(Instant::now, |next| next.1)), if next.is_some() => {
                end.stream.write_all(&waiting.remove(next.map_or(0, |next| next.0)).1).await?;
            }
            () = sleep_until(unanswered_since.unwrap_or_else(Instant::now) + FRAME_TIMEOUT), if unanswered_since.is_some() && waiting.is_empty() => {
                return Ok(());
            }
            count = end.stream.read(&mut request) => {
                let bytes = request.get(..count?).filter(|bytes| !bytes.is_empty()).ok_or(io::ErrorKind::UnexpectedEof)?;
                if units.conditions(bytes[0]).echo {
                    end.stream.write_all(bytes).await?;
                }
                inner.write_all(bytes).await?;
                unanswered_since = Some(Instant::now());
            }
        }
    }
}

#[derive(Clone)]
struct Units {
    devices: Arc<[(Dialect, Shared)]>,
    is_tcp: bool,
}

impl Units {
    fn at(&self, address: u8) -> impl Iterator<Item = &(Dialect, Shared)> {
        self.devices.iter().filter(move |(dialect, _)| matches!(dialect, Dialect::Registers(unit, _) | Dialect::SunSpec(unit, _) if *unit == address))
    }

    fn conditions(&self, address: u8) -> Conditions {
        self.at(address).next().map_or_else(Conditions::default, |(_, shared)| shared.lock().conditions)
    }

    /// The first of the unit's faces that has the address answers.
    fn answer(&self, address: u8, request: &Request) -> Result<Option<Response>, ExceptionCode> {
        let mut answer = if self.is_tcp { Err(ExceptionCode::GatewayTargetDevice) } else { Ok(None) };
        for (dialect, shared) in self.at(address) {
            answer = answer_as(dialect, shared, request).map(Some);
            if answer != Err(ExceptionCode::IllegalDataAddress) {
                break;
            }
        }
        answer
    }
}

fn answer_as(dialect: &Dialect, shared: &Shared, request: &Request) -> Result<Response, ExceptionCode> {
    let read = |table, address, count| match dialect {
        _ if !(1..=MOST_REGISTERS).contains(&count) => Err(ExceptionCode::IllegalDataValue),
        Dialect::Registers(_, map) => face::read(map, &mut shared.lock(), table, address, count),
        _ => sunspec::read(&mut shared.lock(), address, count),
    };
    let write = |address, words: &[u16]| match dialect {
        _ if words.is_empty() => Err(ExceptionCode::IllegalDataValue),
        Dialect::Registers(_, map) => face::write(map, &mut shared.lock(), address, words),
        _ => sunspec::write(&mut shared.lock(), address, words),
    };
    match *request {
        Request::ReadHoldingRegisters(address, count) => {
            read(Table::Holding, address, count).map(Response::ReadHoldingRegisters)
        }
        Request::ReadInputRegisters(address, count) => {
            read(Table::Input, address, count).map(Response::ReadInputRegisters)
        }
        Request::WriteSingleRegister(address, word) => {
            write(address, &[word]).map(|()| Response::WriteSingleRegister(address, word))
        }
        Request::WriteMultipleRegisters(address, ref words) => write(address, words)
            .map(|()| Response::WriteMultipleRegisters(address, words.len().try_into().unwrap_or(u16::MAX))),
        _ => Err(ExceptionCode::IllegalFunction),
    }
}

impl Service for Units {
    type Request = SlaveRequest<'static>;
    type Response = Option<Response>;
    type Exception = ExceptionCode;
    type Future = Pin<Box<dyn Future<Output = Result<Self::Response, Self::Exception>> + Send>>;

    fn call(&self, SlaveRequest { slave, request }: Self::Request) -> Self::Future {
        let conditions = self.conditions(slave);
        let mut answer = if conditions.silent { Ok(None) } else { self.answer(slave, &request) };
        // TCP damages no bytes, so a damaged answer is one to another question.
        if self.is_tcp && conditions.corrupt {
            answer = answer.map(|response| response.map(|_| Response::ReadCoils(Vec::new())));
        }
        let delay = Some(conditions.delay).filter(|delay| self.is_tcp && !delay.is_zero());
        Box::pin(async move {
            if let Some(delay) = delay {
                sleep(delay).await;
            }
            answer
        })
    }
}
