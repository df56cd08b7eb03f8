//! The layouts of the models, and their points' values.

use std::ops::Range;
use std::sync::LazyLock;

use serde_json::Value;

use crate::{Encoding, LinkError};

/// A scale factor lies within this (SunSpec device information model, section 4.2.8).
const MOST_FACTOR: f64 = 10.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Number(Encoding),
    /// A count that is zero if the device has none.
    Accumulator(Encoding),
    Factor,
    Text,
    Pad,
}

#[derive(Debug)]
pub(super) struct Point {
    pub(super) name: &'static str,
    /// Its registers, counted from the first after the model's number and length.
    pub(super) span: Range<u16>,
    pub(super) kind: Kind,
    pub(super) factor: Option<&'static str>,
    pub(super) is_writable: bool,
}

#[derive(Debug)]
pub(super) struct Model {
    ids: Vec<u16>,
    pub(super) title: &'static str,
    pub(super) points: Vec<Point>,
}

static MODELS: LazyLock<Vec<Model>> = LazyLock::new(|| {
    include_str!("models.txt")
        .split("\n\n")
        .skip(1)
        .map(|text| parse(text).expect("the table of models is well formed"))
        .collect()
});

fn parse(text: &'static str) -> Option<Model> {
    let (head, body) = text.split_once('\n')?;
    let (ids, title) = head.split_once(' ')?;
    let mut points: Vec<Point> = Vec::new();
    for word in body.split_whitespace() {
        let (name, rest) = word.trim_end_matches('!').split_once(':')?;
        let (kind, factor) = rest.split_once('*').map_or((rest, None), |(kind, factor)| (kind, Some(factor)));
        let (letters, size) =
            kind.split_at(kind.find(|letter: char| letter.is_ascii_digit()).unwrap_or(kind.len()));
        let size: u16 = size.parse().unwrap_or(16);
        let (kind, words) = match letters {
            "u" => (Kind::Number(Encoding::Unsigned(size / 16)), size / 16),
            "i" => (Kind::Number(Encoding::Signed(size / 16)), size / 16),
            "acc" => (Kind::Accumulator(Encoding::Unsigned(size / 16)), size / 16),
            "sf" => (Kind::Factor, 1),
            "pad" => (Kind::Pad, 1),
            "text" => (Kind::Text, size),
            _ => return None,
        };
        let start = points.last().map_or(0, |last| last.span.end);
        points.push(Point {
            name,
            span: start..start + words,
            kind,
            factor,
            is_writable: word.ends_with('!'),
        });
    }
    Some(Model { ids: ids.split(',').map(|id| id.parse().ok()).collect::<Option<_>>()?, title, points })
}

impl Model {
    pub(super) fn find(id: u16) -> Option<&'static Self> {
        MODELS.iter().find(|model| model.ids.contains(&id))
    }

    pub(super) fn point(&self, name: &str) -> &Point {
        self.points
            .iter()
            .find(|point| point.name == name)
            .expect("the code names only points that the model has")
    }

    pub(super) fn length(&self) -> u16 {
        self.points.last().map_or(0, |last| last.span.end)
    }
}

impl Point {
    fn encoding(&self) -> Option<Encoding> {
        match self.kind {
            Kind::Number(encoding) | Kind::Accumulator(encoding) => Some(encoding),
            Kind::Factor => Some(Encoding::Signed(1)),
            Kind::Text | Kind::Pad => None,
        }
    }

    /// What a device shows for a point that it does not have.
    pub(super) fn absent(&self) -> Vec<u16> {
        let (first, rest) = match self.kind {
            Kind::Number(Encoding::Unsigned(_)) => (0xFFFF, 0xFFFF),
            Kind::Number(_) | Kind::Factor | Kind::Pad => (0x8000, 0),
            Kind::Accumulator(_) | Kind::Text => (0, 0),
        };
        std::iter::once(first).chain(std::iter::repeat(rest)).take(self.span.len()).collect()
    }
}

/// Some of one model's registers, from one read.
#[derive(Clone)]
pub(super) struct Block {
    pub(super) model: &'static Model,
    pub(super) first: u16,
    pub(super) words: Vec<u16>,
}

impl Block {
    fn place(&self, point: &Point) -> Option<Range<usize>> {
        let start = usize::from(point.span.start.checked_sub(self.first)?);
        Some(start..start + point.span.len()).filter(|place| place.end <= self.words.len())
    }

