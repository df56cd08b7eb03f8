//! An emulated inverter as SunSpec shows it, in both the older models and the 700 series.

use std::time::Duration;

use tokio_modbus::ExceptionCode;

use super::models::{Block, Model};
use super::{BASE, END, MARKER, Nameplate};
use crate::Emulated;
use crate::emulation::Expiry;

const GENERATOR: [u16; 10] = [1, 103, 120, 121, 122, 123, 701, 702, 703, 704];
const STORAGE: [u16; 3] = [124, 713, 802];

/// Each control: its model, the switch that makes it count, its timer, and the points that it takes
/// its fallback from when that runs out.
type Function = (u16, &'static str, &'static str, &'static [(&'static str, &'static str)]);
const FUNCTIONS: [Function; 6] = [
    (
        704,
        "WSetEna",
        "WSetRvrtTms",
        &[("WSetEna", "WSetEnaRvrt"), ("WSet", "WSetRvrt"), ("WSetPct", "WSetPctRvrt")],
    ),
    (
        704,
        "WMaxLimPctEna",
        "WMaxLimPctRvrtTms",
        &[("WMaxLimPctEna", "WMaxLimPctEnaRvrt"), ("WMaxLimPct", "WMaxLimPctRvrt")],
    ),
    (123, "WMaxLim_Ena", "WMaxLimPct_RvrtTms", &[]),
    (124, "StorCtl_Mod", "InOutWRte_RvrtTms", &[]),
    (
        704,
        "VarSetEna",
        "VarSetRvrtTms",
        &[("VarSetEna", "VarSetEnaRvrt"), ("VarSet", "VarSetRvrt"), ("VarSetPct", "VarSetPctRvrt")],
    ),
    (123, "VArPct_Ena", "VArPct_RvrtTms", &[]),
];
/// The first of those that set reactive power.
const FIRST_REACTIVE: usize = 4;

/// The device's models, each with its first register after its number and length.
#[derive(Clone)]
struct Image(Vec<(u16, u16, Block)>);

/// The least power of ten with which `largest` fits a signed register.
fn exponent_for(largest: f64) -> f64 {
    (largest / 32_000.0).log10().ceil().clamp(-3.0, 10.0)
}

impl Image {
    /// Only the models with any of `count` registers from `first`, and those in `also`, have their values.
    fn of(emulated: &mut Emulated, first: u16, count: usize, also: &[u16]) -> Self {
        let plate = emulated.device.nameplate();
        let mut image = Self(Vec::new());
        let mut address = BASE + 4;
        for &id in GENERATOR.iter().chain(STORAGE.iter().filter(|_| plate.kwh.is_some())) {
            let model = Model::find(id).expect("these models are in the table");
            let mut block = Block { model, first: 0, words: vec![0; model.length().into()] };
            let is_asked =
                first < address + model.length() && usize::from(address) < usize::from(first) + count;
            if is_asked || also.contains(&id) {
                block.words = model.points.iter().flat_map(|point| point.absent()).collect();
                fill(id, &mut block, &plate, emulated);
            }
            image.0.push((id, address, block));
            address += model.length() + 2;
        }
        emulated.memory.iter().for_each(|(&address, &word)| image.store(address, word));
        image
    }

    fn store(&mut self, address: u16, word: u16) {
        let place = self
            .0
            .iter_mut()
            .find_map(|(_, first, block)| block.words.get_mut(usize::from(address.checked_sub(*first)?)));
        place.into_iter().for_each(|place| *place = word);
    }

    fn model(&self, id: u16) -> Option<(u16, &Block)> {
        self.0.iter().find(|model| model.0 == id).map(|(_, first, block)| (*first, block))
    }

    fn value(&self, id: u16, name: &str) -> f64 {
        self.model(id).and_then(|(_, block)| block.value(name)).unwrap_or(0.0)
    }

    fn is_on(&self, function: &Function) -> bool {
        self.value(function.0, function.1) != 0.0
    }

    /// The real and the reactive power that its controls ask for, where any is switched on.
    fn setpoints(&self, plate: &Nameplate) -> [Option<f64>; 2] {
        let [set, limit, older_limit, rates, vars, older_vars] =
            FUNCTIONS.each_ref().map(|function| self.is_on(function));
        let percent = |id: u16, name: &str, of: f64| self.value(id, name) / 100.0 * of;
        let mut p_kw = set.then(|| {
            if self.value(704, "WSetMod") == 1.0 {
                self.value(704, "WSet") / 1000.0
            } else {
                percent(704, "WSetPct", plate.kw)
            }
        });
        if rates {
            let mode = self.value(124, "StorCtl_Mod");
            let least_kw = if mode == 2.0 { -plate.kw } else { -percent(124, "InWRte", plate.kw) };
            let most_kw = if mode == 1.0 { plate.kw } else { percent(124, "OutWRte", plate.kw) };
            p_kw = Some(p_kw.unwrap_or(0.0).max(least_kw).min(most_kw));
        }
        let caps = [
            limit.then(|| percent(704, "WMaxLimPct", plate.kw)),
            older_limit.then(|| percent(123, "WMaxLimPct", plate.kw)),
        ];
        // A cap alone does not start a battery.
        let caps = caps.into_iter().flatten().filter(|_| p_kw.is_some() || plate.kwh.is_none());
        let q_kvar = match self.value(704, "VarSetMod") {
            4.0 if vars => Some(self.value(704, "VarSet") / 1000.0),
            mode if vars => Some(percent(704, "VarSetPct", if mode == 0.0 { plate.kw } else { plate.kva })),
            _ if self.value(123, "VArPct_Mod") == 1.0 => {
                older_vars.then(|| percent(123, "VArWMaxPct", plate.kw))
            }
            _ => older_vars.then(|| percent(123, "VArMaxPct", plate.kva)),
        };
        [caps.chain(p_kw).reduce(f64::min), q_kvar]
    }

    /// The registers that change when a control's timer runs out.
    fn fallback(&self, &(id, switch, _, copies): &Function) -> Vec<(u16, u16)> {
        let Some((first, block)) = self.model(id) else { return Vec::new() };
        let at = |name: &str| first + block.model.point(name).span.start..;
        let copied = copies.iter().flat_map(|(to, from)| {
            at(to).zip(block.words_of(block.model.point(from)).unwrap_or_default().iter().copied())
        });
        at(switch).zip([0]).chain(copied).collect()
    }
}

#[rustfmt::skip]
fn fill(id: u16, block: &mut Block, plate: &Nameplate, emulated: &mut Emulated) {
    let mut read = |quantity: &str| emulated.measure(quantity).unwrap_or(0.0);
    let (watts, vars, volts, hertz, soc) = (1000.0 * read("p_kw"), 1000.0 * read("q_kvar"), 1000.0 * plate.kv * read("v_pu"), read("f_hz"), read("soc_pct"));
    let (rated_w, rated_va, rated_v, wh) = (1000.0 * plate.kw, 1000.0 * plate.kva, 1000.0 * plate.kv, 1000.0 * plate.kwh.unwrap_or(0.0));
    let (va, phase_v, rated_a) = (watts.hypot(vars), volts / 3f64.sqrt(), rated_va / rated_v / 3f64.sqrt());
    let (amps, pf) = (if volts > 0.0 { va / volts / 3f64.sqrt() } else { 0.0 }, if va > 0.0 { watts / va } else { 1.0 });
    let (power, voltage, current, energy) = (exponent_for(1.2 * rated_va), exponent_for(rated_v), exponent_for(3.0 * rated_a), exponent_for(wh / 2.0));
    let (on, charging) = (f64::from(volts > 0.0), if watts > 0.0 { 3.0 } else if watts < 0.0 { 4.0 } else { 6.0 });

    // Names that share a value are listed together, and factors come before what they scale.
    let points: &[(&str, f64)] = match id {
        103 => &[
            ("W_SF VA_SF VAr_SF", power), ("V_SF", voltage), ("A_SF", current), ("Hz_SF PF_SF", -2.0), ("WH_SF Tmp_SF Evt1 Evt2", 0.0),
            ("W", watts), ("VA", va), ("VAr", vars), ("PF", 100.0 * pf), ("Hz", hertz), ("A", 3.0 * amps), ("AphA AphB AphC", amps),
            ("PPVphAB PPVphBC PPVphCA", volts), ("PhVphA PhVphB PhVphC", phase_v), ("TmpCab", 25.0), ("St", 1.0 + 3.0 * on),
        ],
        120 => &[
            ("WRtg_SF VARtg_SF VArRtg_SF", power), ("ARtg_SF", current), ("PFRtg_SF", -2.0), ("PFRtgQ1 PFRtgQ2 PFRtgQ3 PFRtgQ4", 0.0),
            ("DERTyp", if wh > 0.0 { 82.0 } else { 4.0 }), ("WRtg", rated_w), ("VARtg VArRtgQ1 VArRtgQ2", rated_va),
            ("VArRtgQ3 VArRtgQ4", -rated_va), ("ARtg", rated_a),
        ],
        121 => &[("WMax_SF", power), ("VRef_SF VRefOfs_SF", voltage), ("WMax", rated_w), ("VRef", rated_v), ("VRefOfs", 0.0)],
        122 => &[("PVConn StorConn", 7.0 * on), ("ECPConn", on)],
        123 => &[
            ("WMaxLimPct_SF VArPct_SF", -2.0), ("OutPFSet_SF", -3.0), ("Conn OutPFSet VArPct_Mod", 1.0), ("WMaxLimPct", 100.0),
            ("WMaxLimPct_RvrtTms WMaxLim_Ena OutPFSet_Ena VArWMaxPct VArMaxPct VArPct_RvrtTms VArPct_Ena", 0.0),
        ],
        124 => &[
            ("WChaMax_SF", power), ("WChaDisChaGra_SF StorCtl_Mod InOutWRte_RvrtTms", 0.0), ("ChaState_SF InOutWRte_SF", -2.0),
            ("WChaMax", rated_w), ("WChaGra WDisChaGra OutWRte InWRte", 100.0), ("ChaState", soc), ("ChaSt", charging), ("ChaGriSet", 1.0),
        ],
        701 => &[
            ("W_SF VA_SF Var_SF", power), ("V_SF", voltage), ("A_SF", current), ("Hz_SF PF_SF", -3.0), ("ACType", 2.0), ("St ConnSt", on),
            ("InvSt", 3.0 * on), ("W", watts), ("VA", va), ("Var", vars), ("PF", pf), ("A", 3.0 * amps), ("LLV", volts), ("LNV", phase_v), ("Hz", hertz),
        ],
        702 => &[("W_SF VA_SF Var_SF", power), ("V_SF", voltage), ("WMaxRtg WMax", rated_w), ("VAMaxRtg VarMaxInjRtg VarMaxAbsRtg", rated_va), ("VNomRtg", rated_v)],
        703 => &[("ES", 1.0)],
        704 => &[
            ("WMaxLimPct_SF WSetPct_SF VarSetPct_SF", -2.0), ("WSet_SF VarSet_SF", 0.0), ("WMaxLimPct WMaxLimPctRvrt", 100.0),
            ("WMaxLimPctEna WMaxLimPctEnaRvrt WMaxLimPctRvrtTms", 0.0), ("WSetMod", 1.0), ("VarSetMod", 4.0),
            ("WSetEna WSet WSetRvrt WSetPct WSetPctRvrt WSetEnaRvrt WSetRvrtTms", 0.0),
            ("VarSetEna VarSet VarSetRvrt VarSetPct VarSetPctRvrt VarSetEnaRvrt VarSetRvrtTms", 0.0),
        ],
        713 => &[("WH_SF", energy), ("Pct_SF", -2.0), ("WHRtg", wh), ("WHAvail", wh * soc / 100.0), ("SoC", soc), ("SoH", 100.0), ("Sta", 0.0)],
        802 => &[
            ("WHRtg_SF", energy), ("WChaDisChaMax_SF W_SF", power), ("SoC_SF", -2.0), ("WHRtg", wh), ("WChaRteMax WDisChaRteMax", rated_w),
            ("SoC", soc), ("W", watts), ("ChaSt", charging), ("State", 3.0), ("LocRemCtl Typ Evt1 Evt2 EvtVnd1 EvtVnd2", 0.0),
        ],
        _ => &[],
    };
    for (names, value) in points {
        names.split(' ').for_each(|name| block.put(name, *value));
    }
    if id == 1 {
        for (name, text) in [("Mn", "gridloop"), ("Md", &plate.model), ("Vr", env!("CARGO_PKG_VERSION")), ("SN", &plate.name)] {
            block.put_text(name, text);
        }
    }
}

pub(crate) fn read(emulated: &mut Emulated, address: u16, count: u16) -> Result<Vec<u16>, ExceptionCode> {
    let mut words = MARKER.to_vec();
    for (id, _, block) in Image::of(emulated, address, count.into(), &[]).0 {
        words.extend([id, block.model.length()].into_iter().chain(block.words));
    }
    words.extend([END, 0]);
    let asked =
        address.checked_sub(BASE).and_then(|first| words.get(usize::from(first)..)?.get(..count.into()));
    Ok(asked.ok_or(ExceptionCode::IllegalDataAddress)?.to_vec())
}

/// Points that it does not have may be written only with what they show, as a master does that
/// writes a whole model back. Settings that it cannot obey are refused.
pub(crate) fn write(emulated: &mut Emulated, address: u16, words: &[u16]) -> Result<(), ExceptionCode> {
    let (before, plate) = (
        Image::of(emulated, address, words.len(), &FUNCTIONS.map(|function| function.0)),
        emulated.device.nameplate(),
    );
    let mut after = before.clone();
    let mut touched = [false; 2];
    for (index, &word) in words.iter().enumerate() {
        let at =
            u16::try_from(usize::from(address) + index).map_err(|_| ExceptionCode::IllegalDataAddress)?;
        let found = before.0.iter().find_map(|(id, first, block)| {
            let offset = at.checked_sub(*first)?;
            Some((
                *id,
                block,
                block.model.points.iter().find(|point| point.span.contains(&offset))?,
                block.words[usize::from(offset)],
            ))
        });
        let (id, block, point, old) = found.ok_or(ExceptionCode::IllegalDataAddress)?;
        let is_real = ["WSet", "WMaxLim", "StorCtl", "OutWRte", "InWRte", "InOutWRte", "ChaGri"]
            .iter()
            .any(|prefix| point.name.starts_with(prefix));
        let is_reactive =
            point.name.starts_with(if id == 704 { "VarSet" } else { "VAr" }) && [123, 704].contains(&id);
        if point.is_writable && block.value(point.name).is_some() && (is_real || is_reactive) {
            touched[usize::from(is_reactive)] = true;
            after.store(at, word);
        } else if word != old {
            return Err(if point.is_writable {
                ExceptionCode::IllegalDataValue
            } else {
                ExceptionCode::IllegalDataAddress
            });
        }
    }

    let groups = [("p_set_kw", &FUNCTIONS[..FIRST_REACTIVE]), ("q_set_kvar", &FUNCTIONS[FIRST_REACTIVE..])];
    for (index, (quantity, functions)) in groups.into_iter().enumerate().filter(|(index, _)| touched[*index])
    {
        let timed = functions
            .iter()
            .filter(|function| after.is_on(function))
            .map(|function| (after.value(function.0, function.2), function));
        let expiry = timed.filter(|(seconds, _)| *seconds > 0.0).min_by(|a, b| a.0.total_cmp(&b.0)).map(
            |(seconds, function)| {
                let (memory, mut then) = (after.fallback(function), after.clone());
                memory.iter().for_each(|&(address, word)| then.store(address, word));
                Expiry {
                    after: Duration::from_secs_f64(seconds),
                    then: then.setpoints(&plate)[index],
                    memory,
                }
            },
        );
        emulated
            .set(quantity, after.setpoints(&plate)[index], expiry)
            .map_err(|_| ExceptionCode::IllegalDataValue)?;
    }
    for ((_, first, old), (_, _, new)) in before.0.iter().zip(&after.0) {
        let changed = (*first..).zip(&new.words).zip(&old.words).filter(|((_, new), old)| new != old);
        emulated.memory.extend(changed.map(|((address, &word), _)| (address, word)));
    }
    Ok(())
}
