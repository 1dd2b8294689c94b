//! A new explicit method needs nothing but its table.

use convolt_comm::Local;
use convolt_expr::{Expr, Unary};
use convolt_kernels::Axis;

use super::controlled::ControlledDriver;
use super::solver::Solver;
use crate::execution::Options;
use crate::problem::{Boundary, Field, Grid, Problem, StepRule};
use crate::space::Stability;
use crate::time::tableaux_tests::{check_orders, check_stability};
use crate::time::{Properties, RungeKutta, Steppers, Tableau};

/// For tables that only meet the problem below, which no stability bound holds back.
const fn properties(order: usize, error_order: usize, times: &'static [f64]) -> Properties {
    let stability = Some(Stability { real: 1.8, imaginary: 0.5, courant: 0.5 });
    Properties { name: "a table", order, error_order, times, stability }
}

/// Kutta (1901), with the midpoint rule embedded. Its weights are not its last row.
static RK4: RungeKutta = RungeKutta {
    properties: Properties {
        stability: Some(Stability { real: 2.5, imaginary: 2.5, courant: 1.7 }),
        ..properties(4, 3, &[0.0, 0.5, 0.5, 1.0])
    },
    tableau: Tableau {
        a: &[&[], &[0.5], &[0.0, 0.5], &[0.0, 0.0, 1.0]],
        b: &[1.0 / 6.0, 1.0 / 3.0, 1.0 / 3.0, 1.0 / 6.0],
        e: &[1.0 / 6.0, -2.0 / 3.0, 1.0 / 3.0, 1.0 / 6.0],
    },
};

/// Heun's method, with Euler's embedded.
static HEUN: RungeKutta = RungeKutta {
    properties: properties(2, 2, &[0.0, 1.0]),
    tableau: Tableau { a: &[&[], &[1.0]], b: &[0.5, 0.5], e: &[-0.5, 0.5] },
};

/// The pair of orders 5 and 4 by Fehlberg (1969).
static FEHLBERG: RungeKutta = RungeKutta {
    properties: properties(5, 5, &[0.0, 0.25, 0.375, 12.0 / 13.0, 1.0, 0.5]),
    tableau: Tableau {
        a: &[
            &[],
            &[0.25],
            &[3.0 / 32.0, 9.0 / 32.0],
            &[1932.0 / 2197.0, -7200.0 / 2197.0, 7296.0 / 2197.0],
            &[439.0 / 216.0, -8.0, 3680.0 / 513.0, -845.0 / 4104.0],
            &[-8.0 / 27.0, 2.0, -3544.0 / 2565.0, 1859.0 / 4104.0, -11.0 / 40.0],
        ],
        b: &[16.0 / 135.0, 0.0, 6656.0 / 12825.0, 28561.0 / 56430.0, -9.0 / 50.0, 2.0 / 55.0],
        e: &[1.0 / 360.0, 0.0, -128.0 / 4275.0, -2197.0 / 75240.0, 1.0 / 50.0, 2.0 / 55.0],
    },
};

/// The largest error at t = 2, and the steps taken, for a nonlinear equation that depends on the time and has a wall that
/// moves. Its solution is u = (1 + x)/(2 + sin t), for which the stencil is exact.
fn solve(method: &'static RungeKutta, step: StepRule) -> (f64, u64) {
    let (u, x, t) = (Expr::field(0), Expr::position(Axis::X), Expr::time());
    let exact = (&x + 1.0) / (t.apply(Unary::Sin) + 2.0);
    let mut field = Field::new("u", &exact);
    field.rate =
        -(u.pow(2.0) * t.apply(Unary::Cos) / (x + 1.0)) + u.differentiated(Axis::X).differentiated(Axis::X) * 1e-9;
    field.boundary[Axis::X] = Some([0; 2].map(|_| Boundary::Dirichlet(exact.clone())));
    field.exact = Some(exact);
    let mut problem = Problem::controlled(Grid::new(&[16], &[0.0], &[1.0]), vec![field], 2.0, 1e-4);
    problem.time.step = step;
    let make =
        |problem, site| ControlledDriver::prepare(problem, Default::default(), Some(Steppers(vec![method])), site);
    let mut solver = Solver::with_scheme(problem, Options::default(), &Local::alone(), make).unwrap();
    solver.advance_to(2.0).unwrap();
    assert_eq!(solver.methods(), [("a table", method.properties.order, false)]);
    (solver.statistics(0).errors.unwrap().linf, solver.clock().steps)
}

fn observed_order(method: &'static RungeKutta) -> f64 {
    let [coarse, fine] = [0.025, 0.0125].map(|step| solve(method, StepRule::Fixed(step)).0);
    (coarse / fine).log2()
}

#[test]
fn the_tables_meet_their_order_conditions() {
    assert_eq!([&HEUN, &RK4, &FEHLBERG].map(check_orders), [[2, 1], [4, 2], [5, 4]]);
    check_stability(&RK4);
}

#[test]
#[should_panic = "the tableau has the wrong shape"]
fn a_table_with_a_short_row_is_refused() {
    static SHORT: RungeKutta =
        RungeKutta { properties: properties(2, 2, &[0.0, 1.0]), tableau: Tableau { a: &[&[], &[]], ..HEUN.tableau } };
    solve(&SHORT, StepRule::Fixed(0.1));
}

#[test]
fn classical_rk4_has_order_4() {
    assert!((observed_order(&RK4) - 4.0).abs() < 0.1, "{}", observed_order(&RK4));
}

#[test]
fn a_method_may_have_two_stages() {
    assert!((observed_order(&HEUN) - 2.0).abs() < 0.1, "{}", observed_order(&HEUN));
}

#[test]
fn a_method_may_have_six_stages() {
    assert!((observed_order(&FEHLBERG) - 5.0).abs() < 0.2, "{}", observed_order(&FEHLBERG));
}

#[test]
fn a_tolerance_chooses_the_steps_of_each_table() {
    let steps = [&HEUN, &RK4, &FEHLBERG].map(|method| {
        let (error, steps) = solve(method, StepRule::Tolerance(1e-7));
        assert!(error < 1e-6, "{error:e} at order {}", method.properties.order);
        steps
    });
    assert!(steps[0] > 10 * steps[1] && steps[1] > 3 * steps[2], "{steps:?}");
}
