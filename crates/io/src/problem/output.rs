//! The `[output]` table, and the times and steps that it names.

use std::path::PathBuf;

use convolt_expr::Scope;
use convolt_solver::Time;

use super::entry::Entry;
use crate::Error;

const MAX_SNAPSHOTS: f64 = 1e6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Format {
    Npy,
    Vtk,
    Png,
}

#[derive(Clone, Debug)]
pub(crate) struct Output {
    pub(crate) directory: Option<PathBuf>,
    pub(crate) every: Option<f64>,
    pub(crate) formats: Vec<Format>,
    pub(crate) checkpoint_steps: Option<u64>,
    pub(crate) history_steps: u64,
    time: Time,
}

impl Output {
    pub(super) fn read(table: Entry<'_>, scope: &Scope, time: Time) -> Result<Output, Error> {
        let table = table.with_keys(&["directory", "every", "formats", "checkpoint_steps", "history_steps"])?;
        let end = if time.is_steady() { time.start } else { time.end };
        let interval = |entry: Entry<'_>| match entry.number(scope)? {
            every if every <= 0.0 => Err(entry.error("must be positive")),
            every if (end - time.start) / every > MAX_SNAPSHOTS || end.abs() + every == end.abs() => {
                Err(entry.error(&format!("is too short; the limit is {MAX_SNAPSHOTS} snapshots, at distinct times")))
            }
            every => Ok(every),
        };
        let format =
            |entry: &Entry<'_>| entry.choice(&[("npy", Format::Npy), ("vtk", Format::Vtk), ("png", Format::Png)]);
        Ok(Output {
            directory: table.optional("directory", |entry| entry.text())?.map(PathBuf::from),
            every: table.optional("every", interval)?,
            formats: table
                .require("formats", "formats = [\"npy\"]")?
                .list()
                .iter()
                .map(format)
                .collect::<Result<_, _>>()?,
            checkpoint_steps: table.optional("checkpoint_steps", |entry| entry.count(scope))?.map(|steps| steps as u64),
            history_steps: table.require("history_steps", "history_steps = 100")?.count(scope)? as u64,
            time,
        })
    }

    /// The time of a snapshot, if it is within the run.
    pub(crate) fn snapshot_time(&self, number: u64) -> Option<f64> {
        let (every, Time { start, end, .. }) = (self.every?, self.time);
        let time = start + number as f64 * every;
        // 3 × 0.1 is meant to be 0.3, where a run that is later resumed may well have ended.
        let is_rounding = |meant: &f64| (meant - time).abs() <= 4.0 * f64::EPSILON * (start.abs() + time.abs());
        let meant = [Some(end), format!("{time:.12e}").parse().ok()].into_iter().flatten().find(is_rounding);
        Some(meant.filter(|_| number > 0).unwrap_or(time)).filter(|&time| time <= end)
    }
}
