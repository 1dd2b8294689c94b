//! The fluxes through the walls, and wall data that use gradients.

use std::f64::consts::PI;

use convolt_kernels::{Axis, Side};

use crate::support::solve::{Solution, controlled, solve_steps, unit_box};

fn outflow(solution: &Solution) -> f64 {
    solution.statistics[0].wall_flux.by_name().map(|(_, flux)| flux).sum()
}

/// What a source of 1 gives must leave or stay. Each kind of wall has its turn on each grid. At a steady state all of it leaves,
/// to the tolerance. At any time, what stays is the integral of the rate, to rounding.
#[track_caller]
fn check_budget(grid: &str, [first, second]: [&str; 2], volume: f64) {
    for wall in ["dirichlet = 0.3", "neumann = '-u'", "flux = 'u^2'"] {
        let text = format!(
            "grid = {{ cells = [14, 11], {grid} }}\ntime.end = 'steady'\n[field.u]\ninitial = 0\n\
             rate = 'div((1 + u^2)*grad(u) - [0.5, 0]*u) + 1'\n\
             boundary = {{ {first}_lower = {{ dirichlet = '{second}' }}, {first}_upper = {{ {wall} }}, {second} = {{ {wall} }} }}"
        );
        let solution = controlled(&text, "time.tolerance=1e-9");
        assert!((outflow(&solution) / volume - 1.0).abs() < 1e-8, "{wall}: {} for {volume}", outflow(&solution));

        // Without the drift, whose ghosts are limited, this problem is linear. After one Runge-Kutta step its integral is then a
        // quartic in the step's length. Five values give the slope at zero, with an error of some 1e-15 over that length.
        let set = "time.end=1; method.integrator=explicit; field.u.initial=0.3 + 0.1*sin(3*first)";
        let linear = text.replace("(1 + u^2)", "(1 + first)").replace("u^2", "2*u").replace("[0.5, 0]*u", "[first, 1]")
            + &format!("\n[define]\nfirst = '{first}'");
        let after = |length: f64, steps| solve_steps(&linear, &format!("{set}; time.dt={length}"), steps);
        let (start, weights) = (after(1e-4, 0), [(1.0, 4.0), (2.0, -3.0), (3.0, 4.0 / 3.0), (4.0, -0.25)]);
        let change = |(times, weight): (f64, f64)| {
            let end = after(times * 1e-4, 1);
            assert!(end.safeguards.is_empty() && end.clock.steps == 1, "{end:?}");
            weight * (end.statistics[0].integral - start.statistics[0].integral)
        };
        let stays = weights.map(change).iter().sum::<f64>() / 1e-4;
        assert!(
            ((outflow(&start) + stays) / volume - 1.0).abs() < 3e-11,
            "{wall}: {} + {stays} for {volume}",
            outflow(&start)
        );
    }
}

#[test]
fn the_budget_closes_on_a_plain_grid() {
    check_budget("upper = [1, 2]", ["x", "y"], 2.0);
}

#[test]
fn the_budget_closes_on_a_stretched_grid() {
    check_budget("upper = [1, 2], stretch = { x = 's*(1 + s)/2' }", ["x", "y"], 2.0);
}

#[test]
fn the_budget_closes_on_a_cylinder() {
    check_budget("coordinates = 'cylindrical', lower = [1, 0], upper = [2, 1]", ["r", "z"], 3.0 * PI);
}

#[test]
fn the_budget_closes_on_a_sector() {
    check_budget("coordinates = 'polar', lower = [1, 0], upper = [2, 1]", ["r", "phi"], 1.5);
}

#[test]
fn the_budget_closes_on_a_shell() {
    let volume = 2.0 * PI * 7.0 / 3.0 * (1.0_f64.cos() - 2.0_f64.cos());
    check_budget("coordinates = 'spherical', lower = [1, 1], upper = [2, 2]", ["r", "theta"], volume);
}

/// The integral grows at a constant rate once the wall has drawn the profile along with it.
#[test]
fn a_rising_wall_value_counts_what_it_stores() {
    let field =
        "initial = 'x^2/2'\nrate = 'u_xx'\nboundary = { x_lower = { flux = 0 }, x_upper = { dirichlet = 't + 0.5' } }";
    let solution = controlled(&unit_box(1, field), "time.tolerance=1e-8; method.stencil=2");
    assert!((outflow(&solution) + 1.0).abs() < 1e-8, "{solution:?}");
}

#[test]
fn the_heat_flow_through_layers_is_that_of_resistances_in_series() {
    let field = "initial = 0\nstorage = 'if(x < 0.27, 2e6, 4e4)*u'\nrate = 'div(if(x < 0.27, 0.8, 0.04)*grad(u))'\n\
        boundary = { x_lower = { dirichlet = 20 }, x_upper = { flux = '25*(u + 5)' } }";
    let flux = controlled(&unit_box(1, field), "time.tolerance=1e-6; time.end=steady").statistics[0].wall_flux;
    let expected = 25.0 / (0.27 / 0.8 + 0.73 / 0.04 + 1.0 / 25.0);
    for side in Side::BOTH {
        assert!((flux.through(Axis::X, side).unwrap() * side.outward() / expected - 1.0).abs() < 1e-5, "{flux:?}");
    }
}

#[test]
fn wall_data_may_use_the_gradient_of_another_field() {
    let fields = "initial = 0\nrate = 'u_xx'\nexact = '2*x'\nboundary = { x_lower = { dirichlet = 0 }, x_upper = { flux = '-v_x' } }\n\
        [field.v]\ninitial = 'x^2'\nrate = '0'";
    assert!(controlled(&unit_box(1, fields), "time.tolerance=1e-6; time.end=steady").error() < 1e-5);
}

/// The harmonic function x + 2y meets an oblique condition.
#[test]
fn wall_data_may_use_the_fields_own_slope_along_the_wall() {
    let field = "initial = 0\nrate = 'laplace(u)'\nexact = 'x + 2*y'\n\
        boundary = { x_lower = { dirichlet = '2*y' }, x_upper = { neumann = 'u_y/2' }, y = { dirichlet = 'x + 2*y' } }";
    assert!(controlled(&unit_box(2, field), "time.tolerance=1e-6; time.end=steady").error() < 1e-5);
}

#[test]
fn dirichlet_data_own_a_corner_and_the_later_axis_comes_first() {
    let field = "initial = 0\nrate = 'laplace(u)'\n\
        boundary = { x = { dirichlet = 1 }, y_lower = { dirichlet = 2 }, y_upper = { flux = 5 } }";
    let solution = controlled(&unit_box(2, field), "time.tolerance=1e-4; time.end=0.01");
    assert_eq!([solution.at(0, [0.0, 0.0]), solution.at(0, [0.0, 1.0])], [2.0, 1.0]);
}
