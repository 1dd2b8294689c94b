//! The workers: how they release tasks, poll, sleep and stop.
//!
//! # Task states
//! A task is *blocked* until its join counter reaches zero. Whoever takes it there re-arms it for
//! the next run and makes the task *ready*. A ready task is tried; it is then *done*, or *pending*
//! and tried again by whichever worker polls. A run ends when every sink is done.
//!
//! # Why no wake-up is lost
//! Worker 0 leads and never sleeps: it polls, and sees the run end. So an arriving message has
//! nobody to wake. A helper sleeps only after it has counted itself in `sleepers` and then, under
//! the `bed` lock, found no ready task. Whoever adds a task does so first and reads `sleepers`
//! second. A sequentially consistent fence stands between the two steps on both sides, so one of
//! them sees the other; and the waker takes `bed`, so it cannot signal between look and sleep.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize, fence};
use std::time::Duration;

use crossbeam::queue::ArrayQueue;
use crossbeam::utils::{Backoff, CachePadded};
use parking_lot::{Condvar, Mutex};

use crate::events::{RAN, now};
use crate::ready::{Deques, Ready};
use crate::{Graph, Next, Outcome, TaskId, TaskPanic, TaskState, Work};

/// Nanoseconds between the polls of a worker that has other things to do, at least …
const BUSY_POLL_INTERVAL: u64 = 50_000;

/// … and as a multiple of what its last poll took. A step can have hundreds of receives pending, each of which is tested.
const WORK_PER_POLL: u64 = 100;

/// A poll that was interrupted, or that copied large messages, must not put the next one off by more than this.
const LONGEST_POLL_INTERVAL: u64 = 2_000_000;

/// Nanoseconds that a helper looks for work before it sleeps. Waking it takes about as long.
const SPIN_TIME: u64 = 100_000;

struct Counter {
    blockers: AtomicU32,
    /// The number of the last run in which the task finished.
    finished_in: AtomicU32,
}

/// What the workers share.
pub(crate) struct Crew<'a, T, W> {
    graph: &'a Graph<T>,
    work: &'a W,
    patience: Option<Duration>,
    counters: Vec<Counter>,
    ready: Ready,
    pending: ArrayQueue<TaskId>,
    polling: CachePadded<Mutex<()>>,
    open_sinks: CachePadded<AtomicUsize>,
    /// Tasks finished, per worker, for the watchdog.
    finished: Vec<CachePadded<AtomicU64>>,
    run: AtomicU32,
    traced: AtomicBool,
    stopped: AtomicBool,
    panic: Mutex<Option<TaskPanic>>,
    sleepers: CachePadded<AtomicUsize>,
    bed: Mutex<()>,
    alarm: Condvar,
}

impl<'a, T, W: Work<T>> Crew<'a, T, W> {
    pub(crate) fn new(graph: &'a Graph<T>, work: &'a W, workers: usize, patience: Option<Duration>) -> Self {
        let counter = |before: &Vec<TaskId>| Counter { blockers: (before.len() as u32).into(), finished_in: 0.into() };
        Crew {
            graph,
            work,
            patience,
            counters: graph.predecessors.iter().map(counter).collect(),
            ready: Ready::new(graph.levels(), graph.homes(workers), workers),
            pending: ArrayQueue::new(graph.ids().len() + 1),
            polling: Default::default(),
            open_sinks: Default::default(),
            finished: (0..workers).map(|_| Default::default()).collect(),
            run: 0.into(),
            traced: false.into(),
            stopped: false.into(),
            panic: None.into(),
            sleepers: Default::default(),
            bed: Default::default(),
            alarm: Condvar::new(),
        }
    }

    pub(crate) fn into_result(self) -> Result<(), TaskPanic> {
        self.panic.into_inner().map_or(Ok(()), Err)
    }

