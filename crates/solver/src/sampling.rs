//! Looking at a formula on a coarse lattice, before there are any arrays. Every rank gets the same answer.

use convolt_expr::{Expr, Formula, Inputs, Scratch, Variable};
use convolt_kernels::{Isa, Shape};

use crate::Problem;
use crate::formulas::{at_time, partial_derivative};

/// The points of the lattice, roughly: for one time, and for each of many.
const POINTS_AT_START: f64 = 4096.0;
const POINTS_OVER_RUN: f64 = 128.0;

/// The largest value of a formula of the initial data that the lattice finds.
pub(crate) fn maximum_at_start(problem: &Problem, expr: &Expr) -> f64 {
    let initial: Vec<&Expr> = problem.initial_data().collect();
    let expr = expr.expanded().substitute(&|variable| {
        let Variable::Field { index, derivatives } = variable else { return None };
        Some(partial_derivative(initial[index].clone(), derivatives))
    });
    maximum(problem, &expr, POINTS_AT_START, &[problem.time.start])
}

/// The largest value of a formula of position and time that the lattice finds at these times.
pub(crate) fn maximum_over_time(problem: &Problem, expr: &Expr, times: &[f64]) -> f64 {
    maximum(problem, expr, POINTS_OVER_RUN, if expr.depends_on(Variable::Time) { times } else { &times[..1] })
}

fn maximum(problem: &Problem, expr: &Expr, samples: f64, times: &[f64]) -> f64 {
    if let Some(constant) = expr.as_constant() {
        return constant;
    }
    let (grid, points) = (&problem.grid, problem.points());
    let counts = points.map(|points| points.min(samples.powf(1.0 / grid.dimension() as f64).round() as usize));
    let mut coordinates = [vec![0.0], vec![0.0], vec![0.0]];
    for axis in grid.axes() {
        let at = |sample: usize| grid.coordinate(axis, sample * points[axis] / counts[axis]);
        coordinates[axis] = (0..counts[axis]).map(at).collect();
    }
    let shape = Shape::new(&counts[..grid.dimension()]);
    let formula = Formula::new(None, &[at_time(expr, &Variable::Parameter(0).into())], shape.row_axis());
    // Ranks may differ in their processors, and the plain instruction set is the one that all have.
    let isa = Isa::available().pop().expect("every processor has plain arithmetic");
    let (mut largest, mut scratch) = ([f64::MIN], Scratch::default());
    for parameters in times.chunks(1) {
        let coordinates = coordinates.each_ref().map(Vec::as_slice);
        formula.evaluate(
            &Inputs { isa, shape, coordinates, parameters, arrays: &[] },
            &mut [],
            &mut largest,
            &mut scratch,
        );
    }
    largest[0]
}
