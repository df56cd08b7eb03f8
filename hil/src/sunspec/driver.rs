//! A SunSpec device: found by discovery, and read and commanded through whichever models it has.

use std::time::Duration;

use serde_json::{Map, Value, json};

use super::Role;
use super::controls::{CAP, Control, Need, REACTIVE, STORAGE};
use super::discovery::{Chain, Found};
use super::models::Block;
use crate::modbus::Unit;
use crate::{Driver, LinkError, Status};

/// Where each thing may be, in order of preference.
const SOC: [(u16, &str); 3] = [(713, "SoC"), (802, "SoC"), (124, "ChaState")];
const RATING: [(u16, &str); 4] = [(702, "WMax"), (702, "WMaxRtg"), (121, "WMax"), (120, "WRtg")];
const NAMEPLATE: [(u16, &str); 5] =
    [(702, "WMaxRtg"), (120, "WRtg"), (702, "WMax"), (121, "WMax"), (124, "WChaMax")];
const CHARGE_RATING: [(u16, &str); 1] = [(124, "WChaMax")];

/// A way to give a setpoint, in the model that has it.
#[derive(Clone, Copy)]
struct Lever {
    control: Control,
    found: Found,
    /// The point's units in one kW or kvar.
    per_kw: f64,
}

pub(crate) struct SunSpecDriver {
    unit: Unit,
    role: Role,
    chain: Chain,
    /// For real and for reactive power.
    levers: [Option<Lever>; 2],
    soc: Option<(Found, &'static str)>,
    rated_kw: Option<f64>,
    has_timer: bool,
}

impl SunSpecDriver {
    pub(crate) fn new(unit: Unit, role: Role) -> Self {
        Self {
            unit,
            role,
            chain: Chain::default(),
            levers: [None; 2],
            soc: None,
            rated_kw: None,
            has_timer: false,
        }
    }

