//! `time.end = "steady"`.

use crate::support::solve::{Solution, controlled, distance};

fn steady(text: &str, set: &str) -> Solution {
    let solution = controlled(&format!("time.end = 'steady'\n{text}"), set);
    assert!(solution.clock.is_steady, "{solution:?}");
    solution
}

/// The stencil is exact for its steady state, x² − y² + xy.
const SADDLE: &str = "grid = { cells = [47, 31], upper = 1 }\nmethod.stencil = 2\ndefine.w = 'x^2 - y^2 + x*y'\n\
    [field.u]\ninitial = 0\nrate = 'laplace(u)'\nexact = 'w'\n\
    boundary = { x = { dirichlet = 'w' }, y_lower = { flux = 'x' }, y_upper = { neumann = 'x - 2 - 3*(u - w)' } }";

#[test]
fn a_steady_state_does_not_depend_on_the_tolerance_or_on_the_way_to_it() {
    for set in [
        "time.tolerance=1e-2",
        "time.tolerance=1e-4",
        "time.tolerance=1e-7",
        "field.u.initial=10*normal()",
        "time.max_dt=0.05",
        "method.integrator=implicit",
        "method.integrator=explicit",
        "field.u.boundary.x={dirichlet='w*(1 - exp(-t/7))'}",
        "field.u.source=if(abs(t - 50) < 1, 9, 0)",
    ] {
        let solution = steady(SADDLE, set);
        assert!(solution.error() < 1e-6, "{set}: {solution:?}");
    }
}

#[test]
fn a_nonlinear_steady_state_in_layers_is_reached_to_a_tenth_of_a_loose_tolerance() {
    let text = "grid = { cells = [40, 30], upper = 1 }\n[field.u]\ninitial = 'random()'\n\
        rate = 'div(if(x + y < 1, 1, 0.01)*(1 + u^2)*grad(u)) + 1 - u^3'\n\
        boundary = { x = { dirichlet = 'x' }, y = { flux = 'u/10' } }";
    let [loose, tight] = [1e-3, 1e-6].map(|tolerance| steady(text, &format!("time.tolerance={tolerance}")));
    let gap = distance(&loose.fields[0], &tight.fields[0]);
    assert!(loose.clock.steps_implicit > 0 && loose.clock.steps != tight.clock.steps && gap < 1e-4, "{gap:e}");
}

/// Each step changes the slow layer by far less than the tolerance, long after the fast one has settled.
#[test]
fn a_slow_process_is_not_taken_for_rest_in_any_units() {
    for k in [1e-12, 1.0, 1e9] {
        let text = format!(
            "grid = {{ cells = [100], upper = 1 }}\n[field.u]\ninitial = 293\nexact = 373\n\
             rate = 'div({k:e}*if(x < 0.5, 1, 1e-9)*grad(u))'\n\
             boundary = {{ x_lower = {{ dirichlet = 373 }}, x_upper = {{ flux = 0 }} }}"
        );
        let solution = steady(&text, "");
        assert!(solution.error() < 1e-6 && solution.clock.steps < 500, "{k:e}: {solution:?}");
    }
}

#[test]
fn transport_alone_comes_to_rest_too() {
    let text = "grid = { cells = [50], upper = 1 }\n[field.u]\ninitial = 0\nrate = '-diff(u, x) - u'\nexact = 'exp(-x)'\n\
        boundary = { x_lower = { dirichlet = 1 }, x_upper = 'outflow' }";
    let solution = steady(text, "");
    assert!(solution.error() < 1e-3, "{solution:?}");
}

/// The level state is steady too, but unstable.
#[test]
fn a_faint_ripple_is_given_the_time_to_grow() {
    let text = "grid = { cells = [100], upper = 1 }\n[field.u]\ninitial = '2 + 1e-8*random()'\nexact = 3\n\
        rate = 'u_xx + (u - 1)*(u - 2)*(3 - u)'";
    let solution = steady(text, "");
    assert!(solution.error() < 1e-6, "{solution:?}");
}
