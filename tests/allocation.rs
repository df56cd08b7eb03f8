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
