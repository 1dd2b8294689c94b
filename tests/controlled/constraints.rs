//! `storage`, `at_least` and `at_most`, against exact solutions.

use convolt_io::{ProblemFile, Run, Start};
use convolt_solver::{Level, Local, Options};

use super::in_time::assert_put;
use crate::support::solve::{
    Solution, config, controlled, distance, failure, implicit, overrides, solve_on_ranks, solve_steps, unit_box,
};

/// Neumann's solution for the casting, far from its corner. Its λ solves the balance of heat at the front.
const NEUMANN: &str = "define.s=x/(2*sqrt(30/(7800*700)*max(t, 1e-12))); constants.lambda=0.92279027; \
    field.T.exact=if(s < lambda, 300 + 1401*erf(s)/erf(lambda), 1750 - 49*erfc(s)/erfc(lambda))";

/// Water at 4 °C freezes from a wall at −10 °C. The front takes a thousand explicit steps to cross a cell.
const ICE: &str = "grid = { cells = [100], upper = 0.1 }\ntime.end = 4e4\n[field.T]\ninitial = 4\n\
    storage = 'if(T > 0, 4.2e6*T + 3.3e8, 1.9e6*T)'\nrate = 'div(if(T < 0, 2.2, 0.6)*grad(T))'\n\
    boundary = { x_lower = { dirichlet = -10 }, x_upper = { flux = 0 } }";

fn slab(cells: usize, set: &str) -> Solution {
    let walls = "field.T.boundary.y_lower=; field.T.boundary.y_upper=";
    controlled(&config("casting"), &format!("grid.cells=[{cells}]; {walls}; {NEUMANN}; {set}"))
}

fn line(field: &str, set: &str) -> Solution {
    controlled(&unit_box(1, field), &format!("time.tolerance=1e-4; {set}"))
}

#[test]
fn a_front_follows_neumanns_solution_in_a_few_steps_for_each_cell() {
    // The front crosses a third of the cells.
    for (cells, most_error) in [(100, 14.0), (400, 3.5)] {
        let solution = slab(cells, "");
        assert!(solution.error() < most_error && solution.last_method == "TR-BDF2", "{solution:?}");
        solution.assert_steps(cells as u64 * 4 / 3, 1.0);
    }
}

#[test]
fn the_casting_freezes_as_neumann_says_in_a_few_steps_for_each_cell() {
    let (corner, slab) = (implicit(&config("casting"), ""), slab(100, "time.tolerance=1e-7"));
    let far_edge = Vec::from_iter(corner.fields[0].chunks(101).map(|row| row[100]));
    assert!(slab.error() + distance(&far_edge, &slab.fields[0]) < 0.01 * 1450.0, "{corner:?}");
    // Along the diagonal, the front crosses 42 cells.
    corner.assert_steps(4 * 42, 1.0);
}

#[test]
fn explicit_steps_find_the_same_front() {
    let solution = slab(100, "method.integrator=explicit");
    assert!(solution.error() < 14.0 && solution.clock.steps_implicit == 0, "{solution:?}");
}

#[test]
fn a_narrow_ramp_costs_no_more_than_a_jump() {
    let solution = slab(100, "field.T.storage=density*(700*T + latent_heat*min(1, max(0, (T - melting)/0.01)))");
    assert!(solution.error() < 14.0, "{solution:?}");
    solution.assert_steps(133, 1.0);
}

/// With the water at its melting point, λ solves λ e^(λ²) erf λ = St/√π for St = 1.9e7/3.3e8.
#[test]
fn slow_ice_follows_the_solution_of_one_phase() {
    let exact = "field.T.exact=min(0, -10 + 10*erf(x/(2*sqrt(2.2/1.9e6*max(t, 1e-9))))/erf(0.168076))";
    let solution = implicit(ICE, &format!("field.T.initial=1e-9; {exact}"));
    assert!(solution.error() < 0.1, "{solution:?}");
    // The front crosses 72 cells.
    solution.assert_steps(8 * 72, 1.0);
}

fn check_conservation(set: &str, layout: &str) {
    let closed = format!("field.T.boundary={{x={{flux=0}}}}; field.T.initial=if(x < 0.05, -20, 5); {set}");
    let before = solve_steps(ICE, &closed, 0).statistics[0];
    let after = solve_on_ranks(layout, ICE, &closed, &Options::default(), u64::MAX).statistics[0];
    assert!((after.stored.unwrap() / before.stored.unwrap() - 1.0).abs() < 1e-12, "{before:?} and {after:?}");
    assert!((after.integral / before.integral - 1.0).abs() > 0.1, "the field itself is not conserved: {after:?}");
}

