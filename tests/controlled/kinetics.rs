//! Reactions that are far faster than diffusion across a cell, with the default settings.

use crate::support::solve::{Solution, controlled};

fn solve(cells: usize, upper: f64, end: f64, fields: &str) -> Solution {
    controlled(&format!("grid = {{ cells = [{cells}], upper = {upper} }}\ntime.end = {end}\n{fields}"), "")
}

/// At the end, the loss 1.3e8 ∫a balances what flows in.
#[test]
fn a_fast_exchange_takes_long_steps_across_layers() {
    let fields = "[field.a]\ninitial = 0\nrate = 'div(if(x < 3.44, 3e4, 3e6)*grad(a)) - 3e8*a + 6e6*b'\n\
        boundary.x = { flux = 0 }\n\
        [field.b]\ninitial = 0\nrate = '3e3*b_xx + 1.7e8*a - 6e6*b'\n\
        boundary = { x_lower = { flux = -1e4 }, x_upper = { flux = 0 } }";
    let solution = solve(100, 10.0, 1.0, fields);
    assert!((solution.statistics[0].integral * 1.3e8 / 1e4 - 1.0).abs() < 1e-4, "{solution:?}");
    solution.assert_steps(130, 0.4);
}

/// The wall's jump would undershoot beyond the pole at −1e-5. Consumption at a constant rate leaves a parabola.
#[test]
fn a_substrate_that_is_switched_on_stays_above_its_pole() {
    let field = "[field.u]\ninitial = 0\nrate = 'u_xx - 8*u/(1e-5 + u)'\nexact = 'max(1 - 2*x, 0)^2'\n\
        boundary = { x_lower = { dirichlet = 't > 0.5' }, x_upper = { flux = 0 } }";
    let solution = solve(80, 1.0, 2.0, field);
    assert!(solution.used("limiters") && solution.statistics[0].min >= 0.0, "{solution:?}");
    assert!(solution.error() < 1e-4, "{solution:?}");
}

/// The loss keeps the wall's layer thinner than a cell, and would go on below zero. Far from the wall, the time to fall
/// from 0.2 to u is 1/(3u³) − 1/0.024 + 0.2 − u, which is 1e4 for u = 0.03214.
#[test]
fn a_cooperative_loss_beside_a_held_wall_stays_above_zero() {
    let field = "[field.u]\ninitial = 0.2\nrate = 'u_xx/1e6 - u^4/(1 + u^4)'\n\
        boundary = { x_lower = { dirichlet = 12 }, x_upper = { flux = 0 } }";
    let solution = solve(50, 1.0, 1e4, field);
    assert!(solution.used("limiters"), "{solution:?}");
    assert!((solution.statistics[0].min - 0.032_14).abs() < 5e-4, "{solution:?}");
}

/// Where `a` undershoots beside its jump, the loss would make `c` grow below zero, and the two would run away together. Far
/// from the jump `c` is 1e-6, so `a` decays at the rate 0.01.
#[test]
fn a_pair_that_reacts_beside_a_jump_stays_above_zero() {
    let fields = "[field.a]\ninitial = 'x < 0.51'\nrate = 'a_xx/1e4 - 1e4*a*c'\nboundary.x = { flux = 0 }\n\
        [field.c]\ninitial = 0\nrate = 'a/100 - 1e4*a*c'\nboundary.x = { flux = 0 }";
    let solution = solve(50, 1.0, 10.0, fields);
    assert!(solution.used("limiters") && solution.statistics.iter().all(|own| own.min >= 0.0), "{solution:?}");
    assert!((solution.statistics[0].max / (-0.1_f64).exp() - 1.0).abs() < 1e-3, "{solution:?}");
}

