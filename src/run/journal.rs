//! Events: each goes to the console, the recording, the summary and the operators' board.

use std::sync::Arc;
use std::time::Duration;

use gridloop_models::seconds;
use serde_json::{Value, json};

use super::console::Console;
use super::desk::Board;
use crate::input::show_clock;
use crate::recording::{Recorder, Topic};

/// Later events are in the recording only.
const MOST_SHOWN: usize = 200;

pub(super) struct Journal {
    pub(super) recorder: Recorder,
    pub(super) console: Console,
    pub(super) board: Option<Arc<Board>>,
    start: Duration,
    is_quiet: bool,
    shown: Vec<Value>,
}

impl Journal {
    pub(super) fn new(recorder: Recorder, console: Console, start: Duration, is_quiet: bool) -> Self {
        Self { recorder, console, board: None, start, is_quiet, shown: Vec::new() }
    }

    /// `source` is `plant`, `ems`, `link` or `operator`.
    pub(super) fn event(&mut self, now: Duration, source: &str, text: String) {
        let event = json!({ "t_s": seconds(now), "source": source, "text": text });
        if self.shown.len() < MOST_SHOWN && !self.is_quiet {
            self.console.say(format!("{}  {source}: {text}", show_clock(self.start + now)));
            self.shown.push(event.clone());
            if self.shown.len() == MOST_SHOWN {
                self.console.say("further events are in the recording only".to_owned());
            }
        }
        self.note(now, Topic::Events, event);
    }

    pub(super) fn note(&mut self, now: Duration, topic: Topic, note: Value) {
        if let Some(board) = &self.board {
            board.note(topic, note.clone());
        }
        self.recorder.note(now, topic, note);
    }

    /// The events that were shown, and how the recording ended.
    pub(super) fn finish(self) -> (Vec<Value>, Result<u64, String>) {
        self.console.finish();
        (self.shown, self.recorder.finish())
    }
}
