//! The tape: everything that came into the plant from outside, and a hash of each state.
//!
//! A message covers a run of steps. In little-endian order it has the first step (u64), the number of
//! steps (u32), a hash for each (u32), and then inputs of 16 bytes: the step that it leads to, counted from
//! the first (u16), its kind (u16), the signal's place in the table (u32) and the value (f64).

const HEADER_BYTES: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// The EMS or a controller wrote a value.
    Controller,
    /// A link wrote a value, imposed a reading, or gave the signal back to its model.
    Link,
    Reading,
    Release,
    /// An operator wrote a value, or took a command from the controller (1) or gave it back (0).
    Operator,
    Hold,
}

/// Who writes between two steps, in their order.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Turn {
    Operators,
    Controller,
    Links,
}

impl Kind {
    pub(crate) fn turn(self) -> Turn {
        match self {
            Self::Operator | Self::Hold => Turn::Operators,
            Self::Controller => Turn::Controller,
            Self::Link | Self::Reading | Self::Release => Turn::Links,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Input {
    pub(crate) offset: u16,
    pub(crate) kind: Kind,
    pub(crate) signal: u32,
    pub(crate) value: f64,
}

#[derive(Debug, Default, PartialEq)]
pub(crate) struct Tape {
    pub(crate) first_step: u64,
    pub(crate) hashes: Vec<u32>,
    pub(crate) inputs: Vec<Input>,
}

impl Tape {
    pub(crate) fn end_step(&self) -> u64 {
        self.first_step.saturating_add(self.hashes.len() as u64)
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        let mut bytes = self.first_step.to_le_bytes().to_vec();
        bytes.extend(u32::try_from(self.hashes.len()).unwrap_or(u32::MAX).to_le_bytes());
        bytes.extend(self.hashes.iter().flat_map(|hash| hash.to_le_bytes()));
        for Input { offset, kind, signal, value } in &self.inputs {
            bytes.extend([offset.to_le_bytes(), (*kind as u16).to_le_bytes()].as_flattened());
            bytes.extend(signal.to_le_bytes());
            bytes.extend(value.to_le_bytes());
        }
        bytes
    }

    pub(crate) fn decode(bytes: &[u8]) -> Option<Self> {
        let count = usize::try_from(u32::from_le_bytes(*bytes.get(8..)?.first_chunk()?)).ok()?;
        let (hashes, inputs) = bytes.get(HEADER_BYTES..)?.split_at_checked(count.checked_mul(4)?)?;
        let input = |bytes: &[u8; 16]| {
            let kinds =
                [Kind::Controller, Kind::Link, Kind::Reading, Kind::Release, Kind::Operator, Kind::Hold];
            Some(Input {
                offset: u16::from_le_bytes(*bytes.first_chunk()?),
                kind: *kinds.get(usize::from(u16::from_le_bytes(*bytes[2..].first_chunk()?)))?,
                signal: u32::from_le_bytes(*bytes[4..].first_chunk()?),
                value: Some(f64::from_le_bytes(*bytes.last_chunk()?)).filter(|value| value.is_finite())?,
            })
        };
        Some(Self {
            first_step: u64::from_le_bytes(*bytes.first_chunk()?),
            hashes: hashes.as_chunks().0.iter().map(|&bytes| u32::from_le_bytes(bytes)).collect(),
            inputs: inputs.as_chunks().0.iter().map(input).collect::<Option<_>>()?,
        })
    }
}
