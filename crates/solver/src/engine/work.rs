//! What the executor calls: each task, and the stall report.

use convolt_kernels::{Kernel, flushing_subnormals};
use convolt_runtime::{Outcome, TaskState, Work};
use parking_lot::{Mutex, RwLock};

use super::{Network, Storage, TileWork, carries};
use crate::plan::{Half, Plan, Task};
use crate::scheme::Parameter;

/// The numbers that are fixed during one step.
#[derive(Clone, Debug, Default)]
pub(crate) struct StepData {
    /// Counted from 1.
    pub(crate) number: u64,
    /// The time after the step.
    pub(crate) end: f64,
    /// By [`Parameter::index`].
    pub(crate) parameters: Vec<f64>,
    /// Per operator, with the ν that each was made for.
    pub(crate) kernels: Vec<Kernel>,
    pub(crate) nus: Vec<f64>,
    pub(crate) is_traced: bool,
    /// Whether the run that sends this step's first messages is traced as well.
    pub(crate) is_sending_traced: bool,
}

impl StepData {
    pub(super) fn parameter(&self, parameter: Parameter) -> f64 {
        self.parameters[parameter.index()]
    }
}

/// What the time loop tells the tasks before each run.
#[derive(Debug, Default)]
pub(crate) struct Control {
    pub(crate) this: StepData,
    pub(crate) next: StepData,
    /// The run before has done this step's first pass and sent its messages.
    pub(crate) is_primed: bool,
    /// This run does the same for the next step.
    pub(crate) primes_next: bool,
    /// The run only measures speeds, and leaves the fields as they are.
    pub(crate) is_probe: bool,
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
    pub(crate) fault: Mutex<Option<Fault>>,
}

impl Engine<'_> {
    fn tile(&self, control: &Control, number: usize, tile: usize, worker: usize) {
        let Engine { plan, storage, network, .. } = *self;
        let (pass, is_last) = (&plan.passes.all[number], number + 1 == plan.passes.all.len());
        let space = &mut storage.workspaces[worker].lock();
        let work = TileWork { plan, storage, step: &control.this, tile };
        work.compute(pass, network, space);
        work.store(pass, !(is_last && control.is_probe), space);
        if !is_last {
            return;
        }
        for field in 0..plan.problem.fields.len() {
            if let Some(point) = work.first_non_finite(field) {
                Fault { step: control.this.number, field, point, time: control.this.end }
                    .record(&mut self.fault.lock());
            }
        }
        if control.primes_next {
            TileWork { step: &control.next, ..work }.compute(&plan.passes.all[0], network, space);
        }
    }

    /// The step that a task of the first pass works for, or none if it has nothing to do in this run.
    fn step_for<'a>(&self, control: &'a Control, is_done_ahead: bool, half: Half) -> Option<&'a StepData> {
        match half {
            Half::This => (!(control.is_primed && is_done_ahead)).then_some(&control.this),
            Half::Next => control.primes_next.then_some(&control.next),
        }
    }
}

impl Work<Task> for Engine<'_> {
    fn run(&self, task: &Task, worker: usize) -> Outcome {
        let Engine { plan, storage, network, .. } = *self;
        let control = &*self.control.read();
        let compute = |work: &dyn Fn()| {
            flushing_subnormals(work);
            Outcome::Done
        };
        match *task {
            Task::Tile { pass: 0, .. } if control.is_primed => Outcome::Skipped,
            Task::Tile { pass, tile } => compute(&|| self.tile(control, pass, tile, worker)),
            Task::Scan { exchange, pencil, half } => self
                .step_for(control, plan.has_sums_ahead(exchange), half)
                .map_or(Outcome::Skipped, |step| compute(&|| carries::scan(plan, storage, step, exchange, pencil))),
            Task::Close { exchange, pencil } => {
                compute(&|| carries::close(plan, storage, network, &control.this, exchange, pencil))
            }
            Task::Send { link, half } => self
                .step_for(control, plan.is_sent_ahead(&network.wiring.sends[link]), half)
                .map_or(Outcome::Skipped, |step| network.send(plan, storage, step, link)),
            Task::Receive { link } => network.receive(plan, &control.this, link),
            Task::StartSpeeds => network.start(&network.speeds),
            Task::AwaitSpeeds => network.finish(&network.speeds, control.this.is_traced),
            Task::StartStatus if control.starts_status => network.start(&network.status),
            Task::AwaitStatus if control.awaits_status => network.finish(&network.status, control.this.is_traced),
            Task::StartStatus | Task::AwaitStatus | Task::Barrier => Outcome::Skipped,
        }
    }

    fn progress(&self) {
        self.network.comm.progress();
    }

    fn stalled(&self, states: &[TaskState]) {
        const MOST_LISTED: usize = 12;
        let (graph, rank) = (&self.network.graph, self.plan.rank);
        let pending = graph.ids().filter(|task| states[task.index()] == TaskState::Pending).map(|task| {
            let label = graph.label(task);
            match (graph[task], label.details.iter().find(|detail| detail.0 == "peer")) {
                (_, Some((_, peer))) => format!("\n  {} waits for rank {peer}", label.name()),
                (Task::AwaitSpeeds | Task::AwaitStatus, _) => format!("\n  {} waits for all ranks", label.name()),
                _ => format!("\n  {} is running or about to", label.name()),
            }
        });
        let mut lines: Vec<String> = pending.collect();
        if lines.len() > MOST_LISTED {
            let more = format!("\n  and {} more", lines.len() - MOST_LISTED);
            lines.splice(MOST_LISTED.., [more]);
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
