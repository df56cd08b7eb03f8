//! Writes the recording on a thread of its own. The step thread only fills buffers from a pool.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::BufWriter;
use std::path::Path;
use std::sync::mpsc::{Receiver, Sender, SyncSender, TryRecvError, channel, sync_channel};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use gridloop_models::Signals;
use mcap::records::MessageHeader;
use mcap::{McapError, WriteOptions, Writer};
use serde_json::Value;

use super::{CDR_MARK, FORMAT_KEY, FREQUENCY_KEY, SIGNALS_TOPIC, TABLE_KEY, TOPICS, Tape, Topic, table_json};
use crate::scenario::FORMAT;

const POOL_BYTES: usize = 16 << 20;
const POOL_FRAMES: (usize, usize) = (16, 8192);
/// Room in the queue for notes, beside the frames.
const NOTES: usize = 4096;
/// The writer sleeps instead of waiting on the queue, so that sending never has to wake it.
const NAP: Duration = Duration::from_millis(2);
/// Each flush ends a chunk, whose index entry stays in memory until the file is complete.
const FLUSH_EVERY: Duration = Duration::from_millis(500);

enum Record {
    Frame(Vec<f64>),
    Note(Topic, Value),
    Tape(Tape),
}

struct WriterThread {
    queue: SyncSender<(Duration, Record)>,
    pool: Receiver<Vec<f64>>,
    flusher: Flusher,
    thread: JoinHandle<Result<(), McapError>>,
}

/// Has the writer hand what it has to the system, for those who read the file during the run.
#[derive(Clone)]
pub(crate) struct Flusher(Sender<Sender<()>>);

impl Flusher {
    /// Waits until that is done, the recording is complete, or the next flush would be due anyway.
    pub(crate) fn flush(&self) {
        let (done, wait) = channel();
        let _ = self.0.send(done);
        let _ = wait.recv_timeout(2 * FLUSH_EVERY);
    }
}

/// The default one records nothing.
#[derive(Default)]
pub(crate) struct Recorder {
    writer: Option<WriterThread>,
    /// Whether to wait for a slow disk. If not, what finds no room is dropped and counted.
    pub(crate) waits: bool,
    dropped: u64,
}

impl Recorder {
    pub(crate) fn create(
        path: &Path,
        signals: &Signals,
        frequency_hz: f64,
        waits: bool,
    ) -> Result<Self, McapError> {
        let width = signals.values().len();
        let frames = (POOL_BYTES / (8 * width)).clamp(POOL_FRAMES.0, POOL_FRAMES.1);
        let (recycle, pool) = sync_channel(frames);
        for _ in 0..frames {
            let _ = recycle.send(Vec::with_capacity(width));
        }
        let (queue, inbox) = sync_channel(frames + NOTES);
        let (flusher, readers) = channel();
        let file = McapFile::create(path, signals, frequency_hz)?;
        let thread = std::thread::Builder::new()
            .name("recorder".into())
            .spawn(move || file.serve(&inbox, &recycle, &readers))?;
        Ok(Self {
            writer: Some(WriterThread { queue, pool, flusher: Flusher(flusher), thread }),
            waits,
            dropped: 0,
        })
    }

    pub(crate) fn flusher(&self) -> Option<Flusher> {
        self.writer.as_ref().map(|writer| writer.flusher.clone())
    }

    /// Whether the writer has failed. [`Self::finish`] then says why.
    pub(crate) fn has_failed(&self) -> bool {
        self.writer.as_ref().is_some_and(|writer| writer.thread.is_finished())
    }

    pub(crate) fn frame(&mut self, time: Duration, values: &[f64]) {
        let Some(WriterThread { pool, .. }) = &self.writer else { return };
        match if self.waits { pool.recv().ok() } else { pool.try_recv().ok() } {
            Some(mut buffer) => {
                buffer.clear();
                buffer.extend_from_slice(values);
                self.send(time, Record::Frame(buffer));
            }
            None => self.dropped += 1,
        }
    }

    pub(crate) fn note(&mut self, time: Duration, topic: Topic, note: Value) {
        self.send(time, Record::Note(topic, note));
    }

    pub(crate) fn tape(&mut self, time: Duration, tape: Tape) {
        self.send(time, Record::Tape(tape));
    }

    fn send(&mut self, time: Duration, record: Record) {
        let Some(WriterThread { queue, .. }) = &self.writer else { return };
        let sent = if self.waits {
            queue.send((time, record)).is_ok()
        } else {
            queue.try_send((time, record)).is_ok()
        };
        self.dropped += u64::from(!sent);
    }