#[test]
fn the_stored_integral_is_kept_to_rounding_at_any_tolerance() {
    ["0.1", "1e-4", "1e-6"]
        .iter()
        .for_each(|tolerance| check_conservation(&format!("time.tolerance={tolerance}"), "1"));
}

#[test]
fn the_stored_integral_is_kept_in_two_dimensions_on_four_ranks() {
    check_conservation(
        "grid.cells=[24,24]; field.T.initial=if(x + sin(20*pi*y)/50 < 0.05, -20, 5); time.tolerance=1e-2",
        "2x2",
    );
}

#[test]
fn the_stored_integral_is_kept_in_a_sphere_and_by_explicit_steps() {
    check_conservation(
        "grid.coordinates=spherical; field.T.boundary={r_upper={flux=0}}; field.T.initial=if(r < 0.09, -20, 5)",
        "1",
    );
    check_conservation("method.integrator=explicit; grid.cells=[20]", "1");
}

#[test]
fn a_flux_wall_adds_to_the_stored_integral() {
    let set = "field.T.boundary.x_lower={flux=500}";
    let [before, after] = [0, u64::MAX].map(|steps| solve_steps(ICE, set, steps).statistics[0].stored.unwrap());
    assert!(((before - after) / (500.0 * 4e4) - 1.0).abs() < 1e-12, "{before} and {after}");
}

/// A lump that loses heat at the rate 2 + sin t has lost 2t + 1 − cos t, of which 10 is latent.
#[test]
fn a_lump_waits_at_its_melting_point_for_as_long_as_its_latent_heat_lasts() {
    let field = "initial = 1\nstorage = 'u + 10*(u > 0)'\nrate = '-2 - sin(t)'";
    assert_eq!(line(field, "time.end=4").amplitude(), 0.0);
    assert!((line(field, "time.end=6").fields[0][0] + 2.0 - 6.0_f64.cos()).abs() < 5e-3);
}

/// With θ = √u this is the porous medium equation, whose capacity is infinite ahead of the front.
#[test]
fn a_smooth_storage_gives_barenblatts_front() {
    let profile = "max(0, (1 + t)^(-1/3)*(1 - x^2/(12*(1 + t)^(2/3))))^2";
    let field = format!(
        "initial = '{profile}'\nexact = '{profile}'\nstorage = 'sqrt(u)'\nrate = 'u_xx'\nboundary.x = {{ flux = 0 }}"
    );
    let set = "grid.cells=[200]; grid.lower=-6; grid.upper=6; time.end=2; method.stencil=4";
    let solution = line(&field, set);
    assert!(solution.error() < 2e-5 && solution.steps_tried() < 300, "{solution:?}");
}

#[test]
fn given_steps_have_order_2() {
    let field = "initial = 'log(2 + sin(2*pi*x))'\nstorage = 'exp(u)'\nrate = 'laplace(exp(u))/40'\n\
        exact = 'log(2 + sin(2*pi*x)*exp(-pi^2*t/10))'";
    // The default stencil's error in space would hide that in time.
    let error = |step: f64| line(field, &format!("grid.cells=[128]; method.stencil=4; time.dt={step}")).error();
    let [coarse, fine] = [0.1, 0.05].map(error);
    assert!(((coarse / fine).log2() - 2.0).abs() < 0.1, "{coarse:e} and {fine:e}");
}

/// A front into a clean column moves at v·c/θ(c), which for Langmuir's isotherm is 1/3 here.
#[test]
fn an_adsorbing_solute_is_held_back() {
    let field = "initial = 0\nstorage = 'u + 4*u/(1 + u)'\nrate = '-div([u])'\nexact = 'x < t/3'\n\
        boundary = { x_lower = { dirichlet = 1 }, x_upper = 'outflow' }";
    let solution = line(field, "grid.cells=[200]; time.end=1.5");
    assert!(solution.statistics[0].errors.unwrap().l1 < 0.01 && solution.clock.steps < 600, "{solution:?}");
}

#[test]
fn storages_may_use_position_and_each_other() {
    let fields = "initial = 0\nstorage = 'u + 8*u/(1 + u + v)'\nrate = '3'\nexact = 1\n\
        [field.v]\ninitial = 0\nstorage = '(1 + x)*(v + 2*v/(1 + u + v))'\nrate = '3*(1 + x)'\nexact = 2";
    let solution = line(fields, "");
    assert!(solution.statistics.iter().all(|own| own.errors.unwrap().linf < 1e-6), "{solution:?}");
}

