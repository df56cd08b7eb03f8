//! A serial port that remembers one transaction's bytes, and takes its own echo out of them.

use std::io;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_serial::SerialStream;

use crate::lock;

/// Far more than a request's echo and its reply.
const MOST_BYTES: usize = 4096;

#[derive(Debug)]
struct Tapped {
    stream: SerialStream,
    strips_echo: bool,
    sent: Vec<u8>,
    heard: Vec<u8>,
    /// How much of what was heard has been passed on or stripped.
    used: usize,
}

/// Its clones are the same port.
#[derive(Clone, Debug)]
pub(super) struct Tap(Arc<Mutex<Tapped>>);

impl Tap {
    pub(super) fn new(stream: SerialStream, strips_echo: bool) -> Self {
        Self(Arc::new(Mutex::new(Tapped {
            stream,
            strips_echo,
            sent: Vec::new(),
            heard: Vec::new(),
            used: 0,
        })))
    }

    /// Throws away what has arrived, and forgets the last transaction. Returns whether anything had.
    pub(super) fn drain(&self) -> bool {
        let tapped = &mut *lock(&self.0);
        let (mut bytes, mut drained) = ([0; 256], 0);
        while let Ok(count @ 1..) = tapped.stream.try_read(&mut bytes)
            && drained < MOST_BYTES
        {
            drained += count;
        }
        tapped.used = 0;
        tapped.sent.clear();
        tapped.heard.clear();
        drained > 0
    }

    /// Whether the request came back although no echo was expected.
    pub(super) fn heard_itself(&self) -> bool {
        let tapped = lock(&self.0);
        !tapped.strips_echo && !tapped.sent.is_empty() && tapped.heard.starts_with(&tapped.sent)
    }

    /// How many bytes came, beside an echo.
    pub(super) fn reply_bytes(&self) -> usize {
        let tapped = lock(&self.0);
        tapped.heard.strip_prefix(&tapped.sent[..]).unwrap_or(&tapped.heard).len()
    }
}

impl AsyncRead for Tap {
    fn poll_read(self: Pin<&mut Self>, context: &mut Context, out: &mut ReadBuf) -> Poll<io::Result<()>> {
        let tapped = &mut *lock(&self.0);
        loop {
            let expects_echo = tapped.strips_echo && tapped.used == 0;
            if expects_echo && tapped.heard.starts_with(&tapped.sent) {
                tapped.used = tapped.sent.len();
            }
            // What could still become the echo is held back, however many pieces it comes in.
            let may_be_echo = expects_echo && tapped.used == 0 && tapped.sent.starts_with(&tapped.heard);
            if tapped.used < tapped.heard.len() && !may_be_echo {
                let count = out.remaining().min(tapped.heard.len() - tapped.used);
                out.put_slice(&tapped.heard[tapped.used..][..count]);
                tapped.used += count;
                return Poll::Ready(Ok(()));
            }
            let mut bytes = [0; 256];
            let mut piece = ReadBuf::new(&mut bytes);
            ready!(Pin::new(&mut tapped.stream).poll_read(context, &mut piece))?;
            if piece.filled().is_empty() {
                return Poll::Ready(Err(io::ErrorKind::UnexpectedEof.into()));
            }
            if tapped.heard.len() > MOST_BYTES {
                return Poll::Ready(Err(io::Error::new(
                    io::ErrorKind::InvalidData,
                    "the wire does not fall silent",
                )));
            }
            tapped.heard.extend(piece.filled());
        }
    }
}

impl AsyncWrite for Tap {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let tapped = &mut *lock(&self.0);
        let count = ready!(Pin::new(&mut tapped.stream).poll_write(context, bytes))?;
        tapped.sent.extend(&bytes[..count]);
        Poll::Ready(Ok(count))
    }

    /// The port's own flush would block every link until the last bit has left this one.
    fn poll_flush(self: Pin<&mut Self>, _context: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _context: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
