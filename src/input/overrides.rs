//! `--set KEY=VALUE`.

use super::{Folder, Node, Origin, Problems, Table};

/// One value to lay over a file's.
#[derive(Clone, Debug)]
pub(crate) struct Override {
    /// How the user wrote it.
    argument: String,
    path: Vec<String>,
    value: String,
}

impl Override {
    /// Parses the argument of `--set`.
    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        match text.split_once('=') {
            Some((key, value)) if key.split('.').all(|part| !part.trim().is_empty()) => {
                Ok(Self::new(format!("--set {text}"), key, value))
            }
            _ => Err("expected KEY=VALUE, as in plant.step=10s".to_owned()),
        }
    }

    pub(crate) fn new(argument: String, key: &str, value: &str) -> Self {
        Self {
            argument,
            path: key.split('.').map(|part| part.trim().to_owned()).collect(),
            value: value.to_owned(),
        }
    }

    pub(crate) fn first_key(&self) -> &str {
        &self.path[0]
    }

    /// The same override without its first part, if that is `prefix`.
    pub(crate) fn under(&self, prefix: &str) -> Option<Self> {
        let (first, rest) = self.path.split_first()?;
        (first == prefix && !rest.is_empty()).then(|| Self { path: rest.to_vec(), ..self.clone() })
    }

    pub(crate) fn origin(&self, folder: &Folder) -> Origin {
        Origin { source: self.argument.as_str().into(), folder: folder.clone(), line: None }
    }

    /// Writes the value into `root`. An empty value removes the key.
    pub(crate) fn apply(&self, root: &mut Node, problems: &Problems) {
        let origin = self.origin(&root.origin.folder);
        let value = (!self.value.trim().is_empty()).then(|| Node::parse_argument(&self.value, &origin));
        match write(root, &self.path, value.as_ref(), &origin) {
            Ok(0) => problems.add(&origin, format!("`{}` matches nothing", self.path.join("."))),
            Ok(_) => {}
            Err(reason) => problems.add(&origin, reason),
        }
    }
}

/// Returns how many keys it has changed.
fn write(node: &mut Node, path: &[String], value: Option<&Node>, origin: &Origin) -> Result<usize, String> {
    let Some((key, rest)) = path.split_first() else { return Ok(0) };
    let table =
        node.as_table_mut().ok_or_else(|| format!("what stands before `{key}` is a value, not a table"))?;
    let mut keys: Vec<String> = if table.contains_key(key) && !key.contains('*') {
        vec![key.clone()]
    } else {
        table.keys().filter(|name| matches_name(key, name)).cloned().collect()
    };
    if keys.is_empty() && !key.contains('*') && value.is_some() {
        keys.push(key.clone());
    }
    if !rest.is_empty() {
        let mut descend = |key| {
            write(table.entry(key).or_insert_with(|| Node::table(Table::new(), origin)), rest, value, origin)
        };
        return keys.into_iter().map(&mut descend).sum();
    }
    for key in &keys {
        match value {
            Some(value) => table.insert(key.clone(), value.clone()),
            None => table.shift_remove(key),
        };
    }
    Ok(keys.len())
}

/// Whether `name` fits `pattern`, in which `*` stands for any text.
pub(crate) fn matches_pattern(pattern: &str, name: &str) -> bool {
    let Some((head, rest)) = pattern.split_once('*') else { return pattern == name };
    let (middle, tail) = rest.rsplit_once('*').unwrap_or(("", rest));
    let between = name.strip_prefix(head).and_then(|name| name.strip_suffix(tail));
    between
        .and_then(|text| middle.split('*').try_fold(text, |text, part| Some(text.split_once(part)?.1)))
        .is_some()
}

/// The same for a key or a name, where letter case and spaces around it do not count.
pub(crate) fn matches_name(pattern: &str, name: &str) -> bool {
    matches_pattern(&pattern.trim().to_lowercase(), &name.to_lowercase())
}

#[cfg(test)]
mod tests {
    use super::matches_pattern;

    #[test]
    fn a_star_stands_for_any_text() {
        for (pattern, name, fits) in [
            ("*", "", true),
            ("g*.p_kw", "g12.p_kw", true),
            ("*.v*_pu", "n1.va_pu", true),
            ("a*a", "a", false),
            ("g1", "g12", false),
            ("*b*a*", "ab", false),
        ] {
            assert_eq!(matches_pattern(pattern, name), fits, "{pattern} {name}");
        }
    }
}
