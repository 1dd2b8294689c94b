//! Choosing between the explicit integrator and the implicit one.
//!
//! A run starts with the explicit one, whose steps cost about half as much. It changes when stability, and not
//! accuracy, is what holds its steps back, and changes back when the implicit steps turn out no longer.

use crate::Integrator;
use crate::ladder::Choice;

/// The implicit integrator is tried when accuracy would allow this many times the explicit limit, …
const PROMISING_GAIN: f64 = 2.0;

/// … and given up when its steps have stayed below this many times the limit for so many steps.
const LEAST_GAIN: f64 = 1.25;
const TRIAL_STEPS: u32 = 8;

/// A trial that reaches this gain has not been in vain, however it ends.
const CLEAR_GAIN: f64 = 4.0;

/// Each trial in vain makes the wait before the next this many times as long, so often at most.
const BACKOFF: u32 = 4;
const MOST_FAILURES: u32 = 6;

/// Lengths of a step, as they are after one that has been accepted.
#[derive(Clone, Copy)]
pub(super) struct Outlook {
    /// The step just taken, and the one that its estimate would allow.
    pub(super) taken: f64,
    pub(super) accurate: f64,
    /// The longest explicit step that is stable: in all, and for the reactions alone.
    pub(super) explicit: f64,
    pub(super) reactions: f64,
    /// The longest implicit step that is likely to be stable, and that the problem has room for.
    pub(super) implicit: f64,
}

impl Choice {
    /// Takes in a step that the tolerance chose.
    pub(super) fn reconsider(&mut self, outlook: Outlook) {
        let Outlook { taken, accurate, explicit, reactions, implicit } = outlook;
        let (is_other_better, patience) = match self.integrator {
            Integrator::Explicit => {
                // No limit keeps a step from a reaction's bound. The estimate does, and then promises no gain.
                let is_held =
                    taken >= reactions / 2.0 || (taken >= explicit / 2.0 && accurate >= PROMISING_GAIN * explicit);
                (is_held && implicit >= CLEAR_GAIN * explicit, BACKOFF.pow(self.failures))
            }
            Integrator::Implicit => {
                (taken < LEAST_GAIN * explicit && accurate.min(implicit) < PROMISING_GAIN * explicit, TRIAL_STEPS)
            }
        };
        if self.integrator == Integrator::Implicit && taken >= CLEAR_GAIN * explicit {
            self.failures = 0;
        }
        self.streak = if is_other_better { self.streak + 1 } else { 0 };
        if self.streak >= patience {
            *self = match self.integrator {
                Integrator::Explicit => Choice {
                    integrator: Integrator::Implicit,
                    streak: 0,
                    failures: (self.failures + 1).min(MOST_FAILURES),
                },
                Integrator::Implicit => Choice { integrator: Integrator::Explicit, streak: 0, ..*self },
            };
        }
    }

    /// Chooses for a step that the problem gives, from the longest explicit one that is stable.
    pub(super) fn suit(&mut self, step: f64, explicit: f64) {
        if step > explicit {
            self.integrator = Integrator::Implicit;
        } else if step < explicit / PROMISING_GAIN {
            self.integrator = Integrator::Explicit;
        }
    }
}
