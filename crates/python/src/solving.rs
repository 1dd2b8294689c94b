//! A run that Python steps. Every method that takes a listener is collective, but for reading the state.

use std::ffi::OsString;
use std::path::PathBuf;

use convolt::guarded;
use convolt::host::{self, App, Session, StoppedBy};
use convolt_io::Error;
use numpy::{PyArray1, PyReadonlyArray1};
use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyList};

use crate::background::Background;
use crate::describe::describe;
use crate::error::raised;
use crate::job;
use crate::supplied::Memory;

struct State {
    session: Session,
    app: App,
    /// What ended the last advance, if there has been one since the fields were written.
    outcome: Result<StoppedBy, Error>,
}

#[pyclass(frozen, module = "convolt._native")]
pub struct Solving {
    /// None once it is closed.
    state: Mutex<Option<State>>,
    background: Background,
    /// A forked child has a copy of the solver, but none of its threads.
    process: u32,
    has_comm: bool,
}

/// The other ranks know nothing of a failure on this one, and would wait for it for ever.
fn end_job_if_local<T>(app: &App, outcome: Result<T, Error>) -> Result<T, Error> {
    match &outcome {
        Err(error @ Error::Local(_)) if app.job.world.size() > 1 => convolt::abort(app, error),
        _ => outcome,
    }
}

impl State {
    fn advance(&mut self, background: &Background, target: Option<f64>, steps: Option<u64>) -> Result<(), Error> {
        let target =
            target.map_or(Ok(self.session.run.file().problem().time.end), |time| self.session.run.landing(time))?;
        if let Err(failure) = &self.outcome
            && !self.session.run.is_sound()
        {
            return Err(failure.clone());
        }
        let watch = |progress| *background.progress.lock() = Some(progress);
        self.outcome = guarded(|| self.session.advance(&self.app, target, steps, watch));
        match self.outcome.clone()? {
            // Nothing can follow, so nothing is left for a caller to forget.
            StoppedBy::End => self.session.conclude(Ok(())),
            StoppedBy::Steady => self.session.run.save_after(Ok(())),
            _ => Ok(()),
        }
    }
}

impl Solving {
    fn state(&self) -> PyResult<MappedMutexGuard<'_, State>> {
        let refuse = |reason: &str| raised(Error::Running(reason.into()));
        if self.process != std::process::id() {
            return Err(refuse("a solver works only in the process that made it; make another in this one"));
        }
        if self.has_comm {
            job::check_mpi_is_running().map_err(raised)?;
        }
        let state = self.state.try_lock().ok_or_else(|| refuse("the solver is busy; give each thread its own"))?;
        MutexGuard::try_map(state, Option::as_mut).map_err(|_| refuse("the solver is closed; make a new one"))
    }

    fn work<T: Send>(
        &self,
        listener: &Bound<'_, PyAny>,
        work: impl FnOnce(&mut State) -> Result<T, Error> + Send,
    ) -> PyResult<T> {
        let state = &mut *self.state()?;
        self.background.run(listener, || {
            let outcome = guarded(|| work(state));
            end_job_if_local(&state.app, outcome)
        })
    }
}

#[pymethods]
impl Solving {
    #[new]
    fn new(words: Vec<OsString>, memory: Memory, comm: Option<i32>, listener: &Bound<'_, PyAny>) -> PyResult<Solving> {
        let (background, supplied) = (Background::default(), memory.into());
        let state = background.run(listener, || {
            let app = background.host.app(comm.map_or_else(|| Ok(job::alone()), job::within)?);
            let session = end_job_if_local(&app, guarded(|| host::begin(&app, &words, &supplied)))?;
            Ok(State { session, app, outcome: Ok(StoppedBy::Target) })
        })?;
        Ok(Solving { state: Some(state).into(), background, process: std::process::id(), has_comm: comm.is_some() })
    }

    /// The description, and the output directory.
    fn describe<'py>(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyDict>, Option<PathBuf>)> {
        let run = &self.state()?.session.run;
        Ok((describe(py, run.file(), &run.solver().block())?, run.file().directory().map(Into::into)))
    }

    /// The steps, the time, and whether the run has ended.
    fn clock(&self) -> PyResult<(u64, f64, bool)> {
        let run = &self.state()?.session.run;
        Ok((run.solver().clock().steps, run.solver().clock().time, run.has_ended()))
    }

    /// Returns whether a signal on any rank has stopped it.
    fn advance(&self, target: Option<f64>, steps: Option<u64>, listener: &Bound<'_, PyAny>) -> PyResult<bool> {
        self.work(listener, |state| {
            state.advance(&self.background, target, steps)?;
            Ok(state.outcome == Ok(StoppedBy::Signal))
        })
    }

    /// The fields come first, then the rates of those that are waves, and then the derived quantities.
    fn read<'py>(&self, index: usize, listener: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let values = self.work(listener, |state| {
            let solver = state.session.run.solver();
            let levels = solver.levels_of_unknowns();
            let derived = || solver.derived(index - levels.len());
            Ok(levels.get(index).map_or_else(derived, |&level| solver.level_values(level)))
        })?;
        Ok(PyArray1::from_vec(listener.py(), values))
    }

    fn write(&self, index: usize, values: PyReadonlyArray1<'_, f64>, listener: &Bound<'_, PyAny>) -> PyResult<()> {
        let values = values.as_slice()?;
        self.work(listener, |state| {
            let written = state.session.run.write(state.session.run.solver().levels()[index], values);
            state.outcome = written.clone().map(|()| StoppedBy::Target);
            written
        })
    }

    /// Brings the directory up to date. Returns the summary as JSON, and the history and the probes as CSV.
    fn report(&self, listener: &Bound<'_, PyAny>) -> PyResult<(String, [String; 2])> {
        self.work(listener, |state| {
            state.session.run.save_after(Ok(()))?;
            state.outcome.iter().for_each(|&reason| state.session.warn_if_cut_short(&state.app, reason));
            let stopped_by = state.outcome.as_ref().map_or("failure", |reason| reason.name());
            Ok((state.session.summary(&state.app, stopped_by).to_string(), state.session.run.logs()?))
        })
    }

    /// Appends the times and the arrays of any new snapshots to a list, where no interruption can lose them. If the
    /// snapshots are on the disk instead, it returns the times of all.
    fn take_snapshots(&self, batches: &Bound<'_, PyList>) -> PyResult<Option<Vec<f64>>> {
        let (py, run) = (batches.py(), &mut self.state()?.session.run);
        let Some(snapshots) = run.take_snapshots() else {
            return Ok(Some(run.file().snapshot_times(run.snapshots_passed())));
        };
        let arrays = Vec::from_iter(snapshots.values.into_iter().map(|values| PyArray1::from_vec(py, values)));
        batches.append((snapshots.times, arrays)).map(|()| None)
    }

    fn close(&self, listener: &Bound<'_, PyAny>) -> PyResult<()> {
        // A solver that cannot conclude is closed all the same, but not one that is busy or another process's.
        drop(self.state()?);
        let concluded = self.work(listener, |state| state.session.conclude(Ok(())));
        self.state.try_lock().and_then(|mut state| state.take());
        concluded
    }
}

impl Drop for Solving {
    /// In a forked child, dropping the solver would wait for threads that it lacks, and give up the parent's files.
    fn drop(&mut self) {
        if self.process != std::process::id() {
            std::mem::forget((self.state.get_mut().take(), self.background.host.clone()));
        }
    }
}