    /// The first of `places` that the device has, with its value.
    fn first_point(
        &self,
        places: &[(u16, &'static str)],
    ) -> Result<Option<(Found, &'static str, f64)>, LinkError> {
        for &(id, name) in places {
            if let Some(found) = self.chain.first_of(&[id])
                && let Some(value) = found.read(&self.unit, &[name])?.value(name)
            {
                return Ok(Some((found, name, value)));
            }
        }
        Ok(None)
    }

    fn first_lever(&self, controls: &[Control]) -> Result<Option<Lever>, LinkError> {
        for &control in controls {
            let Some((found, ..)) = self.first_point(&[control.place()])? else { continue };
            let per_kw = if control.is_percent() {
                let rating = self.first_point(if control == Control::StorageRates {
                    &CHARGE_RATING
                } else {
                    &RATING
                })?;
                rating.map(|(.., watts)| 100_000.0 / watts).filter(|per_kw| per_kw.is_finite())
            } else {
                Some(1000.0)
            };
            if let Some(per_kw) = per_kw {
                return Ok(Some(Lever { control, found, per_kw }));
            }
        }
        Ok(None)
    }

    /// What a lever has to write, each with its words, from the device's present scale factors.
    fn plan(
        &self,
        lever: Lever,
        kw: f64,
        safe_kw: f64,
        seconds: f64,
    ) -> Result<Vec<(&'static str, Vec<u16>)>, LinkError> {
        let least = if lever.control.is_cap() { 0.0 } else { -100.0 };
        let convert = |kw: f64| {
            if lever.control.is_percent() {
                (kw * lever.per_kw).clamp(least, 100.0)
            } else {
                kw * lever.per_kw
            }
        };
        let writes = lever.control.writes(convert(kw), convert(safe_kw), seconds);
        let now = lever.found.read(&self.unit, &writes.iter().map(|write| write.0).collect::<Vec<_>>())?;
        let mut plan = Vec::new();
        for (name, value, need) in
            writes.into_iter().filter(|&(name, _, need)| need == Need::Always || now.value(name).is_some())
        {
            let words = now.encode(name, value)?;
            if need == Need::Always || now.words_of(now.model.point(name)) != Some(&words) {
                plan.push((name, words));
            }
        }
        // The two rates must never cross, so the one that widens the band goes first.
        if lever.control == Control::StorageRates && now.value("OutWRte").is_some_and(|old| convert(kw) < old)
        {
            let last = plan.len() - 1;
            plan.swap(last - 2, last - 1);
        }
        Ok(plan)
    }

    /// Returns the kW or kvar that read back.
    fn pull(&self, lever: Lever, plan: &[(&'static str, Vec<u16>)], is_safe: bool) -> Result<f64, LinkError> {
        let model = lever.found.model.expect("a lever is in a known model");
        let writes = plan.iter().map(|(name, words)| {
            (lever.found.address + model.point(name).span.start, words.as_slice(), false)
        });
        self.unit.write_all(writes, is_safe)?;
        let after = lever.found.read(&self.unit, &plan.iter().map(|write| write.0).collect::<Vec<_>>())?;
        for (name, words) in
            plan.iter().filter(|(name, words)| after.words_of(model.point(name)) != Some(words))
        {
            let mut written = after.clone();
            written.put_words(model.point(name), words);
            let [wrote, read] = [&written, &after].map(|block| block.value(name).unwrap_or(f64::NAN));
            if wrote != read {
                return Err(LinkError::NotTaken { point: (*name).to_owned(), wrote, read });
            }
        }
        Ok(after.value(lever.control.place().1).unwrap_or(0.0) / lever.per_kw)
    }

    fn read_power(&self) -> Result<[Option<f64>; 2], LinkError> {
        let missing =
            || LinkError::Unsuited("it has no measurement model: none of 701, 103, 102 or 101".to_owned());
        let found = self.chain.first_of(&[701, 103, 102, 101]).ok_or_else(missing)?;
        let names = ["W", if found.id == 701 { "Var" } else { "VAr" }];
        let block = found.read(&self.unit, &names)?;
        Ok(names.map(|name| block.value(name).map(|value| value / 1000.0)))
    }
}

fn points_json(block: &Block) -> Map<String, Value> {
    block.model.points.iter().filter_map(|point| Some((point.name.to_owned(), block.shown(point)?))).collect()
}

impl Driver for SunSpecDriver {
    fn connect(&mut self) -> Result<(), LinkError> {
        self.chain = Chain::discover(&self.unit)?;
        self.soc = self.first_point(&SOC)?.map(|(found, name, _)| (found, name));
        let (controls, models): (&[Control], _) = match self.role {
            Role::Meter => return Ok(()),
            Role::Storage => (&STORAGE, "WSet or WSetPct in model 704, or the rates of model 124"),
            Role::Generator => (&CAP, "WMaxLimPct in model 704 or 123, with a rating"),
        };
        let real = self.first_lever(controls)?.ok_or_else(|| {
            LinkError::Unsuited(format!(
                "it takes no power setpoint, which needs {models}; with setpoints = false it is only read"
            ))
        })?;
        self.rated_kw =
            self.first_point(&NAMEPLATE)?.map(|(.., watts)| watts / 1000.0).filter(|kw| *kw > 0.0);
        self.has_timer = self.first_point(&[(real.found.id, real.control.timer())])?.is_some();
        self.levers = [Some(real), self.first_lever(&REACTIVE)?];
        Ok(())
    }

    fn status(&mut self) -> Result<Status, LinkError> {
        let mut status = Status::new();
        let mut models = Vec::new();
        for found in &self.chain.found {
            let points = found
                .model
                .map(|model| found.read_all(&self.unit, model))
                .transpose()?
                .as_ref()
                .map(points_json);
            if let Some(common) = points.as_ref().filter(|_| found.id == 1 && status.is_empty()) {
                let names = [("manufacturer", "Mn"), ("model", "Md"), ("version", "Vr"), ("serial", "SN")];
                status.extend(
                    names
                        .into_iter()
                        .filter_map(|(key, name)| Some((key.to_owned(), common.get(name)?.clone()))),
                );
            }
            let title = found.model.map(|model| model.title);
            models.push(json!({ "id": found.id, "title": title, "address": found.address - 2, "length": found.length, "points": points }));
        }
        let [p_kw, q_kvar] = self.read_power().or_else(|error| {
            if matches!(error, LinkError::Unsuited(_)) { Ok([None; 2]) } else { Err(error) }
        })?;
        let readings =
            [("p_kw", p_kw), ("q_kvar", q_kvar), ("soc_pct", self.first_point(&SOC)?.map(|found| found.2))];
        status
            .extend(readings.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?.into()))));
        status.insert("base".to_owned(), self.chain.base.into());
        status.insert("warnings".to_owned(), self.chain.warning.iter().cloned().collect());
        status.insert("models".to_owned(), models.into());
        Ok(status)
    }

    fn measure(&mut self, _time: Duration, readings: &mut [Option<f64>]) -> Result<(), LinkError> {
        readings[..2].copy_from_slice(&self.read_power()?);
        if readings[0].is_none() {
            return Err(LinkError::malformed("its power W, or that point's scale factor, has no value"));
        }
        if let Some((reading, (found, name))) = readings.get_mut(2).zip(self.soc) {
            *reading = found.read(&self.unit, &[name])?.value(name);
        }
        Ok(())
    }

    fn rated_kw(&self) -> Option<f64> {
        self.rated_kw
    }

    fn has_timer(&self) -> bool {
        self.has_timer
    }

    /// A device without reactive control gives none.
    fn control(
        &mut self,
        _time: Duration,
        setpoints: &mut [f64],
        safe: &[f64],
        revert_after: Duration,
    ) -> Result<(), LinkError> {
        let seconds = revert_after.as_secs_f64().ceil();
        let plan = |index: usize| {
            self.levers[index]
                .map(|lever| Ok((lever, self.plan(lever, setpoints[index], safe[index], seconds)?)))
                .transpose()
        };
        let (plans, is_safe) = ([plan(0)?, plan(1)?], setpoints == safe);
        let mut outcome = Ok(());
        for (setpoint, planned) in setpoints.iter_mut().zip(plans) {
            match planned.map_or(Ok(0.0), |(lever, plan)| self.pull(lever, &plan, is_safe)) {
                Ok(value) => *setpoint = value,
                Err(error) if is_safe => outcome = outcome.and(Err(error)),
                Err(error) => return Err(error),
            }
        }
        outcome
    }
}
