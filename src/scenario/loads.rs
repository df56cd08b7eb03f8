//! Loads.

use gridloop_models::Microgrid;
use gridloop_models::load::{Law, LoadSpec, Zip};
use gridloop_models::phasor::Complex;

use super::names::{Kind, Names};
use super::phases;
use super::profiles::read_share_profile;
use crate::input::{Fields, Range};

pub(super) fn read(root: &Fields, grid: &mut Microgrid, names: &mut Names) {
    for (name, load) in root.elements("load") {
        let bus = names.reference(&load, "bus", Kind::Bus).required();
        let legs = phases::legs(&load, grid.buses.get(bus));
        let spec = LoadSpec {
            name: names.claim(name, Kind::Load, grid.loads.len(), &load),
            bus,
            rated_squared: phases::rated_squared(&load, &legs, grid.buses.get(bus)),
            legs,
            kva: power(&load),
            law: law(&load),
            profile: read_share_profile(&load, grid, names),
            q_profile: names.reference(&load, "q_profile", Kind::Profile).optional(),
            closed: load.flag("closed").or(true),
            shed_price_per_kwh: load.number("shed_price_per_kwh", Range::NOT_NEGATIVE).optional(),
        };
        grid.loads.push(spec);
    }
}

fn law(load: &Fields) -> Law {
    let zip = |[z_key, i_key]: [&str; 2], default: Zip| {
        let (z, i) = (
            load.number(z_key, Range::FRACTION).or(default.z),
            load.number(i_key, Range::FRACTION).or(default.i),
        );
        if z + i > 1.0 + 1e-9 {
            load.refuse(i_key, format_args!("and {z_key} add up to more than 1"));
        }
        Zip { z, i, p: 1.0 - z - i }
    };
    let real = zip(["z_fraction", "i_fraction"], Zip { z: 0.0, i: 0.0, p: 1.0 });
    Law { real, reactive: zip(["q_z_fraction", "q_i_fraction"], real) }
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
