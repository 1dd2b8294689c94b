//! A problem file being solved, with its outputs on schedule.

mod driven;

use convolt_solver::{Comm, Options, Progress, Solver, Stop};

use crate::arrays;
use crate::kept::Kept;
use crate::problem::Content;
use crate::quantities::Quantities;
use crate::results::{Results, nothing_to_resume};
use crate::spelling::{OUT, RESUME};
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
    kept: Option<Kept>,
    /// Snapshot times passed. Steps land on them even with no directory, so that writing results
    /// never changes them.
    snapshots: u64,
    /// Whether the state is worth a checkpoint, which after most failures it is not.
    is_sound: bool,
    /// Whether it has been saved since it was last advanced or written to.
    is_saved: bool,
}

impl Run {
    /// *Collective.* Sets the solver up, from the initial data or a checkpoint.
    pub fn new(file: ProblemFile, options: Options, world: &Comm, start: Start) -> Result<Run, Error> {
        Run::keeping(file, options, world, start, false)
    }

    /// *Collective.* The same, with a say in whether the results are kept in memory too.
    #[doc(hidden)]
    pub fn keeping(
        mut file: ProblemFile,
        options: Options,
        world: &Comm,
        start: Start,
        keeps: bool,
    ) -> Result<Run, Error> {
        match (start, file.directory()) {
            (Start::Resume, None) => {
                return Err(Error::Input(format!("{RESUME} needs the directory of the run; give it with {OUT}")));
            }
            (Start::Resume, Some(path)) if world.any(world.rank() == 0 && !path.exists()) => {
                return Err(Error::Input(nothing_to_resume(path)));
            }
            // A run goes on under the scheme that it began with, also where that was only a default.
            (Start::Resume, Some(path)) => {
                let read_saved = || Results::open(path, &file, world)?.saved_problem();
                file = file.as_begun(read_saved).map_err(Error::Input)?.unwrap_or(file);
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
            let kept = keeps.then(|| Kept::new(&file, &solver, snapshots)).transpose()?;
            return Ok(Run { file, solver, results, kept, snapshots, is_sound: true, is_saved: false });
        }

        let kept = keeps.then(|| Kept::new(&file, &solver, 0)).transpose()?;
        load_initial_data(&file, &mut solver)?;
        solver.measure_speeds().map_err(|error| file.explain(error))?;
        let results = if results.is_some() { results } else { open(&solver)? };
        if let Some(results) = &results {
            results.begin(&file, &solver, start != Start::Fresh).map_err(Error::Input)?;
        }
        let mut run = Run { file, solver, results, kept, snapshots: 0, is_sound: true, is_saved: false };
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
        let outcome = self.advance_toward(self.file.problem().time.end, steps, wants_stop);
        self.save_after(outcome)
    }

    /// *Collective.* Steps toward a time within the run, with only the outputs that fall due on the way.
    #[doc(hidden)]
    pub fn advance_toward(
        &mut self,
        target: f64,
        steps: u64,
        mut wants_stop: impl FnMut(Progress) -> bool + Send,
    ) -> Result<Stop, Error> {
        let (end, last_step) = (self.file.problem().time.end, self.solver.clock().steps.saturating_add(steps));
        let mut is_interrupted = false;
        self.is_saved = false;
        loop {
            let clock = self.solver.clock();
            if clock.is_steady || clock.time >= target {
                return Ok(Stop::Reached);
            } else if clock.steps >= last_step {
                return Ok(Stop::StepLimit);
            } else if is_interrupted {
                return Ok(Stop::Interrupted);
            }
            let until_output = self.output_intervals().map(|interval| interval - clock.steps % interval);
            let steps = until_output.fold(last_step - clock.steps, u64::min);
            let landing = self.file.output.snapshots.time(self.snapshots).unwrap_or(end).min(target);
            self.is_sound = false;
            let advanced = self.solver.advance(landing, steps, |progress| {
                is_interrupted |= wants_stop(progress);
                is_interrupted
            });
            match advanced {
                // The fields are sound, and may be all that is wanted.
                Ok(_) | Err(convolt_solver::Error::NotSteady { .. }) => {}
                Err(error @ convolt_solver::Error::NotFinite { .. }) => {
                    return Err(Error::Running(format!("{error}; {}", self.solver.suspects())));
                }
                Err(error) => return Err(error.into()),
            };
            // A short stretch can end before the solver has passed the wish on.
            is_interrupted = self.solver.comm().any(is_interrupted);
            self.record().map_err(Error::Running)?;
            self.is_sound = true;
            advanced?;
        }
    }

    /// The outputs that go by steps, by how many lie between two.
    fn output_intervals(&self) -> impl Iterator<Item = u64> {
        let output = &self.file.output;
        let checkpoint_steps = output.checkpoint_steps.filter(|_| self.results.is_some());
        [self.history_steps(), checkpoint_steps, self.has_probes().then_some(1)].into_iter().flatten()
    }

    /// A row costs a few steps, so a run in memory has those by steps only if the problem asks for them.
    fn history_steps(&self) -> Option<u64> {
        let output = &self.file.output;
        (self.results.is_some() || self.kept.is_some() && output.is_history_asked_for).then_some(output.history_steps)
    }

    fn has_outputs(&self) -> bool {
        self.results.is_some() || self.kept.is_some()
    }

    fn has_probes(&self) -> bool {
        !self.file.output.probes.is_empty() && self.has_outputs()
    }

    /// *Collective.* Does all that is left to do when a run stops, also after a failure, which is then the error to
    /// report. The run may go on afterwards.
    #[doc(hidden)]
    pub fn save_after<T>(&mut self, outcome: Result<T, Error>) -> Result<T, Error> {
        if self.is_saved || matches!(outcome, Err(Error::Local(_))) {
            return outcome;
        }
        let saved = if self.is_sound { self.save_state() } else { Ok(()) };
        warn_of_short_tables(&self.file, &self.solver);
        // What led up to a failure is worth seeing too.
        let wound_up = self.results.iter_mut().try_for_each(|results| results.wind_up(&self.file, self.snapshots));
        let saved = saved.and(wound_up).map_err(Error::Running);
        self.is_saved = saved.is_ok();
        outcome.and_then(|value| saved.map(|()| value))
    }

    fn save_state(&mut self) -> Result<(), String> {
        if let Some(results) = &mut self.results {
            results.write_checkpoint(&self.file, &mut self.solver, self.snapshots)?;
            results.write_last_state(&self.file.output, &self.solver, self.snapshots)?;
        }
        // This comes after the checkpoint, on which a stop must leave no mark.
        self.solver.audit_stability();
        Ok(())
    }

    /// Writes what is due now. That depends on the problem alone, so an interruption leaves no mark.
    fn record(&mut self) -> Result<(), String> {
        let (output, step, time) = (&self.file.output, self.solver.clock().steps, self.solver.clock().time);
        let snapshot = output.snapshots.time(self.snapshots).filter(|&due| due <= time).map(|_| self.snapshots);
        if self.has_probes() || snapshot.is_some() && self.has_outputs() {
            let quantities = Quantities::of(&self.solver);
            self.results.iter_mut().try_for_each(|results| results.write_step(output, &quantities, snapshot))?;
            self.kept.iter_mut().try_for_each(|kept| kept.add_step(&quantities, snapshot.is_some()))?;
        }
        self.snapshots += u64::from(snapshot.is_some());
        let is_at = |interval: Option<u64>| interval.is_some_and(|interval| step.is_multiple_of(interval));
        if step == 0 || snapshot.is_some() || is_at(self.history_steps()) || self.has_ended() {
            match &mut self.results {
                Some(results) => results.write_history(&self.solver)?,
                None => self.kept.iter_mut().for_each(|kept| kept.add_history(&self.solver)),
            }
        }
        match &mut self.results {
            Some(results) if step > 0 && is_at(output.checkpoint_steps) => {
                results.write_checkpoint(&self.file, &mut self.solver, self.snapshots)
            }
            _ => Ok(()),
        }
    }
}

/// *Collective.* Reads the initial data that are arrays of their own.
fn load_initial_data(file: &ProblemFile, solver: &mut Solver) -> Result<(), Error> {
    let mut has_loaded = false;
    for input in &file.inputs {
        let Content::Initial(level) = input.content else { continue };
        let comm = solver.comm().clone();
        let _watch = comm.doing(|| format!("reading {}", input.name()));
        let loaded = input.order().and_then(|order| arrays::load(solver, level, &*input.array(), order));
        comm.agree(loaded).map_err(|message| file.error_at(&input.key, &message))?;
        has_loaded = true;
    }
    if has_loaded { solver.accept_fields().map_err(|error| file.explain(error)) } else { Ok(()) }
}