/// Arrhenius' law has no slope at zero, and a temperature never comes near that.
#[test]
fn a_heat_sink_by_arrhenius_law_keeps_the_wide_stencil() {
    let field =
        "[field.T]\ninitial = '600 + 50*cos(pi*x)'\nrate = 'T_xx - 1e6*exp(-8000/T)'\nboundary.x = { flux = 0 }";
    assert_eq!(solve(20, 1.0, 0.1, field).stencil, Some(4));
}

/// An undershoot beside the patch would grow to −∞. The fronts move at 2√(kr) = 0.63, and so have reached the walls.
#[test]
fn a_patch_that_grows_faster_than_it_spreads_fills_the_box() {
    let field = "[field.u]\ninitial = 'abs(x - 0.5) < 0.11'\nrate = 'u_xx/1000 + 100*u*(1 - u)'\nexact = 1\n\
        boundary.x = { flux = 0 }";
    let solution = solve(50, 1.0, 1.0, field);
    assert!(solution.used("limiters") && solution.error() < 1e-4, "{solution:?}");
}

/// The rate rises to 1e18, so each point burns within a rounding unit of the time. All of the fuel then heats the box by 100.
#[test]
fn an_explosion_is_over_before_the_time_has_changed() {
    let fields = "define.R = 'a*exp(4e4/300 - 4e4/T)'\n\
        [field.T]\ninitial = 300\nrate = 'T_xx/10 + 100*R'\nexact = 400\nboundary.x = { flux = 0 }\n\
        [field.a]\ninitial = '1 + cos(pi*x)/2'\nrate = 'a_xx/10 - R'\nboundary.x = { flux = 0 }";
    let solution = solve(10, 1.0, 100.0, fields);
    assert!(solution.error() < 1e-2 && solution.statistics[1].max < 1e-9, "{solution:?}");
}

/// Only `u` diffuses and has Dirichlet data, and it is 20/21 of the mixture. So the walls must hold `v` too in the solves.
#[track_caller]
fn check_wall_of_a_partner(cells: &str, mode: &str, walls: &str, dimension: usize) {
    let text = format!(
        "grid = {{ cells = {cells}, upper = 1 }}\ntime.end = 3\ndefine.mode = '{mode}'\n\
         [field.u]\ninitial = '1 + mode'\nrate = 'laplace(u) - 1e7*(u - 20*v)'\n\
         exact = '1 + mode*exp(-{dimension}*pi^2*t*20/21)'\nboundary = {}\n\
         [field.v]\ninitial = '(1 + mode)/20'\nrate = 'laplace(v)/1e9 + 1e7*(u - 20*v)'\nboundary = {}",
        walls.replace('?', "dirichlet = 1"),
        walls.replace('?', "flux = 0"),
    );
    let early = controlled(&text, "time.end=0.05");
    assert!(early.error() < 1e-3, "{early:?}");
    controlled(&text, "time.end=100").assert_steps(300, 0.5);
}

#[test]
fn a_slaved_field_is_held_by_its_partners_wall() {
    check_wall_of_a_partner("[100]", "sin(pi*x)", "{ x = { ? } }", 1);
}

#[test]
fn a_slaved_field_is_held_by_its_partners_walls_in_two_dimensions() {
    check_wall_of_a_partner("[40, 40]", "sin(pi*x)*sin(pi*y)", "{ x = { ? }, y = { ? } }", 2);
}

/// The field follows its wall as a whole, far below the level of ignition. Newton's method must converge at once.
#[test]
fn a_reaction_with_a_jump_takes_long_steps_beside_a_moving_wall() {
    let field = "[field.u]\ninitial = 't'\nrate = '1e4*u_xx + (u > 2)'\nexact = 't + (x^2 - 2*x)/2e4'\n\
        boundary = { x_lower = { dirichlet = 't' }, x_upper = { flux = 0 } }";
    let solution = solve(60, 1.0, 1.0, field);
    assert!(solution.last_method == "TR-BDF2" && solution.error() < 1e-7, "{solution:?}");
    solution.assert_steps(150, 0.5);
}
