//! Keeping the solution within the bounds that its equation sets, at no cost where it stays there anyway.
//!
//! A run starts with the plain scheme. Each step's extremes are compared with what the equation allows. If a step passes
//! those, it is thrown away, and the run goes on with one more safeguard. This is a posteriori limiting (Clain, Diot and
//! Loubère, J. Comput. Phys. 230, 2011), for the whole grid at once. All ranks decide alike, since the extremes are global.

use convolt_kernels::{NEGLIGIBLE, Side};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::ControlledDriver;
use crate::control::{Extremes, Report};
use crate::driver::Clock;
use crate::model::{Model, Pushes, Role, Sign};
use crate::problem::{Error, ProblemError};
use crate::space::{Guards, Roughness, has_limiter};

/// A value is below zero by rounding alone, if by this share of the largest that its field has had.
const FIELD_ROUNDING: f64 = 4.0 * f64::EPSILON;

/// The same for a formula, whose terms may cancel.
const FORMULA_ROUNDING: f64 = 1e-12;

/// A field has a jump if a fourth difference is this share of its field's scale. That of a sine is so large below eleven
/// points per wave.
const JUMP: f64 = 0.05;

/// A field is rough if that share is this large, as that of a sine is below twenty points per wave. WENO leaves its ideal weights there.
const ROUGH: f64 = 0.005;

/// Face means are of second order. They are taken once a field's drift is this share of what they would cost its own range.
const DRIFT: f64 = 0.05;

/// A step that has been rejected so often may be failing because a stage undershoots, which no extreme of its result shows.
const SUSPICIOUS_RETRIES: u32 = 3;

/// Those that a run has come to need. A checkpoint holds them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Safeguards {
    /// See [`Guards`].
    #[serde(default)]
    pub(crate) uses_weno: bool,
    pub(crate) splits_waves: bool,
    #[serde(default)]
    pub(crate) takes_face_means: bool,
    pub(crate) limits: bool,
    /// Whether what a step leaves below zero is projected away.
    pub(crate) projects: bool,
}

impl Safeguards {
    pub(crate) fn in_space(self) -> Guards {
        let Safeguards { uses_weno, splits_waves, takes_face_means, limits, .. } = self;
        Guards { uses_weno, splits_waves, takes_face_means, limits }
    }
}

/// What the equations promise.
pub(super) struct Principles {
    unknowns: Vec<Promises>,
    signs: Vec<Sign>,
    /// Per sign, whether the fields had it when they were set.
    has_sign: Mutex<Vec<bool>>,
}

struct Promises {
    /// What decides whether it keeps its sign, and whether it makes no new extremum.
    at_zero: Option<Pushes>,
    at_extremes: Option<Pushes>,
    must_keep_sign: bool,
    is_density: bool,
    /// Whether a flow carries it along an axis that has a `flux` wall, which may be an inlet.
    has_inlet: bool,
    has_limiter: bool,
}

impl Principles {
    pub(super) fn new(model: &Model, order: usize) -> Principles {
        let promises = |unknown: usize| {
            let (has_limiter, equation) = (has_limiter(model, unknown, order), &model.equations[unknown]);
            Promises {
                at_zero: model.pushes_at_zero(unknown).map(|pushes| Pushes::new(unknown, &pushes)),
                at_extremes: has_limiter
                    .then(|| model.pushes(unknown))
                    .flatten()
                    .map(|pushes| Pushes::new(unknown, &pushes)),
                must_keep_sign: model.must_keep_sign(unknown),
                is_density: model.is_density(unknown),
                has_inlet: model.grid.axes().any(|axis| equation.has(Role::Flux(axis)) && equation.has_flux_wall(axis)),
                has_limiter,
            }
        };
        let signs = model.signs();
        Principles {
            unknowns: (0..model.unknowns.len()).map(promises).collect(),
            has_sign: vec![true; signs.len()].into(),
            signs,
        }
    }
}

/// Why an unknown is to stay at or above zero in a step.
#[derive(Clone, Copy, PartialEq)]
enum Reason {
    /// Its equation keeps it there, so anything below is an error of the scheme.
    Proved,
    /// It is declared positive or is a density, but its equation might drain it.
    Demanded,
}

impl ControlledDriver {
    fn extremes(&self, clock: &Clock, maxima: &[f64], unknown: usize) -> Extremes {
        Extremes(self.monitor(clock).norms[unknown].extremes.map(|own| own.of(maxima)))
    }

