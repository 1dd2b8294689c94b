//! The [`Solver`]: setting a run up, its time loop and its clock, and access to its fields.
//!
//! `scheme` is the one place that asks which scheme runs. All else goes through its trait, which `controlled` and
//! `convolution` implement by joining the other folders' parts.

mod advance;
mod clock;
mod constraints;
mod controlled;
mod convolution;
mod data;
mod fields;
mod memory;
mod outline;
mod outputs;
mod progress;
mod scheme;
mod solver;
mod statistics;
#[cfg(test)]
mod steppers_tests;
mod time_loop;

pub use self::clock::Clock;
use self::clock::StepSize;
pub use self::controlled::StepLimit;
use self::controlled::{ControlledDriver, Safeguards};
use self::convolution::ConvolutionDriver;
pub use self::data::tuple;
pub use self::fields::Level;
pub use self::memory::available_memory;
pub use self::outline::{Graph, Message, Outline};
use self::outputs::Observers;
use self::progress::goal_reached;
pub use self::progress::{Progress, Stop};
use self::scheme::{AuditTime, Fit, SchemeDriver, prepare};
use self::solver::Knowledge;
pub use self::solver::{Paths, Solver};
pub use self::statistics::{Errors, Statistics, WallFlux};
use self::time_loop::{Pause, TimeLoop};
