//! The numerical scheme, written once as a program over a few primitives.
//!
//! Nothing here knows about tiles, ranks or tasks.

mod builder;
mod operators;
mod probes;
mod program;
mod series;
mod stages;
mod walls;
mod wave;

pub(crate) use operators::{Kind, Operator, Operators, Parameter};
pub(crate) use program::{
    Convolution, Digested, Exchange, Form, Op, Operand, Program, Quantity, Reflection, Value, Wall,
};

use crate::{Problem, Schedule};

/// The ways to write a step that give the same result.
#[derive(Clone, Copy)]
pub(crate) struct Style {
    pub(crate) schedule: Schedule,
    /// Per axis, whether repeated convolutions may publish from a digest.
    pub(crate) digests: [bool; 3],
}

/// One time step of a problem.
pub(crate) fn step_program(problem: &Problem, operators: &Operators, style: Style) -> Program {
    if problem.is_wave() { wave::step(problem, operators, style) } else { stages::step(problem, operators, style) }
}