    /// For a step after `clock` that ends at a `time`, and that has these `maxima` if it has been taken.
    fn reason(&self, clock: &Clock, unknown: usize, (time, maxima): (f64, Option<&[f64]>)) -> Option<Reason> {
        let (all, before) = (&self.principles.unknowns, |own| self.extremes(clock, &clock.maxima, own));
        if before(unknown).depth() > 0.0 {
            return None;
        }
        // Fields keep their signs together, so one whose proof fails takes away what the others have assumed of it.
        let is_candidate = |own: usize| all[own].at_zero.is_some() && before(own).depth() <= 0.0;
        let mut is_proved = SmallVec::<[bool; 64]>::from_iter((0..all.len()).map(is_candidate));
        while is_proved[unknown] {
            let range = |own: usize| {
                let seen =
                    maxima.map_or(before(own), |maxima| before(own).including(self.extremes(clock, maxima, own)));
                match seen.interval() {
                    [least, most] if is_proved[own] || (all[own].must_keep_sign && least >= 0.0) => {
                        [least.max(0.0), most.max(NEGLIGIBLE)]
                    }
                    // A field that touches zero may leave it either way.
                    [least, most] if least * most == 0.0 && maxima.is_none() => {
                        [least.min(-NEGLIGIBLE), most.max(NEGLIGIBLE)]
                    }
                    range => range,
                }
            };
            let holds = |pushes: &Pushes| pushes.hold(&self.model, (0.0, Side::Lower), [clock.time, time], range);
            match (0..all.len()).find(|&own| is_proved[own] && !all[own].at_zero.as_ref().is_some_and(holds)) {
                Some(own) => is_proved[own] = false,
                None => return Some(Reason::Proved),
            }
        }
        all[unknown].must_keep_sign.then_some(Reason::Demanded)
    }

    /// Whether only a demand, and no proof, stands behind the sign that a step has lost.
    pub(super) fn is_drained(&self, clock: &Clock, maxima: &[f64], unknown: usize, time: f64) -> bool {
        self.lost_formula(clock, maxima).is_some()
            || self.reason(clock, unknown, (time, Some(maxima))) == Some(Reason::Demanded)
    }

    /// The [`Parameter::Undershoot`](crate::program::Parameter::Undershoot) of such a step.
    pub(super) fn allowed_undershoot(&self, clock: &Clock, unknown: usize, time: f64) -> f64 {
        let rounding = FIELD_ROUNDING * clock.control().extremes[unknown].size();
        self.reason(clock, unknown, (time, None)).map_or(0.0, |_| rounding.clamp(NEGLIGIBLE, f64::MAX))
    }

    /// Whether fields with these `maxima` are to be held within bounds. A smooth one is not, since its crest may lie between the points, and
    /// be higher than any that they have shown. Nor is one that diffuses, under implicit steps or on the way to a
    /// steady state. A flux that switches would keep those steps short.
    fn needs_bounds(&self, clock: &Clock, maxima: &[f64]) -> bool {
        let monitor = self.monitor(clock);
        let takes_long_steps = monitor.method.is_implicit() || self.model.problem.time.is_steady();
        let roughness = if takes_long_steps { monitor.limits.fronts } else { monitor.limits.roughness };
        roughness.of(maxima) > JUMP
    }

    /// The [`Parameter::Floor`](crate::program::Parameter::Floor) and the ceiling of such a step.
    pub(super) fn bounds(&self, clock: &Clock, unknown: usize, time: f64) -> [f64; 2] {
        let now = |own| self.extremes(clock, &clock.maxima, own);
        let is_rough = self.needs_bounds(clock, &clock.maxima);
        let pushes =
            self.principles.unknowns[unknown].at_extremes.as_ref().filter(|_| self.safeguards.limits && is_rough);
        Side::BOTH.map(|side| {
            let held = pushes.and_then(|pushes| {
                let level = now(unknown).including(*clock.control().envelopes.get(unknown)?).interval()[side];
                let holds =
                    |level| pushes.hold(&self.model, (level, side), [clock.time, time], |own| now(own).interval());
                nearest_level(level, side.outward() * now(unknown).range(), holds)
            });
            held.unwrap_or(side.outward() / NEGLIGIBLE)
        })
    }

