//! A field in a given flow that has no divergence, but varies along its own direction.

use std::f64::consts::PI;

use convolt_kernels::{Axis, Side};

use crate::support::solve::{Solution, controlled, distance};

/// A square in a closed vortex. The walls are at rest, and the flow crosses them by rounding error.
const VORTEX: &str = "grid = { cells = [40, 40], upper = 1 }\ntime.end = 2\n\
    [define]\npsi = '(sin(pi*x)*sin(pi*y))^2/pi'\nV = '[diff(psi, y), -diff(psi, x)]'\nS = 'abs(x - 0.5) < 0.15 and y > 0.55'\nA = 1\nB = 0\n\
    [field.c]\ninitial = 'if(S, A, B)'\nrate = '-div(V*c)'\nboundary = { x = { flux = 0 }, y = { flux = 0 } }";

/// The bound is the default tolerance, as a share of the range. A level field has none, and gets that of a hundredth of a kelvin.
#[track_caller]
fn check_bounds(text: &str, set: &str) -> Solution {
    let solutions = [[283.0, 283.0], [313.0, 283.0], [283.0, 313.0], [1.0, 0.0_f64]].map(|[a, b]| {
        let solution = controlled(text, &format!("{set}; define.A={a}; define.B={b}"));
        let (own, slack) = (solution.statistics[0], 1e-4 * if a == b { 10.0 } else { (a - b).abs() });
        assert!(own.min >= (a.min(b) - slack).max(0.0) && own.max < a.max(b) + slack, "{a} in {b}: {solution:?}");
        assert!(solution.used("face-means") && solution.warnings.is_empty(), "{a} in {b}: {solution:?}");
        solution
    });
    solutions.into_iter().last().unwrap()
}

#[test]
fn a_square_keeps_its_bounds_and_its_integral_in_a_vortex() {
    let solution = check_bounds(VORTEX, "time.end=2");
    assert!((solution.statistics[0].integral - 0.3 * 0.45).abs() < 1e-12, "{solution:?}");
}

#[test]
fn a_square_keeps_its_bounds_in_a_double_gyre() {
    check_bounds(VORTEX, "define.psi=0.3*sin(pi*y)*sin(2*pi*(x + 0.4*sin(3*t)*x*(x - 1)))");
}

#[test]
fn a_square_keeps_its_bounds_on_a_stretched_grid() {
    check_bounds(VORTEX, "grid.stretch.x=(1 - cos(pi*s))/4 + s/2; grid.stretch.y=s*(3 - s)/2");
}

#[test]
fn a_square_keeps_its_bounds_in_small_periodic_eddies() {
    let periodic = &VORTEX[..VORTEX.find("boundary").unwrap()];
    check_bounds(periodic, "define.psi=sin(4*pi*x)*sin(8*pi*y + 1)/30; time.end=1");
}

#[test]
fn a_square_keeps_its_bounds_with_a_little_diffusion() {
    check_bounds(VORTEX, "field.c.rate=1e-5*laplace(c) - div(V*c)");
}

#[test]
fn a_square_keeps_its_bounds_under_a_flux_that_is_not_convex() {
    let law = "define.s=(c - min(A, B))/30; field.c.rate=-div(V*30*s^2/(s^2 + (1 - s)^2/2))";
    check_bounds(VORTEX, law);
}

#[test]
fn a_square_keeps_its_bounds_in_three_dimensions() {
    let flow = "define.V='[2*sin(pi*x)^2*sin(2*pi*y)*sin(2*pi*z), -sin(2*pi*x)*sin(pi*y)^2*sin(2*pi*z), -sin(2*pi*x)*sin(2*pi*y)*sin(pi*z)^2]'";
    check_bounds(VORTEX, &format!("grid.cells=[16,16,16]; time.end=0.5; field.c.boundary.z={{flux=0}}; {flow}"));
}

/// The velocity has a kink at the edge of the core.
#[test]
fn a_square_keeps_its_bounds_in_a_rankine_vortex() {
    let flow = "define.V='[0.5 - y, x - 0.5]*0.2/max((x - 0.5)^2 + (y - 0.5)^2, 0.04)'";
    check_bounds(&VORTEX.replace("flux = 0", "dirichlet = 'B'"), flow);
}

