//! A count of what has held the steps back.

use serde::{Deserialize, Serialize};

/// A cause is located in its first step, and again whenever its count has grown by this factor.
const LOCATING_INTERVAL: u64 = 4;

/// Checkpoints store these by name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Cause {
    /// The error estimate.
    #[default]
    Accuracy,
    /// The same, where the field grows or decays in proportion to itself.
    Growth,
    /// The part of it that an approximate solve adds.
    ImplicitSolve,
    /// A band, a peak or a pole that a step must not pass over.
    Threshold,
    /// A field or a formula that must not become negative.
    Sign,
    /// The stability of explicit reactions.
    Reaction,
    /// The Courant limit, and the stability of the other derivatives.
    Transport,
    Stability,
    /// A jump or a pulse of the data in time.
    Forcing,
    /// A time that the caller has asked for.
    Output,
    MaxStep,
    GivenStep,
}

impl Cause {
    const COUNT: usize = Cause::GivenStep as usize + 1;

    /// Whether it lies at some point of the grid.
    pub(crate) fn has_place(self) -> bool {
        !matches!(self, Cause::Forcing | Cause::Output | Cause::MaxStep | Cause::GivenStep)
    }

    /// Whether it is a maximum over all unknowns, so that only locating it tells which is to blame.
    pub(crate) fn is_shared(self) -> bool {
        matches!(self, Cause::Transport | Cause::Stability)
    }
}

/// What has set the length of a step. The unknown is 0 for a cause that has none, or that all share.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Limit {
    pub(crate) cause: Cause,
    pub(crate) unknown: usize,
}

impl From<Cause> for Limit {
    fn from(cause: Cause) -> Limit {
        Limit { cause, unknown: 0 }
    }
}

/// Where a cause was strongest when it was last located. During a run each rank has that of its own block.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Sighting {
    pub(crate) strength: f64,
    pub(crate) unknown: usize,
    pub(crate) point: [usize; 3],
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Count {
    pub(crate) limit: Limit,
    pub(crate) steps: u64,
    pub(crate) sighting: Option<Sighting>,
}

/// The accepted steps by their limits, in the order in which those first occurred.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Tally(pub(crate) Vec<Count>);

impl Tally {
    /// Makes room for all that can occur, so that no step allocates.
    pub(crate) fn reserve(&mut self, unknowns: usize) {
        self.0.reserve(Cause::COUNT * unknowns);
    }

    /// Whether a step with this limit should locate it.
    pub(crate) fn wants_place(&self, limit: Limit) -> bool {
        let number = 1 + self.0.iter().find(|count| count.limit == limit).map_or(0, |count| count.steps);
        limit.cause.has_place() && LOCATING_INTERVAL.pow(number.ilog(LOCATING_INTERVAL)) == number
    }

    pub(crate) fn count(&mut self, limit: Limit, sighting: Option<Sighting>) {
        match self.0.iter_mut().find(|count| count.limit == limit) {
            Some(count) => (count.steps, count.sighting) = (count.steps + 1, sighting.or(count.sighting)),
            None => self.0.push(Count { limit, steps: 1, sighting }),
        }
    }
}
