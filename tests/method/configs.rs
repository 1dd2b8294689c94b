//! Each shipped problem file does what its heading says.

use std::f64::consts::PI;

use crate::support::solve::{config, solve, solve_steps};

#[test]
fn those_with_an_exact_solution_approach_it() {
    for (name, set, bound) in [
        ("rotation", "time.end=pi/2; grid.cells=[160,160]; time.cfl=0.5", 1e-3),
        ("burgers", "grid.cells=[1200]; time.cfl=0.5", 1e-2),
        ("barenblatt", "", 1e-2),
        ("level-set", "", 1e-2),
        ("drum", "", 4e-3),
        ("advection-diffusion-3d", "grid.cells=[32,32,32]", 0.2),
    ] {
        let error = solve(&config(name), set).statistics[0].errors.unwrap().l1;
        assert!(error < bound, "{name}: {error:e}");
    }
}

#[test]
fn buckley_leverett_keeps_its_water_and_its_bounds() {
    let [before, after] =
        [0, u64::MAX].map(|steps| solve_steps(&config("buckley-leverett"), "grid.cells=[80,80]", steps).statistics[0]);
    assert!((after.integral - before.integral).abs() < 1e-12 && after.min > -0.01 && after.max < 1.01, "{after:?}");
}

#[test]
fn the_allen_cahn_disc_shrinks_by_its_curvature() {
    let integral = solve(&config("allen-cahn"), "grid.cells=[128,128]; time.end=25").statistics[0].integral;
    let (radius_squared, expected) = ((integral + 4.0) / (2.0 * PI), 0.36 - 2.0 * 0.03 * 0.03 * 25.0);
    assert!((radius_squared - expected).abs() < 0.003, "{radius_squared}");
}

#[test]
fn gray_scott_spreads_from_its_seeds() {
    let [before, after] =
        [0, 1000].map(|steps| solve_steps(&config("gray-scott"), "grid.cells=[128,128]", steps).statistics[1]);
    assert!(after.integral > 3.0 * before.integral && (0.2..0.6).contains(&after.max), "{after:?}");
}

#[test]
fn the_heated_plate_reaches_its_steady_state() {
    let steady = "field.u.exact=1 - x/2 + cos(pi*y)*sinh(pi*(2 - x))/sinh(2*pi)/2; grid.cells=[60,30]";
    let error = solve(&config("heated-plate"), steady).error();
    assert!(error < 1e-3, "{error:e}");
}
