//! What every [`LinearSolver`] must do. A new one is added to the list at the end.

use std::f64::consts::{PI, TAU};

use convolt_comm::{Layout, Local};
use convolt_expr::{Expr, Unary};
use convolt_kernels::Axis;

use super::{Factored, LinearSolver};
use crate::execution::{Execution, Options, Plan, Site};
use crate::model::Model;
use crate::problem::{Boundary, Field, Grid, Problem};
use crate::program::{Builder, Parameter, StepData};
use crate::space::{Stage, WallIncrement};

const CELLS: usize = 16;

/// Per field, the x with (I − `scale` ∂F/∂u) x = b, where b is the field's initial value.
fn solve<S: LinearSolver>(fields: Vec<Field>, dimension: usize, scale: f64) -> Vec<Vec<f64>> {
    let grid = Grid::new(&vec![CELLS; dimension], &vec![0.0; dimension], &vec![1.0; dimension]);
    let model = Model::of_first_order(Problem::controlled(grid, fields, 1.0, 1e-4));
    let partition = model.problem.partition(Some(Layout([1; 3])), 1).unwrap();
    let site = Site { options: Options::default(), partition, rank: 0 };
    let (mut builder, state) = Builder::new(site.style(), model.unknowns.len());
    let mut stage = Stage::new(&mut builder, &model, 2, &state);
    let solver = S::prepare(&mut stage, &Parameter::Step.expr(), &Default::default());
    let b = Vec::from_iter(state.iter().map(|array| array.expr()));
    let x = solver.solve(&mut stage, &b, &WallIncrement::new([1.0; 3], std::iter::empty()));
    let results = Vec::from_iter(x.iter().map(|array| builder.map(&array.expr())));
    builder.end_stage(&results);

    let plan = Plan::new(site, vec![builder.finish(results, Vec::new())]);
    let mut execution =
        Execution::new(plan, Local::alone(), &|axis, index| model.grid.position_at(axis, index)).unwrap();
    model.problem.initial_data().enumerate().for_each(|(slot, formula)| execution.fill(slot, formula));
    let mut step = StepData { number: 1, parameters: vec![0.0; Parameter::count(0)], ..StepData::default() };
    step.set(Parameter::Step, scale);
    execution.run_once(step, [&[]; 2]).unwrap();
    execution.storage.adopt_results(&execution.plan);
    let lattice = [partition.points.map(|points| (0..points).collect())];
    (0..state.len()).map(|slot| execution.sample(slot, &lattice).remove(0)).collect()
}

fn sine(axis: Axis, wavenumber: f64) -> Expr {
    (Expr::position(axis) * wavenumber).apply(Unary::Sin)
}

/// The eigenvalue of the three-point second difference for that sine, with its sign changed.
fn eigenvalue(wavenumber: f64) -> f64 {
    (2.0 * CELLS as f64 * (wavenumber / (2 * CELLS) as f64).sin()).powi(2)
}

fn second(field: usize, axis: Axis) -> Expr {
    Expr::field(field).differentiated(axis).differentiated(axis)
}

fn inverts_diffusion_and_decay_between_walls<S: LinearSolver>() {
    let mut field = Field::new("u", sine(Axis::X, 3.0 * PI));
    field.rate = second(0, Axis::X) - Expr::field(0) * 50.0;
    field.boundary[Axis::X] = Some([0; 2].map(|_| Boundary::Dirichlet(0.0.into())));
    for (index, found) in solve::<S>(vec![field], 1, 10.0)[0].iter().enumerate() {
        let expected = (3.0 * PI * index as f64 / CELLS as f64).sin() / (1.0 + 10.0 * (eigenvalue(3.0 * PI) + 50.0));
        assert!((found - expected).abs() < 1e-16, "{found} for {expected}");
    }
}

fn inverts_coupled_reactions<S: LinearSolver>() {
    let (mut u, mut v) = (Field::new("u", 1.0), Field::new("v", 2.0));
    (u.rate, v.rate) = (Expr::field(1) * 3.0, Expr::field(0) * -3.0);
    // The inverse of [[1, −3], [3, 1]] is [[1, 3], [−3, 1]]/10.
    let x = solve::<S>(vec![u, v], 1, 1.0);
    assert!((x[0][5] - 0.7).abs() < 1e-15 && (x[1][5] + 0.1).abs() < 1e-15, "{x:?}");
}

fn errs_by_at_most_the_square_of_the_step<S: LinearSolver>() {
    for scale in [1e-3, 1e-4] {
        let mut field = Field::new("u", sine(Axis::X, TAU) * sine(Axis::Y, TAU));
        field.rate = second(0, Axis::X) + second(0, Axis::Y);
        let (peak, stiffness) =
            (solve::<S>(vec![field], 2, scale)[0][CELLS / 4 * (CELLS + 1)], scale * eigenvalue(TAU));
        assert!((peak - 1.0 / (1.0 + 2.0 * stiffness)).abs() <= stiffness * stiffness, "{peak} at {scale}");
    }
}

fn keeps_the_integral_across_a_jump<S: LinearSolver>() {
    let k = (Expr::position(Axis::X) * 2.0).apply(Unary::Floor) * 1e4 + 1.0;
    let mut field = Field::new("u", sine(Axis::X, TAU) * sine(Axis::Y, TAU) + sine(Axis::X, TAU) + 3.0);
    field.rate = Expr::divergence(&[Axis::X, Axis::Y].map(|axis| &k * Expr::field(0).differentiated(axis)));
    let x = solve::<S>(vec![field], 2, 1.0).remove(0);
    let mean = x.iter().sum::<f64>() / x.len() as f64;
    assert!((mean - 3.0).abs() < 1e-12 && x.iter().all(|value| (value - 3.0).abs() < 0.1), "{mean}");
}

macro_rules! suite {
    ($module:ident, $solver:ty) => {
        mod $module {
            suite!($solver: inverts_diffusion_and_decay_between_walls, inverts_coupled_reactions);
            suite!($solver: errs_by_at_most_the_square_of_the_step, keeps_the_integral_across_a_jump);
        }
    };
    ($solver:ty: $($test:ident),*) => {
        $(#[test]
        fn $test() {
            super::$test::<$solver>();
        })*
    };
}

suite!(factored, super::Factored);
