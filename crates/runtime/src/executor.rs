//! The executor's public face.

use std::time::Duration;

use parking_lot::Mutex;
use rayon::ThreadPool;

use crate::Graph;
use crate::worker::Crew;

/// What came of trying a task.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// It did its work.
    Done,
    /// It had nothing to do in this run. It counts as done, and leaves no mark in a trace.
    Skipped,
    /// It waits for something outside the graph, and must be tried again.
    Pending,
}

/// Where a task stands in a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TaskState {
    /// It has finished.
    Done,
    /// Its predecessors have finished, and it has not.
    Pending,
    /// Some predecessor has not finished.
    Blocked,
}

/// Runs tasks of type `T`. A closure from a task to its [`Outcome`] is one.
pub trait Work<T>: Sync {
    /// Tries a task on the worker with this number. It must not block.
    fn run(&self, task: &T, worker: usize) -> Outcome;

    /// Drives whatever moves only when polled. One worker at a time calls it, between tasks.
    fn progress(&self) {}

    /// Whether [`Work::progress`] has anything to drive. If not, busy workers only poll while some task is pending.
    fn needs_progress(&self) -> bool {
        true
    }

    /// Hears that nothing has finished for the time given to [`Executor::watchdog`]. The run goes on.
    fn stalled(&self, _states: &[TaskState]) {}
}

impl<T, F: Fn(&T) -> Outcome + Sync> Work<T> for F {
    fn run(&self, task: &T, _worker: usize) -> Outcome {
        self(task)
    }
}

/// What to do when the graph is at rest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Next {
    /// Run the graph once more.
    Run,
    /// Run it once more, with an [event](crate::events) per task.
    RunTraced,
    /// Hand the threads back.
    Stop,
}

/// A panic that stopped a run.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{place} panicked: {message}")]
pub struct TaskPanic {
    /// The task's name, or words that say it was between tasks.
    pub place: String,
    /// The panic's message.
    pub message: String,
}

/// Runs graphs on the threads of a rayon pool.
#[derive(Clone, Copy, Debug)]
pub struct Executor<'a> {
    pool: &'a ThreadPool,
    workers: usize,
    patience: Option<Duration>,
}

impl<'a> Executor<'a> {
    /// An executor with a worker on each of the pool's threads.
    pub fn new(pool: &'a ThreadPool) -> Self {
        Executor { pool, workers: pool.current_num_threads(), patience: None }
    }

    /// Leaves the other threads asleep, for a graph too narrow to use them.
    pub fn at_most(self, workers: usize) -> Self {
        Executor { workers: workers.clamp(1, self.workers), ..self }
    }

    /// Calls [`Work::stalled`] when nothing has finished for this long.
    pub fn watchdog(self, patience: Option<Duration>) -> Self {
        Executor { patience, ..self }
    }

    /// Runs the graph again and again, asking `next` before each run.
    ///
    /// No task runs while `next` does. The workers keep the pool's threads until it says stop, so
    /// that a run costs no allocation and rarely a wake-up; `next` must not use the pool.
    pub fn run<T: Sync>(
        &self,
        graph: &Graph<T>,
        work: &impl Work<T>,
        next: impl FnMut() -> Next + Send,
    ) -> Result<(), TaskPanic> {
        let crew = Crew::new(graph, work, self.workers, self.patience);
        let next = Mutex::new(next);
        self.pool.broadcast(|thread| match thread.index() {
            0 => crew.lead(&mut *next.lock()),
            index if index < self.workers => crew.help(index),
            _ => {}
        });
        crew.into_result()
    }
}
