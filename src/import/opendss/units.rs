//! `Generator`, `PVSystem` and `Storage`: each a set power in every leg, within a band of voltage.

use gridloop_models::phasor::Complex;

use super::circuit::Circuit;
use super::loads::{factor_of, power_factor, tangent};
use super::object::{END, Object};
use super::shapes::{Curve, Shape};
use super::terminals::leg_kv;
use crate::import::Outcome;
use crate::import::keys::Keys;

/// OpenDSS limits no current in a power flow, and this is reached only where an inverter gives up.
const CURRENT_LIMIT_PU: f64 = 2.0;
const USUAL_STORAGE_KVA: f64 = 25.0;
const LEAST_KW: f64 = 0.001;

/// What a unit gives, in kW + j kvar.
struct Output {
    snapshot: Complex,
    /// The largest real and reactive power, which its profiles are shares of.
    peak: Complex,
    profiles: [Option<String>; 2],
}

impl Output {
    /// `power` takes the time, or `None` for a snapshot.
    fn new(
        circuit: &mut Circuit,
        object: &Object,
        shapes: &[&Shape],
        least_peak_kw: f64,
        power: impl Fn(Option<f64>) -> Complex,
    ) -> Self {
        let snapshot = power(None);
        if shapes.is_empty() {
            return Self { snapshot, peak: snapshot, profiles: [None, None] };
        }
        let samples = circuit.timeline.sample(shapes, |seconds| power(Some(seconds))).1;
        let peak = samples.iter().chain([&snapshot]).fold(Complex::from(least_peak_kw), |peak, kva| {
            Complex::new(peak.re.max(kva.re.abs()), peak.im.max(kva.im.abs()))
        });
        type Part = fn(Complex) -> f64;
        let parts: [(&str, Part); 2] = [("", |kva| kva.re), ("_q", |kva| kva.im)];
        let profiles = parts.map(|(suffix, part)| {
            let (name, level) = (object.label() + suffix, |seconds| part(power(Some(seconds))) / part(peak));
            (part(peak) > 0.0).then(|| {
                circuit.timeline.profile(
                    &mut circuit.elements,
                    (&name, object),
                    shapes,
                    part(snapshot) / part(peak),
                    level,
                )
            })
        });
        Self { snapshot, peak, profiles }
    }
}

/// Adds a unit of `kind` for each part of the object. `own` adds the kind's keys for a share of it.
fn add(
    circuit: &mut Circuit,
    object: &Object,
    kind: &str,
    (output, kva): (&Output, f64),
    own: impl Fn(Keys, f64) -> Keys,
) -> Outcome<()> {
    object.lacks(&[
        "usermodel",
        "shaftmodel",
        "dynadll",
        "dynamiceq",
        "balanced",
        "limitcurrent",
        "dutystart",
        "usefuel",
        "amplimit",
    ])?;
    object.choice("controlmode", &[("gfl", ())])?;
    let phases = object.count("phases", 3, 3)?;
    let is_delta = object.is_delta()?;
    let (bus, parts) = circuit.connect_legs(object, phases, is_delta)?;
    let is_impedance = object.count("model", 1, 2)? == 2 || circuit.script.options.loads_are_impedances;
    let (low, high) = if is_impedance {
        (1.0, 1.0)
    } else {
        (object.number("vminpu", 0.9)?, object.number("vmaxpu", 1.1)?)
    };
    for part in parts.into_iter().filter(|_| !object.open[0]) {
        let keys = part
            .keys(object, &bus)
            .number("leg_kv", leg_kv(object.number("kv", 12.47)?, phases, is_delta))
            .number("kva", (kva.max(output.peak.norm()) * part.share).max(LEAST_KW))
            .unless("q_kvar", output.peak.im * part.share, 0.0)
            .text_if("q_profile", output.profiles[1].as_ref())
            .number("v_min_pu", low)
            .number("v_max_pu", high)
            .number("current_limit_pu", CURRENT_LIMIT_PU);
        circuit.elements.add(kind, &object.label(), own(keys, part.share));
    }
    Ok(())
}

