//! A device's Modbus register map.

use gridloop_hil::{Encoding, MOST_REGISTERS, Register, RegisterMap, Table};

use super::points::{Points, Setpoint, read_scale};
use crate::input::{Fields, Range};

const TYPES: [(&str, Encoding); 8] = [
    ("u16", Encoding::Unsigned(1)),
    ("i16", Encoding::Signed(1)),
    ("u32", Encoding::Unsigned(2)),
    ("i32", Encoding::Signed(2)),
    ("u64", Encoding::Unsigned(4)),
    ("i64", Encoding::Signed(4)),
    ("f32", Encoding::F32),
    ("f64", Encoding::F64),
];
const REGISTERS: u32 = 1 << 16;

pub(super) fn read(device: &Fields, points: &Points) -> RegisterMap {
    let setpoint = |Setpoint { name, limit, fields }: &Setpoint| {
        let register = written(name, fields);
        let ends =
            [limit.min, limit.max].into_iter().filter(|end| end.is_finite() && register.scale.is_finite());
        if let Some(end) =
            ends.filter(|_| register.factor_address.is_none()).find(|&end| !register.holds(end))
        {
            fields.refuse_all(format_args!(
                "cannot hold its limit of {end}; check type, scale and sign, or narrow min and max"
            ));
        }
        register
    };
    let reading = |name: &str, point: &Fields| Register {
        table: point
            .choice("table", &[("holding", Table::Holding), ("input", Table::Input)])
            .or(Table::Holding),
        ..register(name, point)
    };
    let constant = |(name, point): (&str, Fields)| {
        let (register, value) = (written(name, &point), point.number("value", Range::ANY).required());
        if (value / register.scale).is_finite() && !register.holds(value) {
            point.refuse("value", "does not fit its type");
        }
        (register, value)
    };
    let revert = device.table("revert");
    let map = RegisterMap {
        setpoints: points.setpoints.iter().map(setpoint).collect(),
        readings: points.readings.iter().map(|point| reading(&point.name, &point.fields)).collect(),
        constants: device.elements("constant").into_iter().map(constant).collect(),
        revert: revert.is_present().then(|| written("revert", &revert)),
    };
    if device.problems.count() == 0 {
        refuse_overlaps(device, &map);
    }
    map
}

/// Writing one point must not change another.
fn refuse_overlaps(device: &Fields, map: &RegisterMap) {
    let all: Vec<_> =
        map.setpoints.iter().chain(map.constants.iter().map(|pair| &pair.0)).chain(&map.revert).collect();
    for (index, one) in all.iter().enumerate() {
        let overlaps = |other: &&&Register| one.span().any(|address| other.span().contains(&address));
        if let Some(other) = all[..index].iter().find(overlaps) {
            device.refuse_all(format_args!("writes {} and {} to the same register", other.name, one.name));
        }
    }
}

/// The part of gridloop's own map that has the device's points.
pub(super) fn standard(device: &Fields, points: &mut Points) -> RegisterMap {
    let is_set = |name: &str| points.setpoints.iter().any(|setpoint| setpoint.name == name);
    let map = RegisterMap::standard(|name| {
        is_set(name) || points.readings.iter().any(|reading| reading.name == name)
    });
    let [setpoints, readings] = [&map.setpoints, &map.readings]
        .map(|registers| registers.iter().map(|register| register.name.as_str()).collect::<Vec<_>>());
    let is_foreign = |name: &&str| !RegisterMap::STANDARD[0].contains(name);
    let foreign =
        points.setpoints.iter().map(|setpoint| setpoint.name.as_str()).find(is_foreign).map(str::to_owned);
    if let Some(odd) = foreign.or_else(|| points.arrange(&setpoints, &readings)) {
        device.refuse_all(format_args!(
            "has {odd}, which gridloop's own map lacks; give each point an address and a type"
        ));
    }
    map
}

fn written(name: &str, point: &Fields) -> Register {
    let register = Register {
        write_single: point.choice("function", &[("16", false), ("6", true)]).or(false),
        reads_back: point.flag("read_back").or(true),
        ..register(name, point)
    };
    if register.write_single && register.encoding.words() > 1 {
        point.refuse("function", "writes one register, and this type takes more");
    }
    register
}

fn register(name: &str, point: &Fields) -> Register {
    let address = |key| {
        point.parsed(key, "a register from 0 to 65535", 0, |text| {
            let number = text
                .trim()
                .strip_prefix("0x")
                .map_or_else(|| text.trim().parse(), |hex| u16::from_str_radix(hex, 16));
            number.map_err(|_| {
                "is out of range; allowed: 0 to 65535, counted from 0 and without a table's prefix".to_owned()
            })
        })
    };
    let register = Register {
        low_word_first: point.choice("word_order", &[("high-first", false), ("low-first", true)]).or(false),
        factor_address: address("factor_address").optional(),
        ..Register::new(
            name,
            address("address").required(),
            point.choice("type", &TYPES).required(),
            read_scale(point),
        )
    };
    if register.span().end > REGISTERS {
        point.refuse("address", "leaves no room for its type");
    } else if register.reach().len() > MOST_REGISTERS.into() {
        point.refuse("factor_address", "is too far from its value to be read with it; use scale instead");
    }
    register
}
