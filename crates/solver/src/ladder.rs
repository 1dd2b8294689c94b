//! The lengths that a controlled step may have, and what the controller remembers from step to step.
//!
//! Lengths are rounded down to a geometric ladder, so that a change in the last digit of an error hardly ever
//! changes a step.

use serde::{Deserialize, Serialize};

const RUNGS_PER_DOUBLING: f64 = 8.0;

/// Keeps a factor that is exactly a rung from being rounded down to the one below.
const RUNG_SLACK: f64 = 1e-6;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Ladder {
    /// The length at rung 0, where a run starts.
    pub(crate) unit: f64,
    /// The rung of the next step.
    pub(crate) rung: i32,
    /// How often the next step has been rejected so far.
    pub(crate) retakes: u32,
    /// Per unknown, the largest u and the largest −u of the run so far.
    pub(crate) extremes: Vec<[f64; 2]>,
}

impl Ladder {
    pub(crate) fn length(&self) -> f64 {
        self.unit * (f64::from(self.rung) / RUNGS_PER_DOUBLING).exp2()
    }

    /// The highest rung that is no longer than this.
    pub(crate) fn rung_below(&self, length: f64) -> i32 {
        ((length / self.unit).log2() * RUNGS_PER_DOUBLING + RUNG_SLACK).floor() as i32
    }
}
