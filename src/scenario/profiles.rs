//! Profiles, from a CSV column or a list of values, with their forecast errors.

use std::path::Path;
use std::rc::Rc;
use std::time::Duration;

use gridloop_ems::{ForecastError, Predictor};
use gridloop_models::Microgrid;
use gridloop_models::profile::Profile;
use indexmap::IndexMap;

use super::Purpose;
use super::calendar::Calendar;
use super::names::{Kind, Names};
use super::series::Series;
use crate::input::{Field, Fields, File, Node, Range, did_you_mean, show_duration, show_number};

type Rows = Vec<(Duration, f64)>;

/// The files that profiles were read from, each read once.
pub(super) struct ProfileFiles {
    calendar: Calendar,
    by_path: IndexMap<Rc<str>, (File, Option<Series>)>,
    /// Each key that names a file, with that file's place.
    users: Vec<([String; 3], usize)>,
}

pub(super) struct Profiles<'a> {
    pub(super) errors: Vec<ForecastError>,
    pub(super) files: ProfileFiles,
    /// Those that follow the weather, each with its place, where a stand-in waits for that.
    pub(super) followers: Vec<(usize, Fields<'a>)>,
    /// Each profile that does not repeat, with the time at which it runs out.
    ends: Vec<(Fields<'a>, Duration)>,
}

pub(super) fn read<'a>(
    root: &Fields<'a>,
    grid: &mut Microgrid,
    names: &mut Names,
    purpose: Purpose,
) -> Profiles<'a> {
    let mut profiles = Profiles {
        errors: Vec::new(),
        files: ProfileFiles { calendar: Calendar::read(root), by_path: IndexMap::new(), users: Vec::new() },
        followers: Vec::new(),
        ends: Vec::new(),
    };
    let all = root.elements("profile");
    for (index, (name, profile)) in all.iter().enumerate() {
        names.claim(name, Kind::Profile, index, profile);
    }
    for (name, profile) in all {
        if profile.get("weather").is_some() {
            profiles.errors.push(ForecastError::default());
            profiles.followers.push((constant(name, 0.0, grid), profile));
            continue;
        }
        let at_1h = profile.percent("error_1h_pct", Range::PERCENT).or(0.0);
        profiles.errors.push(ForecastError {
            predictor: predictor(&profile, names),
            at_1h,
            at_24h: profile.percent("error_24h_pct", Range::PERCENT).or(at_1h),
        });

        let period = profile.period("repeat").optional().filter(|period| !period.is_zero());
        let found = if profile.get("values").is_some() {
            listed(&profile)
        } else {
            profiles.files.column(["profile", name], name, &profile)
        };
        let (rows, end) = found.unwrap_or((vec![(Duration::ZERO, 0.0)], Duration::MAX));
        let snapshot =
            profile.number("snapshot", Range::ANY).optional().filter(|_| purpose == Purpose::PowerFlow);
        let rows = snapshot.map_or(rows, |value| vec![(Duration::ZERO, value)]);
        grid.profiles.extend(Profile::new(name, &rows, period));
        match period {
            Some(period) if period > end => profile.refuse(
                "repeat",
                format_args!("is longer than the profile, which ends at {}", show_duration(end)),
            ),
            Some(_) => {}
            None => profiles.ends.push((profile, end)),
        }
    }
    profiles
}

fn predictor(profile: &Fields, names: &Names) -> Predictor {
    let other = |key: &str| names.reference(profile, key, Kind::Profile).optional();
    let predictors = [
        ("truth", Predictor::Truth),
        ("persistence", Predictor::Persistence),
        ("weekly-mean", Predictor::WeeklyMean),
        ("arma", Predictor::Arma(other("clear_sky_profile"))),
    ];
    match (profile.choice("forecast", &predictors).optional(), other("forecast_profile")) {
        (Some(_), Some(_)) => {
            profile.refuse("forecast_profile", "and forecast both say how it is forecast; keep one");
            Predictor::Truth
        }
        (chosen, other) => chosen.or(other.map(Predictor::Other)).unwrap_or_default(),
    }
}

/// Adds a profile that has one value, and returns its place.
pub(super) fn constant(name: &str, value: f64, grid: &mut Microgrid) -> usize {
    grid.profiles.extend(Profile::new(name, &[(Duration::ZERO, value)], None));
    grid.profiles.len() - 1
}

/// Reads a key that names a profile, all of whose values must be in `range`.
pub(super) fn within(
    fields: &Fields,
    key: &str,
    range: Range,
    grid: &Microgrid,
    names: &Names,
) -> Option<usize> {
    let index = names.reference(fields, key, Kind::Profile).optional()?;
    let mut ends =
        grid.profiles.get(index).into_iter().flat_map(|profile| [profile.lowest(), profile.highest()]);
    if let Some(value) = ends.find(|&value| !range.contains(value) && !value.is_nan()) {
        fields.refuse(key, format_args!("reaches {}; allowed: {range}", show_number(value)));
    }
    Some(index)
}

/// Reads a quantity that one of two `keys` gives: as a number, or as a profile.
pub(super) fn number_or_profile(
    fields: &Fields,
    keys: [&str; 2],
    range: Range,
    grid: &mut Microgrid,
    names: &Names,
) -> Option<usize> {
    let (number, profile) =
        (fields.number(keys[0], range).optional(), within(fields, keys[1], range, grid, names));
    if number.is_some() && profile.is_some() {
        fields.refuse(keys[0], format_args!("stands beside {}; give one or the other", keys[1]));
    }
    profile.or_else(|| number.map(|value| constant(keys[0], value, grid)))
}

