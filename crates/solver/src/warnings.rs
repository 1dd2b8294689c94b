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

/// An undershoot where a strong shock forms can make a problem look ill posed for fewer steps than this, and then heal.
const LASTING_STEPS: u32 = 8;

pub(crate) struct Warnings {
    is_speaker: bool,
    given: Vec<Warning>,
    /// The latest steps in a row that had an alarm.
    alarmed_steps: u32,
}

impl Warnings {
    pub(crate) fn new(rank: usize) -> Warnings {
        Warnings { is_speaker: rank == 0, given: Vec::new(), alarmed_steps: 0 }
    }

    /// Takes each step's alarm, if it has one, and gives it back once alarms have lasted.
    pub(crate) fn lasting<T>(&mut self, alarm: Option<T>) -> Option<T> {
        self.alarmed_steps = if alarm.is_some() { self.alarmed_steps.saturating_add(1) } else { 0 };
        alarm.filter(|_| self.alarmed_steps >= LASTING_STEPS)
    }

    pub(crate) fn once(&mut self, warning: Warning, message: impl FnOnce() -> String) {
        if self.is_speaker && !self.given.contains(&warning) {
            self.given.push(warning);
            tracing::warn!("{}", message());
        }
    }
}