    /// Whether a step with these `maxima` has taken an unknown further below zero than it may, or a formula that is blamed on it.
    pub(super) fn loses_sign(
        &self,
        clock: &Clock,
        maxima: &[f64],
        (unknown, allowed): (usize, f64),
        time: f64,
    ) -> bool {
        let depth = self.extremes(clock, maxima, unknown).depth();
        let is_lost = match (depth > 0.0).then(|| self.reason(clock, unknown, (time, Some(maxima)))).flatten() {
            None => false,
            // A projection cannot keep the integral of a field that has nothing left above zero. A shorter step leaves it
            // something, unless it had nothing before either.
            Some(Reason::Proved) => {
                let [before, after] =
                    [&clock.maxima[..], maxima].map(|own| self.extremes(clock, own, unknown).interval()[1]);
                !self.safeguards.projects || (allowed.min(after) < depth && before > 0.0)
            }
            Some(Reason::Demanded) => true,
        };
        is_lost || self.lost_formula(clock, maxima).is_some_and(|sign| sign.unknown == unknown)
    }

    /// The first formula that a step with these `maxima` has made negative.
    pub(super) fn lost_formula(&self, clock: &Clock, maxima: &[f64]) -> Option<&Sign> {
        let (norms, has_sign) = (&self.monitor(clock).signs, self.principles.has_sign.lock());
        let is_lost = |&number: &usize| {
            has_sign[number] && norms[number].lowered.of(maxima) > FORMULA_ROUNDING * norms[number].size.of(maxima)
        };
        (0..norms.len()).find(is_lost).map(|number| &self.principles.signs[number])
    }

    /// Takes in fields that no step has made, which have these `maxima`. Fails if something that is declared positive is not.
    pub(super) fn accept_signs(&self, clock: &Clock, maxima: &[f64]) -> Result<(), Error> {
        let refusal = |name: &str, depth: f64| {
            let message =
                format!("{name} is as low as {:.3e} at t = {:?}; start it at or above zero", -depth, clock.time);
            Err(ProblemError::new("method.positive", message).into())
        };
        for unknown in (0..self.model.unknowns.len()).filter(|&unknown| self.model.is_declared_positive(unknown)) {
            let depth = self.extremes(clock, maxima, unknown).depth();
            if depth > 0.0 {
                return refusal(&format!("`{}`", self.model.name(unknown)), depth);
            }
        }
        for (number, (sign, norms)) in self.principles.signs.iter().zip(&self.monitor(clock).signs).enumerate() {
            let has_sign = norms.lowered.of(maxima) <= FORMULA_ROUNDING * norms.size.of(maxima);
            self.principles.has_sign.lock()[number] = has_sign;
            if sign.is_declared && !has_sign {
                return refusal(&sign.name, norms.lowered.of(maxima));
            }
        }
        Ok(())
    }

