//! Instruments that speak in lines of text, as SCPI does, described by templates.

mod driver;
mod server;

pub(crate) use driver::ScpiDriver;
pub(crate) use server::serve;

use tokio::io::{AsyncBufRead, AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite};

use crate::LinkError;

const MOST_LINE_BYTES: u64 = 4096;
/// SCPI reports a missing value or an overflow as about 9.9e37.
const NO_VALUE_FROM: f64 = 9e37;

/// A line that asks for one number.
#[derive(Clone, Debug)]
pub struct Query {
    /// The quantity.
    pub name: String,
    /// The line.
    pub line: String,
    /// Which of the answer's comma-separated fields holds the number, from 0.
    pub field: usize,
    /// The quantity for one of the instrument's units.
    pub scale: f64,
}

/// A line that sets one number.
#[derive(Clone, Debug)]
pub struct Command {
    /// The quantity.
    pub name: String,
    /// The line, with `{}` where the number goes.
    pub template: String,
    /// How many decimals that number has.
    pub decimals: usize,
    /// The quantity for one of the instrument's units.
    pub scale: f64,
    /// The line that reads it back.
    pub read_back: Option<String>,
}

/// The vocabulary of one instrument.
#[derive(Clone, Debug, Default)]
pub struct Commands {
    /// What ends a line that is sent.
    pub line_end: String,
    /// The query that it answers with its identity.
    pub identify: String,
    /// What is written.
    pub setpoints: Vec<Command>,
    /// What is read.
    pub readings: Vec<Query>,
    /// The line that sets its watchdog, with `{}` for the seconds.
    pub revert: Option<String>,
    /// Lines that follow the run's first setpoints outside the safe state, such as switching the output on.
    pub start: Vec<String>,
    /// Lines that follow the safe setpoints.
    pub safe: Vec<String>,
}

impl Command {
    /// The line for `value`, and the quantity that this stands for.
    fn line(&self, value: f64) -> Result<(String, f64), LinkError> {
        let number = format!("{:.*}", self.decimals, value / self.scale + 0.0);
        let sent = number.parse::<f64>().ok().filter(|sent| sent.abs() < NO_VALUE_FROM);
        let sent = sent.ok_or_else(|| LinkError::Unsendable { point: self.name.clone(), value })?;
        Ok((self.template.replace("{}", &number), sent * self.scale))
    }
}

/// The number in one field of an answer, which may have a unit after it, or be ON or OFF.
fn parse_number(answer: &str, field: usize) -> Result<f64, LinkError> {
    let text = answer.split([',', ';']).nth(field).unwrap_or("").trim();
    let number = match text.to_ascii_uppercase().as_str() {
        "ON" => Some(1.0),
        "OFF" => Some(0.0),
        // A prefix such as the k of kW would be silently dropped, so only plain units are taken.
        upper => ["VAR", "VA", "HZ", "W", "V", "A", "%", ""]
            .iter()
            .find_map(|unit| upper.strip_suffix(unit)?.trim().parse::<f64>().ok()),
    };
    let shown: String = answer.chars().take(60).collect();
    number
        .filter(|number| number.abs() < NO_VALUE_FROM)
        .ok_or_else(|| LinkError::malformed(format_args!("{shown:?} holds no number")))
}

trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> Stream for T {}

/// The next line that is not empty. It may end in CR, LF or both.
async fn read_line(stream: &mut (impl AsyncBufRead + Unpin)) -> Result<String, LinkError> {
    let (mut line, mut limited) = (Vec::new(), stream.take(MOST_LINE_BYTES));
    loop {
        let bytes = limited.fill_buf().await.map_err(LinkError::transport)?;
        let Some(&byte) = bytes.first() else {
            return Err(if limited.limit() == 0 {
                LinkError::malformed("a line of over 4096 bytes")
            } else {
                LinkError::transport("the connection was lost")
            });
        };
        limited.consume(1);
        match byte {
            b'\r' | b'\n' if line.is_empty() => {}
            b'\r' | b'\n' => return Ok(String::from_utf8_lossy(&line).into_owned()),
            _ => line.push(byte),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn answers_are_read_as_instruments_write_them() {
        for (answer, field, number) in
            [("+1.50000E+03", 0, 1500.0), ("230.1,50.00 Hz", 1, 50.0), (" on", 0, 1.0), ("-12VAR", 0, -12.0)]
        {
            assert_eq!(parse_number(answer, field), Ok(number));
        }
        for answer in ["9.91E37", "1.5 kW", "", "nan", "ERROR 113"] {
            assert!(parse_number(answer, 0).is_err(), "{answer}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn a_line_reads_back_as_what_it_says(value in prop_oneof![prop::num::f64::ANY, -1e3..1e3], decimals in 0usize..6) {
            let command = Command { name: "p".into(), template: "{}".into(), decimals, scale: -0.001, read_back: None };
            if let Ok((line, sent)) = command.line(value) {
                prop_assert_eq!(parse_number(&line, 0).map(|number| number * command.scale), Ok(sent));
                prop_assert!((sent - value).abs() <= 0.000_501 + 1e-12 * value.abs());
            }
        }

        #[test]
        fn any_answer_is_a_finite_number_or_refused(answer in any::<Vec<u8>>(), field in 0usize..3) {
            prop_assert!(parse_number(&String::from_utf8_lossy(&answer), field).ok().is_none_or(f64::is_finite));
        }
    }
}
