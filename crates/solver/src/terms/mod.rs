//! A problem's equations as lists of terms, which is all that the schemes see of them.
//!
//! A term is in a list only if it has an effect, so nothing else has to ask whether a formula is zero.

mod ends;
mod equation;
mod families;
mod first_order;
mod imposed;
mod on_faces;
mod rate;
mod spectrum;
mod term;

pub(crate) use ends::{Condition, End, PlainEnd};
pub(crate) use equation::Equation;
pub(crate) use families::Dependence;
pub(crate) use first_order::first_order;
pub(crate) use imposed::{imposed_values, values_on_wall};
pub(crate) use rate::{as_divergence, summands};
pub(crate) use spectrum::Spectrum;
pub(crate) use term::{Role, Term};
