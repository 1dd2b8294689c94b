//! A problem file being solved, with its outputs on schedule.

use convolt_solver::{Comm, Options, Progress, Scheme, Solver, Stop};

use crate::problem::Content;
use crate::results::{Results, nothing_to_resume};
use crate::table_ranges::warn_of_short_tables;
use crate::{Error, ProblemFile};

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
            (Start::Resume, Some(path)) if world.any(world.rank() == 0 && !path.exists()) => {
                return Err(Error::Input(nothing_to_resume(path)));
            }
            // A run goes on under the scheme that it began with, also where that was only a default.
            (Start::Resume, Some(path)) => {
                if let Some(earlier) = file.with_first_defaults() {
                    let scheme = Results::open(path, &file, world).and_then(|results| results.saved_scheme(&file));
                    file = if scheme.map_err(Error::Input)? == Some(Scheme::Convolution) { earlier } else { file };
                }
            }
            _ => {}
        }
        let mut solver = Solver::new(file.problem().clone(), options, world).map_err(|error| file.explain(error))?;
        let open = |solver: &Solver| {
            file.directory().map(|path| Results::open(path, &file, solver.comm())).transpose().map_err(Error::Input)
        };
        let mut results = if start == Start::Resume { open(&solver)? } else { None };
        if let Some(opened) = &mut results
            && let Some(snapshots) = opened.resume(&file, &mut solver).map_err(Error::Input)?
        {
            return Ok(Run { file, solver, results, snapshots });
        }

        load_initial_data(&file, &mut solver)?;
        solver.measure_speeds().map_err(|error| file.explain(error))?;
        let results = if results.is_some() { results } else { open(&solver)? };
        results
            .iter()
            .try_for_each(|results| results.begin(&file, &solver, start != Start::Fresh))
            .map_err(Error::Input)?;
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
    pub fn advance(&mut self, steps: u64, wants_stop: impl FnMut(Progress) -> bool + Send) -> Result<Stop, Error> {
        let outcome = self.advance_and_save(steps, wants_stop);
        if let Err(Error::Local(_)) = outcome {
            return outcome;
        }
        warn_of_short_tables(&self.file, &self.solver);
        // What led up to a failure is worth seeing too, but the failure is the error to report.
        let wound_up = self.results.iter_mut().try_for_each(|results| results.wind_up(&self.file, self.snapshots));
        outcome.and_then(|stop| wound_up.map(|()| stop).map_err(Error::Running))
    }

    fn advance_and_save(
        &mut self,
        steps: u64,
        mut wants_stop: impl FnMut(Progress) -> bool + Send,
    ) -> Result<Stop, Error> {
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
            let probe_steps = (!output.probes.is_empty()).then_some(1);
            let intervals = [Some(output.history_steps), output.checkpoint_steps, probe_steps].into_iter().flatten();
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
                Err(error @ convolt_solver::Error::NotSteady { .. }) => {
                    self.record().map_err(Error::Running)?;
                    break Err(error.into());
                }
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
        results.write_step(output, &self.solver, snapshot)?;
        if snapshot.is_some() || step.is_multiple_of(output.history_steps) || has_ended {
            results.write_history(&self.solver)?;
        }
        if step > 0 && output.checkpoint_steps.is_some_and(|interval| step.is_multiple_of(interval)) {
            results.write_checkpoint(&self.file, &mut self.solver, self.snapshots)?;
        }
        Ok(())
    }
}

/// *Collective.* Reads the initial data that are files of their own.
fn load_initial_data(file: &ProblemFile, solver: &mut Solver) -> Result<(), Error> {
    let mut has_loaded = false;
    for input in &file.inputs {
        let Content::Initial(level) = input.content else { continue };
        let comm = solver.comm().clone();
        let _watch = comm.doing(|| format!("reading {}", input.path.display()));
        let loaded = input.array().load(solver, level);
        comm.agree(loaded).map_err(|message| file.error_at(&input.key, &message))?;
        has_loaded = true;
    }
    if has_loaded { solver.accept_fields().map_err(|error| file.explain(error)) } else { Ok(()) }
}
