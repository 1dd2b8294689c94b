//! What a caller has in memory in place of files.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use convolt_solver::Source;

/// The parts of a problem that are not to be read from the disk. Every rank must supply the same.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Supplied {
    /// The problem, as TOML that a program has written, so that its lines have no numbers worth showing.
    pub text: Option<String>,
    /// By the name that the problem gives as a path. An output directory gets a copy of each under that name.
    pub files: BTreeMap<String, Held>,
}

/// The contents of a file that is *held*: it exists only in memory.
#[derive(Clone)]
#[non_exhaustive]
pub enum Held {
    /// In place of a `.npy` file.
    Array(Arc<dyn Source>),
    /// The text of a `.csv` file.
    Table(Arc<str>),
}

impl fmt::Debug for Held {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(if let Held::Array(_) = self { "an array" } else { "a table" })
    }
}
