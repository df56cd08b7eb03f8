//! The one reader of CSV files, however a spreadsheet saved them.

use super::{File, Origin, Problems};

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
    /// The header is the first row that has one of `key_columns`.
    pub(crate) fn parse(file: &File, key_columns: &[&str], problems: &Problems) -> Option<Self> {
        let is_header =
            |cells: &[String]| cells.iter().any(|cell| key_columns.contains(&cell.to_lowercase().as_str()));
        let headers = DELIMITERS.into_iter().rev().filter_map(|delimiter| {
            let (line, header) =
                records(file, delimiter).take(MOST_TITLE_ROWS).find(|(_, cells)| is_header(cells))?;
            Some((delimiter, line, header))
        });
        let Some((delimiter, header_line, header)) = headers.max_by_key(|(_, _, header)| header.len()) else {
            problems.add(
                &file.origin,
                format!("no header row has one of these columns: {}", key_columns.join(", ")),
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

        let mut rows = Vec::new();
        for (line, mut cells) in records(file, delimiter).skip_while(|(line, _)| *line <= header_line) {
            let origin = file.origin.at_line(line);
            let is_stray = |(index, cell): (usize, &String)| {
                !cell.is_empty() && header.get(index).is_none_or(String::is_empty)
            };
            if let Some((_, cell)) = cells.iter().enumerate().find(|&cell| is_stray(cell)) {
                problems.add(&origin, format!("{cell:?} stands in a column without a header"));
                continue;
            }
            cells.resize(header.len(), String::new());
            rows.push((origin, cells));
        }
        if rows.is_empty() {
            problems.add(&header_origin, "there are no rows below the header");
            return None;
        }
        if delimiter != b',' {
            convert_decimal_commas(&mut rows, problems);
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
        let cells = record.iter().map(|cell| cell.trim().trim_matches('"').to_owned());
        (line, cells.collect::<Vec<_>>())
    });
    rows.filter(|(_, cells)| {
        let filled = cells.iter().filter(|cell| !cell.is_empty()).count();
        // A row with further cells may be of an element named like `#1`.
        filled > 0 && !cells[0].starts_with(if filled == 1 { "#" } else { "# " })
    })
}

/// A file that has decimal commas uses points to group digits, which is refused, not guessed at.
fn convert_decimal_commas(rows: &mut [(Origin, Vec<String>)], problems: &Problems) {
    let with_point = |cell: &str| {
        Some(cell.replacen(',', ".", 1)).filter(|text| cell.contains(',') && text.parse::<f64>().is_ok())
    };
    if !rows.iter().flat_map(|row| &row.1).any(|cell| with_point(cell).is_some()) {
        return;
    }
    for (origin, cells) in rows {
        for cell in cells {
            if let Some(text) = with_point(cell) {
                *cell = text;
            } else if cell.contains('.') && cell.parse::<f64>().is_ok() {
                problems.add(origin, format!("{cell:?} has a point where other numbers have a decimal comma; use one decimal mark and no digit grouping"));
            }
        }
    }
}
