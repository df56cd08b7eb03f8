//! The asking end of a line-based instrument.

use std::time::Duration;

use tokio::io::{AsyncWriteExt, BufReader};

use super::{Commands, Stream, parse_number, read_line};
use crate::driver::{LateReplies, read_back};
use crate::wire::{connect, within};
use crate::{Driver, LinkError, Status, Wire};

const MOST_STRAY_LINES: usize = 100;

pub(crate) struct ScpiDriver {
    wire: Wire,
    timeout: Duration,
    commands: Commands,
    late: LateReplies,
    stream: Option<BufReader<Box<dyn Stream>>>,
    /// Whether a serial instrument may still answer an earlier query.
    is_overdue: bool,
    is_started: bool,
    identity: String,
}

impl ScpiDriver {
    pub(crate) fn new(wire: &Wire, timeout: Duration, commands: &Commands, late: LateReplies) -> Self {
        let (wire, commands) = (wire.clone(), commands.clone());
        Self {
            wire,
            timeout,
            commands,
            late,
            stream: None,
            is_overdue: false,
            is_started: false,
            identity: String::new(),
        }
    }

    /// Sends a line, and reads the answer if it `asks`. Any failure closes the wire.
    fn send(&mut self, line: &str, asks: bool) -> Result<String, LinkError> {
        let echoes = matches!(&self.wire, Wire::Serial(port) if port.echo);
        let answer = within(self.timeout, async {
            let stream = match &mut self.stream {
                Some(stream) => stream,
                closed => closed.insert(BufReader::new(match &self.wire {
                    Wire::Tcp(address) => Box::new(connect(address).await?),
                    Wire::Serial(port) => Box::new(port.open()?),
                })),
            };
            stream
                .write_all(format!("{line}{}", self.commands.line_end).as_bytes())
                .await
                .map_err(LinkError::transport)?;
            if echoes {
                read_line(stream).await?;
            }
            let answer = if asks { read_line(stream).await? } else { String::new() };
            if answer == line { Err(LinkError::Echo) } else { Ok(answer) }
        });
        if answer.is_err() {
            (self.stream, self.is_overdue) = (None, matches!(self.wire, Wire::Serial(_)));
        }
        answer
    }

    fn ask_number(&mut self, line: &str, field: usize) -> Result<f64, LinkError> {
        parse_number(&self.send(line, true)?, field)
    }
}

impl Driver for ScpiDriver {
    /// Lines have no numbers, so after a failure the wire must fall silent before the next counts.
    fn connect(&mut self) -> Result<(), LinkError> {
        self.identity = self.send(&self.commands.identify.clone(), true)?;
        if let Some(stream) = self.stream.as_mut().filter(|_| std::mem::take(&mut self.is_overdue)) {
            for line in (0..MOST_STRAY_LINES).map_while(|_| within(self.timeout, read_line(stream)).ok()) {
                self.late.count();
                self.identity = line;
            }
        }
        Ok(())
    }

    fn status(&mut self) -> Result<Status, LinkError> {
        let mut status = Status::from_iter([("identity".to_owned(), self.identity.clone().into())]);
        let mut readings = vec![None; self.commands.readings.len()];
        self.measure(Duration::ZERO, &mut readings)?;
        status.extend(
            self.commands
                .readings
                .iter()
                .zip(readings)
                .map(|(query, value)| (query.name.clone(), value.into())),
        );
        Ok(status)
    }

    fn measure(&mut self, _time: Duration, readings: &mut [Option<f64>]) -> Result<(), LinkError> {
        for (reading, query) in readings.iter_mut().zip(self.commands.readings.clone()) {
            *reading = Some(self.ask_number(&query.line, query.field)? * query.scale);
        }
        // An instrument that is only written to must still show that it is there.
        if readings.is_empty() {
            self.send(&self.commands.identify.clone(), true)?;
        }
        Ok(())
    }

    fn control(
        &mut self,
        _time: Duration,
        setpoints: &mut [f64],
        safe: &[f64],
        revert_after: Duration,
    ) -> Result<(), LinkError> {
        let (commands, is_live) = (self.commands.clone(), setpoints != safe);
        let lines: Vec<_> = commands
            .setpoints
            .iter()
            .zip(&*setpoints)
            .map(|(command, &value)| command.line(value))
            .collect::<Result<_, _>>()?;
        if let Some(template) = &commands.revert {
            self.send(&template.replace("{}", &revert_after.as_secs_f64().ceil().to_string()), false)?;
        }
        for ((command, (line, wrote)), setpoint) in commands.setpoints.iter().zip(lines).zip(setpoints) {
            self.send(&line, false)?;
            let read = command
                .read_back
                .as_ref()
                .map_or(Ok(wrote), |query| self.ask_number(query, 0).map(|number| number * command.scale))?;
            let last_digit = command.scale.abs() / 10f64.powi(command.decimals.try_into().unwrap_or(0));
            *setpoint = read_back(&command.name, wrote, read, last_digit / 2.0)?;
        }
        // Only once, so that it never undoes what an operator or a watchdog has switched off.
        if is_live && !std::mem::replace(&mut self.is_started, true) {
            commands.start.iter().try_for_each(|line| self.send(line, false).map(drop))?;
        }
        Ok(())
    }

    fn has_timer(&self) -> bool {
        self.commands.revert.is_some()
    }

    fn release(&mut self) -> Result<(), LinkError> {
        let commands = self.commands.clone();
        commands.safe.iter().try_for_each(|line| self.send(line, false).map(drop))?;
        // An answer shows that the lines before it were taken.
        self.send(&commands.identify, true).map(drop)
    }
}
