//! `[ems.given]`: decisions that one plan is not left to make.

use gridloop_ems::Given;
use gridloop_models::Microgrid;
use gridloop_models::source::SourceSpec;

use super::names::{Kind, Names};
use crate::input::{Fields, Range};

pub(super) fn read(fields: &Fields, steps: usize, grid: &Microgrid, names: &Names) -> Given {
    let unit = |table: &Fields, name: &str, what: &str, suits: fn(&SourceSpec) -> bool| {
        let index = names.find(name, Kind::Unit).and_then(|index| {
            suits(&grid.units[index].source).then_some(index).ok_or(format!("is not {what}"))
        });
        index.map_err(|reason| table.refuse(name, reason)).ok()
    };
    let mut given = Given::default();
    let on = fields.table("on");
    for name in on.keys() {
        let digits = on.parsed(name, "digits", Vec::new(), |text| {
            let is_whole = text.len() == steps && text.bytes().all(|digit| matches!(digit, b'0' | b'1'));
            is_whole
                .then(|| text.bytes().map(|digit| digit == b'1').collect())
                .ok_or(format!("must have a 0 or a 1 for each of the {steps} steps"))
        });
        let index = unit(&on, name, "a unit that starts and stops", |source| {
            matches!(source, SourceSpec::Engine(_) | SourceSpec::Hydrogen(_))
        });
        given.commitment.extend(index.zip(digits.optional()));
    }
    let kw = fields.table("p_kw");
    for name in kw.keys() {
        let index = unit(&kw, name, "an engine", |source| matches!(source, SourceSpec::Engine(_)));
        let powers = kw.list(name, |text| Range::NOT_NEGATIVE.parse(text)).unwrap_or_default();
        if powers.len() != steps {
            kw.refuse(name, format_args!("must have a power for each of the {steps} steps"));
        }
        if let Some(index) = index {
            given.commitment.push((index, powers.iter().map(|&kw| kw > 0.0).collect()));
            given.powers_kw.push((index, powers));
        }
    }
    let kwh = fields.table("level_kwh");
    for name in kwh.keys() {
        let index = unit(&kwh, name, "a battery", |source| matches!(source, SourceSpec::Battery(_)));
        given.battery_kwh.extend(index.zip(kwh.number(name, Range::NOT_NEGATIVE).optional()));
    }
    let va = fields.table("va_pu");
    for name in va.keys() {
        let index = names.find(name, Kind::Bus).map_err(|reason| va.refuse(name, reason)).ok();
        given.va_pu.extend(index.zip(va.number(name, Range::within(0.7, 1.5)).optional()));
    }
    let nm3 = fields.table("level_nm3");
    for name in nm3.keys() {
        let index = names.find(name, Kind::Tank).map_err(|reason| nm3.refuse(name, reason)).ok();
        given.tank_nm3.extend(index.zip(nm3.number(name, Range::NOT_NEGATIVE).optional()));
    }
    given
}