/// Reads the key `profile` of an element whose power it scales.
pub(super) fn read_share_profile(element: &Fields, grid: &Microgrid, names: &Names) -> Option<usize> {
    let index = names.reference(element, "profile", Kind::Profile).optional()?;
    let lowest = grid.profiles.get(index)?.lowest();
    if lowest < 0.0 {
        element.refuse("profile", format_args!("goes down to {lowest}; allowed for a power: 0 or more"));
    }
    Some(index)
}

/// The same for the share of its rating that the weather offers a unit.
pub(super) fn read_offer_profile(unit: &Fields, grid: &Microgrid, names: &Names) -> Option<usize> {
    /// The sun can offer more than 1, but not this much.
    const SUSPECT: f64 = 2.0;
    let index = read_share_profile(unit, grid, names)?;
    if let Some(highest) = grid.profiles.get(index).map(Profile::highest).filter(|&highest| highest > SUSPECT)
    {
        let (path, highest) = (unit.path(), show_number(highest));
        unit.problems.warn(format!("the profile of {path} reaches {highest}, and counts only up to 1, which is all of kw; is it in per cent or kW?"));
    }
    Some(index)
}

impl Profiles<'_> {
    pub(super) fn check_cover(&self, needed: Duration) {
        for (profile, end) in self.ends.iter().filter(|(_, end)| *end < needed) {
            let (end, needed) = (show_duration(*end), show_duration(needed));
            profile.refuse_all(format_args!(
                "ends at {end}, but the run and its forecasts reach {needed}; lengthen it, shorten the run, or set repeat = \"{end}\""
            ));
        }
    }
}

fn listed(profile: &Fields) -> Option<(Rows, Duration)> {
    let values = profile.list("values", |text| Range::ANY.parse(text))?;
    let step = profile.period("step").required();
    let end = step.checked_mul(values.len().try_into().ok()?).filter(|end| !end.is_zero())?;
    Some(((0..).map(|index| step * index).zip(values).collect(), end))
}

impl ProfileFiles {
    /// `owner` is the path of the table that names the file.
    pub(super) fn column(
        &mut self,
        owner: [&str; 2],
        name: &str,
        profile: &Fields,
    ) -> Option<(Rows, Duration)> {
        let column = profile.text("column").or(name.to_owned());
        let file = named_file(profile, "file", "a CSV file, or else values and step").required()?;
        let entry = self.by_path.entry(file.origin.source.clone());
        self.users.push(([owner[0], owner[1], "file"].map(str::to_owned), entry.index()));
        let (_, series) = entry.or_insert_with(|| {
            let calendar = (owner[0] == "profile").then_some(&mut self.calendar);
            let series = Series::read(&file, calendar, profile.problems);
            (file, series)
        });
        let Series { sheet, times, end } = series.as_ref()?;

        let Some(index) = sheet.column(&column) else {
            let hint = did_you_mean(&column, sheet.header.iter().map(String::as_str));
            profile.refuse(
                "column",
                format_args!("names no column `{column}` in {}; {hint}", sheet.header_origin),
            );
            return None;
        };
        let values = sheet.rows.iter().map(|(origin, cells)| {
            let report =
                |reason| profile.problems.add(origin, format!("{column} = {:?} {reason}", cells[index]));
            Range::ANY.parse(&cells[index]).map_err(report).unwrap_or(0.0)
        });
        Some((times.iter().copied().zip(values).collect(), *end))
    }

    /// Reads a file of another kind, which the key at `path` may name, and keeps it to be copied too.
    pub(super) fn other(&mut self, path: [&str; 3], owner: &Fields) -> Option<File> {
        let file = named_file(owner, path[2], "a CSV file").optional()??;
        let (index, _) = self.by_path.insert_full(file.origin.source.clone(), (file.clone(), None));
        self.users.push((path.map(str::to_owned), index));
        Some(file)
    }

    /// Copies the files into `folder`, and points the profiles of `tree` at the copies.
    pub(super) fn save(&self, tree: &mut Node, folder: &Path) -> std::io::Result<()> {
        let copy_name = |index: usize| {
            if index == 0 { "profiles.csv".to_owned() } else { format!("profiles-{}.csv", index + 1) }
        };
        for (index, (file, _)) in self.by_path.values().enumerate() {
            std::fs::write(folder.join(copy_name(index)), &file.text)?;
        }
        for (path, index) in &self.users {
            if let Some(node) =
                path.iter().try_fold(&mut *tree, |node, key| node.as_table_mut()?.get_mut(key))
            {
                *node = Node::scalar(copy_name(*index), &node.origin);
            }
        }
        Ok(())
    }
}

fn named_file<'a>(owner: &'a Fields, key: &'a str, expected: &str) -> Field<'a, Option<File>> {
    let folder = owner.get(key).map(|node| &node.origin.folder);
    owner.parsed(key, expected, None, |path| {
        folder
            .map(|folder| folder.read(path))
            .transpose()
            .map_err(|reason| format!("is not usable: {reason}"))
    })
}
