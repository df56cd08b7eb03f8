//! An emulated instrument that understands its own templates.

use std::time::Duration;

use tokio::io::{AsyncWriteExt, BufReader};
use tokio::task::JoinSet;

use super::{Commands, Stream, read_line};
use crate::emulation::Expiry;
use crate::server::Task;
use crate::wire::{DeviceEnd, SERVERS, listen};
use crate::{Dialect, Emulated, LinkError, Shared, Wire};

/// Where the watchdog's seconds are kept in the device's memory.
const WATCHDOG: u16 = 0;

pub(crate) fn serve(wire: &Wire, mut devices: Vec<(Dialect, Shared)>) -> Result<(Wire, Task), LinkError> {
    let (Some((Dialect::Scpi(commands), shared)), None) = (devices.pop(), devices.pop()) else {
        return Err(LinkError::transport("a line of text reaches one instrument"));
    };
    match wire {
        Wire::Tcp(address) => {
            let (listener, address) = listen(address)?;
            let task = SERVERS.spawn(async move {
                let mut clients = JoinSet::new();
                while let Ok((mut stream, _)) = listener.accept().await {
                    let (commands, shared) = (commands.clone(), shared.clone());
                    let _ = stream.set_nodelay(true);
                    while clients.try_join_next().is_some() {}
                    clients.spawn(async move { converse(&mut stream, &commands, &shared).await });
                }
            });
            Ok((Wire::Tcp(address), Task::Async(task)))
        }
        Wire::Serial(settings) => {
            let end = DeviceEnd::open(settings)?;
            let wire = Wire::Serial(end.settings.clone());
            let task = SERVERS.spawn(async move {
                let mut end = end;
                while let Err(LinkError::Malformed(_)) = converse(&mut end.stream, &commands, &shared).await {
                }
            });
            Ok((wire, Task::Async(task)))
        }
    }
}

async fn converse(stream: &mut impl Stream, commands: &Commands, shared: &Shared) -> Result<(), LinkError> {
    let mut stream = BufReader::new(stream);
    loop {
        let line = read_line(&mut stream).await?;
        let conditions = shared.lock().conditions;
        let mut text = if conditions.echo { format!("{line}\n") } else { String::new() };
        if let Some(answer) =
            (!conditions.silent).then(|| answer(&line, commands, &mut shared.lock())).flatten()
        {
            text += &format!("{}{answer}\n", if conditions.corrupt { "#" } else { "" });
            if !conditions.delay.is_zero() {
                tokio::time::sleep(conditions.delay).await;
            }
        }
        stream.write_all(text.as_bytes()).await.map_err(LinkError::transport)?;
    }
}

/// The number in `line`, if it fits `template`.
fn argument(line: &str, template: &str) -> Option<f64> {
    let (before, after) = template.split_once("{}")?;
    line.strip_prefix(before)?.strip_suffix(after)?.trim().parse().ok()
}

/// Like a real instrument, it says nothing to a command, or to a line that it does not know.
fn answer(line: &str, commands: &Commands, emulated: &mut Emulated) -> Option<String> {
    if line == commands.identify {
        let plate = emulated.device.nameplate();
        return Some(format!("gridloop,{},{},{}", plate.model, plate.name, env!("CARGO_PKG_VERSION")));
    }
    if let Some(seconds) = commands.revert.as_ref().and_then(|template| argument(line, template)) {
        emulated.memory.insert(WATCHDOG, seconds as u16);
    }
    for command in &commands.setpoints {
        if command.read_back.as_deref() == Some(line) {
            return Some((emulated.device.read(&command.name)? / command.scale).to_string());
        }
        if let Some(number) = argument(line, &command.template) {
            let after = Duration::from_secs(emulated.memory.get(&WATCHDOG).copied().unwrap_or(0).into());
            // A refusal shows when the setpoint is read back.
            let _ = emulated.set(
                &command.name,
                Some(number * command.scale),
                Some(Expiry { after, then: None, memory: Vec::new() }),
            );
        }
    }
    let asked = || commands.readings.iter().filter(|query| query.line == line);
    let mut fields = vec![0.0; 1 + asked().map(|query| query.field).max()?];
    asked()
        .for_each(|query| fields[query.field] = emulated.measure(&query.name).unwrap_or(0.0) / query.scale);
    Some(fields.iter().map(|number| format!("{number:+.8E}")).collect::<Vec<_>>().join(","))
}
