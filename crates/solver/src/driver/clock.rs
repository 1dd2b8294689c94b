//! The time, and how steps land on a target.

use serde::{Deserialize, Serialize};

use super::Safeguards;
use crate::control::{Cause, ControlState};
use crate::convolution::Survey;
use crate::problem::Warning;
use crate::program::Reduction;

/// A step that would stop short of its target by less than this share of itself goes all the way.
const SLIVER: f64 = 1e-9;

/// Everything but the fields that a run needs to go on exactly as it would have.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Clock {
    /// Steps taken since the start time.
    pub steps: u64,
    /// Steps that were taken and rejected since then, which only the controlled scheme does.
    #[serde(default)]
    pub steps_rejected: u64,
    /// Of the steps taken, those of the controlled scheme's [implicit integrator](crate::Integrator::Implicit).
    #[serde(default)]
    pub steps_implicit: u64,
    /// The time of the fields.
    pub time: f64,
    /// The length of the last step.
    pub last_step: f64,
    /// Whether a run to a [steady state](crate::Time::STEADY) has found it.
    #[serde(default)]
    pub is_steady: bool,
    /// What rounding has dropped from `time`.
    time_residue: f64,
    /// The length that the last step had before it was shortened to land.
    pub(crate) last_full_step: f64,
    /// The maxima over all ranks that the next step will use.
    #[serde(rename = "lagged")]
    pub(crate) maxima: Vec<f64>,
    /// If the reductions lag, this rank's newest maxima, which the next step will reduce.
    #[serde(rename = "measured")]
    pub(crate) local_maxima: Vec<f64>,
    /// The name of each of those maxima. Checkpoints of release 0.1.0 have none.
    #[serde(default)]
    names: Vec<String>,
    /// Under the controlled scheme, from its initial evaluation on.
    #[serde(default, rename = "ladder", skip_serializing_if = "Option::is_none")]
    pub(crate) control: Option<ControlState>,
    /// The order of the central stencils, if it was chosen from initial data that are no formulas.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) stencil: Option<usize>,
    #[serde(default)]
    pub(crate) safeguards: Safeguards,
    /// Under the paper's scheme, once it has looked at the fields.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) survey: Option<Survey>,
    /// In a saved clock, the warnings that still hold after a resume.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) warnings: Vec<(Warning, String)>,
}

impl Clock {
    pub(crate) fn new(time: f64, reductions: &[Reduction]) -> Clock {
        let zeros = vec![0.0; reductions.len()];
        Clock {
            steps: 0,
            steps_rejected: 0,
            steps_implicit: 0,
            is_steady: false,
            control: None,
            stencil: None,
            safeguards: Safeguards::default(),
            survey: None,
            warnings: Vec::new(),
            time,
            last_step: 0.0,
            time_residue: 0.0,
            last_full_step: 0.0,
            maxima: zeros.clone(),
            local_maxima: zeros,
            names: reductions.iter().map(|reduction| reduction.name.clone()).collect(),
        }
    }

    pub(crate) fn control(&self) -> &ControlState {
        self.control.as_ref().expect("the initial evaluation makes it")
    }

    pub(crate) fn control_mut(&mut self) -> &mut ControlState {
        self.control.as_mut().expect("the initial evaluation makes it")
    }

    /// Whether release 0.2.0 has saved it under the controlled scheme.
    pub(crate) fn is_of_release_0_2(&self) -> bool {
        self.control.as_ref().is_some_and(|state| state.has_left_zero.is_empty())
    }

    pub(crate) fn all_maxima(&self) -> [&[f64]; 2] {
        [&self.maxima, &self.local_maxima]
    }

    pub(crate) fn set_maxima(&mut self, maxima: &[f64]) {
        // A checkpoint cannot hold infinities.
        self.maxima.iter_mut().zip(maxima).for_each(|(kept, new)| *kept = new.clamp(f64::MIN, f64::MAX));
    }

    /// Takes on the time that another clock will have after a step, without allocating.
    pub(crate) fn follow(&mut self, other: &Clock, size: StepSize) {
        (self.steps, self.time, self.time_residue) = (other.steps, other.time, other.time_residue);
        self.tick(size);
    }

