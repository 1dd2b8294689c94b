//! The commands' work for a program that runs them within its own process, as the Python package does.
//!
//! Nothing here prints, catches a signal or sets a global subscriber. So a process may have many hosts at once.

use std::ffi::OsString;

use clap::{Args, Command};
use convolt_comm::Job;
use convolt_io::{Error, ProblemFile, Supplied};
use convolt_trace::Recorder;
use tracing::Dispatch;

pub use crate::app::App;
use crate::args::{GraphArgs, ProblemArgs, ReportArgs, RunArgs};
pub use crate::examples::{names as example_names, text as example};
use crate::logging::{self, Warnings};
pub use crate::session::{Session, StoppedBy};
use crate::signals::Signals;

/// What stands in for a command's terminal. Clones share it.
#[derive(Clone)]
#[non_exhaustive]
pub struct Host {
    signals: Signals,
    recorder: Recorder,
    warnings: Warnings,
    subscriber: Dispatch,
}

impl Default for Host {
    fn default() -> Host {
        let (subscriber, (recorder, warnings)) = logging::silent();
        Host { signals: Signals::default(), recorder, warnings, subscriber }
    }
}

impl Host {
    /// Does work whose warnings and timeline events belong to this host.
    pub fn listen<T>(&self, work: impl FnOnce() -> T) -> T {
        tracing::dispatcher::with_default(&self.subscriber, work)
    }

    /// The warnings and notes since the last call.
    pub fn take_remarks(&self) -> Vec<String> {
        self.warnings.take_unseen()
    }

    /// Asks the run to stop as a signal would, or takes that back.
    pub fn set_interrupted(&self, is_interrupted: bool) {
        self.signals.set(is_interrupted);
    }

    pub fn app(&self, job: Job) -> App {
        App::new(job, self.signals.clone(), (self.recorder.clone(), self.warnings.clone()))
    }
}

/// Reads what follows a command's name.
fn parse<A: Args>(words: &[OsString]) -> Result<A, Error> {
    let matches = A::augment_args(Command::new("convolt").no_binary_name(true)).try_get_matches_from(words);
    matches.and_then(|matches| A::from_arg_matches(&matches)).map_err(|error| {
        // The paragraphs after the first are about the shell.
        let text = error.render().to_string();
        let cause = text.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default();
        Error::Input(Vec::from_iter(cause.lines().map(str::trim)).join(" "))
    })
}

fn load(app: &App, problem: &ProblemArgs, supplied: &Supplied) -> Result<ProblemFile, Error> {
    ProblemFile::load_with(&problem.file, &problem.set, supplied, &app.job.world)
}

/// *Collective.* Sets up what `convolt run` would solve.
pub fn begin(app: &App, words: &[OsString], supplied: &Supplied) -> Result<Session, Error> {
    let mut args: RunArgs = parse(words)?;
    let file = load(app, &args.problem, supplied)?;
    // The program may change its working directory between two steps.
    args.out =
        args.out.take().or(file.directory().map(Into::into)).map(|path| std::path::absolute(&path).unwrap_or(path));
    Session::begin(app, &args, file, true)
}

/// What `convolt graph` would print.
pub fn graph(app: &App, words: &[OsString], supplied: &Supplied) -> Result<String, Error> {
    let args: GraphArgs = parse(words)?;
    crate::graph::text(app, &args, &load(app, &args.problem, supplied)?)
}

/// What `convolt report` would print.
pub fn report(app: &App, words: &[OsString]) -> Result<String, Error> {
    crate::report::text(app, &parse::<ReportArgs>(words)?)
}
