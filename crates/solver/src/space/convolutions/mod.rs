//! The paper's scheme in space: every derivative is a series of convolutions.

mod estimates;
mod operators;
mod rate;
mod series;
mod symbol;
mod wall_values;
mod walls;

pub(crate) use estimates::Estimates;
pub(crate) use operators::{Kind, Operator, Operators};
pub(crate) use rate::Rate;
pub(crate) use symbol::{Mode, Symbol, runge_kutta_factor};
pub(crate) use wall_values::{Moment, has_open_end};
pub(crate) use walls::{Ends, Subject};
