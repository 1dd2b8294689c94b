//! `[define]` and random data, which serve both schemes.

use convolt_solver::Options;

use crate::support::solve::{distance, solve, solve_on_ranks, solve_steps, unit_box};

#[test]
fn a_definition_stands_for_its_formula_under_both_schemes() {
    let plain = unit_box(
        2,
        "initial = 'erf(4*y - 2)*sin(2*pi*x)'\nflux = ['(1 + t)*u', 'u^2*dx']\nhamiltonian = 'hypot(u_x, u_y, 1)/9'",
    );
    let defined = unit_box(
        2,
        "initial = 'shape'\nflux = ['dot(wind, [1, 0])', 'dot(wind, [0, 1])']\nhamiltonian = 'steepness/9'",
    ) + "\n[define]\nwidth = 'dx'\nshape = '(1 - erfc(4*y - 2))*diff(-cos(2*pi*x)/(2*pi), x)'\nwind = ['(1 + t)*u', 'u^2*width']\n\
           steepness = 'sqrt(1 + dot(grad(u), grad(u)))'";
    for rule in ["time.dt=dx/4", "time.tolerance=1e-4"] {
        let [expected, found] = [&plain, &defined].map(|text| solve(text, &format!("time.end=0.1; {rule}")));
        assert!(distance(&found.fields[0], &expected.fields[0]) < 1e-9 && found.stencil == expected.stencil, "{rule}");
    }
}

const NOISE: &str = "initial = 'random()'\n[field.v]\ninitial = 'random()'\n[field.w]\ninitial = 'normal(7)'\n\
    [field.a]\ninitial = 'shared'\n[field.b]\ninitial = 'shared'\n[define]\nshared = 'random(3)'";

#[test]
fn random_data_have_their_distributions_and_are_independent() {
    let fields = solve_steps(&unit_box(2, NOISE), "grid.cells=[300,300]", 0).fields;
    let mean = |value: &dyn Fn(usize) -> f64| (0..89_000).map(value).sum::<f64>() / 89_000.0;
    let (u, v, w) = (|i: usize| fields[0][i] - 0.5, |i: usize| fields[1][i] - 0.5, |i: usize| fields[2][i]);
    assert!(fields[0].iter().all(|value| (0.0..1.0).contains(value)) && fields[3] == fields[4]);
    // Each is a mean of 89,000 terms, with the standard deviation that is given beside it. Four of those are allowed.
    for (found, expected, deviation) in [
        (mean(&u), 0.0, 0.29),
        (mean(&|i| u(i) * u(i)), 1.0 / 12.0, 0.075),
        (mean(&|i| u(i) * v(i)), 0.0, 0.084),
        (mean(&|i| u(i) * u(i + 1)), 0.0, 0.084),
        (mean(&|i| u(i) * u(i + 300)), 0.0, 0.084),
        (mean(&w), 0.0, 1.0),
        (mean(&|i| w(i).powi(2)), 1.0, 1.42),
        (mean(&|i| w(i).powi(4)), 3.0, 9.8),
    ] {
        assert!((found - expected).abs() < 4.0 * deviation / 89_000_f64.sqrt(), "{found} for {expected}");
    }
}

#[test]
fn random_data_depend_on_the_seed_the_field_and_the_index_alone() {
    let (text, set) = (unit_box(2, NOISE), "grid.cells=[24,20]");
    let expected = solve_steps(&text, set, 0).fields;
    assert!(solve_on_ranks("3x2", &text, set, &Options::default(), 0).fields == expected);
    assert!(
        solve_steps(&text, "grid.cells=[30,20]; grid.lower=[-7e-9,1e3]; grid.upper=[1e-9,1e4]", 0).fields[2][..480]
            == expected[2]
    );
    assert!(solve_steps(&text, &format!("{set}; field.u.initial=random(0)"), 0).fields[0] == expected[0]);
    assert!(
        distance(&solve_steps(&text, &format!("{set}; field.u.initial=random(1)"), 0).fields[0], &expected[0]) > 0.9
    );
    // Stored problem files must keep their data. This is the same hash, worked out in Python.
    assert_eq!(expected[0][2 * 20 + 5], 0.49809232908764445);
}

#[test]
fn joined_conditions_mark_regions_and_spans_of_time() {
    let keys = "initial = 'x > 0.2 and not x > 0.4 or x > 0.9'\nsource = '2*(t > 0.25 and t < 0.5 or not t < 0.875)'";
    let found = solve(&unit_box(1, keys), "grid.cells=[8]; time.tolerance=1e-3").fields;
    // The source is on for 3/8 of the time, and each step ends where it is switched.
    // Each point starts with the share of its cell that the regions cover.
    assert!(
        distance(&found[0], &[0.5, 0.0, 0.9, 0.7, 0.0, 0.0, 0.0, 0.3].map(|share| share + 0.75)) < 1e-12,
        "{found:?}"
    );
}

#[test]
fn a_file_may_have_its_own_and_or_and_not() {
    let text = unit_box(1, "initial = 'not - or'\n[field.and]\ninitial = 1\nsource = 'not*or + 0*and'")
        + "\n[constants]\nnot = 5\n[define]\nor = 'not - 3'";
    let found = solve(&text, "time.tolerance=1e-3").fields;
    assert!(distance(&found[0], &[3.0; 16]) + distance(&found[1], &[11.0; 16]) < 1e-12, "{found:?}");
}

#[test]
fn derivatives_in_time_serve_in_data_sources_and_walls() {
    // The solution is written out, and all else is derived from its integral in time.
    let text = "grid = { cells = [32], upper = 1 }\ntime = { end = 1, tolerance = 1e-7 }\n\
                define = { P = 'sin(2*x + 3*t)/3', U = 'diff(P, t)' }\n[field.u]\nexact = 'cos(2*x + 3*t)'\n\
                initial = 'diff(P, t)'\nboundary.x = { dirichlet = 'diff(P, t)' }";
    let heat = "field.u.rate=u_xx; field.u.source=diff(U, t) - U_xx";
    let wave = "field.u.wave_speed=1; field.u.initial_rate=diff(U, t); field.u.source=diff(diff(U, t), t) - U_xx";
    for set in [heat, wave] {
        let solution = solve(text, set);
        assert!(solution.error() < 2e-5, "{set}: {solution:?}");
    }
}