/// The velocity jumps on the cylinder, where the two pieces of the stream function meet.
#[test]
fn a_front_keeps_its_bounds_round_a_cylinder() {
    let text = VORTEX.replace(
        "x = { flux = 0 }, y = { flux = 0 }",
        "x_lower = { dirichlet = 'A' }, x_upper = 'outflow', y = 'outflow'",
    );
    let flow = "define.psi=if(hypot(x - 0.5, y - 0.5) > 0.14, (y - 0.5)*(1 - 0.14^2/((x - 0.5)^2 + (y - 0.5)^2)), 0)";
    let solution = check_bounds(&text, &format!("{flow}; define.S=x < 0.1; time.end=1"));
    assert_eq!(solution.fields[0][20 * 41 + 20], 0.0);
}

/// The bed has a kink on the periodic seam, and the flow jumps on it.
#[test]
fn a_square_keeps_its_bounds_over_a_bed_that_is_still_or_moves() {
    let text = VORTEX.replace("x = { flux = 0 }, ", "");
    for bed in ["(0.2 + 0.3*x*(1 - x))", "(0.3 + 0.1*sin(2*pi*(x - t)))"] {
        check_bounds(&text, &format!("time.end=0.5; define.psi=if(y > {bed}, (y - {bed})/(1 - {bed}), 0)"));
    }
    let flow = "define.V='[(1 + x*(1 - x))*cos(pi*y), (2*x - 1)*sin(pi*y)/pi]'";
    check_bounds(&text, &format!("time.end=0.5; {flow}"));
}

#[test]
fn a_square_keeps_its_bounds_in_a_jet_between_the_points() {
    let jet = "define.psi=0.1*tanh((y - 0.562 - 0.003*sin(2*pi*x))/0.002); time.end=0.3";
    check_bounds(&VORTEX.replace("x = { flux = 0 }, ", ""), jet);
}

#[test]
fn a_square_keeps_its_bounds_in_a_vortex_that_starts_late() {
    check_bounds(VORTEX, "field.c.rate=-div((t > 1)*V*c)");
}

/// The rear of the cylinder is a stagnation point, where nothing washes an error away.
#[test]
fn an_insulated_cylinder_makes_no_heat_under_the_advective_form() {
    let text = "grid = { coordinates = 'polar', cells = [24, 48], lower = [0.05, 0], upper = [0.3, '2*pi'] }\ntime.end = 12\n\
        [field.T]\ninitial = 300\nrate = '-dot(0.1*[(1 - 0.0025/r^2)*cos(phi), -(1 + 0.0025/r^2)*sin(phi)], grad(T))'\n\
        boundary.r_lower = { flux = 0 }\n\
        boundary.r_upper = [{ dirichlet = '300 + 5*(sin(phi) > 0.05)', where = 'cos(phi) < 0' }, { outflow = true }]";
    let solution = controlled(text, "");
    let own = solution.statistics[0];
    assert!(solution.used("limiters") && own.min > 299.9995 && own.max < 305.0005, "{solution:?}");
}

/// Water of 300 K comes into a nozzle. Behind the front, all of it has that temperature.
#[test]
fn a_flux_inlet_makes_no_overshoot_in_either_form() {
    let text = "grid = { cells = [100], upper = 2 }\ntime.end = 1\n[field.T]\ninitial = 290\nrate = '-diff(0.1*T, x)'\n\
        boundary = { x_lower = { flux = '-0.1*300' }, x_upper = 'outflow' }";
    for (rate, end) in ["-diff(0.1*T, x)", "-0.1*(1 + x)*T_x", "1e-5*T_xx - 0.1*(1 + x)*T_x"]
        .into_iter()
        .flat_map(|rate| [0.3, 0.4, 1.0, 5.0].map(|end| (rate, end)))
    {
        let solution = controlled(text, &format!("field.T.rate={rate}; time.end={end}"));
        let own = solution.statistics[0];
        assert!(solution.used("limiters") && own.min > 289.999 && own.max < 300.001, "{rate}: {solution:?}");
        assert!(end < 5.0 || (solution.fields[0][5] - 300.0).abs() < 1e-3, "{rate}: {solution:?}");
    }
}

