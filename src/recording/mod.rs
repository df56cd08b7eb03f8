//! The MCAP recording of a run.
//!
//! `/signals` holds every signal's value as a ROS 2 message with one array, which MCAP viewers
//! can plot; the names are in the channel's metadata. `/events`, `/cycles`, `/plans` and `/readings` hold
//! JSON, and `/inputs` holds the tape.

mod reader;
mod sample;
mod tape;
mod writer;

pub(crate) use reader::{Item, Reader};
pub(crate) use sample::Sample;
pub(crate) use tape::{Input, Kind, Tape, Turn};
pub(crate) use writer::{Flusher, Recorder};

use gridloop_models::signals::{Role, Signal};
use serde_json::{Value, json};

pub(crate) const FILE_NAME: &str = "recording.mcap";

const SIGNALS_TOPIC: &str = "/signals";
/// The metadata keys of that channel.
const TABLE_KEY: &str = "signals";
const FORMAT_KEY: &str = "format";
const FREQUENCY_KEY: &str = "frequency_hz";
/// A frame begins with the little-endian CDR mark, the array's length, and padding to 8 bytes.
const CDR_MARK: [u8; 4] = [0, 1, 0, 0];
const FRAME_HEADER_BYTES: usize = 12;

/// The channels beside the signals.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Topic {
    Events,
    Cycles,
    Plans,
    Inputs,
    /// Of devices that were bound during the run, and so have no signals of their own.
    Readings,
}

/// Each with its name and its encoding.
const TOPICS: [(Topic, &str, &str); 5] = [
    (Topic::Events, "/events", "json"),
    (Topic::Cycles, "/cycles", "json"),
    (Topic::Plans, "/plans", "json"),
    (Topic::Inputs, "/inputs", "gridloop-tape"),
    (Topic::Readings, "/readings", "json"),
];

/// The signal table as the recording and the telemetry give it.
pub(crate) fn table_json<'a>(rows: impl IntoIterator<Item = &'a Signal>) -> Value {
    let row_json =
        |row: &Signal| json!({ "name": row.name, "unit": row.unit, "command": row.role == Role::Command });
    rows.into_iter().map(row_json).collect()
}
