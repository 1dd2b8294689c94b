//! Joins the controlled scheme's steppers and its controller to the clock and the plan.

mod messages;
mod next_step;
mod outlook;
mod report;
mod safeguards;
mod step_limits;

use std::sync::Arc;

use convolt_expr::Expr;
use convolt_expr::forms::{magnitude, where_finite};
use convolt_runtime::events;
use parking_lot::Mutex;

use self::outlook::Outlook;
use self::report::Notes;
use self::safeguards::Principles;
pub(crate) use self::safeguards::Safeguards;
pub use self::step_limits::StepLimit;
pub(crate) use self::step_limits::merged;
use super::{Clock, Fit, Pause, SchemeDriver, Solver, StepSize};
use crate::control::{Cause, Controller, Convergence, Limit, Mode, Settings, Sighting};
use crate::execution::{Engine, Fault, Plan, Site};
use crate::model::{Forcing, Model, Unknown, maximum_at_start};
use crate::problem::{Error, Integrator, Problem, ProblemError, Warning, Warnings};
use crate::program::{Builder, Parameter, Program, StepData, Value, in_state};
use crate::space::{Stability, Stage, stencil_order};
use crate::time::{Character, Monitor, Properties, Stepper, Steppers};

/// A defect of a storage or a bound is real if a step of this share of the time elapsed still meets it.
const LOCATED: f64 = 1e-6;

/// The same for a loss of sign. It is far less, since a step must resolve whatever empties a point before it can keep it at zero.
const DRAINED: f64 = 1e-12;

pub(crate) struct ControlledDriver {
    model: Arc<Model>,
    /// Of the central stencils.
    order: usize,
    safeguards: Safeguards,
    principles: Principles,
    /// One for each program of the plan.
    monitors: Vec<Monitor>,
    stability: Stability,
    is_undamped: bool,
    controller: Controller,
    forcing: Forcing,
    notes: Mutex<Notes>,
    /// The latest steps in a row in which the problem has looked ill posed.
    alarmed_steps: Mutex<u32>,
}

impl ControlledDriver {
    /// The order of the stencils and the steppers are chosen from the problem, unless they are given.
    pub(crate) fn prepare(
        problem: Problem,
        Fit { order, safeguards }: Fit,
        steppers: Option<Steppers>,
        site: Site,
    ) -> (Box<dyn SchemeDriver>, Plan) {
        let model = Arc::new(Model::of_first_order(problem));
        let (problem, unknowns, forcing) = (&model.problem, model.unknowns.len(), Forcing::new(&model));
        let order = order.unwrap_or_else(|| stencil_order(&model, &|formula| maximum_at_start(problem, formula)));
        let is_implicit = problem.method.integrator.map(|integrator| integrator == Integrator::Implicit);
        let character = Character {
            can_be_stiff: model.can_be_stiff() || !model.switches.is_empty(),
            needs_newton: model.needs_newton(),
            is_constrained: (0..unknowns).any(|own| model.is_constrained(own)),
            has_transport: model.has_transport(),
            is_undamped_waves: model.is_undamped_waves(),
        };
        let (steppers, size) = (steppers.unwrap_or(Steppers::suited(character, is_implicit)), model.state_size());
        let write = |&stepper: &&'static dyn Stepper| {
            let rates = if stepper.is_nystrom() { problem.fields.len() } else { unknowns };
            let (mut builder, state) = Builder::new(site.style(), size + rates);
            let mut stage = Stage::new(&mut builder, &model, order, &state[..size]);
            stage.guards = safeguards.in_space();
            let (results, monitor) = steppers.write(stepper, stage, &state[size..], safeguards.projects);
            (builder.finish(results, monitor.norms.iter().map(|norms| norms.watched).collect()), monitor)
        };
        let (programs, monitors): (Vec<Program>, Vec<Monitor>) = steppers.0.iter().map(write).unzip();
        let controller = Controller {
            settings: Settings::DEFAULT,
            tolerance: problem.time.step.tolerance(),
            start: problem.time.start,
            horizon: forcing.horizon,
            max_step: problem.time.max_step.unwrap_or(f64::INFINITY),
            can_switch: monitors.len() > 1,
            steady_cells: problem.time.is_steady().then(|| problem.grid.cells.iter().sum::<usize>() as u64),
        };
        let notes = Notes::new(Outlook::new(&model, order, forcing.drives.clone()), unknowns).into();
        let (stability, is_undamped, alarmed_steps) = (steppers.stability(), character.is_undamped_waves, 0.into());
        let driver = ControlledDriver {
            principles: Principles::new(&model, order),
            model,
            order,
            safeguards,
            monitors,
            stability,
            is_undamped,
            controller,
            forcing,
            notes,
            alarmed_steps,
        };
        (Box::new(driver), Plan::new(site, programs))
    }

    /// The monitor of the stepper that takes the next step.
    fn monitor(&self, clock: &Clock) -> &Monitor {
        &self.monitors[self.program(clock)]
    }

    /// What has set the length of the step that follows `clock`.
    fn limit(&self, clock: &Clock, size: StepSize) -> Limit {
        let given = self.controller.tolerance.is_none().then_some(Cause::GivenStep);
        size.cut.or(given).map_or(clock.control().limit, Limit::from)
    }

    /// Where a limit is strongest in this rank's block, after a step that has located it.
    fn sighting(&self, engine: &Engine<'_>, limit: Limit) -> Option<Sighting> {
        let all = (0..self.model.unknowns.len()).map(|unknown| {
            let (strength, point) = engine.storage.take_peak(unknown);
            // A checkpoint cannot hold infinities.
            Sighting { strength: strength.clamp(f64::MIN, f64::MAX), unknown, point }
        });
        let suspects =
            all.filter(|own| (limit.cause.is_shared() || own.unknown == limit.unknown) && own.strength > f64::MIN);
        suspects.reduce(|best, own| if own.strength > best.strength { own } else { best })
    }
}

