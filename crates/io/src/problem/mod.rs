//! The problem file.

mod boundary;
mod compare;
mod convolution;
mod document;
mod entry;
mod field;
mod grid;
mod inputs;
mod names;
mod notes;
mod output;
mod pictures;
mod schedule;
mod schema;
mod stepping;
mod supplied;
mod text;

use std::path::{Path, PathBuf};

use convolt_solver::{Comm, Local, MAX_FIELDS, Problem};
use toml::{Table, Value};

use self::document::{Document, Highlight};
use self::entry::Entry;
pub use self::grid::axis_names;
pub(crate) use self::inputs::Content;
use self::inputs::{Input, InputReader};
use self::names::Names;
pub(crate) use self::output::{Format, Output};
pub(crate) use self::pictures::{ColourScale, Style};
pub use self::schema::takes;
use self::stepping::STEP_RULES;
pub use self::supplied::{Held, Supplied};
use crate::Error;

const MAX_FILE_BYTES: usize = 1 << 20;

/// A problem as a user wrote it, checked, with what it says about output.
#[derive(Clone, Debug)]
pub struct ProblemFile {
    problem: Problem,
    pub(crate) output: Output,
    pub(crate) inputs: Vec<Input>,
    document: Document,
    notes: Vec<String>,
    /// If the file leaves the scheme open: the document without its scheme's defaults, and the folder of its paths.
    open: Option<(Document, PathBuf)>,
}

impl ProblemFile {
    /// *Collective.* Reads a file on rank 0 for all ranks, and applies overrides of the form `KEY=VALUE`.
    pub fn load(path: &Path, overrides: &[String], comm: &Comm) -> Result<ProblemFile, Error> {
        ProblemFile::load_with(path, overrides, &Supplied::default(), comm)
    }

    /// *Collective.* The same, with some files in memory. If the problem is one of them, `path` only names it.
    #[doc(hidden)]
    pub fn load_with(path: &Path, overrides: &[String], supplied: &Supplied, comm: &Comm) -> Result<Self, Error> {
        let document = match &supplied.text {
            Some(text) => Document::parse(&path.display().to_string(), text, false)?,
            None => read_document(path, comm)?,
        };
        let mut files = InputReader::new(path.parent().unwrap_or(path), comm.clone(), &[]);
        files.supplied = Some(supplied);
        ProblemFile::interpret(document, overrides, files)
    }

    /// Reads a file for its grid, names and times, which are of use even if its tables have gone.
    pub(crate) fn load_to_describe(path: &Path) -> Result<ProblemFile, Error> {
        let mut files = InputReader::new(path.parent().unwrap_or(path), Local::alone(), &[]);
        files.is_lenient = true;
        ProblemFile::interpret(read_document(path, &Local::alone())?, &[], files)
    }

    /// Reads a problem from text. `name` stands for it in errors, and paths are relative to the
    /// working directory.
    pub fn parse(name: &str, text: &str, overrides: &[String]) -> Result<ProblemFile, Error> {
        let files = InputReader::new(Path::new(""), Local::alone(), &[]);
        ProblemFile::interpret(Document::parse(name, text, true)?, overrides, files)
    }

    /// Reads the text that an earlier run of this problem saved. Its tables may have moved, so this one's stand in.
    pub(crate) fn parse_saved(&self, text: &str) -> Result<ProblemFile, Error> {
        let files = InputReader::new(Path::new(""), Local::alone(), &self.inputs);
        ProblemFile::interpret(Document::parse("the saved problem", text, true)?, &[], files)
    }

