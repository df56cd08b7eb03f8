//! Profiles with dates: their spellings, time zones and clock changes.

use crate::support::{Lab, ON_GRID, assert_has, assert_near, number};

const BERLIN: &str = " --set calendar.zone=Europe/Berlin";

fn lab(profile: &str) -> Lab {
    let lab = Lab::with(&[
        ON_GRID,
        "plant.step = '5min'\nprofile.kw.file = 'kw.csv'\nload.house = { bus = 'b1', kw = 1, profile = 'kw' }\n",
    ]);
    lab.write("kw.csv", profile);
    lab
}

/// The rows of a day in steps of five minutes, through these hours with their offsets. The nth has n kW.
fn day(date: &str, hours: impl Iterator<Item = (u32, &'static str)>) -> String {
    let times = hours
        .flat_map(|(hour, offset)| (0..12).map(move |step| format!("{hour:02}:{:02}{offset}", 5 * step)));
    times.zip(1..).fold("time,kw\n".to_owned(), |text, (time, kw)| format!("{text}{date}T{time},{kw}\n"))
}

fn spring([winter, summer]: [&'static str; 2]) -> String {
    day("2025-03-30", (0..2).map(|hour| (hour, winter)).chain((3..24).map(|hour| (hour, summer))))
}

fn autumn([winter, summer]: [&'static str; 2]) -> String {
    day("2025-10-26", (0..3).map(|hour| (hour, summer)).chain((2..24).map(|hour| (hour, winter))))
}

#[test]
fn a_clock_change_loses_and_doubles_no_interval() {
    let (offsets, in_order) =
        (["+01:00", "+02:00"], format!("{BERLIN} --set calendar.repeated_hour=in-order"));
    for (profile, options, rows) in [
        (spring(offsets), "", 276.0),
        (autumn(offsets), "", 300.0),
        (autumn(offsets), BERLIN, 300.0),
        (spring(["", ""]), BERLIN, 276.0),
        (autumn(["", ""]), &in_order, 300.0),
    ] {
        let (lab, hours) = (lab(&profile), rows / 12.0);
        let run = lab.run(&format!(". --duration {hours}h{options}"));
        assert_near(number(&run.summary, "totals.served_kwh"), rows * (rows + 1.0) / 2.0 / 12.0, 1e-6);
        let longer = lab.refusal(&format!("run . --duration 26h{options}"));
        assert_has(&longer, &[&format!("ends at {hours}h")]);
    }
}

#[test]
fn dates_read_the_same_in_each_spelling() {
    for (header, first, second) in [
        ("Timestamp", "2025-03-13T00:00:00Z", "2025-03-13 14:30:00.000 +0100"),
        ("time_utc", "2025/3/13", "2025-03-13 08:30-05"),
        ("datetime", "13.03.2025 00:00", "13.3.25 13:30"),
        ("time", "3/13/2025 12:00:00 AM", "3/13/25 1:30 pm"),
        ("date", "12/03/2025 24:00", "13/03/2025 13:30"),
        ("time", "13-Oct-25", "\"October 13, 2025 13:30\""),
        ("Date,Time", "2025-03-13,0:00", "2025-03-13,13:30"),
        ("time", "12:00 AM", "1:30 PM"),
        ("Time (h)", "0", "13.5"),
        ("Date", "45729", "45729.5625"),
        ("timestamp", "1741824000", "1741872600"),
        ("timestamp", "1741824000000", "1741872600000"),
    ] {
        let run = lab(&format!("{header},kw\n{first},2\n{second},10\n")).run(". --duration 14h");
        assert_near(number(&run.summary, "totals.served_kwh"), 13.5 * 2.0 + 0.5 * 10.0, 1e-9);
    }
}

#[test]
fn what_is_ambiguous_is_refused_with_its_row_and_the_key_that_settles_it() {
    let hourly =
        |hours: &[u32]| hours.iter().fold("time_h,kw\n".to_owned(), |text, hour| format!("{text}{hour},1\n"));
    let dated =
        |rows: &[&str]| rows.iter().fold("time,kw\n".to_owned(), |text, row| format!("{text}{row},1\n"));
    for (profile, options, row, key, value) in [
        (autumn(["", ""]), BERLIN, 26, "repeated_hour", "in-order"),
        (spring(["", ""]), "", 26, "zone", "Europe/Berlin"),
        (dated(&["2025-03-30", "2025-03-30 02:00"]), BERLIN, 3, "zone", "+01:00"),
        (dated(&["2025-03-30", "2025-03-30 02:00Z"]), "", 3, "zone", "UTC"),
        (dated(&["01/01/2025", "01/02/2025"]), "", 3, "date_order", "month-first"),
        (dated(&["2025-01-01", "2025-01-02", "2025-01-04"]), "", 4, "gaps", "hold"),
        (hourly(&[0, 1, 2, 3, 5, 6, 7, 8, 9, 10, 11, 12]), "", 6, "gaps", "hold"),
        (dated(&["2025-01-01 06:00", "2025-01-01 07:00"]), "", 2, "begins", "2025-01-01T06:00"),
    ] {
        let (lab, key) = (lab(&profile), format!("calendar.{key}"));
        assert_has(&lab.refusal(&format!("run .{options}")), &[&format!("kw.csv:{row}"), &key]);
        lab.run(&format!(".{options} --set {key}={value}"));
    }
    assert_has(&lab(&autumn(["", ""])).refusal("run ."), &["kw.csv:38", "not later", "calendar.zone"]);
    let order = "run . --set calendar.date_order=month-first";
    assert_has(&lab(&dated(&["12/01/2025", "13/01/2025"])).refusal(order), &["kw.csv:3", "date_order"]);
}

#[test]
fn the_order_of_day_and_month_is_the_one_that_is_given() {
    let lab = lab("time,kw\n01/01/2025,1\n01/02/2025,3\n");
    for (order, kwh) in [("day-first", 48.0), ("month-first", 24.0 + 72.0)] {
        let run = lab.run(&format!(". --duration 48h --set calendar.date_order={order}"));
        assert_near(number(&run.summary, "totals.served_kwh"), kwh, 1e-9);
    }
}

#[test]
fn files_of_different_zones_and_beginnings_share_one_clock() {
    let lab = lab("time,kw\n2025-07-01 00:00,1\n2025-07-01 01:00,2\n2025-07-01 02:00,4\n");
    lab.write(
        "price.csv",
        "time_utc,price\n2025-06-30 21:30,1\n2025-06-30 22:30,10\n2025-06-30 23:30,100\n2025-07-01 00:30,0\n",
    );
    let priced =
        format!(". --set profile.price.file=price.csv --set source.grid.price_profile=price{BERLIN}");
    assert_has(
        &lab.refusal(&format!("run {priced}")),
        &["price.csv:2", "2025-07-01 00:00:00", "calendar.begins"],
    );
    // 01:00 in Berlin is 23:00 in UTC.
    let run = lab.run(&format!("{priced} --set calendar.begins=2025-07-01T01:00 --duration 2h"));
    assert_near(number(&run.summary, "totals.cost"), 2.0 * (5.0 + 50.0) + 4.0 * 50.0, 1e-6);
}
