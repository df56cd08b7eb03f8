//! Feeds a recorded run's inputs to the plant, and finds where it first goes another way.

use std::fmt;
use std::path::Path;
use std::time::Duration;

use gridloop_models::{SignalId, Signals, seconds};
use serde::Serialize;
use serde_json::Value;

use super::taping::Taping;
use crate::recording::{Kind, Reader, Tape, Topic, Turn};

#[derive(Default, Serialize)]
pub(crate) struct Comparison {
    /// The first plant step that differs, with its time.
    pub(crate) step: Option<(u64, f64)>,
    /// The first recorded value that does.
    pub(crate) signal: Option<Difference>,
    /// Whether it ended early just because the recorded run did.
    #[serde(skip)]
    pub(crate) is_cut_short: bool,
}

#[derive(Serialize)]
pub(crate) struct Difference {
    name: String,
    t_s: f64,
    recorded: f64,
    replayed: f64,
}

pub(crate) struct Replay {
    /// Whether the recorded commands are used, or else those of a live controller.
    pub(super) gives_commands: bool,
    /// The recorded run's summary; null if it was killed.
    pub(super) recorded: Value,
    tapes: Reader,
    frames: Reader,
    tape: Tape,
    next_input: usize,
    frame_at: Option<Duration>,
    /// Each recorded signal's place in the plant's table.
    ids: Vec<SignalId>,
    /// Hashes mean nothing unless the two tables are the same.
    is_same_table: bool,
    pub(super) comparison: Comparison,
}

impl Replay {
    pub(crate) fn open(recording: &Path, recorded: Value, gives_commands: bool) -> Result<Self, String> {
        let (tapes, mut frames) = (Reader::open(recording)?, Reader::open(recording)?);
        let frame_at = frames.next_frame().map(|(time, _)| time);
        let (tape, ids, comparison) = Default::default();
        let mut replay = Self {
            gives_commands,
            recorded,
            tapes,
            frames,
            tape,
            next_input: 0,
            frame_at,
            ids,
            is_same_table: false,
            comparison,
        };
        if replay.has_step(0)? { Ok(replay) } else { Err("holds no step to replay".to_owned()) }
    }

    /// Declares the signals that the recorded run's EMS and links had.
    pub(super) fn attach(&mut self, signals: &mut Signals) {
        for name in self.tapes.names() {
            let (element, quantity) = name.split_once('.').unwrap_or((name, ""));
            self.ids.push(
                signals.find(element, quantity).unwrap_or_else(|| signals.declare(element).output(quantity)),
            );
        }
        self.is_same_table = signals.ids().eq(self.ids.iter().copied());
    }

    /// Reads on to `step`, and says whether the recording has it.
    pub(super) fn has_step(&mut self, step: u64) -> Result<bool, String> {
        while step >= self.tape.end_step() {
            let Some(bytes) = self.tapes.next_note(Topic::Inputs) else { return Ok(false) };
            let tape = Tape::decode(&bytes).ok_or("the recording's inputs are damaged")?;
            if tape.first_step != self.tape.end_step() {
                return Err(format!(
                    "the recording lacks the inputs of step {}, which the run had to drop",
                    self.tape.end_step()
                ));
            }
            (self.tape, self.next_input) = (tape, 0);
        }
        Ok(true)
    }

    /// Why there is no `step`, unless a controller ended the recorded run there.
    pub(super) fn explain_end(&mut self, step: u64) -> Result<(), String> {
        if self.recorded["plant"]["steps"].as_u64().is_some_and(|steps| steps >= step) {
            let damage = self.tapes.damage().map_or(String::new(), |damage| format!(" ({damage})"));
            return Err(format!(
                "the recording breaks off{damage} at step {step} of {}",
                self.recorded["plant"]["steps"]
            ));
        }
        self.comparison.is_cut_short = true;
        match self.recorded["reason"].as_str() {
            Some(reason) => Err(format!("the recorded run was aborted: {reason}")),
            None if self.recorded.is_null() => Err("the recorded run did not finish".to_owned()),
            None => Ok(()),
        }
    }

    /// Writes the inputs that lead to `step`, and that came in this `turn`.
    pub(super) fn give(&mut self, step: u64, turn: Turn, signals: &mut Signals, taping: &mut Taping) {
        while let Some(input) = self.tape.inputs.get(self.next_input)
            && self.tape.first_step + u64::from(input.offset) <= step
            && input.kind.turn() == turn
        {
            self.next_input += 1;
            let Some(&id) = self.ids.get(input.signal as usize) else { continue };
            // The others' inputs reach a new tape as changes in the table.
            if turn == Turn::Operators {
                taping.add(input.kind, id, input.value);
            }
            match input.kind {
                Kind::Controller if !self.gives_commands => {}
                Kind::Controller | Kind::Link | Kind::Operator => signals.set(id, input.value),
                Kind::Hold => signals.hold(id, input.value != 0.0),
                Kind::Reading => signals.impose(id, Some(input.value)),
                Kind::Release => signals.impose(id, None),
            }
        }
    }

    pub(super) fn compare(&mut self, step: u64, now: Duration, hash: u32, signals: &Signals) {
        let recorded = step
            .checked_sub(self.tape.first_step)
            .and_then(|offset| self.tape.hashes.get(usize::try_from(offset).ok()?));
        if self.is_same_table && recorded.is_some_and(|&recorded| recorded != hash) {
            self.comparison.step.get_or_insert((step, seconds(now)));
        }
        while let Some(time) = self.frame_at.filter(|&time| time <= now && self.comparison.signal.is_none()) {
            let pairs =
                self.frames.values().iter().zip(&self.ids).map(|(&recorded, &id)| (recorded, signals[id]));
            let differing = pairs
                .zip(self.frames.names())
                .filter(|((recorded, replayed), _)| time == now && recorded != replayed);
            // The largest change is the likeliest to be the cause, and a total never is.
            let size = |&((recorded, replayed), name): &((f64, f64), &String)| {
                (!name.starts_with("total."), (recorded - replayed).abs().to_bits())
            };
            if let Some(((recorded, replayed), name)) = differing.max_by_key(size) {
                self.comparison.signal =
                    Some(Difference { name: name.clone(), t_s: seconds(now), recorded, replayed });
                self.comparison.step.get_or_insert((step, seconds(now)));
            }
            self.frame_at = self.frames.next_frame().map(|(time, _)| time);
        }
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Some((step, t_s)) = self.step else {
            return f.write_str("the same as the recording, at every step");
        };
        write!(f, "differs first at step {step}, t = {t_s} s")?;
        match &self.signal {
            Some(Difference { name, t_s, recorded, replayed }) => {
                write!(f, "; at t = {t_s} s {name} was {recorded:?} and is now {replayed:?}")
            }
            None => f.write_str(", and in no recorded row; record.every was too long to name the signal"),
        }
    }
}