    fn interpret(mut document: Document, overrides: &[String], mut files: InputReader<'_>) -> Result<Self, Error> {
        overrides.iter().try_for_each(|assignment| document.set(assignment))?;
        add_defaults(&mut document.table, schema::DEFAULTS);
        let root = Value::Table(document.table.clone());
        let root = Entry { document: &document, key: String::new(), value: &root }.checked()?;
        let section = |name: &str| root.require(name, &format!("[{name}]"));

        let fields = root.require("field", "[field.u]")?.members()?;
        if let Some((_, entry)) = fields.get(MAX_FIELDS) {
            return Err(entry.key_error(&format!("the limit is {MAX_FIELDS} fields; use fewer")));
        }
        let members = |name: &str| root.optional(name, |table| table.members()).map(Option::unwrap_or_default);
        let definitions = members("define")?;
        let mut names =
            Names::new(grid::coordinates(&section("grid")?)?, &fields, &members("constants")?, &definitions)?;
        let grid = grid::read(section("grid")?, &names.numbers)?;
        names.add_grid(&grid, boundary::periodic_axes(&fields, &grid));
        names.add_definitions(&definitions, &mut files)?;
        let read_field = |(index, (name, table))| field::read((index, name), table, &names, &grid, &mut files);
        let fields = fields.into_iter().enumerate().map(read_field).collect::<Result<_, _>>()?;
        let mut problem = Problem::new(grid, fields, 0.0);
        problem.derived = section("output")?.optional("derived", |list| names.derived(list))?.unwrap_or_default();
        problem.positive = section("method")?.optional("positive", |list| names.positive(list))?.unwrap_or_default();
        let stepping = stepping::read(&root, &names.numbers, &mut problem)?;
        problem.validate().map_err(|error| document.error(&error.key, Highlight::Value, &error.message))?;
        let mut output = Output::read(section("output")?, &names.numbers, &problem)?;

        let InputReader { folder, found: inputs, .. } = files;
        output.directory = output.directory.map(|directory| folder.join(directory));
        let notes = notes::notes(&problem, &output, &document);
        let open = stepping.is_open.then(|| (document.clone(), folder.into()));
        add_defaults(&mut document.table, stepping.defaults);
        Ok(ProblemFile { problem, output, inputs, document, notes, open })
    }

    /// Remarks on what the file says but may not mean, each with its line.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// The problem. Initial data of the form `{ file = … }` are zero here; a [`Run`](crate::Run) reads them.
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
        for file in self.inputs.iter().filter(|input| input.held.is_none()) {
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
        match self.inputs.iter().find(|input| input.key == key && input.held.is_some()) {
            Some(held) => Error::Input(format!("{}: {message}", held.name())),
            None => self.document.error(key, Highlight::Value, message),
        }
    }

    /// The times of the first so many snapshots, or of all if the run has fewer.
    #[doc(hidden)]
    pub fn snapshot_times(&self, count: u64) -> Vec<f64> {
        (0..count).map_while(|number| self.output.snapshots.time(number)).collect()
    }

    /// The name of each field and derived quantity, with its contour levels and any range fixed for its pictures.
    #[doc(hidden)]
    pub fn quantities(&self) -> impl Iterator<Item = (&str, &[f64], Option<[f64; 2]>)> {
        crate::quantities::names(&self.problem).zip(&self.output.styles).map(|(name, style)| match &style.scale {
            ColourScale::Fixed(range) => (name, &style.contours[..], Some([range.start, range.end])),
            ColourScale::Frame | ColourScale::Series => (name, &style.contours[..], None),
        })
    }
}

/// *Collective.*
fn read_document(path: &Path, comm: &Comm) -> Result<Document, Error> {
    let refuse = |why: &str| Error::Input(format!("cannot read {}: {why}", path.display()));
    let unreadable = |error| refuse(&format!("{error}; check the path, or start from `convolt example`"));
    let text = text::read(path, MAX_FILE_BYTES, comm).map_err(unreadable)?;
    let text = text.ok_or_else(|| refuse("the limit for a problem file is 1 MiB; put data in a .npy file"))?;
    Document::parse(&path.display().to_string(), &text, true)
}

fn add_defaults(root: &mut Table, defaults: &str) {
    for (name, defaults) in defaults.parse::<Table>().expect("the defaults are TOML") {
        let is_time = name == "time";
        let section = root.entry(name).or_insert(Table::new().into());
        let (Value::Table(table), Value::Table(mut defaults)) = (section, defaults) else { continue };
        if is_time && STEP_RULES.iter().any(|&rule| table.contains_key(rule)) {
            defaults.retain(|key, _| !STEP_RULES.contains(&key));
        }
        for (key, value) in defaults {
            table.entry(key).or_insert(value);
        }
    }
}
