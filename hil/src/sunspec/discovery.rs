//! Walks a device's chain of models.

use super::models::{Block, Model};
use super::{BASE, END, MARKER};
use crate::modbus::{MOST_REGISTERS, Unit};
use crate::{LinkError, Table};

const BASES: [u16; 3] = [BASE, 0, 50_000];
const MOST_MODELS: usize = 200;

/// One model of a device.
#[derive(Clone, Copy)]
pub(super) struct Found {
    pub(super) id: u16,
    /// Its first register after its number and length.
    pub(super) address: u16,
    pub(super) length: u16,
    pub(super) model: Option<&'static Model>,
}

#[derive(Default)]
pub(super) struct Chain {
    pub(super) base: u16,
    pub(super) found: Vec<Found>,
    /// How it ended, if not as it should.
    pub(super) warning: Option<String>,
}

impl Chain {
    pub(super) fn discover(unit: &Unit) -> Result<Self, LinkError> {
        let mut chain = Self { base: find_base(unit)?, ..Self::default() };
        let mut next = chain.base.checked_add(2);
        chain.warning = loop {
            let Some(address) = next.filter(|_| chain.found.len() < MOST_MODELS) else {
                break Some("the model chain does not end".to_owned());
            };
            // Some devices have the last model's number and no length after it.
            let head = unit.read(Table::Holding, address, 2).or_else(|error| match error {
                LinkError::Refused(_) => unit.read(Table::Holding, address, 1),
                other => Err(other),
            });
            match head.as_deref() {
                Ok([END, ..]) => break None,
                Ok([0, ..]) => {
                    break Some(format!(
                        "the model chain ends in 0000 instead of FFFF, at register {address}"
                    ));
                }
                Ok(&[id, length])
                    if address.checked_add(2).and_then(|first| first.checked_add(length)).is_some() =>
                {
                    chain.found.push(Found { id, address: address + 2, length, model: Model::find(id) });
                    next = Some(address + 2 + length);
                }
                Ok(_) | Err(LinkError::Refused(_)) => {
                    break Some(format!("the model chain breaks off at register {address}"));
                }
                Err(error) => return Err(error.clone()),
            }
        };
        Ok(chain)
    }

    /// The first of its models among `ids`, in their order.
    pub(super) fn first_of(&self, ids: &[u16]) -> Option<Found> {
        ids.iter().find_map(|id| self.found.iter().find(|found| found.id == *id)).copied()
    }
}

fn find_base(unit: &Unit) -> Result<u16, LinkError> {
    for base in BASES {
        match unit.read(Table::Holding, base, 2) {
            Ok(words) if words == MARKER => return Ok(base),
            Ok(_) | Err(LinkError::Refused(_)) => {}
            Err(error) => return Err(error),
        }
    }
    let hint = "check the unit address and that SunSpec is switched on, or use a register map";
    Err(LinkError::Unsuited(format!("there is no SunSpec marker at register 40000, 0 or 50000; {hint}")))
}

impl Found {
    /// The named points with their scale factors, in one read.
    pub(super) fn read(&self, unit: &Unit, names: &[&str]) -> Result<Block, LinkError> {
        let model = self.model.expect("only known models are read by name");
        let points = names.iter().map(|name| model.point(name));
        let spans = points
            .flat_map(|point| [Some(point), point.factor.map(|factor| model.point(factor))])
            .flatten()
            .map(|point| &point.span);
        let (first, end) =
            spans.fold((u16::MAX, 0), |(first, end), span| (first.min(span.start), end.max(span.end)));
        let count = end.min(self.length).saturating_sub(first);
        let words =
            if count == 0 { Vec::new() } else { unit.read(Table::Holding, self.address + first, count)? };
        Ok(Block { model, first, words })
    }

    /// The whole model. One that is too long for a read is split only between points.
    pub(super) fn read_all(&self, unit: &Unit, model: &'static Model) -> Result<Block, LinkError> {
        let ends = || model.points.iter().map(|point| point.span.end).filter(|&end| end <= self.length);
        let (mut words, mut first) = (Vec::new(), 0);
        while let Some(end) = ends().rfind(|&end| end > first && end - first <= MOST_REGISTERS) {
            words.extend(unit.read(Table::Holding, self.address + first, end - first)?);
            first = end;
        }
        Ok(Block { model, first: 0, words })
    }
}
