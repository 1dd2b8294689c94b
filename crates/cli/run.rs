//! `convolt run`.

use std::path::Path;
use std::time::Duration;

use convolt_io::{Error, Run, Start};
use convolt_solver::{Clock, Progress, Solver, Stop, Time};
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::{Map, Value, json};

use crate::app::{App, greatest, nodes};
use crate::args::RunArgs;
use crate::table::{cells_of, short};
use crate::trace_file::traced;

/// Parts of the progress bar.
const TICKS: u64 = 1000;

pub fn run(app: &App, args: &RunArgs) -> Result<(), Error> {
    let mut file = args.problem.load(app, &[])?;
    app.note(&file);
    if args.out.is_some() {
        file.set_directory(args.out.clone());
    }
    let directory = file.directory().map(Path::to_path_buf);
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
    let mut run = Run::new(file, options, &app.job.world, start)?;
    let (comm, threads, first_step) =
        (run.solver().comm().clone(), run.solver().options().threads, run.solver().clock().steps);
    let setup_time = app.started.elapsed();
    let stop = match &args.trace {
        Some(path) => traced(&app.recorder, path, &comm, threads, || advance(app, args, &mut run))?,
        None => advance(app, args, &mut run)?,
    };

    let reason = match stop {
        Stop::Reached if run.solver().clock().is_steady => "steady",
        Stop::Reached => "end",
        Stop::StepLimit => "steps",
        Stop::Interrupted if comm.any(app.signals.has_come()) => "signal",
        Stop::Interrupted => "wall_time",
    };
    let summary = summary(app, run.solver(), first_step, setup_time, reason);
    if args.json {
        app.print_json(&summary)?
    } else {
        app.print(&readable(run.solver(), &summary, directory.as_deref()))?
    };
    match (reason, directory) {
        ("signal", None) => {
            Err(Error::Running("a signal stopped the run, and nothing is saved; with --out it could be resumed".into()))
        }
        ("signal" | "wall_time", Some(directory)) => {
            let (cause, steps) =
                (if reason == "signal" { "a signal" } else { "the wall-time limit" }, &summary["steps"]);
            app.warn(&format!(
                "{cause} stopped the run after step {steps}; continue from its checkpoint in {} with --resume",
                directory.display()
            ));
            Ok(())
        }
        _ => Ok(()),
    }
}

/// Naming a trace replaces an earlier trace, but a slip of the shell must not cost any other file.
fn check_trace_target(path: &Path, may_overwrite: bool) -> Result<(), String> {
    if may_overwrite
        || !path.metadata().is_ok_and(|file| file.is_file() && file.len() > 0)
        || convolt_trace::is_trace(path)
    {
        return Ok(());
    }
    Err(format!("{} exists and is not a trace; give --trace another name, or add --overwrite", path.display()))
}

fn advance(app: &App, args: &RunArgs, run: &mut Run) -> Result<Stop, Error> {
    let (clock, end, steps) =
        (run.solver().clock().clone(), run.solver().problem().time.end, args.steps.unwrap_or(u64::MAX));
    let style =
        ProgressStyle::with_template("{wide_bar} {percent:>3}% {msg}, {eta} left").expect("the template is valid");
    // It hides itself where stderr is no terminal.
    let bar = if app.is_first() { ProgressBar::new(TICKS).with_style(style) } else { ProgressBar::hidden() };
    let mut shown = 0;
    let stop = run.advance(steps, |Progress { steps: step, time, .. }| {
        let share = ((time - clock.time) / (end - clock.time)).max((step - clock.steps) as f64 / steps as f64);
        let ticks = 1 + (share * (TICKS - 1) as f64) as u64;
        if std::mem::replace(&mut shown, ticks) != ticks && !bar.is_hidden() {
            bar.set_message(format!("step {step}, t = {}", short(time)));
            bar.set_position(ticks);
        }
        app.signals.has_come() || args.wall_time.is_some_and(|limit| app.started.elapsed() >= limit)
    });
    bar.finish_and_clear();
    stop
}

