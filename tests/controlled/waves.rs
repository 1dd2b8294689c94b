//! Waves with no damping, which take the Runge-Kutta-Nyström method.

use crate::support::solve::{Solution, config, controlled};

fn undamped(text: &str, set: &str) -> Solution {
    let solution = controlled(text, set);
    assert!(solution.method.contains("Nyström") && solution.warnings.is_empty(), "{solution:?} in {text}\nwith {set}");
    solution
}

/// A string of unit length and speed, with these keys.
fn string(cells: usize, end: f64, keys: &str) -> String {
    format!("grid = {{ cells = [{cells}], upper = 1 }}\ntime.end = {end}\n[field.u]\nwave_speed = 1\n{keys}")
}

#[test]
fn a_nonlinear_forced_wave_has_order_four_in_time() {
    // It is the same all along the string, so it has no error in space.
    let keys =
        "initial = '1'\ninitial_rate = '3'\nexact = '1 + sin(3*t)'\nsource = '-9*sin(3*t) + (1 + sin(3*t))^3 - u^3'";
    let error = |dt| undamped(&string(8, 2.0, keys), &format!("time.dt={dt}; method.integrator=explicit")).error();
    let order = (error(0.04) / error(0.02)).log2();
    assert!((order - 4.0).abs() < 0.1, "{order}");
}

#[test]
fn walls_that_move_have_their_orders() {
    let flux = "{ x_lower = { flux = 'U_x' }, x_upper = { flux = '-U_x' }, y = { dirichlet = 'U' } }";
    let neumann = "{ x = { dirichlet = 'U' }, y_lower = { neumann = '-U_y' }, y_upper = { neumann = 'U_y' } }";
    for (walls, expected) in
        [("{ x = { dirichlet = 'U' }, y = { dirichlet = 'U' } }", 3.8), (neumann, 1.9), (flux, 1.9)]
    {
        let text = format!(
            "grid.upper = 1\ntime = {{ end = 0.5, tolerance = 1e-10 }}\ndefine.U = 'exp(-t)*(2 + sin(2*x + 0.3)*cos(y))'\n\
             [field.u]\ninitial = 'U'\ninitial_rate = '-U'\nexact = 'U'\nwave_speed = 1\nsource = 'U - laplace(U)'\nboundary = {walls}"
        );
        let [coarse, fine] = [16, 32].map(|cells| undamped(&text, &format!("grid.cells=[{cells},{cells}]")).error());
        assert!((coarse / fine).log2() > expected, "{walls}: {coarse:e}, {fine:e}");
    }
}

#[test]
fn a_drum_rings_true_for_fourteen_periods_at_the_default_tolerance() {
    let drum = undamped(&config("drum"), "grid.cells=[48,48]; time.tolerance=1e-4; time.end=20; output.every=");
    assert!(drum.error() < 1e-3 && drum.clock.steps_rejected < 5, "{drum:?}");
}

#[test]
fn a_cube_with_closed_walls_rings_true() {
    let text = "grid = { cells = [20, 17, 14], upper = 1 }\ntime.end = 1\ndefine.U = 'cos(pi*x)*cos(2*pi*y)*sin(pi*z)'\n\
                [field.u]\nwave_speed = 1\ninitial = 'U'\nexact = 'U*cos(sqrt(6)*pi*t)'\n\
                boundary = { x = { neumann = 0 }, y = { flux = 0 }, z = { dirichlet = 0 } }";
    assert!(undamped(text, "").error() < 1e-4);
}

#[test]
fn noise_does_not_grow_at_the_longest_stable_step() {
    for (stencil, cfl) in [(2, 1.87), (4, 1.52)] {
        let text = string(64, 60.0, "initial = 'normal()'\nboundary.x = { dirichlet = 0 }");
        let noise = controlled(&text, &format!("method.stencil={stencil}; time.cfl={cfl}"));
        assert!(noise.clock.steps < 2600 && noise.amplitude() < 3.0, "{noise:?}");
    }
}

#[test]
fn a_string_that_hangs_at_rest_takes_long_steps() {
    // Its velocity is nothing but rounding errors.
    let keys = "initial = '300 - 4.905*x*(1 - x)'\nexact = '300 - 4.905*x*(1 - x)'\nsource = '-9.81'\n\
                boundary.x = { dirichlet = 300 }";
    let hanging = undamped(&string(50, 3.0, keys), "");
    assert!(hanging.error() < 1e-10 && hanging.steps_tried() < 150, "{hanging:?}");
}

#[test]
fn a_wave_that_another_wakes_from_nothing_is_followed() {
    let text = string(
        8,
        2.0,
        "initial = '0'\nsource = 'w'\nexact = 't^5/120'\n[field.w]\nwave_speed = 1\ninitial = '0'\nsource = 't'",
    );
    assert!(undamped(&text, "").error() < 1e-5);
}

#[test]
fn a_short_blow_is_felt_whenever_it_comes() {
    // No stage stands at the end of a step, where a flank of the blow could hide.
    for (number, width) in (0..40).zip([1e-3, 1e-6].into_iter().cycle()) {
        let at = 0.3 + 0.0137 * f64::from(number);
        let keys =
            format!("initial = '0'\nsource = 'exp(-((t - {at})/{width})^2)/{width}/sqrt(pi)'\nexact = 't - {at}'");
        let struck = undamped(&string(8, 2.0, &keys), "");
        assert!(struck.error() < 1e-4, "at {at}: {struck:?}");
    }
}

#[test]
fn a_force_that_is_switched_off_is_landed_on() {
    let pushed = undamped(&string(8, 2.0, "initial = '0'\nsource = 't < 0.7'\nexact = '0.7*t - 0.245'"), "");
    assert!(pushed.error() < 1e-12, "{pushed:?}");
}

#[test]
fn a_source_may_be_singular_on_a_wall_that_is_held() {
    let keys =
        "initial = 'sin(pi*x)'\nexact = 'sin(pi*x)'\nsource = 'pi^2*sin(pi*x)*x/x'\nboundary.x = { dirichlet = 0 }";
    let held = controlled(&string(64, 1.0, keys), "");
    assert!(held.method.contains("Nyström") && held.error() < 1e-6, "{held:?}");
}

#[test]
fn damping_absorbing_walls_and_other_fields_keep_the_general_method() {
    for keys in ["source = '-u_t'", "boundary.x = 'outflow'", "[field.w]\ninitial = '0'\nsource = 'u'"] {
        assert_eq!(controlled(&string(16, 0.1, &format!("initial = 'sin(2*pi*x)'\n{keys}")), "").method, "SSPRK(4,3)");
    }
}
