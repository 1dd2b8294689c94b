//! The size of steps.

use crate::support::solve::{solve, solve_steps, unit_box};

#[test]
fn rounding_leaves_no_sliver_of_a_last_step() {
    for (step, end, steps) in [("0.1", "1", 10), ("1/3", "100", 300), ("0.001", "7", 7000), ("0.3", "1", 4)] {
        let clock = solve(&unit_box(1, "initial = 0\nsource = 1"), &format!("time.dt={step}; time.end={end}")).clock;
        assert_eq!((clock.steps, clock.time), (steps, end.parse().unwrap()));
    }
}

#[test]
fn each_axis_has_its_own_speed() {
    let text = unit_box(2, "initial = 'sin(2*pi*x)'\nflux = ['2*u', '-5*u']");
    assert_eq!(solve_steps(&text, "grid.cells=[100,20]; time.cfl=3", 1).clock.last_step, 3.0 * (0.01 / 2.0));
    assert_eq!(solve_steps(&text, "grid.cells=[100,50]; time.cfl=3", 1).clock.last_step, 3.0 * (0.02 / 5.0));
}

#[test]
fn a_flow_that_starts_from_rest_takes_no_giant_step() {
    let field = "initial = 0\nflux = 'u^2/2'\nexact = 't*sin(2*pi*x)'\nsource = 'sin(2*pi*x) + pi*t^2*sin(4*pi*x)'";
    let solution = solve(&unit_box(1, field), "grid.cells=[200]; time.order=3; time.end=0.5");
    assert!(
        solution.error() < 1e-3 && solution.clock.steps < 200,
        "{} in {} steps",
        solution.error(),
        solution.clock.steps
    );
}
