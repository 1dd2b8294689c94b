//! What a run leaves in its output directory, and taking it up again. Every method is collective.

mod checkpoint;
mod claim;
mod directory;
mod held;
pub(crate) mod history;
mod log;
mod numpy;
mod pictures;
mod probes;
mod saved;
mod stripes;
mod vtk;

use std::collections::BTreeMap;
use std::path::Path;

use convolt_solver::{Comm, Solver};

use self::checkpoint::{Checkpoint, Defect, Header};
use self::directory::Directory;
pub(crate) use self::probes::Probes;
pub use self::saved::Saved;
use crate::file_names::{is_numbered, snapshot_number};
use crate::problem::{Format, Output};
use crate::quantities::{Quantities, names};
use crate::spelling::{OUT, OVERWRITE, RESUME};
use crate::{ProblemFile, arrays};

/// The first file of a run, and so the mark of a directory that a run has begun in.
const RESOLVED: &str = "resolved.toml";

/// Whether a run of this problem could write a file with this name.
fn is_result(name: &str, file: &ProblemFile) -> bool {
    let grid = &file.problem().grid;
    match name.rsplit_once('.') {
        _ if grid.axes().any(|axis| name == numpy::coordinates_name(grid, axis)) => true,
        _ if held::inputs(file).any(|(copy, _)| copy == name) => true,
        // Users make films of their own from the pictures, and call them after the field.
        Some((_, "gif")) if !file.output.has(Format::Gif) => false,
        Some((stem, "npy" | "png" | "gif" | "frames")) => names(file.problem()).any(|field| is_numbered(stem, field)),
        Some((stem, "vti" | "vts" | "pvd")) => is_numbered(stem, vtk::SOLUTION),
        _ if name == probes::LOG.0 => !file.output.probes.is_empty(),
        _ => [RESOLVED, history::LOG.0].contains(&name) || checkpoint::step_of(name).is_some(),
    }
}

/// The number of the snapshot that a file of a run belongs to, if it does.
fn snapshot_of(name: &str, file: &ProblemFile) -> Option<u64> {
    match name.rsplit_once('.')? {
        (stem, "npy" | "png") => names(file.problem()).find_map(|field| snapshot_number(stem, field)),
        (stem, "vti" | "vts") => snapshot_number(stem, vtk::SOLUTION),
        _ => None,
    }
}

pub(crate) struct Results {
    directory: Directory,
    /// The step of the newest checkpoint that is known to be sound.
    last_checkpoint: Option<u64>,
    /// Whether the fields have been written to since then.
    is_edited: bool,
    probes: Option<Probes>,
}

impl Results {
    pub(crate) fn open(path: &Path, file: &ProblemFile, comm: &Comm) -> Result<Results, String> {
        let probes = Probes::new(&file.output.probes, file.problem());
        Ok(Results { directory: Directory::open(path, comm)?, last_checkpoint: None, is_edited: false, probes })
    }

    /// Readies the directory for a run from the start.
    pub(crate) fn begin(&self, file: &ProblemFile, solver: &Solver, may_overwrite: bool) -> Result<(), String> {
        let (names, shown) = (self.directory.names()?, self.directory.path.display());
        let earlier: Vec<&String> = names.iter().filter(|name| is_result(name, file)).collect();
        if let (Some(name), false) = (earlier.first(), may_overwrite) {
            let fix = format!("add {RESUME} to continue them, {OVERWRITE} to replace them, or use another {OUT}");
            return Err(format!("{shown} already holds results, such as {name}; {fix}"));
        }
        let on_disk = file.inputs.iter().filter(|input| input.held.is_none());
        let inputs = Vec::from_iter(on_disk.filter_map(|input| input.path.canonicalize().ok()));
        let is_input = |name: &str| self.directory.path(name).canonicalize().is_ok_and(|path| inputs.contains(&path));
        let clash = earlier.iter().find(|name| is_input(name));
        let refusal = |name| format!("the results would replace the input data {name} in {shown}; use another {OUT}");
        self.directory.comm.agree(clash.map(refusal).map_or(Ok(()), Err))?;
        // Checkpoints go first, so that a kill on the way never leaves one without its snapshots.
        let (checkpoints, rest): (Vec<_>, Vec<_>) =
            earlier.into_iter().partition(|name| checkpoint::step_of(name).is_some());
        self.directory.remove(checkpoints.into_iter().chain(rest.into_iter().filter(|name| *name != RESOLVED)))?;
        self.write_problem(file, solver)
    }

    fn write_problem(&self, file: &ProblemFile, solver: &Solver) -> Result<(), String> {
        self.directory.write(RESOLVED, || Ok(file.resolved().into()))?;
        held::write_missing(&self.directory, file)?;
        numpy::write_coordinates(&self.directory, solver)
    }

