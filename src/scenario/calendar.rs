//! Puts the dated rows of files on the profiles' clock, which counts elapsed time from one instant.

use jiff::Timestamp;
use jiff::tz::{AmbiguousOffset, TimeZone};

use crate::input::DateOrder::{DayFirst, MonthFirst};
use crate::input::{DateOrder, Fields, Stamp, parse_stamp, parse_zone};

/// A row, and the end of the sentence `time = ...`.
pub(super) type Fault = (usize, String);

pub(super) struct Calendar {
    zone: Option<TimeZone>,
    order: Option<DateOrder>,
    takes_repeats_in_order: bool,
    pub(super) holds_gaps: bool,
    /// The key `begins`.
    begins: Option<Stamp>,
    /// Time 0, and how it reads. The first dated file settles it.
    zero: Option<(Timestamp, String)>,
    /// Whether the times so far were tied to UTC, since the two kinds cannot be compared.
    is_zoned: Option<bool>,
}

impl Calendar {
    pub(super) fn read(root: &Fields) -> Self {
        let table = root.table("calendar");
        let zone = table.parsed("zone", "a time zone", TimeZone::UTC, |text| {
            parse_zone(text).ok_or_else(|| "is no time zone, such as Europe/Berlin, UTC or +01:00".to_owned())
        });
        let order =
            table.choice("date_order", &[("day-first", DayFirst), ("month-first", MonthFirst)]).optional();
        let begins = table.parsed("begins", "a date", None, |text| {
            let [one, other] = [DayFirst, MonthFirst].map(|order| parse_stamp(text, order));
            let stamp = one.filter(|one| Some(one) == other.as_ref());
            stamp
                .map(Some)
                .ok_or_else(|| "must be a date such as 2025-03-30, with or without a time".to_owned())
        });
        Self {
            zone: zone.optional(),
            order,
            takes_repeats_in_order: table
                .choice("repeated_hour", &[("refuse", false), ("in-order", true)])
                .or(false),
            holds_gaps: table.choice("gaps", &[("refuse", false), ("hold", true)]).or(false),
            begins: begins.or(None),
            zero: None,
            is_zoned: None,
        }
    }

    /// Microseconds from time 0 for each cell. Only with `begins` can any be negative, and the first never is positive.
    pub(super) fn place(&mut self, cells: &[String], is_utc: bool) -> Result<Vec<i64>, Fault> {
        let mut stamps = self.stamps(cells)?;
        for stamp in &mut stamps {
            stamp.zone = stamp.zone.take().or(is_utc.then_some(TimeZone::UTC));
        }
        let mut instants: Vec<Timestamp> = Vec::new();
        for (row, stamp) in stamps.iter().enumerate() {
            let is_zoned = stamp.zone.is_some() || self.zone.is_some();
            if *self.is_zoned.get_or_insert(is_zoned) != is_zoned {
                let reason = "stands among times of which only some have an offset from UTC; set calendar.zone for the others";
                return Err((row, reason.to_owned()));
            }
            instants.push(self.instant(stamp, instants.last().copied()).map_err(|reason| (row, reason))?);
        }
        check_order(cells, &instants)?;
        let (Some(first), Some(&first_instant)) = (stamps.first(), instants.first()) else {
            return Ok(Vec::new());
        };
        let (zero, shown) = match self.zero.clone() {
            Some(zero) => zero,
            None => self.find_zero(first, first_instant).map_err(|reason| (0, reason))?,
        };
        self.zero = Some((zero, shown.clone()));
        if first_instant > zero || (first_instant < zero && self.begins.is_none()) {
            return Err((
                0,
                format!(
                    "is the first time, but the profiles begin at {shown}; set calendar.begins to a time that every file has, or calendar.zone if midnight is at another time"
                ),
            ));
        }
        if instants.last().is_some_and(|last| *last < zero) {
            return Err((
                instants.len() - 1,
                format!("is the last time, and is before calendar.begins, {shown}"),
            ));
        }
        Ok(instants.iter().map(|instant| instant.as_microsecond() - zero.as_microsecond()).collect())
    }

