//! The MCAP recording of a run.
//!
//! `/signals` holds every signal's value as a ROS 2 message with one array, which MCAP viewers
//! can plot; the names are in the channel's metadata. `/events`, `/cycles` and `/plans` hold JSON,
//! and `/inputs` holds the tape.

mod reader;
mod tape;
mod writer;

pub(crate) use reader::{Item, Reader};
pub(crate) use tape::{Input, Kind, Tape};
pub(crate) use writer::Recorder;

use gridloop_models::Signals;
use gridloop_models::signals::Role;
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
}

/// Each with its name and its encoding.
const TOPICS: [(Topic, &str, &str); 4] = [
    (Topic::Events, "/events", "json"),
    (Topic::Cycles, "/cycles", "json"),
    (Topic::Plans, "/plans", "json"),
    (Topic::Inputs, "/inputs", "gridloop-tape"),
];

/// The signal table as the recording and the telemetry give it.
pub(crate) fn table_json(signals: &Signals) -> Value {
    signals
        .rows()
        .iter()
        .map(|row| json!({ "name": row.name, "unit": row.unit, "command": row.role == Role::Command }))
        .collect()
}
