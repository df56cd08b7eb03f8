//! Dates and times of day, in the spellings of ISO 8601 and of spreadsheets.

use jiff::Timestamp;
use jiff::civil::{Date, DateTime, Time};
use jiff::fmt::temporal::DateTimeParser;
use jiff::tz::TimeZone;

const YEARS: std::ops::RangeInclusive<i16> = 1900..=2200;
/// Each with spaces for its separators.
const PLAIN_DATES: [&str; 6] = ["%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y"];
const TIMES: [&str; 4] = ["%H:%M", "%H:%M:%S%.f", "%I:%M%p", "%I:%M:%S%.f%p"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum DateOrder {
    DayFirst,
    MonthFirst,
}

/// What a clock showed.
#[derive(PartialEq)]
pub(crate) struct Stamp {
    pub(crate) shown: DateTime,
    /// Its offset from UTC, if it has one.
    pub(crate) zone: Option<TimeZone>,
}

/// A date with or without a time. `order` is for one such as 03/04/2025.
pub(crate) fn parse_stamp(text: &str, order: DateOrder) -> Option<Stamp> {
    let text = text.trim().to_uppercase();
    let Some(colon) = text.find(':') else {
        return Some(Stamp { shown: parse_date(&text, order)?.into(), zone: None });
    };
    let (date, clock) = text.split_at(text[..colon].rfind([' ', 'T'])?);
    let clock = &clock[1..];
    let (time, zone) = clock.split_at(clock.find(['+', '-', 'Z', 'U', 'G']).unwrap_or(clock.len()));
    let zone = match zone {
        "" => None,
        "Z" | "UTC" | "GMT" => Some(TimeZone::UTC),
        _ => Some(parse_zone(zone.trim_start_matches(['Z', 'U', 'T', 'C', 'G', 'M']))?),
    };
    let date = parse_date(date, order)?;
    let shown = match time.trim() {
        "24:00" | "24:00:00" => date.tomorrow().ok()?.into(),
        time => date.to_datetime(parse_time_of_day(time)?),
    };
    Some(Stamp { shown, zone })
}

/// A name such as Europe/Berlin, or an offset such as +01:00.
pub(crate) fn parse_zone(text: &str) -> Option<TimeZone> {
    DateTimeParser::new().parse_time_zone(text.trim()).ok()
}

pub(crate) fn parse_time_of_day(text: &str) -> Option<Time> {
    let text: String = text.split_whitespace().collect();
    TIMES.into_iter().find_map(|format| Time::strptime(format, &text).ok())
}

fn parse_date(text: &str, order: DateOrder) -> Option<Date> {
    let parts: Vec<_> = text.split(['-', '/', '.', ',', ' ']).filter(|part| !part.is_empty()).collect();
    // Nobody writes the month first with points.
    let ordered = match order {
        DateOrder::MonthFirst if !text.contains('.') => ["%m %d %Y", "%m %d %y"],
        _ => ["%d %m %Y", "%d %m %y"],
    };
    let (is_whole, text) = (parts.len() == 3, parts.join(" "));
    let mut dates =
        PLAIN_DATES.into_iter().chain(ordered).filter_map(|format| Date::strptime(format, &text).ok());
    dates.find(|date| is_whole && YEARS.contains(&date.year()))
}

/// A spreadsheet's count of days since 1899-12-30, to the second and as ISO 8601. It has no zone.
pub(crate) fn spell_serial_date(text: &str) -> Option<String> {
    const DAYS_TO_1970: f64 = 25_569.0;
    let days = text.parse::<f64>().ok().filter(|days| (DAYS_TO_1970..100_000.0).contains(days))?;
    let instant = Timestamp::from_second(((days - DAYS_TO_1970) * 86_400.0).round() as i64).ok()?;
    Some(TimeZone::UTC.to_datetime(instant).to_string())
}

/// Seconds or milliseconds since 1970, from 2001 on, as ISO 8601 in UTC.
pub(crate) fn spell_unix_time(text: &str) -> Option<String> {
    let number = text.parse::<f64>().ok()?;
    let seconds = [number, number / 1000.0].into_iter().find(|seconds| (1e9..7e9).contains(seconds))?;
    Some(Timestamp::from_microsecond((seconds * 1e6).round() as i64).ok()?.to_string())
}