/// The inlet brings an enthalpy of 1 + 5 at unit speed.
#[test]
fn a_flow_carries_latent_heat() {
    let text = "grid = { cells = [40, 8], lower = [1, 0], upper = [2, 1] }\ntime.end = 0.4\n[field.T]\ninitial = -1\n\
        storage = 'T + 5*(T > 0)'\nrate = '0.05*laplace(T) - div([x, -y]*(T + 5*(T > 0)))'\n\
        boundary = { x_lower = { dirichlet = 1 }, x_upper = 'outflow', y = { neumann = 0 } }";
    let solution = controlled(text, "");
    let (own, inflow) =
        (solution.statistics[0], solution.statistics[0].wall_flux.through(Axis::X, Side::Lower).unwrap());
    assert!(solution.used("face-means") && own.max < 1.0002 && (inflow + 6.0).abs() < 0.02, "{solution:?}");
}

/// The integral of sin(y + t) over the strip and the run.
#[test]
fn a_heater_between_two_points_still_heats_a_vortex() {
    let heater =
        "field.c.boundary.x={flux='-(x < 0.5)*(y > 0.505 and y < 0.515)*sin(y + t)'}; field.c.initial=1; time.end=1";
    let solution = controlled(VORTEX, &format!("{heater}; field.c.rate=0.01*laplace(c) - div(V*c)"));
    let exact = 0.515_f64.sin() - 0.505_f64.sin() - 1.515_f64.sin() + 1.505_f64.sin();
    let gain = solution.statistics[0].integral - 1.0;
    assert!(solution.used("face-means") && (gain / exact - 1.0).abs() < 0.01, "{gain} for {exact}: {solution:?}");
}

fn curved(grid: &str, velocity: &str, walls: &str) -> String {
    format!(
        "grid = {{ cells = [16, 32], {grid} }}\ntime.end = 1\ndefine = {{ A = 1, B = 0 }}\n\
         field.c = {{ initial = 'if(r > 0.7, A, B)', rate = '-div({velocity}*c)', boundary = {{ r = {{ flux = 0 }}{walls} }} }}"
    )
}

#[test]
fn a_layer_keeps_its_bounds_in_an_annulus() {
    let flow = "[2*(r - 0.3)*(1 - r)*cos(2*phi)/r, (2*r - 1.3)*sin(2*phi)]";
    check_bounds(&curved("coordinates = 'polar', lower = [0.3, 0], upper = [1, '2*pi']", flow, ""), "time.end=1");
}

#[test]
fn a_layer_keeps_its_bounds_in_a_vortex_ring() {
    let flow = "[-r*(1 - r)*pi*cos(pi*z), (2 - 3*r)*sin(pi*z)]";
    check_bounds(&curved("coordinates = 'cylindrical', upper = 1", flow, ", z = { flux = 0 }"), "time.end=1");
}

#[test]
fn a_layer_keeps_its_bounds_in_hills_vortex() {
    let flow = "[(1 - r^2)*cos(theta), (2*r^2 - 1)*sin(theta)]";
    check_bounds(&curved("coordinates = 'spherical', upper = [1, 'pi']", flow, ", theta = { flux = 0 }"), "time.end=1");
}

/// A unit volume comes in per unit of time, with a parabolic profile.
#[test]
fn a_flux_inlet_brings_what_a_wavy_channel_carries() {
    let text = VORTEX.replace("x = { flux = 0 }", "x_lower = { flux = '-6*y*(1 - y)*A' }, x_upper = 'outflow'");
    let flow =
        "define.psi=0; define.V='[6*y*(1 - y)*(1 + sin(4*x)*(1 - 2*y)), -12*cos(4*x)*(y*(1 - y))^2]'; define.S=x < 0.3";
    check_bounds(&text, flow);
    let level = controlled(&text, &format!("{flow}; define.A=283; define.B=283"));
    let through = Side::BOTH.map(|side| level.statistics[0].wall_flux.through(Axis::X, side).unwrap());
    assert!((through[0] + 283.0).abs() < 1e-10 && (through[1] - 283.0).abs() < 1e-8, "{through:?}");
}

