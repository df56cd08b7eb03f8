//! Decimal commas, and marks that may group digits instead.

use super::{Origin, Problems};

type Rows = [(Origin, Vec<String>)];

/// Gives every number a decimal point, in a file whose cells are not separated by commas.
pub(super) fn settle(rows: &mut Rows, delimiter: u8, problems: &Problems) {
    doubt_grouping(rows, delimiter, problems);
    convert_decimal_commas(rows, problems);
}

fn is_marked_number(cell: &str) -> bool {
    cell.contains(['.', ',']) && cell.replacen(',', ".", 1).parse::<f64>().is_ok()
}

/// As `1.200` could be.
fn may_be_grouped(cell: &str) -> bool {
    cell.trim_start_matches('-').split_once(['.', ',']).is_some_and(|(head, tail)| {
        head.parse::<u16>().is_ok_and(|head| (1..1000).contains(&head))
            && tail.len() == 3
            && tail.parse::<u16>().is_ok()
    })
}

/// Where no number shows what a mark means, only the one that is usual with this delimiter is taken as decimal.
fn doubt_grouping(rows: &Rows, delimiter: u8, problems: &Problems) {
    let cells = || {
        rows.iter().flat_map(|(origin, cells)| {
            cells.iter().enumerate().map(move |(column, cell)| (origin, column, cell))
        })
    };
    let marked = || cells().filter(|(_, _, cell)| is_marked_number(cell));
    let Some((origin, column, cell)) =
        marked().next().filter(|_| marked().all(|(_, _, cell)| may_be_grouped(cell)))
    else {
        return;
    };
    let doubt = format!("{cell:?} could have three decimals or a mark for thousands");
    let has_hundreds = || {
        rows.iter().any(|(_, cells)| {
            cells[column].parse::<i16>().is_ok_and(|whole| (100..1000).contains(&whole.unsigned_abs()))
        })
    };
    if !cell.contains(if delimiter == b';' { ',' } else { '.' }) {
        problems.add(
            origin,
            format!("{doubt}; save it without digit grouping, or with another number of decimals"),
        );
    } else if has_hundreds() {
        problems.warn(format!("{origin}: {doubt}, and is read as decimals"));
    }
}

/// A file that has decimal commas uses points to group digits, which is refused, not guessed at.
fn convert_decimal_commas(rows: &mut Rows, problems: &Problems) {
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
