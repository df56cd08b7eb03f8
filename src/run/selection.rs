//! The names that a peer asks for: signals by pattern, of those that it may read.

use gridloop_models::signals::Signal;

use crate::access::{EVERYTHING, Grant, Right};
use crate::input::{did_you_mean, excerpt, matches_pattern};

const MOST_PATTERNS: usize = 1000;
const MOST_PATTERN_BYTES: usize = 320;

/// Refuses a peer's `name`, which may be of any length, as no `what`.
pub(crate) fn no_such<'a>(name: &str, what: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let shown = excerpt(name);
    format!("`{shown}` is no {what}; {}", did_you_mean(&shown, known))
}

/// Their places in `table`, in its order. Without patterns it is all of them.
pub(crate) fn choose_signals(
    table: &[Signal],
    patterns: Option<&[String]>,
    grant: &Grant,
) -> Result<Vec<usize>, String> {
    let readable = || table.iter().enumerate().filter(|(_, row)| grant.reads(&row.name));
    let Some(patterns) = patterns else { return Ok(readable().map(|(index, _)| index).collect()) };
    if patterns.len() > MOST_PATTERNS || patterns.iter().any(|pattern| pattern.len() > MOST_PATTERN_BYTES) {
        return Err(format!("`signals` is too long; allowed: up to {MOST_PATTERNS} short names"));
    }
    let (mut chosen, mut is_used) = (Vec::new(), vec![false; patterns.len()]);
    for (index, row) in readable() {
        for (_, is_used) in
            patterns.iter().zip(&mut is_used).filter(|(pattern, _)| matches_pattern(pattern, &row.name))
        {
            *is_used = true;
            chosen.push(index);
        }
    }
    chosen.dedup();
    let Some((idle, _)) = patterns.iter().zip(is_used).find(|(_, is_used)| !is_used) else {
        return Ok(chosen);
    };
    let limit = if grant.allows(Right::Read, EVERYTHING) { "" } else { " that this token may read" };
    Err(format!(
        "`{idle}` matches no signal{limit}; {}",
        did_you_mean(idle, readable().map(|(_, row)| row.name.as_str()))
    ))
}
