//! A problem file being solved, with its outputs on schedule.

use convolt_solver::{Comm, Options, Progress, Scheme, Solver, Stop};

use crate::results::{Results, nothing_to_resume};
use crate::{Error, ProblemFile, npy};

/// What to do about earlier results in the output directory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Start {
    /// Refuse to touch them.
    Fresh,
    /// Replace them.
    Overwrite,
    /// Continue from their newest sound checkpoint.
    Resume,
}

/// A solver and its output directory, if the problem names one.
pub struct Run {
    file: ProblemFile,
    solver: Solver,
    results: Option<Results>,
    /// Snapshot times passed. Steps land on them even with no directory, so that writing results
    /// never changes them.
    snapshots: u64,
}

impl Run {
    /// *Collective.* Sets the solver up, from the initial data or a checkpoint.
    pub fn new(mut file: ProblemFile, options: Options, world: &Comm, start: Start) -> Result<Run, Error> {
        match (start, file.directory()) {
            (Start::Resume, None) => {
                return Err(Error::Input("--resume needs the directory of the run; give it with --out".into()));
            }
            (Start::Resume, Some(path)) if world.any(!path.exists()) => {
                return Err(Error::Input(nothing_to_resume(path)));
            }
            // A run goes on under the scheme that it began with, also where that was only a default.
            (Start::Resume, Some(path)) => {
                if let Some(earlier) = file.with_first_defaults() {
                    let scheme = Results::open(path, world).and_then(|results| results.saved_scheme());
                    file = if scheme.map_err(Error::Input)? == Some(Scheme::Convolution) { earlier } else { file };
                }
            }
            _ => {}
        }
        let mut solver = Solver::new(file.problem().clone(), options, world).map_err(|error| file.explain(error))?;
        let open = |solver: &Solver| {
            file.directory().map(|path| Results::open(path, solver.comm())).transpose().map_err(Error::Input)
        };
        let mut results = if start == Start::Resume { open(&solver)? } else { None };
        if let Some(opened) = &mut results
            && let Some(snapshots) = opened.resume(&file, &mut solver).map_err(Error::Input)?
        {
            return Ok(Run { file, solver, results, snapshots });
        }

        for data in &file.data_files {
            let loaded =
                npy::load(&mut solver, data.level, &data.path).map_err(|why| format!("{} {why}", data.path.display()));
            solver.comm().agree(loaded).map_err(|message| file.error_at(&data.key, &message))?;
        }
        if !file.data_files.is_empty() {
            solver.accept_fields().map_err(|error| file.explain(error))?;
        }
        solver.measure_speeds().map_err(|error| file.explain(error))?;
        let results = if results.is_some() { results } else { open(&solver)? };
        results.iter().try_for_each(|results| results.begin(&file, start != Start::Fresh)).map_err(Error::Input)?;
        let mut run = Run { file, solver, results, snapshots: 0 };
        run.record().map_err(Error::Running)?;
        Ok(run)
    }

    /// The solver, to read from.
    pub fn solver(&self) -> &Solver {
        &self.solver
    }

    /// The solver, to step with no further output.
    pub fn into_solver(self) -> Solver {
        self.solver
    }

    /// *Collective.* Steps toward the end time, at most `steps` times, and then writes the fields
    /// and a checkpoint. `wants_stop` is as in [`Solver::advance`].
    pub fn advance(&mut self, steps: u64, mut wants_stop: impl FnMut(Progress) -> bool + Send) -> Result<Stop, Error> {
        let (end, last_step) = (self.file.problem().time.end, self.solver.clock().steps.saturating_add(steps));
        let mut is_interrupted = false;
        let stop = loop {
            let (clock, output) = (self.solver.clock(), &self.file.output);
            if self.has_ended() {
                break Ok(Stop::Reached);
            } else if clock.steps >= last_step {
                break Ok(Stop::StepLimit);
            } else if is_interrupted {
                break Ok(Stop::Interrupted);
            }
            let intervals = [Some(output.history_steps), output.checkpoint_steps].into_iter().flatten();
            let until_output =
                intervals.filter(|_| self.results.is_some()).map(|interval| interval - clock.steps % interval);
            let steps = until_output.fold(last_step - clock.steps, u64::min);
            let advanced =
                self.solver.advance(output.snapshot_time(self.snapshots).unwrap_or(end), steps, |progress| {
                    is_interrupted |= wants_stop(progress);
                    is_interrupted
                });
            match advanced {
                // The fields are sound, and may be all that is wanted.
                Err(error @ convolt_solver::Error::NotSteady { .. }) => break Err(error.into()),
                Err(error @ convolt_solver::Error::NotFinite { .. }) => {
                    return Err(Error::Running(format!("{error}; {}", self.solver.suspects())));
                }
                other => other?,
            };
            // A short stretch can end before the solver has passed the wish on.
            is_interrupted = self.solver.comm().any(is_interrupted);
            self.record().map_err(Error::Running)?;
        };
        if let Some(results) = &mut self.results {
            results.write_checkpoint(&self.file, &mut self.solver, self.snapshots).map_err(Error::Running)?;
            results.write_last_state(&self.file.output, &self.solver).map_err(Error::Running)?;
        }
        // This comes after the checkpoint, on which a stop must leave no mark.
        self.solver.audit_stability();
        stop
    }

    fn has_ended(&self) -> bool {
        self.solver.clock().is_steady || self.solver.clock().time >= self.file.problem().time.end
    }

    /// Writes what is due now. That depends on the problem alone, so an interruption leaves no mark.
    fn record(&mut self) -> Result<(), String> {
        let (output, step, time) = (&self.file.output, self.solver.clock().steps, self.solver.clock().time);
        let has_ended = self.has_ended();
        let snapshot = output.snapshot_time(self.snapshots).filter(|&due| due <= time).map(|_| self.snapshots);
        self.snapshots += u64::from(snapshot.is_some());
        let Some(results) = &mut self.results else { return Ok(()) };
        if let Some(number) = snapshot {
            results.write_snapshot(output, &self.solver, number)?;
        }
        if snapshot.is_some() || step.is_multiple_of(output.history_steps) || has_ended {
            results.write_history(&self.solver)?;
        }
        if step > 0 && output.checkpoint_steps.is_some_and(|interval| step.is_multiple_of(interval)) {
            results.write_checkpoint(&self.file, &mut self.solver, self.snapshots)?;
        }
        Ok(())
    }
}