    pub(crate) fn lead(&self, next: &mut impl FnMut() -> Next) {
        let graph = self.graph;
        let roots: Vec<TaskId> = graph.ids().filter(|task| graph.predecessors[task.index()].is_empty()).collect();
        let sinks = graph.successors.iter().filter(|after| after.is_empty()).count();
        self.as_worker(0, |worker| {
            while !self.stopped.load(Acquire) {
                match next() {
                    Next::Stop => return,
                    next => self.traced.store(next == Next::RunTraced, Relaxed),
                }
                self.run.fetch_add(1, Relaxed);
                self.open_sinks.store(sinks, Relaxed);
                roots.iter().for_each(|&root| self.ready.inject(root));
                self.wake(roots.len());
                worker.finish_run();
            }
        });
    }

    pub(crate) fn help(&self, index: usize) {
        self.as_worker(index, |worker| {
            while !self.stopped.load(Acquire) {
                let (backoff, mut idle_since) = (Backoff::new(), None);
                while !worker.run_ready() && !self.stopped.load(Acquire) {
                    if now() > *idle_since.get_or_insert_with(now) + SPIN_TIME {
                        self.sleep();
                        break;
                    }
                    backoff.snooze();
                }
            }
        });
    }

    /// Runs a worker's whole life. When any worker's ends, by a panic too, so do the others'.
    fn as_worker(&self, index: usize, life: impl FnOnce(&Worker<'_, T, W>)) {
        let worker =
            Worker { crew: self, index, deques: self.ready.claim(index), current: None.into(), next_poll: 0.into() };
        if let Err(payload) = catch_unwind(AssertUnwindSafe(|| life(&worker))) {
            let text = payload.downcast_ref::<String>().map(String::as_str);
            let message = text.or(payload.downcast_ref::<&str>().copied()).unwrap_or("no message").into();
            let name = |task| format!("task `{}`", self.graph.label(task).name());
            let place = worker.current.get().map_or("the code between tasks".into(), name);
            self.panic.lock().get_or_insert(TaskPanic { place, message });
        }
        self.stopped.store(true, Release);
        let _bed = self.bed.lock();
        self.alarm.notify_all();
    }

    fn sleep(&self) {
        let mut bed = self.bed.lock();
        self.sleepers.fetch_add(1, Relaxed);
        fence(SeqCst);
        if self.ready.is_empty() && !self.stopped.load(Acquire) {
            self.alarm.wait(&mut bed);
        }
        self.sleepers.fetch_sub(1, Relaxed);
    }

    fn wake(&self, new_tasks: usize) {
        if new_tasks == 0 || self.finished.len() == 1 {
            return;
        }
        fence(SeqCst);
        let sleepers = self.sleepers.load(Relaxed);
        if sleepers > 0 {
            let _bed = self.bed.lock();
            for _ in 0..sleepers.min(new_tasks) {
                self.alarm.notify_one();
            }
        }
    }

    fn states(&self) -> Vec<TaskState> {
        let is_done = |task: &TaskId| self.counters[task.index()].finished_in.load(Relaxed) == self.run.load(Relaxed);
        let state = |task: TaskId| match (is_done(&task), self.graph.predecessors[task.index()].iter().all(is_done)) {
            (true, _) => TaskState::Done,
            (false, true) => TaskState::Pending,
            (false, false) => TaskState::Blocked,
        };
        self.graph.ids().map(state).collect()
    }
}

struct Worker<'a, T, W> {
    crew: &'a Crew<'a, T, W>,
    index: usize,
    deques: Deques,
    current: Cell<Option<TaskId>>,
    next_poll: Cell<u64>,
}

