//! What the executor calls: each task, and the stall report.

use convolt_runtime::{Outcome, TaskState, Work};
use parking_lot::{Mutex, RwLock};

use super::{Network, NextStep, Storage, TileWork, solves};
use crate::execution::sweeps::carries;
use crate::execution::{Plan, Task, When};
use crate::program::{Form, StepData};

/// What the time loop tells the tasks before each run.
#[derive(Debug, Default)]
pub(crate) struct Control {
    pub(crate) this: StepData,
    pub(crate) starts_status: bool,
    pub(crate) awaits_status: bool,
}

/// A value that is not finite. The earliest one compares as the least.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(crate) struct Fault {
    pub(crate) step: u64,
    pub(crate) field: usize,
    pub(crate) point: [usize; 3],
    pub(crate) time: f64,
}

impl Fault {
    pub(crate) fn record(self, earliest: &mut Option<Fault>) {
        if earliest.is_none_or(|earliest| self < earliest) {
            *earliest = Some(self);
        }
    }
}

pub(crate) struct Engine<'a> {
    pub(crate) plan: &'a Plan,
    pub(crate) storage: &'a Storage,
    pub(crate) network: &'a Network,
    pub(crate) control: RwLock<Control>,
    pub(crate) next_step: NextStep<'a>,
    pub(crate) fault: Mutex<Option<Fault>>,
}

impl Engine<'_> {
    /// Sets this rank's input to a `step`'s all-reduce. Lagged maxima are the `local` ones that the step before found.
    /// Others start from −∞, except that a static one keeps its `global` value from the initial evaluation. A constant
    /// is set afresh, since another of the run's programs may have left its own maximum in that place.
    pub(crate) fn prepare_maxima(&self, [global, local]: [&[f64]; 2], step: &StepData) {
        let (mut all_reduce, program) = (self.network.maxima.lock(), &self.plan.program);
        self.network.clear_totals();
        if program.style.lags_reductions {
            return all_reduce.values().copy_from_slice(local);
        }
        for ((value, reduction), &known) in all_reduce.values().iter_mut().zip(&program.reductions).zip(global) {
            let is_known = reduction.is_static() && !step.is_initial_evaluation();
            *value = reduction.expr.as_constant().unwrap_or(if is_known { known } else { f64::NEG_INFINITY });
        }
    }

    fn tile(&self, step: &StepData, number: usize, tile: usize, worker: usize) {
        let Engine { plan, storage, network, .. } = *self;
        let (pass, is_last) = (&plan.passes.all[number], number + 1 == plan.passes.all.len());
        let space = &mut storage.workspaces[worker].lock();
        let work = TileWork { plan, storage, step, tile };
        let (style, is_initial_evaluation) = (plan.program.style, step.is_initial_evaluation());
        work.compute(pass, network, space);
        // Each convolution makes a decaying tail smaller, and a step of order 3 chains nine of them. Flushing after
        // each stage keeps the tail clear of the slow subnormal numbers.
        if style.checks_results && plan.passes.all.get(number + 1).is_some_and(|next| next.stage > pass.stage) {
            pass.stores.iter().for_each(|&value| work.flush_held(value, space));
        }
        work.store(pass, !(is_last && is_initial_evaluation && style.is_in_place), space);
        if !style.lags_reductions && number == plan.passes.reducing {
            space.hand_over_maxima(network.maxima.lock().values());
        }
        if !is_last || !style.checks_results {
            return;
        }
        for field in 0..plan.program.results.len() {
            let is_finite = !is_initial_evaluation && work.flush_state(field);
            // A wave's u_t need not be searched: if it is not finite, neither is its field after the same step.
            if !is_finite
                && field < plan.program.watched.len()
                && let Some(point) = work.first_non_finite(field)
            {
                Fault { step: step.number, field, point, time: step.end }.record(&mut self.fault.lock());
            }
        }
        self.next_step.work_ahead(tile, |step| {
            let ahead = TileWork { step, ..work };
            ahead.compute(&plan.passes.all[0], network, space);
            ahead.store(&plan.passes.all[0], true, space);
        });
    }

    /// Does a scan or a send for `this` step or the next. It is skipped if it can be done `ahead` and has been.
    fn for_step(&self, this: &StepData, ahead: bool, when: When, work: impl FnOnce(&StepData) -> Outcome) -> Outcome {
        match when {
            When::This if self.next_step.has_sent() && ahead => Outcome::Skipped,
            When::This => work(this),
            When::Next => self.next_step.for_next_step(work),
        }
    }

    fn await_maxima(&self, step: &StepData) -> Outcome {
        let outcome = self.network.finish(&self.network.maxima, step.is_traced);
        if outcome == Outcome::Done {
            self.next_step.learn_maxima(self.network.maxima.lock().values());
        }
        outcome
    }
}