    /// `changed` has the keys of the inputs whose contents are not what they were. `reached` is the header of the
    /// checkpoint to go on from, if there is one.
    fn check_same_problem(
        &self,
        file: &ProblemFile,
        saved: &str,
        changed: &[&String],
        reached: Option<&Header>,
    ) -> Result<(), String> {
        let saved = self.directory.comm.agree(file.parse_saved(saved).map_err(|error| error.to_string()))?;
        let (mut mismatches, shown) = (file.mismatches(&saved), self.directory.path.display());
        let inputs = file.inputs.iter().filter(|input| changed.contains(&&input.key));
        mismatches.extend(inputs.map(|input| format!("{}: the contents of {} differ", input.key, input.name())));
        let [now, then] = [file, &saved].map(|file| &file.output.snapshots);
        mismatches.extend(reached.and_then(|header| now.mismatch(then, header.snapshots, header.clock.time)));
        if mismatches.is_empty() {
            return Ok(());
        }
        let fix = format!(
            "only time.end, the output.times still to come, output.checkpoint_steps and output.contours may change, so \
             undo this or start in another {OUT}"
        );
        Err(format!("cannot resume {shown}, because the problem has changed; {fix}:\n  {}", mismatches.join("\n  ")))
    }

    /// The step and the name of each checkpoint, from the newest back.
    fn newest_checkpoints(&self) -> Result<Vec<(u64, String)>, String> {
        let names = self.directory.names()?.into_iter();
        let mut steps: Vec<_> = names.filter_map(|name| Some((checkpoint::step_of(&name)?, name))).collect();
        steps.sort_unstable_by(|a, b| b.cmp(a));
        Ok(steps)
    }

    /// The text of the problem in the newest checkpoint with a sound header, or else of the one the run began with.
    pub(crate) fn saved_problem(&self) -> Result<Option<String>, String> {
        let open = |(_, name): (u64, String)| Checkpoint::open(&self.directory.path(&name), &self.directory.comm).ok();
        let saved = self.newest_checkpoints()?.into_iter().find_map(open).map(|checkpoint| checkpoint.header.problem);
        Ok(saved.or_else(|| self.directory.text(RESOLVED)))
    }

    /// Restores the newest sound checkpoint, and returns its count of snapshots. Returns none if
    /// the run had begun here and was killed before its first.
    pub(crate) fn resume(&mut self, file: &ProblemFile, solver: &mut Solver) -> Result<Option<u64>, String> {
        let (mut damage, comm) = (Vec::new(), solver.comm().clone());
        let is_first = comm.rank() == 0;
        for (step, name) in self.newest_checkpoints()? {
            let path = self.directory.path(&name);
            let shown = path.display();
            let _watch = comm.doing(|| format!("reading {shown}"));
            let mut opened = Checkpoint::open(&path, solver.comm());
            if let Ok(checkpoint) = opened {
                let (now, then) = (input_checksums(file, solver), &checkpoint.header.inputs);
                let changed =
                    Vec::from_iter(then.keys().filter(|&key| now.get(key).is_some_and(|&sum| sum != then[key])));
                self.check_same_problem(file, &checkpoint.header.problem, &changed, Some(&checkpoint.header))?;
                opened = checkpoint.restore(solver).map(|()| checkpoint);
            }
            match opened {
                Err(Defect::Damaged(how)) => damage.push(format!("{shown} is damaged: {how}")),
                Err(Defect::NewerFormat(version)) => {
                    return Err(format!("{shown} has format version {version}; resume it with a newer convolt"));
                }
                Ok(Checkpoint { header, .. }) => {
                    if is_first && !damage.is_empty() {
                        tracing::warn!("{}; falling back to {name}", damage.join("; "));
                    }
                    history::LOG.rewind(&self.directory, header.history_bytes)?;
                    if self.probes.is_some() {
                        probes::LOG.rewind(&self.directory, header.probes_bytes)?;
                    }
                    self.remove_listed_snapshots(file, header.snapshots)?;
                    self.write_problem(file, solver)?;
                    self.last_checkpoint = Some(step);
                    return Ok(Some(header.snapshots));
                }
            }
        }
        if !damage.is_empty() {
            return Err(format!("{}; no checkpoint is left, so start again with {OVERWRITE}", damage.join("; ")));
        }
        let saved = self.directory.text(RESOLVED).ok_or_else(|| nothing_to_resume(&self.directory.path))?;
        self.check_same_problem(file, &saved, &[], None)?;
        if is_first {
            let shown = self.directory.path.display();
            tracing::warn!("the run in {shown} left no checkpoint, so it starts from the beginning");
        }
        Ok(None)
    }

    /// Removes the snapshots from number `first` on, which a killed run took after its checkpoint. The list of times may
    /// have changed since, and they would then pass for those of the new times.
    fn remove_listed_snapshots(&self, file: &ProblemFile, first: u64) -> Result<(), String> {
        if file.output.snapshots.listed().is_none_or(|times| times.len() as u64 <= first) {
            return Ok(());
        }
        let is_stale = |name: &&String| snapshot_of(name, file).is_some_and(|number| number >= first);
        self.directory.remove(self.directory.names()?.iter().filter(is_stale))
    }

