//! From the maxima of a step to the plain numbers that the controller takes.

use super::{ControlledDriver, Outlook};
use crate::control::{Extremes, MIN_SIZE, Report, Sizes, StepLimits, UnknownReport};
use crate::driver::{Clock, StepSize};
use crate::linear::Circumstances;
use crate::problem::Time;
use crate::space::BoundKind;
use crate::time::Monitor;

/// A field that is below zero by no more than this share of its largest value has only an error there.
const UNDERSHOOT: f64 = 0.02;

fn without_undershoot(Extremes([top, bottom]): Extremes) -> Extremes {
    Extremes([top, if bottom <= UNDERSHOOT * top { bottom.min(0.0) } else { bottom }])
}

/// What a report is made in, so that no step allocates.
pub(crate) struct Notes {
    outlook: Outlook,
    sizes: Vec<Sizes>,
    unknowns: Vec<UnknownReport>,
}

impl Notes {
    pub(crate) fn new(outlook: Outlook, unknowns: usize) -> Notes {
        Notes { outlook, sizes: Vec::with_capacity(unknowns), unknowns: Vec::with_capacity(unknowns) }
    }
}

impl ControlledDriver {
    /// Per unknown, for a step from `clock` that ends at a `time` with these `maxima`.
    pub(crate) fn sizes<'a>(&self, clock: &Clock, maxima: &[f64], time: f64, notes: &'a mut Notes) -> &'a [Sizes] {
        let (state, controller, Notes { outlook, sizes, .. }) = (clock.control(), &self.controller, notes);
        // A run to a steady state goes on for about as long again.
        let end = controller.horizon.max(if controller.steady_cells.is_some() {
            2.0 * time - controller.start
        } else {
            time
        });
        sizes.clear();
        for (unknown, norms) in self.monitor(clock).norms.iter().enumerate() {
            let [before, after] =
                [&clock.maxima, maxima].map(|maxima| Extremes(norms.extremes.map(|own| own.of(maxima))));
            // The others may go back to anything that they have been, or die out.
            let possible = |other: usize| without_undershoot(state.extremes[other]).including(Extremes([0.0; 2]));
            let growth = outlook.growth(unknown, possible, [clock.time, end]);
            sizes.push(Sizes {
                before,
                after,
                prospect: 0.0,
                growth,
                is_undamped: self.is_undamped,
                is_constrained: self.model.is_constrained(unknown),
            });
        }
        outlook.foresee(sizes, &state.has_left_zero, time, controller.span());
        sizes
    }

    /// The unknown that the step up to `clock` has taken near the least value that a field can have, although the time alone
    /// could make it grow back.
    pub(crate) fn dying_out(&self, clock: &Clock, Notes { outlook, sizes, .. }: &Notes) -> Option<usize> {
        let is_faint = |size: f64| size < MIN_SIZE;
        let growth = |unknown| {
            outlook.growth(
                unknown,
                |other| without_undershoot(sizes[other].after),
                [clock.time, self.controller.horizon],
            )
        };
        let has_faded = |own: &Sizes| !is_faint(own.before.size()) && is_faint(own.after.size());
        (0..sizes.len()).find(|&unknown| has_faded(&sizes[unknown]) && is_faint((-growth(unknown)).exp()))
    }

    /// The report on the step after `clock`.
    pub(crate) fn report<'a>(&self, clock: &Clock, size: StepSize, maxima: &[f64], notes: &'a mut Notes) -> Report<'a> {
        let (Monitor { method, norms, limits, repairs, .. }, controller) = (self.monitor(clock), &self.controller);
        let (time, Time { start, end, .. }) = (clock.time_after(size), self.model.problem.time);
        self.sizes(clock, maxima, time, notes);
        let unknowns = &mut notes.unknowns;
        unknowns.clear();
        for (unknown, ((norms, past), &sizes)) in
            norms.iter().zip(&clock.control().extremes).zip(&notes.sizes).enumerate()
        {
            let allowed = controller.allowed_error(clock.control(), unknown, &sizes);
            let circumstances = Circumstances {
                maxima,
                tolerance: controller.tolerance.unwrap_or(1.0),
                step: size.length,
                elapsed: time - start,
                run: end - start,
                range: past.including(sizes.after).range(),
                size: past.including(sizes.after).size(),
                change: norms.change,
                third_factor: norms.third_factor,
                min_scale: controller.settings.min_scale,
            };
            let amplification = repairs.error_amplification(norms.undamping, &circumstances) * method.margin();
            unknowns.push(UnknownReport {
                error: norms.error.of(maxima),
                amplification: controller.tolerance.map_or(1.0, |_| amplification),
                error_at_shocks: norms.error_at_shocks.map(|error| error.of(maxima)),
                hidden_error: norms.hidden_error.of(maxima),
                relative_error: norms.relative_error.of(maxima),
                error_at_front: norms.error_at_front.of(maxima),
                error_of_forcing: norms.error_of_forcing.of(maxima),
                overrun: norms.overrun.of(maxima),
                loses_sign: self.loses_sign(clock, maxima, (unknown, allowed), time),
                sizes,
                change: norms.change.of(maxima),
                may_yet_grow: norms.undamping.may_yet_grow(&circumstances),
            });
        }
        let courant: f64 = limits.crossing_rates(&self.model, &[BoundKind::Upwind], maxima).iter().sum();
        // A limited flux may be twice that of its upwind point, and then damps the shortest wave at 4c/Δx.
        let stable_courant = if self.safeguards.limits { self.stability.real / 4.0 } else { self.stability.courant };
        Report {
            length: size.length,
            wanted: size.wanted,
            time,
            steps: clock.steps + 1,
            error_order: method.error_order,
            unknowns,
            limits: StepLimits {
                stable: 1.0 / (courant / stable_courant + limits.stiffness.of(maxima).max(0.0)),
                courant: 1.0 / courant,
                reactions: limits.reactions.reciprocal(maxima),
                implicit: limits.remainder.reciprocal(maxima),
                given: self.given_step(maxima),
            },
            recovers_slowly: repairs.recovers_slowly,
            restarts_steady_test: repairs.hides_errors,
        }
    }
}
