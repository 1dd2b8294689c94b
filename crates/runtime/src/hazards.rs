//! Deriving dependencies from what tasks read and write.

use std::collections::HashMap;
use std::hash::Hash;

use crate::{Graph, TaskId};

/// Orders tasks so that the graph computes what running them one by one, as added, would.
///
/// `R` names a piece of data. Declare each task's accesses right after adding it.
#[derive(Debug)]
pub struct Hazards<R> {
    accesses: HashMap<R, Access>,
}

#[derive(Debug, Default)]
struct Access {
    writer: Option<TaskId>,
    readers: Vec<TaskId>,
}

impl<R> Default for Hazards<R> {
    fn default() -> Self {
        Hazards { accesses: HashMap::new() }
    }
}

impl<R: Eq + Hash> Hazards<R> {
    /// Makes `task` wait for the last writer of everything it touches, and for the readers of what
    /// it overwrites.
    pub fn declare<T>(
        &mut self,
        graph: &mut Graph<T>,
        task: TaskId,
        reads: impl IntoIterator<Item = R>,
        writes: impl IntoIterator<Item = R>,
    ) {
        let mut wait_for = |earlier: TaskId| {
            if earlier != task {
                graph.precede(earlier, task);
            }
        };
        for resource in reads {
            let access = self.accesses.entry(resource).or_default();
            access.writer.into_iter().for_each(&mut wait_for);
            access.readers.push(task);
        }
        for resource in writes {
            let access = self.accesses.entry(resource).or_default();
            access.writer.replace(task).into_iter().chain(access.readers.drain(..)).for_each(&mut wait_for);
        }
    }
}
