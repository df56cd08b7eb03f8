//! The keys of machines, inverters and stiff connections.

use gridloop_models::coupling::{
    CouplingSpec, FormingSpec, InductionSpec, InverterLoss, InverterSpec, StiffSpec, SynchronousSpec,
};
use gridloop_models::network::{BASE_KVA, BusSpec};
use gridloop_models::phasor::Complex;

use super::network::impedance;
use crate::input::{Fields, Range};

const REACTANCE: Range = Range::within(0.001, 100.0);
const DROOP_PCT: Range = Range::within(0.01, 20.0);
/// The short-circuit impedance of a source that gives none: stiff, yet well within rounding.
const STIFF_PU: Complex = Complex::new(0.0, 1e-6);

/// `rated_pu` is the engine's rating over the machine's.
pub(super) fn synchronous(unit: &Fields, rated_pu: f64) -> CouplingSpec {
    let xd = unit.number("xd_pu", REACTANCE).or(2.0);
    let x0 = unit.number("x0_pu", REACTANCE).or(0.05);
    CouplingSpec::Synchronous(SynchronousSpec {
        ra: unit.number("ra_pu", Range::within(0.0, 0.5)).or(0.01),
        xd,
        xq: unit.number("xq_pu", Range::within(0.001, xd)).or(xd.min(1.65)),
        r2: unit.number("r2_pu", Range::within(0.0, 0.5)).or(0.03),
        xpp: unit.number("xpp_pu", Range::within(0.001, xd)).or(0.15),
        x0: unit.flag("earthed").or(true).then_some(x0),
        droop: unit.percent("droop_pct", DROOP_PCT).or(0.05),
        isochronous: unit.choice("governor", &[("droop", false), ("isochronous", true)]).or(false),
        torque_limits: (
            unit.number("torque_min_pu", Range::within(-1.0, 0.0)).or(-0.1),
            unit.number("torque_max_pu", Range::above(0.0, 10.0)).or(1.1 * rated_pu),
        ),
        exciter_gain: unit.number("exciter_gain", Range::within(1.0, 1e4)).or(200.0),
        field_limits: (
            unit.number("field_min_pu", Range::within(-20.0, 0.9)).or(0.0),
            unit.number("field_max_pu", Range::within(1.0, 20.0)).or(7.0),
        ),
        q_droop: unit.percent("q_droop_pct", Range::within(0.0, 20.0)).or(0.04),
    })
}

pub(super) fn induction(unit: &Fields) -> CouplingSpec {
    let number = |key: &str, range: Range| unit.number(key, range).required();
    CouplingSpec::Induction(InductionSpec {
        stator: Complex::new(number("rs_pu", Range::within(0.0, 0.5)), number("xs_pu", REACTANCE)),
        rotor: Complex::new(number("rr_pu", Range::within(1e-4, 0.5)), number("xr_pu", REACTANCE)),
        xm: number("xm_pu", REACTANCE),
    })
}

pub(super) fn inverter(unit: &Fields, rated_kw: f64, may_form: bool) -> CouplingSpec {
    let at_full = unit.number("inverter_efficiency", Range::within(0.5, 1.0)).or(1.0);
    let at_fifth = unit.number("inverter_efficiency_at_20pct", Range::within(0.5, 1.0)).or(at_full);
    let loss = InverterLoss::fit(rated_kw, at_full, at_fifth);
    if loss.is_none() && (at_full + at_fifth).is_finite() {
        unit.refuse(
            "inverter_efficiency_at_20pct",
            format_args!("and inverter_efficiency = {at_full} would need a negative loss; bring them closer"),
        );
    }
    let forms = may_form && unit.choice("control", &[("following", false), ("forming", true)]).or(false);
    CouplingSpec::Inverter(InverterSpec {
        loss: loss.unwrap_or_default(),
        current_limit_pu: if forms {
            f64::INFINITY
        } else {
            unit.number("current_limit_pu", Range::within(1.0, 10.0)).or(1.1)
        },
        neutral_pu: unit.number("neutral_pu", Range::above(0.0, 10.0)).optional(),
        forming: forms.then(|| FormingSpec {
            droop: unit.percent("droop_pct", DROOP_PCT).or(0.02),
            q_droop: unit.percent("q_droop_pct", Range::within(0.0, 20.0)).or(0.05),
            z: impedance(unit, ["r_pu", "x_pu"], Some(Complex::new(0.03, 0.15))),
        }),
    })
}

/// A source has no rating, so its per-unit values are on [`BASE_KVA`].
pub(super) fn stiff(source: &Fields, bus: Option<&BusSpec>) -> (f64, CouplingSpec) {
    let base_ohm = bus.map_or(f64::NAN, BusSpec::base_ohm);
    let z1_ohm = impedance(source, ["r1_ohm", "x1_ohm"], Some(STIFF_PU * base_ohm));
    let spec = StiffSpec {
        angle_deg: source.number("angle_deg", Range::within(-360.0, 360.0)).or(0.0),
        z1_pu: z1_ohm / base_ohm,
        z0_pu: impedance(source, ["r0_ohm", "x0_ohm"], Some(z1_ohm)) / base_ohm,
    };
    (BASE_KVA, CouplingSpec::Stiff(spec))
}
