//! Errors against an independent FFT solver of the same scheme, and against exact solutions.

use std::f64::consts::TAU;

use crate::support::solve::{config, observed_order, solve, solve_steps, unit_box};

#[test]
fn every_reference_error_is_met() {
    let rows: Vec<&str> = include_str!("../data/errors.csv").lines().skip(1).collect();
    assert_eq!(rows.len(), 36);
    for row in rows {
        let [problem, order, cells, step, end, speed, error] = row.split(',').collect::<Vec<_>>()[..] else {
            panic!("{row}")
        };
        let speed = if speed.is_empty() { String::new() } else { format!("field.u.speed={speed}") };
        let set = format!("grid.cells=[{cells},{cells}]; time.order={order}; time.dt={step}; time.end={end}; {speed}");
        let (found, expected) = (solve(&config(problem), &set).error(), error.parse::<f64>().unwrap());
        assert!((found / expected - 1.0).abs() < 1e-6, "{row}: {found:e}");
    }
}

#[test]
fn the_adaptive_hamilton_jacobi_run_has_the_predicted_errors() {
    for (cells, error) in [(256, 9.20e-3), (512, 4.84e-3)] {
        let solution = solve(&config("hamilton-jacobi"), &format!("grid.cells=[{cells},{cells}]"));
        assert!((solution.error() - error).abs() < 5e-6, "{solution:?}");
        // The speed is 1 + 2t at most, so a step that follows it crosses ∫c dt = 0.75 in all. One that stayed 1 would cross 0.5.
        let crossed = solution.clock.steps as f64 * TAU / f64::from(cells);
        assert!((crossed - 0.75).abs() < 0.04, "{solution:?}");
    }
}

/// Burgers' flux, nonlinear diffusion and a Hamiltonian, each on an axis of its own where there is one.
fn manufactured(dimension: usize) -> String {
    let phase = format!("2*pi*({}) - t", ["x", "y", "z"][..dimension].join(" + "));
    let (u, slope) = (format!("(2 + sin({phase})/2)"), format!("(pi*cos({phase}))"));
    let on_axis = |axis: usize, term: &str| {
        (0..dimension).map(|own| if own == axis % dimension { term } else { "0" }.to_string()).collect::<Vec<_>>()
    };
    let (flux, diffusion, gradient) = (on_axis(0, "u^2/20"), on_axis(2, "u^2/4000"), ["u_x", "u_y"][1 % dimension]);
    let source =
        format!("-cos({phase})/2 + {u}*{slope}/10 + {slope}^2/60 - ({slope}^2 - {u}*2*pi^2*sin({phase}))/2000");
    let terms =
        format!("flux = {flux:?}\ndiffusion = {diffusion:?}\nhamiltonian = '{gradient}^2/60'\nsource = '{source}'");
    unit_box(dimension, &format!("initial = '{u}'\nexact = '{u}'\n{terms}"))
}

#[test]
fn smooth_nonlinear_problems_converge_at_the_design_order() {
    for (dimension, cells, end) in [(1, 128, 0.5), (2, 48, 0.25), (3, 24, 0.25)] {
        for (order, rule) in (1..=3).flat_map(|order| ["time.dt=dx/2", "time.cfl=0.125"].map(|rule| (order, rule))) {
            let observed = observed_order(
                &manufactured(dimension),
                &format!("{rule}; time.order={order}; time.end={end}"),
                cells,
                dimension,
            );
            assert!(observed > f64::from(order) - 0.2, "{dimension}-D, order {order}, {rule}: {observed}");
        }
    }
}

#[test]
fn weno_keeps_third_order_on_smooth_solutions() {
    let observed = observed_order(&manufactured(1), "time.dt=dx; time.order=3; method.quadrature=weno", 128, 1);
    assert!(observed > 2.8, "{observed}");
}

#[test]
fn coupled_fields_converge() {
    // Acoustics, with a source that couples the two fields as well.
    let text = "grid = { cells = [8], upper = '2*pi' }\ntime = { end = 1, dt = 'dx/2', order = 3 }\n\
        [field.p]\ninitial = 'sin(x)'\nexact = 'sin(x - t)'\nflux = ['v']\nspeed = [1]\nsource = 'v - p'\n\
        [field.v]\ninitial = 'sin(x)'\nflux = ['p']\nspeed = [1]";
    let observed = observed_order(text, "", 64, 1);
    assert!(observed > 2.8, "{observed}");
}

const STANDING_WAVE: &str =
    "initial = 'sin(2*pi*x)'\ninitial_rate = '2*pi*cos(2*pi*x)'\nexact = 'sin(2*pi*(x + t))'\nwave_speed = 1";

#[test]
fn waves_converge_at_their_order_in_every_dimension() {
    for (dimension, order) in (1..=3).flat_map(|dimension| [(dimension, 1), (dimension, 2)]) {
        let set = format!("time.order={order}; time.cfl=0.25; time.end=0.1; output.every=0.037");
        let observed = observed_order(&unit_box(dimension, STANDING_WAVE), &set, 32, dimension);
        assert!(observed > f64::from(order) - 0.2, "{dimension}-D, order {order}: {observed}");
    }
}

#[test]
fn the_second_order_wave_keeps_its_amplitude_over_100_periods() {
    // The interval of outputs is no multiple of the step, so steps must land again and again.
    let solution =
        solve(&unit_box(1, STANDING_WAVE), "grid.cells=[128]; time.order=2; time.end=100; output.every=0.73");
    let amplitude = (2.0 * solution.fields[0].iter().map(|value| value * value).sum::<f64>() / 128.0).sqrt();
    assert!((amplitude - 1.0).abs() < 2e-3, "{amplitude}");
}

#[test]
fn one_step_multiplies_a_mode_by_the_symbol_of_the_continuous_scheme() {
    // D_0 has the symbol k²/(α² + k²), with α² = 1/Δt.
    let solution =
        solve_steps(&unit_box(1, "initial = 'cos(2*pi*x)'\ndiffusion = 'u'"), "grid.cells=[512]; time.dt=0.01", 1);
    assert!((solution.fields[0][0] - (1.0 - TAU * TAU / (100.0 + TAU * TAU))).abs() < 1e-12);
}
