//! Loads.

use gridloop_models::Microgrid;
use gridloop_models::load::{Leg, LoadSpec};
use gridloop_models::phasor::{Complex, PHASE_NAMES};

use super::names::{Kind, Names};
use super::profiles::read_share_profile;
use crate::input::{Fields, Range};

pub(super) fn read(root: &Fields, grid: &mut Microgrid, names: &mut Names) {
    for (name, load) in root.elements("load") {
        let z_fraction = load.number("z_fraction", Range::FRACTION).or(0.0);
        let i_fraction = load.number("i_fraction", Range::FRACTION).or(0.0);
        if z_fraction + i_fraction > 1.0 + 1e-9 {
            load.refuse("i_fraction", "and z_fraction add up to more than 1");
        }
        let spec = LoadSpec {
            name: names.claim(name, Kind::Load, grid.loads.len(), &load),
            bus: names.reference(&load, "bus", Kind::Bus).required(),
            legs: legs(&load),
            kva: power(&load),
            z_fraction,
            i_fraction,
            profile: read_share_profile(&load, grid, names),
            shed_price_per_kwh: load.number("shed_price_per_kwh", Range::NOT_NEGATIVE).optional(),
        };
        grid.loads.push(spec);
    }
}

fn power(load: &Fields) -> Complex {
    let kw = load.number("kw", Range::NOT_NEGATIVE).required();
    let kvar = load.number("kvar", Range::ANY).optional();
    let pf = load.number("pf", Range::within(0.01, 1.0)).optional();
    if kvar.is_some() && pf.is_some() {
        load.refuse("pf", "and kvar both set the reactive power; keep one");
    }
    Complex::new(kw, kvar.unwrap_or_else(|| pf.map_or(0.0, |pf| kw * (1.0 - pf * pf).sqrt() / pf)))
}

fn legs(load: &Fields) -> Vec<Leg> {
    let phases = load.parsed("phases", "some of the letters a, b and c", vec![0, 1, 2], |text| {
        let text = text.trim().to_lowercase();
        let phases: Vec<usize> = (0..3).filter(|&phase| text.contains(PHASE_NAMES[phase])).collect();
        let is_whole = !phases.is_empty() && phases.len() == text.chars().count();
        is_whole.then_some(phases).ok_or_else(|| "is not known; allowed: a, b, c, ab, bc, ca, abc".to_owned())
    });
    let phases = phases.or(vec![0, 1, 2]);
    if !load.choice("connection", &[("wye", false), ("delta", true)]).or(false) {
        return phases.into_iter().map(|phase| Leg { phase, back: None }).collect();
    }
    match phases[..] {
        [phase, back] => vec![Leg { phase, back: Some(back) }],
        _ => {
            if phases.len() == 1 {
                load.refuse("phases", "is one phase, and a delta load lies between two or three");
            }
            (0..3).map(|phase| Leg { phase, back: Some((phase + 1) % 3) }).collect()
        }
    }
}
