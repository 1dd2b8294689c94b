//! What happens between two runs of the graph.
//!
//! Every decision to pause rests on numbers that all ranks share, so all pause together.

use convolt_runtime::{Next, events};
use parking_lot::Mutex;

use super::{Clock, Progress, SchemeDriver, StepSize, Stop, goal_reached};
use crate::execution::{Control, Engine};
use crate::problem::{Error, Warnings};

/// Ranks compare notes on whether to stop after about this many point updates each, and after so many steps at most.
const POINTS_PER_STATUS: usize = 1 << 25;
const MAX_STEPS_PER_STATUS: usize = 32;

/// Why the workers hand their threads back.
pub(crate) enum Pause {
    Stop(Stop),
    /// The next step needs another graph: a kernel reaches farther than was planned, or the integrator changes.
    Rebuild,
    /// The clock has other safeguards than the programs, which must be written again.
    Refit,
    /// The time cannot advance. It has the step that was rejected last, if there has been none since.
    Stuck(Option<StepSize>),
    /// The steps are so short that the run needs so many more, which is worth a warning.
    Crawling(f64),
    Failed(Box<Error>),
}

pub(crate) struct TimeLoop<'a> {
    pub(crate) scheme: &'a dyn SchemeDriver,
    pub(crate) clock: &'a mut Clock,
    /// The clock as it will be after the running step, for tasks that work ahead.
    pub(crate) next_clock: &'a Mutex<Clock>,
    pub(crate) warnings: &'a mut Warnings,
    pub(crate) target: f64,
    pub(crate) last_step: u64,
    /// The size of the step that is running, and of one that has just been rejected.
    pub(crate) running: Option<StepSize>,
    pub(crate) rejected: Option<StepSize>,
    /// Runs of the graph so far.
    pub(crate) runs: usize,
}

impl TimeLoop<'_> {
    /// Takes in the step that has just run, if one has, and sets up the next.
    pub(crate) fn between_steps(
        &mut self,
        engine: &Engine<'_>,
        wants_stop: &mut dyn FnMut(Progress) -> bool,
    ) -> Result<Next, Pause> {
        let control = &mut *engine.control.write();
        let Some(size) = self.running.take() else { return self.begin_step(engine, control, false) };
        let is_accepted = self.scheme.conclude(engine, (&control.this, size), self.clock, self.warnings)?;
        self.rejected = (!is_accepted).then_some(size);
        let progress = Progress { steps: self.clock.steps, time: self.clock.time };
        let has_reason = (is_accepted && wants_stop(progress)) || engine.fault.lock().is_some();
        let is_halted = if engine.network.comm.size() == 1 {
            has_reason
        } else {
            // While a reduction is in flight there is no news. Once it is back, its buffer holds the
            // outcome, and then takes this rank's vote for the next.
            let mut status = engine.network.status.lock();
            !status.in_flight && std::mem::replace(&mut status.values()[0], has_reason.into()) > 0.0
        };
        self.begin_step(engine, control, is_halted)
    }

    fn begin_step(&mut self, engine: &Engine<'_>, control: &mut Control, is_halted: bool) -> Result<Next, Pause> {
        let (Engine { plan, network, next_step, .. }, scheme, clock) = (engine, self.scheme, &*self.clock);
        if let Some(stop) = clock.goal_reached(self.target, self.last_step).or(is_halted.then_some(Stop::Interrupted)) {
            return Err(Pause::Stop(stop));
        }
        if scheme.program(clock) != plan.selected {
            return Err(Pause::Rebuild);
        }
        let size = scheme.step_size(clock, self.target).ok_or(Pause::Stuck(self.rejected))?;
        if !scheme.is_within(&network.comm_plan.reaches, &plan.partition, clock, size) {
            return Err(Pause::Rebuild);
        }
        self.running = Some(size);

        let (this, is_traced) = (&mut control.this, |number: u64| plan.options.traced_steps.contains(&number));
        scheme.describe(clock, size, this);
        engine.prepare_maxima(clock.all_maxima(), this);
        (this.end, this.is_traced) = (clock.time_after(size), is_traced(this.number));
        self.next_clock.lock().follow(clock, size);
        let has_next = goal_reached(this.number, this.end, self.target, self.last_step).is_none();
        next_step.begin_step(has_next, this.is_traced && is_traced(this.number + 1));
        this.is_sending_traced = this.is_traced && (!next_step.has_sent() || is_traced(this.number - 1));
        let points = plan.partition.points.iter().product::<usize>() / plan.partition.layout.size();
        let interval = (POINTS_PER_STATUS / points).clamp(1, MAX_STEPS_PER_STATUS);
        (control.starts_status, control.awaits_status) =
            (self.runs.is_multiple_of(interval), (self.runs + 1).is_multiple_of(interval));
        self.runs += 1;

        if !this.is_traced {
            return Ok(Next::Run);
        }
        network.declare_graph();
        events::began_attempt(this.number, this.retries, network.clock.as_ref().map_or(0, |clock| clock.offset()));
        events::counted("step size", size.length);
        scheme.bounds(clock).iter().for_each(|(name, bound)| events::counted(name, *bound));
        Ok(Next::RunTraced)
    }
}
