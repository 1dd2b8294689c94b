//! Step-size control: accept or reject a step, choose the next length and the integrator, and test for a steady state.
//!
//! Plain numbers go in, as a [`Report`], and plain numbers come out. All are maxima over the whole grid, so every rank
//! makes the same decision.
//!
//! A step of length h has the estimate e ≈ C hᵖ, where p − 1 is the order of the embedded method. With
//!
//! ```text
//! err = max over unknowns of  ‖e‖∞ / (tolerance · scale)        scale = the unknown's range now; see `scale`
//! ```
//!
//! the step is accepted if err ≤ 1. If C changes slowly, the length h·err^(−1/p) would just meet the tolerance, so
//!
//! ```text
//! h_next = safety · h · err^(−1/p)
//! ```
//!
//! This is the elementary controller (Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I, section II.4).
//! Three things then cut h_next: a limit on its growth, the stability limit of an explicit method, and rounding down to a
//! power of 2^(1/8). The last keeps a change in the last digit of an error from changing the steps. With the stability limit
//! known in advance, steps do not oscillate about it, which is what a PI controller would otherwise be needed for. That limit
//! leaves out the reactions. If a stiff one is forced to take explicit steps, about a third of the tries are rejected.

#[cfg(test)]
mod controller_tests;
mod error_test;
mod scale;
mod settings;
mod state;
mod steady;
mod switching;
mod tally;

pub(crate) use self::scale::{MIN_SIZE, Sizes};
pub(crate) use self::settings::Settings;
pub(crate) use self::state::{ControlState, Extremes};
pub(crate) use self::steady::{Convergence, SteadyTest};
pub(crate) use self::switching::{Mode, Switching};
pub(crate) use self::tally::{Cause, Count, Limit, Sighting, Tally};

pub(crate) struct Controller {
    pub(crate) settings: Settings,
    /// None if the problem gives the steps. Then only those that leave something not finite are rejected.
    pub(crate) tolerance: Option<f64>,
    /// The time at the start, and the time up to which the problem's data matter.
    pub(crate) start: f64,
    pub(crate) horizon: f64,
    pub(crate) max_step: f64,
    /// Whether the run has both an explicit and an implicit integrator.
    pub(crate) can_switch: bool,
    /// If the run is to a steady state, the sum of the grid's cells along all axes.
    pub(crate) steady_cells: Option<u64>,
}

/// A step that has just been tried.
pub(crate) struct Report<'a> {
    pub(crate) length: f64,
    /// The length that was asked for, before the step was cut short to land on some time.
    pub(crate) wanted: f64,
    /// The time and the count of steps, if it is accepted.
    pub(crate) time: f64,
    pub(crate) steps: u64,
    /// The p above.
    pub(crate) error_order: usize,
    pub(crate) unknowns: &'a [UnknownReport],
    pub(crate) limits: StepLimits,
    /// Two requests of the step's linear solver: to regain growth slowly if this step is rejected, and to start the steps
    /// afresh once during the steady-state test.
    pub(crate) recovers_slowly: bool,
    pub(crate) restarts_steady_test: bool,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct UnknownReport {
    /// ‖e‖∞. Infinite if something is not finite.
    pub(crate) error: f64,
    /// What the linear solver asks to multiply that by.
    pub(crate) amplification: f64,
    /// For an advected unknown, its err with the allowance for shocks.
    pub(crate) error_at_shocks: Option<f64>,
    /// The part of ‖e‖∞ that an implicit step's solve leaves.
    pub(crate) hidden_error: f64,
    /// The largest |e/u| among the points where the unknown changes in proportion to itself.
    pub(crate) relative_error: f64,
    /// The error in space at a front of its storage.
    pub(crate) error_at_front: f64,
    /// The part of ‖e‖∞ that is due to its sources, which neither a shock nor a front excuses.
    pub(crate) error_of_forcing: f64,
    /// By how many times the step must be shortened so as not to pass over a feature of its equation, or zero.
    pub(crate) overrun: f64,
    /// Whether the step has made it negative, or a formula that is blamed on it, where that must not be.
    pub(crate) loses_sign: bool,
    pub(crate) sizes: Sizes,
    /// ‖u⁺ − u‖∞.
    pub(crate) change: f64,
    /// Whether it has a faint ripple that has had no time to grow yet.
    pub(crate) may_yet_grow: bool,
}

