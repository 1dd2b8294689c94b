//! Telling when the fields have stopped changing.
//!
//! One small change proves nothing: the step may be short, the process slow, or a product of factors may hold short waves
//! still. So the changes of all steps are added up, and must stay within the tolerance while
//!
//! 1. the time doubles once,
//! 2. the steps start afresh from a short one and double, which gives every wave a step that damps it, and
//! 3. the time grows a thousandfold in all, or at least fourfold if the steps cannot keep up with that.
//!
//! At the end, the rate of change must be falling too. A steady drift is thus never taken for rest, however slow it is.

use crate::ladder::Calm;

/// The doublings of the time that prove a steady state, …
const DOUBLINGS: u32 = 10;

/// … unless one of them takes this many steps.
const COSTLY_DOUBLING: u64 = 16;

/// A rate of change is falling if a doubling of the time leaves this share of it at most.
const FADING: f64 = 0.75;

/// A step that has been accepted.
#[derive(Clone, Copy)]
pub(super) struct Motion {
    /// Its largest change, over what the tolerance allows. Zero if that is all rounding.
    pub(super) change: f64,
    pub(super) length: f64,
    /// The time elapsed and the steps taken after it.
    pub(super) elapsed: f64,
    pub(super) steps: u64,
    /// Whether the formulas have yet to stop changing by themselves.
    pub(super) is_driven: bool,
    pub(super) is_product: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Finding {
    Open,
    /// The next step must be a short one.
    StartAfresh,
    Steady,
}

impl Calm {
    pub(super) fn take_in(&mut self, motion: Motion) -> Finding {
        let Motion { change, length, elapsed, steps, is_driven, is_product } = motion;
        // A checkpoint cannot hold infinities.
        let (before, rate) = (*self, (change / length).min(f64::MAX));
        self.change += change;
        if is_driven || self.change > 1.0 || before.elapsed == 0.0 {
            *self = Calm { change: 0.0, doublings: 0, elapsed, steps, rate };
        } else if elapsed >= 2.0 * before.elapsed {
            *self = Calm { change: self.change, doublings: before.doublings + 1, elapsed, steps, rate };
            // The doubling with the fresh start takes many steps in any case.
            let is_costly = steps - before.steps >= COSTLY_DOUBLING && self.doublings > 1 + u32::from(is_product);
            if self.doublings == 1 && is_product {
                return Finding::StartAfresh;
            } else if (is_costly || self.doublings >= DOUBLINGS) && rate <= FADING * before.rate {
                return Finding::Steady;
            }
        }
        Finding::Open
    }
}
