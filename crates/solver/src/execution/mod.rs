//! Running programs on one rank. Nothing here knows of an equation, or of how a step is chosen.
//!
//! `plan` cuts a program into tasks and messages, and `engine` holds the arrays and does the tasks. `sweeps` has what
//! only convolutions need. `arrays` reads and writes the state between steps.

mod arrays;
mod engine;
mod observer;
mod options;
mod plan;
#[cfg(test)]
mod solves_tests;
mod sweeps;
mod workers;

use std::sync::Arc;

use convolt_comm::Comm;
use convolt_kernels::{Axis, Kernel};
use convolt_runtime::{Executor, Next, TaskPanic};

pub use self::arrays::Region;
pub(crate) use self::arrays::{in_tile, shared_rows};
pub(crate) use self::engine::{
    Control, Engine, Fault, JobClock, Network, NextStep, Predict, Storage, TileWork, View, Workspace, locked, planes,
};
pub(crate) use self::observer::Observer;
pub use self::options::Options;
pub(crate) use self::plan::{
    Action, CommPlan, Link, LookAhead, Occasion, Partition, Pass, Payload, Plan, Site, Slot, Task, TaylorTerm, Tile,
    TileFormula, TileInput, WallFormula, WallInput, When, step_graph,
};
use self::sweeps::{Item, LineEnds, Walk};
use self::workers::Workers;
use crate::program::StepData;

/// One rank's arrays, channels and workers.
pub(crate) struct Execution {
    pub(crate) plan: Plan,
    pub(crate) storage: Storage,
    /// Opened by the first step, and again when the program changes or a kernel outgrows it.
    pub(crate) network: Option<Network>,
    pub(crate) comm: Comm,
    workers: Workers,
    job_clock: Option<Arc<JobClock>>,
}

/// *Collective.*
fn allocate(plan: &Plan, comm: &Comm, position: &dyn Fn(Axis, f64) -> f64) -> Result<Storage, String> {
    let no_memory = |error| format!("cannot allocate the fields: {error}; use fewer cells or more nodes");
    comm.agree(Storage::new(plan, position).map_err(no_memory))
}

impl Execution {
    /// *Collective.* The state starts as zeros. `position` gives the coordinate at an index along an axis.
    pub(crate) fn new(plan: Plan, comm: Comm, position: &dyn Fn(Axis, f64) -> f64) -> Result<Execution, String> {
        let threads = plan.options.threads;
        let no_threads = |error| format!("cannot start {threads} threads: {error}; use fewer");
        let workers = comm.agree(Workers::start(threads).map_err(no_threads))?;
        let storage = allocate(&plan, &comm, position)?;
        let needs_clock = !plan.options.traced_steps.is_empty() || !plan.options.latency.is_zero();
        let job_clock = needs_clock.then(|| JobClock::aligned(&comm).into());
        let execution = Execution { plan, storage, network: None, comm, workers, job_clock };
        execution.tabulate();
        Ok(execution)
    }

    /// *Collective.* Changes to another plan for the same block, and keeps the arrays of so many `slots`. New memory only
    /// counts once it is written, so no more than those arrays are held twice.
    pub(crate) fn replan(
        &mut self,
        plan: Plan,
        slots: usize,
        position: &dyn Fn(Axis, f64) -> f64,
    ) -> Result<(), String> {
        self.network = None;
        let (storage, block) = (allocate(&plan, &self.comm, position)?, plan.block.region.clone());
        let (mut old, mut values) = ((plan, storage), vec![0.0; block.iter().map(|range| range.len()).product()]);
        let mut exchange = |execution: &mut Execution| {
            std::mem::swap(&mut execution.plan, &mut old.0);
            std::mem::swap(&mut execution.storage, &mut old.1);
        };
        for slot in 0..slots {
            self.read(slot, &block, &mut values);
            exchange(self);
            self.write(slot, &block, &values);
            exchange(self);
        }
        exchange(self);
        drop(old);
        self.tabulate();
        Ok(())
    }

    fn tabulate(&self) {
        for (number, (_, expr)) in self.plan.tabulations.all.iter().enumerate() {
            let formula = self.compile(Some(expr), &[]);
            self.each_tile(|work, space| work.tabulate(number, &formula, space));
        }
    }

    /// Makes one of the plan's programs the one that runs.
    pub(crate) fn select(&mut self, program: usize) {
        if program != self.plan.selected {
            self.network = None;
            self.plan.select(program);
        }
    }

    /// *Collective.* Builds the step's graph and opens its channels, for kernels with at most these `reaches`.
    pub(crate) fn rebuild_graph(&mut self, reaches: Vec<usize>) {
        // No rank may send on a new channel while another still listens on the old one.
        self.network = None;
        self.comm.barrier();
        tracing::debug!(?reaches, rank = self.plan.rank, "building the step's graph");
        let comm_plan = CommPlan::new(&self.plan, reaches);
        self.network = Some(Network::open(&self.plan, comm_plan, self.comm.clone(), self.job_clock.clone()));
    }

    /// *Collective.* Runs the graph for as long as `between_steps` says, which is also asked before the first run.
    /// Returns this rank's earliest value that is not finite, if the program has the engine look for those.
    pub(crate) fn run(
        &self,
        predict: &Predict<'_>,
        mut between_steps: impl FnMut(&Engine<'_>) -> Next + Send,
    ) -> Result<Option<Fault>, TaskPanic> {
        let (plan, network) = (&self.plan, self.network.as_ref().expect("the graph has been built"));
        let (storage, next_step) = (&self.storage, NextStep::new(plan, predict));
        let engine = Engine { plan, storage, network, control: Default::default(), next_step, fault: None.into() };
        network.status.lock().values()[0] = 0.0;
        // If the workers may not call MPI, this panics here rather than in a task.
        self.comm.progress();
        let executor = Executor::new(&self.workers.pool).at_most(plan.block.tiles.len());
        executor.watchdog(plan.options.watchdog).run(&network.graph, &engine, || between_steps(&engine))?;
        network.settle(engine.next_step.has_messages_out());
        Ok(engine.fault.into_inner())
    }

    /// *Collective.* Runs the graph once, on channels of its own, and returns the reduced maxima. The argument `maxima`
    /// is as for [`Engine::prepare_maxima`].
    pub(crate) fn run_once(&mut self, step: StepData, maxima: [&[f64]; 2]) -> Result<Vec<f64>, TaskPanic> {
        self.rebuild_graph(step.kernels.iter().map(Kernel::reach).collect());
        let mut step = Some(step);
        self.run(&|_, _| false, |engine| {
            let Some(step) = step.take() else { return Next::Stop };
            engine.prepare_maxima(maxima, &step);
            engine.control.write().this = step;
            Next::Run
        })?;
        Ok(self.network.take().expect("it was just opened").maxima.lock().values().to_vec())
    }
}
