//! The problem file.

mod boundary;
mod compare;
mod document;
mod entry;
mod field;
mod names;
mod notes;
mod output;
mod stepping;
mod text;

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use convolt_expr::Scope;
use convolt_solver::{Comm, Grid, MAX_FIELDS, Problem};
use toml::{Table, Value};

use self::document::{Document, Part};
use self::entry::Entry;
use self::field::{DataFile, FieldReader};
use self::names::Names;
pub(crate) use self::output::{Format, Output};
use self::stepping::STEP_RULES;
use crate::Error;

const MAX_FILE_BYTES: usize = 1 << 20;

/// What a file need not say under either scheme. The resolved file has it all written out.
const DEFAULTS: &str = r#"
grid = { lower = 0 }
time = { start = 0 }
method = { coupling = "exact", tolerance = 1e-16 }
output = { formats = ["npy"], history_steps = 100 }
"#;

/// A problem as a user wrote it, checked, with what it says about output.
#[derive(Clone, Debug)]
pub struct ProblemFile {
    problem: Problem,
    pub(crate) output: Output,
    pub(crate) data_files: Vec<DataFile>,
    document: Document,
    notes: Vec<String>,
    /// If the file leaves the scheme open: the document without its scheme's defaults, and the folder of its paths.
    open: Option<(Document, PathBuf)>,
}

impl ProblemFile {
    /// *Collective.* Reads a file on rank 0 for all ranks, and applies overrides of the form `KEY=VALUE`.
    pub fn load(path: &Path, overrides: &[String], comm: &Comm) -> Result<ProblemFile, Error> {
        let own = (comm.rank() == 0)
            .then(|| read_limited(path).map_err(|error| format!("cannot read {}: {error}", path.display())));
        let own = comm.agree(own.transpose()).map_err(Error::Input)?;
        let text = text::decode(&comm.first(own.as_deref()).unwrap_or_default());
        ProblemFile::interpret(
            Document::parse(&path.display().to_string(), &text)?,
            overrides,
            path.parent().unwrap_or(path),
        )
    }

    /// Reads a problem from text. `name` stands for it in errors, and paths are relative to the
    /// working directory.
    pub fn parse(name: &str, text: &str, overrides: &[String]) -> Result<ProblemFile, Error> {
        ProblemFile::interpret(Document::parse(name, text)?, overrides, Path::new(""))
    }

    fn interpret(mut document: Document, overrides: &[String], folder: &Path) -> Result<ProblemFile, Error> {
        overrides.iter().try_for_each(|assignment| document.set(assignment))?;
        add_defaults(&mut document.table, DEFAULTS);
        let root = Value::Table(document.table.clone());
        let root = Entry { document: &document, key: String::new(), value: &root };
        let root = root.with_keys(&["constants", "define", "grid", "field", "time", "method", "output"])?;
        let section = |name: &str| root.require(name, &format!("[{name}]"));

        let fields = root.require("field", "[field.u]")?.members()?;
        if let Some((_, entry)) = fields.get(MAX_FIELDS) {
            return Err(entry.key_error(&format!("the limit is {MAX_FIELDS} fields; use fewer")));
        }
        let members = |name: &str| root.optional(name, |table| table.members()).map(Option::unwrap_or_default);
        let definitions = members("define")?;
        let mut names = Names::new(&fields, &members("constants")?, &definitions)?;
        let grid = read_grid(section("grid")?, &names.numbers)?;
        names.add_grid(&grid);
        names.add_definitions(&definitions)?;
        let mut reader = FieldReader { names: &names, dimension: grid.dimension(), files: Vec::new() };
        let fields = fields.into_iter().enumerate().map(|(index, (name, table))| reader.read(index, name, table));
        let mut problem = Problem::new(grid, fields.collect::<Result<_, _>>()?, 0.0);
        let stepping = stepping::read(section("time")?, section("method")?, &names.numbers, &mut problem)?;
        problem.validate().map_err(|error| document.error(&error.key, Part::Value, &error.message))?;
        let mut output = Output::read(section("output")?, &names.numbers, problem.time)?;

        let mut data_files = reader.files;
        data_files.iter_mut().for_each(|file| file.path = folder.join(&file.path));
        output.directory = output.directory.map(|directory| folder.join(directory));
        let (notes, open) =
            (notes::notes(&problem, &document), stepping.is_open.then(|| (document.clone(), folder.into())));
        add_defaults(&mut document.table, stepping.defaults);
        Ok(ProblemFile { problem, output, data_files, document, notes, open })
    }