pub(super) fn add_generator(circuit: &mut Circuit, object: &Object) -> Outcome<()> {
    object.lacks(&["dispvalue"])?;
    let (mut rated, mut pf) = (Complex::new(1000.0, 60.0), 0.88);
    for set in &object.assignments {
        match set.property {
            "kw" => rated = Complex::new(1.0, tangent(pf)) * set.number()?,
            "pf" => {
                pf = power_factor(set)?;
                rated.im = rated.re * tangent(pf);
            }
            "kvar" => {
                rated.im = set.number()?;
                pf = factor_of(rated).unwrap_or(1.0);
            }
            _ => {}
        }
    }
    let is_fixed = object.choice("status", &[("variable", false), ("fixed", true)])?;
    let multiplier = if is_fixed { 1.0 } else { circuit.script.options.generation_multiplier };
    let shape = circuit.timeline.followed(object, "")?.filter(|_| !is_fixed);
    let power = |seconds: Option<f64>| match shape
        .as_ref()
        .zip(seconds)
        .map(|(shape, seconds)| (shape, shape.at(seconds)))
    {
        Some((shape, [kw, _])) if shape.is_actual && shape.reactive.is_empty() => Complex::from(kw),
        Some((shape, [kw, kvar])) if shape.is_actual => Complex::new(kw, kvar),
        Some((_, [real, reactive])) => Complex::new(rated.re * real, rated.im * reactive) * multiplier,
        None => rated * multiplier,
    };
    if power(None).re < 0.0 || shape.iter().flat_map(|shape| &shape.real).any(|&value| value < 0.0) {
        return Err(object.refuse("has a kw or a shape below 0, which is not supported; make it a load"));
    }
    let output = Output::new(circuit, object, shape.as_deref().as_slice(), 0.0, power);
    add(circuit, object, "microturbine", (&output, 1.2 * rated.re), |keys, share| {
        keys.number("kw", (output.peak.re * share).max(LEAST_KW))
            .number("p_kw", output.peak.re * share)
            .text_if("p_profile", output.profiles[0].as_ref())
            .number("slew_pct_per_s", 1e6)
    })
}

/// What `PVSystem` and `Storage` share.
struct Inverter {
    kva: f64,
    /// Its power factor, unless it has a set reactive power.
    pf: Option<f64>,
    kvar: f64,
    kvar_limits: (f64, f64),
    keeps_pf: bool,
    keeps_kw: bool,
    /// Whether its reactive power stops with its real power.
    stops_kvar: bool,
}

impl Inverter {
    fn read(object: &Object, kva: f64) -> Outcome<Self> {
        object.lacks(&["%pminnovars", "%pminkvarmax"])?;
        let last = object.assignments.iter().rfind(|set| ["pf", "kvar"].contains(&set.property));
        // Only `kva` itself moves the limit from its default.
        let usual_kvar = if object.last("kva").is_none() && object.class.name == "storage" {
            USUAL_STORAGE_KVA
        } else {
            kva
        };
        let most_kvar = object.number("kvarmax", usual_kvar)?;
        Ok(Self {
            kva,
            pf: last
                .map_or(Ok(Some(1.0)), |set| (set.property == "pf").then(|| power_factor(set)).transpose())?,
            kvar: object.number("kvar", 0.0)?,
            kvar_limits: (-object.number("kvarmaxabs", most_kvar)?.abs(), most_kvar.abs()),
            keeps_pf: object.flag("pfpriority")?,
            keeps_kw: object.flag("wattpriority")?,
            stops_kvar: object.flag("varfollowinverter")?,
        })
    }

