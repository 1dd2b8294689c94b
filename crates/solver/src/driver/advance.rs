//! Advancing a solver: the paper's Algorithm 1, around one run of the graph per step.

use std::time::Instant;

use convolt_runtime::Next;
use parking_lot::Mutex;

use super::{AuditTime, Fit, Knowledge, Pause, Progress, Solver, Stop, TimeLoop};
use crate::execution::{Fault, Network};
use crate::problem::Error;
use crate::program::StepData;

impl Solver {
    /// *Collective.* Steps until the fields are at `time` exactly.
    pub fn advance_to(&mut self, time: f64) -> Result<(), Error> {
        self.advance(time, u64::MAX, |_| false).map(drop)
    }

    /// *Collective.* Takes one step toward the problem's end time.
    pub fn step(&mut self) -> Result<(), Error> {
        self.advance(self.model.problem.time.end, 1, |_| false).map(drop)
    }

    /// *Collective.* Steps toward `target`, at most `steps` times. Rejected steps do not count.
    ///
    /// `wants_stop` is asked after each step. If it says yes on any rank, all ranks stop at the
    /// same step, at most 64 steps later. A value that is not finite stops them in the same way.
    pub fn advance(
        &mut self,
        target: f64,
        steps: u64,
        mut wants_stop: impl FnMut(Progress) -> bool + Send,
    ) -> Result<Stop, Error> {
        self.measure_speeds()?;
        let last_step = self.clock.steps.saturating_add(steps);
        if let Some(stop) = self.clock.goal_reached(target, last_step) {
            return Ok(stop);
        }
        self.scheme.clone().audit(self, AuditTime::Before(target));
        self.was_written = false;
        let mut is_stop_wanted = false;
        let mut wants_stop = |progress| {
            is_stop_wanted |= wants_stop(progress);
            is_stop_wanted
        };
        loop {
            let scheme = self.scheme.clone();
            match self.run_steps(target, last_step, &mut wants_stop)? {
                Pause::Stop(Stop::Reached) => {
                    scheme.audit(self, AuditTime::AtTarget);
                    return Ok(Stop::Reached);
                }
                Pause::Stop(stop) => return Ok(stop),
                Pause::Rebuild => {}
                Pause::Refit => {
                    self.refit(Fit { order: self.stencil(), safeguards: self.clock.safeguards })?;
                    self.knowledge = Knowledge::Clock;
                    self.measure_speeds()?;
                }
                Pause::Crawling(remaining) => scheme.warn_of_crawl(self, remaining),
                Pause::Stuck(rejected) => return Err(scheme.diagnose(self, rejected)),
                Pause::Failed(error) => return Err(*error),
            }
        }
    }

    /// *Collective.* Takes the speeds from the fields as they are, if they have changed other than by a step.
    pub fn measure_speeds(&mut self) -> Result<(), Error> {
        if self.execution.plan.program.reductions.is_empty() {
            return Ok(());
        }
        // Writing a field is not collective, so the ranks may differ on this.
        let are_maxima_stale = self.comm().any(self.knowledge == Knowledge::FieldsOnly);
        if are_maxima_stale || self.knowledge == Knowledge::Clock {
            self.scheme.clone().evaluate_initially(self, are_maxima_stale)?;
        }
        self.knowledge = Knowledge::All;
        Ok(())
    }

    /// *Collective.* Warns if a run that has stopped between two targets is unstable.
    #[doc(hidden)]
    pub fn audit_stability(&mut self) {
        self.scheme.clone().audit(self, AuditTime::BetweenTargets);
    }

    /// Runs one graph for as many steps as it serves.
    fn run_steps(
        &mut self,
        target: f64,
        last_step: u64,
        wants_stop: &mut (dyn FnMut(Progress) -> bool + Send),
    ) -> Result<Pause, Error> {
        let Solver { scheme, model, execution, clock, warnings, stepping_time, .. } = self;
        let (scheme, partition) = (&**scheme, execution.plan.partition);
        execution.select(scheme.program(clock));
        let Some(size) = scheme.step_size(clock, target) else { return Ok(Pause::Stuck(None)) };
        let serves = |network: &Network| scheme.is_within(&network.comm_plan.reaches, &partition, clock, size);
        if !execution.network.as_ref().is_some_and(serves) {
            execution.rebuild_graph(scheme.reaches_to_plan(&partition, clock, size));
        }
        let next_clock = Mutex::new(clock.clone());
        let predict = |lagged: Option<&[f64]>, data: &mut StepData| {
            let clock = &mut *next_clock.lock();
            lagged.inspect(|lagged| clock.maxima.copy_from_slice(lagged));
            scheme.step_size(clock, target).map(|size| scheme.describe(clock, size, data)).is_some()
        };
        let (running, rejected, runs, next_clock) = (None, None, 0, &next_clock);
        let mut time_loop =
            TimeLoop { scheme, clock, next_clock, warnings, target, last_step, running, rejected, runs };

        let (mut pause, start) = (Pause::Rebuild, Instant::now());
        let fault = execution.run(&predict, |engine| {
            time_loop.between_steps(engine, wants_stop).unwrap_or_else(|reason| {
                pause = reason;
                Next::Stop
            })
        })?;
        *stepping_time += start.elapsed();
        execution.earliest_fault(fault).map_or(Ok(pause), |Fault { step, field, point, time }| {
            Err(Error::NotFinite { field: model.name(field), step, time, place: model.grid.place(point) })
        })
    }
}
