//! The quasi-static plant against closed forms.

use gridloop_models::phasor::Complex;

use crate::support::{ISLAND, Lab, ON_GRID, assert_has, assert_near, number};

const GENSET: &str = "genset.g1 = { bus = 'b1', kw = 100, kva = 125, p_kw = 60, ra_pu = 0 }\n";

#[test]
fn droop_shares_a_load_by_rating_over_droop() {
    let trace = Lab::with(&[
        ISLAND,
        GENSET,
        "
        genset.g2 = { bus = 'b1', kw = 200, kva = 250, p_kw = 100, ra_pu = 0, droop_pct = 4 }
        battery.b = { bus = 'b1', kw = 40, kva = 50, capacity_kwh = 100, control = 'forming', droop_pct = 2 }
        load.l = { bus = 'b1', kw = 205, kvar = 40 }
    ",
    ])
    .run(". --duration 2s")
    .trace;
    // 45 kW falls on 2500 + 6250 + 2500 kW per unit of speed.
    for t_s in [0.0, 2.0] {
        assert_near(trace.at("b1.f_hz", t_s), 60.0 * (1.0 - 0.004), 1e-8);
        for (unit, p_kw) in [("g1", 70.0), ("g2", 125.0), ("b", 10.0)] {
            assert_near(trace.at(&format!("{unit}.p_kw"), t_s), p_kw, 1e-6);
        }
    }
    // So does the reactive power: 40 kvar on 3125 + 6250 + 1000 kvar per unit of voltage.
    assert_near(trace.last("b1.v_pu"), 1.0 - 40.0 / 10_375.0, 1e-8);
}

#[test]
fn a_feeder_follows_its_nose_curve_from_light_load_to_the_tip_and_back() {
    // Near the tip the fixed point creeps, and Newton's method takes over.
    let loads_pu = [0.05, 0.1, 0.3, 0.49, 0.4995, 0.2, 0.21];
    let trace = Lab::with(&[
        ON_GRID,
        &format!(
            "
        bus.far.kv = 0.4
        line.l = {{ from = 'b1', to = 'far', r1_ohm = 0, x1_ohm = 0.08 }}
        profile.p = {{ values = {loads_pu:?}, step = '30s' }}
        load.d = {{ bus = 'far', kw = 1000, kvar = 0, profile = 'p' }}
    "
        ),
    ])
    .run(". --duration 210s --set source.grid.x1_ohm=0.08 --set source.grid.r1_ohm=0")
    .trace;
    for (index, p_pu) in loads_pu.into_iter().enumerate() {
        // Behind 1 pu of reactance, V^4 - V^2 + P^2 = 0.
        let v_pu = (0.5 + (0.25f64 - p_pu * p_pu).sqrt()).sqrt();
        for t_s in [1.0, 30.0] {
            assert_near(trace.at("far.v_pu", 30.0 * index as f64 + t_s), v_pu, 1e-7);
        }
    }
}

