//! What the executor calls: each task, and the stall report.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use convolt_kernels::{Kernel, flushing_subnormals};
use convolt_runtime::{Outcome, TaskState, Work};
use parking_lot::{Mutex, RwLock};

use super::{Network, Storage, TileWork, carries};
use crate::Clock;
use crate::clock::Pace;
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
    /// The run before has sent this step's first messages.
    pub(crate) has_sent_ahead: bool,
    /// The run only measures speeds, and leaves the fields as they are.
    pub(crate) is_probe: bool,
    pub(crate) starts_status: bool,
    pub(crate) awaits_status: bool,
}

/// The step after the running one.
#[derive(Debug)]
pub(crate) struct Upcoming {
    /// The clock as it will be after the running step.
    pub(crate) clock: Clock,
    /// The time that it will head for, or none if it will not come.
    pub(crate) target: Option<f64>,
    pub(crate) data: StepData,
    /// Whether `data` has been worked out yet.
    pub(crate) is_known: bool,
}

impl Upcoming {
    pub(crate) fn foresee(&mut self, pace: Pace<'_>) {
        let size = self.target.and_then(|target| pace.step_size(&self.clock, target));
        size.inspect(|size| pace.describe(&self.clock, size.length, &mut self.data));
        self.is_known = size.is_some();
    }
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
    pub(crate) upcoming: RwLock<Upcoming>,
    pub(crate) pace: Pace<'a>,
    pub(crate) fault: Mutex<Option<Fault>>,
    /// Per tile, the last step whose first pass was done ahead.
    primed_for: Vec<AtomicU64>,
}

impl<'a> Engine<'a> {
    pub(crate) fn new(
        plan: &'a Plan,
        storage: &'a Storage,
        network: &'a Network,
        pace: Pace<'a>,
        clock: &Clock,
    ) -> Engine<'a> {
        let upcoming =
            Upcoming { clock: clock.clone(), target: None, data: StepData::default(), is_known: false }.into();
        let primed_for = plan.block.tiles.iter().map(|_| 0.into()).collect();
        Engine { plan, storage, network, control: Default::default(), upcoming, pace, fault: None.into(), primed_for }
    }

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
        if let Some(upcoming) = self.upcoming.try_read().filter(|upcoming| upcoming.is_known) {
            let ahead = TileWork { step: &upcoming.data, ..work };
            ahead.compute(&plan.passes.all[0], network, space);
            ahead.store(&plan.passes.all[0], true, space);
            self.primed_for[tile].store(upcoming.data.number, Relaxed);
        }
    }

    /// Does a scan or a send for the step that it works for, if it has anything to do in this run.
    fn for_step(
        &self,
        control: &Control,
        is_done_ahead: bool,
        half: Half,
        work: impl FnOnce(&StepData) -> Outcome,
    ) -> Outcome {
        match half {
            Half::This if control.has_sent_ahead && is_done_ahead => Outcome::Skipped,
            Half::This => work(&control.this),
            Half::Next => Some(self.upcoming.read())
                .filter(|upcoming| upcoming.is_known)
                .map_or(Outcome::Skipped, |upcoming| work(&upcoming.data)),
        }
    }

    fn await_speeds(&self, control: &Control) -> Outcome {
        let outcome = self.network.finish(&self.network.speeds, control.this.is_traced);
        if outcome == Outcome::Done && self.plan.looks_ahead && !self.plan.sends_ahead {
            let mut upcoming = self.upcoming.write();
            upcoming.clock.lagged.copy_from_slice(self.network.speeds.lock().values());
            upcoming.foresee(self.pace);
        }
        outcome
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
            Task::Tile { pass: 0, tile } if self.primed_for[tile].load(Relaxed) == control.this.number => {
                Outcome::Skipped
            }
            Task::Tile { pass, tile } => compute(&|| self.tile(control, pass, tile, worker)),
            Task::Scan { exchange, pencil, half } => {
                self.for_step(control, plan.is_scanned_ahead(exchange), half, |step| {
                    compute(&|| carries::scan(plan, storage, step, exchange, pencil))
                })
            }
            Task::Close { exchange, pencil } => {
                compute(&|| carries::close(plan, storage, network, &control.this, exchange, pencil))
            }
            Task::Send { link, half } => {
                self.for_step(control, plan.is_sent_ahead(&network.wiring.sends[link]), half, |step| {
                    network.send(plan, storage, step, link)
                })
            }
            Task::Receive { link } => network.receive(plan, &control.this, link),
            Task::StartSpeeds => network.start(&network.speeds),
            Task::AwaitSpeeds => self.await_speeds(control),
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