/// The longest steps that the fields allow, whatever the error. Each is infinite if nothing limits it.
#[derive(Clone, Copy)]
pub(crate) struct StepLimits {
    /// Explicit: stable for all derivatives, within a Courant number of 1, and stable for the reactions.
    pub(crate) stable: f64,
    pub(crate) courant: f64,
    pub(crate) reactions: f64,
    /// Implicit: likely to be stable for what stays explicit.
    pub(crate) implicit: f64,
    /// The next step, if the problem gives it.
    pub(crate) given: Option<f64>,
}

impl StepLimits {
    /// Reactions are left out, since the error estimate detects their instability before it does harm.
    pub(crate) fn longest(self, mode: Mode) -> f64 {
        if mode == Mode::Explicit { self.stable.min(self.courant) } else { f64::INFINITY }
    }

    /// What holds an explicit step to [`StepLimits::longest`].
    fn cause(self) -> Cause {
        // The stability limit counts transport too, so that is to blame if it takes up most of it.
        if self.courant <= 2.0 * self.stable { Cause::Transport } else { Cause::Stability }
    }

    /// Stable for the sum of the derivatives and the reactions.
    fn stable_with_reactions(self) -> f64 {
        1.0 / (1.0 / self.stable + 1.0 / self.reactions)
    }

