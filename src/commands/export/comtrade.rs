//! COMTRADE of 2013 (IEEE C37.111), with every signal as an analogue channel of 32-bit floats.

use std::io::{self, Write};
use std::time::Duration;

use crate::recording::Reader;

/// A run has no date.
const START: &str = "01/01/1970,00:00:00.000000";
const MOST_NAME_CHARS: usize = 128;

/// What the configuration must say before the data is written.
struct Survey {
    rows: u64,
    /// The time between rows, if it is always the same.
    period: Option<Duration>,
    last: Duration,
    ranges: Vec<(f32, f32)>,
}

fn survey(reader: &mut Reader, columns: &[usize]) -> Survey {
    let mut found =
        Survey { rows: 0, period: None, last: Duration::ZERO, ranges: vec![(0.0, 0.0); columns.len()] };
    while let Some((time, values)) = reader.next_frame() {
        let gap = time.saturating_sub(std::mem::replace(&mut found.last, time));
        found.period = if found.rows == 1 { Some(gap) } else { found.period.filter(|&period| period == gap) };
        found.rows += 1;
        for ((least, most), value) in
            found.ranges.iter_mut().zip(columns.iter().map(|&column| values[column] as f32))
        {
            (*least, *most) = (least.min(value), most.max(value));
        }
    }
    found
}

/// The format has no quoting, so a field cannot hold a comma.
fn field(text: &str) -> String {
    text.chars()
        .take(MOST_NAME_CHARS)
        .map(|letter| if letter == ',' || letter.is_control() { '_' } else { letter })
        .collect()
}

/// It reads the recording twice.
pub(super) fn write(
    [first, second]: [&mut Reader; 2],
    columns: &[usize],
    cfg: &mut impl Write,
    dat: &mut impl Write,
) -> io::Result<()> {
    let Survey { rows, period, last, ranges } = survey(first, columns);
    // Time stamps have 32 bits, in multiples of a microsecond.
    let tick_us = (0..)
        .map(|power| 10u128.pow(power))
        .find(|tick| last.as_micros() / tick < u32::MAX.into())
        .unwrap_or(1);
    let mut lines = vec!["gridloop,gridloop,2013".to_owned(), format!("{0},{0}A,0D", columns.len())];
    for (number, (&column, (least, most))) in (1..).zip(columns.iter().zip(ranges)) {
        let (name, unit) = (field(&first.names()[column]), field(&first.units()[column]));
        let unit = if unit.is_empty() { "NONE" } else { &unit };
        lines.push(format!("{number},{name},,,{unit},1,0,0,{least:.6e},{most:.6e},1,1,P"));
    }
    lines.push(first.frequency_hz().to_string());
    match period.filter(|period| !period.is_zero()) {
        Some(period) => lines.extend(["1".to_owned(), format!("{},{rows}", period.as_secs_f64().recip())]),
        None => lines.extend(["0".to_owned(), format!("0,{rows}")]),
    }
    lines.extend([START, START, "FLOAT32", &tick_us.to_string(), "0,0", "F,3"].map(str::to_owned));
    lines.iter().try_for_each(|line| write!(cfg, "{line}\r\n"))?;

    for number in (1..=u32::MAX).take_while(|&number| u64::from(number) <= rows) {
        let Some((time, values)) = second.next_frame() else { break };
        dat.write_all(&number.to_le_bytes())?;
        dat.write_all(&u32::try_from(time.as_micros() / tick_us).unwrap_or(u32::MAX).to_le_bytes())?;
        columns.iter().try_for_each(|&column| dat.write_all(&(values[column] as f32).to_le_bytes()))?;
    }
    // One more read finds out whether the recording breaks off here.
    second.next_frame();
    cfg.flush().and(dat.flush())
}
