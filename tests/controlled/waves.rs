//! Waves: those with no damping, which take the Runge-Kutta-Nyström method, and those with a `rate`.

use convolt_io::ProblemFile;
use convolt_solver::Options;

use crate::support::solve::{Solution, config, controlled, distance, observed_order, solve_on_ranks, solve_steps};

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

/// A wave on the unit box that starts as the solution `exact`, with these keys.
fn following(dimension: usize, exact: &str, keys: &str) -> String {
    format!(
        "grid = {{ cells = {:?}, upper = 1 }}\ntime = {{ end = 0.5, tolerance = 1e-8 }}\ndefine.U = '{exact}'\n\
         [field.u]\ninitial = 'U'\ninitial_rate = 'diff(U, t)'\nexact = 'U'\n{keys}",
        vec![32; dimension]
    )
}

#[test]
fn anisotropic_plane_waves_have_their_frequencies() {
    // With the wave numbers 2π(1, 2), the squared frequency over 4π² is a_xx + 2 a_xy + 4 a_yy.
    for (keys, square, order) in [
        ("wave_speed = 1\nrate = '3*u_yy'", 17.0, 5.8),
        ("wave_speed = 2\nrate = '-3*u_xx'", 17.0, 5.8),
        ("wave_speed = 0\nrate = 'div([u_x, 4*u_y])'", 17.0, 5.8),
        ("wave_speed = 1\nrate = 'u_yy - 1.5*u_xy'", 6.0, 3.8),
    ] {
        let text = following(2, &format!("sin(2*pi*(x + 2*y - sqrt({square})*t))"), keys);
        let [coarse, fine] = [16, 32].map(|cells| undamped(&text, &format!("grid.cells=[{cells},{cells}]")).error());
        assert!(fine < 2e-3 && (coarse / fine).log2() > order, "{keys}: {coarse:e}, {fine:e}");
    }
}

#[test]
fn damped_dispersive_and_convected_waves_follow_their_exact_solutions() {
    let viscous = "exp(-0.2*pi^2*t)*cos(sqrt(4*pi^2 - 0.04*pi^4)*t)";
    for (exact, keys) in [
        ("exp(-t)*sin(2*pi*x - sqrt(4*pi^2 - 1)*t)", "wave_speed = 1\nrate = '-2*u_t'"),
        (&format!("{viscous}*sin(2*pi*x)"), "wave_speed = 1\nrate = '0.1*laplace(u_t)'"),
        (&format!("{viscous}*sin(2*pi*x)"), "wave_speed = 1\nrate = '0.1*u_t_xx'\nboundary.x.dirichlet = 0"),
        (&format!("{viscous}*cos(2*pi*x)"), "wave_speed = 1\nrate = '0.1*u_t_xx'\nboundary.x.flux = 0"),
        // A hinged beam, and a stiff string between sliding ends.
        ("sin(pi*x)*cos(pi^2*t)", "wave_speed = 0\nrate = '-u_xxxx'\nboundary.x.dirichlet = 0"),
        ("cos(pi*x)*cos(pi*sqrt(1 + pi^2)*t)", "wave_speed = 1\nrate = '-u_xxxx'\nboundary.x.neumann = 0"),
        // Sound in a flow at Mach 1/2, with the derivative of u_t written in both ways.
        ("sin(2*pi*(x - 1.5*t))", "wave_speed = 1\nrate = '-u_t_x - u_xx/4'"),
        ("sin(2*pi*(x + 0.5*t))", "wave_speed = 1\nrate = '-div([u_t + u_x/4])'"),
    ] {
        let solution = controlled(&following(1, exact, keys), "grid.cells=[64]");
        assert!(solution.error() < 1e-4 && solution.warnings.is_empty(), "{keys}: {solution:?}");
    }
}

#[test]
fn a_first_derivative_in_a_wave_is_the_same_however_it_is_written() {
    for term in ["2*u_x", "div([2*u])", "div([w])\'\n[field.w]\ninitial = '2*U'\nrate = '2*u_t"] {
        // This is the mode of a horn whose area grows as exp(2x).
        let keys = format!("wave_speed = 1\nboundary.x.dirichlet = 0\nrate = '{term}'");
        let walls = if term.contains('w') { "\nboundary.x.dirichlet = 0" } else { "" };
        let text = following(1, "exp(-x)*sin(pi*x)*cos(sqrt(1 + pi^2)*t)", &(keys + walls));
        let [coarse, fine] = [32, 64].map(|cells| controlled(&text, &format!("grid.cells=[{cells}]")).error());
        assert!(fine < 1e-4 && (coarse / fine).log2() > 1.9, "{term}: {coarse:e}, {fine:e}");
    }
}