/// The mean error against the characteristics, which the classical Runge-Kutta method follows back from each point.
fn error_in_vortex(cells: usize, initial: &str, exact: impl Fn([f64; 2]) -> f64) -> (f64, Solution) {
    let solution =
        controlled(VORTEX, &format!("grid.cells=[{cells},{cells}]; time.end=0.4; field.c.initial={initial}"));
    let back = |[x, y]: [f64; 2]| {
        [-(PI * x).sin().powi(2) * (2.0 * PI * y).sin(), (2.0 * PI * x).sin() * (PI * y).sin().powi(2)]
    };
    let step = |from: [f64; 2], _| {
        let (mut slope, mut end) = ([0.0; 2], from);
        for (share, weight) in [(0.0, 1.0), (0.5, 2.0), (0.5, 2.0), (1.0, 1.0)] {
            slope = back([0, 1].map(|k| from[k] + 0.01 * share * slope[k]));
            end = [0, 1].map(|k| end[k] + 0.01 * weight / 6.0 * slope[k]);
        }
        end
    };
    let errors = solution.fields[0].iter().enumerate().map(|(index, found)| {
        let point = [index / (cells + 1), index % (cells + 1)].map(|own| own as f64 / cells as f64);
        (found - exact((0..40).fold(point, step))).abs()
    });
    (errors.sum::<f64>() / solution.fields[0].len() as f64, solution)
}

#[test]
fn an_offset_costs_a_stirred_layer_nothing() {
    let [coarse, fine] = [32, 64].map(|cells| error_in_vortex(cells, "283 + y", |[_, y]| 283.0 + y));
    assert!(fine.1.used("face-means") && fine.0 < 4e-4 && coarse.0 / fine.0 > 3.5, "{coarse:?} {fine:?}");
}

#[test]
fn a_smooth_blob_that_stays_off_the_walls_keeps_a_high_order() {
    let blob = |[x, y]: [f64; 2]| (-100.0 * ((x - 0.5).powi(2) + (y - 0.625).powi(2))).exp();
    let [coarse, fine] = [64, 128].map(|cells| error_in_vortex(cells, "exp(-100*((x - 0.5)^2 + (y - 0.625)^2))", blob));
    assert!(!coarse.1.used("face-means") && coarse.0 / fine.0 > 16.0, "{coarse:?} {fine:?}");
}

/// In the flow (x, −y), the front is Buckley and Leverett's in the time of flight ln x. Welge's tangent gives it the height 1/√3 and the
/// speed (1 + √3)/2.
#[test]
fn water_displaces_oil_along_the_streamlines() {
    let text = "grid = { cells = [200, 8], lower = [1, 0], upper = [2, 1] }\ntime.end = 0.4\n[field.s]\ninitial = 0\n\
        rate = '-div([x, -y]*s^2/(s^2 + (1 - s)^2/2))'\nboundary = { x_lower = { dirichlet = 1 }, x_upper = 'outflow', y = 'outflow' }";
    let (solution, front) = (controlled(text, ""), (0.2 * (1.0 + 3.0_f64.sqrt())).exp());
    let at = |x: f64| solution.fields[0][((x - 1.0) * 200.0).round() as usize * 9 + 4];
    assert!(solution.used("face-means") && at(front + 0.015) < 1e-3, "{solution:?}");
    assert!((at(front - 0.015) - 3.0_f64.sqrt().recip()).abs() < 0.015, "{}", at(front - 0.015));
}

/// A flow round a ring that rises and sinks.
#[test]
fn a_layer_keeps_its_bounds_under_a_stream_function_on_a_polar_grid_with_a_height() {
    let text = "grid = { coordinates = 'polar', cells = [6, 24, 8], lower = [2, 0, 0], upper = [3, '2*pi', 1] }\ntime.end = 0.5\n\
        define = { A = 1, B = 0, psi = 'sin(phi)*sin(pi*z)' }\n[field.c]\ninitial = 'if(z > 0.4, A, B)'\n\
        rate = '-div([0, diff(psi, z), -diff(psi, phi)/r]*c)'\nboundary = { r = { flux = 0 }, z = { flux = 0 } }";
    check_bounds(text, "time.end=0.5");
}

