//! The run chooses its integrator, and changes it when the problem does.

use crate::support::solve::{config, controlled, distance, implicit, solve_steps};

/// A mode that decays by ∫k dt.
fn decaying(k: &str, integral: &str) -> String {
    format!(
        "grid = {{ cells = [400], upper = '2*pi' }}\ntime.end = 2\n[field.u]\ninitial = 'sin(x)'\n\
         rate = '({k})*u_xx + 3*cos(3*t)*u'\nexact = 'sin(x)*exp(sin(3*t) - ({integral}))'"
    )
}

#[test]
fn a_problem_that_is_never_stiff_stays_explicit() {
    for text in [decaying("1e-4", "1e-4*t"), config("sod")] {
        assert_eq!(controlled(&text, "").clock.steps_implicit, 0);
    }
}

#[test]
fn a_problem_that_becomes_stiff_later_gets_long_steps() {
    let text = decaying("if(t < 1, 1e-5, 1)", "1e-5 + t - 1");
    assert_eq!(controlled(&text, "time.end=1").clock.steps_implicit, 0);
    // The explicit limit allows no fewer than 4,000 steps.
    let solution = implicit(&text, "");
    assert!(solution.clock.steps < 100 && solution.error() < 2e-3, "{solution:?}");
}

#[test]
fn a_reaction_that_becomes_stiff_with_the_solution_gets_long_steps() {
    let text = "grid = { cells = [8], upper = 1 }\ntime.end = 3\nfield.heat = { initial = 0, rate = '1' }\n\
        field.u = { initial = 1, rate = '1e-6*exp(10*heat)*(cos(t) - u) - sin(t)', exact = 'cos(t)' }";
    let solution = implicit(text, "");
    assert!(solution.clock.steps < 200 && solution.statistics[1].errors.unwrap().linf < 1e-3, "{solution:?}");
}

#[test]
fn a_problem_that_stops_being_stiff_goes_back_to_the_explicit_integrator() {
    let text = decaying("if(t < 1, 1, 1e-5)", "1 + 1e-5*(t - 1)");
    let whole = implicit(&text, "time.end=6");
    let shorter = solve_steps(&text, "time.end=6", whole.clock.steps - 20).clock;
    assert!(shorter.steps_implicit == whole.clock.steps_implicit && whole.error() < 3e-3, "{whole:?}");
}

/// The insulation has the largest diffusivity, and allows explicit steps of a few seconds.
#[test]
fn stiffness_at_an_interface_is_seen_before_any_step_fails() {
    let clock = implicit(&config("layered-wall"), "").clock;
    assert!(clock.steps < 200 && clock.steps_rejected < 5, "{clock:?}");
    let given = implicit(&config("layered-wall"), "time.dt=20; time.end=2000; output.every=").clock;
    assert_eq!(given.steps_implicit, given.steps);
}

/// The foil problem by finite volumes and Euler's method, to about 1e-6. The foil keeps the two points beside it level.
fn foil_reference() -> Vec<f64> {
    let (steps, mut u) = (20_000, Vec::from_iter((0..=50).map(|point| f64::from(point) / 50.0)));
    let number = 0.01 * 50.0 * 50.0 / f64::from(steps);
    for _ in 0..steps {
        let mirrored = [&u[1..2], &u[..], &u[49..50]].concat();
        u = mirrored.windows(3).map(|near| near[1] + number * (near[0] - 2.0 * near[1] + near[2])).collect();
        let level = (u[25] + u[26]) / 2.0;
        u[25..=26].fill(level);
    }
    u
}

/// A foil fills one edge, where no point sees it.
#[test]
fn stiffness_that_no_point_shows_still_gets_long_steps() {
    let text = "grid = { cells = [50], upper = 1 }\ntime.end = 1\n[field.u]\ninitial = 'x'\nboundary.x = { flux = 0 }\n\
        rate = 'div(if(x > 0.5 and x < 0.52, 1e4, 0.01)*grad(u))'";
    let solution = implicit(text, "");
    // The explicit limit allows no fewer than nine million steps.
    solution.assert_steps(65, 0.35);
    let gap = distance(&solution.fields[0], &foil_reference());
    assert!(gap < 2e-5 && solution.clock.steps_rejected <= 15, "{gap:e}, {solution:?}");
    assert!((solution.statistics[0].integral - 0.5).abs() < 1e-12, "{solution:?}");
}

#[test]
fn a_given_step_is_implicit_only_beyond_the_explicit_limit() {
    let text = decaying("0.1", "0.1*t");
    let [short, long] = [1e-3, 2e-2].map(|step| controlled(&text, &format!("time.dt={step}")));
    assert!(short.clock.steps_implicit == 0 && long.clock.steps_implicit == 100, "{short:?}, {long:?}");
    assert!(short.error() < 1e-6 && long.error() < 1e-4, "{short:?}, {long:?}");
}
