//! A run under the flags of `convolt run`, from its set-up to its summary. Every method is collective.

use std::path::Path;
use std::time::Duration;

use convolt_io::spelling::{OVERWRITE, RESUME, TRACE};
use convolt_io::{Error, ProblemFile, Run, Start};
use convolt_solver::{Clock, Progress, Stop};
use serde_json::{Value, json};

use crate::app::{App, greatest, nodes};
use crate::args::RunArgs;
use crate::trace_file::TraceFile;

/// Why a run has stopped, short of failing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StoppedBy {
    End,
    Steady,
    Steps,
    Signal,
    WallTime,
    /// It has reached a time before the end that its caller asked for.
    Target,
}

impl StoppedBy {
    /// As in the summary.
    pub fn name(self) -> &'static str {
        match self {
            StoppedBy::End => "end",
            StoppedBy::Steady => "steady",
            StoppedBy::Steps => "steps",
            StoppedBy::Signal => "signal",
            StoppedBy::WallTime => "wall_time",
            StoppedBy::Target => "target",
        }
    }
}

/// A [`Run`] together with what the flags add to it: a trace, limits on its steps and its wall time, and its timings.
#[non_exhaustive]
pub struct Session {
    pub run: Run,
    first_step: u64,
    setup_time: Duration,
    trace: Option<TraceFile>,
    most_steps: u64,
    wall_time: Option<Duration>,
}

impl Session {
    /// With `keeps`, the results stay in memory too.
    pub fn begin(app: &App, args: &RunArgs, mut file: ProblemFile, keeps: bool) -> Result<Session, Error> {
        app.note(&file);
        if args.out.is_some() {
            file.set_directory(args.out.clone());
        }
        let mut options = args.solver.options(app);
        (options.watchdog, options.stall_dumps) = (args.patience(), args.stall_dumps.clone());
        if let Some(path) = &args.trace {
            options.traced_steps = args.trace_steps.clone().unwrap_or(1..u64::MAX);
            app.once(|| check_trace_target(path, args.overwrite))?;
        }
        let start = match (args.resume, args.overwrite) {
            (true, _) => Start::Resume,
            (_, true) => Start::Overwrite,
            _ => Start::Fresh,
        };
        let run = Run::keeping(file, options, &app.job.world, start, keeps)?;
        let (solver, setup_time) = (run.solver(), app.started.elapsed());
        let open = |path| TraceFile::open(&app.recorder, path, solver.comm(), solver.options().threads);
        let (trace, first_step) = (args.trace.as_deref().map(open).transpose()?, solver.clock().steps);
        let most_steps = args.steps.unwrap_or(u64::MAX);
        Ok(Session { run, first_step, setup_time, trace, most_steps, wall_time: args.wall_time })
    }

    /// Steps toward a time, by default as often as `--steps` allows, and shows `watch` each step.
    pub fn advance(
        &mut self,
        app: &App,
        target: f64,
        steps: Option<u64>,
        mut watch: impl FnMut(Progress) + Send,
    ) -> Result<StoppedBy, Error> {
        let stop = self.run.advance_toward(target, steps.unwrap_or(self.most_steps), |progress| {
            watch(progress);
            app.signals.has_come() || self.wall_time.is_some_and(|limit| app.started.elapsed() >= limit)
        })?;
        let solver = self.run.solver();
        Ok(match stop {
            Stop::Reached if solver.clock().is_steady => StoppedBy::Steady,
            Stop::Reached if self.run.has_ended() => StoppedBy::End,
            Stop::Reached => StoppedBy::Target,
            Stop::StepLimit => StoppedBy::Steps,
            Stop::Interrupted if solver.comm().any(app.signals.has_come()) => StoppedBy::Signal,
            Stop::Interrupted => StoppedBy::WallTime,
        })
    }

