//! A TOML file with overrides, which remembers where each key was written.

use std::collections::HashMap;
use std::ops::Range;

use toml::de::{DeTable, DeValue};
use toml::{Spanned, Table, Value};

use crate::Error;
use crate::spelling::SET;

/// Characters shown on each side of a caret.
const EXCERPT: usize = 70;

/// The file, or one `--set`.
#[derive(Clone, Debug)]
struct Source {
    name: String,
    text: String,
    is_file: bool,
}

#[derive(Clone, Debug)]
struct Origin {
    source: usize,
    key: Range<usize>,
    value: Range<usize>,
}

/// What the carets under an error message point at, within an entry.
pub(super) enum Highlight<'a> {
    Key,
    Value,
    /// These bytes of this string value.
    Within(&'a str, Range<usize>),
}

#[derive(Clone, Debug)]
pub(super) struct Document {
    pub(super) table: Table,
    sources: Vec<Source>,
    /// By dotted key, with `[n]` for a list's entries.
    origins: HashMap<String, Origin>,
}

impl Document {
    /// Errors give line numbers only if the text `is_file`, and not if a program has written it.
    pub(super) fn parse(name: &str, text: &str, is_file: bool) -> Result<Document, Error> {
        let mut document = Document { table: Table::new(), sources: Vec::new(), origins: HashMap::new() };
        document.table = document.add_source(Source { name: name.into(), text: text.into(), is_file })?;
        Ok(document)
    }

    fn add_source(&mut self, source: Source) -> Result<Table, Error> {
        let syntax = |error: toml::de::Error| {
            let span = error.span().unwrap_or(0..0);
            let hint = match source.text.get(span.start..).and_then(|rest| rest.chars().next()) {
                Some('“' | '”' | '‘' | '’') => "; use straight quotes",
                _ => "; this must be TOML, where a formula goes in quotes",
            };
            Error::Input(source.report(&format!("{}{hint}", error.message().trim_end()), span))
        };
        let (table, spanned) = (source.text.parse().map_err(syntax)?, DeTable::parse(&source.text).map_err(syntax)?);
        for (key, value) in spanned.get_ref() {
            self.note_origins(key.get_ref().to_string(), key.span(), value);
        }
        self.sources.push(source.clone());
        Ok(table)
    }

    fn note_origins(&mut self, path: String, key: Range<usize>, value: &Spanned<DeValue<'_>>) {
        let origin = Origin { source: self.sources.len(), key: key.clone(), value: value.span() };
        match value.get_ref() {
            DeValue::Table(table) => {
                for (key, value) in table {
                    self.note_origins(format!("{path}.{}", key.get_ref()), key.span(), value);
                }
                // A table that an override only passes through still belongs to the file.
                self.origins.entry(path).or_insert(origin);
                return;
            }
            DeValue::Array(entries) => {
                for (index, entry) in entries.iter().enumerate() {
                    self.note_origins(format!("{path}[{index}]"), key.clone(), entry);
                }
            }
            _ => {}
        }
        self.origins.insert(path, origin);
    }

