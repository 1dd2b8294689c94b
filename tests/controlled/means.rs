//! Coefficients, sources and data that jump between two points, or are thinner than a cell.

use std::f64::consts::PI;

use crate::support::solve::{controlled, distance, failure, in_space, solve_steps, unit_box};

#[test]
fn electrolyte() {
    let amount = 1000.0 * (0.25 * 85e-6 + 0.47 * 12e-6 + 0.335 * 76e-6);
    for cells in [60, 77, 100] {
        let solution = controlled(&in_space("electrolyte"), &format!("grid.cells=[{cells}]"));
        let c = &solution.fields[0];
        assert!(distance(&[c[0], c[cells]], &[2020.0, 553.0]) < 2.0, "{solution:?}");
        // The pores of each cell, from the integral of eps.
        let pores = |x: f64| {
            0.25 * x.clamp(0.0, 85e-6) + 0.47 * (x - 85e-6).clamp(0.0, 12e-6) + 0.335 * (x - 97e-6).clamp(0.0, 76e-6)
        };
        let face = |index: usize| pores((index as f64 - 0.5) * 173e-6 / cells as f64);
        let salt: f64 = (0..=cells).map(|index| c[index] * (face(index + 1) - face(index))).sum();
        assert!((salt / amount - 1.0).abs() < 1e-10, "{cells}: {salt:e}");
    }
}

#[test]
fn electrolyte_in_two_dimensions() {
    let along_y =
        in_space("electrolyte").replace("(x", "(y").replace("- x)", "- y)").replace("boundary.x", "boundary.y");
    let solution = controlled(&along_y.replace("[tplus", "[0, tplus"), "grid.cells=[6,67]");
    for x in [0.0, 173e-6 / 2.0] {
        assert!(
            distance(&[solution.at(0, [x, 0.0]), solution.at(0, [x, 173e-6])], &[2020.0, 553.0]) < 2.0,
            "{solution:?}"
        );
    }
}

#[test]
fn thin_barrier() {
    for place in [0.5025, 0.5021, 0.505, 0.5079] {
        let set = format!(
            "define.k=if(abs(x - {place}) < 0.002, 1e-4, 1); field.u.exact=if(x < 0.501, x, x + 39.996)/40.996"
        );
        for plane in ["", "grid.cells=[100,6]"] {
            let solution = controlled(&in_space("thin-barrier"), &format!("{set}; {plane}"));
            assert!(solution.error() < 1e-6, "{place}: {solution:?}");
        }
    }
}

#[test]
fn layered_rock() {
    let solution = controlled(&in_space("layered-rock"), "");
    assert!((solution.statistics[1].integral - 200.0 / 101.0).abs() < 1e-5, "{solution:?}");
}

/// Half of the rock has k = 1, and half has 100. Across the layers their resistances add, and along them their flows do.
#[test]
fn layered_rock_with_the_layers_anywhere() {
    for (axis, flow) in [("x", 200.0 / 101.0), ("y", 50.5)] {
        for shift in [0.003, 0.0078, 0.0131] {
            let set = format!("grid.cells=[64,40]; define.k=if(mod({axis} + {shift}, 0.125) < 0.0625, 1, 100)");
            let solution = controlled(&in_space("layered-rock"), &set);
            assert!((solution.statistics[1].integral / flow - 1.0).abs() < 1e-5, "{axis}, {shift}: {solution:?}");
        }
    }
}

#[test]
fn a_source_that_is_smaller_than_a_cell_gives_all_of_its_heat() {
    for (source, power) in [
        ("hypot(x - 0.41, y - 0.53) < 0.01", PI * 1e-4),
        ("exp(-((x - 0.41)^2 + (y - 0.53)^2)/0.004^2)", PI * 0.004 * 0.004),
        ("abs(x - 0.29) < 1e-6 and y < 0.77", 2e-6 * 0.77),
    ] {
        let solution =
            controlled(&unit_box(2, &format!("initial = 0\nrate = 'laplace(u) + ({source})'")), "time.tolerance=1e-4");
        assert!((solution.statistics[0].integral / power - 1.0).abs() < 1e-3, "{source}: {solution:?}");
    }
}

#[test]
fn initial_data_and_wall_data_keep_their_integrals() {
    let field = "initial = 'hypot(x - 0.5, y - 0.5) < 0.3'\nrate = 'laplace(u)'\n\
        boundary = { x_lower = { flux = '-(abs(y - 0.41) < 0.01)' }, x_upper = { flux = 0 } }";
    let [start, end] = [0, u64::MAX]
        .map(|steps| solve_steps(&unit_box(2, field), "time.tolerance=1e-4", steps).statistics[0].integral);
    assert!((start / (PI * 0.09) - 1.0).abs() < 1e-5 && (end - start - 0.02).abs() < 1e-12, "{start}, {end}");
}