    /// The formats that are for looking at: as a numbered snapshot, or as the last state. `count` is that of the
    /// snapshots so far, with this one.
    fn write_views(
        &self,
        output: &Output,
        quantities: &Quantities<'_>,
        number: Option<u64>,
        count: u64,
    ) -> Result<(), String> {
        if output.has(Format::Vtk) {
            vtk::write(&self.directory, quantities, number)?;
            let snapshots = (0..count).filter_map(|number| Some((Some(number), output.snapshots.time(number)?)));
            let last_state = (count == 0).then_some((None, quantities.solver.clock().time));
            let members = Vec::from_iter(snapshots.chain(last_state));
            vtk::write_series(&self.directory, &quantities.solver.problem().grid, &members)?;
        }
        if output.has(Format::Png) || output.has(Format::Gif) {
            pictures::write(&self.directory, quantities, output, number)?;
        }
        Ok(())
    }

    /// What is due after a step: the probes, and perhaps the snapshot with a number.
    pub(crate) fn write_step(
        &mut self,
        output: &Output,
        quantities: &Quantities<'_>,
        snapshot: Option<u64>,
    ) -> Result<(), String> {
        self.probes.iter_mut().for_each(|probes| probes.record(quantities));
        if self.probes.as_ref().is_some_and(Probes::is_flush_due) {
            self.flush_probes()?;
        }
        let Some(number) = snapshot else { return Ok(()) };
        if output.has(Format::Npy) {
            numpy::write(&self.directory, quantities, snapshot)?;
        }
        self.write_views(output, quantities, snapshot, number + 1)
    }

    /// The fields as `.npy`, and in the other formats too unless evenly spaced snapshots hold those. Listed ones may all
    /// lie far from the last state.
    pub(crate) fn write_last_state(&self, output: &Output, solver: &Solver, snapshots: u64) -> Result<(), String> {
        let quantities = Quantities::of(solver);
        numpy::write(&self.directory, &quantities, None)?;
        if output.snapshots.listed().is_some() {
            self.write_views(output, &quantities, None, snapshots)
        } else {
            Ok(())
        }
    }

    /// Writes what waits for the run to stop, for whatever reason: rows of the probes, and the pictures of a series.
    pub(crate) fn wind_up(&mut self, file: &ProblemFile, snapshots: u64) -> Result<(), String> {
        self.flush_probes()?;
        pictures::write_series(&self.directory, file, snapshots)
    }

    fn flush_probes(&mut self) -> Result<(), String> {
        self.probes.iter_mut().try_for_each(|probes| probes.flush(&self.directory))
    }

    pub(crate) fn write_history(&mut self, solver: &Solver) -> Result<(), String> {
        self.flush_probes()?;
        let (header, row) = history::row(solver);
        history::LOG.append(&self.directory, &header, &row)
    }

    /// The text of the history and of the probes.
    pub(crate) fn logs(&mut self) -> Result<[String; 2], String> {
        self.flush_probes()?;
        let logs = [Some(history::LOG), self.probes.as_ref().map(|_| probes::LOG)];
        Ok(logs.map(|log| log.and_then(|log| self.directory.text(log.0)).unwrap_or_default()))
    }

    /// Hears that the fields have changed without a step, so that a checkpoint of this step no longer holds them.
    pub(crate) fn note_edit(&mut self) {
        self.is_edited = true;
    }

    /// Keeps the checkpoint before it too, to fall back on.
    pub(crate) fn write_checkpoint(
        &mut self,
        file: &ProblemFile,
        solver: &mut Solver,
        snapshots: u64,
    ) -> Result<(), String> {
        let step = solver.clock().steps;
        if self.last_checkpoint == Some(step) && !self.is_edited {
            return Ok(());
        }
        self.flush_probes()?;
        let header = Header {
            problem: file.resolved(),
            clock: solver.saved_clock().map_err(|error| error.to_string())?,
            snapshots,
            history_bytes: history::LOG.secure(&self.directory)?,
            probes_bytes: if self.probes.is_some() { probes::LOG.secure(&self.directory)? } else { 0 },
            inputs: input_checksums(file, solver),
            checksum: arrays::checksum(solver, &solver.levels()),
            has_stored: true,
        };
        checkpoint::write(&self.directory, solver, &header)?;
        self.is_edited = false;
        if self.last_checkpoint == Some(step) {
            return Ok(());
        }
        let kept = [self.last_checkpoint.replace(step), Some(step)];
        let is_stale = |name: &&String| checkpoint::step_of(name).is_some_and(|step| !kept.contains(&Some(step)));
        self.directory.remove(self.directory.names()?.iter().filter(is_stale))
    }
}

pub(crate) fn nothing_to_resume(directory: &Path) -> String {
    format!("there is no checkpoint in {}; check {OUT}, or start without {RESUME}", directory.display())
}

/// A checksum of each array and table that the formulas use, by its key.
fn input_checksums(file: &ProblemFile, solver: &Solver) -> BTreeMap<String, u64> {
    let tables = file.inputs.iter().filter_map(|input| {
        let numbers = input.table().map(|table| table.arguments().iter().chain(table.values()))?;
        let bytes = Vec::from_iter(numbers.flat_map(|number| number.to_le_bytes()));
        Some((input.key.clone(), crc32fast::hash(&bytes).into()))
    });
    solver.data_checksums().clone().into_iter().chain(tables).collect()
}
