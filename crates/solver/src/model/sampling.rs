//! Samples a formula on a coarse lattice of the grid's points. Every rank gets the same answer.

use std::collections::BTreeSet;

use convolt_expr::forms::{at_time, partial_derivative, where_finite};
use convolt_expr::{Binary, Expr, Formula, Inputs, Scratch, Tape, Variable};
use convolt_kernels::{Axis, Isa, Shape, Side};

use super::forcing::signals_of;
use super::time_at;
use crate::problem::Problem;

/// The approximate number of points in the lattice: when it is sampled at one time, and at each of many.
const POINTS_AT_START: f64 = 4096.0;
const POINTS_OVER_RUN: f64 = 128.0;

/// A formula whose pulses and switches need more samples than this is taken to repeat itself.
const MAX_TELLING_TIMES: usize = 96;

/// How many more are spread over the run. Both numbers are choices, which keep the set-up short.
const SPREAD_TIMES: u32 = 32;

/// The largest value of a formula of the initial data that the lattice finds.
pub(crate) fn maximum_at_start(problem: &Problem, expr: &Expr) -> f64 {
    let initial: Vec<&Expr> = problem.initial_data().collect();
    let expr = expr.expanded().substitute(&|variable| {
        let Variable::Field { index, derivatives } = variable else { return None };
        Some(partial_derivative(initial[index].clone(), derivatives))
    });
    maximum(problem, &expr, POINTS_AT_START, &[problem.time.start], &[])
}

/// The same for a formula with no derivatives, where the unknowns are arrays. `sample` gives an unknown's values in C
/// order, at the points that have these indices along each axis.
pub(crate) fn maximum_of_arrays(
    problem: &Problem,
    expr: &Expr,
    sample: impl Fn(usize, &[Vec<usize>; 3]) -> Vec<f64>,
) -> f64 {
    let Lattice { shape, indices, .. } = Lattice::new(problem, POINTS_AT_START);
    let mut arrays = vec![vec![0.0; shape.values()]; expr.fields().max().map_or(0, |last| last + 1)];
    for unknown in expr.fields() {
        let rows = arrays[unknown].chunks_exact_mut(shape.pitch());
        let (values, length) = (sample(unknown, &indices), indices[shape.row_axis()].len());
        rows.zip(values.chunks_exact(length)).for_each(|(row, values)| row[..length].copy_from_slice(values));
        shape.fill_padding(&mut arrays[unknown]);
    }
    let expr = expr.substitute(&|variable| match variable {
        Variable::Field { index, .. } => Some(Variable::Array(index).into()),
        _ => None,
    });
    maximum(problem, &expr, POINTS_AT_START, &[problem.time.start], &arrays)
}

/// The largest value of a formula of position and time that the lattice finds at these times.
pub(crate) fn maximum_over_time(problem: &Problem, expr: &Expr, times: &[f64]) -> f64 {
    maximum(problem, expr, POINTS_OVER_RUN, if expr.depends_on(Variable::Time) { times } else { &times[..1] }, &[])
}

/// The same over the whole run, wherever the formula is finite. It is sampled at the first few dozen pulses and switches, and at times that
/// are spread over the run. A formula with fields is sampled at just one time, with their initial data.
pub(crate) fn maximum_in_run(problem: &Problem, expr: &Expr) -> f64 {
    let (expr, run) = (where_finite(expr.expanded()), [0.0, 1.0].map(|share| time_at(problem, share)));
    let at_some_time = maximum_at_start(problem, &at_time(&expr, &time_at(problem, 0.382).into()));
    if !expr.depends_on(Variable::Time) || expr.has_fields() {
        return at_some_time;
    }
    let mut times =
        signals_of(problem, std::slice::from_ref(&expr), run).first_telling_times(run, 1, MAX_TELLING_TIMES);
    times.extend(spread_shares(SPREAD_TIMES).map(|share| time_at(problem, share)));
    at_some_time.max(maximum_over_time(problem, &expr, &times))
}

/// Shares of a run that are spread by the golden ratio, which no period matches.
pub(super) fn spread_shares(count: u32) -> impl Iterator<Item = f64> + Clone {
    (1..=count).map(|number| (f64::from(number) * 0.618_034).fract())
}

/// The values of such a formula on the lattice, for each of these times.
pub(crate) fn values_over_time(problem: &Problem, expr: &Expr, times: &[f64]) -> Vec<Vec<f64>> {
    let (lattice, mut scratch) = (Lattice::new(problem, POINTS_OVER_RUN), Scratch::default());
    let formula = Formula::new(Some(&with_time_as_parameter(expr)), &[], lattice.shape.row_axis());
    let at = |time: &[f64]| {
        let mut values = vec![0.0; lattice.shape.values()];
        formula.evaluate(&lattice.inputs(time), &mut values, &mut [], &mut scratch);
        values
    };
    times.chunks(1).map(at).collect()
}

