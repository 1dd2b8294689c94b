//! Stiff problems: the steps that they take, and their error in time against `scripts/make_stiff_references.py`.

use crate::support::solve::{Solution, data, implicit, solve_steps};

fn stiff(name: &str, set: &str) -> Solution {
    implicit(&data(&format!("stiff/{name}.toml")), set)
}

/// Checks a problem at three tolerances, with the second-order stencil of its reference. `ranges` are those of its fields.
fn check_time_error(name: &str, ranges: &[f64]) {
    for tolerance in [1e-3, 1e-4, 1e-5] {
        let solution = stiff(name, &format!("method.stencil=2; time.tolerance={tolerance}"));
        let tolerances = solution.gap_from(name, ranges) / tolerance;
        assert!(tolerances <= 10.0, "{name} at {tolerance:e}: {tolerances} tolerances, {solution:?}");
    }
}

#[test]
fn a_plate_with_moving_wall_data_has_order_3() {
    let errors = [80, 160].map(|steps| {
        let solution = stiff("plate", &format!("grid.cells=[128,128]; time.dt=1/{steps}"));
        assert_eq!(solution.clock.steps_implicit, steps);
        solution.error()
    });
    assert!((errors[0] / errors[1]).log2() >= 2.8, "{errors:?}");
}

#[test]
fn the_plate_takes_at_most_120_steps_on_a_coarse_grid_and_on_a_fine_one() {
    for cells in [64, 512] {
        let solution = stiff("plate", &format!("grid.cells=[{cells},{cells}]"));
        assert!(solution.steps_tried() <= 120 && solution.error() < 1e-5, "{solution:?}");
    }
}

#[test]
fn layers_of_1000_to_1_with_a_robin_wall_take_at_most_150_steps() {
    let solution = stiff("layers", "");
    assert!(solution.steps_tried() <= 150, "{solution:?}");
    check_time_error("layers", &[80.0]);
}

#[test]
fn a_reaction_with_the_rate_1e6_takes_at_most_80_steps() {
    let solution = stiff("reaction", "");
    assert!(solution.steps_tried() <= 80, "{solution:?}");
    check_time_error("reaction", &[1.5]);
}

#[test]
fn robertsons_kinetics_with_diffusion_reach_1e5_and_keep_their_mass() {
    let solution = stiff("robertson", "");
    let mass: f64 = solution.statistics.iter().map(|species| species.integral).sum();
    assert!(solution.clock.time == 1e5 && solution.clock.steps < 300 && (mass - 1.0).abs() < 1e-11, "{solution:?}");
    check_time_error("robertson", &[1.5, 4.5e-5, 1.5]);
}

/// On the unit square. The stencil's shortest wave has Δ = −2 (7/3Δx)², and SSPRK(4,3) is stable down to −5.15.
pub fn explicit_steps_of_cahn_hilliard(cells: u32, square_width: f64, end: f64) -> f64 {
    let laplace = 2.0 * (7.0 / 3.0 * f64::from(cells)).powi(2);
    end * square_width * laplace * laplace / 5.15
}

#[test]
fn cahn_hilliard_takes_a_hundredth_of_the_explicit_steps_and_keeps_its_mass() {
    let solution = stiff("separation", "");
    let explicit_steps = explicit_steps_of_cahn_hilliard(128, 0.001, 0.1);
    let statistics = &solution.statistics;
    assert!(100.0 * solution.steps_tried() as f64 <= explicit_steps, "{explicit_steps}, {solution:?}");
    assert!((statistics[0].integral - 0.1).abs() < 1e-13 && statistics[0].min < -0.9, "{solution:?}");
    for (tolerance, mut solution) in [(1e-4, solution), (1e-3, stiff("separation", "time.tolerance=1e-3"))] {
        // The reference has every other point along each axis.
        let rows = solution.fields[0].chunks(128).step_by(2);
        solution.fields[0] = rows.flat_map(|row| row.iter().copied().step_by(2)).collect();
        let tolerances = solution.gap_from("separation", &[2.0]) / tolerance;
        assert!(tolerances <= 10.0, "{tolerances} at {tolerance:e}");
    }
}

#[test]
fn a_porous_medium_front_stays_positive_after_every_step() {
    let (text, steps) = (data("stiff/porous.toml"), stiff("porous", "").clock.steps);
    assert!(steps < 150);
    for steps in 1..=steps {
        let solution = solve_steps(&text, "", steps);
        assert!(solution.statistics[0].min > -1e-6, "{solution:?}");
    }
    check_time_error("porous", &[1.0]);
}

#[test]
fn a_cube_with_every_kind_of_wall_keeps_to_the_tolerance() {
    check_time_error("cube", &[2.0]);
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
    assert!(solution.clock.steps < 1000, "{solution:?}");
    assert!(solution.statistics.iter().all(|own| own.errors.unwrap().linf < 1e-3), "{solution:?}");
}

/// The fields lie on the decaying mode of a saddle, so steps grow until γΔt meets the other mode's rate.
#[test]
fn a_singular_factor_is_a_rejected_step() {
    let text = "grid = { cells = [8], upper = 1 }\ntime.end = 22\nmethod.integrator = 'implicit'\n\
                field.u = { initial = 1, rate = 'v', exact = 'exp(-t)' }\nfield.v = { initial = -1, rate = 'u' }";
    let solution = implicit(text, "");
    assert!(solution.clock.steps_rejected > 0 && solution.error() < 1e-4, "{solution:?}");
    // The same solution without the saddle has no rejection, so the estimate is not their cause.
    assert_eq!(implicit(text, "field.u.rate=-u; field.v.rate=-v").clock.steps_rejected, 0);
}
