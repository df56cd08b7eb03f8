//! An emulated device as a register map shows it.

use std::collections::BTreeMap;
use std::time::Duration;

use tokio_modbus::ExceptionCode;

use super::{Register, RegisterMap, Table};
use crate::Emulated;
use crate::emulation::Expiry;

fn addresses(register: &Register) -> impl Iterator<Item = u16> + use<> {
    register.address..=register.address.saturating_add(register.encoding.words() - 1)
}

fn stored(register: &Register, emulated: &Emulated) -> Vec<u16> {
    addresses(register).map(|address| emulated.memory.get(&address).copied().unwrap_or(0)).collect()
}

fn settings(map: &RegisterMap) -> impl Iterator<Item = &Register> {
    map.constants.iter().map(|constant| &constant.0).chain(&map.revert)
}

/// What lies between two points reads as zero, and so does a scale factor.
pub(super) fn read(
    map: &RegisterMap,
    emulated: &mut Emulated,
    table: Table,
    first: u16,
    count: u16,
) -> Result<Vec<u16>, ExceptionCode> {
    let mut image = BTreeMap::new();
    let mut show = |register: &Register, words: Vec<u16>| {
        if register.table == table {
            image.extend(
                addresses(register).zip(words).chain(register.factor_address.map(|address| (address, 0))),
            );
        }
    };
    for register in &map.readings {
        show(register, register.encode_saturating(emulated.measure(&register.name).unwrap_or(0.0)));
    }
    for register in &map.setpoints {
        show(register, register.encode_saturating(emulated.device.read(&register.name).unwrap_or(0.0)));
    }
    settings(map).for_each(|register| show(register, stored(register, emulated)));

    let last = first.checked_add(count - 1).filter(|&last| image.range(first..=last).next().is_some());
    Ok((first..=last.ok_or(ExceptionCode::IllegalDataAddress)?)
        .map(|address| image.get(&address).copied().unwrap_or(0))
        .collect())
}

/// A write must cover whole points and nothing else.
pub(super) fn write(
    map: &RegisterMap,
    emulated: &mut Emulated,
    first: u16,
    words: &[u16],
) -> Result<(), ExceptionCode> {
    let part = |register: &Register| {
        words
            .get(usize::from(register.address.checked_sub(first)?)..)?
            .get(..register.encoding.words().into())
    };
    let covered: usize = settings(map).chain(&map.setpoints).filter_map(part).map(<[u16]>::len).sum();
    if covered != words.len() {
        return Err(ExceptionCode::IllegalDataAddress);
    }
    for register in settings(map) {
        emulated.memory.extend(addresses(register).zip(part(register).unwrap_or_default().iter().copied()));
    }
    let seconds = map.revert.as_ref().map_or(0.0, |register| register.decode(&stored(register, emulated), 0));
    let after = Duration::try_from_secs_f64(seconds).unwrap_or_default();
    for (register, words) in map.setpoints.iter().filter_map(|register| Some((register, part(register)?))) {
        let expiry = Expiry { after, then: None, memory: Vec::new() };
        emulated
            .set(&register.name, Some(register.decode(words, 0)), Some(expiry))
            .map_err(|_| ExceptionCode::IllegalDataValue)?;
    }
    Ok(())
}
