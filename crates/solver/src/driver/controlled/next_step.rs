//! The length of the next step, and the parameters that its program runs with.

use super::ControlledDriver;
use crate::control::Cause;
use crate::driver::{Clock, StepSize};
use crate::problem::StepRule;
use crate::program::{Parameter, StepData};
use crate::space::BoundKind;
use crate::time::Sought;

/// The share of a step over which ∂F/∂t is taken, unless the time's own rounding needs more.
const NUDGE: f64 = 1.0 / 65536.0;

impl ControlledDriver {
    /// The length that the step rule asks for.
    pub(super) fn wanted_step(&self, clock: &Clock) -> f64 {
        self.given_step(&clock.maxima).unwrap_or_else(|| clock.control().step())
    }

    /// The same if the problem gives it, as a length or as a CFL number.
    pub(super) fn given_step(&self, maxima: &[f64]) -> Option<f64> {
        let (limits, span) = (&self.monitors[0].limits, self.controller.span());
        match self.model.problem.time.step {
            StepRule::Tolerance(_) => None,
            StepRule::Fixed(length) => Some(length),
            StepRule::Cfl(number) => {
                let crossing = limits.crossing_rates(&self.model, &[BoundKind::Upwind, BoundKind::Wave], maxima);
                let fastest = crossing.into_iter().fold(limits.stiffness.of(maxima), f64::max);
                // A solution at rest has no time scale yet, and a source may soon give it one.
                Some(number * if fastest * span < 1.0 { span / 100.0 } else { 1.0 / fastest })
            }
        }
    }

    /// Under a tolerance, a step lands on each jump of the data in time, and is halved until it hides no pulse of them.
    pub(super) fn next_size(&self, clock: &Clock, target: f64) -> Option<StepSize> {
        let (wanted, resolution) = (self.wanted_step(clock), self.controller.time_resolution(clock.time));
        let mut full = wanted.min(self.controller.max_step);
        let mut cut = (full < wanted).then_some(Cause::MaxStep);
        let Some(tolerance) = self.controller.tolerance else {
            return (clock.time + full > clock.time)
                .then(|| StepSize { cut, ..clock.step_toward(target, full, false) });
        };
        if wanted < self.controller.shortest_step(clock.time) {
            return None;
        }
        // With nothing to land on and nothing that changes, steps would grow until the time overflows.
        if target.is_infinite() && !self.model.problem.time.is_steady() {
            full = full.min(self.controller.span());
        }
        loop {
            let mut size = clock.step_toward(target, full, false);
            size.cut = if size.length < full { Some(Cause::Output) } else { cut };
            if let Some(switch) = self.forcing.first_switch(clock.time, clock.time_after(size)) {
                size = StepSize { cut: Some(Cause::Forcing), ..clock.step_toward(switch, full, false) };
            }
            let (span, stages) = ([clock.time, clock.time_after(size)], self.monitor(clock).method.times);
            if size.length / 2.0 < resolution || !self.forcing.hides_pulse(span, stages, tolerance) {
                return Some(StepSize { wanted, ..size });
            }
            (full, cut) = (size.length / 2.0, Some(Cause::Forcing));
        }
    }

    /// The stages stay on this side of a jump that the step lands on, and the rate that it leaves for the next step is
    /// on the other.
    pub(super) fn set_parameters(&self, clock: &Clock, size: StepSize, data: &mut StepData) {
        let (times, end) =
            (self.monitor(clock).method.times, if size.length == 0.0 { clock.time } else { clock.time_after(size) });
        let (earliest, latest) = (clock.time + self.forcing.margin(clock.time), end - self.forcing.margin(end));
        let at = |share: f64| (clock.time + share * size.length).min(latest).max(earliest);
        let nudge = (NUDGE * size.length).max((f64::EPSILON / NUDGE * earliest.abs()).min(size.length / 4.0));
        (data.number, data.retries) = (clock.steps + 1, clock.control.as_ref().map_or(0, |state| state.retries));
        data.parameters.resize(Parameter::count(self.model.unknowns.len().max(times.len())), 0.0);
        data.set(Parameter::Step, size.length);
        data.set(Parameter::Time, earliest);
        data.set(Parameter::TimeNudged, earliest + nudge);
        data.set(Parameter::StepEnd, at(1.0));
        data.set(Parameter::TimeAfter, end + self.forcing.margin(end));
        times.iter().enumerate().for_each(|(stage, &share)| data.set(Parameter::StageTime(stage), at(share)));
        let Some(state) = &clock.control else { return };
        let limits = &self.monitor(clock).limits;
        let crossing: f64 = limits.crossing_rates(&self.model, &[BoundKind::Upwind], &clock.maxima).iter().sum();
        data.set(
            Parameter::LineRate,
            limits.stiffness.of(&clock.maxima).max(0.0) * self.stability.real + 2.0 * crossing,
        );
        for (unknown, sizes) in self.sizes(clock, &clock.maxima, clock.time, &mut self.notes.lock()).iter().enumerate()
        {
            data.set(Parameter::Allowed(unknown), self.controller.allowed_error(state, unknown, sizes));
            data.set(Parameter::Scale(unknown), self.controller.scale(state, unknown, sizes));
            data.set(Parameter::Range(unknown), state.small_level(unknown, sizes));
            let bounds = state.last_bounds.get(unknown).filter(|_| size.length == 0.0).copied().unwrap_or_else(|| {
                let [floor, ceiling] = self.bounds(clock, unknown, end);
                [self.allowed_undershoot(clock, unknown, end), floor, ceiling]
            });
            Parameter::bounds(unknown)
                .into_iter()
                .zip(bounds)
                .for_each(|(parameter, value)| data.set(parameter, value));
            data.set(Parameter::Seed(unknown), self.controller.seed(state, unknown, sizes));
        }
        let limit = self.limit(clock, size);
        data.is_locating = size.length > 0.0 && state.tally.wants_place(limit);
        data.set(Parameter::Sought, f64::from(sought(limit.cause) as u8));
    }
}

/// The quantity that is largest where a cause lies.
fn sought(cause: Cause) -> Sought {
    match cause {
        Cause::Threshold => Sought::Overrun,
        Cause::Growth => Sought::RelativeError,
        _ if cause.is_shared() => Sought::Restriction,
        _ => Sought::Error,
    }
}
