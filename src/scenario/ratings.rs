//! The ratings of lines and transformers, what is known of how they warm, and fires.

use gridloop_models::Microgrid;
use gridloop_models::network::BranchKind;
use gridloop_models::thermal::{
    Air, Body, ConductorSpec, Derating, FireSpec, Joule, RatingSpec, WindingHeat,
};

use super::names::{Kind, Names};
use super::units::RATING;
use super::weather::{self, Quantity};
use crate::input::{Fields, Range};

/// The heat capacity of a common steel-cored conductor of 28.14 mm, for each square of its diameter.
const J_PER_M_K_MM2: f64 = 1310.0 / (28.14 * 28.14);
/// Aluminium's resistance at 75 degC over that at 25.
const WARM_RESISTANCE: f64 = 1.2;
const CONDUCTOR_DEGC: Range = Range::within(-90.0, 600.0);
const LENGTH_M: Range = Range::within(0.1, 1000.0);

/// Reads the rating of the branch that was added last, if it has one.
pub(super) fn read(fields: &Fields, grid: &mut Microgrid) {
    let branch = grid.branches.len() - 1;
    let rating = match &grid.branches[branch].kind {
        BranchKind::Line(line) => {
            let kv = grid.buses.get(line.buses[0]).map_or(f64::NAN, |bus| bus.kv);
            of_line(fields, branch, line.most_a, kv, grid)
        }
        BranchKind::Transformer(transformer) => of_transformer(fields, branch, transformer.kva, grid),
        BranchKind::Shunt(_) => None,
    };
    if let (Some(_), BranchKind::Line(line)) = (&rating, &mut grid.branches[branch].kind) {
        line.most_a = f64::INFINITY;
    }
    grid.ratings.extend(rating);
}

/// A plain `max_a` stays with its line.
fn of_line(fields: &Fields, branch: usize, most_a: f64, kv: f64, grid: &Microgrid) -> Option<RatingSpec> {
    let (most_kva, table) = (fields.number("max_kva", RATING).optional(), fields.table("conductor"));
    if most_kva.is_some() && most_a.is_finite() {
        fields.refuse("max_kva", "and max_a both give its rating; keep one");
    }
    let (kva, by_current) = (most_kva.unwrap_or(3f64.sqrt() * kv * most_a), most_kva.is_none());
    let mut rating = RatingSpec { branch, kva, by_current, derating: Derating::default(), body: Body::Plain };
    if table.is_present() {
        for quantity in [Quantity::Ambient, Quantity::Wind, Quantity::Sun] {
            quantity.need(fields, "conductor", &grid.weather);
        }
        rating.body = Body::Conductor(conductor(&table, joule(&table, &rating, kv), grid));
    }
    let obstacle = if table.is_present() {
        Some("a conductor, whose rating follows the weather anyway")
    } else {
        kva.is_infinite().then_some("neither max_a nor max_kva")
    };
    if obstacle.is_none() || fields.get("derated").is_some() {
        rating.derating = weather::derating(fields, grid, obstacle);
    }
    (table.is_present() || !by_current || rating.derating.0.is_some()).then_some(rating)
}

fn joule(table: &Fields, rating: &RatingSpec, kv: f64) -> Joule {
    if let Some(rated) = table.number("rated_w_per_m", Range::above(0.0, 1e4)).optional() {
        if rating.kva.is_infinite() {
            table.refuse("rated_w_per_m", "is the heat at the line's rating, which needs max_a or max_kva");
        }
        return Joule { at_25: rated / (rating.kva * rating.kva), per_k: 0.0 };
    }
    let cool = table.number("r25_ohm_per_km", Range::above(0.0, 100.0)).required();
    let warm = table.number("r75_ohm_per_km", Range::within(cool, 2.0 * cool)).or(WARM_RESISTANCE * cool);
    if !rating.by_current {
        table.refuse("r25_ohm_per_km", "is heated by a current, so give the line max_a instead of max_kva");
    }
    let per_kva2 = |ohm_per_km: f64| ohm_per_km / 1000.0 / (3.0 * kv * kv);
    Joule { at_25: per_kva2(cool), per_k: per_kva2(warm - cool) / 50.0 }
}

