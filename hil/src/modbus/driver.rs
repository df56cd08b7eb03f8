//! A Modbus device with a register map.

use std::ops::Range;
use std::time::Duration;

use super::map::blocks;
use super::{Register, RegisterMap, Table, Unit};
use crate::{Driver, LinkError, Status};

/// A scale factor beyond this is a register that holds something else.
const MOST_FACTOR: u16 = 10;

pub(crate) struct MapDriver {
    unit: Unit,
    map: RegisterMap,
}

/// The blocks that some reads brought.
struct Snapshot(Vec<(Table, Range<u32>, Vec<u16>)>);

impl Snapshot {
    /// A register's words, and its factor from the same read.
    fn get(&self, register: &Register) -> Result<(&[u16], i16), LinkError> {
        let reach = register.reach();
        let covers = |(table, block, _): &&(Table, Range<u32>, _)| {
            *table == register.table && block.start <= reach.start && reach.end <= block.end
        };
        let (_, block, words) =
            self.0.iter().find(covers).expect("a snapshot has the registers that it was taken of");
        let at = |address: u16| (u32::from(address) - block.start) as usize;
        let factor = register.factor_address.map_or(0, |address| words[at(address)].cast_signed());
        if factor.unsigned_abs() > MOST_FACTOR {
            return Err(LinkError::malformed(format_args!(
                "the scale factor of {} is {factor}",
                register.name
            )));
        }
        Ok((&words[at(register.address)..][..register.encoding.words().into()], factor))
    }

    fn value(&self, register: &Register) -> Result<f64, LinkError> {
        self.get(register).map(|(words, factor)| register.decode(words, factor))
    }
}

impl MapDriver {
    pub(crate) fn new(unit: Unit, map: &RegisterMap) -> Self {
        Self { unit, map: map.clone() }
    }

    fn read<'a>(&self, registers: impl IntoIterator<Item = &'a Register>) -> Result<Snapshot, LinkError> {
        let read = |(table, block): (Table, Range<u32>)| {
            let (address, count) = block
                .start
                .try_into()
                .ok()
                .zip(block.len().try_into().ok())
                .expect("a block starts at a register");
            Ok((table, block, self.unit.read(table, address, count)?))
        };
        blocks(registers).into_iter().map(read).collect::<Result<_, _>>().map(Snapshot)
    }

    fn readable(&self) -> impl Iterator<Item = &Register> {
        self.map.readings.iter().chain(self.map.setpoints.iter().filter(|register| register.reads_back))
    }
}

impl Driver for MapDriver {
    fn connect(&mut self) -> Result<(), LinkError> {
        self.read(self.readable().take(1)).map(drop)
    }

    fn status(&mut self) -> Result<Status, LinkError> {
        let snapshot = self.read(self.readable())?;
        self.readable()
            .map(|register| Ok((register.name.clone(), snapshot.value(register)?.into())))
            .collect()
    }

    fn measure(&mut self, _time: Duration, readings: &mut [Option<f64>]) -> Result<(), LinkError> {
        let snapshot = self.read(&self.map.readings)?;
        for (reading, register) in readings.iter_mut().zip(&self.map.readings) {
            *reading = Some(snapshot.value(register)?);
        }
        Ok(())
    }

    fn has_timer(&self) -> bool {
        self.map.revert.is_some()
    }

    fn control(
        &mut self,
        _time: Duration,
        setpoints: &mut [f64],
        safe: &[f64],
        revert_after: Duration,
    ) -> Result<(), LinkError> {
        let timer = self.map.revert.iter().map(|register| (register, revert_after.as_secs_f64()));
        let constants = self.map.constants.iter().map(|(register, value)| (register, *value));
        let writes: Vec<(&Register, f64)> =
            timer.chain(constants).chain(self.map.setpoints.iter().zip(setpoints.iter().copied())).collect();

        // Everything is encoded before anything is sent, so that a refusal changes nothing.
        let factors = self
            .read(writes.iter().map(|write| write.0).filter(|register| register.factor_address.is_some()))?;
        let mut encoded = Vec::new();
        for &(register, value) in &writes {
            let factor =
                register.factor_address.map_or(Ok(0), |_| factors.get(register).map(|found| found.1))?;
            let words = register.encode(value, factor)?;
            encoded.push((register, register.decode(&words, factor), words));
        }
        let writes = encoded
            .iter()
            .map(|(register, _, words)| (register.address, words.as_slice(), register.write_single));
        self.unit.write_all(writes, setpoints == safe)?;

        // A timer may already be counting down, so it is not read back.
        let checked =
            || encoded.iter().skip(self.map.revert.iter().len()).filter(|(register, ..)| register.reads_back);
        let snapshot = self.read(checked().map(|(register, ..)| *register))?;
        for (register, wrote, words) in checked() {
            let read = snapshot.value(register)?;
            if snapshot.get(register)?.0 != words && read != *wrote {
                return Err(LinkError::NotTaken { point: register.name.clone(), wrote: *wrote, read });
            }
        }
        let first = encoded.len() - setpoints.len();
        setpoints.iter_mut().zip(&encoded[first..]).for_each(|(setpoint, (_, wrote, _))| *setpoint = *wrote);
        Ok(())
    }
}