    /// Saves the state and completes the trace, also after a failure. That failure is then the error to report.
    pub fn conclude<T>(&mut self, outcome: Result<T, Error>) -> Result<T, Error> {
        let outcome = self.run.save_after(outcome);
        match self.trace.take() {
            Some(trace) => trace.complete(outcome),
            None => outcome,
        }
    }

    /// Says how to go on, if a run with a directory has been cut short.
    pub fn warn_if_cut_short(&self, app: &App, reason: StoppedBy) {
        let Some(directory) = self.run.file().directory() else { return };
        let cause = match reason {
            StoppedBy::Signal => "a signal",
            StoppedBy::WallTime => "the wall-time limit",
            _ => return,
        };
        let fix = format!("continue from its checkpoint in {} with {RESUME}", directory.display());
        app.warn(&format!("{cause} stopped the run after step {}; {fix}", self.run.solver().clock().steps));
    }

    pub fn summary(&self, app: &App, stopped_by: &str) -> Value {
        let solver = self.run.solver();
        let (problem, comm, options, clock) = (solver.problem(), solver.comm(), solver.options(), solver.clock());
        let fields = Value::from_iter(solver.all_statistics().into_iter().map(|(name, values)| (name, json!(values))));
        let [stepping, setup, memory] =
            greatest(comm, [solver.stepping_time().as_secs_f64(), self.setup_time.as_secs_f64(), peak_memory()]);
        let (taken, nodes) = (clock.steps - self.first_step, nodes(comm));
        let step_seconds = stepping / taken.max(1) as f64;
        let rate = if taken > 0 { crate::measure::unknowns(problem) / step_seconds } else { 0.0 };
        json!({
            "steps": clock.steps,
            "steps_taken": taken,
            "steps_rejected": clock.steps_rejected,
            "steps_implicit": clock.steps_implicit,
            "time": clock.time,
            "dt": clock.last_step,
            "stopped_by": stopped_by,
            "cells": problem.grid.cells,
            "scheme": problem.scheme().to_string(),
            "order": solver.methods().first().map_or(problem.time.order, |&(_, order, _)| order),
            "integrator": solver.methods().first().map(|_| integrator(clock)),
            "stencil": solver.stencil(),
            "safeguards": solver.safeguards(),
            "tolerance": problem.time.step.tolerance(),
            "ranks": comm.size(),
            "rank_grid": solver.layout().to_string(),
            "nodes": nodes,
            "threads": options.threads,
            "schedule": format!("{:?}", options.schedule).to_lowercase(),
            "isa": options.isa.name(),
            "setup_seconds": setup,
            "step_seconds": step_seconds,
            "wall_seconds": app.started.elapsed().as_secs_f64(),
            "dof_per_second": rate,
            "dof_per_node_second": rate / nodes as f64,
            "peak_memory_bytes": (memory > 0.0).then_some(memory as u64),
            "speeds": Value::from_iter(solver.speeds()),
            "step_limits": solver.step_limits(),
            "fields": fields,
            "warnings": app.warnings.list(),
        })
    }
}

/// Naming a trace replaces an earlier trace, but a slip of the shell must not cost any other file.
fn check_trace_target(path: &Path, may_overwrite: bool) -> Result<(), String> {
    let has_contents = path.metadata().is_ok_and(|file| file.is_file() && file.len() > 0);
    if may_overwrite || !has_contents || convolt_trace::is_trace(path) {
        return Ok(());
    }
    Err(format!("{} exists and is not a trace; give {TRACE} another name, or add {OVERWRITE}", path.display()))
}

/// Which of the controlled scheme's integrators the run has used.
fn integrator(clock: &Clock) -> &'static str {
    match clock.steps_implicit {
        0 => "explicit",
        implicit if implicit == clock.steps => "implicit",
        _ => "both",
    }
}

/// This process's largest resident size in bytes, or 0 where the system does not say.
fn peak_memory() -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let kilobytes =
        status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next()?.parse::<f64>().ok());
    kilobytes.unwrap_or(0.0) * 1024.0
}
