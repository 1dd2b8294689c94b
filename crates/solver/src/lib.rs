//! Time-dependent PDEs by error-controlled finite differences or by successive convolution, with each step run as a task graph.
//!
//! Describe a [`Problem`], give it to a [`Solver`] with a group of ranks, advance it, and read the
//! fields:
//!
//! ```
//! use std::f64::consts::TAU;
//! use convolt_solver::{Axis, Expr, Field, Grid, Local, Options, Problem, Solver, StepRule, Unary};
//!
//! let mut heat = Field::new("u", Expr::position(Axis::X).apply(Unary::Sin));
//! heat.diffusion[Axis::X] = Expr::field(0);
//! let mut problem = Problem::new(Grid::new(&[64], &[0.0], &[TAU]), vec![heat], 1.0);
//! problem.time.step = StepRule::Fixed(0.01);
//! problem.time.order = 3;
//!
//! let mut solver = Solver::new(problem, Options::default(), &Local::alone())?;
//! solver.advance_to(1.0)?;
//! assert!((solver.statistics(0).max - (-1.0_f64).exp()).abs() < 1e-5);
//! # Ok::<(), convolt_solver::Error>(())
//! ```
//!
//! That is the paper's scheme. The controlled one takes any equation, and chooses its own steps:
//!
//! ```
//! use convolt_solver::{Axis, Boundary, Expr, Field, Grid, Local, Options, Problem, Solver};
//!
//! // u_t = div(k grad u) with k = 1 + x, between a hot wall and a cold one.
//! let (u, x) = (Expr::field(0), Expr::position(Axis::X));
//! let mut heat = Field::new("u", 0.0);
//! heat.rate = Expr::divergence(&[(1.0 + x) * u.differentiated(Axis::X)]);
//! heat.boundary[Axis::X] = Some([Boundary::Dirichlet(1.0.into()), Boundary::Dirichlet(0.0.into())]);
//! let problem = Problem::controlled(Grid::new(&[32], &[0.0], &[1.0]), vec![heat], 1.0, 1e-4);
//!
//! let mut solver = Solver::new(problem, Options::default(), &Local::alone())?;
//! solver.advance_to(1.0)?;
//! assert!((solver.values(0)[16] - (1.0 - 1.5_f64.log2())).abs() < 1e-4);
//! # Ok::<(), convolt_solver::Error>(())
//! ```
//!
//! Inside, a problem goes through these folders in turn:
//!
//! ```text
//!                    ┌─► space ─► linear ─► time ─┐
//! problem ─► model ──┤                            ├─► program ─► execution
//!                    └─► convolution ─────────────┘
//! ```
//!
//! `model` lists each unknown's terms. The upper way is the controlled scheme, and the lower the paper's. Each writes one step
//! as a `program` of operations on whole arrays, which `execution` cuts into tasks and runs. `driver` has the time loop, and
//! asks `control` for the controlled scheme's steps. `docs/architecture.md` says what each folder may use.

mod control;
mod convolution;
mod driver;
mod execution;
mod linear;
mod model;
mod problem;
mod program;
mod space;
mod time;

#[cfg(feature = "mpi")]
pub use convolt_comm::Mpi;
pub use convolt_comm::{Comm, Layout, Local};
pub use convolt_expr::{Binary, Coordinates, Expr, Scope, Source, Table, Unary};
pub use convolt_kernels::{Axis, Isa, Side};
pub use driver::{Clock, Errors, Level, Message, Outline, Progress, Solver, Statistics, StepLimit, Stop, WallFlux};
#[doc(hidden)]
pub use driver::{Graph, Paths, available_memory, tuple};
pub use execution::{Options, Region};
#[doc(hidden)]
pub use model::Geometry;
/// The release of the `mpi` crate whose communicators [`Mpi::duplicate`] takes.
#[cfg(feature = "mpi")]
pub use mpi;
pub use problem::{
    Boundary, Coupling, Error, Field, Grid, Integrator, MAX_FIELDS, Method, Problem, ProblemError, Quadrature, Scheme,
    StepRule, Time, Wave,
};
pub use program::Schedule;
