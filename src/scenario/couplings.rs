//! The keys of machines, inverters and stiff connections.

use gridloop_models::coupling::{
    CouplingSpec, ExciterSpec, FormingSpec, GovernorSpec, InductionSpec, InverterLoss, InverterSpec,
    MachineSpec, StiffSpec, SynchronousSpec,
};
use gridloop_models::network::{BASE_KVA, BusSpec};
use gridloop_models::phasor::Complex;

use super::network::impedance;
use super::{ieee1547, phases};
use crate::input::{Fields, Range};

const REACTANCE: Range = Range::within(0.001, 100.0);
const TIME_CONSTANT: Range = Range::within(0.001, 1000.0);
const INERTIA: Range = Range::within(0.01, 1000.0);
const DROOP_PCT: Range = Range::within(0.01, 20.0);
/// The short-circuit impedance of a source that gives none: stiff, yet well within rounding.
const STIFF_PU: Complex = Complex::new(0.0, 1e-6);

/// `rated_pu` is the engine's rating over the machine's.
pub(super) fn synchronous(unit: &Fields, rated_pu: f64) -> CouplingSpec {
    let lag = |key: &str, default_s: f64| unit.number(key, TIME_CONSTANT).or(default_s);
    let lead = |key: &str, default_s: f64| unit.number(key, Range::within(0.0, 1000.0)).or(default_s);
    CouplingSpec::Synchronous(SynchronousSpec {
        machine: machine(unit),
        governor: GovernorSpec {
            droop: unit.percent("droop_pct", DROOP_PCT).or(0.05),
            isochronous: unit.choice("governor", &[("droop", false), ("isochronous", true)]).or(false),
            limits: (
                unit.number("torque_min_pu", Range::within(-1.0, 0.0)).or(-0.1),
                unit.number("torque_max_pu", Range::above(0.0, 10.0)).or(1.1 * rated_pu),
            ),
            t1: lag("t1_s", 0.08),
            t2: lead("t2_s", 0.35),
            t3: lag("t3_s", 0.9),
            ki: unit.number("isochronous_gain", Range::above(0.0, 100.0)).or(1.0),
            ks: unit.number("sharing_gain", Range::above(0.0, 10.0)).or(0.05),
        },
        exciter: ExciterSpec {
            gain: unit.number("exciter_gain", Range::within(1.0, 1e4)).or(200.0),
            limits: (
                unit.number("field_min_pu", Range::within(-20.0, 0.9)).or(0.0),
                unit.number("field_max_pu", Range::within(1.0, 20.0)).or(7.0),
            ),
            q_droop: unit.percent("q_droop_pct", Range::within(0.0, 20.0)).or(0.04),
            ta: lead("ta_s", 0.6),
            tb: lag("tb_s", 4.0),
            te: lag("te_s", 0.05),
        },
        speed_limits: (
            unit.number("speed_min_pu", Range::within(0.1, 1.0)).or(0.75),
            unit.number("speed_max_pu", Range::within(1.0, 2.0)).or(1.25),
        ),
    })
}

/// The zero-, positive- and negative-sequence reactance of a circulant impedance matrix, whose first
/// row is `j x_self`, `r + j x` and `-r + j x`. Phase b lags a by 120 degrees.
fn sequences(unit: &Fields) -> Option<[f64; 3]> {
    let keys = ["self_x_pu", "mutual_r_pu", "mutual_x_pu"];
    keys.iter().filter_map(|key| unit.get(key)).last()?;
    let [own, r, x] = keys.map(|key| unit.number(key, Range::within(-100.0, 100.0)).required());
    let [x0, x1, x2] = [own + 2.0 * x, own - x - 3f64.sqrt() * r, own - x + 3f64.sqrt() * r];
    if x0 < 0.001 || x2 < 0.001 || x2 > 0.99 * x1.min(1.65) {
        unit.refuse_all(format_args!("has a matrix with X0 = {x0:.3}, X1 = {x1:.3} and X2 = {x2:.3}; allowed: all above 0, and X2 below X1 and 1.6"));
    }
    Some([x0, x1, x2])
}