    /// This saved clock with its maxima in the order of the `reductions`, and whether it had them all. None if
    /// it has a maximum that is not among them, and so belongs to another problem, unless it `may_have_spares`.
    pub(crate) fn matched_to(self, reductions: &[Reduction], may_have_spares: bool) -> Option<(Clock, bool)> {
        let by_position = reductions.iter().filter(|reduction| reduction.is_kept_by_position());
        let names = if self.names.is_empty() {
            by_position.map(|reduction| reduction.name.clone()).collect()
        } else {
            self.names
        };
        if names.len() != self.maxima.len() || names.len() != self.local_maxima.len() {
            return None;
        }
        let Clock { mut maxima, mut local_maxima, names: wanted, .. } = Clock::new(self.time, reductions);
        let is_spare = |name: &String| may_have_spares && !wanted.contains(name);
        for (saved, name) in names.iter().enumerate().filter(|(_, name)| !is_spare(name)) {
            let place = wanted.iter().position(|wanted| wanted == name)?;
            (maxima[place], local_maxima[place]) = (self.maxima[saved], self.local_maxima[saved]);
        }
        let is_complete = reductions.iter().all(|own| names.contains(&own.name) || !own.outlasts_step());
        Some((Clock { maxima, local_maxima, names: wanted, ..self }, is_complete))
    }

    /// The next step toward `target`, if a `full` one is so long. With `is_even`, all steps up to the target
    /// are shortened alike, and otherwise only the last.
    pub(crate) fn step_toward(&self, target: f64, full: f64, is_even: bool) -> StepSize {
        let remaining = (target - self.time) - self.time_residue;
        let steps = ((remaining - 4.0 * f64::EPSILON * target.abs()) / full - SLIVER).ceil();
        let (length, lands_at) = match steps {
            ..=1.0 => (remaining, Some(target)),
            _ if is_even && steps.is_finite() => (remaining / steps, None),
            _ => (full, None),
        };
        StepSize { length, full, wanted: full, lands_at, cut: None }
    }

    pub(crate) fn time_after(&self, size: StepSize) -> f64 {
        size.lands_at.unwrap_or(self.time + (size.length + self.time_residue))
    }

    pub(crate) fn tick(&mut self, size: StepSize) {
        let (addend, time) = (size.length + self.time_residue, self.time_after(size));
        self.time_residue = if size.lands_at.is_some() { 0.0 } else { addend - (time - self.time) };
        (self.steps, self.time, self.last_step, self.last_full_step) = (self.steps + 1, time, size.length, size.full);
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct StepSize {
    pub(crate) length: f64,
    /// The length before shortening to land.
    pub(crate) full: f64,
    /// The length that the rule asked for, before the nearest-neighbour cap or a pulse cut it.
    pub(crate) wanted: f64,
    pub(crate) lands_at: Option<f64>,
    /// Under the controlled scheme, what has made it shorter than was wanted.
    pub(crate) cut: Option<Cause>,
}

impl StepSize {
    /// The size of an initial evaluation.
    pub(crate) const ZERO: StepSize = StepSize { length: 0.0, full: 0.0, wanted: 0.0, lands_at: None, cut: None };
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reductions(names: &[&str]) -> Vec<Reduction> {
        names.iter().map(|name| Reduction { name: name.to_string(), expr: 0.0.into() }).collect()
    }

    #[test]
    fn the_rates_that_a_release_has_saved_are_passed_over() {
        let saved = Clock { maxima: vec![3.0, 5.0], ..Clock::new(0.0, &reductions(&["u.rate", "u.top"])) };
        let (clock, is_complete) = saved.matched_to(&reductions(&["u.top"]), true).unwrap();
        assert_eq!((clock.maxima, is_complete), (vec![5.0], true));
    }

    #[test]
    fn a_new_measure_leaves_saved_speeds_in_their_places() {
        let saved = Clock { maxima: vec![3.0, 5.0], ..Clock::new(0.0, &reductions(&["u.x.flux", "u.largest"])) };
        let later = reductions(&["u.x.flux", "u.source", "u.largest"]);
        for saved in [saved.clone(), Clock { names: Vec::new(), ..saved.clone() }] {
            let (clock, is_complete) = saved.matched_to(&later, false).unwrap();
            assert_eq!((clock.maxima, is_complete), (vec![3.0, 0.0, 5.0], false));
        }
        assert!(saved.matched_to(&reductions(&["v.x.flux", "v.largest"]), false).is_none());
    }
}
