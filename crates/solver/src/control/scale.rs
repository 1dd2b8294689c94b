//! What the tolerance is relative to.
//!
//! An unknown is judged by what it is now. Its scale is its range over the run so far, but no more than a few times its
//! present range over the grid. Further rules apply where that range gives no measure.
//!
//! | the unknown | its scale is at least |
//! |---|---|
//! | moves as a whole | the distance that it covers in some more such steps, if it has ever covered that |
//! | is the same everywhere | a share of its size, if it has ever covered that |
//! | hardly varies at all | a thousandth of its size, or of its former range if that is less and yet above this |
//! | has decayed to nothing | its former size times the rounding unit over the tolerance, and less if it can grow back |
//! | has not yet left zero | a millionth of the size that sources, walls and other unknowns can give it |

use convolt_kernels::NEGLIGIBLE;

use super::{ControlState, Controller, Extremes, Settings};

/// The least size that keeps all its digits, since values below [`NEGLIGIBLE`] are set to zero.
pub(crate) const MIN_SIZE: f64 = NEGLIGIBLE / f64::EPSILON;

/// Above this share of its range, an unknown is within a few e-foldings of the size that its error counts against anyway.
const SMALL: f64 = 1.0 / 16.0;

/// What is known of an unknown's size, for one step.
#[derive(Clone, Copy, Default)]
pub(crate) struct Sizes {
    pub(crate) before: Extremes,
    pub(crate) after: Extremes,
    /// The size that sources, walls and the other unknowns can give it. It only matters until the unknown has left zero.
    pub(crate) prospect: f64,
    /// The most e-foldings by which it can grow in proportion to itself, in the rest of the run.
    pub(crate) growth: f64,
    /// Whether it belongs to undamped waves, whose energy brings back any range that they have had.
    pub(crate) is_undamped: bool,
    /// Whether it can come to rest on a bound or on a jump of its storage, where zero is a value like any other.
    pub(crate) is_constrained: bool,
}

impl Sizes {
    /// How far the step has moved the largest or the least value.
    pub(crate) fn motion(&self) -> f64 {
        [0, 1].map(|k| (self.after.0[k] - self.before.0[k]).abs()).into_iter().fold(0.0, f64::max)
    }
}

impl ControlState {
    /// The value below which an unknown that can grow back needs relative accuracy. It rises as the unknown falls everywhere,
    /// since a cycle of fall and regrowth never damps the errors of its upper part either.
    pub(crate) fn small_level(&self, unknown: usize, sizes: &Sizes) -> f64 {
        let past = self.extremes[unknown];
        SMALL * past.range() * (past.size() / sizes.before.size().max(NEGLIGIBLE)).min(1.0 / SMALL)
    }
}

impl Controller {
    /// The size below which an unknown with this prospect has not left zero. Growth like tⁿ has the same relative error
    /// in a first step of any length, so without such a floor no step could pass.
    pub(crate) fn zero_level(&self, sizes: &Sizes) -> f64 {
        self.settings.min_scale.powi(2) * sizes.prospect
    }

    pub(crate) fn scale(&self, state: &ControlState, unknown: usize, sizes: &Sizes) -> f64 {
        let now = sizes.before.including(sizes.after);
        let past = now.including(state.extremes[unknown]);
        let (Settings { min_scale, steps_ahead, memory, .. }, after) = (self.settings, sizes.after);
        // A steady state does not depend on the way there, and its test needs room for the noise of very long steps.
        let memory = if self.steady_cells.is_some() { 1.0 / min_scale } else { memory };
        let is_level = after.range() <= self.tolerance_or_warning() * min_scale * after.size();
        let present = (now.range() * memory)
            .max(steps_ahead * sizes.motion())
            .max(f64::from(is_level) * now.size() / self.settings.memory);
        // An offset must not loosen the tolerance of an unknown that has shown a range of its own.
        let least_of = match past.range() > min_scale * now.size() {
            true if sizes.is_constrained => past.range(),
            true => now.size().min(past.range()),
            false => now.size(),
        };
        let at_zero = if state.has_left_zero[unknown] { 0.0 } else { self.zero_level(sizes) };
        let faded = (past.size() * (-sizes.growth).exp()).max(now.size()) * f64::EPSILON / self.tolerance_or_warning();
        let seen = if sizes.is_undamped { past.range() } else { present.min(past.range()) };
        seen.max(min_scale * least_of).max(at_zero).max(faded)
    }

    /// The error that an unknown may have in one step. Setting a tiny value to zero is an error that no step can avoid, and a
    /// fast reaction magnifies it in other unknowns. So the scale counts as at least [`MIN_SIZE`].
    pub(crate) fn allowed_error(&self, state: &ControlState, unknown: usize, sizes: &Sizes) -> f64 {
        self.tolerance_or_warning() * self.scale(state, unknown, sizes).max(MIN_SIZE)
    }

    /// The least value from which an unknown can still grow to its scale.
    pub(crate) fn seed(&self, state: &ControlState, unknown: usize, sizes: &Sizes) -> f64 {
        (self.scale(state, unknown, sizes) * (-sizes.growth).exp()).max(MIN_SIZE)
    }

    pub(crate) fn tolerance_or_warning(&self) -> f64 {
        self.tolerance.unwrap_or(self.settings.warning_tolerance)
    }
}
