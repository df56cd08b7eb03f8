//! Register maps: where each quantity is, and how it is written. Every quirk of a device ends here.

use std::ops::Range;

use super::MOST_REGISTERS;
use crate::LinkError;

/// The two tables of registers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Table {
    /// Read by function 3, written by 6 and 16.
    Holding,
    /// Read by function 4.
    Input,
}

/// How a number lies in registers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    /// An unsigned integer in so many registers.
    Unsigned(u16),
    /// A two's complement integer in so many registers.
    Signed(u16),
    /// An IEEE 754 single.
    F32,
    /// An IEEE 754 double.
    F64,
}

impl Encoding {
    /// How many registers it takes.
    pub fn words(self) -> u16 {
        match self {
            Self::Unsigned(words) | Self::Signed(words) => words,
            Self::F32 => 2,
            Self::F64 => 4,
        }
    }

    /// The least that it holds, and the first value that is too large.
    fn bounds(self) -> (f64, f64) {
        let span = 65_536f64.powi(self.words().into());
        match self {
            Self::Unsigned(_) => (0.0, span),
            Self::Signed(_) => (-span / 2.0, span / 2.0),
            Self::F32 => (f32::MIN.into(), f32::MAX.into()),
            Self::F64 => (f64::MIN, f64::MAX),
        }
    }

    /// High word first. Returns `None` for a value that would wrap.
    pub(crate) fn encode(self, value: f64) -> Option<Vec<u16>> {
        let value = if matches!(self, Self::F32 | Self::F64) { value } else { value.round() };
        let (least, beyond) = self.bounds();
        // The value is whole and in range, so these casts lose nothing but a single's precision.
        let bits = (least..beyond).contains(&value).then(|| match self {
            Self::Unsigned(_) => value as u64,
            Self::Signed(_) => (value as i64).cast_unsigned(),
            Self::F32 => (value as f32).to_bits().into(),
            Self::F64 => value.to_bits(),
        })?;
        let bytes = bits.to_be_bytes();
        let words = bytes.as_chunks().0.iter().skip(usize::from(4 - self.words()));
        Some(words.map(|&pair| u16::from_be_bytes(pair)).collect())
    }

    /// The nearest value that it holds, for a device that reports beyond its own range.
    pub(crate) fn encode_saturating(self, value: f64) -> Vec<u16> {
        let (least, beyond) = self.bounds();
        self.encode(value.min(beyond - 2.0).max(least + f64::from(least < 0.0)))
            .unwrap_or_else(|| vec![0; self.words().into()])
    }

    /// High word first.
    pub(crate) fn decode(self, words: &[u16]) -> f64 {
        let bits = words.iter().fold(0u64, |bits, &word| bits << 16 | u64::from(word));
        let unused = 64 - 16 * u32::from(self.words());
        match self {
            Self::Unsigned(_) => bits as f64,
            Self::Signed(_) => ((bits << unused).cast_signed() >> unused) as f64,
            Self::F32 => f32::from_bits(bits as u32).into(),
            Self::F64 => f64::from_bits(bits),
        }
    }
}

/// One quantity in a device's registers.
#[derive(Clone, Debug)]
pub struct Register {
    /// The quantity.
    pub name: String,
    /// Its table.
    pub table: Table,
    /// Its first register, counted from 0.
    pub address: u16,
    /// Its number format.
    pub encoding: Encoding,
    /// Whether its least significant word comes first.
    pub low_word_first: bool,
    /// The quantity for one count. Negative for a device whose sign is the other way.
    pub scale: f64,
    /// The register with a power of ten that scales it further, and is read with it.
    pub factor_address: Option<u16>,
    /// Whether it is written by function 6 instead of 16.
    pub write_single: bool,
    /// Whether it can be read back.
    pub reads_back: bool,
}

impl Register {
    /// A holding register, high word first.
    pub fn new(name: &str, address: u16, encoding: Encoding, scale: f64) -> Self {
        Self {
            name: name.to_owned(),
            table: Table::Holding,
            address,
            encoding,
            low_word_first: false,
            scale,
            factor_address: None,
            write_single: false,
            reads_back: true,
        }
    }

    /// Its own registers.
    pub fn span(&self) -> Range<u32> {
        u32::from(self.address)..u32::from(self.address) + u32::from(self.encoding.words())
    }

    /// What one read must cover: its own registers and its factor's.
    pub fn reach(&self) -> Range<u32> {
        let (span, factor) = (self.span(), u32::from(self.factor_address.unwrap_or(self.address)));
        span.start.min(factor)..span.end.max(factor + 1)
    }

    /// Whether `value` can be written, with a factor of 0.
    pub fn holds(&self, value: f64) -> bool {
        self.encode(value, 0).is_ok()
    }

    fn ordered(&self, mut words: Vec<u16>) -> Vec<u16> {
        if self.low_word_first {
            words.reverse();
        }
        words
    }

    pub(crate) fn encode(&self, value: f64, factor: i16) -> Result<Vec<u16>, LinkError> {
        let words = self.encoding.encode(value / self.scale / 10f64.powi(factor.into()));
        Ok(self.ordered(words.ok_or_else(|| LinkError::Unsendable { point: self.name.clone(), value })?))
    }

