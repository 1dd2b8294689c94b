//! For a caller that steps a run itself, changes its fields, and takes its results from memory.

use convolt_solver::Level;

use super::Run;
use crate::kept::{Kept, Snapshots};
use crate::results::Results;
use crate::{Error, ProblemFile};

/// Sums of thousands of steps are off by up to this share of their span.
const ROUNDING: f64 = 1e-12;

#[doc(hidden)]
impl Run {
    pub fn file(&self) -> &ProblemFile {
        &self.file
    }

    pub fn has_ended(&self) -> bool {
        self.solver.clock().is_steady || self.solver.clock().time >= self.file.problem().time.end
    }

    /// Whether it can go on. After most failures it needs new fields first.
    pub fn is_sound(&self) -> bool {
        self.is_sound
    }

    /// The time to step to, for a caller that asks for `time`. A step as short as a rounding error would spoil the
    /// rate of a wave, so one that near to a snapshot, the end or the present is taken to mean that.
    pub fn landing(&self, time: f64) -> Result<f64, Error> {
        let (output, span, now) = (&self.file.output, self.file.problem().time, self.solver.clock().time);
        let slack = 4.0 * f64::EPSILON * time.abs() + ROUNDING * (time - span.start).abs();
        let snapshot = output.snapshots.nearest(time);
        let mut meant = [Some(span.end), snapshot.filter(|&own| own >= now), Some(now)].into_iter().flatten();
        let time = meant.find(|own| time.is_finite() && (own - time).abs() <= slack).unwrap_or(time);
        let why = match time {
            _ if (now..=span.end).contains(&time) => return Ok(time),
            _ if time < now => format!("the fields are at t = {now:?} already; make a new solver to go back"),
            // Forcing has been searched for pulses only up to there.
            _ if time > span.end => format!("the problem ends at t = {:?}; raise time.end", span.end),
            _ => "give a number".into(),
        };
        Err(Error::Input(format!("cannot advance to t = {time:?}: {why}")))
    }

    /// The number of snapshot times that have been passed.
    pub fn snapshots_passed(&self) -> u64 {
        self.snapshots
    }

    /// *Collective.* Replaces this rank's part of an array of the state, by values in C order.
    pub fn write(&mut self, level: Level, values: &[f64]) -> Result<(), Error> {
        self.results.iter_mut().for_each(Results::note_edit);
        let accepted = self.solver.replace(level, values, !self.is_sound);
        (self.is_sound, self.is_saved) = (accepted.is_ok(), false);
        Ok(accepted?)
    }

    /// The snapshots since the last call. None if they are to be read from the directory.
    pub fn take_snapshots(&mut self) -> Option<Snapshots> {
        self.kept.as_mut()?.take_snapshots()
    }

    /// *Collective.* The history and the probes so far, as CSV.
    pub fn logs(&mut self) -> Result<[String; 2], Error> {
        match &mut self.results {
            Some(results) => results.logs().map_err(Error::Running),
            None => Ok(self.kept.as_ref().map(Kept::logs).unwrap_or_default()),
        }
    }
}
