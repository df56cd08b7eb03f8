//! The master of one Modbus wire, which several units may share.

use std::io::ErrorKind;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio_modbus::client::{Client, Context, rtu, tcp};
use tokio_modbus::slave::SlaveContext;
use tokio_modbus::{Error, ExceptionCode, Request, Response, Slave};

use super::Table;
use super::tap::Tap;
use crate::driver::LateReplies;
use crate::wire::{CLIENTS, connect, within};
use crate::{LinkError, SerialSettings, Wire, lock};

/// The most that one request can read (Modbus application protocol, section 6.3).
pub const MOST_REGISTERS: u16 = 125;
/// How often a wire is looked at while it is to fall silent.
const LISTEN_EVERY: Duration = Duration::from_millis(5);

#[derive(Clone)]
pub(crate) struct SharedBus(Arc<Mutex<Bus>>);

/// One unit's view of its bus.
pub(crate) struct Unit(SharedBus, u8);

struct Bus {
    wire: Wire,
    timeout: Duration,
    late: LateReplies,
    socket: Option<Context>,
    port: Option<(Tap, Duration)>,
    /// Units that may still answer a request that has timed out.
    overdue: Vec<u8>,
}

impl SharedBus {
    pub(crate) fn new(wire: &Wire, timeout: Duration, late: LateReplies) -> Self {
        Self(Arc::new(Mutex::new(Bus {
            wire: wire.clone(),
            timeout,
            late,
            socket: None,
            port: None,
            overdue: Vec::new(),
        })))
    }

    pub(crate) fn unit(&self, address: u8) -> Unit {
        Unit(self.clone(), address)
    }
}

impl Unit {
    fn call(&self, request: &Request) -> Result<Response, LinkError> {
        let bus = &mut *lock(&self.0.0);
        match bus.wire.clone() {
            Wire::Tcp(address) => bus.call_tcp(&address, self.1, request),
            Wire::Serial(settings) => bus.call_rtu(&settings, self.1, request),
        }
    }

    pub(crate) fn read(&self, table: Table, address: u16, count: u16) -> Result<Vec<u16>, LinkError> {
        let request = match table {
            Table::Holding => Request::ReadHoldingRegisters(address, count),
            Table::Input => Request::ReadInputRegisters(address, count),
        };
        match self.call(&request).map_err(|error| at_register(error, "reading", address))? {
            Response::ReadHoldingRegisters(words) | Response::ReadInputRegisters(words)
                if words.len() == usize::from(count) =>
            {
                Ok(words)
            }
            _ => Err(LinkError::malformed(format_args!(
                "not the {count} registers from {address} that were asked for"
            ))),
        }
    }

    /// Makes each write in turn. If it `insists`, as for the safe state, one that is refused does not stop the rest.
    pub(crate) fn write_all<'a>(
        &self,
        writes: impl Iterator<Item = (u16, &'a [u16], bool)>,
        insists: bool,
    ) -> Result<(), LinkError> {
        let mut outcome = Ok(());
        for (address, words, single) in writes {
            match self.write(address, words, single) {
                Err(refusal @ LinkError::Refused(_)) if insists => outcome = outcome.and(Err(refusal)),
                other => other?,
            }
        }
        outcome
    }

    fn write(&self, address: u16, words: &[u16], single: bool) -> Result<(), LinkError> {
        let request = match words {
            &[word] if single => Request::WriteSingleRegister(address, word),
            _ => Request::WriteMultipleRegisters(address, words.into()),
        };
        match self.call(&request).map_err(|error| at_register(error, "writing", address))? {
            Response::WriteSingleRegister(at, _) | Response::WriteMultipleRegisters(at, _)
                if at == address =>
            {
                Ok(())
            }
            _ => Err(LinkError::malformed(format_args!("not the acknowledgement of register {address}"))),
        }
    }
}

fn at_register(error: LinkError, doing: &str, address: u16) -> LinkError {
    match error {
        LinkError::Refused(reason) => LinkError::Refused(format!("{reason}, on {doing} register {address}")),
        other => other,
    }
}