#[test]
fn a_written_field_keeps_the_latent_heat_of_the_points_that_it_leaves_alone() {
    let text = unit_box(1, "initial = 1\nstorage = 'u + 10*(u > 0)'\nrate = '-1'");
    let file = ProblemFile::parse("test", &text, &overrides("time.tolerance=1e-4; time.end=20")).unwrap();
    let mut solver = Run::new(file, Options::default(), &Local::alone(), Start::Fresh).unwrap().into_solver();
    solver.advance_to(5.0).unwrap();
    let mut values = solver.values(0);
    values[0] = -1.0;
    solver.write(Level::Field(0), &solver.block(), &values);
    solver.accept_fields().and_then(|()| solver.advance_to(13.0)).unwrap();
    assert!(distance(&solver.values(0)[..2], &[-9.0, -2.0]) < 1e-9, "{:?}", solver.values(0));
}

#[test]
fn the_shipped_put_has_the_price_of_a_binomial_tree() {
    let solution = implicit(&config("american-put"), "");
    assert_put(&solution, 800, 0.2, 1.0);
    assert!(solution.fields[0][150] == 10.0 && solution.steps_tried() < 60, "{solution:?}");
}

/// A string under the load 32 meets the floor at x = 1/4, without a kink.
fn check_obstacle(key: &str, sign: f64, set: &str, layout: &str) {
    let field = format!(
        "initial = 0\n{key} = {}\nrate = 'laplace(u) - 32*{sign}'\nboundary.x = {{ dirichlet = 0 }}\n\
         exact = '{sign}*(16*max(abs(x - 0.5) - 0.25, 0)^2 - 1)'",
        -sign
    );
    let set = format!("grid.cells=[64]; time.tolerance=1e-4; time.end=steady; {set}");
    let solution = solve_on_ranks(layout, &unit_box(1, &field), &set, &Options::default(), u64::MAX);
    assert!(solution.error() < 1e-3 && solution.amplitude() == 1.0 && solution.clock.is_steady, "{solution:?}");
}

#[test]
fn a_string_settles_on_a_floor() {
    check_obstacle("at_least", 1.0, "", "1");
}

#[test]
fn a_membrane_settles_under_a_ceiling_on_two_ranks() {
    check_obstacle("at_most", -1.0, "grid.cells=[64,8]", "2x1");
}

#[test]
fn a_field_leaves_its_bound_when_its_rate_turns() {
    for integrator in ["explicit", "implicit"] {
        let solution =
            line("initial = 1\nat_least = 0\nrate = 't - 5'", &format!("time.end=7; method.integrator={integrator}"));
        assert!((solution.fields[0][0] - 2.0).abs() < 2e-3, "{solution:?}");
    }
}

/// From π/6 on, u = cos(π/6) − cos t − (t − π/6)/2, which is back at zero by t = 3.82.
#[test]
fn a_field_comes_back_to_a_bound_at_zero() {
    let field = "initial = 0\nat_least = 0\nrate = 'sin(t) - 0.5'";
    assert_eq!(line(field, "time.end=6").amplitude(), 0.0);
    let expected = 3.0_f64.sqrt() - std::f64::consts::FRAC_PI_3;
    assert!((line(field, "time.end=2*pi + 5*pi/6").amplitude() - expected).abs() < 1e-3);
}

#[test]
fn a_bound_that_turns_round_leaves_its_field_at_the_peak() {
    let fields = "initial = 0\nat_least = 'v'\nrate = '0'\n[field.v]\ninitial = 0\nrate = '1 - 2*t'";
    for integrator in ["explicit", "implicit"] {
        let solution = line(fields, &format!("method.integrator={integrator}"));
        assert!((solution.amplitude() - 0.25).abs() < 1e-3, "{solution:?}");
    }
}

/// The rate is 1 up to the jump and all through it, which takes until t = 1.5.
#[test]
fn a_point_that_is_changing_phase_lies_exactly_on_the_jump() {
    for jump in [0.0, 0.5, 273.15] {
        let field = format!("initial = '{jump} - 0.5'\nstorage = 'u + (u > {jump})'\nrate = 'if(u > {jump}, 2, 1)'");
        assert!((line(&field, "time.end=2").fields[0][0] - jump - 1.0).abs() < 1e-3, "{jump}");
    }
}