#[test]
fn the_exciter_follows_its_gain_after_a_load_step() {
    let trace = Lab::with(&[ISLAND, "
        genset.g1 = { bus = 'b1', kw = 100, kva = 100, ra_pu = 0, xd_pu = 2, xq_pu = 2, exciter_gain = 50, q_droop_pct = 0 }
        profile.p = { values = [0, 1], step = '1s' }
        load.l = { bus = 'b1', kw = 60, z_fraction = 1, profile = 'p' }
    "]).run(". --duration 2s").trace;
    // Efd = V |1 + j xd g| = K (Vref - V), and no load gave Vref = 1 + 1/K.
    assert_near(trace.last("b1.v_pu"), 51.0 / (50.0 + 1.2f64.hypot(1.0)), 1e-9);
}

#[test]
fn isochronous_units_hold_the_frequency_until_their_limit() {
    let trace = Lab::with(&[
        ISLAND,
        GENSET,
        "
        genset.i1 = { bus = 'b1', kw = 100, kva = 125, ra_pu = 0, governor = 'isochronous' }
        genset.i2 = { bus = 'b1', kw = 200, kva = 250, ra_pu = 0, governor = 'isochronous' }
        profile.p = { values = [210, 415], step = '1s' }
        load.l = { bus = 'b1', kw = 1, profile = 'p' }
    ",
    ])
    .run(". --duration 2s")
    .trace;
    for (signal, within, beyond) in [
        ("b1.f_hz", 60.0, 59.4),
        ("g1.p_kw", 60.0, 85.0),
        ("i1.p_kw", 50.0, 110.0),
        ("i2.p_kw", 100.0, 220.0),
    ] {
        assert_near(trace.at(signal, 1.0), within, 1e-6);
        assert_near(trace.at(signal, 2.0), beyond, 1e-6);
    }
}

#[test]
fn a_genset_on_a_stiff_bus_is_flat_from_the_first_step_and_burns_its_curve() {
    let run = Lab::with(&[
        ON_GRID,
        "
        fuel.diesel.price = 2
        [genset.g1]
        bus = 'b1'
        kw = 100
        p_kw = 60
        fuel = 'diesel'
        fuel_per_kw2h = 0.001
        fuel_per_kwh = 0.25
        fuel_per_h = 3
    ",
    ])
    .run(". --duration 30min --set plant.step=1min");
    run.trace.all("g1.p_kw").iter().for_each(|&p_kw| assert_near(p_kw, 60.0, 1e-6));
    // The engine also gives the stator's loss, 0.01 pu on 125 kVA.
    let shaft_kw = 60.0 + 0.01 * 60.0 * 60.0 / 125.0;
    let litres = 0.5 * (0.001 * shaft_kw * shaft_kw + 0.25 * shaft_kw + 3.0);
    assert_near(number(&run.summary, "totals.fuel.diesel.amount"), litres, 1e-6);
    assert_near(number(&run.summary, "totals.cost"), 2.0 * litres, 1e-6);
}

#[test]
fn an_induction_generator_sits_on_its_t_circuit() {
    let trace = Lab::with(&[
        ON_GRID,
        "
        [wind.w]
        bus = 'b1'
        kw = 150
        kva = 190
        generator = 'induction'
        rs_pu = 0.007
        xs_pu = 0.15
        rr_pu = 0.0072
        xr_pu = 0.15
        xm_pu = 2.95
    ",
    ])
    .run(". --duration 1s")
    .trace;
    let slip = 1.0 - trace.last("w.speed_pu");
    assert!((-0.01..0.0).contains(&slip), "{slip} is not on the stable side");
    let (rotor, magnetising) = (Complex::new(0.0072 / slip, 0.15), Complex::new(0.0, 2.95));
    let stator_current = (Complex::new(0.007, 0.15) + rotor * magnetising / (rotor + magnetising)).inv();
    let rotor_current = stator_current * magnetising / (rotor + magnetising);
    assert_near(-190.0 * rotor_current.norm_sqr() * 0.0072 * (1.0 - slip) / slip, 150.0, 1e-3);
    assert_near(trace.last("w.p_kw"), -190.0 * stator_current.re, 1e-3);
    assert_near(trace.last("w.q_kvar"), 190.0 * stator_current.im, 1e-3);
}

#[test]
fn pv_loses_what_its_inverter_says_and_disconnects_in_the_dark() {
    let trace = Lab::with(&[ON_GRID, "
        profile.sun = { values = [1, 0.2, 0.02], step = '1s' }
        pv.pv = { bus = 'b1', kw = 100, profile = 'sun', inverter_efficiency = 0.91, inverter_efficiency_at_20pct = 0.95 }
    "]).run(". --duration 3s").trace;
    for (t_s, p_kw) in [(1.0, 91.0), (2.0, 19.0), (3.0, 0.0)] {
        assert_near(trace.at("pv.p_kw", t_s), p_kw, 1e-6);
    }
}

#[test]
fn a_step_is_split_where_a_battery_empties() {
    let run = Lab::with(&[ON_GRID, "
        battery.b = { bus = 'b1', kw = 100, p_kw = 90, capacity_kwh = 100, soc_pct = 30, soc_min_pct = 20, discharge_efficiency = 0.9 }
        source.grid.price_per_kwh = 1
    "]).run(". --duration 10min --set plant.step=5min");
    // It draws 100 kW from the store, which lasts six minutes and delivers 9 kWh.
    assert_near(run.trace.at("b.soc_pct", 300.0), 30.0 - 100.0 / 12.0, 1e-9);
    assert_near(run.trace.last("b.soc_pct"), 20.0, 1e-9);
    assert_near(number(&run.summary, "totals.cost"), -9.0, 1e-6);
}

#[test]
fn the_hydrogen_chain_fills_and_empties_its_tank() {
    let lab = Lab::with(&[
        ON_GRID,
        "
        tank.h2 = { min_nm3 = 10, max_nm3 = 100, level_nm3 = 20, compression_loss_pct = 5 }
        electrolyser.el = { bus = 'b1', tank = 'h2', kw = 50, p_kw = -40, efficiency = 0.6 }
        fuel_cell.fc = { bus = 'b1', tank = 'h2', kw = 50, p_kw = 10, efficiency = 0.5 }
    ",
    ]);
    let trace = lab.run(". --duration 1h --set plant.step=5min").trace;
    assert_near(trace.last("h2.level_nm3"), 20.0 + (0.6 * 40.0 / 1.05 - 10.0 / 0.5) / 3.54, 1e-6);
    let drained = lab.run(". --duration 2h --set plant.step=5min --set electrolyser.el.on=false").trace;
    assert_near(drained.last("h2.level_nm3"), 10.0, 1e-9);
    assert_eq!(drained.last("fc.p_kw"), 0.0);
}

#[test]
fn an_overload_stops_charging_and_then_sheds_load() {
    let run = Lab::with(&[
        ISLAND,
        GENSET,
        "
        battery.b = { bus = 'b1', kw = 30, p_kw = -30, capacity_kwh = 1000 }
        profile.p = { values = [100, 150, 50], step = '1h' }
        load.l = { bus = 'b1', kw = 1, profile = 'p' }
    ",
    ])
    .run(". --duration 3h --set plant.step=1h");
    for (signal, values) in
        [("g1.p_kw", [110.0, 110.0, 80.0]), ("b.p_kw", [-10.0, 0.0, -30.0]), ("l.p_kw", [100.0, 110.0, 50.0])]
    {
        run.trace.all(signal)[1..]
            .iter()
            .zip(values)
            .for_each(|(&got, expected)| assert_near(got, expected, 1e-6));
    }
    assert_near(number(&run.summary, "totals.unserved_kwh"), 40.0, 1e-6);
    assert_has(&run.output.stderr, &["upper limit", "fully supplied again"]);
}

#[test]
fn a_surplus_cuts_generation_back() {
    let run =
        Lab::with(&[ISLAND, GENSET, "pv.pv = { bus = 'b1', kw = 200 }\nload.l = { bus = 'b1', kw = 50 }"])
            .run(". --duration 1s");
    // The engine's friction takes 0.1 pu.
    assert_near(run.trace.last("pv.p_kw"), 62.5, 1e-6);
    assert_has(&run.output.stderr, &["lower limit"]);
}

#[test]
fn an_island_dies_with_its_battery_and_leaves_the_other_alone() {
    let run = Lab::with(&[ON_GRID, "
        bus.far.kv = 0.4
        battery.b = { bus = 'far', kw = 100, capacity_kwh = 50, control = 'forming', inverter_efficiency = 0.95 }
        load.l = { bus = 'far', kw = 50 }
    "]).run(". --duration 1h --set plant.step=1min");
    assert!(run.trace.is_finite());
    assert_eq!(run.trace.last("far.v_pu"), 0.0);
    assert_near(run.trace.last("b1.v_pu"), 1.0, 1e-9);
    let [served, unserved] =
        ["served", "unserved"].map(|name| number(&run.summary, &format!("totals.{name}_kwh")));
    assert!((23.0..25.0).contains(&served), "{served}");
    assert_near(served + unserved, 50.0, 1e-6);
    assert_has(&run.output.stderr, &["bus far is dead"]);
}

#[test]
fn a_load_beyond_the_transfer_limit_becomes_an_impedance() {
    let trace = Lab::with(&[
        ON_GRID,
        "
        bus.far.kv = 0.4
        line.l = { from = 'b1', to = 'far', x1_ohm = 0.16 }
        load.big = { bus = 'far', kw = 980 }
    ",
    ])
    .run(". --duration 1s")
    .trace;
    // 0.98 pu at 0.7 pu is a conductance of 2, behind a reactance of 1.
    assert_near(trace.last("far.v_pu"), 1.0 / 5f64.sqrt(), 1e-5);
}

#[test]
fn an_island_of_three_wires_stays_balanced_and_cannot_feed_a_load_to_earth() {
    let lab = Lab::with(&[
        ISLAND,
        "
        pv.pv = { bus = 'b1', kw = 3 }
        battery.b = { bus = 'b1', kw = 5, capacity_kwh = 10, control = 'forming', neutral_pu = 0 }
        load.l = { bus = 'b1', kw = 2, phases = 'a', closed = false }
    ",
    ]);
    let summary = lab.run(". --duration 1min").summary;
    assert_near(number(&summary, "plant.v_min_pu"), number(&summary, "plant.v_max_pu"), 1e-6);
    assert_has(&lab.call("check . --set load.l.closed=true").passed().stderr, &["no neutral to return by"]);
    assert_near(
        lab.run(". --duration 1s --set load.l.closed=true").trace.last("total.unserved_kw"),
        2.0,
        1e-6,
    );
    let with_neutral = lab.run(". --duration 1s --set load.l.closed=true --set battery.b.neutral_pu=");
    assert_near(with_neutral.trace.last("l.p_kw"), 2.0, 1e-6);
}