    /// Completes the file, and returns how many records were dropped.
    pub(crate) fn finish(self) -> Result<u64, String> {
        let Some(WriterThread { queue, thread, .. }) = self.writer else { return Ok(0) };
        drop(queue);
        let outcome = thread.join().map_err(|_| "its thread panicked".to_owned())?;
        outcome.map(|()| self.dropped).map_err(|error| match error {
            McapError::Io(error) => error.to_string(),
            error => error.to_string(),
        })
    }
}

struct McapFile {
    writer: Writer<BufWriter<File>>,
    signals: u16,
    notes: [u16; TOPICS.len()],
    sequence: u32,
}

impl McapFile {
    fn create(path: &Path, signals: &Signals, frequency_hz: f64) -> Result<Self, McapError> {
        let options = WriteOptions::new()
            .library(concat!("gridloop ", env!("CARGO_PKG_VERSION")))
            .compression_level(1)
            .compression_threads(0);
        // Without seeking, a chunk reaches the file only when it is whole.
        let mut writer = options.disable_seeking(true).create(BufWriter::new(File::create_new(path)?))?;
        let schema = writer.add_schema("gridloop/msg/Signals", "ros2msg", b"float64[] values\n")?;
        let metadata = BTreeMap::from([
            (TABLE_KEY.to_owned(), table_json(signals.rows()).to_string()),
            (FORMAT_KEY.to_owned(), FORMAT.to_string()),
            (FREQUENCY_KEY.to_owned(), frequency_hz.to_string()),
        ]);
        let signals = writer.add_channel(schema, SIGNALS_TOPIC, "cdr", &metadata)?;
        let mut notes = [0; TOPICS.len()];
        for (topic, name, encoding) in TOPICS {
            notes[topic as usize] = writer.add_channel(0, name, encoding, &BTreeMap::new())?;
        }
        writer.flush()?;
        Ok(Self { writer, signals, notes, sequence: 0 })
    }

    fn serve(
        mut self,
        inbox: &Receiver<(Duration, Record)>,
        recycle: &SyncSender<Vec<f64>>,
        readers: &Receiver<Sender<()>>,
    ) -> Result<(), McapError> {
        let mut bytes = Vec::new();
        let (mut flushed, mut waiting) = (Instant::now(), Vec::new());
        loop {
            match inbox.try_recv() {
                Ok((time, Record::Frame(values))) => {
                    encode(&values, &mut bytes);
                    let _ = recycle.send(values);
                    self.write(self.signals, time, &bytes)?;
                }
                Ok((time, Record::Note(topic, note))) => {
                    self.write(self.notes[topic as usize], time, note.to_string().as_bytes())?
                }
                Ok((time, Record::Tape(tape))) => {
                    self.write(self.notes[Topic::Inputs as usize], time, &tape.encode())?
                }
                // The queue has run empty since they asked, so they get all that came before.
                Err(TryRecvError::Empty) if !waiting.is_empty() => {
                    self.writer.flush()?;
                    waiting.clear();
                }
                Err(TryRecvError::Empty) => {
                    std::thread::sleep(NAP);
                    waiting.extend(readers.try_iter());
                }
                Err(TryRecvError::Disconnected) => break,
            }
            if flushed.elapsed() >= FLUSH_EVERY {
                self.writer.flush()?;
                flushed = Instant::now();
            }
        }
        self.writer.finish()?;
        Ok(self.writer.into_inner().into_inner().map_err(std::io::Error::from)?.sync_all()?)
    }

    fn write(&mut self, channel_id: u16, time: Duration, bytes: &[u8]) -> Result<(), McapError> {
        let log_time = u64::try_from(time.as_nanos()).unwrap_or(u64::MAX);
        self.sequence = self.sequence.wrapping_add(1);
        self.writer.write_to_known_channel(
            &MessageHeader { channel_id, sequence: self.sequence, log_time, publish_time: log_time },
            bytes,
        )
    }
}

fn encode(values: &[f64], bytes: &mut Vec<u8>) {
    bytes.clear();
    bytes.extend(CDR_MARK);
    bytes.extend(u32::try_from(values.len()).unwrap_or(u32::MAX).to_le_bytes());
    bytes.extend([0; 4]);
    bytes.extend(values.iter().flat_map(|value| value.to_le_bytes()));
}
