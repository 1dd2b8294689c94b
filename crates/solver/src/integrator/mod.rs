//! Advancing in time. Each integrator writes one step as a program, and asks `space` for derivatives.

mod embedded;
mod gauges;
mod leapfrog;
mod ssp;
mod table;

pub(crate) use gauges::{BoundKind, Gauges};

use crate::Problem;
use crate::program::{Program, Style};
use crate::space::convolutions::Operators;
use crate::space::stencils::System;
use crate::terms::Equation;

/// One step of the paper's scheme.
pub(crate) fn convolution_step(
    problem: &Problem,
    equations: &[Equation],
    operators: &Operators,
    style: Style,
) -> Program {
    match problem.is_wave() {
        true => leapfrog::step(problem, equations, operators, style),
        false => ssp::step(problem, equations, operators, ssp::TABLES[problem.time.order - 1], style),
    }
}

/// One step of the controlled scheme, and what it measures.
pub(crate) fn controlled_step(problem: &Problem, system: &System, style: Style) -> (Program, Gauges) {
    embedded::step(problem, system, &table::SSPRK_4_3, style)
}