    /// What it gives when `kw` is on offer, or is off.
    fn output(&self, offered_kw: Option<f64>) -> Complex {
        let mut kw = offered_kw.unwrap_or(0.0);
        let wanted = if offered_kw.is_none() && self.stops_kvar {
            0.0
        } else {
            self.pf.map_or(self.kvar, |pf| kw * tangent(pf))
        };
        let kvar = wanted.clamp(self.kvar_limits.0, self.kvar_limits.1);
        if self.keeps_pf && kvar != wanted {
            kw *= kvar / wanted;
        }
        let (asked, rest) =
            (Complex::new(kw, kvar), |part: f64| (self.kva * self.kva - part * part).max(0.0).sqrt());
        if asked.norm() <= self.kva {
            asked
        } else if self.keeps_pf {
            asked * self.kva / asked.norm()
        } else if self.keeps_kw {
            Complex::new(kw.clamp(-self.kva, self.kva), rest(kw).copysign(kvar))
        } else {
            Complex::new(rest(kvar).copysign(kw), kvar.clamp(-self.kva, self.kva))
        }
    }
}

pub(super) fn add_pv(circuit: &mut Circuit, object: &Object) -> Outcome<()> {
    let inverter = Inverter::read(object, object.positive("kva", 500.0)?)?;
    let (peak_kw, irradiance) = (object.number("pmpp", 500.0)?, object.number("irradiance", 1.0)?);
    let (most_kw, celsius) =
        (peak_kw * object.number("%pmpp", 100.0)? / 100.0, object.number("temperature", 25.0)?);
    let [cut_in_kw, cut_out_kw] = [object.number("%cutin", 20.0)?, object.number("%cutout", 20.0)?]
        .map(|pct| pct / 100.0 * inverter.kva);
    let (efficiency, derating) =
        (Curve::of(circuit.script, object, "effcurve")?, Curve::of(circuit.script, object, "p-tcurve")?);
    let (sun, heat) = (circuit.timeline.followed(object, "")?, circuit.timeline.followed(object, "t")?);
    let panel_kw = |seconds: Option<f64>| {
        let level = |shape: Option<&Shape>| shape.zip(seconds).map(|(shape, seconds)| shape.at(seconds)[0]);
        let derated =
            derating.as_ref().map_or(1.0, |curve| curve.at(level(heat.as_deref()).unwrap_or(celsius)));
        peak_kw * irradiance * level(sun.as_deref()).unwrap_or(1.0) * derated
    };
    let step_s = circuit.timeline.step_s();
    // Between its cut-out and its cut-in it stays as it was.
    let is_on = |seconds: Option<f64>| {
        let earlier =
            std::iter::successors(seconds, |at| Some(at - step_s).filter(|&at| at > 0.0)).take(1000);
        let mut levels = earlier.map(Some).chain([None]).map(panel_kw);
        levels.find(|kw| !(cut_out_kw..cut_in_kw).contains(kw)).is_none_or(|kw| kw >= cut_out_kw)
    };
    let power = |seconds: Option<f64>| {
        let dc_kw = panel_kw(seconds);
        let ac_kw = dc_kw * efficiency.as_ref().map_or(1.0, |curve| curve.at(dc_kw / inverter.kva));
        inverter.output(is_on(seconds).then_some(ac_kw.min(most_kw).max(0.0)))
    };
    let shapes: Vec<&Shape> = sun.iter().chain(&heat).map(|shape| &**shape).collect();
    let output = Output::new(circuit, object, &shapes, LEAST_KW, power);
    add(circuit, object, "pv", (&output, inverter.kva), |keys, share| {
        // The weather's limit would take it off the bus at night, with its reactive power.
        let key = if output.profiles[1].is_some() && inverter.pf.is_none() { "p_profile" } else { "profile" };
        let keys = keys.number("kw", (output.peak.re * share).max(LEAST_KW)).number("cut_in_pct", 0.0);
        let keys = keys.text_if(key, output.profiles[0].as_ref());
        if output.snapshot.re == 0.0 && shapes.is_empty() { keys.number("p_kw", 0.0) } else { keys }
    })
}

/// A store's ratings and its order.
struct Store {
    kw: f64,
    kva: f64,
    kwh: f64,
    stored_kwh: f64,
    /// 1 to discharge, -1 to charge, and 0 to idle.
    state: f64,
    /// Its rates of charge and of discharge, as shares of `kw`.
    rates: [f64; 2],
}

