//! The warnings and the errors of the controlled scheme.

use convolt_kernels::NEGLIGIBLE;
use convolt_runtime::TaskPanic;

use super::{ControlledDriver, Notes, StepLimit};
use crate::control::{Cause, Decision, Report};
use crate::driver::{Clock, SchemeDriver, Solver, StepSize};
use crate::problem::{Error, Warning, Warnings};
use crate::program::{Parameter, StepData};
use crate::space::Defect;
use crate::time::Sought;

/// An undershoot where a strong shock forms can make a problem look ill posed for fewer steps than this, and then heal.
/// One that is so from its first step on has no such excuse.
const LASTING_STEPS: u32 = 8;

/// After this many steps they have found their length, and a run that needs so many more draws a warning. If
/// it is merely long, so that only a smaller problem would help, it must need ten times as many.
const SETTLED_STEPS: u64 = 2048;
const MANY_STEPS: f64 = 1e5;

/// Steps are still growing if the latest half of them has taken more than this many times as long as the first.
const STILL_GROWING: f64 = 16.0;

impl ControlledDriver {
    /// Looks at a step that has just been accepted.
    pub(crate) fn warn(&self, clock: &Clock, notes: &Notes, decision: Decision, warnings: &mut Warnings) {
        let (&Clock { steps, time, .. }, alarmed_steps) = (clock, &mut *self.alarmed_steps.lock());
        let alarm = self.monitor(clock).limits.alarm(&clock.maxima);
        *alarmed_steps = alarm.map_or(0, |_| alarmed_steps.saturating_add(1));
        if let Some(alarm) = alarm.filter(|_| *alarmed_steps >= LASTING_STEPS || u64::from(*alarmed_steps) == steps) {
            warnings.once(Warning::IllPosed, || format!("at t = {time:.4e}, {alarm}"));
        }
        if decision.error > 1.0 {
            warnings.once(Warning::LargeError, || {
                let (name, share) = (
                    self.model.name(decision.limit.unknown),
                    decision.error * self.controller.settings.warning_tolerance,
                );
                format!(
                    "step {steps} has an estimated error of {share:.1e} of the range of `{name}`, so the result may be \
                     wrong; use a shorter step, or let time.tolerance choose it"
                )
            });
        }
        if decision.limit.cause == Cause::Sign {
            warnings.once(Warning::LargeError, || {
                format!(
                    "step {steps} makes `{}` or its pressure negative, so the result may be wrong; use a shorter step, or let \
                     time.tolerance choose it",
                    self.model.name(decision.limit.unknown)
                )
            });
        } else if decision.overrun > 0.0 {
            warnings.once(Warning::LargeError, || {
                format!(
                    "step {steps} passes over a narrow band, a peak or a pole in the equation of `{}`, so the result may be \
                     wrong; let time.tolerance choose the steps",
                    self.model.name(decision.limit.unknown)
                )
            });
        }
        if let Some(unknown) = self.dying_out(clock, notes) {
            warnings.once(Warning::Extinction, || {
                format!(
                    "at t = {time:.4e}, `{}` is about to fall below {NEGLIGIBLE:e} everywhere, which counts as zero, so it will \
                     not grow back even if its rate turns positive; if it should, solve for its logarithm",
                    self.model.name(unknown)
                )
            });
        }
    }

    /// How many more steps the run needs at the pace of the latest half of them, if those are very many. That is looked at whenever
    /// their number has doubled.
    pub(crate) fn steps_of_crawl(&self, clock: &mut Clock) -> Option<f64> {
        let Clock { steps, time, .. } = *clock;
        if !steps.is_power_of_two() {
            return None;
        }
        let halfway = clock.control_mut().milestone.replace(time)?;
        let remaining = (self.model.problem.time.end - time) / (time - halfway) * (steps / 2) as f64;
        let is_settled = steps >= SETTLED_STEPS && time - halfway <= STILL_GROWING * (halfway - self.controller.start);
        self.controller
            .tolerance
            .and(Some(remaining))
            .filter(|&steps| is_settled && steps.is_finite() && steps > MANY_STEPS)
    }

    /// `limit` is what has held most steps back.
    pub(crate) fn warn_of_many_steps(&self, solver: &mut Solver, remaining: f64, limit: &StepLimit) {
        let Clock { steps, time, .. } = solver.clock;
        if limit.is_avoidable || remaining > 10.0 * MANY_STEPS {
            solver.warnings.once(Warning::ManySteps, || {
                format!(
                    "{steps} steps have only reached t = {time:.3e}, and at their pace the run needs about {remaining:.0e} more; \
                     they are held back by {limit}; {}",
                    limit.remedy
                )
            });
        }
    }

