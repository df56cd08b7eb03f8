//! Reads the signals of a recording front to back, so that one that breaks off still opens.

use std::fs::File;
use std::io::{BufReader, Read};
use std::path::Path;
use std::time::Duration;

use mcap::records::Record;
use mcap::sans_io::linear_reader::{LinearReadEvent, LinearReader, LinearReaderOptions};
use mcap::{McapError, parse_record};
use serde::Deserialize;

use super::{FORMAT_KEY, FRAME_HEADER_BYTES, SIGNALS_TOPIC, TABLE_KEY};
use crate::scenario::FORMAT;

/// A damaged length must not be able to ask for all memory.
const MOST_RECORD_BYTES: usize = 1 << 28;

#[derive(Deserialize)]
struct Row {
    name: String,
}

pub(crate) struct Reader {
    records: Records,
    channel: u16,
    names: Vec<String>,
    values: Vec<f64>,
    damage: Option<String>,
}

impl Reader {
    pub(crate) fn open(path: &Path) -> Result<Self, String> {
        let file = File::open(path).map_err(|error| format!("cannot open this recording: {error}"))?;
        let options = LinearReaderOptions::default()
            .with_record_length_limit(MOST_RECORD_BYTES)
            .with_prevalidate_chunk_crcs(true);
        let mut records =
            Records { file: BufReader::new(file), reader: LinearReader::new_with_options(options) };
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

    pub(crate) fn next_frame(&mut self) -> Option<(Duration, &[f64])> {
        let found = self.records.find(|record| match record {
            Record::Message { header, data } if header.channel_id == self.channel => {
                self.values.clear();
                let numbers = data.get(FRAME_HEADER_BYTES..).unwrap_or_default().as_chunks().0;
                self.values.extend(numbers.iter().map(|&bytes| f64::from_le_bytes(bytes)));
                Some(Duration::from_nanos(header.log_time))
            }
            _ => None,
        });
        match found {
            Ok(Some(time)) if self.values.len() == self.names.len() => return Some((time, &self.values)),
            Ok(Some(_)) => self.damage = Some("a frame has the wrong length".to_owned()),
            Ok(None) => {}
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
