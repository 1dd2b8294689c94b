//! What the controller remembers from step to step. Checkpoints hold it, under the names that `serde` is given.

use serde::{Deserialize, Serialize};

use super::{Limit, Mode, Settings, SteadyTest, Switching, Tally};

/// Steps are quantized to unit·2^(n/8) for a whole n.
const EXPONENTS_PER_DOUBLING: f64 = 8.0;

/// Keeps a length that is quantized already from being rounded down once more.
const EXPONENT_SLACK: f64 = 1e-6;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct ControlState {
    /// The length for n = 0.
    pub(crate) unit: f64,
    /// The n of the next step.
    #[serde(rename = "rung")]
    exponent: i32,
    /// How often the next step has been rejected so far.
    #[serde(rename = "retakes")]
    pub(crate) retries: u32,
    /// What is taken off the most that n may rise by, during a slow recovery from a rejection.
    #[serde(default, rename = "caution")]
    rise_penalty: u32,
    /// Per unknown, over the run so far.
    pub(crate) extremes: Vec<Extremes>,
    /// Per unknown, whether it has ever been large enough to be judged by its own size.
    #[serde(default)]
    pub(crate) has_left_zero: Vec<bool>,
    /// Per unknown, the extremes that its equation has allowed it so far. Any beyond them are an overshoot.
    #[serde(default)]
    pub(crate) envelopes: Vec<Extremes>,
    /// Per unknown, the allowed undershoot, the floor and the ceiling with which the last step formed the rates that the next starts from. A
    /// resumed run forms those rates again, and must find the same.
    #[serde(default)]
    pub(crate) last_bounds: Vec<[f64; 3]>,
    /// What has set the length of the next step, and what has set those so far.
    #[serde(default)]
    pub(crate) limit: Limit,
    #[serde(default)]
    pub(crate) tally: Tally,
    /// The time after the latest step whose number is a power of 2.
    #[serde(default)]
    pub(crate) milestone: Option<f64>,
    #[serde(default, rename = "choice")]
    pub(crate) switching: Switching,
    #[serde(default, rename = "calm")]
    pub(crate) steady_test: SteadyTest,
}

/// The largest u and the largest −u.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Extremes(pub(crate) [f64; 2]);

impl Extremes {
    /// Of no values at all.
    pub(crate) const NONE: Extremes = Extremes([f64::MIN; 2]);

    pub(crate) fn including(self, other: Extremes) -> Extremes {
        Extremes([0, 1].map(|k| self.0[k].max(other.0[k])))
    }

    /// min u and max u.
    pub(crate) fn interval(self) -> [f64; 2] {
        [-self.0[1], self.0[0]]
    }

    /// max u − min u.
    pub(crate) fn range(self) -> f64 {
        self.0[0] + self.0[1]
    }

    /// max |u|.
    pub(crate) fn size(self) -> f64 {
        self.0[0].abs().max(self.0[1].abs())
    }
}

impl ControlState {
    pub(crate) fn new(unit: f64, unknowns: usize, mode: Mode) -> ControlState {
        let (extremes, switching) = (vec![Extremes::NONE; unknowns], Switching::new(mode));
        let mut state = ControlState { unit, extremes, switching, ..ControlState::default() };
        state.complete();
        state
    }

    /// Supplies what the checkpoint of an earlier release lacks, and makes room for the tally.
    pub(crate) fn complete(&mut self) {
        self.has_left_zero.resize(self.extremes.len(), false);
        self.envelopes.extend_from_slice(&self.extremes[self.envelopes.len().min(self.extremes.len())..]);
        self.tally.reserve(self.extremes.len());
    }

    /// The length of the next step.
    pub(crate) fn step(&self) -> f64 {
        self.unit * (f64::from(self.exponent) / EXPONENTS_PER_DOUBLING).exp2()
    }

    /// Makes that the longest quantized length that is no longer than this.
    pub(crate) fn set_step(&mut self, length: f64) {
        self.exponent = ((length / self.unit).log2() * EXPONENTS_PER_DOUBLING + EXPONENT_SLACK).floor() as i32;
    }

    pub(crate) fn shorten_to(&mut self, length: f64) {
        let before = self.exponent;
        self.set_step(length);
        self.exponent = self.exponent.min(before);
    }

    /// How many times as long as an accepted step the next may be.
    pub(crate) fn max_growth(&self, settings: &Settings) -> f64 {
        let rise = settings.max_rise.saturating_sub(self.rise_penalty);
        let rise = match (self.retries, self.steady_test.doublings) {
            // A step that needed a retry should not grow at once.
            (1.., _) => 0,
            (0, 0) => rise,
            (0, 1..) => rise.min(settings.max_rise_near_steady_state),
        };
        (f64::from(rise) / EXPONENTS_PER_DOUBLING).exp2()
    }

    /// Counts a step that has been judged. In a slow recovery, each accepted step lets n rise by one more than the last.
    pub(crate) fn count(&mut self, settings: &Settings, is_accepted: bool, recovers_slowly: bool) {
        self.retries = if is_accepted { 0 } else { self.retries + 1 };
        self.rise_penalty = match is_accepted {
            _ if !recovers_slowly || self.switching.mode == Mode::Explicit => 0,
            true => self.rise_penalty.saturating_sub(1),
            false => settings.max_rise,
        };
    }
}
