//! The register layout. Both blocks are holding registers: the time in nanoseconds as an unsigned
//! 64-bit integer, then each point as a signed 32-bit integer, high word first.

use std::time::Duration;

use crate::{LinkError, Point};

/// Where the setpoints' block begins.
pub(super) const SETPOINTS: u16 = 0;
/// Where the readings' block begins. Its time is that of the last setpoints.
pub(super) const READINGS: u16 = 100;

const TIME_WORDS: usize = 4;

pub(super) fn length(points: &[Point]) -> usize {
    TIME_WORDS + 2 * points.len()
}

/// Refuses a value that would wrap.
pub(super) fn encode(time: Duration, points: &[Point], values: &[f64]) -> Result<Vec<u16>, LinkError> {
    let mut bytes = u64::try_from(time.as_nanos()).unwrap_or(u64::MAX).to_be_bytes().to_vec();
    for (point, &value) in points.iter().zip(values) {
        let counts = (value * point.counts_per_unit).round();
        if !(f64::from(i32::MIN)..=f64::from(i32::MAX)).contains(&counts) {
            return Err(point.unsendable(value));
        }
        // Whole, and in range, so the cast is exact.
        bytes.extend((counts as i32).to_be_bytes());
    }
    Ok(bytes.as_chunks().0.iter().map(|&pair| u16::from_be_bytes(pair)).collect())
}

/// Returns `None` unless `words` is one whole block.
pub(super) fn decode(words: &[u16], points: &[Point]) -> Option<(Duration, Vec<f64>)> {
    let bytes: Vec<u8> = words.iter().flat_map(|word| word.to_be_bytes()).collect();
    let (time, rest) = bytes.split_first_chunk().filter(|_| words.len() == length(points))?;
    let counts = rest.as_chunks().0.iter().map(|&quad| i32::from_be_bytes(quad));
    let values = counts.zip(points).map(|(counts, point)| f64::from(counts) / point.counts_per_unit);
    Some((Duration::from_nanos(u64::from_be_bytes(*time)), values.collect()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::BATTERY;

    #[test]
    fn words_are_big_endian_twos_complement() {
        let words = encode(Duration::from_secs(1), BATTERY.setpoints, &[-1.0, 70.0]).unwrap();
        assert_eq!(words, [0, 0, 0x3B9A, 0xCA00, 0xFFFF, 0xFC18, 0x0001, 0x1170]);
        assert_eq!(decode(&words, BATTERY.setpoints), Some((Duration::from_secs(1), vec![-1.0, 70.0])));
    }

    #[test]
    fn what_would_wrap_is_refused() {
        for value in [2_147_484.0, -2_147_484.0, f64::NAN, f64::INFINITY] {
            assert!(encode(Duration::ZERO, BATTERY.setpoints, &[value, 0.0]).is_err(), "{value}");
        }
    }

    #[test]
    fn a_partial_block_is_refused() {
        assert_eq!(decode(&[0; 7], BATTERY.setpoints), None);
    }
}