    /// If the file leaves the scheme open, the same problem as release 0.1.0 read it: by the paper's scheme at CFL 1.
    pub(crate) fn with_first_defaults(&self) -> Option<ProblemFile> {
        let (document, folder) = self.open.clone()?;
        let mut file = ProblemFile::interpret(document, &["time.cfl=1".into()], &folder).ok()?;
        file.set_directory(self.output.directory.clone());
        Some(file)
    }

    /// Remarks on what the file says but may not mean, each with its line.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// The problem. Initial data that come from a file are zero here; a [`Run`](crate::Run) reads them.
    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    /// Where results go, if anywhere.
    pub fn directory(&self) -> Option<&Path> {
        self.output.directory.as_deref()
    }

    /// Sends results to another directory, or to none.
    pub fn set_directory(&mut self, directory: Option<PathBuf>) {
        self.output.directory = directory;
    }

    /// The file with its overrides and defaults written out, fit to be run from anywhere.
    pub fn resolved(&self) -> String {
        let mut root = Value::Table(self.document.table.clone());
        for file in &self.data_files {
            if let Some(value) = file.key.split('.').try_fold(&mut root, |value, part| value.get_mut(part)) {
                *value = std::path::absolute(&file.path).unwrap_or(file.path.clone()).display().to_string().into();
            }
        }
        root["output"].as_table_mut().map(|output| output.remove("directory"));
        root.as_table().map(Table::to_string).unwrap_or_default()
    }

    /// A solver's error, shown at its line of this file if it has one.
    pub fn explain(&self, error: convolt_solver::Error) -> Error {
        match error {
            convolt_solver::Error::Problem(error) => self.error_at(&error.key, &error.message),
            other => other.into(),
        }
    }

    pub(crate) fn error_at(&self, key: &str, message: &str) -> Error {
        self.document.error(key, Part::Value, message)
    }
}

fn read_limited(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let file = File::open(path)
        .map_err(|error| io::Error::other(format!("{error}; check the path, or start from `convolt example`")))?;
    file.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() > MAX_FILE_BYTES {
        return Err(io::Error::other("the limit for a problem file is 1 MiB; put data in a .npy file"));
    }
    Ok(bytes)
}

fn add_defaults(root: &mut Table, defaults: &str) {
    for (name, defaults) in defaults.parse::<Table>().expect("the defaults are TOML") {
        let is_time = name == "time";
        if let (Value::Table(table), Value::Table(defaults)) =
            (root.entry(name).or_insert(Table::new().into()), defaults)
        {
            let has_rule = is_time && STEP_RULES.iter().any(|&rule| table.contains_key(rule));
            for (key, value) in
                defaults.into_iter().filter(|(key, _)| !(has_rule && STEP_RULES.contains(&key.as_str())))
            {
                table.entry(key).or_insert(value);
            }
        }
    }
}

fn read_grid(table: Entry<'_>, scope: &Scope) -> Result<Grid, Error> {
    let table = table.with_keys(&["cells", "lower", "upper"])?;
    let entry = table.require("cells", "cells = [256, 256] under [grid]")?;
    let cells = entry.list().iter().map(|cells| cells.count(scope)).collect::<Result<Vec<_>, _>>()?;
    if !(1..=3).contains(&cells.len()) {
        return Err(entry.error(&format!("has {} entries; give 1 to 3, one per axis", cells.len())));
    }
    let corner = |key| table.require(key, "upper = [1, 1]")?.per_axis(cells.len(), |entry| entry.number(scope));
    Ok(Grid::new(&cells, &corner("lower")?, &corner("upper")?))
}
