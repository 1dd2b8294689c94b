//! The numerical scheme, written once as a program over a few primitives.
//!
//! Nothing here knows about tiles, ranks or tasks.

mod builder;
mod operators;
mod probes;
mod program;
mod stages;
mod walls;
mod wave;

pub(crate) use operators::{Kind, Operator, Operators, Parameter};
pub(crate) use program::{Exchange, Form, Op, Operand, Program, Quantity, Reflection, Value, Wall};

use crate::{Problem, Schedule};

/// One time step of a problem.
pub(crate) fn step_program(problem: &Problem, operators: &Operators, schedule: Schedule) -> Program {
    if problem.is_wave() {
        wave::step(problem, operators, schedule)
    } else {
        stages::step(problem, operators, schedule)
    }
}