    /// Applies `KEY=VALUE`. A value that is not TOML is a string, and no value removes the key.
    pub(super) fn set(&mut self, assignment: &str) -> Result<(), Error> {
        let refuse = |reason: &str| Error::Input(format!("{SET} {assignment}: {reason}"));
        let (key, value) = assignment.split_once('=').ok_or_else(|| refuse("write KEY=VALUE, such as time.order=3"))?;
        let (path, value): (Vec<&str>, _) =
            (key.split('.').map(|part| part.trim().trim_matches('"')).collect(), value.trim());
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "_-".contains(c);
        if path.iter().any(|part| part.is_empty() || part.contains('[')) {
            return Err(refuse("a key is names with dots between, and a list is set as a whole"));
        }
        let quoted =
            |part: &&str| if part.chars().all(is_plain) { part.to_string() } else { Value::from(*part).to_string() };
        let is_toml = value.starts_with(['[', '{', '"', '\'']) || value.parse::<Value>().is_ok();
        let written = if is_toml { value.into() } else { Value::from(value).to_string() };
        let text = format!("{} = {written}", path.iter().map(quoted).collect::<Vec<_>>().join("."));
        let was_written = self.has_written(&path.join("."));
        let parsed = Value::Table(self.add_source(Source { name: SET.to_string(), text, is_file: false })?);
        let parsed =
            path.iter().try_fold(&parsed, |value, part| value.get(part)).ok_or_else(|| refuse("set one key"))?;

        let (mut table, (last, parents)) = (&mut self.table, path.split_last().expect("a split yields a part"));
        for &part in parents {
            let next = table.entry(part).or_insert_with(|| Table::new().into()).as_table_mut();
            table = next.ok_or_else(|| refuse(&format!("`{part}` is not a table; set it as a whole")))?;
        }
        if value.is_empty() {
            // An earlier override may have dropped the key already, for one that excludes it.
            let is_known = table.remove(*last).is_some() || was_written;
            return if is_known { Ok(()) } else { Err(refuse("there is no such key to remove; give a value")) };
        }
        table.insert(last.to_string(), parsed.clone());
        // These keys exclude each other, so choosing one drops the file's others.
        let dropped: &[&str] = match path[..] {
            ["time", "dt"] => &["cfl", "tolerance"],
            ["time", "cfl"] => &["dt", "tolerance"],
            ["time", "tolerance"] => &["dt", "cfl", "order"],
            ["output", "every"] => &["times"],
            ["output", "times"] => &["every"],
            _ => &[],
        };
        table.retain(|key, _| !dropped.contains(&key));
        Ok(())
    }

    /// Whether the user has written a key, so that its value is no default.
    pub(super) fn has_written(&self, key: &str) -> bool {
        self.origins.contains_key(key)
    }

    /// An error about a key, shown where it was written, or else where its nearest parent was.
    pub(super) fn error(&self, key: &str, highlight: Highlight<'_>, message: &str) -> Error {
        let message = format!("{key}: {message}");
        let parents = key.rmatch_indices(['.', '[']).map(|(end, _)| &key[..end]);
        let Some((found, origin)) = [key].into_iter().chain(parents).find_map(|key| self.origins.get_key_value(key))
        else {
            return Error::Input(format!("{}: {message}", self.sources[0].name));
        };
        let source = &self.sources[origin.source];
        Error::Input(match highlight {
            Highlight::Value if found == key => source.report(&message, origin.value.clone()),
            Highlight::Within(text, span) if found == key => match source.text[origin.value.clone()].find(text) {
                Some(start) => {
                    let start = origin.value.start + start;
                    source.report(&message, start + span.start..start + span.end)
                }
                // Escapes have moved things, so show the formula as it was understood.
                None => format!("{}: {message}\n{}", source.place(origin.value.start), excerpt("", text, span)),
            },
            _ => source.report(&message, origin.key.clone()),
        })
    }
}

impl Source {
    fn line(&self, offset: usize) -> usize {
        1 + self.text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
    }

    fn place(&self, offset: usize) -> String {
        if self.is_file { format!("{}:{}", self.name, self.line(offset)) } else { self.name.clone() }
    }

    fn report(&self, message: &str, span: Range<usize>) -> String {
        let margin = if self.is_file { format!("line {}", self.line(span.start)) } else { String::new() };
        format!("{}: {message}\n{}", self.place(span.start), excerpt(&margin, &self.text, span))
    }
}

/// The line where `span` starts, with carets under it.
fn excerpt(margin: &str, text: &str, span: Range<usize>) -> String {
    let start = (0..=span.start).rev().find(|&index| text.is_char_boundary(index)).unwrap_or(0);
    let shown = |c: char| if c.is_control() { ' ' } else { c };
    let before: Vec<char> = text[..start].chars().rev().take_while(|&c| c != '\n').take(EXCERPT).map(shown).collect();
    let after = || text[start..].char_indices().take_while(|&(_, c)| c != '\n').take(EXCERPT);
    let width = after().filter(|&(offset, _)| start + offset < span.end).count().max(1);
    let line: String = before.iter().rev().copied().chain(after().map(|(_, c)| shown(c))).collect();
    format!("  {margin} | {line}\n  {} | {}{}", " ".repeat(margin.len()), " ".repeat(before.len()), "^".repeat(width))
}
