//! A plant step does not allocate, whatever happens in it.
#![allow(unsafe_code, reason = "counting allocations means being the allocator")]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use gridloop::Scenario;
use gridloop_models::{Event, Plant, Supply};

thread_local!(static ALLOCATIONS: Cell<u64> = const { Cell::new(0) });

struct Counting;

// SAFETY: every call goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller upholds `alloc`'s contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller upholds `dealloc`'s contract.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[test]
fn a_day_with_starts_stops_overload_and_blackout_allocates_nothing() {
    let scenario = Scenario::open("cigre-mv").unwrap();
    let mut plant = Plant::new(&scenario.grid, scenario.start, scenario.mode).unwrap();
    assert!(ALLOCATIONS.get() > 0, "the counter counts");
    let commands = [
        (1, "b8", "p_set_kw", 500.0),
        (2, "el14", "run", 1.0),
        (2, "el14", "p_set_kw", -200.0),
        (10, "g3", "run", 1.0),
        (11, "g2", "run", 1.0),
        (12, "g1", "run", 1.0),
        (20, "g4", "run", 0.0),
        (21, "g1", "run", 0.0),
        (21, "g2", "run", 0.0),
        (21, "g3", "run", 0.0),
        (22, "g4", "run", 1.0),
    ];
    let (mut allocations, mut seen) = (0, Vec::new());
    for hour in 0..24 {
        for &(_, element, command, value) in commands.iter().filter(|command| command.0 == hour) {
            let id = plant.signals().find(element, command).unwrap();
            plant.signals_mut().set(id, value);
        }
        for _ in 0..3600 {
            let before = ALLOCATIONS.get();
            plant.step(scenario.step).unwrap();
            allocations += ALLOCATIONS.get() - before;
            seen.extend(
                plant.events().iter().filter_map(|event| {
                    if let Event::Island(_, supply) = event { Some(*supply) } else { None }
                }),
            );
        }
    }
    for kind in [Supply::Overloaded, Supply::Dead, Supply::Whole] {
        assert!(seen.contains(&kind), "{kind:?} never happened");
    }
    assert_eq!(allocations, 0);
}

#[test]
fn faults_switching_and_trips_allocate_nothing_in_either_mode() {
    let folder = tempfile::tempdir().unwrap();
    for plant_keys in ["{ mode = 'dynamic', step = '5ms' }", "{ step = '50ms' }"] {
        let text = format!("base = 'cigre-mv'\nplant = {plant_keys}\n{DISTURBANCES}");
        std::fs::write(folder.path().join("scenario.toml"), text).unwrap();
        let scenario = Scenario::open(folder.path().to_str().unwrap()).unwrap();
        let mut plant = Plant::new(&scenario.grid, scenario.start, scenario.mode).unwrap();
        let (before, mut events) = (ALLOCATIONS.get(), 0);
        while plant.now().as_secs() < 40 {
            plant.step(scenario.step).unwrap();
            events += plant.events().len();
        }
        assert_eq!(ALLOCATIONS.get(), before, "{plant_keys}");
        assert!(events > 10, "{events}");
    }
}

#[test]
fn a_dc_collapse_and_its_recovery_allocate_nothing_in_either_mode() {
    let folder = tempfile::tempdir().unwrap();
    for plant_keys in ["{ mode = 'dynamic', step = '5ms' }", "{ step = '50ms' }"] {
        let events = "event.a = { at = '1s', for = '1s', set.cable.close_neutral = false }\nevent.b = { at = '9s', for = '2s', trip = 'interlink' }";
        std::fs::write(
            folder.path().join("scenario.toml"),
            format!("base = 'hybrid-ac-dc'\nplant = {plant_keys}\n{events}"),
        )
        .unwrap();
        let scenario = Scenario::open(folder.path().to_str().unwrap()).unwrap();
        let mut plant = Plant::new(&scenario.grid, scenario.start, scenario.mode).unwrap();
        let (before, mut events) = (ALLOCATIONS.get(), 0);
        while plant.now().as_secs() < 20 {
            plant.step(scenario.step).unwrap();
            events += plant.events().iter().filter(|event| matches!(event, Event::Dc(_))).count();
        }
        assert_eq!(ALLOCATIONS.get(), before, "{plant_keys}");
        assert!(events > 6, "{events}");
    }
}

#[test]
fn leaving_and_rejoining_a_stiff_grid_allocates_nothing() {
    let scenario = Scenario::open("lab-bench").unwrap();
    let mut plant = Plant::new(&scenario.grid, scenario.start, scenario.mode).unwrap();
    let run = plant.signals().find("genset", "run").unwrap();
    let (before, mut switchings) = (ALLOCATIONS.get(), 0);
    for minute in 0..30 {
        plant.signals_mut().set_flag(run, (5..25).contains(&minute));
        for _ in 0..60 {
            plant.step(scenario.step).unwrap();
            switchings += plant.events().iter().filter(|event| matches!(event, Event::Switched(..))).count();
        }
    }
    assert_eq!((ALLOCATIONS.get(), switchings), (before, 2));
}

#[test]
fn fire_heat_homes_and_workstations_allocate_nothing() {
    for name in ["wildfire", "heat-wave", "industrial-plant", "robust-cooling"] {
        let scenario = Scenario::open(name).unwrap();
        let mut plant = Plant::new(&scenario.grid, scenario.start, scenario.mode).unwrap();
        let before = ALLOCATIONS.get();
        (0..200).for_each(|_| plant.step(scenario.step).unwrap());
        assert_eq!(ALLOCATIONS.get(), before, "{name}");
    }
}

const DISTURBANCES: &str = "
    battery.b18.control = 'forming'
    pv.pv5.ieee1547.uv2_time = '100ms'
    line.l13.closed = true
    line.l14.closed = true
    regulator.r = { transformer = 't2', pt_ratio = 60, set_v = 123, delay = '1s' }
    relay.oc = { kind = 'over-current', branch = 'l13', pickup_a = 150, delay = '100ms', trips = ['l13', 'l14'] }
    fault.f = { bus = 'n12', phases = 'ab', r_ohm = 2, at = '1s', for = '1s' }
    event.mend = { at = '5s', close = ['l13', 'l14'], start = 'g2' }
    event.blackout = { at = '35s', trip = ['g*', 'b18'] }
";
