//! As much of MATLAB as case files use: matrices, and arithmetic on their columns to convert units.

use std::collections::HashMap;

use crate::import::{Outcome, Refusal};
use crate::input::{File, excerpt};

const MOST_DEPTH: usize = 50;
const MOST_NUMBERS: usize = 20_000_000;

/// The names that MATPOWER gives to the columns of each table, from the first on, and to bus types.
const CONSTANTS: [&str; 4] = [
    "PQ PV REF NONE",
    "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
    "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX",
];
/// The fields that a power flow depends on.
const ELECTRICAL: [&str; 5] = ["baseMVA", "bus", "gen", "branch", "dcline"];

#[derive(Clone, Default)]
pub(super) struct Matrix {
    /// Of equal length, each with its line.
    pub(super) rows: Vec<(usize, Vec<f64>)>,
}

impl Matrix {
    pub(super) fn scalar(&self) -> Option<f64> {
        if let [(_, row)] = &self.rows[..]
            && let [number] = row[..]
        {
            Some(number)
        } else {
            None
        }
    }

    fn numbers(&self) -> impl Iterator<Item = f64> {
        self.rows.iter().flat_map(|row| row.1.iter().copied())
    }

    fn size(&self) -> (usize, usize) {
        (self.rows.len(), self.rows.first().map_or(0, |row| row.1.len()))
    }

    fn map(mut self, mut function: impl FnMut(f64) -> f64) -> Self {
        self.rows.iter_mut().flat_map(|row| &mut row.1).for_each(|number| *number = function(*number));
        self
    }
}

#[derive(Clone, Copy)]
struct Token<'a> {
    text: &'a str,
    line: usize,
    follows_space: bool,
}

fn tokens(text: &str) -> Vec<Token<'_>> {
    let (mut tokens, mut in_comment) = (Vec::new(), false);
    for (index, whole) in text.lines().enumerate() {
        in_comment = whole.trim() == "%{" || (in_comment && whole.trim() != "%}");
        let mut rest = if in_comment { "" } else { whole };
        loop {
            let (follows_space, line) =
                (rest.len() == whole.len() || rest.starts_with(char::is_whitespace), index + 1);
            rest = rest.trim_start();
            let run = |from: usize, goes_on: &dyn Fn(usize, char) -> bool| {
                rest.char_indices()
                    .skip(from)
                    .find(|&(at, letter)| !goes_on(at, letter))
                    .map_or(rest.len(), |found| found.0)
            };
            let length = match rest.chars().next() {
                _ if rest.starts_with("...") => break,
                None | Some('%' | '#') => {
                    tokens.push(Token { text: ";", line, follows_space });
                    break;
                }
                Some('.') if rest[1..].starts_with(['*', '/', '^']) => 2,
                Some(quote @ ('\'' | '"')) => rest[1..].find(quote).map_or(1, |at| at + 2),
                Some('0'..='9' | '.') => run(1, &|at, letter| {
                    letter.is_alphanumeric()
                        || letter == '.'
                        || ("+-".contains(letter) && rest[..at].ends_with(['e', 'E']))
                }),
                Some(first) if first.is_alphabetic() => run(1, &|at, letter| {
                    letter.is_alphanumeric()
                        || letter == '_'
                        || (letter == '.' && rest[at + 1..].starts_with(char::is_alphabetic))
                }),
                Some(other) => other.len_utf8(),
            };
            tokens.push(Token { text: &rest[..length], line, follows_space });
            rest = &rest[length..];
        }
    }
    tokens
}

/// The variables that a case file leaves. The fields of its struct go by their own names.
pub(super) struct Workspace<'a> {
    file: &'a File,
    tokens: Vec<Token<'a>>,
    at: usize,
    depth: usize,
    /// How many numbers have been copied out of variables.
    copied: usize,
    variables: HashMap<&'a str, Matrix>,
}

fn field_of(name: &str) -> &str {
    name.split_once('.').map_or(name, |parts| parts.1)
}

impl<'a> Workspace<'a> {
    pub(super) fn run(file: &'a File) -> Outcome<Self> {
        let mut workspace =
            Self { file, tokens: tokens(&file.text), at: 0, depth: 0, copied: 0, variables: HashMap::new() };
        let constants = CONSTANTS.iter().flat_map(|names| names.split(' ').zip((1..).map(f64::from)));
        for (name, number) in constants.chain([("pi", std::f64::consts::PI)]) {
            workspace.variables.insert(name, workspace.number(number));
        }
        while workspace.at < workspace.tokens.len() && !workspace.take("return") {
            workspace.statement()?;
        }
        Ok(workspace)
    }

    pub(super) fn field(&self, name: &str) -> Option<&Matrix> {
        self.variables.get(name)
    }