/// *Collective.*
fn summary(app: &App, solver: &Solver, first_step: u64, setup_time: Duration, reason: &str) -> Value {
    let (problem, comm, options, clock) = (solver.problem(), solver.comm(), solver.options(), solver.clock());
    let fields: Map<_, _> = solver.all_statistics().into_iter().map(|(name, own)| (name.into(), json!(own))).collect();
    let [stepping, setup, memory] =
        greatest(comm, [solver.stepping_time().as_secs_f64(), setup_time.as_secs_f64(), peak_memory()]);
    let (taken, nodes) = (clock.steps - first_step, nodes(comm));
    let step_seconds = stepping / taken.max(1) as f64;
    let rate = if taken > 0 { crate::measure::unknowns(problem) / step_seconds } else { 0.0 };
    json!({
        "steps": clock.steps,
        "steps_taken": taken,
        "steps_rejected": clock.steps_rejected,
        "steps_implicit": clock.steps_implicit,
        "time": clock.time,
        "dt": clock.last_step,
        "stopped_by": reason,
        "cells": problem.grid.cells,
        "scheme": problem.scheme().to_string(),
        "order": solver.stencil().map_or(problem.time.order, |_| Time::CONTROLLED_ORDER),
        "integrator": solver.stencil().map(|_| integrator(clock)),
        "stencil": solver.stencil(),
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
        "speeds": solver.speeds().into_iter().map(|(name, speed)| (name, json!(speed))).collect::<Map<_, _>>(),
        "fields": fields,
        "warnings": app.warnings.list(),
    })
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

fn readable(solver: &Solver, summary: &Value, directory: Option<&Path>) -> String {
    let number = |value: &Value| short(value.as_f64().unwrap_or(f64::NAN));
    let word = |key: &str| summary[key].as_str().map_or(summary[key].to_string(), String::from);
    let known = ["stencil", "tolerance"].into_iter().filter(|key| !summary[key].is_null());
    let settings: String = known.map(|key| format!(", {key} {}", number(&summary[key]))).collect();
    let rejected = solver.stencil().map_or(String::new(), |_| format!(" and {} rejected", word("steps_rejected")));
    let (implicit, explicit) = (solver.clock().steps_implicit, solver.clock().steps - solver.clock().steps_implicit);
    let counts = [(explicit, "explicit (SSPRK(4,3))"), (implicit, "implicit (ROS34PW2)")];
    let used = counts.into_iter().filter(|&(steps, _)| steps > 0 && solver.stencil().is_some());
    let integrators: String = used.map(|(steps, name)| format!(", {steps} steps {name}")).collect();
    let goal = if solver.clock().is_steady { "a steady state by " } else { "" };
    let mut lines = vec![
        format!("grid    {} cells, order {}", cells_of(solver.problem()), word("order")),
        format!("scheme  {}{settings}{integrators}", word("scheme")),
        format!(
            "ranks   {} ({}), threads {}, {}, {}",
            word("ranks"),
            word("rank_grid"),
            word("threads"),
            word("schedule"),
            word("isa")
        ),
        format!(
            "steps   {}{rejected}, to {goal}t = {}, in {} s",
            word("steps"),
            number(&summary["time"]),
            number(&summary["wall_seconds"])
        ),
        format!(
            "rate    {} DOF/s, {} s per step",
            number(&summary["dof_per_second"]),
            number(&summary["step_seconds"])
        ),
    ];
    for (name, statistics) in summary["fields"].as_object().into_iter().flatten() {
        let entries =
            statistics.as_object().into_iter().flatten().map(|(key, value)| format!("{key} {}", number(value)));
        lines.push(format!("{name:<7} {}", entries.collect::<Vec<_>>().join(", ")));
    }
    lines.extend(directory.map(|directory| format!("output  {}", directory.display())));
    lines.join("\n") + "\n"
}
