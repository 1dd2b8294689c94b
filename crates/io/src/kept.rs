//! Results that stay in memory, for a caller that takes them as arrays.

use convolt_solver::Solver;

use crate::arrays::size;
use crate::problem::Format;
use crate::quantities::{Quantities, names};
use crate::results::{Probes, history};
use crate::spelling::OUT;
use crate::{Error, ProblemFile};

/// Snapshots take at most this share of the spare memory, or this if they can be read from a directory instead.
const MAX_SHARE: f64 = 0.9;
const OPTIONAL_SHARE: f64 = 0.25;

const FEWER: &str = "use fewer cells, or write them as npy to a directory given with";

/// Some snapshots of one rank's block.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Snapshots {
    /// The time of each.
    pub times: Vec<f64>,
    /// For each field and then each derived quantity, its snapshots end to end, each in C order.
    pub values: Vec<Vec<f64>>,
}

/// The *kept* results of a run: the snapshots, the history and the probes that it keeps in memory for its caller.
pub(crate) struct Kept {
    /// Those that the caller has yet to take. None if they are left on the disk.
    snapshots: Option<Snapshots>,
    /// How many more there is memory for.
    room: u64,
    /// How to ask for fewer.
    fix: &'static str,
    /// The text of `history.csv`, and the probes. Both stay empty if there is a directory to keep them.
    history: String,
    probes: Option<Probes>,
}

fn points(solver: &Solver) -> usize {
    size(&solver.block())
}

impl Kept {
    /// *Collective.* Sets memory aside for all snapshots, unless some have been `passed` by an earlier run.
    pub(crate) fn new(file: &ProblemFile, solver: &Solver, passed: u64) -> Result<Kept, Error> {
        let (quantities, count) = (names(file.problem()).count(), file.output.snapshots.count());
        let (key, fix) = file.output.snapshots.key_and_fix();
        let are_on_disk = file.directory().is_some() && file.output.has(Format::Npy);
        let bytes = (quantities * points(solver) * size_of::<f64>()) as f64;
        // The caller will copy the last state too.
        let spare = (solver.spare_memory() - bytes).max(0.0);
        let room = (spare * if are_on_disk { OPTIONAL_SHARE } else { MAX_SHARE } / bytes) as u64;

        let mut snapshots = Snapshots { times: Vec::new(), values: vec![Vec::new(); quantities] };
        let ahead = count.map_or(0, |count| count.saturating_sub(passed));
        let reserve = |values: &mut Vec<f64>| values.try_reserve_exact(ahead as usize * points(solver)).is_ok();
        let gigabytes = ahead as f64 * bytes / 1e9;
        let refusal =
            |why: String| Err(format!("{ahead} snapshots need {gigabytes:.1} GB, {why}; {fix}, {FEWER} {OUT}"));
        let reserved = solver.comm().agree(match ahead {
            // The directory has those of an earlier run too, and room for any number.
            _ if are_on_disk && (passed > 0 || count.is_none()) => Err(String::new()),
            _ if ahead > room => refusal(format!("and there is memory for {room}")),
            _ if !snapshots.values.iter_mut().all(reserve) => refusal("which the system will not allocate".into()),
            _ => Ok(()),
        });
        let snapshots = match reserved {
            Err(message) if !are_on_disk => return Err(file.error_at(key, &message)),
            reserved => reserved.ok().map(|()| snapshots),
        };
        let probes = Probes::new(&file.output.probes, file.problem()).filter(|_| file.directory().is_none());
        Ok(Kept { snapshots, room, fix, history: String::new(), probes })
    }

    /// *Collective.*
    pub(crate) fn add_step(&mut self, quantities: &Quantities<'_>, is_snapshot: bool) -> Result<(), String> {
        self.probes.iter_mut().for_each(|probes| probes.record(quantities));
        let Some(snapshots) = self.snapshots.as_mut().filter(|_| is_snapshot) else { return Ok(()) };
        let (solver, length, time) = (quantities.solver, points(quantities.solver), quantities.solver.clock().time);
        // Only on the way to a steady state was their number not known beforehand.
        let fits = self.room > 0 && snapshots.values.iter_mut().all(|values| values.try_reserve(length).is_ok());
        if solver.comm().any(!fits) {
            return Err(format!("the snapshots have filled the memory at t = {time:e}; {}, {FEWER} {OUT}", self.fix));
        }
        self.room -= 1;
        snapshots.times.push(time);
        for (values, (_, share)) in snapshots.values.iter_mut().zip(quantities.iter()) {
            let start = values.len();
            values.resize(start + length, 0.0);
            share.read(&solver.block(), &mut values[start..]);
        }
        Ok(())
    }

    /// *Collective.*
    pub(crate) fn add_history(&mut self, solver: &Solver) {
        let (header, row) = history::row(solver);
        if self.history.is_empty() {
            self.history = header + "\n";
        }
        self.history += &row;
    }

    pub(crate) fn take_snapshots(&mut self) -> Option<Snapshots> {
        let snapshots = self.snapshots.as_mut()?;
        snapshots.values.iter_mut().for_each(Vec::shrink_to_fit);
        let values = snapshots.values.iter_mut().map(std::mem::take).collect();
        Some(Snapshots { times: std::mem::take(&mut snapshots.times), values })
    }

    /// The text of the history and of the probes.
    pub(crate) fn logs(&self) -> [String; 2] {
        [self.history.clone(), self.probes.as_ref().map(Probes::text).unwrap_or_default()]
    }
}
