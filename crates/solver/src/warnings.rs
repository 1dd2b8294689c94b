//! Warnings that a run gives once, from rank 0.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Warning {
    /// The nearest-neighbour condition shortens the step.
    Cap,
    IllPosed,
    /// A step that the problem gives is too long.
    LargeError,
    ManySteps,
}

pub(crate) struct Warnings {
    is_speaker: bool,
    given: Vec<Warning>,
}

impl Warnings {
    pub(crate) fn new(rank: usize) -> Warnings {
        Warnings { is_speaker: rank == 0, given: Vec::new() }
    }

    pub(crate) fn once(&mut self, warning: Warning, message: impl FnOnce() -> String) {
        if self.is_speaker && !self.given.contains(&warning) {
            self.given.push(warning);
            tracing::warn!("{}", message());
        }
    }
}
