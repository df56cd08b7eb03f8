//! Reads a recording front to back, so that one that breaks off still opens.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::path::Path;
use std::time::Duration;

use mcap::records::{Record, op};
use mcap::sans_io::linear_reader::{LinearReadEvent, LinearReader, LinearReaderOptions};
use mcap::{McapError, parse_record};
use serde::Deserialize;

use super::{FORMAT_KEY, FRAME_HEADER_BYTES, FREQUENCY_KEY, SIGNALS_TOPIC, TABLE_KEY, TOPICS, Topic};
use crate::scenario::FORMAT;

/// A damaged length must not be able to ask for all memory.
const MOST_RECORD_BYTES: usize = 1 << 28;

#[derive(Deserialize)]
struct Row {
    name: String,
    unit: String,
}

pub(crate) enum Item {
    Frame(Duration),
    Note(Vec<u8>),
}

pub(crate) struct Reader {
    records: Records,
    channel: u16,
    frequency_hz: f64,
    topics: HashMap<u16, Topic>,
    names: Vec<String>,
    units: Vec<String>,
    values: Vec<f64>,
    damage: Option<String>,
}

fn options() -> LinearReaderOptions {
    LinearReaderOptions::default()
        .with_record_length_limit(MOST_RECORD_BYTES)
        .with_prevalidate_chunk_crcs(true)
}

impl Reader {
    pub(crate) fn open(path: &Path) -> Result<Self, String> {
        let file = File::open(path).map_err(|error| format!("cannot open this recording: {error}"))?;
        let mut records =
            Records { file: BufReader::new(file), reader: LinearReader::new_with_options(options()) };
        let foreign = |reason: &dyn std::fmt::Display| format!("is not a gridloop recording: {reason}");
        let channel = records.find(|record| match record {
            Record::Channel(channel) if channel.topic == SIGNALS_TOPIC => Some(channel),
            _ => None,
        });
        let channel =
            channel.map_err(|error| foreign(&error))?.ok_or_else(|| foreign(&"it has no signals"))?;
        let table = channel.metadata.get(TABLE_KEY).ok_or_else(|| foreign(&"its signals have no names"))?;
        if channel.metadata.get(FORMAT_KEY) != Some(&FORMAT.to_string()) {
            return Err(format!("is not in format {FORMAT}, the one that this version reads"));
        }
        let rows: Vec<Row> = serde_json::from_str(table).map_err(|error| foreign(&error))?;
        Ok(Self {
            records,
            channel: channel.id,
            frequency_hz: channel
                .metadata
                .get(FREQUENCY_KEY)
                .and_then(|text| text.parse().ok())
                .unwrap_or(0.0),
            topics: HashMap::new(),
            units: rows.iter().map(|row| row.unit.clone()).collect(),
            names: rows.into_iter().map(|row| row.name).collect(),
            values: Vec::new(),
            damage: None,
        })
    }

    pub(crate) fn names(&self) -> &[String] {
        &self.names
    }

    /// Why the frames ended early, if they did.
    pub(crate) fn damage(&self) -> Option<&str> {
        self.damage.as_deref()
    }

    /// The nominal one.
    pub(crate) fn frequency_hz(&self) -> f64 {
        self.frequency_hz
    }

    pub(crate) fn units(&self) -> &[String] {
        &self.units
    }

    /// Those of the last frame.
    pub(crate) fn values(&self) -> &[f64] {
        &self.values
    }

    /// Passes over the chunks that end before `time`, without unpacking them. Only frames are read after it.
    pub(crate) fn skip_to(&mut self, time: Duration) -> io::Result<()> {
        let file = &mut self.records.file;
        let mut place = file.seek(SeekFrom::Start(mcap::MAGIC.len() as u64))?;
        // A record begins with its kind and its length, and a chunk goes on with its first and last time.
        let (mut kind, mut numbers) = ([0], [[0; 8]; 3]);
        while file.read_exact(&mut kind).and_then(|()| file.read_exact(numbers.as_flattened_mut())).is_ok() {
            let [length, _, last_ns] = numbers.map(u64::from_le_bytes);
            if kind[0] == op::DATA_END || (kind[0] == op::CHUNK && Duration::from_nanos(last_ns) >= time) {
                break;
            }
            place = file.seek(SeekFrom::Start(place.saturating_add(length).saturating_add(9)))?;
        }
        file.seek(SeekFrom::Start(place))?;
        self.records.reader = LinearReader::new_with_options(options().with_skip_start_magic(true));
        Ok(())
    }

    pub(crate) fn next_frame(&mut self) -> Option<(Duration, &[f64])> {
        match self.next_item(true, None)? {
            Item::Frame(time) => Some((time, &self.values)),
            Item::Note(_) => None,
        }
    }

    pub(crate) fn next_note(&mut self, topic: Topic) -> Option<Vec<u8>> {
        match self.next_item(false, Some(topic))? {
            Item::Note(bytes) => Some(bytes),
            Item::Frame(_) => None,
        }
    }

    /// The next frame, if they are wanted, or message on `topic`.
    pub(crate) fn next_item(&mut self, wants_frames: bool, topic: Option<Topic>) -> Option<Item> {
        let found = self.records.find(|record| match record {
            Record::Channel(channel) => {
                self.topics.extend(
                    TOPICS.iter().find(|known| known.1 == channel.topic).map(|known| (channel.id, known.0)),
                );
                None
            }
            Record::Message { header, data } if wants_frames && header.channel_id == self.channel => {
                self.values.clear();
                let numbers = data.get(FRAME_HEADER_BYTES..).unwrap_or_default().as_chunks().0;
                self.values.extend(numbers.iter().map(|&bytes| f64::from_le_bytes(bytes)));
                Some(Item::Frame(Duration::from_nanos(header.log_time)))
            }
            Record::Message { header, data }
                if topic.is_some() && self.topics.get(&header.channel_id) == topic.as_ref() =>
            {
                Some(Item::Note(data.into_owned()))
            }
            _ => None,
        });
        match found {
            Ok(Some(Item::Frame(_))) if self.values.len() != self.names.len() => {
                self.damage = Some("a frame has the wrong length".to_owned())
            }
            Ok(item) => return item,
            Err(error) => self.damage = Some(error.to_string()),
        }
        None
    }
}

struct Records {
    file: BufReader<File>,
    reader: LinearReader,
}

impl Records {
    /// Reads on to the first record that `pick` takes.
    fn find<T>(&mut self, mut pick: impl FnMut(Record) -> Option<T>) -> Result<Option<T>, McapError> {
        while let Some(event) = self.reader.next_event() {
            match event? {
                LinearReadEvent::ReadRequest(wanted) => {
                    let count = self.file.read(self.reader.insert(wanted.min(1 << 20)))?;
                    self.reader.notify_read(count);
                }
                LinearReadEvent::Record { opcode, data } => {
                    if let Some(picked) = pick(parse_record(opcode, data)?) {
                        return Ok(Some(picked));
                    }
                }
            }
        }
        Ok(None)
    }
}
