//! Problems from `scripts/sweep_problems.py`, against its references by Radau's method on finer grids.

use crate::support::solve::{Solution, controlled, data, distance};

fn solve(seed: u32) -> Solution {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/generated");
    controlled(&data(&format!("generated/{seed}.toml")).replace("table = \"", &format!("table = \"{folder}/")), "")
}

fn check(seed: u32) {
    let (solution, reference) = (solve(seed), data(&format!("generated/{seed}.txt")));
    for (field, found) in solution.fields.iter().enumerate() {
        let column =
            Vec::from_iter(reference.lines().map(|row| row.split(' ').nth(field).unwrap().parse::<f64>().unwrap()));
        let range = column.iter().copied().fold(f64::MIN, f64::max) - column.iter().copied().fold(f64::MAX, f64::min);
        assert!(distance(found, &column) < 0.02 * range, "{:e}: {solution:?}", distance(found, &column) / range);
    }
}

macro_rules! seeds {
    ($($test:ident: $seed:literal,)+) => {$(
        #[test]
        fn $test() {
            check($seed);
        }
    )+};
}

seeds! {
    seed_6: 6,
    seed_7: 7,
    seed_67: 67,
    seed_72: 72,
    seed_104: 104,
    seed_115: 115,
    seed_168: 168,
    seed_198: 198,
    seed_248: 248,
    seed_282: 282,
    seed_289: 289,
}

/// The last explicit step has an error of its source, which the implicit steps must not inherit while `a` decays to nothing.
#[test]
fn seed_1180_turns_implicit_within_a_pulse() {
    let solution = solve(1180);
    assert!((solution.statistics[2].max / 0.136_67 - 1.0).abs() < 2e-3, "{solution:?}");
    solution.assert_steps(1000, 0.6);
}

/// A linear decay at 1e16 per second leaves rounding errors, which must not pass for a reaction that runs away.
#[test]
fn seed_1324_has_a_very_fast_decay_beside_a_second_order_one() {
    let solution = solve(1324);
    assert!((solution.statistics[0].max - 648.09).abs() < 0.5, "{solution:?}");
    solution.assert_steps(700, 0.7);
}

/// The field `c` does not diffuse, so at its front it adds up what the split solve leaves in every step. The value is Radau's
/// on the same grid, and the range of `c` is 25,177.
#[test]
fn seed_3508_has_an_immobile_field_beside_a_very_mobile_one() {
    let solution = solve(3508);
    assert!((solution.fields[2][98] - 8585.7).abs() < 1e-3 * 25_177.0, "{solution:?}");
    solution.assert_steps(2600, 0.9);
}

/// The field `c` diffuses across a cell far faster than it reacts, so `a` must not take on its diffusivity in the solves. That
/// would freeze `a` at the edge of a layer. The value is Radau's on the same grid, and the range of `b` is 974.
#[test]
fn seed_4248_has_a_partner_that_outruns_its_reaction() {
    let solution = solve(4248);
    assert!((solution.fields[1][14] - 982.663).abs() < 1e-3 * 974.0, "{solution:?}");
    solution.assert_steps(250, 0.8);
}

/// The allowance at a front must not excuse the error in what a `neumann` wall lets in. The value is Radau's on the same grid,
/// and the range is 2.78.
#[test]
fn seed_4075_melts_at_a_wall_with_a_varying_flux() {
    let solution = solve(4075);
    assert!((solution.fields[0][59] - 301.0554).abs() < 2e-3 * 2.78, "{solution:?}");
    solution.assert_steps(130, 0.9);
}

/// The culture is washed out, and must not take on the rounding errors of its substrate, which ends over 60 decades larger.
#[test]
fn seed_5023_follows_a_trace_beside_a_large_field() {
    let solution = solve(5023);
    assert!(solution.statistics[0].max < 1e-60 && (solution.statistics[1].max - 17_498.5).abs() < 1.0, "{solution:?}");
    solution.assert_steps(1300, 0.7);
}

/// After the source has passed, explicit steps waver about the limit that diffusion and the reaction set together.
#[test]
fn seed_5220_returns_to_implicit_steps() {
    let solution = solve(5220);
    assert!((solution.statistics[2].max - 1.45223).abs() < 1e-3, "{solution:?}");
    solution.assert_steps(1700, 0.7);
}

/// Both fields drain through the wall until they pass the level below which values are set to zero.
#[test]
fn seed_3088_fades_to_nothing() {
    let solution = solve(3088);
    assert!(solution.statistics.iter().all(|own| own.max.max(-own.min) < 1e-100), "{solution:?}");
    solution.assert_steps(5500, 0.8);
}
