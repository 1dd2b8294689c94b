//! Each kind of term and wall gets long, accurate steps, on manufactured solutions.
//!
//! A matrix that missed a stiff part would show as thousands of steps, and one that overstated it as a large error.

use crate::support::solve::implicit;

/// The solution is w, whose range is about 2. In `rate`, @ stands for the field; the source takes the same of w away.
fn check(cells: &[usize], rate: &str, walls: &str) {
    let (y, rate_of) = (if cells.len() > 1 { "y" } else { "0" }, |name: &str| rate.replace('@', name));
    let text = format!(
        "grid = {{ cells = {cells:?}, upper = 1 }}\ntime.end = 1\n\
         [define]\nw = '2 + sin(2*t + x - {y})'\nk = '1 + 9*x*(1 + {y})'\n\
         [field.u]\ninitial = 'w'\nexact = 'w'\nrate = '{}'\nsource = '2*cos(2*t + x - {y}) - ({})'\n{walls}",
        rate_of("u"),
        rate_of("w"),
    );
    let solution = implicit(&text, "");
    assert!(solution.steps_tried() < 300 && solution.error() < 1e-3, "{solution:?}\n{text}");
}

const DIRICHLET: &str = "boundary.x = { dirichlet = 'w' }";

#[test]
fn diffusion_may_vary_with_position_time_and_the_solution() {
    for rate in ["div(k*grad(@))", "div((1 + 9*t)*grad(@))", "div(@^2*grad(@))", "laplace(@^3)", "laplace(k*@)"] {
        check(&[400], rate, DIRICHLET);
    }
}

#[test]
fn diffusion_may_have_a_factor_in_front() {
    for rate in ["div(k*grad(@))/(0.01 + x)", "k*laplace(@)", "@*laplace(@)", "diff(@, x)/k + k*diff(diff(@, x), x)"] {
        check(&[400], rate, DIRICHLET);
    }
}

#[test]
fn transport_beside_diffusion_runs_far_beyond_its_courant_limit() {
    for rate in ["laplace(@) - diff(20*@, x)", "laplace(@) + 20*diff(@, x)*(x - 0.5)", "div(grad(@) - [5*@^2])"] {
        check(&[400], rate, DIRICHLET);
    }
}

#[test]
fn every_kind_of_wall_is_in_the_matrix() {
    for wall in [
        "{ neumann = 'diff(w, x)' }",
        "{ neumann = 'diff(w, x) - 1e3*(u - w)' }",
        "{ neumann = 'diff(w, x) - 1e8*(u - w)' }",
        "{ flux = '3*w - k*diff(w, x)' }",
        "{ flux = '3*w - k*diff(w, x) + 1e4*(u^4 - w^4)' }",
    ] {
        check(&[400], "div(k*grad(@) - [3*@])", &format!("{DIRICHLET}\nboundary.x_upper = {wall}"));
    }
}

#[test]
fn two_axes_may_have_different_walls() {
    let parts = "[{ dirichlet = 'w', where = 'x < 0.5' }, { neumann = 'diff(w, y)' }]";
    for upper in ["{ dirichlet = 'w' }", "{ neumann = 'diff(w, y) - (u - w)' }", parts] {
        let walls =
            format!("{DIRICHLET}\nboundary.y_lower = {{ flux = 'k*diff(w, y)/20' }}\nboundary.y_upper = {upper}");
        check(&[67, 61], "div(k*grad(@))/20", &walls);
    }
}

#[test]
fn dirichlet_data_may_follow_another_field() {
    let text = "grid = { cells = [200], upper = 1 }\ntime.end = 1\n\
        [field.u]\ninitial = '2*cos(x)'\nrate = 'u_xx'\nexact = '2*cos(x)*exp(-t)'\nboundary.x = { dirichlet = '2*v' }\n\
        [field.v]\ninitial = 'cos(x)'\nrate = 'v_xx'\nboundary.x = { neumann = '-x*sin(x)*exp(-t)' }";
    let solution = implicit(text, "");
    assert!(solution.clock.steps < 100 && solution.error() < 2e-4, "{solution:?}");
}

#[test]
fn a_fourth_derivative_between_walls_gets_long_steps() {
    for (mode, wall) in [("sin", "dirichlet"), ("cos", "neumann"), ("cos", "flux")] {
        let text = format!(
            "grid = {{ cells = [200], upper = 'pi' }}\ntime.end = 1\n[field.u]\ninitial = '{mode}(x) + {mode}(9*x)'\n\
             rate = '-u_xxxx'\nexact = '{mode}(x)*exp(-t)'\nboundary.x = {{ {wall} = 0 }}"
        );
        let solution = implicit(&text, "");
        assert!(solution.clock.steps < 150 && solution.error() < 1e-3, "{wall}: {solution:?}");
    }
}
