//! Stiffness detection: switching between the explicit integrator and the implicit one.
//!
//! A run starts with the explicit one, whose steps cost about half as much. It switches when stability, and not
//! accuracy, is what holds its steps back, and switches back when the implicit steps turn out no longer.

use serde::{Deserialize, Serialize};

use super::{Settings, StepLimits};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Mode {
    #[default]
    Explicit,
    Implicit,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Switching {
    /// Of the next step.
    #[serde(rename = "integrator")]
    pub(crate) mode: Mode,
    /// The latest steps in a row that the other mode would have suited better.
    streak: u32,
    /// How often in a row implicit steps have been tried in vain.
    failures: u32,
    /// See [`Settings::rejection_weight`].
    #[serde(rename = "setbacks")]
    rejection_score: u32,
    /// During implicit steps: the length at which the explicit ones kept being rejected, if that is what ended them.
    #[serde(rename = "met_limit")]
    observed_limit: Option<f64>,
}

impl Switching {
    pub(crate) fn new(mode: Mode) -> Switching {
        Switching { mode, ..Switching::default() }
    }

    /// Takes in an accepted step, with the length that was `taken` and the one that would have been just as `accurate` as
    /// the tolerance asks.
    pub(crate) fn reconsider(
        &mut self,
        settings: &Settings,
        [taken, accurate]: [f64; 2],
        limits: StepLimits,
        was_retried: bool,
    ) {
        let Settings { near_limit, promising_gain, min_gain, clear_gain, max_rejection_score, .. } = *settings;
        let explicit = limits.explicit_with_reactions().min(self.observed_limit.unwrap_or(f64::INFINITY));
        let mut observed_limit = None;
        let (is_other_better, patience) = match self.mode {
            Mode::Explicit => {
                let score = self.rejection_score;
                let score = if was_retried { score + settings.rejection_weight } else { score.saturating_sub(1) };
                self.rejection_score = score.min(2 * max_rejection_score);
                observed_limit = (score >= max_rejection_score).then_some(taken);
                // Near the limit of a reaction it is the estimate that holds the step back, so that promises no gain. The same
                // holds where a reaction and the derivatives are each stable, but their sum may not be.
                let is_stiff = observed_limit.is_some()
                    || taken >= near_limit * limits.reactions
                    || (limits.reactions.is_finite() && taken > limits.stable_with_reactions())
                    || (taken >= near_limit * explicit && accurate >= promising_gain * explicit);
                let has_room = limits.implicit >= clear_gain * observed_limit.unwrap_or(explicit);
                (is_stiff && has_room, settings.backoff.pow(self.failures))
            }
            Mode::Implicit => {
                self.failures = if taken >= clear_gain * explicit { 0 } else { self.failures };
                // What held the explicit steps back may have passed, and only another try can tell.
                self.observed_limit =
                    self.observed_limit.map(|limit| (limit * settings.limit_relaxation).min(f64::MAX));
                let is_promising = accurate.min(limits.implicit) >= promising_gain * explicit;
                (taken < min_gain * explicit && !is_promising, settings.trial_steps)
            }
        };
        self.streak = if is_other_better { self.streak + 1 } else { 0 };
        if self.streak >= patience {
            // A trial counts as a failure until it reaches a clear gain.
            let (mode, failures) = match self.mode {
                Mode::Explicit => (Mode::Implicit, (self.failures + 1).min(settings.max_failures)),
                Mode::Implicit => (Mode::Explicit, self.failures),
            };
            *self = Switching { failures, observed_limit, ..Switching::new(mode) };
        }
    }

    /// Chooses for a step that the problem gives, from the longest explicit one that is stable.
    pub(crate) fn suit_given_step(&mut self, settings: &Settings, step: f64, stable: f64) {
        if step > stable {
            self.mode = Mode::Implicit;
        } else if step < stable / settings.promising_gain {
            self.mode = Mode::Explicit;
        }
    }
}
