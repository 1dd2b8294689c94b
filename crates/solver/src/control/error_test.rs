//! Judging a step by its estimate.

use convolt_kernels::NEGLIGIBLE;

use super::{Cause, ControlState, Controller, Convergence, Decision, Limit, Mode, Report, UnknownReport};

impl Controller {
    /// The decision on a step, without its consequences.
    pub(crate) fn judge(&self, state: &ControlState, report: &Report<'_>) -> Decision {
        let (mode, least) = (state.switching.mode, self.settings.min_stable_share * report.length);
        // The noise of an unstable step must not pass for a shock.
        let (limit, error) = self.largest_error(state, report, mode == Mode::Explicit && least <= report.limits.stable);
        let is_accepted = match self.tolerance {
            Some(_) => error <= 1.0 && least <= report.limits.longest(mode),
            None => error.is_finite(),
        };
        let decision = Decision { is_accepted, error, overrun: 0.0, limit, convergence: Convergence::Open };
        let overruns = report.unknowns.iter().enumerate().map(|(index, unknown)| (index, unknown.overrun));
        match overruns.fold((0, 0.0), larger) {
            // What a step that fails anyway seems to have passed over may be only its error.
            (unknown, overrun @ 1.0..) if is_accepted => {
                let limit = Limit { cause: Cause::Threshold, unknown };
                Decision { is_accepted: self.tolerance.is_none(), overrun, limit, ..decision }
            }
            _ => match report.unknowns.iter().position(|unknown| is_accepted && unknown.loses_sign) {
                // Nothing tells how much shorter the step must be, so it is halved.
                Some(unknown) => {
                    let limit = Limit { cause: Cause::Sign, unknown };
                    Decision { is_accepted: self.tolerance.is_none(), overrun: 2.0, limit, ..decision }
                }
                None => decision,
            },
        }
    }

    /// The largest error over what is allowed, with its kind and the first unknown that has it.
    pub(crate) fn largest_error(&self, state: &ControlState, report: &Report<'_>, allows_shocks: bool) -> (Limit, f64) {
        let of_unknown = |(index, unknown): (usize, &UnknownReport)| {
            let is_hidden = state.switching.mode == Mode::Implicit && unknown.hidden_error > unknown.error / 2.0;
            let plain = self.error_ratio(state, report, index, allows_shocks);
            let plain = (if is_hidden && plain > 0.0 { Cause::ImplicitSolve } else { Cause::Accuracy }, plain);
            let fall = state.extremes[index].size() / unknown.sizes.before.size().max(NEGLIGIBLE);
            let relative = unknown.relative_error * fall.clamp(1.0, self.settings.max_tightening);
            let relative = (Cause::Growth, self.tolerance.map_or(0.0, |tolerance| relative / tolerance));
            let (cause, ratio) = larger(plain, relative);
            (Limit { cause, unknown: index }, ratio)
        };
        report.unknowns.iter().enumerate().map(of_unknown).fold((Limit::default(), 0.0), larger)
    }

    fn error_ratio(&self, state: &ControlState, report: &Report<'_>, index: usize, allows_shocks: bool) -> f64 {
        let UnknownReport { error, amplification, error_at_shocks, error_at_front, ref sizes, .. } =
            report.unknowns[index];
        if error <= 0.0 || error.is_infinite() {
            return error.max(0.0);
        }
        let allowed = self.allowed_error(state, index, sizes);
        let at_front =
            error_at_front.min(self.settings.front_allowance * self.tolerance_or_warning() * sizes.after.range());
        // A jump of the rate can start a field from zero at any moment, which no step can find more closely than the
        // time is rounded.
        let is_starting = self.tolerance.is_some() && sizes.before.size() <= sizes.motion();
        let by_timing =
            if is_starting { sizes.motion() * self.least_useful_step(report.time) / report.length } else { 0.0 };
        let ratio = error / (allowed / amplification).max(at_front).max(by_timing);
        let of_forcing = report.unknowns[index].error_of_forcing / allowed.max(by_timing);
        let at_shocks = error_at_shocks.filter(|_| allows_shocks);
        at_shocks.map_or(ratio, |at_shocks| ratio.min(at_shocks.max(0.0))).max(of_forcing).min(f64::MAX)
    }
}

/// The one with the larger number, or else the first.
fn larger<T>(first: (T, f64), second: (T, f64)) -> (T, f64) {
    if second.1 > first.1 { second } else { first }
}