    /// One order of day and month holds for a whole file.
    fn stamps(&self, cells: &[String]) -> Result<Vec<Stamp>, Fault> {
        let read = |order| -> Result<Vec<Stamp>, usize> {
            cells.iter().enumerate().map(|(row, cell)| parse_stamp(cell, order).ok_or(row)).collect()
        };
        let unreadable = |row| (row, "is no date like the rows before, or like 2025-03-30 17:50".to_owned());
        match (read(DayFirst), read(MonthFirst)) {
            (Ok(one), Ok(other)) => match (one.iter().zip(&other).position(|(one, other)| one != other), self.order) {
                (Some(row), None) => Err((
                    row,
                    "could have the day or the month first; set calendar.date_order to day-first or month-first".to_owned(),
                )),
                (_, Some(MonthFirst)) => Ok(other),
                _ => Ok(one),
            },
            (Ok(stamps), Err(_)) if self.order != Some(MonthFirst) => Ok(stamps),
            (Err(_), Ok(stamps)) if self.order != Some(DayFirst) => Ok(stamps),
            (Ok(_), Err(row)) | (Err(row), Ok(_)) => Err((row, "is no date in the order of calendar.date_order".to_owned())),
            (Err(one), Err(other)) => Err(unreadable(one.max(other))),
        }
    }

    fn instant(&self, stamp: &Stamp, before: Option<Timestamp>) -> Result<Timestamp, String> {
        let zone = stamp.zone.clone().or(self.zone.clone()).unwrap_or(TimeZone::UTC);
        let both = zone.to_ambiguous_timestamp(stamp.shown);
        let instant = match both.offset() {
            AmbiguousOffset::Gap { .. } => {
                return Err("is skipped by a clock change in calendar.zone; for a clock that never changes, give an offset such as +01:00 there".to_owned());
            }
            AmbiguousOffset::Fold { .. } if !self.takes_repeats_in_order => {
                return Err("comes twice in a clock change; give it its offset from UTC, or set calendar.repeated_hour = \"in-order\"".to_owned());
            }
            _ if both.earlier().ok() <= before => both.later(),
            _ => both.earlier(),
        };
        instant.map_err(|error| format!("is no time: {error}"))
    }

    /// `begins`, or else the midnight before the first row, so that the profiles' clock tells the time of day.
    fn find_zero(&self, first: &Stamp, first_instant: Timestamp) -> Result<(Timestamp, String), String> {
        let zone = self.zone.clone().or(first.zone.clone()).unwrap_or(TimeZone::UTC);
        let zero = match &self.begins {
            Some(Stamp { zone: Some(_), .. }) if self.is_zoned == Some(false) => {
                return Err(
                    "has no offset from UTC, and calendar.begins has one; set calendar.zone".to_owned()
                );
            }
            Some(begins) => {
                let stamp = Stamp { shown: begins.shown, zone: begins.zone.clone().or(Some(zone.clone())) };
                self.instant(&stamp, None)
                    .map_err(|reason| format!("cannot be placed, since calendar.begins {reason}"))?
            }
            None => first_instant
                .to_zoned(zone.clone())
                .start_of_day()
                .map_err(|error| error.to_string())?
                .timestamp(),
        };
        Ok((zero, zone.to_datetime(zero).strftime("%F %T").to_string()))
    }
}

/// Names the two slips that would otherwise pass for a gap or a wrong beginning.
fn check_order(cells: &[String], instants: &[Timestamp]) -> Result<(), Fault> {
    const NEARLY_A_YEAR_S: i64 = 360 * 86_400;
    let has_whole_year =
        |cell: &str| cell.split(|letter: char| !letter.is_ascii_digit()).any(|number| number.len() == 4);
    let leap = instants
        .windows(2)
        .position(|pair| (pair[1].as_second() - pair[0].as_second()).abs() > NEARLY_A_YEAR_S);
    if let Some(row) = leap.map(|step| step + 1).filter(|&row| !has_whole_year(&cells[row])) {
        return Err((
            row,
            "is a year from the row before, unless the year stands first; write it with four digits"
                .to_owned(),
        ));
    }
    if instants.first() > instants.last() {
        return Err((0, "is later than the last row; sort the rows with the oldest first".to_owned()));
    }
    Ok(())
}