    fn token(&self, ahead: usize) -> Token<'a> {
        let end =
            Token { text: "", line: self.tokens.last().map_or(1, |last| last.line), follows_space: true };
        self.tokens.get(self.at + ahead).copied().unwrap_or(end)
    }

    fn take(&mut self, text: &str) -> bool {
        let is_next = self.token(0).text == text;
        self.at += usize::from(is_next);
        is_next
    }

    fn refuse(&self, reason: impl Into<String>) -> Refusal {
        Refusal::new(&self.file.origin.at_line(self.token(0).line), reason)
    }

    fn unexpected(&self) -> Refusal {
        let shown = excerpt(self.token(0).text);
        self.refuse(match shown.as_str() {
            "" => "the file ends before a bracket is closed".to_owned(),
            _ => format!(
                "`{shown}` is not supported here; a case may hold numbers, and arithmetic on its columns"
            ),
        })
    }

    fn expect(&mut self, text: &str) -> Outcome<()> {
        if self.take(text) { Ok(()) } else { Err(self.unexpected()) }
    }

    fn number(&self, number: f64) -> Matrix {
        Matrix { rows: vec![(self.token(0).line, vec![number])] }
    }

    /// Passes over a statement, and returns its last word.
    fn skip(&mut self) -> &'a str {
        let (mut depth, mut last) = (0, "");
        while !(self.token(0).text.is_empty() || (depth <= 0 && self.token(0).text == ";")) {
            last = self.token(0).text;
            depth += i32::from(matches!(last, "(" | "[" | "{")) - i32::from(matches!(last, ")" | "]" | "}"));
            self.at += 1;
        }
        last
    }

    fn statement(&mut self) -> Outcome<()> {
        let (start, name) = (self.at, self.token(0).text);
        let is_data = name.contains('.') && !ELECTRICAL.contains(&field_of(name));
        if self.take(";") || self.take(",") || self.take("end") {
            return Ok(());
        } else if is_data || ["function", "define_constants"].contains(&name) {
            self.skip();
            return Ok(());
        } else if name == "[" && self.skip().starts_with("idx_") {
            return Ok(());
        }
        self.at = start;
        if !name.starts_with(char::is_alphabetic) || !["=", "("].contains(&self.token(1).text) {
            return Err(self.unexpected());
        }
        self.at += 1;
        let places = if self.token(0).text == "(" { Some(self.places(name)?) } else { None };
        self.expect("=")?;
        let value = self.sum(false)?;
        let Some([rows, columns]) = places else {
            self.variables.insert(field_of(name), value);
            return Ok(());
        };
        if value.scalar().is_none() && value.size() != (rows.len(), columns.len()) {
            return Err(self.refuse(format!("what is assigned to {name} has another size than its place")));
        }
        let numbers = value.numbers().collect::<Vec<_>>().into_iter().cycle();
        let matrix = self.variables.entry(field_of(name)).or_default();
        for ((row, column), number) in
            rows.iter().flat_map(|&row| columns.iter().map(move |&column| (row, column))).zip(numbers)
        {
            matrix.rows[row].1[column] = number;
        }
        Ok(())
    }

    /// Reads `(rows, columns)` of a variable.
    fn places(&mut self, name: &str) -> Outcome<[Vec<usize>; 2]> {
        let size = self
            .field(field_of(name))
            .ok_or_else(|| {
                self.refuse(format!("`{name}` is not defined, or is a function that is not supported"))
            })?
            .size();
        let mut indices = |before: &str, count: usize| -> Outcome<Vec<usize>> {
            self.expect(before)?;
            if self.take(":") {
                return Ok((0..count).collect());
            }
            let index = |number: f64| {
                (number.fract() == 0.0 && (1.0..=count as f64).contains(&number)).then(|| number as usize - 1)
            };
            let found = self.sum(false)?.numbers().map(index).collect::<Option<_>>();
            found.ok_or_else(|| {
                self.refuse(format!("an index of {name} is out of range; allowed: 1 to {count}"))
            })
        };
        let places = [indices("(", size.0)?, indices(",", size.1)?];
        self.count_copies(places[0].len() * places[1].len())?;
        self.expect(")").map(|()| places)
    }

    fn count_copies(&mut self, count: usize) -> Outcome<()> {
        self.copied += count;
        if self.copied > MOST_NUMBERS {
            Err(self.refuse(format!("more than {MOST_NUMBERS} numbers are computed")))
        } else {
            Ok(())
        }
    }

    fn combine(&self, left: Matrix, operator: &str, right: Matrix) -> Outcome<Matrix> {
        let apply = |a: f64, b: f64| match operator.trim_start_matches('.') {
            "+" => a + b,
            "-" => a - b,
            "*" => a * b,
            "/" => a / b,
            _ => a.powf(b),
        };
        let is_by_element = !["*", "/", "^"].contains(&operator);
        match (left.scalar(), right.scalar()) {
            (a, Some(b)) if operator != "^" || a.is_some() => Ok(left.map(|a| apply(a, b))),
            (Some(a), None) if is_by_element || operator == "*" => Ok(right.map(|b| apply(a, b))),
            _ if is_by_element && left.size() == right.size() => {
                let mut others = right.numbers();
                Ok(left.map(|a| apply(a, others.next().unwrap_or(f64::NAN))))
            }
            _ => Err(self.refuse(format!("`{operator}` is not supported between matrices of these sizes"))),
        }
    }

    /// In a matrix, `1 -2` is two numbers and `1 - 2` is one.
    fn sum(&mut self, in_matrix: bool) -> Outcome<Matrix> {
        let mut value = self.product()?;
        while let operator @ ("+" | "-") = self.token(0).text
            && !(in_matrix && self.token(0).follows_space && !self.token(1).follows_space)
        {
            self.at += 1;
            let right = self.product()?;
            value = self.combine(value, operator, right)?;
        }
        Ok(value)
    }

    fn product(&mut self) -> Outcome<Matrix> {
        let mut value = self.signed(true)?;
        while let operator @ ("*" | "/" | ".*" | "./") = self.token(0).text {
            self.at += 1;
            let right = self.signed(true)?;
            value = self.combine(value, operator, right)?;
        }
        Ok(value)
    }

    fn signed(&mut self, takes_powers: bool) -> Outcome<Matrix> {
        let mut sign = 1.0;
        while let operator @ ("+" | "-") = self.token(0).text {
            sign *= if operator == "-" { -1.0 } else { 1.0 };
            self.at += 1;
        }
        self.depth += 1;
        let mut value = if self.depth > MOST_DEPTH {
            Err(self.refuse("brackets nest too deep"))
        } else {
            self.operand()
        }?;
        self.depth -= 1;
        while takes_powers && let operator @ ("^" | ".^") = self.token(0).text {
            self.at += 1;
            let right = self.signed(false)?;
            value = self.combine(value, operator, right)?;
        }
        Ok(value.map(|number| sign * number))
    }

    fn operand(&mut self) -> Outcome<Matrix> {
        let text = self.token(0).text;
        type Function = fn(f64) -> f64;
        let functions: [(&str, Function); 8] = [
            ("sqrt", f64::sqrt),
            ("abs", f64::abs),
            ("sin", f64::sin),
            ("cos", f64::cos),
            ("tan", f64::tan),
            ("asin", f64::asin),
            ("acos", f64::acos),
            ("atan", f64::atan),
        ];
        if let Ok(number) = text.parse() {
            let value = self.number(number);
            self.at += 1;
            Ok(value)
        } else if self.take("(") {
            let value = self.sum(false)?;
            self.expect(")").map(|()| value)
        } else if self.take("[") {
            self.matrix()
        } else if let Some((_, function)) =
            functions.iter().find(|function| function.0 == text && self.token(1).text == "(")
        {
            self.at += 1;
            Ok(self.operand()?.map(function))
        } else if self.token(1).text == "(" && !self.token(1).follows_space {
            self.at += 1;
            let [rows, columns] = self.places(text)?;
            let all = &self.variables[field_of(text)].rows;
            let row = |&row: &usize| (all[row].0, columns.iter().map(|&column| all[row].1[column]).collect());
            Ok(Matrix { rows: rows.iter().map(row).collect() })
        } else {
            let value = self.field(field_of(text)).ok_or_else(|| self.unexpected())?.clone();
            self.at += 1;
            self.count_copies(value.size().0 * value.size().1).map(|()| value)
        }
    }

    fn matrix(&mut self) -> Outcome<Matrix> {
        let mut matrix = Matrix::default();
        while !self.take("]") {
            let (line, mut row) = (self.token(0).line, Vec::new());
            while ![";", "]"].contains(&self.token(0).text) {
                row.push(
                    self.sum(true)?
                        .scalar()
                        .ok_or_else(|| self.refuse("a matrix within a matrix is not supported"))?,
                );
                self.take(",");
            }
            if !row.is_empty() {
                if !matrix.rows.is_empty() && row.len() != matrix.size().1 {
                    return Err(self.refuse(format!(
                        "this row has {} numbers, and the first has {}",
                        row.len(),
                        matrix.size().1
                    )));
                }
                matrix.rows.push((line, row));
            }
            self.take(";");
        }
        Ok(matrix)
    }
}
