//! Opening ports and sockets, and the runtimes that they live on.

use std::io::ErrorKind;
use std::sync::LazyLock;
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::{Builder, Runtime};
use tokio_serial::{SerialPort, SerialStream};

use crate::{LinkError, SerialSettings};

fn runtime() -> Runtime {
    Builder::new_current_thread().enable_all().build().expect("the system can poll a few more files")
}

/// Every driver blocks on this one, so that a link costs one file and not a runtime's several.
pub(crate) static CLIENTS: LazyLock<Runtime> = LazyLock::new(runtime);

/// Every emulated device is a task on this one, which has a thread of its own.
pub(crate) static SERVERS: LazyLock<tokio::runtime::Handle> = LazyLock::new(|| {
    let runtime = runtime();
    let handle = runtime.handle().clone();
    std::thread::spawn(move || runtime.block_on(std::future::pending::<()>()));
    handle
});

/// Waits for `work`, but no longer than `timeout`.
pub(crate) fn within<T>(
    timeout: Duration,
    work: impl Future<Output = Result<T, LinkError>>,
) -> Result<T, LinkError> {
    CLIENTS
        .block_on(async { tokio::time::timeout(timeout, work).await })
        .map_err(|_| LinkError::Timeout(timeout))?
}

pub(crate) async fn connect(address: &str) -> Result<TcpStream, LinkError> {
    let stream = TcpStream::connect(address).await.map_err(|error| {
        let hint = if error.kind() == ErrorKind::ConnectionRefused {
            "; check the port, and that the device has its server switched on"
        } else {
            ""
        };
        LinkError::Transport(format!("cannot connect to {address}: {error}{hint}"))
    })?;
    stream.set_nodelay(true).map_err(LinkError::transport)?;
    Ok(stream)
}

/// A listener on the servers' runtime, with the address that it really has.
pub(crate) fn listen(address: &str) -> Result<(TcpListener, String), LinkError> {
    let _runtime = SERVERS.enter();
    let bind = || {
        let listener = std::net::TcpListener::bind(address)?;
        listener.set_nonblocking(true)?;
        let address = listener.local_addr()?.to_string();
        Ok((TcpListener::from_std(listener)?, address))
    };
    bind()
        .map_err(|error: std::io::Error| LinkError::Transport(format!("cannot listen on {address}: {error}")))
}

impl SerialSettings {
    fn is_pseudo(&self) -> bool {
        std::fs::canonicalize(&self.path).is_ok_and(|path| path.starts_with("/dev/pts"))
    }

    /// How long `bytes` take on the wire, at up to 11 bits each.
    pub(crate) fn transfer_time(&self, bytes: u32) -> Duration {
        Duration::from_secs(11) * bytes / self.baud
    }

    /// The silence between two RTU frames: three and a half characters, and at least 1.75 ms.
    pub(crate) fn frame_gap(&self) -> Duration {
        if self.is_pseudo() {
            Duration::ZERO
        } else {
            (self.transfer_time(7) / 2).max(Duration::from_micros(1750))
        }
    }

    /// Call it within a runtime. A pseudo-terminal stays open to others, since its maker holds it.
    pub(crate) fn open(&self) -> Result<SerialStream, LinkError> {
        let builder = tokio_serial::new(&self.path, self.baud).parity(self.parity).stop_bits(self.stop_bits);
        SerialStream::open(&builder.exclusive(!self.is_pseudo())).map_err(|error| {
            let hint = match error.kind() {
                tokio_serial::ErrorKind::Io(ErrorKind::PermissionDenied) => {
                    "add yourself to the port's group (sudo usermod -aG dialout $USER) and log in again"
                }
                _ if !std::path::Path::new(&self.path).exists() => {
                    "is the adapter plugged in? `ls /dev/serial/by-id` lists the ports"
                }
                _ => "is it a serial port, and is no other program using it?",
            };
            LinkError::Transport(format!("cannot open {}: {error}; {hint}", self.path))
        })
    }
}

/// The device's end of a serial wire.
pub(crate) struct DeviceEnd {
    pub(crate) stream: SerialStream,
    pub(crate) settings: SerialSettings,
    /// While this stays open, a client can close and reopen its pseudo-terminal without a hang-up.
    _client_end: Option<SerialStream>,
}

impl DeviceEnd {
    /// Opens the port, or a new pseudo-terminal if it has no path.
    pub(crate) fn open(settings: &SerialSettings) -> Result<Self, LinkError> {
        let _runtime = SERVERS.enter();
        if !settings.path.is_empty() {
            return Ok(Self { stream: settings.open()?, settings: settings.clone(), _client_end: None });
        }
        let (stream, client_end) = SerialStream::pair()
            .map_err(|error| LinkError::Transport(format!("cannot create a pseudo-terminal: {error}")))?;
        let path =
            client_end.name().ok_or_else(|| LinkError::transport("the pseudo-terminal has no name"))?;
        Ok(Self {
            stream,
            settings: SerialSettings { path, ..settings.clone() },
            _client_end: Some(client_end),
        })
    }
}
