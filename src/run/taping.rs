//! Notes what changes in the signal table between two plant steps, which is all that a replay needs.

use std::time::{Duration, Instant};

use gridloop_models::{SignalId, Signals};

use crate::recording::{Input, Kind, Recorder, Tape};

const MOST_STEPS: usize = 4096;
const MOST_INPUTS: usize = 1 << 14;
const SEND_EVERY: Duration = Duration::from_millis(200);

pub(super) struct Taping {
    tape: Tape,
    values: Vec<f64>,
    readings: Vec<Option<f64>>,
    sent_at: Instant,
}

impl Taping {
    pub(super) fn new(signals: &Signals) -> Self {
        Self {
            tape: Tape::default(),
            values: signals.values().to_vec(),
            readings: signals.readings().to_vec(),
            sent_at: Instant::now(),
        }
    }

    /// Takes the table as it stands, because the plant has made it so.
    pub(super) fn mark(&mut self, signals: &Signals) {
        self.values.copy_from_slice(signals.values());
    }

    /// Puts the commands that are held back to what they were at the mark.
    pub(super) fn restore_held(&self, signals: &mut Signals) {
        for place in 0..signals.held().len() {
            let id = signals.held()[place];
            signals.set(id, self.values[id.index()]);
        }
    }

    fn offset(&self) -> u16 {
        u16::try_from(self.tape.hashes.len()).unwrap_or(u16::MAX)
    }

    /// Notes one input, ahead of the mark.
    pub(super) fn add(&mut self, kind: Kind, id: SignalId, value: f64) {
        let signal = u32::try_from(id.index()).unwrap_or(u32::MAX);
        self.tape.inputs.push(Input { offset: self.offset(), kind, signal, value });
    }

    /// Notes what has been written since the mark.
    pub(super) fn note(&mut self, kind: Kind, signals: &Signals) {
        let offset = self.offset();
        // Most steps bring nothing, and bytes compare fastest.
        let is_same = bytemuck::cast_slice::<f64, u8>(signals.values())
            == bytemuck::cast_slice::<f64, u8>(&self.values);
        for (signal, (&value, before)) in
            (0..).zip(signals.values().iter().zip(&self.values)).take_while(|_| !is_same)
        {
            if value.to_bits() != before.to_bits() {
                self.tape.inputs.push(Input { offset, kind, signal, value });
            }
        }
        let readings = (0..).zip(signals.readings().iter().zip(&mut self.readings));
        for (signal, (&reading, before)) in readings.take_while(|_| kind == Kind::Link) {
            if reading.map(f64::to_bits) != std::mem::replace(before, reading).map(f64::to_bits) {
                let kind = if reading.is_some() { Kind::Reading } else { Kind::Release };
                self.tape.inputs.push(Input { offset, kind, signal, value: reading.unwrap_or(0.0) });
            }
        }
    }

    /// Closes a step. The tape goes out before it grows long or old, and if the plant `may_wait` next.
    pub(super) fn end_step(&mut self, hash: u32, now: Duration, may_wait: bool, recorder: &mut Recorder) {
        self.tape.hashes.push(hash);
        let is_long = self.tape.hashes.len() >= MOST_STEPS || self.tape.inputs.len() >= MOST_INPUTS;
        if may_wait || is_long || self.sent_at.elapsed() >= SEND_EVERY {
            self.send(now, recorder);
        }
    }

    pub(super) fn send(&mut self, now: Duration, recorder: &mut Recorder) {
        if !self.tape.hashes.is_empty() {
            // Inputs for a step that is yet to come stay behind, for the tape that will have it.
            let offset = self.offset();
            let coming = self.tape.inputs.extract_if(.., |input| input.offset == offset);
            let inputs = coming.map(|input| Input { offset: 0, ..input }).collect();
            let next = Tape { first_step: self.tape.end_step(), hashes: Vec::new(), inputs };
            recorder.tape(now, std::mem::replace(&mut self.tape, next));
        }
        self.sent_at = Instant::now();
    }
}