#[test]
fn a_layer_keeps_its_bounds_in_a_moving_jet_with_a_stokes_stream_function() {
    let jet = "define.psi=0.1*tanh((r - 0.6 - 0.1*sin(2*pi*(z - t)))/0.01); time.end=0.1";
    let grid = "coordinates = 'cylindrical', lower = [0.3, 0], upper = 1";
    check_bounds(&curved(grid, "[-diff(psi, z)/r, diff(psi, r)/r]", ""), jet);
    let jet = "define.psi=0.1*sin(theta)^2*(1 - tanh((r - 0.6 - 0.1*sin(2*theta - t))/0.01)^2); time.end=0.1";
    let grid = "coordinates = 'spherical', lower = [0.3, 0.5], upper = [1, 2.5]";
    let flow = "[diff(psi, theta)/(r^2*sin(theta)), -diff(psi, r)/(r*sin(theta))]";
    check_bounds(&curved(grid, flow, ", theta = 'outflow'"), jet);
}

/// Upstream of a Rankine half body, the angle jumps on the axis, and the flow does not.
#[test]
fn the_branch_cut_of_a_stream_function_is_no_jet() {
    let text = "grid = { cells = [40, 41], lower = [-3, -1], upper = [-1, 1] }\ntime.end = 0.5\n\
        define = { psi = 'y + atan2(y, x)/2', V = '[diff(psi, y), -diff(psi, x)]' }\n[field.c]\ninitial = 'x < -2.5'\n\
        rate = '-div(V*c)'\nboundary = { x_lower = { dirichlet = 1 }, x_upper = 'outflow', y = { neumann = 0 } }";
    let written_out = controlled(text, "define.V='[1 + x/(x^2 + y^2)/2, y/(x^2 + y^2)/2]'");
    let solution = controlled(text, "");
    assert!(
        solution.used("face-means") && distance(&solution.fields[0], &written_out.fields[0]) < 1e-6,
        "{solution:?}"
    );
}

/// The jump of ψ is the flow along the jet, and moves the moment ∫xc dA at that rate times ∫c dx = √π/10.
#[test]
fn a_straight_jet_between_the_points_carries_its_flow() {
    let text = "grid = { cells = [80, 20], upper = [2, 1] }\ntime.end = 0.2\ndefine.psi = 0\n[field.c]\n\
        initial = 'exp(-100*(x - 0.7)^2)'\nrate = '-div([diff(psi, y), -diff(psi, x)]*c)'\nboundary.y = { flux = 0 }";
    for psi in ["0.05*tanh((y - 0.51)/0.002)", "0.1*(y > 0.51)"] {
        let solution = controlled(text, &format!("define.psi={psi}"));
        let moments =
            solution.fields[0].iter().enumerate().map(|(index, c)| ((index / 21) as f64 / 40.0 - 0.7) * c / 800.0);
        let (moment, exact) = (moments.sum::<f64>(), 0.1 * 0.2 * PI.sqrt() / 10.0);
        assert!((moment / exact - 1.0).abs() < 0.01, "{psi}: {moment} for {exact}");
    }
}

/// The first angle has no cut at all, and that of the second lies outside the grid.
#[test]
fn a_square_keeps_its_bounds_in_a_moving_jet_whose_stream_function_has_an_angle() {
    let text = VORTEX.replace("x = { flux = 0 }, y = { flux = 0 }", "x = { dirichlet = 'B' }, y = { dirichlet = 'B' }");
    let offset = "(y - 0.51 - 0.1*sin(pi*x - t))";
    for psi in
        [format!("0.03*atan({offset}/(0.003*(1 + x)))"), format!("0.05*tanh({offset}/0.003) + atan2(y, x + 1)/10")]
    {
        check_bounds(&text, &format!("define.psi={psi}; time.end=0.1"));
    }
}