    pub(super) fn words_of(&self, point: &Point) -> Option<&[u16]> {
        self.place(point).map(|place| &self.words[place])
    }

    fn raw(&self, point: &Point) -> Option<f64> {
        let words = self.words_of(point).filter(|words| *words != point.absent())?;
        Some(point.encoding()?.decode(words))
    }

    /// The power of ten that scales `point`.
    fn exponent(&self, point: &Point) -> Option<i32> {
        let exponent = point.factor.map_or(Some(0.0), |factor| self.raw(self.model.point(factor)))?;
        (exponent.abs() <= MOST_FACTOR).then_some(exponent as i32)
    }

    /// A point's scaled value, if the device has it.
    pub(super) fn value(&self, name: &str) -> Option<f64> {
        let point = self.model.point(name);
        let (raw, exponent) = (self.raw(point)?, self.exponent(point)?);
        // Dividing by a whole power of ten keeps 5999 at 59.99.
        Some(if exponent < 0 { raw / 10f64.powi(-exponent) } else { raw * 10f64.powi(exponent) })
    }

    /// The words for `value`. One that would wrap, or read as absent, is refused.
    pub(super) fn encode(&self, name: &str, value: f64) -> Result<Vec<u16>, LinkError> {
        let point = self.model.point(name);
        let words = self
            .exponent(point)
            .zip(point.encoding())
            .and_then(|(exponent, encoding)| encoding.encode(value / 10f64.powi(exponent)));
        words
            .filter(|words| *words != point.absent())
            .ok_or_else(|| LinkError::Unsendable { point: name.to_owned(), value })
    }

    pub(super) fn put_words(&mut self, point: &Point, words: &[u16]) {
        if let Some(place) = self.place(point) {
            self.words[place].copy_from_slice(words);
        }
    }

    /// Shows `value`, or the nearest that fits. Its factor must be in place.
    pub(super) fn put(&mut self, name: &str, value: f64) {
        let point = self.model.point(name);
        if let Some((exponent, encoding)) = self.exponent(point).zip(point.encoding()) {
            self.put_words(point, &encoding.encode_saturating(value / 10f64.powi(exponent)));
        }
    }

    pub(super) fn put_text(&mut self, name: &str, text: &str) {
        let point = self.model.point(name);
        let room = 2 * point.span.len();
        let mut bytes = text.as_bytes()[..text.floor_char_boundary(room)].to_vec();
        bytes.resize(room, 0);
        self.put_words(
            point,
            &bytes.as_chunks().0.iter().map(|&pair| u16::from_be_bytes(pair)).collect::<Vec<_>>(),
        );
    }

    /// A point as it is shown to a person, unless it is absent or only there to scale others.
    pub(super) fn shown(&self, point: &Point) -> Option<Value> {
        match point.kind {
            Kind::Factor | Kind::Pad => None,
            Kind::Number(_) | Kind::Accumulator(_) => self.value(point.name).map(Value::from),
            Kind::Text => {
                let bytes: Vec<u8> = self
                    .words_of(point)?
                    .iter()
                    .flat_map(|word| word.to_be_bytes())
                    .take_while(|&byte| byte != 0)
                    .collect();
                (!bytes.is_empty()).then(|| String::from_utf8_lossy(&bytes).trim().into())
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn the_models_have_their_published_lengths() {
        let lengths = [
            (1, 66),
            (101, 50),
            (103, 50),
            (120, 26),
            (121, 30),
            (122, 44),
            (123, 24),
            (124, 24),
            (701, 153),
            (702, 50),
            (703, 17),
            (704, 65),
            (713, 7),
            (802, 62),
        ];
        for (id, length) in lengths {
            assert_eq!(Model::find(id).unwrap().length(), length, "{id}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn any_registers_give_finite_values_that_encode_back(
            model in prop::sample::select(MODELS.iter().collect::<Vec<_>>()),
            words in prop::collection::vec(prop_oneof![any::<u16>(), 0u16..4, 0xFFFDu16..], 0..160),
        ) {
            let block = Block { model, first: 0, words };
            for point in model.points.iter().filter(|point| point.span.len() <= 2) {
                if let Some(value) = block.shown(point).and_then(|shown| shown.as_f64()) {
                    prop_assert!(value.is_finite());
                    prop_assert_eq!(block.encode(point.name, value).ok(), block.words_of(point).map(<[u16]>::to_vec));
                }
            }
        }
    }
}