    /// The safeguards that the step after `clock` has shown to be needed. `passes` tells whether its error is small enough.
    pub(super) fn needed_safeguards(
        &self,
        clock: &Clock,
        (report, maxima): (&Report<'_>, &[f64]),
        passes: bool,
    ) -> Safeguards {
        let (state, all, mut needed) = (clock.control(), &self.principles.unknowns, self.safeguards);
        if !passes {
            let is_signed = |own: usize| all[own].has_limiter && self.reason(clock, own, (report.time, None)).is_some();
            let is_suspicious = state.retries >= SUSPICIOUS_RETRIES || self.controller.tolerance.is_none();
            needed.limits |= is_suspicious && (0..all.len()).any(is_signed);
            return needed;
        }
        let limits = &self.monitor(clock).limits;
        // The scale is that after the step, since a fluid that starts at rest has had none for its momentum before.
        let scale = |unknown: usize| self.controller.scale(state, unknown, &report.unknowns[unknown].sizes);
        let passes_share = |own: &Roughness, share: f64| own.value.of(maxima) > share * scale(own.unknown);
        if !(needed.splits_waves || needed.limits) {
            if limits.in_systems.iter().any(|own| own.shows_shocks && passes_share(own, JUMP)) {
                return Safeguards { splits_waves: true, ..needed };
            }
            if !needed.uses_weno && limits.in_systems.iter().any(|own| own.lacks_weno && passes_share(own, ROUGH)) {
                return Safeguards { uses_weno: true, ..needed };
            }
        }
        needed.limits |= limits.fronts.of(maxima) > JUMP;
        let has_bounds = needed.limits && self.needs_bounds(clock, maxima);
        needed.takes_face_means |=
            limits.drifts.iter().any(|&(unknown, drift)| has_bounds || drift.of(maxima) > DRIFT * scale(unknown));
        // The limiters would take a drift for an overshoot.
        if needed.takes_face_means != self.safeguards.takes_face_means {
            return needed;
        }
        needed.limits |= self.lost_formula(clock, maxima).is_some() && all.iter().any(|own| own.has_limiter);
        for (unknown, (promises, own)) in all.iter().zip(report.unknowns).enumerate() {
            let (allowed, depth) = (self.allowed_overshoot(clock, unknown, report), own.sizes.after.depth());
            let reason = (depth > 0.0).then(|| self.reason(clock, unknown, (report.time, Some(maxima)))).flatten();
            // Projecting in step after step must not add up to more than one step's error.
            let is_deep =
                depth * self.controller.span().max(report.time - self.controller.start) > allowed * report.length;
            let undershoots = reason.is_some_and(|reason| reason == Reason::Demanded || is_deep);
            let has_vacuum = promises.is_density && own.sizes.before.depth() == 0.0;
            let overshoots = Side::BOTH.into_iter().any(|side| {
                let [reached, limit] = [own.sizes.after, state.envelopes[unknown]].map(|own| own.interval()[side]);
                // The level of a `flux` inlet is one that no point has had before.
                let passed = promises.has_inlet.then_some(reached - side.outward() * allowed / 2.0);
                (reached - limit) * side.outward() > allowed / 2.0
                    && passed.into_iter().chain([limit]).any(|level| self.holds(clock, report, unknown, (level, side)))
            });
            let wants_limits =
                promises.has_limiter && !self.safeguards.limits && (undershoots || has_vacuum || overshoots);
            needed.limits |= wants_limits;
            needed.projects |= reason == Some(Reason::Proved) && !wants_limits;
        }
        // A projection would keep an unstable run finite, and so hide that a given step is too long.
        needed.projects &=
            self.controller.tolerance.is_some() || report.length <= report.limits.longest(state.switching.mode);
        needed
    }

    fn allowed_overshoot(&self, clock: &Clock, unknown: usize, report: &Report<'_>) -> f64 {
        let allowed = self.controller.allowed_error(clock.control(), unknown, &report.unknowns[unknown].sizes);
        // A given step has no tolerance of its own, and the one for its warning is far too wide.
        if self.controller.tolerance.is_some() { allowed } else { allowed * self.controller.settings.warning_tolerance }
    }

    /// Whether an unknown's equation keeps it from passing a level toward one side, in the step after `clock`.
    fn holds(&self, clock: &Clock, report: &Report<'_>, unknown: usize, bound: (f64, Side)) -> bool {
        let range =
            |own: usize| report.unknowns[own].sizes.before.including(report.unknowns[own].sizes.after).interval();
        let pushes = self.principles.unknowns[unknown].at_extremes.as_ref();
        pushes.is_some_and(|pushes| pushes.hold(&self.model, bound, [clock.time, report.time], range))
    }

    /// Widens the envelopes by a step that stands, and sets the bottom of each projected unknown among its `maxima` to zero.
    pub(super) fn take_in_extremes(&self, clock: &mut Clock, report: &Report<'_>, maxima: &mut [f64]) {
        for (unknown, own) in report.unknowns.iter().enumerate() {
            for (place, side) in [Side::Upper, Side::Lower].into_iter().enumerate() {
                let reached = own.sizes.after.0[place];
                let envelope = clock.control().envelopes[unknown];
                let is_beyond = reached > envelope.0[place];
                if is_beyond
                    && !self.safeguards.limits
                    && !self.holds(clock, report, unknown, (envelope.interval()[side], side))
                {
                    clock.control_mut().envelopes[unknown].0[place] = reached;
                }
            }
        }
        for (unknown, norms) in self.monitor(clock).norms.iter().enumerate().filter(|_| self.safeguards.projects) {
            let is_projected = || {
                self.principles.unknowns[unknown].at_zero.is_some()
                    && self.reason(clock, unknown, (report.time, None)).is_some()
            };
            if norms.extremes[1].of(maxima) > 0.0 && is_projected() {
                norms.extremes[1].set(maxima, 0.0);
            }
        }
    }
}

/// The nearest level from `start` on that `holds`, in the direction of a `stride`. That of an inlet lies beyond the field's present extreme,
/// and a single step could pass it.
fn nearest_level(start: f64, stride: f64, holds: impl Fn(f64) -> bool) -> Option<f64> {
    if holds(start) {
        return Some(start);
    }
    // The search is a bisection over a few times the field's range. With no such level there, the field has no bound in this step.
    let (mut near, mut far) = (start, Some(start + 4.0 * stride).filter(|&level| holds(level))?);
    for _ in 0..f32::MANTISSA_DIGITS {
        let middle = near.midpoint(far);
        if holds(middle) { far = middle } else { near = middle }
    }
    Some(far)
}

impl Extremes {
    /// How far the least value lies below zero.
    fn depth(self) -> f64 {
        -self.interval()[0]
    }
}
