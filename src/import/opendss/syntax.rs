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
