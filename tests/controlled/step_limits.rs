//! The answer to "why is my run slow?".

use convolt_solver::Options;

use crate::support::solve::{Solution, controlled, solve_on_ranks, solve_steps, unit_box};

/// Water ponds on dry loam, in cm and days, with the capacity in the rate.
const LOAM: &str = "grid = { cells = [100], upper = 100 }\ntime.end = 1\n\
    [define]\ns = '0.036*max(-h, 0)'\nm = '1 - 1/1.56'\nSe = '(1 + s^1.56)^(-m)'\n\
    C = '0.352*0.036*0.56*s^0.56*(1 + s^1.56)^(-m - 1) + 1e-5'\nK = '24.96*sqrt(Se)*(1 - (1 - Se^(1/m))^m)^2'\n\
    [field.h]\ninitial = -100\nrate = 'div(K*(grad(h) - [1]))/C'\n\
    boundary = { x_lower = { dirichlet = 1 }, x_upper = { neumann = 0 } }";

/// A quiet field comes first, so that it is not to blame by default.
fn beside_quiet_field(terms: &str) -> String {
    unit_box(1, &format!("initial = 1\n[field.v]\ninitial = 'sin(2*pi*x)'\n{terms}"))
}

#[track_caller]
fn assert_main_limit(solution: &Solution, cause: &str, field: Option<&str>, place: Option<f64>) {
    let (all, main) = (&solution.step_limits, &solution.step_limits[0]);
    assert_eq!(
        (main.cause, main.field.as_deref(), main.place.as_ref().map(|place| place[0])),
        (cause, field, place),
        "{all:?}"
    );
    assert!(main.share > 0.5 && (all.iter().map(|limit| limit.share).sum::<f64>() - 1.0).abs() < 1e-12, "{all:?}");
}

fn check(terms: &str, set: &str, cause: &str, field: Option<&str>, place: Option<f64>) {
    let solution = controlled(&beside_quiet_field(terms), &format!("time.tolerance=1e-4; {set}"));
    assert_main_limit(&solution, cause, field, place);
}

#[test]
fn transport_is_blamed_where_the_flow_is_fastest() {
    check("rate = '-(9 + cos(2*pi*(x - 0.25)))*v_x'", "time.tolerance=0.1", "transport", Some("v"), Some(0.25));
}

#[test]
fn explicit_diffusion_is_blamed_where_the_diffusivity_is_largest() {
    let terms = "rate = '(2 + cos(2*pi*(x - 0.75)))*v_xx'";
    check(terms, "method.integrator=explicit; field.v.source=1e3*sin(2*pi*x)", "diffusion", Some("v"), Some(0.75));
}

#[test]
fn a_wave_is_blamed_where_it_is_fastest() {
    check("wave_speed = '9 + cos(2*pi*(x - 0.5))'", "time.tolerance=0.1", "waves", Some("v"), Some(0.5));
}

#[test]
fn the_error_is_blamed_where_it_is_largest() {
    check("rate = '40*cos(40*t)*exp(-(9*x - 4.5)^2)'", "", "accuracy", Some("v"), Some(0.5));
}

#[test]
fn settings_and_data_are_blamed_with_no_field() {
    check("rate = '1'", "time.max_dt=0.01", "max_dt", None, None);
    check("rate = '1'", "output.every=0.01", "output", None, None);
    check("rate = 'mod(t, 0.02) < 0.01'", "", "forcing", None, None);
    check("rate = '1'", "time.dt=0.1", "given_step", None, None);
}

#[test]
fn any_ranks_name_the_same_place() {
    let text = beside_quiet_field("rate = '40*cos(40*t)*exp(-(9*x - 6.75)^2)'");
    let solution = solve_on_ranks("4", &text, "time.tolerance=1e-4; grid.cells=[64]", &Options::default(), u64::MAX);
    assert_main_limit(&solution, "accuracy", Some("v"), Some(0.75));
}

#[test]
fn a_stalled_soil_column_is_told_early_to_use_a_storage() {
    let solution = solve_steps(LOAM, "", 4096);
    let [warning] = &solution.warnings[..] else { panic!("{solution:?}") };
    assert!(
        warning.contains("capacity that divides the rate of `h` near x =") && warning.contains("`storage`"),
        "{warning}"
    );
}

#[test]
fn a_long_run_of_transport_is_told_to_use_fewer_cells() {
    let solution = solve_steps(&beside_quiet_field("rate = '-v_x'"), "time.tolerance=0.1; time.end=1e6", 2100);
    let words = ["2048 steps", "2e7 more", "transport of `v`", "fewer"];
    assert!(words.iter().all(|word| solution.warnings[0].contains(word)), "{solution:?}");
}
