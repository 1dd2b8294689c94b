//! A graph as plain data, to print or compare.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::{Flight, Graph, TaskState};

/// A graph without its work. Tasks come in an order that honours the edges.
#[derive(Clone, Debug, Serialize)]
pub struct Dump {
    /// The tasks; each one's `id` is its place here.
    pub tasks: Vec<DumpedTask>,
    /// Pairs of a task and one that waits for it.
    pub edges: Vec<[usize; 2]>,
}

/// A task, or in a collapsed dump a group of them.
#[derive(Clone, Debug, Serialize)]
pub struct DumpedTask {
    /// Its place in the dump.
    pub id: usize,
    /// See [`Label::kind`](crate::Label::kind).
    pub kind: &'static str,
    /// Its stable name.
    pub name: String,
    /// How many tasks it stands for.
    pub count: usize,
    /// The details that all of those share.
    #[serde(flatten)]
    pub details: BTreeMap<&'static str, String>,
    #[serde(skip)]
    pub(crate) group: String,
    #[serde(skip)]
    pub(crate) flight: Option<Flight>,
    #[serde(skip)]
    pub(crate) state: Option<TaskState>,
}

impl<T> Graph<T> {
    /// Every task and every edge.
    pub fn dump(&self) -> Dump {
        let tasks = self.labels.iter().enumerate().map(|(id, label)| DumpedTask {
            id,
            kind: label.kind,
            name: label.name(),
            count: 1,
            details: label.details.iter().cloned().collect(),
            group: label.group.clone(),
            flight: label.flight.clone(),
            state: None,
        });
        let edges =
            self.successors.iter().enumerate().flat_map(|(from, after)| after.iter().map(move |to| [from, to.index()]));
        Dump { tasks: tasks.collect(), edges: edges.collect() }
    }
}

impl Dump {
    /// Marks each task of an uncollapsed dump with its state, which then decides its colour.
    pub fn with_states(mut self, states: &[TaskState]) -> Dump {
        self.tasks.iter_mut().zip(states).for_each(|(task, &state)| task.state = Some(state));
        self
    }

    /// Which tasks depend on any of `from`, directly or not.
    pub fn descendants(&self, from: impl Fn(&DumpedTask) -> bool) -> Vec<bool> {
        let mut reached = vec![false; self.tasks.len()];
        // Edges are sorted by their source, so a task's mark is final before its edges come up.
        self.edges.iter().for_each(|&[a, b]| reached[b] |= reached[a] || from(&self.tasks[a]));
        reached
    }

    /// Which tasks any of `to` depends on, directly or not.
    pub fn ancestors(&self, to: impl Fn(&DumpedTask) -> bool) -> Vec<bool> {
        let mut reached = vec![false; self.tasks.len()];
        self.edges.iter().rev().for_each(|&[a, b]| reached[a] |= reached[b] || to(&self.tasks[b]));
        reached
    }
}