    fn explicit_with_reactions(self) -> f64 {
        self.longest(Mode::Explicit).min(self.reactions)
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Decision {
    pub(crate) is_accepted: bool,
    /// err.
    pub(crate) error: f64,
    /// The largest [`UnknownReport::overrun`], if the step has no other fault.
    pub(crate) overrun: f64,
    /// Where the one or the other comes from.
    pub(crate) limit: Limit,
    pub(crate) convergence: Convergence,
}

impl Controller {
    /// The length of the run, or 1 if it has none.
    pub(crate) fn span(&self) -> f64 {
        Some(self.horizon - self.start).filter(|&span| span > 0.0).unwrap_or(1.0)
    }

    /// The stages of a step that is shorter than this all have the same time. Near t = 0, where any step would advance
    /// the time, that counts as one rounding unit of the run.
    pub(crate) fn time_resolution(&self, time: f64) -> f64 {
        self.settings.min_step_in_ulps * f64::EPSILON * time.abs().max(f64::EPSILON * self.span())
    }

    /// A step that is shorter than this has collapsed. The clock sums steps with twice the digits of the time, so they can
    /// follow an explosion that is over before the time has changed.
    pub(crate) fn shortest_step(&self, time: f64) -> f64 {
        self.time_resolution(f64::EPSILON * time)
    }

    fn least_useful_step(&self, time: f64) -> f64 {
        self.settings.restart_margin * self.time_resolution(time)
    }

    /// The state before the fields are known. Step lengths are quantized from a millionth of the run, as in release 0.2.0, so
    /// that a run which stability holds back takes the steps that it took there.
    pub(crate) fn first_state(&self, unknowns: usize, mode: Mode) -> ControlState {
        let mut state = ControlState::new(1e-6 * self.span(), unknowns, mode);
        state.set_step(self.span());
        state
    }

    /// Takes in fields that no step has made: the initial data, or what a caller has written. `rates` has ‖F(u)‖∞ for
    /// each unknown.
    pub(crate) fn take_in_fields(&self, state: &mut ControlState, report: &Report<'_>, rates: &[f64]) {
        let time_to_change = |(unknown, rate): (&UnknownReport, &f64)| {
            let Sizes { after, prospect, .. } = unknown.sizes;
            let size = after.range().max(self.settings.min_scale * after.size()).max(prospect);
            if size > 0.0 { size / rate } else { f64::INFINITY }
        };
        let times = report.unknowns.iter().zip(rates).map(time_to_change);
        let (unknown, time) =
            times.enumerate().fold((0, self.span()), |best, own| if own.1 < best.1 { own } else { best });
        // Implicit steps also start at the explicit limit. A factored solve damps a mode only when Δt is near its time scale,
        // so the steps must pass through all of those.
        let length = (self.settings.first_change * time).min(report.limits.explicit_with_reactions());
        state.shorten_to(length.max(self.least_useful_step(report.time)));
        (state.steady_test, state.limit) = (SteadyTest::default(), Limit { cause: Cause::Accuracy, unknown });
        state.envelopes.iter_mut().zip(report.unknowns).for_each(|(envelope, own)| *envelope = own.sizes.after);
        self.remember(state, report.unknowns, report.limits);
    }

    /// Updates the `state` for the next try, after a step that has been [judged](Controller::judge).
    pub(crate) fn decide(&self, state: &mut ControlState, report: &Report<'_>, mut decision: Decision) -> Decision {
        let (settings, length) = (&self.settings, report.length);
        if !decision.is_accepted && self.tolerance.is_none() {
            return decision;
        }
        if decision.is_accepted && self.can_switch && self.tolerance.is_some() {
            let accurate = length * self.factor(self.largest_error(state, report, false).1, report);
            let limits = StepLimits { implicit: report.limits.implicit.min(self.max_step), ..report.limits };
            state.switching.reconsider(settings, [length, accurate], limits, state.retries > 0);
        }
        let (next, limit) = self.next_step(state, report, decision);
        state.set_step(next);
        state.limit = limit;
        state.count(settings, decision.is_accepted, report.recovers_slowly && decision.overrun == 0.0);
        if decision.is_accepted {
            self.remember(state, report.unknowns, report.limits);
            decision.convergence = self.test_for_steady_state(state, report);
        }
        decision
    }

    /// What to multiply a step with this err by.
    fn factor(&self, error: f64, report: &Report<'_>) -> f64 {
        self.settings.safety * error.powf(-1.0 / report.error_order as f64)
    }

    /// The length of the next try, and what sets it.
    fn next_step(&self, state: &ControlState, report: &Report<'_>, decision: Decision) -> (f64, Limit) {
        let (settings, &Report { length, limits, .. }, mode) = (&self.settings, report, state.switching.mode);
        if decision.overrun > 0.0 {
            return (
                (length / decision.overrun).min(settings.safety * length).max(self.shortest_step(report.time)),
                decision.limit,
            );
        }
        let (ideal, longest) = (length * self.factor(decision.error, report), limits.longest(mode));
        // Terms that have no limit of their own make the estimate rise as the steps near their instability.
        let limit = match mode {
            _ if longest <= ideal => limits.cause().into(),
            Mode::Explicit if ideal >= settings.near_limit * limits.reactions => {
                Limit { cause: Cause::Reaction, ..decision.limit }
            }
            Mode::Implicit if (settings.near_limit..settings.clear_gain).contains(&(ideal / limits.implicit)) => {
                limits.cause().into()
            }
            _ => decision.limit,
        };
        if !decision.is_accepted {
            // The speeds of a failed step may be wrong, so its limits never shrink it by more than `min_factor`.
            return (ideal.min(settings.safety * length).min(longest).max(settings.min_factor * length), limit);
        }
        // A step that was cut short says little about a full one, so the next may be as long as was wanted.
        match (state.max_growth(settings) * length).max(report.wanted) {
            // Steps that are still growing are short because of what last cut them.
            grown if grown < ideal.min(longest) => (grown, state.limit),
            _ => (ideal.min(longest), limit),
        }
    }

    fn remember(&self, state: &mut ControlState, unknowns: &[UnknownReport], limits: StepLimits) {
        for (index, UnknownReport { sizes, .. }) in unknowns.iter().enumerate() {
            state.extremes[index] = state.extremes[index].including(sizes.after);
            state.has_left_zero[index] |= state.extremes[index].size() > self.zero_level(sizes);
        }
        if let Some(given) = limits.given.filter(|_| self.can_switch) {
            state.switching.suit_given_step(&self.settings, given.min(self.max_step), limits.stable_with_reactions());
        }
    }
}
