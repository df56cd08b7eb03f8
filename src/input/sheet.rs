//! The one reader of CSV files, however a spreadsheet saved them.

use super::{File, Origin, Problems, decimals, excerpt};

const DELIMITERS: [u8; 4] = [b',', b';', b'\t', b'|'];
/// How many lines of title may stand above the header.
const MOST_TITLE_ROWS: usize = 30;

/// A table of trimmed cells, with decimal points.
pub(crate) struct Sheet {
    /// In lower case.
    pub(crate) header: Vec<String>,
    pub(crate) header_origin: Origin,
    /// Each as long as the header.
    pub(crate) rows: Vec<(Origin, Vec<String>)>,
}

impl Sheet {
    /// The header is the first row that has one of `key_columns`, however that is punctuated.
    pub(crate) fn parse(file: &File, key_columns: &[&str], problems: &Problems) -> Option<Self> {
        let has_key = |cells: &[String]| cells.iter().any(|cell| key_columns.contains(&plain(cell).as_str()));
        // A title may look like a header, as `Date, 2025-03-30` and `Name:, north` do.
        let is_title = |cells: &[String]| {
            let filled: Vec<_> = cells.iter().filter(|cell| !cell.is_empty()).collect();
            match filled[..] {
                [label, value] => {
                    label.ends_with(':') || value.starts_with(|first: char| first.is_ascii_digit())
                }
                _ => filled.len() == 1 || filled[0].ends_with(':'),
            }
        };
        let headers = DELIMITERS.into_iter().rev().filter_map(|delimiter| {
            let rows = records(file, delimiter).take(MOST_TITLE_ROWS).filter(|(_, cells)| has_key(cells));
            let (line, header) = rows.min_by_key(|(_, cells)| is_title(cells))?;
            Some((delimiter, line, header))
        });
        let Some((delimiter, header_line, header)) =
            headers.max_by_key(|(_, _, header)| (!is_title(header), header.len()))
        else {
            let first = excerpt(file.text.trim_start().lines().next().unwrap_or_default());
            problems.add(
                &file.origin,
                format!(
                    "no header row has one of these columns: {}; it begins with {first:?}",
                    key_columns.join(", ")
                ),
            );
            return None;
        };
        let header: Vec<String> = header.iter().map(|cell| cell.to_lowercase()).collect();
        let header_origin = file.origin.at_line(header_line);
        for (index, name) in header.iter().enumerate() {
            if !name.is_empty() && header[..index].contains(name) {
                problems.add(&header_origin, format!("the column `{name}` stands twice"));
            }
        }

        let (mut rows, before) = (Vec::new(), problems.count());
        for (line, mut cells) in records(file, delimiter).skip_while(|(line, _)| *line <= header_line) {
            let origin = file.origin.at_line(line);
            // pandas numbers the rows in a first column without a name.
            if header[0].is_empty() && cells[0].parse::<u64>().is_ok() {
                cells[0].clear();
            }
            if let Some(fault) = find_fault(&cells, &header, delimiter) {
                problems.add_with_cause(&origin, fault, Some("a row of the wrong shape".to_owned()));
                continue;
            }
            cells.resize(header.len(), String::new());
            rows.push((origin, cells));
        }
        if problems.count() > before {
            return None;
        } else if rows.is_empty() {
            problems.add(&header_origin, "there are no rows below the header");
            return None;
        }
        if delimiter != b',' {
            decimals::settle(&mut rows, delimiter, problems);
        }
        Some(Self { header, header_origin, rows })
    }

    /// The place of each of `names`, or else a problem that lists those it lacks.
    pub(crate) fn require<const N: usize>(
        &self,
        names: [&str; N],
        problems: &Problems,
    ) -> Option<[usize; N]> {
        let lacking: Vec<&str> = names.into_iter().filter(|name| self.column(name).is_none()).collect();
        if !lacking.is_empty() {
            problems.add(&self.header_origin, format!("these columns are missing: {}", lacking.join(", ")));
        }
        lacking.is_empty().then(|| names.map(|name| self.column(name).unwrap_or(0)))
    }

    /// The place of one of the key columns.
    pub(crate) fn key_column(&self, name: &str) -> Option<usize> {
        self.header.iter().position(|header| plain(header) == name)
    }

    pub(crate) fn column(&self, name: &str) -> Option<usize> {
        self.header.iter().position(|header| *header == name.trim().to_lowercase())
    }
}

/// The rows that are neither empty nor a `#` comment, each with its line.
fn records(file: &File, delimiter: u8) -> impl Iterator<Item = (usize, Vec<String>)> {
    let mut builder = csv::ReaderBuilder::new();
    builder.has_headers(false).flexible(true).delimiter(delimiter);
    let text = file.text.as_bytes();
    // Text that is already decoded, in rows of any length, cannot fail to parse.
    let rows = builder.from_reader(text).into_records().map_while(Result::ok).map(move |record| {
        // A record's position is that of the empty lines before it.
        let line = record.position().map_or(1, |at| {
            at.line() as usize + text[at.byte() as usize..].iter().take_while(|&&byte| byte == b'\n').count()
        });
        // A line end stays, since it shows a quote that was left open.
        let is_space = |letter: char| letter.is_whitespace() && letter != '\n';
        let cells = record
            .iter()
            .map(|cell| cell.trim_end().trim_start_matches(is_space).trim_matches('"').to_owned());
        (line, cells.collect::<Vec<_>>())
    });
    rows.filter(|(_, cells)| {
        let filled = cells.iter().filter(|cell| !cell.is_empty()).count();
        // A row with further cells may be of an element named like `#1`.
        filled > 0 && !cells[0].starts_with(if filled == 1 { "#" } else { "# " })
    })
}

fn find_fault(cells: &[String], header: &[String], delimiter: u8) -> Option<String> {
    let holds_rows =
        |cell: &String| cell.split_once('\n').is_some_and(|(_, rest)| rest.contains(char::from(delimiter)));
    if cells.iter().any(holds_rows) {
        return Some(
            "a quote that opens in this row takes in the rows below; close it, or remove it".to_owned(),
        );
    }
    let is_stray = |&(index, cell): &(usize, &String)| {
        !cell.is_empty() && header.get(index).is_none_or(String::is_empty)
    };
    let (_, cell) = cells.iter().enumerate().find(is_stray)?;
    let is_fraction = delimiter == b',' && cell.bytes().all(|digit| digit.is_ascii_digit());
    let hint = if is_fraction { "; decimal commas need semicolons or tabs between the cells" } else { "" };
    Some(format!("{:?} stands in a column without a header{hint}", excerpt(cell)))
}

/// `Time (s)` becomes `time_s`.
fn plain(name: &str) -> String {
    name.split(|letter: char| !letter.is_alphanumeric())
        .filter(|word| !word.is_empty())
        .collect::<Vec<_>>()
        .join("_")
        .to_lowercase()
}
