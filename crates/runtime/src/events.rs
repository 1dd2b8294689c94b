//! The `tracing` events that describe a run, and the clock that stamps them.
//!
//! | target | when | fields |
//! |---|---|---|
//! | [`DECLARED`] | per task, before a graph's first traced run | `task`, `kind`, `name`, `details`, `after` |
//! | [`RAN`] | per task that did work in a traced run | `task`, `worker`, `start`, `end` |
//! | [`BEGAN`] | before each traced run | `step`, `retakes`, `start`, `offset` |
//! | [`REJECTED`] | after a traced run whose result is dropped | `start` |
//! | [`SENT`] | inside a task that sends | `flow` |
//! | [`ARRIVED`] | inside the task that ends a flight | `flow`, `start`, `end`, `bytes` |
//! | [`COUNTED`] | when a quantity changes | `name`, `value`, `start` |
//!
//! `details` holds a `name=value` line each, and `after` the predecessors' numbers with spaces
//! between. A declaration of task 0 begins a new graph.

use std::sync::LazyLock;
use std::time::Instant;

use crate::Graph;

/// The target of the event that describes a task.
pub const DECLARED: &str = "convolt::declared";

/// The target of the event that times a task.
pub const RAN: &str = "convolt::ran";

/// The target of [`began`].
pub const BEGAN: &str = "convolt::began";

/// The target of [`rejected`].
pub const REJECTED: &str = "convolt::rejected";

/// The target of [`sent`].
pub const SENT: &str = "convolt::sent";

/// The target of [`arrived`].
pub const ARRIVED: &str = "convolt::arrived";

/// The target of [`counted`].
pub const COUNTED: &str = "convolt::counted";

/// Whether an event with this target is one of those above.
pub fn is_timeline(target: &str) -> bool {
    [DECLARED, RAN, BEGAN, REJECTED, SENT, ARRIVED, COUNTED].contains(&target)
}

/// Marks the start of a step. `offset` takes this process's clock to the whole job's.
pub fn began(step: u64, offset: i64) {
    began_attempt(step, 0, offset);
}

/// As [`began`], for a step that has been [`rejected`] so many times before.
pub fn began_attempt(step: u64, retakes: u32, offset: i64) {
    tracing::trace!(target: BEGAN, step, retakes, start = now(), offset);
}

/// Marks the start of a graph that only reads the state after a step. `output` tells it from the others after that step.
#[doc(hidden)]
pub fn began_output(step: u64, output: u32, offset: i64) {
    tracing::trace!(target: BEGAN, step, output, start = now(), offset);
}

/// Notes that the step that has just run will be taken again.
pub fn rejected() {
    tracing::trace!(target: REJECTED, start = now());
}

/// Notes that the running task sent the message that both ends know as `flow`.
pub fn sent(flow: u64) {
    tracing::trace!(target: SENT, flow);
}

/// Notes that the running task took in something that set off at `start` on the job's clock.
pub fn arrived(flow: Option<u64>, start: u64, bytes: usize) {
    tracing::trace!(target: ARRIVED, flow, start, end = now(), bytes);
}

/// Notes a quantity's new value.
pub fn counted(name: &str, value: f64) {
    tracing::trace!(target: COUNTED, name, value, start = now());
}

/// Nanoseconds on this process's monotonic clock.
pub fn now() -> u64 {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    START.elapsed().as_nanos() as u64
}

/// Describes every task of a graph. Call it once before the graph's first traced run.
pub fn declare<T>(graph: &Graph<T>) {
    for task in graph.ids() {
        let label = graph.label(task);
        let details: Vec<String> = label.details.iter().map(|(name, value)| format!("{name}={value}")).collect();
        let after: Vec<String> = graph.predecessors[task.index()].iter().map(|task| task.0.to_string()).collect();
        tracing::trace!(
            target: DECLARED,
            task = task.index(),
            kind = label.kind,
            name = label.name().as_str(),
            details = details.join("\n").as_str(),
            after = after.join(" ").as_str(),
        );
    }
}
