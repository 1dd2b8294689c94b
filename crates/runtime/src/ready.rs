//! The tasks that are ready to run, by priority level.

use crossbeam::deque::{Steal, Stealer, Worker};
use crossbeam::queue::ArrayQueue;
use parking_lot::Mutex;

use crate::TaskId;

/// A crossbeam deque starts with room for this many, and would allocate to hold more.
const DEQUE_CAPACITY: usize = 64;

/// Each level has a deque per worker, and an injector for the roots and for what overflows.
pub(crate) struct Ready {
    levels: Vec<usize>,
    injectors: Vec<ArrayQueue<TaskId>>,
    /// By level, then by worker.
    stealers: Vec<Vec<Stealer<TaskId>>>,
    unclaimed: Vec<Mutex<Deques>>,
}

/// One worker's ends of its deques, by level.
#[derive(Default)]
pub(crate) struct Deques(Vec<Worker<TaskId>>);

impl Ready {
    pub(crate) fn new(levels: Vec<usize>, workers: usize) -> Ready {
        let mut sizes = vec![1; levels.iter().max().map_or(0, |level| level + 1)];
        levels.iter().for_each(|&level| sizes[level] += 1);
        let deques: Vec<Deques> =
            (0..workers).map(|_| Deques(sizes.iter().map(|_| Worker::new_lifo()).collect())).collect();
        Ready {
            levels,
            stealers: (0..sizes.len()).map(|level| deques.iter().map(|own| own.0[level].stealer()).collect()).collect(),
            injectors: sizes.into_iter().map(ArrayQueue::new).collect(),
            unclaimed: deques.into_iter().map(Mutex::new).collect(),
        }
    }

    pub(crate) fn claim(&self, worker: usize) -> Deques {
        std::mem::take(&mut self.unclaimed[worker].lock())
    }

    pub(crate) fn level(&self, task: TaskId) -> usize {
        self.levels[task.index()]
    }

    pub(crate) fn inject(&self, task: TaskId) {
        self.injectors[self.level(task)].push(task).expect("an injector has room for its whole level");
    }

    pub(crate) fn push(&self, own: &Deques, task: TaskId) {
        let deque = &own.0[self.level(task)];
        if deque.len() < DEQUE_CAPACITY { deque.push(task) } else { self.inject(task) }
    }

    /// The most urgent task that needs no stealing, or else the most urgent that can be stolen.
    pub(crate) fn take(&self, own: &Deques, worker: usize) -> Option<TaskId> {
        let nearby = own.0.iter().zip(&self.injectors).find_map(|(deque, injector)| {
            // A failed pop costs a memory fence, and a look does not.
            deque.pop().or_else(|| if injector.is_empty() { None } else { injector.pop() })
        });
        nearby.or_else(|| {
            let victims = self.stealers.iter().flat_map(|level| level[worker + 1..].iter().chain(&level[..worker]));
            victims.filter(|victim| !victim.is_empty()).map(Stealer::steal).find_map(Steal::success)
        })
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.injectors.iter().all(ArrayQueue::is_empty) && self.stealers.iter().flatten().all(Stealer::is_empty)
    }
}
