//! Progress and log lines on standard error, from a thread that may block on the terminal.

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{RecvTimeoutError, SyncSender, sync_channel};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

use crate::input::show_clock;

const REDRAW_EVERY: Duration = Duration::from_millis(100);
/// Without a terminal, progress is a line this often.
const LINE_EVERY: Duration = Duration::from_secs(10);
const MOST_WAITING_LINES: usize = 1024;

pub(super) struct Console {
    lines: SyncSender<String>,
    simulated_ms: Arc<AtomicU64>,
    thread: JoinHandle<()>,
}

fn millis(time: Duration) -> u64 {
    u64::try_from(time.as_millis()).unwrap_or(u64::MAX)
}

impl Console {
    pub(super) fn start(start: Duration, duration: Duration) -> io::Result<Self> {
        let (lines, inbox) = sync_channel::<String>(MOST_WAITING_LINES);
        let simulated_ms = Arc::new(AtomicU64::new(0));
        let progress = simulated_ms.clone();
        let draw = move || {
            let style = ProgressStyle::with_template("{msg} {wide_bar} {percent:>3} %, {eta} left");
            let bar = ProgressBar::new(millis(duration))
                .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
            let print = |line: &str| bar.suspend(|| drop(writeln!(io::stderr(), "{line}")));
            let mut last_line = Instant::now();
            loop {
                match inbox.recv_timeout(REDRAW_EVERY) {
                    Ok(line) => print(&line),
                    Err(RecvTimeoutError::Timeout) => {}
                    Err(RecvTimeoutError::Disconnected) => return bar.finish_and_clear(),
                }
                let done_ms = progress.load(Ordering::Relaxed);
                let clock = show_clock(Duration::from_secs(start.as_secs() + done_ms / 1000));
                if bar.is_hidden() && last_line.elapsed() >= LINE_EVERY {
                    print(&format!("{clock}  {} % done", 100 * done_ms / millis(duration).max(1)));
                    last_line = Instant::now();
                }
                bar.set_position(done_ms);
                bar.set_message(clock);
            }
        };
        Ok(Self {
            lines,
            simulated_ms,
            thread: std::thread::Builder::new().name("console".into()).spawn(draw)?,
        })
    }

    pub(super) fn show(&self, now: Duration) {
        self.simulated_ms.store(millis(now), Ordering::Relaxed);
    }

    /// A line that finds the terminal stuck is dropped; the recording has every event.
    pub(super) fn say(&self, line: String) {
        let _ = self.lines.try_send(line);
    }

    pub(super) fn finish(self) {
        drop(self.lines);
        let _ = self.thread.join();
    }
}
