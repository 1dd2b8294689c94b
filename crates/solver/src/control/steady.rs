//! The test for a steady state.
//!
//! One small change proves nothing: the step may be short, the process slow, or the linear solver may hold some modes
//! still. So the changes of all steps are added up, and must stay within the tolerance while
//!
//! 1. the time elapsed doubles once,
//! 2. if the linear solver asks for it, the steps start afresh from a short one and double, and
//! 3. the time grows a thousandfold in all, or at least fourfold if the steps cannot keep up with that.
//!
//! At the end, the rate of change must be falling too. A steady drift is thus never taken for rest, however slow it is.

use serde::{Deserialize, Serialize};

use super::{ControlState, Controller, Report, UnknownReport};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Convergence {
    Open,
    Steady,
    /// The run has gone on for too long.
    NotConverged,
}

/// The latest steps that together have changed the fields by less than the tolerance.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct SteadyTest {
    /// The sum of their changes, over what the tolerance allows.
    change: f64,
    /// How often the time elapsed has doubled during them.
    pub(crate) doublings: u32,
    /// When it last did: the time elapsed, the steps taken, and the change per time.
    elapsed: f64,
    steps: u64,
    rate: f64,
}

impl Controller {
    /// Takes in an accepted step.
    pub(crate) fn test_for_steady_state(&self, state: &mut ControlState, report: &Report<'_>) -> Convergence {
        let Some(cells) = self.steady_cells else { return Convergence::Open };
        let (settings, &Report { length, time, steps, restarts_steady_test, .. }) = (&self.settings, report);
        let (explicit, elapsed) = (report.limits.explicit_with_reactions(), time - self.start);
        let rounding = if length >= settings.min_rounding_step * explicit { settings.rounding_change } else { 0.0 };
        let change_of = |(index, UnknownReport { change, sizes, .. }): (usize, &UnknownReport)| {
            let is_rounding = *change <= rounding * sizes.after.size();
            if is_rounding { 0.0 } else { change / self.allowed_error(state, index, sizes) }
        };
        let change = report.unknowns.iter().enumerate().map(change_of).fold(0.0, f64::max);
        // A checkpoint cannot hold infinities.
        let (before, rate) = (state.steady_test, (change / length).min(f64::MAX));
        let is_driven = time < self.horizon || report.unknowns.iter().any(|unknown| unknown.may_yet_grow);
        state.steady_test.change += change;
        if is_driven || state.steady_test.change > 1.0 || before.elapsed == 0.0 {
            state.steady_test = SteadyTest { change: 0.0, doublings: 0, elapsed, steps, rate };
        } else if elapsed >= 2.0 * before.elapsed {
            let doublings = before.doublings + 1;
            state.steady_test = SteadyTest { doublings, elapsed, steps, rate, ..state.steady_test };
            // The doubling with the fresh start takes many steps in any case.
            let is_costly =
                steps - before.steps >= settings.costly_doubling && doublings > 1 + u32::from(restarts_steady_test);
            if doublings == 1 && restarts_steady_test {
                state.shorten_to(explicit.max(self.least_useful_step(time)));
            } else if (is_costly || doublings >= settings.steady_doublings) && rate <= settings.fading * before.rate {
                return Convergence::Steady;
            }
        }
        // A run that is resumed gets as many steps again.
        let budget = settings.max_steady_steps + settings.steady_steps_per_cell * cells;
        let gives_up = steps.is_multiple_of(budget) || elapsed > settings.max_steady_time;
        if gives_up { Convergence::NotConverged } else { Convergence::Open }
    }
}
