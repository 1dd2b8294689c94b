//! Advancing in time. Each integrator writes one step as a program, and asks `space` for derivatives.

mod leapfrog;
mod ssp;

use crate::Problem;
use crate::program::{Program, Style};
use crate::space::convolutions::Operators;
use crate::terms::Equation;

/// One time step of a problem.
pub(crate) fn step_program(problem: &Problem, equations: &[Equation], operators: &Operators, style: Style) -> Program {
    match problem.is_wave() {
        true => leapfrog::step(problem, equations, operators, style),
        false => ssp::step(problem, equations, operators, ssp::TABLES[problem.time.order - 1], style),
    }
}
