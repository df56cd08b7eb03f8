//! Polls 200 emulated batteries every second in real time: `just bench-devices`.
//!
//! Each kind of link runs with all of them alive, and again with one that falls silent. The oldest
//! reading is that of the living devices, and is one second plus the wait for its successor.

use std::error::Error;
use std::fmt::Write as _;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

const DEVICES: usize = 200;
const DURATION: &str = "30s";
const DEAD: &str = "d1";
/// Each scheme with its number of links.
const LAYOUTS: [(&str, usize); 4] =
    [("sunspec+tcp", 1), ("sunspec+tcp", 200), ("modbus+rtu", 10), ("zmq+tcp", 1)];

type Outcome<T> = Result<T, Box<dyn Error>>;

fn gridloop(folder: &Path, arguments: &str) -> Outcome<String> {
    let output = Command::new(env!("CARGO_BIN_EXE_gridloop"))
        .args(arguments.split_whitespace())
        .current_dir(folder)
        .output()?;
    if !output.status.success() {
        return Err(String::from_utf8_lossy(&output.stderr).into());
    }
    Ok(String::from_utf8(output.stdout)?)
}

fn write_inputs(folder: &Path, scheme: &str, links: usize, has_dead: bool) -> Outcome<()> {
    let mut scenario =
        "format = 1\nplant.step = '10ms'\nrecord.every = '10ms'\nbus.b.kv = 0.4\nsource.grid.bus = 'b'\n"
            .to_owned();
    let mut bench = "format = 1\n".to_owned();
    for link in 0..links {
        writeln!(bench, "link.l{link} = {{ emulate = '{scheme}', retry = '1s' }}")?;
    }
    for device in 1..=DEVICES {
        writeln!(scenario, "battery.d{device} = {{ bus = 'b', kw = 5, capacity_kwh = 10, p_kw = 1 }}")?;
        writeln!(bench, "device.d{device}.link = 'l{}'", device % links)?;
    }
    if has_dead {
        writeln!(bench, "misbehaviour.dead = {{ device = '{DEAD}', at = '5s', unplug = true }}")?;
    }
    std::fs::write(folder.join("scenario.toml"), scenario)?;
    Ok(std::fs::write(folder.join("bench.toml"), bench)?)
}

/// The oldest reading of a living device from 10 s on, when a dead one is known to be dead, and before.
fn oldest_readings(folder: &Path) -> Outcome<[f64; 2]> {
    let table = gridloop(folder, "export run --format csv")?;
    let mut reader = csv::Reader::from_reader(table.as_bytes());
    let is_living_age = |name: &str| name.strip_suffix(".reading_age_s").is_some_and(|device| device != DEAD);
    let wanted: Vec<bool> = reader.headers()?.iter().map(is_living_age).collect();
    let mut oldest = [0.0f64; 2];
    for row in reader.records() {
        let row = row?;
        let oldest = &mut oldest[usize::from(row[0].parse::<f64>()? < 10.0)];
        for (cell, _) in row.iter().zip(&wanted).filter(|(_, wanted)| **wanted) {
            *oldest = oldest.max(cell.parse()?);
        }
    }
    Ok(oldest)
}

fn main() -> Outcome<()> {
    println!("scheme       links  dead  exchanges  missed  failed  oldest reading: from 10 s, before");
    for ((scheme, links), has_dead) in
        LAYOUTS.into_iter().flat_map(|layout| [(layout, false), (layout, true)])
    {
        let scratch = tempfile::tempdir()?;
        let folder = scratch.path();
        write_inputs(folder, scheme, links, has_dead)?;
        gridloop(
            folder,
            &format!("run . --bench bench.toml --pace realtime --duration {DURATION} --out run"),
        )?;
        let summary: Value = serde_json::from_slice(&std::fs::read(folder.join("run/summary.json"))?)?;
        let all = summary["links"]
            .as_object()
            .into_iter()
            .flatten()
            .filter_map(|(_, link)| link["devices"].as_object());
        let living: Vec<&Value> =
            all.flatten().filter(|(name, _)| !has_dead || *name != DEAD).map(|(_, device)| device).collect();
        let sum = |key: &str| living.iter().filter_map(|device| device[key].as_u64()).sum::<u64>();
        let ([later_s, before_s], dead) = (oldest_readings(folder)?, u8::from(has_dead));
        let (exchanges, missed, failed) = (sum("exchanges"), sum("missed"), sum("timeouts") + sum("errors"));
        println!(
            "{scheme:<12} {links:>5} {dead:>5} {exchanges:>10} {missed:>7} {failed:>7} {later_s:>24.2} s {before_s:>5.2} s"
        );
    }
    Ok(())
}