fn conductor(table: &Fields, joule: Joule, grid: &Microgrid) -> ConductorSpec {
    let diameter_mm = table.number("diameter_mm", Range::within(1.0, 200.0)).required();
    ConductorSpec {
        weather: grid.weather,
        diameter_m: diameter_mm / 1000.0,
        projected_m2_per_m: table.number("projected_m2_per_m", Range::FRACTION).or(diameter_mm / 1000.0),
        absorptivity: table.number("absorptivity", Range::FRACTION).or(0.5),
        emissivity: table.number("emissivity", Range::FRACTION).or(0.5),
        j_per_m_k: table
            .number("j_per_m_k", Range::within(1.0, 1e6))
            .or(J_PER_M_K_MM2 * diameter_mm * diameter_mm),
        max_degc: table.number("max_degc", Range::within(30.0, 300.0)).or(75.0),
        initial_degc: table.number("initial_degc", CONDUCTOR_DEGC).optional(),
        height_m: table.number("height_m", LENGTH_M).or(10.0),
        heading_deg: table.number("heading_deg", Range::within(-360.0, 360.0)).or(90.0),
        air: Air {
            density: table.number("air_kg_per_m3", Range::within(0.3, 2.0)).optional(),
            viscosity: table.number("air_pa_s", Range::within(1e-5, 1e-4)).optional(),
            conductivity: table.number("air_w_per_m_k", Range::within(0.01, 0.1)).optional(),
            elevation_m: table.number("elevation_m", Range::within(-500.0, 6000.0)).or(0.0),
        },
        joule,
    }
}

fn of_transformer(fields: &Fields, branch: usize, rated_kva: f64, grid: &Microgrid) -> Option<RatingSpec> {
    let (most_kva, derating) =
        (fields.number("max_kva", RATING).optional(), weather::derating(fields, grid, None));
    let (rise, exponent) = (Range::within(0.0, 150.0), Range::within(0.5, 1.0));
    let heat = WindingHeat {
        ambient: grid.weather.ambient.unwrap_or(usize::MAX),
        rated_kva,
        oil_rise_k: fields.number("oil_rise_k", rise).or(40.0),
        spot_rise_k: fields.number("hot_spot_rise_k", rise).or(35.0),
        loss_ratio: fields.number("loss_ratio", Range::within(0.0, 100.0)).or(6.0),
        oil_exponent: fields.number("oil_exponent", exponent).or(0.8),
        spot_exponent: fields.number("hot_spot_exponent", exponent).or(0.8),
    };
    let body = if derating.0.is_some() { Body::Winding(heat) } else { most_kva.map(|_| Body::Plain)? };
    Some(RatingSpec { branch, kva: most_kva.unwrap_or(rated_kva), by_current: false, derating, body })
}

pub(super) fn read_fires(root: &Fields, grid: &mut Microgrid, names: &mut Names) {
    for (name, fire) in root.elements("fire") {
        let rating = fire.parsed("line", "the name of a line", usize::MAX, |name| {
            let branch = names.find(name, Kind::Branch)?;
            let found = grid
                .ratings
                .iter()
                .position(|rating| rating.branch == branch && rating.conductor().is_some());
            found.ok_or_else(|| format!("has nothing to heat; give it a table [line.{name}.conductor]"))
        });
        let rating = rating.required();
        let share = |key: &str, usual: f64| fire.number(key, Range::FRACTION).or(usual);
        grid.fires.push(FireSpec {
            name: names.claim(name, Kind::Control, grid.fires.len(), &fire),
            rating,
            distance_m: fire.number("distance_m", Range::within(0.0, 1e5)).required(),
            spread_m_s: fire.number("spread_kg_per_m3", Range::within(0.0, 10.0)).or(0.07)
                / fire.number("fuel_kg_per_m3", Range::within(0.1, 1000.0)).or(40.0),
            width_m: fire.number("width_m", LENGTH_M).or(8.0),
            length_m: fire.number("length_m", LENGTH_M).or(10.0),
            tilt_deg: fire.number("tilt_deg", Range::within(0.0, 70.0)).or(20.0),
            flame_k: fire.number("flame_k", Range::within(500.0, 2500.0)).or(1200.0),
            effectiveness: share("emissivity", 0.5)
                * share("transmissivity", 1.0)
                * share("absorptivity", 1.0),
        });
    }
}