#[test]
fn product_rule() {
    let plane = "grid.cells=[20,20]; define.k=if(hypot(x - 0.5, y - 0.5) < 0.3, 1, 100); field.u.rate";
    let [by_components, by_vectors] = ["k*(u_xx + u_yy) + k_x*u_x + k_y*u_y", "k*laplace(u) + dot(grad(k), grad(u))"]
        .map(|rate| format!("{plane}={rate}"));
    for set in ["", "define.k=if(x < 0.5037, 1, 100)", &by_components, &by_vectors] {
        let error = failure(&in_space("product-rule"), set);
        assert!(error.contains("div(") && error.contains("jump"), "{error}");
    }
}

#[test]
fn advective_burgers() {
    let plane = "grid.cells=[100,8]; field.u.rate=-u*(u_x + u_y) + 1e-4*laplace(u)";
    for set in ["", "field.u.initial=x < 0.2513", plane] {
        let solution = controlled(&in_space("advective-burgers"), set);
        assert!(matches!(&solution.warnings[..], [warning] if warning.contains("-diff(u^2/2, x)")), "{solution:?}");
    }
    let conservative = controlled(&in_space("advective-burgers"), "field.u.rate=-diff(u^2/2, x) + 1e-4*u_xx");
    assert!(
        conservative.warnings.is_empty() && (conservative.statistics[0].integral - 0.75).abs() < 3e-3,
        "{conservative:?}"
    );
}

/// Each unit of the foil's length conducts k/thickness, and the metal around it hardly resists.
#[test]
fn a_slanted_foil_keeps_its_resistance() {
    let field = "initial = 'x'\nrate = 'div(if(abs(x - 0.4 - 0.2*y) < 1e-4, 1e-8, 1)*grad(u))'\n\
        boundary = { x = { dirichlet = 'x' }, y = { flux = 0 } }";
    let solution = controlled(&unit_box(2, field), "grid.cells=[30,30]; time.tolerance=1e-4; time.end=steady");
    let (_, found) = solution.statistics[0].wall_flux.by_name().next().unwrap();
    assert!((found / (1e-8 / 2e-4 * 1.04) - 1.0).abs() < 0.02, "{found:e}");
}

#[test]
fn a_slope_on_a_coated_wall_goes_with_the_coatings_conductivity() {
    let field = "initial = 0\nrate = 'div(if(x < 0.002, 0.01, 1)*grad(u))'\n\
        boundary = { x_lower = { neumann = '(1 - u)/0.01' }, x_upper = { dirichlet = 0 } }";
    let surface = controlled(&unit_box(1, field), "time.tolerance=1e-4; time.end=steady").fields[0][0];
    assert!((surface - 1.198 / 2.198).abs() < 1e-5, "{surface}");
}

#[test]
fn a_thin_source_counts_behind_an_interface_and_inside_a_switch() {
    for (source, bound) in [
        ("if(x > 0.503, exp(-(x - 0.503)/1e-4)/1e-4, 0)", 0.01),
        ("if(t < 2, exp(-((x - 0.503)/1e-4)^2)/(1e-4*sqrt(pi)), 0)", 1e-4),
        ("if(u < 1e9, exp(-((x - 0.503)/1e-4)^2)/(1e-4*sqrt(pi)), 0)", 1e-4),
    ] {
        let solution =
            controlled(&unit_box(1, &format!("initial = 0\nrate = 'u_xx + {source}'")), "time.tolerance=1e-4");
        assert!(
            (solution.statistics[0].integral - 1.0).abs() < bound && solution.warnings.is_empty(),
            "{source}: {solution:?}"
        );
    }
}

#[test]
fn a_moving_source_draws_a_warning_only_if_it_is_narrower_than_a_cell() {
    for (radius, count) in [(0.004, 1), (0.2, 0)] {
        for shape in ["(hypot(x - 0.3 - t/3, y - 0.53) < R)", "exp(-((x - 0.3 - t/3)^2 + (y - 0.53)^2)/R^2)"] {
            let text = unit_box(2, &format!("initial = 0\nrate = 'laplace(u) + {shape}'"));
            let warnings = solve_steps(&text, &format!("time.tolerance=1e-4; constants.R={radius}"), 1).warnings;
            assert!(
                warnings.len() == count && warnings.iter().all(|own| own.contains("point(")),
                "{shape}: {warnings:?}"
            );
        }
    }
}
