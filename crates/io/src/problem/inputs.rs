//! The files that a problem names: arrays, which its solver reads, and tables, which are read with the problem.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use convolt_solver::{Comm, Level, Table};

use super::entry::Entry;
use super::text;
use crate::npy::ArrayFile;
use crate::{Error, columns};

const MAX_TABLE_BYTES: usize = 64 << 20;

#[derive(Clone, Debug)]
pub(crate) struct Input {
    /// Of its path in the problem file.
    pub(crate) key: String,
    pub(crate) path: PathBuf,
    pub(crate) content: Content,
}

#[derive(Clone, Debug)]
pub(crate) enum Content {
    Initial(Level),
    Array,
    Table(Arc<Table>),
}

impl Input {
    pub(crate) fn array(&self) -> ArrayFile {
        ArrayFile { key: self.key.clone(), path: self.path.clone() }
    }

    pub(crate) fn table(&self) -> Option<&Arc<Table>> {
        if let Content::Table(table) = &self.content { Some(table) } else { None }
    }
}

/// Finds a problem's files, and lists them.
pub(super) struct InputReader<'a> {
    /// What paths are relative to.
    pub(super) folder: &'a Path,
    /// The ranks for which the first reads.
    comm: Comm,
    /// Tables that are at hand already. They stand for the ones with the same keys.
    known: &'a [Input],
    pub(super) found: Vec<Input>,
}

impl<'a> InputReader<'a> {
    pub(super) fn new(folder: &'a Path, comm: Comm, known: &'a [Input]) -> InputReader<'a> {
        InputReader { folder, comm, known, found: Vec::new() }
    }

    pub(super) fn array(&mut self, path: Entry<'_>, content: Content) -> Result<ArrayFile, Error> {
        let input = Input { path: self.folder.join(path.text()?), key: path.key, content };
        self.found.push(input.clone());
        Ok(input.array())
    }

    /// *Collective.*
    pub(super) fn table(&mut self, entry: Entry<'_>) -> Result<Arc<Table>, Error> {
        let path = self.folder.join(entry.text()?);
        let read = || {
            let text = text::read(&path, MAX_TABLE_BYTES, &self.comm).map_err(|failure| match failure {
                text::Failure::Unreadable(error) => {
                    format!("cannot be read: {error}; a path is relative to the problem file")
                }
                text::Failure::TooLong => "is over the limit of 64 MiB for a table; keep fewer rows".into(),
            });
            let table = text.and_then(|text| columns::parse(&text));
            table.map(Arc::new).map_err(|why| entry.error(&format!("{} {why}", path.display())))
        };
        let known = self.known.iter().find(|input| input.key == entry.key).and_then(Input::table);
        let table = known.cloned().map_or_else(read, Ok)?;
        self.found.push(Input { key: entry.key, path, content: Content::Table(table.clone()) });
        Ok(table)
    }
}