#[test]
fn the_walls_of_a_wave_with_a_rate_have_their_orders() {
    let dirichlet = "{ x = { dirichlet = 'U' }, y = { dirichlet = 'U' } }";
    let flux = |flux: &str| {
        format!("{{ x = {{ dirichlet = 'U' }}, y_lower = {{ flux = '{flux}' }}, y_upper = {{ flux = '-({flux})' }} }}")
    };
    for (rate, walls, expected) in [
        ("3*u_yy - u", dirichlet, 3.6),
        ("u_xy", dirichlet, 1.9),
        ("div((1 + x*y)*grad(u))", dirichlet, 1.9),
        ("3*u_yy", &flux("4*U_y"), 1.9),
        ("div([0, (1 + y)*u_y + u])", &flux("(2 + y)*U_y + U"), 1.9),
    ] {
        let source = format!("U - laplace(U) - ({})", rate.replace('u', "U"));
        let keys = format!("wave_speed = 1\nrate = '{rate}'\nsource = '{source}'\nboundary = {walls}");
        let text = following(2, "exp(-t)*(2 + sin(2*x + 0.3)*cos(y))", &keys);
        let order = observed_order(&text, "time.dt=1e-3; method.integrator=explicit", 32, 2);
        assert!(order > expected, "{rate} with {walls}: {order}");
    }
}

#[test]
fn a_laplacian_in_the_rate_is_the_wave_itself_on_a_polar_grid() {
    let text = "grid = { cells = [24, 48], coordinates = 'polar', lower = [1, 0], upper = [2, '2*pi'] }\n\
                time.end = 0.5\ndefine.U = 'sin(r*cos(phi) - 2*t)'\n\
                [field.u]\ninitial = 'U'\ninitial_rate = 'diff(U, t)'\nexact = 'U'\nwave_speed = 1\nrate = '3*laplace(u)'\n\
                boundary = { r_lower.dirichlet = 'U', r_upper.flux = '-4*U_r' }";
    let [split, whole] = ["", "field.u.rate=; field.u.wave_speed=2"].map(|set| undamped(text, set));
    assert!(split.error() < 5e-3 && distance(&split.fields[0], &whole.fields[0]) < 1e-10, "{split:?}");
}

#[test]
fn two_waves_whose_rates_couple_them_are_an_elastic_solid() {
    // With the speeds 2 for pressure and 1 for shear, this is one wave of each kind along the diagonal.
    let text = "grid = { cells = [32, 32], upper = 1 }\ntime = { end = 0.5, tolerance = 1e-6 }\n[define]\n\
                P = 'sin(2*pi*(x + y - sqrt(8)*t))'\nS = 'cos(2*pi*(x + y - sqrt(2)*t))'\n\
                [field.u]\ninitial = 'P + S'\ninitial_rate = 'diff(P + S, t)'\nexact = 'P + S'\n\
                wave_speed = 1\nrate = '3*(u_xx + w_xy)'\n\
                [field.w]\ninitial = 'P - S'\ninitial_rate = 'diff(P - S, t)'\nwave_speed = 1\nrate = '3*(u_xy + w_yy)'";
    let solid = undamped(text, "");
    assert!(solid.error() < 5e-4, "{solid:?}");
}

#[test]
fn a_stiff_viscosity_of_a_wave_takes_implicit_steps() {
    // The slower of the two overdamped modes decays at the root of λ² + 40π²λ + 4π² = 0 that is nearer to zero.
    let exact = "exp((sqrt(400*pi^4 - 4*pi^2) - 20*pi^2)*t)*sin(2*pi*x)";
    let text = following(1, exact, "wave_speed = 1\nrate = '10*laplace(u_t)'");
    let creeping = controlled(&text, "grid.cells=[128]; time.end=5; time.tolerance=1e-5");
    // Explicit steps would number about a million.
    creeping.assert_steps(5000, 0.5);
    assert!(creeping.error() < 1e-4, "{creeping:?}");
}

#[test]
fn an_outflow_absorbs_at_the_speed_that_the_rate_gives() {
    let keys = "initial = 'exp(-(16*x - 8)^2)'\nrate = '8*u_xx'\nboundary.x = 'outflow'";
    let left = controlled(&string(200, 0.3, keys), "");
    assert!(left.amplitude() < 2e-3, "{left:?}");
}

#[test]
fn noise_does_not_grow_under_a_rate_at_the_longest_stable_step() {
    let held = "boundary = { x.dirichlet = 0, y.dirichlet = 0 }";
    let partner = "[field.w]\ninitial = 'normal()'\nwave_speed = 1\nrate = '0.95*laplace(u)'";
    for (rate, rest) in [
        ("24*u_yy", held),
        ("1.9*u_xy", ""),
        ("1.9*u_xy", held),
        ("-laplace(laplace(u))", held),
        ("-laplace(laplace(u))", "boundary = { x.neumann = 0, y.flux = 0 }"),
        ("laplace(u_t)", held),
        ("-20*u_t_x", ""),
        ("div((1 + 9*x*y)*grad(u))", "boundary = { x.dirichlet = 0, y.flux = 0 }"),
        ("u_x + div([0, u])", held),
        ("0.95*laplace(w)", partner),
    ] {
        let text = format!(
            "grid = {{ cells = [16, 16], upper = 1 }}\ntime = {{ end = 1e4, cfl = 1 }}\nmethod.integrator = 'explicit'\n\
             [field.u]\ninitial = 'normal()'\nwave_speed = 1\nrate = '{rate}'\n{rest}"
        );
        let noise = solve_steps(&text, "", 4000);
        assert!(noise.clock.steps == 4000 && noise.amplitude() < 8.0, "{rate} with {rest}: {noise:?}");
    }
}