fn maximum(problem: &Problem, expr: &Expr, samples: f64, times: &[f64], arrays: &[Vec<f64>]) -> f64 {
    if let Some(constant) = expr.as_constant() {
        return constant;
    }
    // No rank has all of a data array, but all know its range, so try both of its extremes.
    if expr.has_data() {
        let [least, most] =
            Side::BOTH.map(|end| maximum(problem, &expr.with_extreme_data(end), samples, times, arrays));
        return least.max(most);
    }
    let lattice = Lattice::new(problem, samples);
    let formula = Formula::new(None, &[with_time_as_parameter(expr)], lattice.shape.row_axis());
    let (mut largest, mut scratch) = ([f64::MIN], Scratch::default());
    let arrays = Vec::from_iter(formula.arrays().iter().map(|&unknown| &arrays[unknown][..]));
    for time in times.chunks(1) {
        formula.evaluate(&Inputs { arrays: &arrays, ..lattice.inputs(time) }, &mut [], &mut largest, &mut scratch);
    }
    largest[0]
}

/// Formulas of position and parameters, compiled once for finding their largest values on the lattice many times.
pub(crate) struct Sampler {
    lattice: Lattice,
    formula: Formula,
    scratch: Scratch,
}

impl Sampler {
    /// The time is parameter 0. The lattice is made to hold the point `also`. A data array counts as the end of its
    /// range that gives the larger value.
    pub(crate) fn new(problem: &Problem, formulas: &[Expr], also: [usize; 3]) -> Sampler {
        let prepared = |formula: &Expr| {
            let [least, most] = Side::BOTH.map(|end| with_time_as_parameter(&formula.with_extreme_data(end)));
            if formula.has_data() { least.combine(Binary::Max, most) } else { least }
        };
        let lattice = Lattice::with_point(problem, POINTS_OVER_RUN, Some(also));
        let formula = Formula::new(None, &Vec::from_iter(formulas.iter().map(prepared)), lattice.shape.row_axis());
        Sampler { lattice, formula, scratch: Scratch::default() }
    }

    /// Raises each of the `maxima` to its formula's largest value.
    pub(crate) fn raise(&mut self, parameters: &[f64], maxima: &mut [f64]) {
        self.formula.evaluate(&self.lattice.inputs(parameters), &mut [], maxima, &mut self.scratch);
    }
}

/// A point at which a formula of position and time is likely to be large during the `run`, however narrow its peak is.
/// The grid is halved again and again, and the half with the larger bound by interval arithmetic is kept.
pub(crate) fn likely_peak(problem: &Problem, formula: &Expr, run: [f64; 2]) -> [usize; 3] {
    let (tape, mut kept) = (Tape::new(formula), problem.points().map(|points| [0, points - 1]));
    let bound = |part: &[[usize; 2]; 3]| {
        tape.enclose(|variable| match variable {
            Variable::Position(axis) => part[axis].map(|index| problem.grid.coordinate(axis, index)),
            _ => run,
        })[1]
    };
    for axis in problem.grid.axes() {
        while let [first, last] = kept[axis]
            && first < last
        {
            let mut halves = [kept; 2];
            (halves[0][axis][1], halves[1][axis][0]) = (first.midpoint(last), first.midpoint(last) + 1);
            kept = halves[usize::from(bound(&halves[1]) > bound(&halves[0]))];
        }
    }
    kept.map(|[first, _]| first)
}

/// The portable instruction set. Ranks may have different processors, and must still get the same bits.
pub(crate) fn common_isa() -> Isa {
    Isa::available().pop().expect("every processor has plain arithmetic")
}

fn with_time_as_parameter(expr: &Expr) -> Expr {
    at_time(expr, &Variable::Parameter(0).into())
}

struct Lattice {
    shape: Shape,
    indices: [Vec<usize>; 3],
    coordinates: [Vec<f64>; 3],
    isa: Isa,
}

impl Lattice {
    fn new(problem: &Problem, samples: f64) -> Lattice {
        Lattice::with_point(problem, samples, None)
    }

    fn with_point(problem: &Problem, samples: f64, also: Option<[usize; 3]>) -> Lattice {
        let (grid, points) = (&problem.grid, problem.points());
        let counts = points.map(|points| points.min(samples.powf(1.0 / grid.dimension() as f64).round() as usize));
        let indices = Axis::ALL.map(|axis| {
            let even = (0..counts[axis]).map(|k| k * points[axis] / counts[axis]);
            Vec::from_iter(BTreeSet::from_iter(even.chain(also.map(|point| point[axis]))))
        });
        let counts = indices.each_ref().map(Vec::len);
        let mut coordinates = [vec![0.0], vec![0.0], vec![0.0]];
        for axis in grid.axes() {
            coordinates[axis] = indices[axis].iter().map(|&index| grid.coordinate(axis, index)).collect();
        }
        Lattice { shape: Shape::new(&counts[..grid.dimension()]), indices, coordinates, isa: common_isa() }
    }

    fn inputs<'a>(&'a self, parameters: &'a [f64]) -> Inputs<'a> {
        let coordinates = self.coordinates.each_ref().map(Vec::as_slice);
        Inputs { isa: self.isa, shape: self.shape, coordinates, parameters, arrays: &[] }
    }
}
