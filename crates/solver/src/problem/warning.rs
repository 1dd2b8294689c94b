//! Warnings, each of which a run gives once. Every rank keeps them, and rank 0 logs them.

use serde::{Deserialize, Serialize};

/// The kinds of warning. A checkpoint stores them by name, so the names must not change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Warning {
    /// The nearest-neighbour condition shortens the step.
    Cap,
    ManySteps,
    LargeBeta,
    /// A wall closure needs a derivative that cannot be estimated.
    Omission,
    /// A Hamiltonian that involves another field has no `speed`.
    MissingSpeed,
    IllPosed,
    /// A step that the problem gives is too long.
    LargeError,
    FastForcing,
    FastReaction,
    /// A speed or a diffusivity, given or lagged, is below the true one.
    LowBound,
    UnstableCombination,
    Growth,
    /// A field is so small that it will be flushed to zero.
    Negligible,
    /// A field has fallen that low, and could have grown back.
    Extinction,
    /// A bed or a moving source has a feature between the points.
    ThinFeature,
}

impl Warning {
    /// Whether it casts doubt on the steps taken so far, and so still holds after a resume.
    pub(crate) fn outlasts_run(self) -> bool {
        use Warning::{Cap, LargeBeta, ManySteps, MissingSpeed, Negligible, Omission};
        !matches!(self, Cap | ManySteps | LargeBeta | Omission | MissingSpeed | Negligible)
    }
}

pub(crate) struct Warnings {
    is_speaker: bool,
    given: Vec<(Warning, String)>,
}

impl Warnings {
    pub(crate) fn new(rank: usize) -> Warnings {
        Warnings { is_speaker: rank == 0, given: Vec::new() }
    }

    pub(crate) fn has(&self, warning: Warning) -> bool {
        self.given.iter().any(|given| given.0 == warning)
    }

    pub(crate) fn once(&mut self, warning: Warning, message: impl FnOnce() -> String) {
        if self.has(warning) {
            return;
        }
        let message = message();
        if self.is_speaker {
            tracing::warn!("{message}");
        }
        self.given.push((warning, message));
    }

    pub(crate) fn extend(&mut self, warnings: impl IntoIterator<Item = (Warning, String)>) {
        warnings.into_iter().for_each(|(warning, message)| self.once(warning, || message));
    }

    pub(crate) fn messages(&self) -> impl Iterator<Item = &str> {
        self.given.iter().map(|(_, message)| message.as_str())
    }

    /// Those that a resumed run must give again.
    pub(crate) fn to_save(&self) -> Vec<(Warning, String)> {
        self.given.iter().filter(|given| given.0.outlasts_run()).cloned().collect()
    }
}
