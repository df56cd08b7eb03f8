use std::collections::HashMap;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStderr, Command, Stdio};

use serde_json::Value;
use tempfile::TempDir;

/// A stiff 400 V bus.
pub(crate) const ON_GRID: &str = "format = 1\nbus.b1.kv = 0.4\nsource.grid.bus = 'b1'\n";
/// A 400 V bus with nothing on it.
pub(crate) const ISLAND: &str = "format = 1\nbus.b1.kv = 0.4\n";

/// Dynamic mode, with every step recorded.
pub(crate) const DYNAMIC: &str = "plant.mode = 'dynamic'\nrecord.every = '1ms'\n";

/// A scratch folder that commands run in.
pub(crate) struct Lab(TempDir);

pub(crate) struct Output {
    pub(crate) status: Option<i32>,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

pub(crate) struct Run {
    pub(crate) summary: Value,
    pub(crate) trace: Trace,
    pub(crate) output: Output,
    pub(crate) folder: PathBuf,
}

/// An exported recording, by column.
pub(crate) struct Trace(HashMap<String, Vec<f64>>);

impl Lab {
    pub(crate) fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    /// With the scenario `.` made of `parts`.
    pub(crate) fn with(parts: &[&str]) -> Self {
        let lab = Self::new();
        lab.write("scenario.toml", parts.concat());
        lab
    }

    pub(crate) fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).unwrap();
    }

    /// Copies a bundled scenario to the folder `mine`, and changes each row of one of its tables below the header.
    pub(crate) fn edit_table(&self, scenario: &str, table: &str, edit: impl Fn(&mut [String])) {
        if !self.path("mine").exists() {
            self.call(&format!("init {scenario} mine")).passed();
        }
        let name = format!("mine/{table}");
        let text = std::fs::read_to_string(self.path(&name)).unwrap();
        let mut rows: Vec<Vec<String>> =
            text.lines().map(|row| row.split(',').map(String::from).collect()).collect();
        rows[1..].iter_mut().for_each(|row| edit(row));
        self.write(&name, rows.iter().map(|row| row.join(",") + "\n").collect::<String>());
    }

    pub(crate) fn summary(&self, folder: impl AsRef<Path>) -> Value {
        serde_json::from_slice(&std::fs::read(self.path(folder).join("summary.json")).unwrap()).unwrap()
    }

    fn command<'a>(&self, arguments: impl IntoIterator<Item = &'a str>) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_gridloop"));
        command.args(arguments).current_dir(self.0.path());
        command
    }

    pub(crate) fn call_with<'a>(&self, arguments: impl IntoIterator<Item = &'a str>) -> Output {
        let output = self.command(arguments).output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Output { status: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
    }

    /// The arguments are separated by spaces.
    pub(crate) fn call(&self, arguments: &str) -> Output {
        self.call_with(arguments.split_whitespace())
    }

    /// Standard error of a command that must end with "bad input".
    pub(crate) fn refusal(&self, arguments: &str) -> String {
        let output = self.call(arguments);
        assert_eq!(output.status, Some(2), "{arguments}: {}{}", output.stdout, output.stderr);
        output.stderr
    }

    /// Starts a command, and returns it with its standard error.
    pub(crate) fn spawn(&self, arguments: &str) -> (Running, impl Iterator<Item = String> + use<>) {
        let mut child = self
            .command(arguments.split_whitespace())
            .stdout(Stdio::null())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let stderr: ChildStderr = child.stderr.take().unwrap();
        (Running(child), BufReader::new(stderr).lines().map_while(Result::ok))
    }

    pub(crate) fn plan(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.call(&format!("plan {arguments} --json")).passed().stdout).unwrap()
    }

    pub(crate) fn run(&self, arguments: &str) -> Run {
        let name = (1..).map(|number| format!("run{number}")).find(|name| !self.path(name).exists()).unwrap();
        let output = self.call(&format!("run {arguments} --out {name}")).passed();
        Run { summary: self.summary(&name), trace: self.export(&name), output, folder: self.path(name) }
    }

    pub(crate) fn export(&self, folder: &str) -> Trace {
        let text = self.call(&format!("export {folder} --format csv")).passed().stdout;
        let mut reader = csv::Reader::from_reader(text.as_bytes());
        let names = reader.headers().unwrap().clone();
        let mut columns = vec![Vec::new(); names.len()];
        for row in reader.records() {
            columns
                .iter_mut()
                .zip(&row.unwrap())
                .for_each(|(column, cell)| column.push(cell.parse().unwrap()));
        }
        Trace(names.iter().map(String::from).zip(columns).collect())
    }
}

/// A process that does not outlive its test.
pub(crate) struct Running(pub(crate) Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

impl Output {
    #[track_caller]
    pub(crate) fn passed(self) -> Self {
        assert_eq!(self.status, Some(0), "{}{}", self.stdout, self.stderr);
        self
    }
}

impl Trace {
    #[track_caller]
    pub(crate) fn all(&self, signal: &str) -> &[f64] {
        self.0.get(signal).unwrap_or_else(|| panic!("no signal {signal}"))
    }

    #[track_caller]
    pub(crate) fn at(&self, signal: &str, t_s: f64) -> f64 {
        self.all(signal)[self.all("t_s").iter().position(|&t| t == t_s).expect("a row at this time")]
    }

    #[track_caller]
    pub(crate) fn last(&self, signal: &str) -> f64 {
        *self.all(signal).last().unwrap()
    }

    /// The first time at which `signal` has `value`.
    #[track_caller]
    pub(crate) fn time_of(&self, signal: &str, value: f64) -> f64 {
        self.all("t_s")
            [self.all(signal).iter().position(|&other| other == value).expect("the signal takes this value")]
    }

    pub(crate) fn signals(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(String::as_str)
    }

    pub(crate) fn is_finite(&self) -> bool {
        self.0.values().flatten().all(|value| value.is_finite())
    }
}

/// The number at a dotted path; a flag counts as 0 or 1.
#[track_caller]
pub(crate) fn number(value: &Value, path: &str) -> f64 {
    let found = value.pointer(&format!("/{}", path.replace('.', "/")));
    found
        .and_then(|value| value.as_f64().or(value.as_bool().map(f64::from)))
        .unwrap_or_else(|| panic!("no number at {path}"))
}

/// The number at a dotted path in each step of a plan's schedule.
pub(crate) fn scheduled(plan: &Value, path: &str) -> Vec<f64> {
    plan["schedule"].as_array().unwrap().iter().map(|step| number(step, path)).collect()
}

/// Multiplies cells of a table.
pub(crate) fn scale(cells: &mut [String], factor: f64) {
    cells.iter_mut().for_each(|cell| *cell = (cell.parse::<f64>().unwrap() * factor).to_string());
}

/// The notice of one kind in a plan, or in the `ems` part of a summary.
#[track_caller]
pub(crate) fn notice<'a>(holder: &'a Value, kind: &str) -> &'a Value {
    let notices = holder["notices"].as_array().unwrap();
    notices.iter().find(|notice| notice["kind"] == kind).unwrap_or_else(|| panic!("no {kind} in {notices:?}"))
}

#[track_caller]
pub(crate) fn assert_near(got: f64, expected: f64, tolerance: f64) {
    assert!((got - expected).abs() <= tolerance, "got {got}, expected {expected} within {tolerance}");
}

#[track_caller]
pub(crate) fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part:?} is not in:\n{text}");
    }
}
