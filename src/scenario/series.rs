//! A CSV file with a column of times.

use std::time::Duration;

use jiff::civil::Time;

use super::calendar::{Calendar, Fault};
use crate::input::{
    DateOrder, File, Problems, Range, Sheet, parse_duration, parse_stamp, parse_time_of_day, show_duration,
    spell_serial_date, spell_unix_time,
};

/// The names of a time column, with the seconds in its unit; zero if each cell has its own, or is a date.
const TIME_COLUMNS: [(&str, f64); 11] = [
    ("time_s", 1.0),
    ("t_s", 1.0),
    ("time_min", 60.0),
    ("time_h", 3600.0),
    ("time_utc", 0.0),
    ("utc_timestamp", 0.0),
    ("timestamp", 0.0),
    ("datetime", 0.0),
    ("date_time", 0.0),
    ("time", 0.0),
    ("date", 0.0),
];
/// Without dates, uneven steps are taken as meant unless this share of them are alike.
const EVEN_SHARE: f64 = 0.9;
/// More wrong times than this are one mistake in every row.
const MOST_FAULTS: usize = 5;

pub(super) struct Series {
    pub(super) sheet: Sheet,
    pub(super) times: Vec<Duration>,
    /// The last row holds for as long as the one before it unless that was a gap, and a single row for ever.
    pub(super) end: Duration,
}

impl Series {
    /// A profile has a calendar. It begins at 0, and may have dates.
    pub(super) fn read(file: &File, calendar: Option<&mut Calendar>, problems: &Problems) -> Option<Self> {
        let mut sheet = Sheet::parse(file, &TIME_COLUMNS.map(|column| column.0), problems)?;
        let (name, index, unit_s) =
            TIME_COLUMNS.iter().find_map(|&(name, unit_s)| Some((name, sheet.key_column(name)?, unit_s)))?;
        let date = sheet.key_column("date").filter(|_| name == "time");
        let whole = |cells: &[String]| match date {
            Some(date) => format!("{} {}", cells[date], cells[index]),
            None => spell_number(name, &cells[index]).unwrap_or_else(|| cells[index].clone()),
        };
        let cells: Vec<String> = sheet.rows.iter().map(|(_, cells)| whole(cells)).collect();
        let report = |(row, reason): Fault| {
            problems.add(&sheet.rows[row].0, format!("{name} = {:?} {reason}", cells[row]));
        };
        let holds_gaps = calendar.as_ref().is_some_and(|calendar| calendar.holds_gaps);
        let times = read_times(&cells, name, unit_s, calendar)
            .map_err(|faults| faults.into_iter().for_each(report))
            .ok()?;

        let from_zero = |micros: i64| Duration::from_micros(micros.try_into().unwrap_or(0));
        let steps = steps_of(&times);
        let usual = find_gap(&steps, true).filter(|_| holds_gaps).map_or(i64::MAX, |(_, usual)| usual);
        let end = times
            .last()
            .zip(steps.last())
            .map_or(Duration::MAX, |(last, &step)| from_zero(last + step.min(usual)));
        let past = times.partition_point(|&time| time <= 0).saturating_sub(1);
        sheet.rows.drain(..past);
        Some(Self { sheet, times: times[past..].iter().copied().map(from_zero).collect(), end })
    }
}

/// A date that is given as a number, in a column whose name tells what that counts.
fn spell_number(column: &str, cell: &str) -> Option<String> {
    match column {
        "date" | "datetime" | "date_time" => spell_serial_date(cell),
        "timestamp" | "utc_timestamp" | "time_utc" => spell_unix_time(cell),
        _ => None,
    }
}

/// In microseconds, rising.
fn read_times(
    cells: &[String],
    name: &str,
    unit_s: f64,
    mut calendar: Option<&mut Calendar>,
) -> Result<Vec<i64>, Vec<Fault>> {
    let is_date = |order| cells.first().is_some_and(|cell| parse_stamp(cell, order).is_some());
    let is_dated = unit_s == 0.0 && (is_date(DateOrder::DayFirst) || is_date(DateOrder::MonthFirst));
    let times = match &mut calendar {
        Some(calendar) if is_dated => {
            calendar.place(cells, name.contains("utc")).map_err(|fault| vec![fault])?
        }
        None if is_dated => {
            return Err(vec![(0, "is a date, but these times count from the start of the run".to_owned())]);
        }
        _ => {
            let read = || cells.iter().map(|cell| read_elapsed(cell, unit_s));
            let faults = || {
                read()
                    .enumerate()
                    .filter_map(|(row, time)| Some((row, time.err()?)))
                    .take(MOST_FAULTS)
                    .collect::<Vec<_>>()
            };
            read().collect::<Result<_, _>>().map_err(|_| faults())?
        }
    };
    check_steps(times, is_dated, calendar.as_deref()).map_err(|fault| vec![fault])
}

fn steps_of(times: &[i64]) -> Vec<i64> {
    times.windows(2).map(|pair| pair[1] - pair[0]).collect()
}

fn check_steps(times: Vec<i64>, is_dated: bool, calendar: Option<&Calendar>) -> Result<Vec<i64>, Fault> {
    let steps = steps_of(&times);
    let zone_hint = if is_dated { "; if the clocks changed, set calendar.zone" } else { "" };
    if let Some(step) = steps.iter().position(|&step| step <= 0) {
        return Err((step + 1, format!("is not later than the row before{zone_hint}")));
    }
    let Some(calendar) = calendar else { return Ok(times) };
    if times.first().is_some_and(|&first| first > 0) {
        return Err((
            0,
            "is the first time; allowed: 0, since a row's time is the start of its interval".to_owned(),
        ));
    }
    match find_gap(&steps, is_dated).filter(|_| !calendar.holds_gaps) {
        None => Ok(times),
        Some((step, usual)) => {
            let [long, usual] = [steps[step], usual]
                .map(|micros| show_duration(Duration::from_micros(micros.unsigned_abs())));
            Err((
                step + 1,
                format!(
                    "is {long} after the row before, where the usual step is {usual}; fill the gap, or set calendar.gaps = \"hold\"{zone_hint}"
                ),
            ))
        }
    }
}

/// The first step that is over one and a half times the usual one, and that usual one.
fn find_gap(steps: &[i64], is_dated: bool) -> Option<(usize, i64)> {
    let mut sorted = steps.to_vec();
    let usual = *sorted.select_nth_unstable(steps.len().checked_sub(1)? / 2).1;
    let alike = steps.iter().filter(|&&step| (step - usual).abs() <= usual / 100).count();
    let is_even = is_dated || alike as f64 >= EVEN_SHARE * steps.len() as f64;
    steps.iter().position(|&step| is_even && 2 * step > 3 * usual).map(|step| (step, usual))
}

fn read_elapsed(cell: &str, unit_s: f64) -> Result<i64, String> {
    let seconds = if unit_s > 0.0 {
        Range::within(0.0, 3.6e8 / unit_s).parse(cell)? * unit_s
    } else if let Some(time) = parse_time_of_day(cell) {
        time.duration_since(Time::midnight()).as_secs_f64()
    } else {
        let refusal = |_| "is no time such as 5min, 17:50 or 2025-03-30 17:50; plain numbers go in a column time_s, time_min or time_h, and serial dates in one named date";
        parse_duration(cell).map_err(refusal)?.as_secs_f64()
    };
    // Rounding to microseconds makes 0.1 h exactly six minutes.
    Ok((seconds * 1e6).round() as i64)
}