impl Store {
    fn read(object: &Object) -> Outcome<Self> {
        let mut store = Self {
            kw: USUAL_STORAGE_KVA,
            kva: USUAL_STORAGE_KVA,
            kwh: 50.0,
            stored_kwh: 50.0,
            state: 0.0,
            rates: [1.0; 2],
        };
        let mut has_kva = false;
        for set in &object.assignments {
            match set.property {
                "kwrated" => store.kw = set.positive()?,
                "kva" => (store.kva, has_kva) = (set.positive()?, true),
                "kwhrated" => (store.kwh, store.stored_kwh) = (set.positive()?, set.positive()?),
                "kwhstored" => store.stored_kwh = set.number()?,
                "%stored" => store.stored_kwh = set.number()? / 100.0 * store.kwh,
                "%charge" => store.rates[0] = set.number()? / 100.0,
                "%discharge" => store.rates[1] = set.number()? / 100.0,
                "state" => {
                    store.state = set.choice(&[("idling", 0.0), ("charging", -1.0), ("discharging", 1.0)])?
                }
                "kw" => match set.number()? {
                    0.0 => store.state = 0.0,
                    kw => {
                        (store.state, store.rates[usize::from(kw > 0.0)]) = (kw.signum(), kw.abs() / store.kw)
                    }
                },
                END if !has_kva => store.kva = store.kw,
                _ => {}
            }
        }
        Ok(store)
    }
}

pub(super) fn add_storage(circuit: &mut Circuit, object: &Object) -> Outcome<()> {
    object.lacks(&["dischargetrigger", "chargetrigger", "%cutin", "%cutout"])?;
    let store = Store::read(object)?;
    let inverter = Inverter::read(object, store.kva)?;
    let modes = [("default", false), ("external", false), ("follow", true)];
    let follows = object.choice("dispmode", &modes)?;
    let shape = circuit.timeline.followed(object, "")?.filter(|_| follows);
    let efficiency = Curve::of(circuit.script, object, "effcurve")?;
    let idle_kw = object.number("%idlingkw", 1.0)? / 100.0 * store.kw;
    let idle_kw = idle_kw / efficiency.map_or(1.0, |curve| curve.at(idle_kw / store.kva));
    let most_kw = store.kw * (object.number("%kwrated", 100.0)? / 100.0).abs();
    let (soc_pct, reserve_pct) = (100.0 * store.stored_kwh / store.kwh, object.number("%reserve", 20.0)?);
    let power = |seconds: Option<f64>| {
        let share = match shape.as_ref().zip(seconds) {
            Some((shape, seconds)) => shape.at(seconds)[0],
            None if (store.state > 0.0 && soc_pct <= reserve_pct)
                || (store.state < 0.0 && soc_pct >= 100.0) =>
            {
                0.0
            }
            None => store.state * store.rates[usize::from(store.state > 0.0)],
        };
        inverter.output(Some(if share == 0.0 {
            -idle_kw
        } else {
            (share * store.kw).clamp(-most_kw, most_kw)
        }))
    };
    let output = Output::new(circuit, object, shape.as_deref().as_slice(), 0.0, power);
    let efficiencies = [object.number("%effcharge", 90.0)?, object.number("%effdischarge", 90.0)?];
    add(circuit, object, "battery", (&output, store.kva), |keys, share| {
        // The rating is on the DC side, which also feeds the idling loss.
        keys.number("kw", (store.kw + idle_kw) * share)
            .number("p_kw", output.peak.re * share)
            .text_if("p_profile", output.profiles[0].as_ref())
            .number("capacity_kwh", store.kwh * share)
            .number("soc_pct", soc_pct)
            .number("soc_min_pct", reserve_pct)
            .number("charge_efficiency", efficiencies[0] / 100.0)
            .number("discharge_efficiency", efficiencies[1] / 100.0)
            .unless("standby_kw", idle_kw * share, 0.0)
    })
}
