//! The words of a command, and the numbers in them.

/// `value`, or `name=value`.
pub(super) struct Word {
    /// In lower case.
    pub(super) name: Option<String>,
    /// Without its quotes or brackets.
    pub(super) value: String,
}

const QUOTES: [(char, char); 5] = [('"', '"'), ('\'', '\''), ('(', ')'), ('[', ']'), ('{', '}')];

fn is_comment(text: &str) -> bool {
    text.starts_with('!') || text.starts_with("//")
}

/// The first token and what follows it. A quote that is not closed runs to the end of the line.
fn token(text: &str) -> (&str, &str) {
    if let Some((_, close)) = QUOTES.iter().find(|quote| text.starts_with(quote.0)) {
        return text[1..].split_once(*close).unwrap_or((&text[1..], ""));
    }
    let mut letters = text.char_indices();
    let end = letters
        .find(|&(at, letter)| letter.is_whitespace() || ",=".contains(letter) || is_comment(&text[at..]));
    text.split_at(end.map_or(text.len(), |end| end.0))
}

pub(super) fn words(line: &str) -> Vec<Word> {
    let (mut words, mut rest) = (Vec::new(), line.trim_start());
    if let Some(after) = rest.strip_prefix('~') {
        words.push(Word { name: None, value: "more".to_owned() });
        rest = after.trim_start();
    }
    while !rest.is_empty() && !is_comment(rest) {
        let (first, after) = token(rest);
        let (name, (value, after)) = match after.trim_start().strip_prefix('=') {
            Some(after) => (Some(first.to_lowercase()), token(after.trim_start())),
            None => (None, (first, after)),
        };
        words.push(Word { name, value: value.trim().to_owned() });
        rest = after.trim_start();
        rest = rest.strip_prefix(',').unwrap_or(rest).trim_start();
    }
    words
}

/// The items of an array.
pub(super) fn items(text: &str) -> Vec<String> {
    let items = words(&text.replace('|', " ")).into_iter().map(|word| word.value);
    items.filter(|item| !item.is_empty()).collect()
}

/// The exact match, or else the first name that `word` abbreviates.
pub(super) fn lookup<'a>(word: &str, mut names: impl Iterator<Item = &'a str> + Clone) -> Option<usize> {
    let exact = names.clone().position(|name| name == word);
    exact.or_else(|| names.position(|name| !word.is_empty() && name.starts_with(word)))
}

/// A number, or an expression in reverse Polish notation with angles in degrees.
pub(super) fn number(text: &str) -> Option<f64> {
    let mut stack: Vec<f64> = Vec::new();
    for item in text.split([' ', '\t', ',']).filter(|item| !item.is_empty()) {
        if let Ok(number) = item.parse() {
            stack.push(number);
            continue;
        }
        let item = item.to_lowercase();
        let x = if item == "pi" { std::f64::consts::PI } else { stack.pop()? };
        let result = match item.as_str() {
            "pi" => x,
            "+" => stack.pop()? + x,
            "-" => stack.pop()? - x,
            "*" => stack.pop()? * x,
            "/" => stack.pop()? / x,
            "^" => stack.pop()?.powf(x),
            "atan2" => stack.pop()?.atan2(x).to_degrees(),
            "swap" => std::mem::replace(stack.last_mut()?, x),
            "sqr" => x * x,
            "sqrt" => x.sqrt(),
            "inv" => x.recip(),
            "ln" => x.ln(),
            "log10" => x.log10(),
            "exp" => x.exp(),
            "sin" => x.to_radians().sin(),
            "cos" => x.to_radians().cos(),
            "tan" => x.to_radians().tan(),
            "asin" => x.asin().to_degrees(),
            "acos" => x.acos().to_degrees(),
            "atan" => x.atan().to_degrees(),
            _ => return None,
        };
        stack.push(result);
    }
    stack.pop().filter(|number| number.is_finite() && stack.is_empty())
}

/// A regular expression of letters, `.`, classes, `*`, `+`, `?`, `^`, `$` and `|`.
pub(super) struct Pattern(Vec<Alternative>);

struct Alternative {
    atoms: Vec<Atom>,
    from_start: bool,
    to_end: bool,
}

struct Atom {
    ranges: Vec<(char, char)>,
    is_negated: bool,
    is_optional: bool,
    repeats: bool,
}

impl Pattern {
    pub(super) fn parse(text: &str) -> Option<Self> {
        text.split('|').map(Alternative::parse).collect::<Option<_>>().map(Self)
    }

    /// Whether it matches anywhere in `name`.
    pub(super) fn finds(&self, name: &str) -> bool {
        let letters: Vec<char> = name.chars().collect();
        self.0.iter().any(|alternative| alternative.finds(&letters))
    }
}

impl Alternative {
    fn parse(text: &str) -> Option<Self> {
        let mut letters = text.trim_start_matches('^').trim_end_matches('$').chars().peekable();
        let mut atoms = Vec::new();
        while let Some(letter) = letters.next() {
            let (ranges, is_negated) = match letter {
                '.' => (Vec::new(), true),
                '\\' => match letters.next()? {
                    'd' => (vec![('0', '9')], false),
                    other if other.is_alphanumeric() => return None,
                    other => (vec![(other, other)], false),
                },
                '[' => {
                    let (is_negated, mut ranges) = (letters.next_if_eq(&'^').is_some(), Vec::new());
                    while letters.next_if_eq(&']').is_none() {
                        let low = letters.next()?;
                        ranges.push((
                            low,
                            if letters.next_if_eq(&'-').is_some() { letters.next()? } else { low },
                        ));
                    }
                    (ranges, is_negated)
                }
                '(' | ')' | '{' | '*' | '+' | '?' => return None,
                other => (vec![(other, other)], false),
            };
            let count = letters.next_if(|letter| "*+?".contains(*letter));
            let (is_optional, repeats) = (matches!(count, Some('*' | '?')), matches!(count, Some('*' | '+')));
            atoms.push(Atom { ranges, is_negated, is_optional, repeats });
        }
        Some(Self { atoms, from_start: text.starts_with('^'), to_end: text.ends_with('$') })
    }

    fn finds(&self, name: &[char]) -> bool {
        // Whether the atoms so far can end before each letter.
        let mut ends: Vec<bool> = (0..=name.len()).map(|at| at == 0 || !self.from_start).collect();
        for atom in &self.atoms {
            let mut next: Vec<bool> = ends.iter().map(|&end| end && atom.is_optional).collect();
            for (at, letter) in name.iter().enumerate() {
                let fits =
                    atom.ranges.iter().any(|(low, high)| (low..=high).contains(&letter)) != atom.is_negated;
                next[at + 1] |= fits && (ends[at] || (atom.repeats && next[at]));
            }
            ends = next;
        }
        if self.to_end { ends[name.len()] } else { ends.contains(&true) }
    }
}