    pub(crate) fn encode_saturating(&self, value: f64) -> Vec<u16> {
        self.ordered(self.encoding.encode_saturating(value / self.scale))
    }

    pub(crate) fn decode(&self, words: &[u16], factor: i16) -> f64 {
        self.encoding.decode(&self.ordered(words.to_vec())) * 10f64.powi(factor.into()) * self.scale
    }
}

/// The registers of one device.
#[derive(Clone, Debug, Default)]
pub struct RegisterMap {
    /// What is written.
    pub setpoints: Vec<Register>,
    /// What is read.
    pub readings: Vec<Register>,
    /// Fixed values that go before the setpoints, such as a switch to remote control.
    pub constants: Vec<(Register, f64)>,
    /// The seconds after which the device drops its setpoints.
    pub revert: Option<Register>,
}

impl RegisterMap {
    /// The quantities of gridloop's own map, which are signed 32-bit thousandths from 0 and from 100.
    pub const STANDARD: [&[&str]; 2] = [
        &["p_set_kw", "q_set_kvar", "v_set_pu", "run", "demand_kw", "demand_kvar", "shed_pct", "close"],
        &["p_kw", "q_kvar", "soc_pct", "v_pu", "f_hz"],
    ];

    /// The part of gridloop's own map that has the quantities `wanted`.
    pub fn standard(wanted: impl Fn(&str) -> bool) -> Self {
        let block = |first: u16, names: &[&str]| {
            let placed = (first..).step_by(2).zip(names).filter(|(_, name)| wanted(name));
            placed.map(|(address, name)| Register::new(name, address, Encoding::Signed(2), 0.001)).collect()
        };
        Self {
            setpoints: block(0, Self::STANDARD[0]),
            readings: block(100, Self::STANDARD[1]),
            constants: Vec::new(),
            revert: Some(Register::new("revert_s", 90, Encoding::Unsigned(2), 0.001)),
        }
    }
}

/// The fewest reads that cover `registers` without asking for any that lie between them.
pub(super) fn blocks<'a>(registers: impl IntoIterator<Item = &'a Register>) -> Vec<(Table, Range<u32>)> {
    let mut reaches: Vec<_> =
        registers.into_iter().map(|register| (register.table, register.reach())).collect();
    reaches.sort_by_key(|(table, reach)| (*table, reach.start));
    reaches.dedup_by(|(table, next), (block_table, block)| {
        let joins = table == block_table
            && next.start <= block.end
            && next.end - block.start <= MOST_REGISTERS.into();
        if joins {
            block.end = block.end.max(next.end);
        }
        joins
    });
    reaches
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn word_order_is_set_for_each_point() {
        let high_first = Register::new("a", 0, Encoding::F32, 1.0);
        let low_first = Register { low_word_first: true, ..high_first.clone() };
        assert_eq!([high_first.decode(&[0x3F80, 0], 0), low_first.decode(&[0, 0x3F80], 0)], [1.0, 1.0]);
    }

    #[test]
    fn the_sign_flips_once_and_nothing_wraps() {
        let charge_positive_watts = Register::new("p_set_kw", 0, Encoding::Signed(1), -0.001);
        assert_eq!(charge_positive_watts.encode(30.0, 0), Ok(vec![(-30_000i16).cast_unsigned()]));
        assert_eq!(
            charge_positive_watts.encode(40.0, 0),
            Err(LinkError::Unsendable { point: "p_set_kw".into(), value: 40.0 })
        );
    }

    fn encodings() -> impl Strategy<Value = Encoding> {
        let integers =
            [1, 2, 4].into_iter().flat_map(|words| [Encoding::Unsigned(words), Encoding::Signed(words)]);
        prop::sample::select(integers.chain([Encoding::F32, Encoding::F64]).collect::<Vec<_>>())
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn a_value_is_refused_or_comes_back_within_half_a_count(
            encoding in encodings(),
            low_word_first: bool,
            scale in prop::sample::select(vec![1.0, -0.001, 0.1, 50.0]),
            factor in -3i16..3,
            value in prop_oneof![prop::num::f64::ANY, -7e4..7e4, -70.0..70.0],
        ) {
            let register = Register { low_word_first, ..Register::new("x", 0, encoding, scale) };
            if let Ok(words) = register.encode(value, factor) {
                prop_assert_eq!(words.len(), usize::from(encoding.words()));
                let count = (scale * 10f64.powi(factor.into())).abs();
                prop_assert!((register.decode(&words, factor) - value).abs() <= 0.500_001 * count + 1e-7 * value.abs());
            }
        }

        #[test]
        fn blocks_cover_each_point_whole_and_are_never_too_long(points in prop::collection::vec((0u16..400, encodings()), 1..150)) {
            let registers: Vec<_> = points.into_iter().map(|(address, encoding)| Register::new("x", address, encoding, 1.0)).collect();
            let blocks = blocks(&registers);
            for (_, block) in &blocks {
                prop_assert!(block.len() <= MOST_REGISTERS.into());
                prop_assert!(block.clone().all(|address| registers.iter().any(|register| register.span().contains(&address))));
            }
            for span in registers.iter().map(Register::span) {
                prop_assert!(blocks.iter().any(|(_, block)| block.start <= span.start && span.end <= block.end));
            }
        }
    }
}