fn mode_of(monitor: &Monitor) -> Mode {
    if monitor.method.is_implicit() { Mode::Implicit } else { Mode::Explicit }
}

impl SchemeDriver for ControlledDriver {
    fn model(&self) -> &Arc<Model> {
        &self.model
    }

    fn adopt(&self, clock: &mut Clock) -> bool {
        let mode = mode_of(self.monitor(clock));
        if let Some(state) = &mut clock.control {
            state.switching.mode = mode;
            state.complete();
        }
        clock.control.as_ref().is_some_and(|state| state.extremes.len() == self.model.unknowns.len())
    }

    /// This also forms the rates that the next step starts from, which no checkpoint holds.
    fn evaluate_initially(&self, solver: &mut Solver, are_maxima_stale: bool) -> Result<(), Error> {
        if let Some(message) =
            (solver.clock.steps + solver.clock.steps_rejected == 0).then(|| self.model.missed_feature()).flatten()
        {
            solver.warnings.once(Warning::ThinFeature, || message);
        }
        let (Solver { execution, clock, .. }, size) = (solver, self.model.state_size());
        let (mut step, rates) = (StepData::default(), size..execution.plan.program.results.len());
        clock.control.iter_mut().filter(|_| are_maxima_stale).for_each(|state| state.last_bounds.clear());
        self.describe(clock, StepSize::ZERO, &mut step);
        rates.clone().for_each(|slot| execution.storage.clear(slot));
        execution.select(self.program(clock));
        let maxima = execution.run_once(step, clock.all_maxima())?;
        execution.storage.adopt_results(&execution.plan);
        if let Some(Fault { field: slot, point, .. }) = execution.first_non_finite(rates.clone()) {
            let (Unknown::Field(field) | Unknown::WaveRate(field)) = self.model.unknowns[slot - size];
            let (time, place) = (clock.time, self.model.grid.place(point));
            let message = format!(
                "has a rate that is not finite at t = {time:?} and {place}; look for a division by zero, or a root or a \
                 logarithm of a negative number"
            );
            return Err(ProblemError::new(format!("field.{}", self.model.name(field)), message).into());
        }
        self.accept_signs(clock, &maxima)?;
        if are_maxima_stale {
            let (unknowns, mode) = (self.model.unknowns.len(), mode_of(&self.monitors[0]));
            // The Nyström method keeps only the rates of the u_t, which are the last unknowns.
            let largest_rate = |unknown: usize| {
                let Some(slot) = (unknown + rates.end).checked_sub(unknowns).filter(|&slot| slot >= size) else {
                    return 0.0;
                };
                let state = Vec::from_iter((0..size).map(Value));
                let capacity = in_state(&self.model.capacity(unknown), &clock.time.into(), &state);
                execution.maximum(where_finite(magnitude(&(Value(slot).expr() / capacity))))
            };
            let (rates, notes) = (Vec::from_iter((0..unknowns).map(largest_rate)), &mut *self.notes.lock());
            clock.control.get_or_insert_with(|| self.controller.first_state(unknowns, mode));
            clock.set_maxima(&maxima);
            let report = self.report(clock, StepSize::ZERO, &maxima, notes);
            self.controller.take_in_fields(clock.control_mut(), &report, &rates);
            clock.is_steady = false;
        }
        Ok(())
    }

    fn program(&self, clock: &Clock) -> usize {
        let mode = clock.control.as_ref().map(|state| state.switching.mode);
        self.monitors.iter().position(|monitor| Some(mode_of(monitor)) == mode).unwrap_or(0)
    }

    fn step_size(&self, clock: &Clock, target: f64) -> Option<StepSize> {
        self.next_size(clock, target)
    }

