//! Stiff problems: the steps that they take, and their error in time against `scripts/make_stiff_references.py`.
//!
//! The bounds defend the table in `docs/stiffness.md`. They leave about a tenth on the steps tried, which include the
//! rejected ones, and a quarter to a half on the errors, since a step that is one rung longer has 30% more error.

use crate::support::solve::{Solution, data, implicit, solve_steps};

fn stiff(name: &str, set: &str) -> Solution {
    implicit(&data(&format!("stiff/{name}.toml")), set)
}

/// Checks a problem at three tolerances, with the second-order stencil of its reference. `ranges` are those of its fields,
/// and `most` has the error allowed at 1e-3, 1e-4 and 1e-5, in tolerances.
#[track_caller]
fn check_time_error(name: &str, ranges: &[f64], most: [f64; 3]) {
    for (tolerance, most) in [1e-3, 1e-4, 1e-5].into_iter().zip(most) {
        let solution = stiff(name, &format!("method.stencil=2; time.tolerance={tolerance}"));
        let tolerances = solution.gap_from(name, ranges) / tolerance;
        assert!(tolerances <= most, "{name} at {tolerance:e}: {tolerances} tolerances, {solution:?}");
    }
}

#[test]
fn a_plate_with_moving_wall_data_has_order_3() {
    let errors = [40, 80, 160].map(|steps| {
        let solution = stiff("plate", &format!("grid.cells=[128,128]; time.dt=1/{steps}"));
        assert_eq!(solution.clock.steps_implicit, steps);
        solution.error()
    });
    assert!((errors[0] / errors[1]).log2() >= 2.75 && (errors[1] / errors[2]).log2() >= 2.85, "{errors:?}");
}

/// The wave falls from 1 to −0.65, and the file's tolerance is 1e-5.
#[track_caller]
fn check_plate(cells: usize) {
    let solution = stiff("plate", &format!("grid.cells=[{cells},{cells}]"));
    solution.assert_steps(72, 0.85);
    assert!(solution.error() / 1.65 / 1e-5 <= 0.1, "{solution:?}");
}

#[test]
fn the_plate_takes_at_most_72_steps_on_a_coarse_grid() {
    check_plate(64);
}

#[test]
fn the_plate_takes_no_more_steps_on_a_fine_grid() {
    check_plate(512);
}

#[test]
fn layers_of_1000_to_1_with_a_robin_wall_take_at_most_78_steps() {
    stiff("layers", "").assert_steps(78, 0.65);
    check_time_error("layers", &[80.0], [0.13, 0.18, 0.23]);
}

/// Most steps are explicit ones through the first microseconds, in which u leaps to the profile.
#[test]
fn a_reaction_with_the_rate_1e6_takes_at_most_55_steps() {
    stiff("reaction", "").assert_steps(55, 0.15);
    // At the two looser tolerances the error is below 1e-7, which is too near the reference's nine digits for a closer bound.
    check_time_error("reaction", &[1.5], [0.01; 3]);
}

#[test]
fn robertsons_kinetics_with_diffusion_reach_1e5_and_keep_their_mass() {
    let solution = stiff("robertson", "");
    solution.assert_steps(225, 0.55);
    let mass: f64 = solution.statistics.iter().map(|species| species.integral).sum();
    assert!(solution.clock.time == 1e5 && (mass - 1.0).abs() < 1e-11, "{solution:?}");
    check_time_error("robertson", &[1.5, 4.5e-5, 1.5], [1.2, 1.1, 0.75]);
}

/// On the unit square. The stencil's shortest wave has Δ = −2 (7/3Δx)², and SSPRK(4,3) is stable down to −5.15.
pub fn explicit_steps_of_cahn_hilliard(cells: u32, square_width: f64, end: f64) -> f64 {
    let laplace = 2.0 * (7.0 / 3.0 * f64::from(cells)).powi(2);
    end * square_width * laplace * laplace / 5.15
}