/// The reactances must rise from `xl` through `xpp` to `xd` and `xq`. Defaults fit in between.
fn machine(unit: &Fields) -> MachineSpec {
    let [given_x0, given_xd, given_xpp] =
        sequences(unit).map_or([None; 3], |reactances| reactances.map(Some));
    let xd = unit.number("xd_pu", REACTANCE).or(given_xd.unwrap_or(2.0));
    let xq = unit.number("xq_pu", Range::within(0.001, xd)).or(xd.min(1.65));
    let xpp =
        unit.number("xpp_pu", Range::within(0.001, 0.99 * xq)).or(given_xpp.unwrap_or(0.15f64.min(xq / 2.0)));
    let x0 = unit.number("x0_pu", REACTANCE).or(given_x0.unwrap_or(0.05));
    let lag = |key: &str, default_s: f64| unit.number(key, TIME_CONSTANT).or(default_s);
    MachineSpec {
        h: unit.number("h_s", INERTIA).or(1.0),
        d: unit.number("damping_pu", Range::within(0.0, 100.0)).or(0.0),
        ra: unit.number("ra_pu", Range::within(0.0, 0.5)).or(0.01),
        xl: unit.number("xl_pu", Range::within(0.0, 0.999 * xpp)).or(0.08f64.min(0.6 * xpp)),
        xd,
        xq,
        xd1: unit.number("xd1_pu", Range::above(xpp, 0.999 * xd)).or((1.5 * xpp).min((xpp + xd) / 2.0)),
        xq1: unit.number("xq1_pu", Range::above(xpp, xq)).or(0.55f64.max(2.0 * xpp).min(xq)),
        xpp,
        td10: lag("td10_s", 3.5),
        tq10: lag("tq10_s", 0.4),
        td20: lag("td20_s", 0.025),
        tq20: lag("tq20_s", 0.05),
        r2: unit.number("r2_pu", Range::within(0.0, 0.5)).or(0.03),
        x0: unit.flag("earthed").or(true).then_some(x0),
    }
}

pub(super) fn induction(unit: &Fields, is_motor: bool) -> CouplingSpec {
    let number = |key: &str, range: Range| unit.number(key, range).required();
    CouplingSpec::Induction(InductionSpec {
        stator: Complex::new(number("rs_pu", Range::within(0.0, 0.5)), number("xs_pu", REACTANCE)),
        rotor: Complex::new(number("rr_pu", Range::within(1e-4, 0.5)), number("xr_pu", REACTANCE)),
        xm: number("xm_pu", REACTANCE),
        h: unit.number("h_s", INERTIA).or(if is_motor { 0.5 } else { 1.5 }),
        fan: is_motor && unit.choice("load", &[("constant", false), ("fan", true)]).or(false),
    })
}

pub(super) fn inverter(
    unit: &Fields,
    rated_kw: f64,
    nominal_hz: f64,
    bus: Option<&BusSpec>,
    may_form: bool,
) -> CouplingSpec {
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
    let mut spec = InverterSpec {
        loss: loss.unwrap_or_default(),
        current_limit_pu: unit.number("current_limit_pu", Range::within(1.0, 1000.0)).or(if forms {
            1.5
        } else {
            1.1
        }),
        neutral_pu: Some(unit.number("neutral_pu", Range::within(0.0, 10.0)).or(forms.into()))
            .filter(|&rating| rating > 0.0),
        forming: forms.then(|| forming(unit)),
        legs: None,
        leg_band_squared: (0.0, f64::INFINITY),
        ieee1547: None,
    };
    spec.loss.standby_kw += unit.number("standby_kw", Range::NOT_NEGATIVE).or(0.0);
    if !forms {
        let has_legs = unit.get("phases").or(unit.get("connection")).is_some()
            || bus.is_some_and(|bus| bus.phases != [true; 3]);
        spec.legs = has_legs.then(|| phases::legs(unit, bus));
        if let Some(legs) = &spec.legs {
            let rated = phases::rated_squared(unit, legs, bus);
            let edge = |key, default: f64| rated * unit.number(key, Range::NOT_NEGATIVE).or(default).powi(2);
            spec.leg_band_squared = (edge("v_min_pu", 0.0), edge("v_max_pu", f64::INFINITY));
        }
        spec.ieee1547 = Some(unit.table("ieee1547"))
            .filter(Fields::is_present)
            .map(|table| ieee1547::read(&table, nominal_hz).into());
    }
    CouplingSpec::Inverter(spec)
}

fn forming(unit: &Fields) -> FormingSpec {
    FormingSpec {
        droop: unit.percent("droop_pct", DROOP_PCT).or(0.02),
        q_droop: unit.percent("q_droop_pct", Range::within(0.0, 20.0)).or(0.05),
        z: impedance(unit, ["r_pu", "x_pu"], Some(Complex::new(0.03, 0.15))),
        filter_s: unit.number("filter_s", TIME_CONSTANT).or(0.02),
        relief_gains: (
            unit.number("overload_kp", Range::within(0.0, 10.0)).or(0.01),
            unit.number("overload_ki", Range::above(0.0, 100.0)).or(0.1),
        ),
    }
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