impl Work<Task> for Engine<'_> {
    fn run(&self, task: &Task, worker: usize) -> Outcome {
        let Engine { plan, network, .. } = *self;
        let Control { this, starts_status, awaits_status } = &*self.control.read();
        let is_line_solve = |exchange: usize| plan.program.exchanges[exchange].form == Form::LineSolve;
        match *task {
            Task::Tile { pass: 0, tile } if self.next_step.is_done_ahead(tile, this) => Outcome::Skipped,
            Task::Tile { pass, tile } => {
                self.tile(this, pass, tile, worker);
                Outcome::Done
            }
            Task::Scan { exchange, pencil, when } => {
                self.for_step(this, plan.is_scanned_ahead(exchange), when, |step| {
                    match is_line_solve(exchange) {
                        true => solves::scan(self, exchange, pencil),
                        false => carries::scan(self, step, exchange, pencil),
                    }
                    Outcome::Done
                })
            }
            Task::Close { exchange, pencil } => {
                match is_line_solve(exchange) {
                    true => solves::close(self, exchange, pencil),
                    false => carries::close(self, this, exchange, pencil),
                }
                Outcome::Done
            }
            Task::Send { link, when } => {
                let is_ahead = plan.is_sent_ahead(&network.comm_plan.sends[link]);
                self.for_step(this, is_ahead, when, |step| network.send(self, step, link))
            }
            Task::Receive { link } => network.receive(plan, this, link),
            Task::StartMaxima => network.start(&network.maxima),
            Task::AwaitMaxima => self.await_maxima(this),
            Task::StartTotals => network.start(network.totals()),
            Task::AwaitTotals => network.finish(network.totals(), this.is_traced),
            Task::StartStatus if *starts_status => network.start(&network.status),
            Task::AwaitStatus if *awaits_status => network.finish(&network.status, this.is_traced),
            Task::StartStatus | Task::AwaitStatus | Task::Barrier => Outcome::Skipped,
        }
    }

    fn progress(&self) {
        self.network.progress();
    }

    fn needs_progress(&self) -> bool {
        self.plan.partition.layout.size() > 1
    }

    fn stalled(&self, states: &[TaskState]) {
        const MAX_LISTED: usize = 12;
        let (graph, rank) = (&self.network.graph, self.plan.rank);
        let pending = graph.ids().filter(|task| states[task.index()] == TaskState::Pending).map(|task| {
            let label = graph.label(task);
            match (graph[task], label.details.iter().find(|detail| detail.0 == "peer")) {
                (_, Some((_, peer))) => format!("\n  {} waits for rank {peer}", label.name()),
                (Task::AwaitMaxima | Task::AwaitTotals | Task::AwaitStatus, _) => {
                    format!("\n  {} waits for all ranks", label.name())
                }
                _ => format!("\n  {} is running or about to", label.name()),
            }
        });
        let mut lines: Vec<String> = pending.collect();
        if lines.len() > MAX_LISTED {
            let more = format!("\n  and {} more", lines.len() - MAX_LISTED);
            lines.splice(MAX_LISTED.., [more]);
        }
        if let Some(directory) = &self.plan.options.stall_dumps {
            let path = directory.join(format!("stall-rank-{rank}.dot"));
            let dot = graph.dump().with_states(states).collapsed().to_dot();
            lines.push(match std::fs::create_dir_all(directory).and_then(|()| std::fs::write(&path, dot)) {
                Ok(()) => format!("\n  the graph with each task's state is in {}", path.display()),
                Err(error) => format!("\n  cannot write {}: {error}", path.display()),
            });
        }
        let (step, patience) = (self.control.read().this.number, self.plan.options.watchdog.unwrap_or_default());
        tracing::warn!("rank {rank} has finished no task for {patience:?} in step {step}:{}", lines.concat());
    }
}
