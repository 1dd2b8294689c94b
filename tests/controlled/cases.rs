//! Ordinary problems that a scheme without error control gets wrong. The head of each file in `tests/data/cases`
//! gives its answer, which must be met within 2% of the solution's range.

use std::f64::consts::PI;

use crate::support::solve::{Solution, controlled, data, distance};

fn solve(name: &str) -> Solution {
    controlled(&data(&format!("cases/{name}.toml")), "time.tolerance=1e-4")
}

/// For the files with an `exact`. The range is that of the true solution: at the end, or over the run if it ends level.
macro_rules! with_exact_solution {
    ($($test:ident: $name:literal, $range:expr;)+) => {$(
        #[test]
        fn $test() {
            let error = solve($name).error();
            assert!(error < 0.02 * $range, "{error:e}");
        }
    )+};
}

with_exact_solution! {
    a_hot_square_settles_to_its_mean: "hot-square", 0.0625;
    logistic_growth_ends_at_one: "fisher", 0.9;
    a_point_source_gives_the_greens_function: "point-source", 0.25;
    two_layers_add_their_resistances: "two-layers", 80.0;
    a_cooled_end_settles: "cooled-end", 160.0 / 3.0;
    a_cold_rod_warms_as_its_series_says: "cold-rod", 0.37;
    si_units_change_nothing: "si-units", 0.108;
    one_mode_on_eight_points_decays: "short-steps", 0.73;
    a_flow_that_speeds_up_carries_its_blob: "flow-speeds-up", 1.0;
    a_wetting_front_enters_a_dry_medium: "wetting-front", 1.0;
}

#[test]
fn drift_between_closed_walls_keeps_its_mass_and_reaches_boltzmanns_profile() {
    let solution = solve("closed-drift");
    assert!(solution.error() < 0.02 * 5.0 && (solution.statistics[0].integral - 1.0).abs() < 1e-12, "{solution:?}");
}

#[test]
fn a_late_pulse_is_not_stepped_over() {
    let integral = solve("late-pulse").statistics[0].integral;
    assert!((integral - 1.0).abs() < 1e-9, "{integral}");
}

#[test]
fn a_wave_splits_at_a_faster_layer() {
    let pulse = |x: f64| (-100.0 * x * x).exp();
    let exact = |index: i32| match f64::from(index) / 100.0 - 2.0 {
        x @ ..0.0 => pulse(x + 0.5) / 3.0,
        x => pulse((x - 1.0) / 2.0) * 4.0 / 3.0,
    };
    let gap = distance(&solve("layered-wave").fields[0], &Vec::from_iter((0..=400).map(exact)));
    assert!(gap < 0.02 * 4.0 / 3.0, "{gap}");
}

#[test]
fn sound_leaves_through_open_ends() {
    assert!(solve("sound-leaves").amplitude() < 0.01);
}

#[test]
fn a_dam_break_leaves_its_middle_state() {
    let solution = solve("open-dam-break");
    assert!(solution.error() < 0.02 && distance(&solution.fields[1], &[1.898; 201]) < 0.02 * 1.898, "{solution:?}");
}

#[test]
fn cross_diffusion_follows_its_sine_series() {
    // w = a + ib obeys w_t = (0.01 + i) w_xx. It starts as its steady state plus (1 − i)(1/2 − x).
    let exact = |x: f64| {
        (1..200).fold([x, 1.0 - x], |[a, b], mode| {
            let phase = (2.0 * PI * f64::from(mode)).powi(2) * 0.1;
            let size = (2.0 * PI * f64::from(mode) * x).sin() / (PI * f64::from(mode)) * (-0.01 * phase).exp();
            [a + size * (phase.cos() - phase.sin()), b - size * (phase.cos() + phase.sin())]
        })
    };
    let solution = solve("cross-diffusion");
    for part in [0, 1] {
        let gap =
            distance(&solution.fields[part], &Vec::from_iter((0..=100).map(|i| exact(f64::from(i) / 100.0)[part])));
        assert!(gap < 0.02, "{gap}");
    }
}

#[test]
fn four_shocks_stay_symmetric() {
    let solution = solve("quadrants");
    let mirrored = Vec::from_iter((0..100 * 100).map(|index| solution.fields[0][index % 100 * 100 + index / 100]));
    let (gap, peak) = (distance(&solution.fields[0], &mirrored), solution.statistics[0].max);
    assert!(gap < 1e-6 && (1.7..1.9).contains(&peak), "{gap:e}, {peak}");
}

#[test]
fn a_reachable_set_has_its_size_and_never_shrinks() {
    let values = solve("reachable-set").fields.remove(0);
    let share = values.iter().filter(|&&value| value < 0.0).count() as f64 / values.len() as f64;
    assert!((share / 0.26 - 1.0).abs() < 0.05, "{share}");
    let start = |index: usize| {
        (-6.0 + 0.52 * (index / 2000) as f64).hypot(-10.0 + 20.0 / 39.0 * (index / 50 % 40) as f64) - 5.0
    };
    assert!(values.iter().enumerate().all(|(index, &value)| value <= start(index) + 1e-12));
}
