//! A TOML file as a tree whose entries know their lines, and keep the file's order.

use std::fmt::Display;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

/// What is wrong with a line of the file, and the remedy.
#[derive(Debug)]
pub(super) struct Flaw {
    pub line: usize,
    pub problem: String,
}

pub(super) type Checked<T> = Result<T, Flaw>;

#[derive(Clone, Debug)]
pub(crate) enum Value {
    /// A string, or a number as it is spelled.
    Text(String),
    Switch(bool),
    List(Vec<Entry>),
    Table(Vec<Entry>),
}

/// An item of a list has the list's key.
#[derive(Clone, Debug)]
pub(crate) struct Entry {
    pub key: String,
    pub line: usize,
    pub value: Value,
}

impl Value {
    /// Its text, or that of each item of a list. `None` if it holds anything else.
    pub fn texts(&self) -> Option<Vec<&str>> {
        match self {
            Self::Text(text) => Some(vec![text]),
            Self::List(items) => items.iter().map(|item| item.text().ok()).collect(),
            _ => None,
        }
    }
}

impl Entry {
    pub(super) fn flaw(&self, problem: impl Display) -> Flaw {
        Flaw { line: self.line, problem: problem.to_string() }
    }

    pub(super) fn text(&self) -> Checked<&str> {
        match &self.value {
            Value::Text(text) => Ok(text),
            _ => Err(self.flaw(format!("give {} a string or a number", self.key))),
        }
    }

    pub(super) fn table(&self) -> Checked<&[Entry]> {
        match &self.value {
            Value::Table(entries) => Ok(entries),
            _ => Err(self.flaw(format!("{} must be a table of keys and values", self.key))),
        }
    }
}

pub(super) fn parse(text: &str) -> Checked<Vec<Entry>> {
    let breaks = Vec::from_iter(text.match_indices('\n').map(|(at, _)| at));
    let line_of = |at: usize| breaks.partition_point(|&end| end < at) + 1;
    let root = DeTable::parse(text).map_err(|error| Flaw {
        line: line_of(error.span().map_or(0, |span| span.start)),
        problem: error.message().to_owned(),
    })?;
    entries(root.get_ref(), &line_of)
}

fn entries(table: &DeTable, line_of: &dyn Fn(usize) -> usize) -> Checked<Vec<Entry>> {
    let mut pairs = Vec::from_iter(table.iter());
    pairs.sort_by_key(|(key, _)| key.span().start);
    let convert = |(key, value): (&Spanned<_>, _)| {
        let name: &std::borrow::Cow<str> = key.get_ref();
        entry(name, line_of(key.span().start), value, line_of)
    };
    pairs.into_iter().map(convert).collect()
}

fn entry(
    key: &str,
    line: usize,
    value: &Spanned<DeValue>,
    line_of: &dyn Fn(usize) -> usize,
) -> Checked<Entry> {
    let value = match value.get_ref() {
        DeValue::String(text) if text.contains('\0') => {
            return Err(Flaw { line, problem: "a string holds a zero byte; take that out".into() });
        }
        DeValue::String(text) => Value::Text(text.to_string()),
        DeValue::Integer(number) => Value::Text(number.to_string()),
        DeValue::Float(number) => Value::Text(number.to_string()),
        DeValue::Datetime(date) => Value::Text(date.to_string()),
        DeValue::Boolean(is_on) => Value::Switch(*is_on),
        DeValue::Array(items) => {
            let item =
                |item: &Spanned<DeValue>| entry(key, line_of(item.span().start), item, line_of);
            Value::List(items.iter().map(item).collect::<Checked<_>>()?)
        }
        DeValue::Table(table) => Value::Table(entries(table, line_of)?),
    };
    Ok(Entry { key: key.to_owned(), line, value })
}
