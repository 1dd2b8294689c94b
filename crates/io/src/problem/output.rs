//! The `[output]` table, and the times and steps that it names.

use std::path::PathBuf;

use convolt_expr::Scope;
use convolt_solver::{Grid, Problem, Side};

use super::entry::Entry;
use super::pictures::{Style, styles};
use super::schedule::Schedule;
use crate::Error;
use crate::quantities::names;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Format {
    Npy,
    Vtk,
    Png,
    Gif,
}

#[derive(Clone, Debug)]
pub(crate) struct Output {
    pub(crate) directory: Option<PathBuf>,
    pub(crate) snapshots: Schedule,
    formats: Vec<Format>,
    pub(crate) checkpoint_steps: Option<u64>,
    pub(crate) history_steps: u64,
    /// Whether that is more than a default.
    pub(crate) is_history_asked_for: bool,
    /// The coordinates of each place.
    pub(crate) probes: Vec<Vec<f64>>,
    /// For each field, and then each derived quantity.
    pub(crate) styles: Vec<Style>,
}

impl Output {
    pub(super) fn read(table: Entry<'_>, scope: &Scope, problem: &Problem) -> Result<Output, Error> {
        let table = table.checked()?;
        let formats = [("npy", Format::Npy), ("vtk", Format::Vtk), ("png", Format::Png), ("gif", Format::Gif)];
        let format =
            |entry: &Entry<'_>| match entry.choice(&formats)? {
                Format::Gif if table.get("every").or(table.get("times")).is_none() => Err(entry
                    .error("needs frames; give the time between them as output.every, or list them as output.times")),
                format => Ok(format),
            };
        let listed = table.require("formats", "formats = [\"npy\"]")?.list();
        Ok(Output {
            directory: table.optional("directory", |entry| entry.text())?.map(PathBuf::from),
            snapshots: Schedule::read(&table, scope, problem.time)?,
            formats: listed.iter().map(format).collect::<Result<_, _>>()?,
            checkpoint_steps: table.optional("checkpoint_steps", |entry| entry.count(scope))?.map(|steps| steps as u64),
            history_steps: table.require("history_steps", "history_steps = 100")?.count(scope)? as u64,
            is_history_asked_for: table.document.has_written("output.history_steps"),
            probes: table.optional("probes", |list| probes(&list, scope, &problem.grid))?.unwrap_or_default(),
            styles: styles(&table, &Vec::from_iter(names(problem)), scope)?,
        })
    }

    pub(crate) fn has(&self, format: Format) -> bool {
        self.formats.contains(&format)
    }
}

fn probes(list: &Entry<'_>, scope: &Scope, grid: &Grid) -> Result<Vec<Vec<f64>>, Error> {
    let place = |entry: &Entry<'_>| {
        let (coordinates, axes) = (entry.list(), &grid.coordinates.names()[..grid.dimension()]);
        if coordinates.len() != axes.len() {
            let example = format!("probes = [{:?}]", grid.upper);
            return Err(entry.error(&format!("a place is a list of its {}, as in {example}", axes.join(", "))));
        }
        let coordinate = |(axis, entry): (_, &Entry<'_>)| {
            let (position, [lower, upper]) = (entry.number(scope)?, Side::BOTH.map(|side| grid.end(axis, side)));
            grid.check_inside(axis, position).map_err(|why| entry.error(&why)).map(|()| position.clamp(lower, upper))
        };
        grid.axes().zip(&coordinates).map(coordinate).collect()
    };
    let entries = list.list();
    let is_one_place = grid.dimension() > 1 && entries.first().is_some_and(|first| !first.value.is_array());
    if is_one_place { Ok(vec![place(list)?]) } else { entries.iter().map(place).collect() }
}