/// A shot in the middle of a square that has a perfectly matched layer from 0.3 outward.
const MATCHED_LAYER: &str = "grid = { cells = [60, 60], lower = -0.5, upper = 0.5 }\ntime.end = 0.9\n\
    define = { a = '2000*max(0, abs(x) - 0.3)^2', b = '2000*max(0, abs(y) - 0.3)^2' }\n\
    [field.u]\ninitial = 'exp(-200*(x^2 + y^2))'\nwave_speed = 1\nrate = '-(a + b)*u_t - a*b*u + div([f, g])'\n\
    [field.f]\ninitial = '1e-6*cos(2*pi*x)'\nrate = '-a*f + (b - a)*u_x'\n\
    [field.g]\ninitial = '1e-6*cos(2*pi*y)'\nrate = '-b*g + (a - b)*u_y'";

#[test]
fn a_matched_layer_lets_a_wave_leave_as_if_the_grid_went_on() {
    let layered = controlled(MATCHED_LAYER, "");
    let wide = controlled(MATCHED_LAYER, "grid.cells=[120,120]; grid.lower=-1; grid.upper=1; define.a=0; define.b=0");
    let bare = controlled(MATCHED_LAYER, "define.a=0; define.b=0");
    let inside = |solution: &Solution| {
        let places = (-18..=18).flat_map(|i| (-18..=18).map(move |j| [i, j].map(|index| f64::from(index) / 60.0)));
        Vec::from_iter(places.map(|place| solution.at(0, place)))
    };
    let [with, without] = [&layered, &bare].map(|solution| distance(&inside(solution), &inside(&wide)));
    assert!(with < 5e-4 && without > 0.1, "{with:e}, {without:e}");
}

#[test]
fn ranks_change_no_bit_of_a_wave_with_a_rate() {
    let set = "grid.cells=[37,41]; method.integrator=explicit; \
               field.u.rate=u_xy - u_t_x + div([f, g]) - laplace(laplace(u))/1e4";
    let alone = solve_steps(MATCHED_LAYER, set, 30);
    assert!(solve_on_ranks("2x3", MATCHED_LAYER, set, &Options::default(), 30).fields == alone.fields);
}

#[test]
fn an_ill_posed_rate_and_a_wall_that_cannot_close_it_are_refused() {
    for (keys, key, words) in [
        ("wave_speed = 0", "wave_speed", "0 beside a `rate`"),
        ("wave_speed = 1\nrate = 'u_yy'\ndiffusion = 'u'", "wave_speed", "under `rate`"),
        ("wave_speed = 1\nrate = '-3*u_yy'", "rate", "factor of u_yy is negative"),
        ("wave_speed = 1\nrate = 'div(-2*x*grad(u))'", "rate", "factor of u_xx is negative"),
        ("wave_speed = 1\nrate = '-4*u_t_x - 4*u_xx'", "rate", "faster than its waves"),
        ("wave_speed = 1\nrate = 'u_xxxx'", "rate", "factor of u_xxxx is positive"),
        ("wave_speed = 1\nrate = 'u_xxx'", "rate", "u_xxx, is odd"),
        ("wave_speed = 1\nrate = '2.1*u_xy'", "rate", "geometric mean"),
        ("wave_speed = 1\nrate = '-laplace(u_t)'", "rate", "factor of u_t_xx is negative"),
        ("wave_speed = 1\nrate = 'u_t_xxx'\nboundary.x.dirichlet = 0", "x_lower", "a third derivative"),
        ("wave_speed = 1\nrate = 'u_xy'\nboundary.y.neumann = 0", "y_lower", "mixed derivative"),
        ("wave_speed = 1\nrate = '-u_xxxx'\nboundary.x = 'outflow'", "x_lower", "no such speed"),
        ("wave_speed = 0\nrate = 'u_xx'\nboundary.y = 'outflow'", "y_lower", "no such speed"),
        ("wave_speed = 1\nrate = 'u_t_xx'\nboundary.x.flux = 1", "x_lower", "its slope alone"),
        ("wave_speed = 1\nrate = 'u_t_xx'\nboundary.x.neumann = '-u'", "x_lower", "differentiates u_t"),
    ] {
        let text = format!("grid = {{ cells = [8, 8], upper = 1 }}\ntime.end = 1\n[field.u]\ninitial = 0\n{keys}");
        let error = ProblemFile::parse("test", &text, &[]).map(drop).unwrap_err().to_string();
        assert!(error.contains(&format!(".{key}: ")) && error.contains(words), "{keys}: {error}");
    }
}
