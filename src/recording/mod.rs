//! The MCAP recording of a run.
//!
//! `/signals` holds every signal's value as a ROS 2 message with one array, which MCAP viewers
//! can plot; the names are in the channel's metadata. `/events` and `/cycles` hold JSON.

mod reader;
mod writer;

pub(crate) use reader::Reader;
pub(crate) use writer::{Recorder, Topic};

use gridloop_models::Signals;
use gridloop_models::signals::Role;
use serde_json::{Value, json};

pub(crate) const FILE_NAME: &str = "recording.mcap";

const SIGNALS_TOPIC: &str = "/signals";
/// The metadata keys of that channel.
const TABLE_KEY: &str = "signals";
const FORMAT_KEY: &str = "format";
/// A frame begins with the little-endian CDR mark, the array's length, and padding to 8 bytes.
const CDR_MARK: [u8; 4] = [0, 1, 0, 0];
const FRAME_HEADER_BYTES: usize = 12;

/// The signal table as the recording and the telemetry give it.
pub(crate) fn table_json(signals: &Signals) -> Value {
    signals
        .rows()
        .iter()
        .map(|row| json!({ "name": row.name, "unit": row.unit, "command": row.role == Role::Command }))
        .collect()
}