/// The errors are several tolerances, since the pattern grows out of small waves and magnifies them.
#[track_caller]
fn check_separation(tolerance: f64, most_steps: u64, most_tolerances: f64) {
    let mut solution = stiff("separation", &format!("time.tolerance={tolerance}"));
    solution.assert_steps(most_steps, 0.95);
    let (explicit_steps, statistics) = (explicit_steps_of_cahn_hilliard(128, 0.001, 0.1), solution.statistics[0]);
    assert!(600.0 * solution.steps_tried() as f64 <= explicit_steps, "{explicit_steps}, {solution:?}");
    assert!((statistics.integral - 0.1).abs() < 1e-13 && statistics.min < -0.9, "{solution:?}");
    // The reference has every other point along each axis.
    let rows = solution.fields[0].chunks(128).step_by(2);
    solution.fields[0] = rows.flat_map(|row| row.iter().copied().step_by(2)).collect();
    let tolerances = solution.gap_from("separation", &[2.0]) / tolerance;
    assert!(tolerances <= most_tolerances, "{tolerances} tolerances, {solution:?}");
}

#[test]
fn cahn_hilliard_takes_a_600th_of_the_explicit_steps_and_keeps_its_mass() {
    check_separation(1e-4, 1000, 5.0);
}

#[test]
fn cahn_hilliard_takes_at_most_235_steps_at_a_looser_tolerance() {
    check_separation(1e-3, 235, 4.2);
}

#[test]
fn a_porous_medium_front_stays_positive_after_every_step() {
    let (text, whole) = (data("stiff/porous.toml"), stiff("porous", ""));
    whole.assert_steps(140, 0.85);
    for steps in 1..=whole.clock.steps {
        let solution = solve_steps(&text, "", steps);
        assert!(solution.statistics[0].min > -1e-6, "{solution:?}");
    }
    check_time_error("porous", &[1.0], [0.28, 0.1, 0.18]);
}

#[test]
fn a_cube_with_every_kind_of_wall_keeps_to_the_tolerance() {
    stiff("cube", "").assert_steps(89, 0.6);
    check_time_error("cube", &[2.0], [0.23, 0.15, 0.09]);
}

/// A chain of 16 species that turn into each other at rates from 1 to 1e7. All diffuse alike, so their sum just diffuses,
/// and they end in equal shares.
#[test]
fn sixteen_species_react_together() {
    let species = |own: usize| {
        let exchange = |other: usize| format!(" + 10^({}/2)*(s{other} - s{own})", own.min(other));
        let reactions = String::from_iter([own.wrapping_sub(1), own + 1].into_iter().filter(|&n| n < 16).map(exchange));
        let initial = if own == 0 { "16*(1 + cos(x))" } else { "0" };
        format!(
            "[field.s{own}]\ninitial = '{initial}'\nrate = 's{own}_xx/50{reactions}'\nexact = '1 + cos(x)*exp(-t/50)'\n"
        )
    };
    let text = "grid = { cells = [48], upper = '2*pi' }\ntime.end = 40\n".to_string()
        + &String::from_iter((0..16).map(species));
    let solution = implicit(&text, "");
    solution.assert_steps(880, 0.55);
    assert!(solution.statistics.iter().all(|own| own.errors.unwrap().linf < 2.5e-5), "{solution:?}");
}

/// The fields lie on the decaying mode of a saddle, on a profile that keeps their scale. So steps grow until γΔt meets the other mode's rate.
#[test]
fn a_singular_factor_is_a_rejected_step() {
    let text = "grid = { cells = [8], upper = 1 }\ntime.end = 22\nmethod.integrator = 'implicit'\n\
                field.u = { initial = 'x + 1', rate = 'v - x', exact = 'x + exp(-t)' }\n\
                field.v = { initial = 'x - 1', rate = 'u - x' }";
    let solution = implicit(text, "");
    assert!(solution.clock.steps_rejected > 0 && solution.error() < 1e-4, "{solution:?}");
    // The same solution without the saddle has no rejection, so the estimate is not their cause.
    // It takes one step again to keep `u` at or above zero.
    let plain = implicit(text, "field.u.rate=x - u; field.v.rate=x - v");
    assert!(plain.clock.steps_rejected == 1 && plain.safeguards == ["projection"], "{plain:?}");
}
