//! What each kind of wall does, beyond its order.

use crate::support::solve::{config, controlled, distance, unit_box};

#[test]
fn dirichlet_data_may_use_another_field_at_either_end() {
    // A counterflow loop: what leaves through one pipe comes back through the other, after two units of time in all.
    let field = "initial = 'exp(-(12*x - 6)^2)'\nexact = 'exp(-(12*x - 6)^2)/2'\nflux = 'u'\n\
        boundary = { x_lower = { dirichlet = 'v' }, x_upper = 'outflow' }\n\
        [field.v]\ninitial = 0\nflux = '-v'\nboundary = { x_lower = 'outflow', x_upper = { dirichlet = 'u/2' } }";
    let [coarse, fine] = [200, 400].map(|cells| {
        controlled(&unit_box(1, field), &format!("grid.cells=[{cells}]; time.end=2; time.tolerance=1e-6")).error()
    });
    assert!(fine < 3e-3 && coarse > 3.0 * fine, "{coarse:e}, {fine:e}");
}

#[test]
fn dirichlet_data_see_the_imposed_value_of_another_field() {
    let field = "initial = 0\ndiffusion = 'u'\nboundary.x = { dirichlet = '2*v' }\n\
        [field.v]\ninitial = 0\ndiffusion = 'v'\nboundary.x = { dirichlet = '1 + t' }";
    let solution = controlled(&unit_box(1, field), "time.tolerance=1e-4");
    assert_eq!([solution.fields[0][0], solution.fields[0][16]], [4.0; 2]);
}

#[test]
fn a_radiating_wall_settles_where_conduction_feeds_it() {
    // The slope −(2 − w) equals −w⁴ at w = 1.
    let field = "initial = 2\ndiffusion = 'u'\nexact = '2 - x'\nboundary = { x_lower = { dirichlet = 2 }, x_upper = { flux = 'u^4' } }";
    assert!(controlled(&unit_box(1, field), "time.tolerance=1e-4; time.end=9").error() < 1e-8);
}

#[test]
fn the_first_part_of_a_wall_that_applies_holds() {
    let field = "initial = 5\ndiffusion = 'u'\nboundary.x = { neumann = 0 }\nboundary.y_upper = { neumann = 0 }\n\
        boundary.y_lower = [{ dirichlet = 1, where = 'x < 0.3' }, { dirichlet = 2, where = 'x < 0.6' }, { flux = 0 }]";
    let values = controlled(&unit_box(2, field), "time.tolerance=1e-4; time.end=0.01").fields.remove(0);
    let wall = Vec::from_iter(values.into_iter().step_by(17));
    assert!(wall[..5] == [1.0; 5] && wall[5..10] == [2.0; 5] && wall[10] > 2.5 && wall[16] > 4.9, "{wall:?}");
}

#[test]
fn an_absorbing_end_lets_a_wave_out() {
    let text = unit_box(1, "initial = 'exp(-(16*x - 8)^2)'\nwave_speed = 3\nboundary.x = 'outflow'");
    let [coarse, fine] = [100, 200].map(|cells| {
        controlled(&text, &format!("grid.cells=[{cells}]; time.tolerance=1e-6; time.end=0.33")).amplitude()
    });
    assert!(fine < 2e-3 && coarse > 3.0 * fine, "{coarse:e}, {fine:e}");
}

#[test]
fn waves_may_share_a_file_with_other_fields() {
    // The string's loss by damping goes into the heat, and the two add up to the energy that it started with.
    let text = "grid = { cells = [64], upper = 1 }\ntime = { end = 30, tolerance = 1e-7 }\n\
        [field.heat]\ninitial = 0\nrate = 'heat_xx/100 + u_t^2'\nboundary.x = { flux = 0 }\n\
        [field.u]\ninitial = 'sin(pi*x)'\nwave_speed = 1\nsource = '-u_t'\nboundary.x = { dirichlet = 0 }";
    let heat = controlled(text, "").statistics[0].integral;
    assert!((heat - std::f64::consts::PI.powi(2) / 4.0).abs() < 1e-4, "{heat}");
}

#[test]
fn a_drum_with_mirror_walls_keeps_the_stencils_order() {
    let [coarse, fine] = [24, 48].map(|cells| {
        controlled(&config("drum"), &format!("grid.cells=[{cells},{cells}]; time.tolerance=1e-8")).error()
    });
    assert!((coarse / fine).log2() > 3.8, "{coarse:e}, {fine:e}");
}

#[test]
fn an_outflow_holds_its_value_where_the_flow_comes_in() {
    for rate in ["-div([0.5 - y, x - 0.5]*u)", "-dot([0.5 - y, x - 0.5], grad(u))"] {
        let field =
            format!("initial = '2 + sin(5*x)*y'\nrate = '{rate}'\nboundary = {{ x = 'outflow', y = 'outflow' }}");
        let statistics =
            controlled(&unit_box(2, &field), "time.tolerance=1e-4; time.end=30; grid.cells=[32,32]").statistics[0];
        assert!(statistics.min > 0.95 && statistics.max < 3.05, "{rate}: {statistics:?}");
    }
}

#[test]
fn no_formula_is_evaluated_beyond_the_grid() {
    let field = "initial = '(x < 0.3)*x'\nrate = 'div(sqrt(x*(1 - x))*grad(u)/99 - [sqrt(x)*abs(u)^1.5])'\nboundary = { x_lower = { dirichlet = 0 }, x_upper = { flux = 0 } }";
    let solution = controlled(&unit_box(1, field), "time.tolerance=1e-4; grid.cells=[64]");
    assert!(solution.amplitude() < 0.3 && (solution.statistics[0].integral - 0.046).abs() < 2e-3, "{solution:?}");
}

#[test]
fn a_closed_wall_of_a_gas_is_a_mirror() {
    let walls = "field.rho.boundary.x={neumann=0}; field.m.boundary.x={dirichlet=0}; field.E.boundary.x={neumann=0}";
    let set = "time.end=0.6; time.dt=1e-3; method.stencil=4; define.left=abs(x) < 0.499";
    let closed = controlled(&config("sod"), &format!("{set}; grid.cells=[100]; {walls}"));
    let open = "field.rho.boundary=; field.m.boundary=; field.E.boundary=";
    let periodic = controlled(&config("sod"), &format!("{set}; grid.cells=[200]; grid.lower=-1; {open}"));
    assert!(distance(&closed.fields[0][..100], &periodic.fields[0][100..]) < 1e-9);
}
