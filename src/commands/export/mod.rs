//! `gridloop export`.

mod comtrade;
mod parquet;

use std::fs::File;
use std::io::{BufWriter, IsTerminal, Write};
use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};
use gridloop_models::seconds;

use super::table::csv_text;
use super::warn;
use crate::error::Error;
use crate::input::{did_you_mean, matches_pattern};
use crate::recording::{FILE_NAME, Reader};

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Csv,
    Parquet,
    /// A .cfg and a .dat file, beside the recording unless --output names them
    Comtrade,
}

#[derive(Args)]
pub(super) struct Arguments {
    /// A run folder, or its recording.mcap
    run: PathBuf,
    /// The table's format
    #[arg(long, value_enum, default_value = "csv")]
    format: Format,
    /// Write to this file instead of standard output, replacing it if it exists
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Only these signals, separated by commas; * stands for any text, as in '*.soc_pct,g4.*'
    #[arg(long, value_name = "PATTERNS", value_delimiter = ',')]
    signals: Vec<String>,
}

/// Whether `output` is the recording, or one of the files that its run wrote beside it.
fn is_part_of_run(output: &Path, recording: &Path) -> bool {
    const OWN_FILES: [&str; 5] = ["*.toml", "profiles*.csv", "summary.json", "report.html", "junit.xml"];
    let (Ok(output), Ok(recording)) = (output.canonicalize(), recording.canonicalize()) else { return false };
    let name = output.file_name().unwrap_or_default().to_string_lossy();
    output == recording
        || (output.parent() == recording.parent() && OWN_FILES.iter().any(|own| matches_pattern(own, &name)))
}

pub(super) fn export(arguments: &Arguments, out: &mut impl Write) -> Result<(), Error> {
    let path = if arguments.run.is_dir() { arguments.run.join(FILE_NAME) } else { arguments.run.clone() };
    let open = || Reader::open(&path).map_err(|reason| Error::input(path.display(), reason));
    let mut reader = open()?;
    let columns = select(reader.names(), &arguments.signals)?;
    let create = |output: &Path| {
        if is_part_of_run(output, &path) {
            return Err(Error::input(output.display(), "is part of the run itself; name another file"));
        }
        let fail = |error| Error::input(output.display(), format_args!("cannot create this file: {error}"));
        File::create(output).map(BufWriter::new).map_err(fail)
    };
    match (arguments.format, &arguments.output) {
        (Format::Csv, None) => write_csv(&mut reader, &columns, out)?,
        (Format::Csv, Some(output)) => write_csv(&mut reader, &columns, &mut create(output)?)?,
        (Format::Parquet, Some(output)) => parquet::write(&mut reader, &columns, create(output)?)?,
        (Format::Parquet, None) if !std::io::stdout().is_terminal() => {
            parquet::write(&mut reader, &columns, std::io::stdout())?
        }
        (Format::Parquet, None) => {
            return Err(Error::input("--format parquet", "is not for a terminal; add --output FILE"));
        }
        (Format::Comtrade, output) => {
            let stem = output.as_ref().unwrap_or(&path);
            let has_ending = stem.extension().is_some_and(|ending| {
                ["cfg", "dat", "mcap"].iter().any(|known| ending.eq_ignore_ascii_case(known))
            });
            let [cfg, dat] = ["cfg", "dat"].map(|ending| {
                if has_ending { stem.with_extension(ending) } else { stem.with_added_extension(ending) }
            });
            comtrade::write([&mut open()?, &mut reader], &columns, &mut create(&cfg)?, &mut create(&dat)?)?;
            writeln!(out, "{}\n{}", cfg.display(), dat.display())?;
        }
    }
    if let Some(reason) = reader.damage() {
        warn(format_args!("{} breaks off ({reason}); everything before that is exported", path.display()))?;
    }
    Ok(())
}

fn select(names: &[String], patterns: &[String]) -> Result<Vec<usize>, Error> {
    if patterns.is_empty() {
        return Ok((0..names.len()).collect());
    }
    let mut columns = indexmap::IndexSet::new();
    for pattern in patterns.iter().map(|pattern| pattern.trim()) {
        let mut matching =
            (0..names.len()).filter(|&column| matches_pattern(pattern, &names[column])).peekable();
        if matching.peek().is_none() {
            let hint = did_you_mean(pattern, names.iter().map(String::as_str));
            return Err(Error::input(
                format_args!("--signals {pattern}"),
                format_args!("matches no signal; {hint}"),
            ));
        }
        columns.extend(matching);
    }
    Ok(columns.into_iter().collect())
}

fn write_csv(reader: &mut Reader, columns: &[usize], out: &mut impl Write) -> std::io::Result<()> {
    write!(out, "t_s")?;
    for &column in columns {
        write!(out, ",{}", csv_text(&reader.names()[column]))?;
    }
    writeln!(out)?;
    while let Some((time, values)) = reader.next_frame() {
        write!(out, "{}", seconds(time))?;
        for &column in columns {
            // The debug form is the shortest that reads back exactly; adding zero drops a minus from it.
            write!(out, ",{:?}", values[column] + 0.0)?;
        }
        writeln!(out)?;
    }
    out.flush()
}