    fn describe(&self, clock: &Clock, size: StepSize, data: &mut StepData) {
        self.set_parameters(clock, size, data);
    }

    fn conclude(
        &self,
        engine: &Engine<'_>,
        (step, size): (&StepData, StepSize),
        clock: &mut Clock,
        warnings: &mut Warnings,
    ) -> Result<bool, Pause> {
        let (mut all_reduce, mut notes, monitor) =
            (engine.network.maxima.lock(), self.notes.lock(), self.monitor(clock));
        let (maxima, limit) = (all_reduce.values(), self.limit(clock, size));
        let sighting = step.is_locating.then(|| self.sighting(engine, limit)).flatten();
        let report = self.report(clock, size, maxima, &mut notes);
        let judged = self.controller.judge(clock.control(), &report);
        let loses_sign = judged.limit.cause == Cause::Sign;
        clock.safeguards = self.needed_safeguards(clock, (&report, maxima), judged.is_accepted || loses_sign);
        if clock.safeguards != self.safeguards {
            step.is_traced.then(events::rejected);
            (clock.steps_rejected, clock.control_mut().retries) = (clock.steps_rejected + 1, step.retries + 1);
            clock.control_mut().last_bounds.clear();
            return Err(Pause::Refit);
        }
        // A sign that no step can keep is the equation's doing, and shorter steps would only creep up to it.
        let is_too_short =
            size.length < DRAINED * (clock.time - self.controller.start).max(LOCATED * self.controller.span());
        let is_drained = || self.is_drained(clock, maxima, judged.limit.unknown, report.time);
        if loses_sign
            && is_drained()
            && (is_too_short || (judged.is_accepted && !self.model.problem.positive.is_empty()))
        {
            return Err(Pause::Stuck(Some(size)));
        }
        let decision = self.controller.decide(clock.control_mut(), &report, judged);
        if step.is_traced {
            events::counted("error over tolerance", decision.error.min(f32::MAX.into()));
            (!decision.is_accepted).then(events::rejected);
        }
        if !decision.is_accepted {
            self.controller.tolerance.ok_or(Pause::Stuck(Some(size)))?;
            clock.steps_rejected += 1;
            let has_defect = monitor.norms.iter().any(|norms| norms.defect.of(maxima) > 0.0);
            if has_defect && size.length < LOCATED * (clock.time - self.controller.start) {
                return Err(Pause::Stuck(Some(size)));
            }
            return Ok(false);
        }
        engine.storage.adopt_results(engine.plan);
        self.take_in_extremes(clock, &report, maxima);
        let bounds = |unknown: usize| Parameter::bounds(unknown).map(|own| step.parameters[own.index()]);
        clock.control_mut().last_bounds.clear();
        clock.control_mut().last_bounds.extend((0..self.model.unknowns.len()).map(bounds));
        clock.tick(size);
        clock.set_maxima(maxima);
        clock.steps_implicit += u64::from(monitor.method.is_implicit());
        clock.is_steady |= decision.convergence == Convergence::Steady;
        clock.control_mut().tally.count(limit, sighting);
        let gives_up = decision.convergence == Convergence::NotConverged && !clock.is_steady;
        let failure = gives_up.then(|| self.not_steady(clock, &report));
        self.warn(clock, &notes, decision, warnings);
        if let Some(error) = failure {
            return Err(Pause::Failed(error.into()));
        }
        self.steps_of_crawl(clock)
            .filter(|_| !warnings.has(Warning::ManySteps))
            .map_or(Ok(true), |steps| Err(Pause::Crawling(steps)))
    }

    fn step_limits(&self, solver: &Solver) -> Vec<StepLimit> {
        solver.clock.control.iter().flat_map(|state| self.explain(&merged(&state.tally, solver.comm()))).collect()
    }

    fn warn_of_crawl(&self, solver: &mut Solver, remaining: f64) {
        let limits = self.step_limits(solver);
        self.warn_of_many_steps(solver, remaining, &limits[0]);
    }

    fn diagnose(&self, solver: &mut Solver, rejected: Option<StepSize>) -> Error {
        self.locate_failure(solver, rejected).unwrap_or_else(Error::Panic)
    }

    fn bounds(&self, clock: &Clock) -> Vec<(String, f64)> {
        let bounds = self.monitor(clock).limits.bounds.iter();
        bounds.map(|bound| (bound.name.clone(), bound.value.of(&clock.maxima).max(0.0))).collect()
    }

    fn stencil(&self) -> Option<usize> {
        Some(self.order)
    }

    fn safeguards(&self) -> Safeguards {
        self.safeguards
    }

    fn stencil_for(&self, maximum: &dyn Fn(&Expr) -> f64) -> Option<usize> {
        Some(stencil_order(&self.model, maximum))
    }

    fn methods(&self) -> Vec<&'static Properties> {
        self.monitors.iter().map(|monitor| monitor.method).collect()
    }
}