async fn call(context: &mut Context, request: &Request<'_>) -> Result<Response, LinkError> {
    match context.call(request.clone()).await {
        Ok(Err(ExceptionCode::GatewayTargetDevice | ExceptionCode::GatewayPathUnavailable)) => {
            Err(LinkError::Unsuited("no unit answers at this address; check the unit address".to_owned()))
        }
        Ok(answer) => answer.map_err(|code| LinkError::Refused(code.to_string().to_lowercase())),
        Err(Error::Protocol(_)) => Err(LinkError::malformed("it is for another request")),
        Err(Error::Transport(error)) if error.kind() == ErrorKind::InvalidData => {
            Err(LinkError::malformed(error))
        }
        Err(Error::Transport(_)) => Err(LinkError::transport("the connection was lost")),
    }
}

impl Bus {
    /// A connection that has failed is dropped, and its late reply with it.
    fn call_tcp(&mut self, address: &str, unit: u8, request: &Request) -> Result<Response, LinkError> {
        let mut context = match self.socket.take() {
            Some(context) => context,
            None => tcp::attach(within(self.timeout, connect(address))?),
        };
        context.set_slave(Slave(unit));
        let answer = within(self.timeout, call(&mut context, request));
        self.socket =
            matches!(answer, Ok(_) | Err(LinkError::Refused(_) | LinkError::Unsuited(_))).then_some(context);
        answer
    }

    /// RTU has no transaction number, so a late reply can look just like the awaited one. The first
    /// answer from an overdue unit is therefore thrown away, and it is asked again in silence.
    fn call_rtu(
        &mut self,
        settings: &SerialSettings,
        unit: u8,
        request: &Request,
    ) -> Result<Response, LinkError> {
        let (tap, gap) = match &self.port {
            Some(port) => port.clone(),
            None => self
                .port
                .insert((
                    Tap::new(CLIENTS.block_on(async { settings.open() })?, settings.echo),
                    settings.frame_gap(),
                ))
                .clone(),
        };
        let mut answer = self.transact(&tap, gap, settings, unit, request);
        let is_doubtful = match &answer {
            Ok(_) | Err(LinkError::Refused(_)) => self.overdue.contains(&unit),
            Err(LinkError::Malformed(_)) => !self.overdue.is_empty() && tap.reply_bytes() > 0,
            Err(_) => false,
        };
        if is_doubtful {
            if self.wait_for_silence(&tap) || answer.is_err() {
                self.late.count();
            }
            self.overdue.retain(|&other| other != unit);
            answer = self.transact(&tap, gap, settings, unit, request);
        }
        match &answer {
            Err(LinkError::Timeout(_)) if !self.overdue.contains(&unit) => self.overdue.push(unit),
            Err(LinkError::Transport(_)) => self.port = None,
            _ => {}
        }
        answer
    }

    fn transact(
        &self,
        tap: &Tap,
        gap: Duration,
        settings: &SerialSettings,
        unit: u8,
        request: &Request,
    ) -> Result<Response, LinkError> {
        std::thread::sleep(gap);
        if tap.drain() && !self.overdue.is_empty() {
            self.late.count();
        }
        let words = match request {
            Request::ReadHoldingRegisters(_, count) | Request::ReadInputRegisters(_, count) => {
                u32::from(*count)
            }
            _ => 4,
        };
        let allowed = self.timeout + if gap.is_zero() { gap } else { settings.transfer_time(2 * words + 17) };
        let answer = within(allowed, call(&mut rtu::attach_slave(tap.clone(), Slave(unit)), request));
        match answer {
            // A single write's reply is its request, so only the read before it can tell an echo.
            _ if tap.heard_itself() && !matches!(request, Request::WriteSingleRegister(..)) => {
                Err(LinkError::Echo)
            }
            Err(LinkError::Timeout(_)) if tap.reply_bytes() > 0 => Err(LinkError::malformed(format_args!(
                "{} bytes that are no Modbus frame",
                tap.reply_bytes()
            ))),
            answer => answer,
        }
    }

    /// Waits until the wire has been quiet for a timeout, or gives up. Returns whether anything came.
    fn wait_for_silence(&self, tap: &Tap) -> bool {
        let began = Instant::now();
        let mut heard_at = None;
        while heard_at.unwrap_or(began).elapsed() < self.timeout && began.elapsed() < 4 * self.timeout {
            std::thread::sleep(LISTEN_EVERY);
            heard_at = tap.drain().then(Instant::now).or(heard_at);
        }
        heard_at.is_some()
    }
}
