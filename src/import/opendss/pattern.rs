//! The patterns of names that `batchedit` takes.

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

/// The range that a backslash and `letter` stand for.
fn escaped(letter: char) -> Option<(char, char)> {
    if letter == 'd' { Some(('0', '9')) } else { (!letter.is_alphanumeric()).then_some((letter, letter)) }
}

impl Alternative {
    fn parse(text: &str) -> Option<Self> {
        let mut letters = text.trim_start_matches('^').trim_end_matches('$').chars().peekable();
        let mut atoms = Vec::new();
        while let Some(letter) = letters.next() {
            let (ranges, is_negated) = match letter {
                '.' => (Vec::new(), true),
                '\\' => (vec![escaped(letters.next()?)?], false),
                '[' => {
                    let (is_negated, mut ranges) = (letters.next_if_eq(&'^').is_some(), Vec::new());
                    while letters.next_if_eq(&']').is_none() {
                        match letters.next()? {
                            '\\' => ranges.push(escaped(letters.next()?)?),
                            low if letters.next_if_eq(&'-').is_none() => ranges.push((low, low)),
                            low if letters.peek() == Some(&']') => ranges.extend([(low, low), ('-', '-')]),
                            low => ranges.push((low, letters.next()?)),
                        }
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
