//! A task graph and a work-stealing executor, for solvers that run the same graph every step.
//!
//! The crate knows no PDE and no MPI. A task is any value; a [`Work`] says how to run one. A task
//! that waits for the outside world returns [`Outcome::Pending`] and is tried again between other
//! tasks, so a message in flight never blocks a worker.
//!
//! ```
//! use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
//! use convolt_runtime::{Executor, Graph, Label, Next, Outcome};
//!
//! enum Task { Receive, Interior, Rim }
//!
//! let mut graph = Graph::default();
//! let receive = graph.add(Label::new("halo.recv", "receive"), Task::Receive);
//! graph.add(Label::new("stencil", "interior"), Task::Interior);
//! let rim = graph.add(Label::new("stencil", "rim"), Task::Rim);
//! graph.precede(receive, rim);
//!
//! // This message arrives only once the interior is done, so blocking on it would deadlock.
//! let (interiors, rims) = (AtomicU32::new(0), AtomicU32::new(0));
//! let work = |task: &Task| {
//!     match task {
//!         Task::Receive if interiors.load(SeqCst) == rims.load(SeqCst) => return Outcome::Pending,
//!         Task::Receive => 0,
//!         Task::Interior => interiors.fetch_add(1, SeqCst),
//!         Task::Rim => rims.fetch_add(1, SeqCst),
//!     };
//!     Outcome::Done
//! };
//!
//! let pool = rayon::ThreadPoolBuilder::new().num_threads(2).build()?;
//! let ten_steps = || if rims.load(SeqCst) < 10 { Next::Run } else { Next::Stop };
//! Executor::new(&pool).run(&graph, &work, ten_steps)?;
//! assert_eq!(interiors.load(SeqCst), 10);
//! assert!(graph.dump().to_dot().contains("receive"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod collapse;
mod dot;
mod dump;
pub mod events;
mod executor;
mod graph;
mod hazards;
mod ready;
mod worker;

pub use dump::{Dump, DumpedTask};
pub use executor::{Executor, Next, Outcome, TaskPanic, TaskState, Work};
pub use graph::{Flight, Graph, Label, TaskId};
pub use hazards::Hazards;