#[test]
fn a_steady_run_outlasts_a_long_change_of_phase() {
    let solution = line("initial = 0\nstorage = 'u + 1e6*(u > 0)'\nrate = '1 - u'\nexact = 1", "time.end=steady");
    assert!(solution.error() < 1e-4 && solution.clock.is_steady, "{solution:?}");
}

/// A moving spot gives 0.1·√π to the rod, while fronts allow the field a large error.
#[test]
fn a_front_does_not_excuse_an_error_in_a_source() {
    let field = "initial = -0.01\nstorage = 'u + 0.2*(u > 0)'\nrate = 'u_xx + exp(-((x - (t - 2))/0.1)^2)'";
    let stored = line(field, "grid.cells=[40]; time.end=5").statistics[0].stored.unwrap();
    assert!((stored + 0.01 - 0.1 * std::f64::consts::PI.sqrt()).abs() < 5e-5, "{stored}");
}

#[test]
fn a_bound_may_move_with_time_and_with_another_field() {
    let fields = "initial = 5\nat_most = 'v'\nrate = '0'\n[field.v]\ninitial = 0\nat_least = 'cos(t)'\nrate = '-9'";
    let solution = line(fields, "time.end=5");
    assert!(distance(&[solution.fields[0][0], solution.fields[1][0]], &[-1.0, 5.0_f64.cos()]) < 0.01, "{solution:?}");
}

#[test]
fn bad_storages_and_bounds_are_refused_with_the_key_and_the_place() {
    for (keys, words) in [
        ("storage = '-u'", ["field.u.storage", "falls as `u` rises, at x = 0.000000"]),
        (
            "storage = 'u - (u > 0.5)*(x > 0.72 and x < 0.9)'",
            ["field.u.storage", "falls as `u` rises, at x = 0.750000"],
        ),
        ("storage = 'u - (u > 1.5)'", ["field.u.storage", "falls as `u` rises, at x = 0.937500"]),
        ("storage = 'sin(u)'", ["field.u.storage", "x = 0.937500"]),
        ("storage = 'min(u, 1.25)'", ["field.u.storage", "is level at x = 0.937500"]),
        ("storage = 'log(u)'", ["field.u.storage", "not finite at x = 0.000000"]),
        ("storage = '4200'", ["field.u.storage", "write \"c*u\""]),
        ("storage = 'u + u_x'", ["field.u.storage", "u_x"]),
        ("at_least = 'x'\nat_most = 0.6", ["field.u.at_least", "above `at_most` at x = 0.625000"]),
        ("at_least = 'x*t'\nat_most = 0.75", ["field.u.at_least", "x = 0.937500 (index [15]) and t = 8.0000"]),
        ("at_most = 'u/2'", ["field.u.at_most", "may not use it"]),
        ("at_most = 2\nwave_speed = 1", ["field.u.at_most", "does not apply to a wave"]),
        ("at_most = 'v'\n[field.v]\ninitial = 0\nat_least = 'u'", ["field.u.at_most", "bound only one"]),
    ] {
        let error = failure(&unit_box(1, &format!("initial = 'x'\nrate = '1'\n{keys}")), "time.tolerance=1e-4");
        assert!(words.iter().all(|word| error.contains(word)), "{keys}: {error}");
    }
}

/// A wall cools water toward 0 °C, so the steps approach the defect ever more closely and need never pass it.
#[track_caller]
fn check_defect_ahead(storage: &str, words: &str) {
    let field = format!(
        "initial = 283\nstorage = '{storage}'\nrate = 'div(0.6*grad(u))'\n\
         boundary = {{ x_lower = {{ flux = '100*(u - 253)' }}, x_upper = {{ flux = 0 }} }}"
    );
    let error = failure(&unit_box(1, &field), "grid.cells=[50]; grid.upper=0.05; time={end=7200}");
    assert!(error.contains(words) && error.contains("x = 0.000000 (index [0]) and t = 4.00"), "{error}");
}

#[test]
fn latent_heat_with_the_wrong_sign_is_refused_when_a_point_gets_there() {
    check_defect_ahead("4e6*u + 3.34e8*(u < 273)", "falls as `u` rises");
}

#[test]
fn a_storage_that_is_level_below_is_refused_when_a_point_gets_there() {
    check_defect_ahead("4e6*max(u, 273)", "is level");
}