impl<T, W: Work<T>> Worker<'_, T, W> {
    /// The leader's part of one run.
    fn finish_run(&self) {
        let crew = self.crew;
        let backoff = Backoff::new();
        // The count of finished tasks at the last look, and when to raise the alarm if it stays so.
        let (mut seen, mut deadline) = (None, None);
        while crew.open_sinks.load(Acquire) > 0 && !crew.stopped.load(Acquire) {
            if self.run_ready() {
                backoff.reset();
                continue;
            }
            self.poll();
            // Past a few spins this yields, which matters when ranks outnumber cores.
            backoff.snooze();
            if let Some(patience) = crew.patience.filter(|_| backoff.is_completed()) {
                let finished: u64 = crew.finished.iter().map(|count| count.load(Relaxed)).sum();
                if seen.replace(finished) != Some(finished) {
                    deadline = Some(u128::from(now()) + patience.as_nanos());
                } else if deadline.take_if(|deadline| u128::from(now()) > *deadline).is_some() {
                    crew.work.stalled(&crew.states());
                }
            }
        }
    }

    /// Runs a ready task and the chain of successors that it can take inline.
    fn run_ready(&self) -> bool {
        let mut next = self.crew.ready.take(&self.deques, self.index);
        let found = next.is_some();
        while let Some(task) = next {
            let outcome = self.attempt(task);
            next = if outcome == Outcome::Pending { None } else { self.release(task, true) };
            // Reading the clock takes as long as a small task does.
            if outcome == Outcome::Done && (self.crew.work.needs_progress() || !self.crew.pending.is_empty()) {
                self.poll_if_due();
            }
        }
        found
    }

    fn attempt(&self, task: TaskId) -> Outcome {
        let crew = self.crew;
        let start = crew.traced.load(Relaxed).then(now);
        self.current.set(Some(task));
        let outcome = crew.work.run(&crew.graph[task], self.index);
        self.current.set(None);
        match (outcome, start) {
            (Outcome::Pending, _) => crew.pending.push(task).expect("there is room for every task"),
            (Outcome::Done, Some(start)) => {
                tracing::trace!(target: RAN, task = task.index(), worker = self.index, start, end = now());
            }
            _ => {}
        }
        outcome
    }

    /// Counts a task as finished. Returns a successor to run inline, if that is allowed and one is
    /// at least as urgent as the task was.
    fn release(&self, task: TaskId, inline: bool) -> Option<TaskId> {
        let Crew { graph, ready, counters, .. } = self.crew;
        counters[task.index()].finished_in.store(self.crew.run.load(Relaxed), Relaxed);
        let finished = &self.crew.finished[self.index];
        finished.store(finished.load(Relaxed) + 1, Relaxed);

        let successors = &graph.successors[task.index()];
        if successors.is_empty() {
            self.crew.open_sinks.fetch_sub(1, Release);
        }
        let (mut kept, mut pushed) = (None, 0);
        // Backward, so that the deque hands them out in the order they were added.
        for &next in successors.iter().rev() {
            let blockers = &counters[next.index()].blockers;
            let all = graph.predecessors[next.index()].len() as u32;
            if all > 1 {
                if blockers.fetch_sub(1, AcqRel) > 1 {
                    continue;
                }
                blockers.store(all, Relaxed);
            }
            if ready.is_foreign(next, self.index) {
                ready.inject(next);
                pushed += 1;
                continue;
            }
            let is_best = inline && ready.level(next) <= ready.level(kept.unwrap_or(task));
            if let Some(other) = if is_best { kept.replace(next) } else { Some(next) } {
                ready.push(&self.deques, other);
                pushed += 1;
            }
        }
        self.crew.wake(pushed);
        kept
    }

    fn poll_if_due(&self) {
        let start = now();
        if start >= self.next_poll.get() {
            self.poll();
            let interval = (now() - start) * WORK_PER_POLL;
            self.next_poll.set(start + interval.clamp(BUSY_POLL_INTERVAL, LONGEST_POLL_INTERVAL));
        }
    }

    fn poll(&self) {
        let Some(_polling) = self.crew.polling.try_lock() else { return };
        self.crew.work.progress();
        for _ in 0..self.crew.pending.len() {
            if let Some(task) = self.crew.pending.pop()
                && self.attempt(task) != Outcome::Pending
            {
                self.release(task, false);
            }
        }
    }
}
