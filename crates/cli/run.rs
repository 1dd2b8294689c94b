//! `convolt run`.

use std::path::Path;

use convolt_io::Error;
use convolt_solver::{Clock, Progress, Solver};
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::Value;

use crate::app::{App, json_text};
use crate::args::RunArgs;
use crate::session::{Session, StoppedBy};
use crate::table::{cells_of, short};

/// Parts of the progress bar.
const TICKS: u64 = 1000;

pub fn run(app: &App, args: &RunArgs) -> Result<(), Error> {
    let mut session = Session::begin(app, args, args.problem.load(app, &[])?, false)?;
    let outcome = advance(app, args.steps.unwrap_or(u64::MAX), &mut session);
    let reason = session.conclude(outcome)?;
    let (summary, directory) = (session.summary(app, reason.name()), session.run.file().directory());
    app.print(&if args.json { json_text(&summary) } else { readable(session.run.solver(), &summary, directory) })?;
    if reason == StoppedBy::Signal && directory.is_none() {
        let message = "a signal stopped the run, and nothing is saved; with --out it could be resumed";
        return Err(Error::Running(message.into()));
    }
    session.warn_if_cut_short(app, reason);
    Ok(())
}

fn advance(app: &App, steps: u64, session: &mut Session) -> Result<StoppedBy, Error> {
    let (clock, end) = (session.run.solver().clock().clone(), session.run.solver().problem().time.end);
    let style = ProgressStyle::with_template("{wide_bar} {percent:>3}% {msg}, {eta} left").expect("it is valid");
    // It hides itself where stderr is no terminal.
    let bar = if app.is_first() { ProgressBar::new(TICKS).with_style(style) } else { ProgressBar::hidden() };
    let mut shown = 0;
    let stop = session.advance(app, end, None, |Progress { steps: step, time, .. }| {
        let share = ((time - clock.time) / (end - clock.time)).max((step - clock.steps) as f64 / steps as f64);
        let ticks = 1 + (share * (TICKS - 1) as f64) as u64;
        if std::mem::replace(&mut shown, ticks) != ticks && !bar.is_hidden() {
            bar.set_message(format!("step {step}, t = {}", short(time)));
            bar.set_position(ticks);
        }
    });
    bar.finish_and_clear();
    stop
}

fn readable(solver: &Solver, summary: &Value, directory: Option<&Path>) -> String {
    let number = |value: &Value| short(value.as_f64().unwrap_or(f64::NAN));
    let word = |key: &str| summary[key].as_str().map_or(summary[key].to_string(), String::from);
    let known = ["stencil", "tolerance"].into_iter().filter(|key| !summary[key].is_null());
    let settings: String = known.map(|key| format!(", {key} {}", number(&summary[key]))).collect();
    let safeguards = summary["safeguards"].as_array().into_iter().flatten().filter_map(Value::as_str);
    let settings = safeguards.fold(settings, |settings, name| format!("{settings}, {name}"));
    let (mut rejected, mut integrators) = (String::new(), String::new());
    // Only a method with an error estimate can reject a step.
    for (method, _, is_implicit) in solver.methods() {
        rejected = format!(" and {} rejected", word("steps_rejected"));
        let Clock { steps, steps_implicit, .. } = *solver.clock();
        let (steps, kind) =
            if is_implicit { (steps_implicit, "implicit") } else { (steps - steps_implicit, "explicit") };
        integrators.extend((steps > 0).then(|| format!(", {steps} steps {kind} ({method})")));
    }
    let steady = if solver.clock().is_steady { "a steady state by " } else { "" };
    let [ranks, rank_grid, threads, schedule, isa] = ["ranks", "rank_grid", "threads", "schedule", "isa"].map(word);
    let [time, wall_seconds, rate, step_seconds] =
        ["time", "wall_seconds", "dof_per_second", "step_seconds"].map(|key| number(&summary[key]));
    let mut lines = vec![
        format!("grid    {} cells, order {} in time", cells_of(solver.problem()), word("order")),
        format!("scheme  {}{settings}{integrators}", word("scheme")),
        format!("ranks   {ranks} ({rank_grid}), threads {threads}, {schedule}, {isa}"),
        format!("steps   {}{rejected}, to {steady}t = {time}, in {wall_seconds} s", word("steps")),
        format!("rate    {rate} DOF/s, {step_seconds} s per step"),
    ];
    let limits = solver.step_limits();
    if let Some(main) = limits.first().filter(|main| main.cause != "given_step") {
        lines.insert(4, format!("limit   {:.0}% of the steps were held back by {main}", 100.0 * main.share));
    }
    for (name, statistics) in summary["fields"].as_object().into_iter().flatten() {
        let listed = |table: &Value| {
            let numbers = table.as_object().into_iter().flatten().filter(|(_, value)| !value.is_object());
            Vec::from_iter(numbers.map(|(key, value)| format!("{key} {}", number(value)))).join(", ")
        };
        lines.push(format!("{name:<7} {}", listed(statistics)));
        lines.extend(statistics.get("wall_flux").map(|walls| format!("        wall_flux {}", listed(walls))));
    }
    lines.extend(directory.map(|directory| format!("output  {}", directory.display())));
    lines.join("\n") + "\n"
}
