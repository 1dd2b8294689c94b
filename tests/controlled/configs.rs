//! The shipped problems of the controlled scheme, against exact solutions and against `scripts/make_references.py`.

use crate::support::solve::{Solution, config, controlled};

/// The largest and the mean difference of a field from a reference, as shares of the reference's range.
fn gaps(name: &str, field: usize, set: &str) -> ([f64; 2], Solution) {
    let solution = controlled(&config(name), set);
    let path = format!("{}/tests/data/references/{name}.csv", env!("CARGO_MANIFEST_DIR"));
    let (mut gaps, mut extremes) = (Vec::new(), [f64::MAX, f64::MIN]);
    for row in std::fs::read_to_string(path).unwrap().lines().skip(1) {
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
