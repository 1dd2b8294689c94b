//! Problems on which the plain estimate of an implicit step is blind, against exact solutions.
//!
//! The errors allowed defend the figures in `docs/stiffness.md`. The guards work by shortening steps, so the steps tried are
//! bounded too, about a tenth above what they need.

use crate::support::solve::{Solution, implicit};

/// The grid's own error must be far below that of the default tolerance.
#[track_caller]
fn check(text: &str, set: &str, range: f64, most_tolerances: f64) -> Solution {
    let solution = implicit(text, set);
    let tolerances = solution.error() / range / 1e-4;
    assert!(tolerances <= most_tolerances, "{tolerances} tolerances, {solution:?}");
    solution
}

/// The mode is stiff along all three axes, so a product of their factors holds it still. `decay` is the stencil's own.
#[test]
fn a_stiff_mode_follows_a_slow_source_in_three_dimensions() {
    let text = "grid = { cells = [12, 12, 12], upper = 1 }\ntime.end = 3\nmethod.stencil = 2\n\
        [define]\nmode = 'sin(2*pi*x)*sin(2*pi*y)*sin(2*pi*z)'\ndecay = '3*(2*sin(pi*dx)/dx)^2*30'\n\
        [field.u]\ninitial = 'mode'\nexact = 'mode*cos(2*t)'\n\
        rate = '30*laplace(u) + mode*(decay*cos(2*t) - 2*sin(2*t))'";
    check(text, "", 2.0, 0.1).assert_steps(2200, 0.95);
}

/// The steps end at whole times. No stage of ROS34PW2 lies between 0 and 0.73 of a step, so none would meet the pulse.
#[test]
fn a_pulse_in_the_middle_of_a_step_is_not_stepped_over() {
    let text = "grid = { cells = [50], upper = 1 }\ntime.end = 10\noutput.every = 1\n\
        [field.u]\ninitial = 0\nrate = 'u_xx + exp(-((t - 7.5)/0.01)^2)/(0.01*sqrt(pi))'\nboundary.x = { flux = 0 }\n\
        exact = '(1 + erf((t - 7.5)/0.01))/2'";
    check(text, "", 1.0, 0.1).assert_steps(235, 0.35);
}

/// Growth and diffusion all but cancel, so an error in the front's place is never damped.
#[test]
fn a_slow_bistable_front_keeps_its_place() {
    let text = "grid = { cells = [600], lower = -20, upper = 40 }\ntime.end = 1000\n\
        define.front = '1/(1 + exp(x/sqrt(2) - t/100))'\n\
        [field.u]\ninitial = 'front'\nexact = 'front'\nrate = 'u_xx + u*(1 - u)*(u - 0.49)'\nboundary.x = { neumann = 0 }";
    check(text, "", 1.0, 0.85).assert_steps(330, 0.95);
}

/// The solves damp a wave across the slanted lines far more than the equation does.
#[track_caller]
fn check_slanted_lines(rho: f64, most_tolerances: f64) -> Solution {
    let text = "grid = { cells = [96, 96], upper = '2*pi' }\n[field.u]\ninitial = 'sin(x - y)'\n\
        rate = 'u_xx + 2*rho*u_xy + u_yy'\nexact = 'sin(x - y)*exp(-2*(1 - rho)*t)'";
    check(text, &format!("constants.rho={rho}; time.end=0.5/(1 - rho)"), 2.0, most_tolerances)
}

#[test]
fn a_wave_survives_diffusion_with_a_correlation_of_a_half() {
    check_slanted_lines(0.5, 0.04).assert_steps(19, 0.55);
}

#[test]
fn a_wave_survives_diffusion_with_a_correlation_of_95_percent() {
    check_slanted_lines(0.95, 6.2).assert_steps(93, 0.85);
}

#[test]
fn a_wave_survives_diffusion_with_a_correlation_of_99_percent() {
    check_slanted_lines(0.99, 6.5).assert_steps(440, 0.95);
}

/// The ripple is far below the tolerance at first. Its errors grow with it, so they add up over all twenty e-foldings.
#[test]
fn a_faint_ripple_on_an_unstable_state_grows() {
    let text = "grid = { cells = [200], upper = 'pi' }\ntime.end = 20\n[field.u]\ninitial = '1 + 1e-9*sin(x)'\n\
        rate = 'u_xx + 2*(u - 1)'\nexact = '1 + 1e-9*exp(t)*sin(x)'\nboundary.x = { dirichlet = 1 }";
    check(text, "", 0.485, 8.5).assert_steps(215, 0.95);
}

/// No estimate sees a ripple that lies on a large profile. The manual's remedy is a longest step.
#[test]
fn a_longest_step_times_a_ripple_that_lies_on_a_slope() {
    let text = "grid = { cells = [200], upper = 'pi' }\ntime = { end = 20, max_dt = 0.05 }\n[field.u]\n\
        initial = 'x + 1e-9*sin(x)'\nrate = 'u_xx + 2*(u - x)'\nexact = 'x + 1e-9*exp(t)*sin(x)'\nboundary.x = { dirichlet = 'x' }";
    let solution = check(text, "", 0.485, 0.85);
    solution.assert_steps(420, 0.95);
    assert!(solution.clock.steps >= 400, "the longest step must be what holds the run back: {solution:?}");
}
