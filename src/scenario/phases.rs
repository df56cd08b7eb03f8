//! The keys that say which phases an element is on.

use gridloop_models::network::{BusSpec, Leg};
use gridloop_models::phasor::PHASE_NAMES;

use crate::input::Fields;

pub(super) fn letters(phases: impl IntoIterator<Item = usize>) -> String {
    phases.into_iter().map(|phase| PHASE_NAMES[phase]).collect()
}

/// Some of `a`, `b` and `c`, in the order written.
pub(super) fn parse(text: &str) -> Result<Vec<usize>, String> {
    let phase = |letter: char| PHASE_NAMES.iter().position(|name| name.eq_ignore_ascii_case(&letter));
    let phases: Option<Vec<usize>> = text.trim().chars().map(phase).collect();
    let is_whole = |phases: &Vec<usize>| {
        !phases.is_empty() && (1..phases.len()).all(|at| !phases[..at].contains(&phases[at]))
    };
    phases.filter(is_whole).ok_or_else(|| "is not known; allowed: some of the letters a, b and c".to_owned())
}

/// Reports those of `phases` that `bus` lacks.
pub(super) fn require(fields: &Fields, key: &str, phases: &[usize], bus: Option<&BusSpec>) {
    if let Some(bus) = bus.filter(|bus| phases.iter().any(|&phase| !bus.phases[phase])) {
        let (wanted, has) =
            (letters(phases.iter().copied()), letters((0..3).filter(|&phase| bus.phases[phase])));
        fields.refuse(key, format_args!("needs the phases {wanted}, and bus {} has {has}", bus.name));
    }
}

/// Reads `key`, which defaults to every phase of `bus`.
pub(super) fn read(fields: &Fields, key: &str, bus: Option<&BusSpec>) -> Vec<usize> {
    let all: Vec<usize> = (0..3).filter(|&phase| bus.is_none_or(|bus| bus.phases[phase])).collect();
    let phases = fields.parsed(key, "some of the letters a, b and c", all.clone(), parse).or(all);
    require(fields, key, &phases, bus);
    phases
}

/// Reads `phases` and `connection`.
pub(super) fn legs(fields: &Fields, bus: Option<&BusSpec>) -> Vec<Leg> {
    let phases = read(fields, "phases", bus);
    let is_delta = fields.choice("connection", &[("wye", false), ("delta", true)]).or(false);
    match phases[..] {
        [phase, back] if is_delta => vec![Leg { phase, back: Some(back) }],
        [_, _, _] if is_delta => (0..3).map(|phase| Leg { phase, back: Some((phase + 1) % 3) }).collect(),
        _ => {
            if is_delta {
                fields.refuse("phases", "is one phase, and a delta lies between two or three");
            }
            phases.into_iter().map(|phase| Leg { phase, back: None }).collect()
        }
    }
}

/// The square of a leg's rated voltage `leg_kv`, in per unit of the bus's phase voltage.
pub(super) fn rated_squared(fields: &Fields, legs: &[Leg], bus: Option<&BusSpec>) -> f64 {
    let phase_kv = bus.map_or(f64::NAN, |bus| bus.kv / 3f64.sqrt());
    let leg_kv = fields.number("leg_kv", super::network::KV).optional();
    leg_kv.map_or(legs[0].nominal_squared(), |leg_kv| (leg_kv / phase_kv).powi(2))
}
