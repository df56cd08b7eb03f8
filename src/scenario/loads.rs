//! Loads.

use gridloop_models::Microgrid;
use gridloop_models::load::{Band, Dependence, Law, LoadSpec, Zip};
use gridloop_models::phasor::Complex;

use super::names::{Kind, Names};
use super::phases;
use super::profiles::read_share_profile;
use crate::input::{Fields, Range};

pub(super) fn read(root: &Fields, grid: &mut Microgrid, names: &mut Names) {
    for (name, load) in root.elements("load") {
        let bus = names.reference(&load, "bus", Kind::Bus).required();
        let legs = phases::legs(&load, grid.buses.get(bus));
        let exports = load.flag("exports").or(false);
        let spec = LoadSpec {
            name: names.claim(name, Kind::Load, grid.loads.len(), &load),
            bus,
            rated_squared: phases::rated_squared(&load, &legs, grid.buses.get(bus)),
            legs,
            kva: power(
                &load,
                load.number("kw", if exports { Range::ANY } else { Range::NOT_NEGATIVE }).required(),
                load.number("kvar", Range::ANY).optional(),
            ),
            driver: None,
            law: law(&load),
            profile: if exports {
                names.reference(&load, "profile", Kind::Profile).optional()
            } else {
                read_share_profile(&load, grid, names)
            },
            q_profile: names.reference(&load, "q_profile", Kind::Profile).optional(),
            closed: load.flag("closed").or(true),
            shed_price_per_kwh: load.number("shed_price_per_kwh", Range::NOT_NEGATIVE).optional(),
        };
        grid.loads.push(spec);
    }
}

/// The part at one bus of the demand that is added next.
pub(super) fn driven(name: String, demand: &Fields, bus: usize, kw: f64, grid: &Microgrid) -> LoadSpec {
    let legs = phases::legs(demand, grid.buses.get(bus));
    LoadSpec {
        name,
        bus,
        rated_squared: legs[0].nominal_squared(),
        legs,
        kva: power(demand, kw, None),
        law: law(demand),
        profile: None,
        q_profile: None,
        driver: Some(grid.demands.len()),
        closed: true,
        shed_price_per_kwh: None,
    }
}

fn law(load: &Fields) -> Law {
    let constant_power = Dependence::Zip(Zip { z: 0.0, i: 0.0, p: 1.0 });
    let real = dependence(load, ["z_fraction", "i_fraction", "p_fraction", "exponent"], constant_power);
    let reactive = dependence(load, ["q_z_fraction", "q_i_fraction", "q_p_fraction", "q_exponent"], real);
    let limit = |key: &str| load.number(key, Range::NOT_NEGATIVE).optional();
    let (low, min, max) = (limit("v_low_pu"), limit("v_min_pu"), limit("v_max_pu"));
    let band = low.or(min).or(max).map(|_| Band {
        low_pu: low.unwrap_or(0.5),
        min_pu: min.unwrap_or(0.7),
        max_pu: max.unwrap_or(f64::INFINITY),
    });
    if max == Some(0.0) {
        load.refuse("v_max_pu", "is out of range; allowed: above 0");
    }
    Law { real, reactive, band, cut_off_pu: limit("cut_off_pu") }
}

/// With all three shares given, they are a fitted polynomial, and may have any sign and sum.
fn dependence(load: &Fields, [z_key, i_key, p_key, n_key]: [&str; 4], default: Dependence) -> Dependence {
    let p = load.number(p_key, Range::ANY).optional();
    let [z, i] = [z_key, i_key]
        .map(|key| load.number(key, if p.is_some() { Range::ANY } else { Range::FRACTION }).optional());
    match (load.number(n_key, Range::within(-20.0, 20.0)).optional(), z.or(i).or(p)) {
        (None, None) => return default,
        (Some(exponent), None) => return Dependence::Exponent(exponent),
        (Some(_), Some(_)) => load.refuse(n_key, "and a fraction both set how the power varies; keep one"),
        (None, Some(_)) => {}
    }
    let (usual_z, usual_i) = if let Dependence::Zip(zip) = default { (zip.z, zip.i) } else { (0.0, 0.0) };
    let (z, i) = (z.unwrap_or(usual_z), i.unwrap_or(usual_i));
    if p.is_none() && z + i > 1.0 + 1e-9 {
        load.refuse(i_key, format_args!("and {z_key} add up to more than 1"));
    }
    Dependence::Zip(Zip { z, i, p: p.unwrap_or(1.0 - z - i) })
}

pub(super) fn power(load: &Fields, kw: f64, kvar: Option<f64>) -> Complex {
    let pf = load.number("pf", Range::within(0.01, 1.0)).optional();
    if kvar.is_some() && pf.is_some() {
        load.refuse("pf", "and kvar both set the reactive power; keep one");
    }
    Complex::new(kw, kvar.unwrap_or_else(|| pf.map_or(0.0, |pf| kw * (1.0 - pf * pf).sqrt() / pf)))
}