    /// Names the unknown that the last step changed most for its scale.
    pub(crate) fn not_steady(&self, clock: &Clock, report: &Report<'_>) -> Error {
        let change = |unknown: usize| report.unknowns[unknown].change.max(0.0);
        let share = |&unknown: &usize| {
            change(unknown) / self.controller.allowed_error(clock.control(), unknown, &report.unknowns[unknown].sizes)
        };
        let unknown = (0..self.model.unknowns.len()).max_by(|a, b| share(a).total_cmp(&share(b))).unwrap_or(0);
        let Clock { steps: step, time, last_step, .. } = *clock;
        Error::NotSteady { field: self.model.name(unknown), step, time, rate: change(unknown) / last_step }
    }

    /// *Collective.* Takes a step once more, the `rejected` one if there is one, to see where it goes wrong.
    pub(crate) fn locate_failure(&self, solver: &mut Solver, rejected: Option<StepSize>) -> Result<Error, TaskPanic> {
        let Solver { execution, clock, .. } = solver;
        let (Clock { steps, time, .. }, wanted) = (&*clock, self.wanted_step(clock).max(f64::MIN_POSITIVE));
        let size = rejected.unwrap_or(clock.step_toward(f64::INFINITY, wanted, false));
        let mut step = StepData::default();
        self.describe(clock, size, &mut step);
        step.is_locating = true;
        step.set(Parameter::Sought, f64::from(Sought::Error as u8));
        let maxima = execution.run_once(step, clock.all_maxima())?;
        let Decision { limit, error, .. } =
            self.controller.judge(clock.control(), &self.report(clock, size, &maxima, &mut self.notes.lock()));
        let unknown = limit.unknown;
        let (field, place) = (self.model.name(unknown), self.model.grid.place(execution.peak(unknown)));
        let found = self.monitor(clock).norms[unknown].defect.of(&maxima);
        let defects = [Defect::LevelStorage, Defect::FallingStorage, Defect::CrossingBounds];
        if let Some(defect) = defects.into_iter().find(|&defect| f64::from(defect as u8) == found) {
            let time = clock.time_after(size);
            return Ok(solver.defect_error(unknown, defect, &place, time));
        }
        if limit.cause == Cause::Sign {
            let name = self.lost_formula(clock, &maxima).map_or(format!("`{field}`"), |sign| sign.name.clone());
            let fix = match self.controller.tolerance {
                Some(_) => {
                    "however short it is; look for a source or a wall that drains what is already empty, or give the field \
                            `at_least = 0`"
                }
                None => "at the length that is given; shorten it, or let time.tolerance choose it",
            };
            let cause = format!("the next step makes {name} negative, {fix}");
            let is_own = self.lost_formula(clock, &maxima).is_none();
            let lowest = is_own.then(|| {
                execution.first_point_at(unknown, -self.monitor(clock).norms[unknown].extremes[1].of(&clock.maxima))
            });
            let place = lowest.flatten().map_or(place, |point| self.model.grid.place(point));
            return Ok(Error::StepCollapsed { field, step: *steps, time: *time, place, cause });
        }
        if self.controller.tolerance.is_none() {
            return Ok(Error::Unstable { field, step: steps + 1, time: clock.time_after(size), place });
        }
        let [top, bottom] = self.monitor(clock).norms[unknown].extremes.map(|extreme| extreme.of(&clock.maxima));
        let cause = match self.monitor(clock).limits.alarm(&clock.maxima) {
            Some(alarm) => format!(", and {alarm}"),
            None if error.is_infinite() => {
                ", and a formula is not finite just beyond that; keep the arguments of roots and logarithms in their domain, \
                 as in sqrt(max(u, 0)), and look for a division by zero".into()
            }
            None => "; probably the solution blows up there, or a speed or a coefficient does, as where a density vanishes; \
                     end the run earlier, check the equation's signs, or guard a velocity as in if(h > 1e-8, q/h, 0)".into(),
        };
        let cause = format!("it now lies between {:.3e} and {top:.3e}{cause}", -bottom);
        Ok(Error::StepCollapsed { field, step: *steps, time: *time, place, cause })
    }
}
