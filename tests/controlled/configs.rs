//! The shipped problems of the controlled scheme, against exact solutions and against the references that `scripts` makes.

use std::f64::consts::PI;

use super::stiff::explicit_steps_of_cahn_hilliard;
use crate::support::solve::{Solution, config, controlled, data, implicit};

/// The largest and the mean difference of a field from a reference, as shares of the reference's range.
fn gaps(name: &str, field: usize, set: &str) -> ([f64; 2], Solution) {
    let solution = controlled(&config(name), set);
    let (mut gaps, mut extremes) = (Vec::new(), [f64::MAX, f64::MIN]);
    for row in data(&format!("references/{name}.csv")).lines().skip(1) {
        let [x, y, expected] = row.split(',').map(|number| number.parse().unwrap()).collect::<Vec<f64>>()[..] else {
            panic!("{row}")
        };
        gaps.push((solution.at(field, [x, y]) - expected).abs());
        extremes = [extremes[0].min(expected), extremes[1].max(expected)];
    }
    let measures = [gaps.iter().copied().fold(0.0, f64::max), gaps.iter().sum::<f64>() / gaps.len() as f64];
    (measures.map(|gap| gap / (extremes[1] - extremes[0])), solution)
}

#[test]
fn the_round_dam_break_follows_the_radial_solution_and_keeps_its_water() {
    let ([_, mean], before) = gaps("dam-break", 0, "time.end=3");
    assert!(mean < 0.02, "{mean}");
    let after = controlled(&config("dam-break"), "").statistics[0].integral;
    assert!((after / before.statistics[0].integral - 1.0).abs() < 1e-12);
}

#[test]
fn the_shear_layers_roll_up_as_a_spectral_solver_says() {
    let ([largest, _], solution) = gaps("kelvin-helmholtz", 3, "grid.cells=[192,192]");
    assert!(largest < 0.02 && (solution.statistics[3].integral - 0.5).abs() < 1e-9, "{largest}");
}

#[test]
fn the_soliton_keeps_its_shape() {
    assert!(controlled(&config("kdv"), "").error() < 2e-3);
}

#[test]
fn the_cells_gather_where_a_spectral_solver_says() {
    let ([largest, _], _) = gaps("keller-segel", 0, "");
    assert!(largest < 0.02, "{largest}");
}

#[test]
fn the_seismic_shot_matches_a_fine_grid_in_unbounded_ground() {
    let ([largest, _], _) = gaps("seismic", 0, "time.end=0.45");
    assert!(largest < 0.02, "{largest}");
}

#[test]
fn the_layered_wall_matches_finite_volumes_on_a_finer_grid() {
    let gap = implicit(&config("layered-wall"), "").gap_from("layered-wall", &[25.0]);
    assert!(gap < 1e-3, "{gap}");
}

#[test]
fn the_mixture_separates_as_a_spectral_solver_says() {
    let smooth =
        data("stiff/separation.toml").lines().find_map(|line| line.strip_prefix("initial = ").map(String::from));
    let ([largest, _], solution) =
        gaps("cahn-hilliard", 0, &format!("time.end=0.01; time.tolerance=1e-4; field.c.initial={}", smooth.unwrap()));
    assert!(largest < 5e-3 && solution.clock.steps_implicit > 0, "{largest}");
}

#[test]
fn random_data_separate_in_a_hundredth_of_the_explicit_steps_and_keep_their_mass() {
    let [start, end] = ["time.end=1e-12", ""].map(|set| controlled(&config("cahn-hilliard"), set));
    let steps = end.steps_tried();
    assert!(100.0 * steps as f64 <= explicit_steps_of_cahn_hilliard(128, 0.02 * 0.02, 0.1), "{end:?}");
    assert!(
        (end.statistics[0].integral - start.statistics[0].integral).abs() < 1e-12 && end.amplitude() > 0.99,
        "{end:?}"
    );
}

#[test]
fn the_flame_front_wrinkles_as_a_spectral_solver_says() {
    let gap = implicit(&config("kuramoto-sivashinsky"), "").gap_from("kuramoto-sivashinsky", &[6.0]);
    assert!(gap < 2e-3, "{gap}");
}

#[test]
fn the_particle_settles_into_boltzmanns_distribution_and_is_not_lost() {
    let [start, end] = ["time.end=1e-9", ""].map(|set| controlled(&config("fokker-planck"), set));
    assert!(end.clock.is_steady && end.clock.steps_implicit > 0 && end.error() < 2e-4, "{end:?}");
    // The last steps are 1e8 long, and multiply the rounding of the rate by that.
    assert!((end.statistics[0].integral - start.statistics[0].integral).abs() < 1e-7, "{start:?}, {end:?}");
}

#[test]
fn the_option_has_the_price_of_hestons_formula() {
    let ([largest, _], solution) = gaps("heston", 0, "");
    assert!(
        largest < 1e-3 && solution.clock.steps_implicit > 0 && solution.clock.steps < 50,
        "{largest}, {solution:?}"
    );
}

#[test]
fn the_battery_particle_follows_the_series_for_a_sphere_with_a_constant_flux() {
    let (radius, diffusivity, flux) = (5e-6, 1e-14, 1.0 / 96485.33);
    for end in [200.0, 1800.0] {
        let (found, time) =
            (implicit(&config("battery-particle"), &format!("time.end={end}")), diffusivity * end / (radius * radius));
        // The roots of tan k = k.
        let roots = (1..50).map(|n| (0..40).fold(1.0, |root: f64, _| f64::from(n) * PI + root.atan()));
        let transient: f64 = roots.map(|root| (-root * root * time).exp() / (root * root)).sum();
        let drop = flux * radius / diffusivity * (3.0 * time + 0.2 - 2.0 * transient);
        assert!(((27000.0 - found.statistics[0].min) / drop - 1.0).abs() < 1e-3, "{drop} in {found:?}");
        let lithium = 4.0 * PI * radius * radius * (27000.0 * radius / 3.0 - flux * end);
        assert!((found.statistics[0].integral / lithium - 1.0).abs() < 1e-12);
    }
}

#[test]
fn the_pipe_follows_graetzs_series_on_its_axis() {
    let found = implicit(&config("pipe"), "");
    // The axis is the first line of points, and point 60 of it lies at 0.75·(1 + 3·0.75)/4 metres.
    let distance = 0.609375 * 1.43e-7 / (2.0 * 0.01 * 0.005 * 0.005);
    let modes = [(2.704364_f64, 1.476435), (6.679031, -0.806124)];
    let expected = 80.0 - 60.0 * modes.iter().map(|(root, size)| size * (-root * root * distance).exp()).sum::<f64>();
    assert!(
        found.clock.is_steady && (found.fields[0][60] - expected).abs() < 0.06,
        "{} for {expected}",
        found.fields[0][60]
    );
}

#[test]
fn the_random_rock_obeys_kellers_duality() {
    // In a square, the permeability of k along x is the reciprocal of that of 1/k along y.
    let along = implicit(&config("random-rock"), "grid.cells=[96,96]").statistics[1].integral;
    let turned = "grid.cells=[96,96]; constants.sigma=-1.3; field.p.boundary={x={flux=0}, y={dirichlet='1 - y'}}";
    let across = implicit(&config("random-rock"), turned).statistics[2].integral;
    assert!((along * across - 1.0).abs() < 2e-3 && (along - 1.0).abs() > 0.02, "{along} and {across}");
}
