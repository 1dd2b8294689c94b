//! The problems in `tests/data/cases` under the paper's scheme. Each is right, or says that it may not be.

use std::f64::consts::TAU;

use crate::support::solve::{Solution, data, distance, silent, solve, solve_steps, unit_box, warned};

fn case(name: &str) -> String {
    data(&format!("cases/{name}.toml"))
}

#[test]
fn the_jump_at_a_cold_rods_wall_fades() {
    for set in ["", "time.order=3", "time.dt=0.01", "time.dt=0.01; time.order=3"] {
        let error = silent(&case("cold-rod"), set).error();
        assert!(error < 1e-3, "{set}: {error:e}");
    }
}

#[test]
fn a_hot_square_settles_to_its_mean_at_every_order() {
    for order in 1..=3 {
        let error = silent(&case("hot-square"), &format!("time.order={order}")).error();
        assert!(error < 1e-4, "order {order}: {error:e}");
    }
}

/// No formula shows that these data are rough.
#[test]
fn a_spike_between_the_cuts_fades() {
    let field = "initial = 'exp(-(x - 0.5)^2/2e-4 - (y - 0.5)^2/2e-4)'\ndiffusion = 'u/100'";
    let peak = silent(&unit_box(2, field), "grid.cells=[200,200]; time.order=2; time.dt=0.02").amplitude();
    assert!((peak * (1.0 + 0.04 / 2e-4) - 1.0).abs() < 0.02, "{peak}");
}

#[test]
fn a_given_beta_is_used_on_rough_data_too() {
    // At order 2, β = 1 is the limit, which leaves the jump as it was released.
    let solution = warned(&case("cold-rod"), "time.dt=0.01; method.beta=1", "cannot follow the finer features of `u`");
    assert!((solution.error() - 0.24).abs() < 0.01, "{solution:?}");
}

#[test]
fn a_jump_that_is_carried_leaves_nothing_behind() {
    let text = unit_box(1, "initial = 'abs(x - 0.25) < 0.1501'\nflux = 'u'");
    let solution = solve(&text, "grid.cells=[2000]; time.order=2; time.cfl=4; time.end=0.5");
    let left = solution.fields[0][190..210].iter().fold(0.0_f64, |most, value| most.max(value.abs()));
    assert!(left < 0.01, "{left}");
}

#[test]
fn metres_and_microns_take_the_same_steps_to_the_same_result() {
    let metres = silent(&case("si-units"), "");
    let microns = silent(&case("si-units"), "grid.upper=100; field.u.diffusion=1e3*u; field.u.exact=");
    assert!(metres.error() < 1e-4 && metres.clock.steps == microns.clock.steps, "{metres:?} and {microns:?}");
    assert!(distance(&metres.fields[0], &microns.fields[0]) < 1e-12);
}

#[test]
fn a_negligible_drift_does_not_set_the_step() {
    let [still, drifting] = ["", "field.u.flux=1e-12*u"].map(|set| silent(&case("si-units"), set));
    assert!(drifting.error() < 1e-4 && drifting.clock.steps == still.clock.steps, "{drifting:?}");
}

#[test]
fn short_steps_are_right_as_written() {
    let error = silent(&case("short-steps"), "").error();
    assert!(error < 2e-4, "{error:e}");
}

#[test]
fn a_shorter_step_never_doubles_the_error_of_diffusion() {
    const STEPS: u64 = 100;
    let ends = [
        "",
        "field.u.boundary.x={neumann=0}",
        "field.u={initial='sin(x)', exact='exp(-t)*sin(x)', diffusion='u', boundary.x={dirichlet=0}}",
    ];
    for (order, quadrature) in (1..=3).flat_map(|order| ["linear", "weno"].map(|quadrature| (order, quadrature))) {
        for (cells, ends) in [8, 16, 64].into_iter().flat_map(|cells| ends.map(|ends| (cells, ends))) {
            let (limit, mut least) = ((TAU / f64::from(cells)).powi(2) / 2.0, f64::INFINITY);
            for step in (0..=16).map(|halves| limit * 0.1_f64.powf(f64::from(halves) / 2.0)) {
                let set = format!("grid.cells=[{cells}]; time.order={order}; method.quadrature={quadrature}; {ends}");
                let solution = solve_steps(&case("short-steps"), &format!("{set}; time.dt={step:e}"), STEPS);
                // Runs of 1e8 steps are out of reach, so errors are compared per unit of time. No step is better than
                // the rounding of the field in each of up to three stages.
                let time = solution.clock.time;
                let [error, rounding] =
                    [solution.error(), 3.0 * STEPS as f64 * f64::EPSILON].map(|own| own / time / (-time).exp());
                assert!(error <= 2.0 * least + rounding, "{set} at {step:e}: {error:e} after {least:e}");
                least = least.min(error);
            }
        }
    }
}

#[test]
fn a_shorter_step_never_doubles_the_error_at_walls_whose_data_move() {
    for (order, quadrature) in (1..=3).flat_map(|order| ["linear", "weno"].map(|quadrature| (order, quadrature))) {
        let walls = "field.u.boundary.x={dirichlet='exp(-t)'}; grid.cells=[16]; time.end=0.2";
        let (set, mut least) = (format!("time.order={order}; method.quadrature={quadrature}; {walls}"), f64::INFINITY);
        for step in [0.1, 0.03, 0.01, 3e-3, 1e-3, 3e-4, 1e-4, 1e-5] {
            let error = solve(&case("short-steps"), &format!("{set}; time.dt={step}")).error();
            assert!(error <= 2.0 * least, "{set} at {step:e}: {error:e} after {least:e}");
            least = least.min(error);
        }
    }
}

#[test]
fn a_wave_keeps_its_speed_at_a_small_cfl_number() {
    let string = unit_box(1, "initial = 'sin(2*pi*x)'\nwave_speed = 1\nexact = 'sin(2*pi*x)*cos(2*pi*t)'");
    let error = silent(&string, "time.order=2; time.cfl=0.002; time.end=1.25").error();
    assert!(error < 1e-4, "{error:e}");
}

#[test]
fn sound_leaves_through_outflows() {
    for set in ["", "time.order=2", "time.cfl=1"] {
        let solution = silent(&case("sound-leaves"), set);
        assert!(solution.amplitude() < 0.01, "{set}: {solution:?}");
    }
}

#[test]
fn an_open_dam_break_keeps_its_middle_state() {
    for set in ["", "time.order=1", "method.quadrature=linear; time.cfl=4"] {
        let solution = silent(&case("open-dam-break"), set);
        let discharge = distance(&solution.fields[1], &[1.898; 201]);
        assert!(solution.error() < 5e-3 && discharge < 0.01, "{set}: {solution:?}");
    }
}

/// The corner where the gas comes in holds its first state until the shocks arrive, which is after the end.
#[test]
fn no_fault_in_the_four_quadrants_starts_at_a_wall() {
    let inflow = |solution: &Solution| {
        let corner = (0..20).flat_map(|i| solution.fields[0][100 * i..][..20].iter().copied());
        distance(&Vec::from_iter(corner), &[0.137_992_831_541_219; 400])
    };
    for set in ["", "time.order=2", "time.cfl=1"] {
        // WENO's filter smears the middle, and makes it asymmetric.
        let solution = warned(&case("quadrants"), set, "cannot follow the finer features");
        assert!(inflow(&solution) < 0.01 && solution.amplitude() < 1.9, "{set}: {} in {solution:?}", inflow(&solution));
    }
    let density = solve(&case("quadrants"), "method.quadrature=linear").fields.remove(0);
    let transposed = Vec::from_iter((0..100 * 100).map(|index| density[index % 100 * 100 + index / 100]));
    assert!(distance(&density, &transposed) < 1e-10);
}

#[test]
fn a_flow_that_speeds_up_is_followed() {
    let solution = warned(&case("flow-speeds-up"), "", "cannot follow the finer features");
    assert!(solution.error() < 0.1, "{solution:?}");
    let error = silent(&case("flow-speeds-up"), "time.cfl=0.5").error();
    assert!(error < 0.02, "{error}");
}

#[test]
fn a_wetting_front_keeps_its_water() {
    let solution = silent(&case("wetting-front"), "");
    assert!((solution.statistics[0].integral - 0.5).abs() < 1e-3 && solution.error() < 0.02, "{solution:?}");
}

#[test]
fn cross_diffusion_warns() {
    warned(&case("cross-diffusion"), "", "have complex eigenvalues");
}

#[test]
fn cfl_follows_a_reaction() {
    assert!(silent(&case("fisher"), "time.order=2").error() < 1e-6);
    let runaway =
        silent(&unit_box(1, "initial = 0\nsource = '1 + u^2'\nexact = 'tan(t)'"), "time.order=3; time.end=1.5");
    assert!(runaway.error() < 0.02 * 1.5_f64.tan(), "{runaway:?}");
}

#[test]
fn cfl_follows_an_oscillation_over_many_periods() {
    let pair = "initial = 1\nsource = '30*v'\nexact = 'cos(30*t)'\n[field.v]\ninitial = 0\nsource = '-30*u'";
    for order in 1..=3 {
        let error = silent(&unit_box(1, pair), &format!("time.order={order}")).error();
        assert!(error < 0.03, "order {order}: {error}");
    }
}

#[test]
fn cfl_does_not_step_over_a_late_pulse() {
    let integral = silent(&case("late-pulse"), "time.order=2").statistics[0].integral;
    assert!((integral - 1.0).abs() < 0.02, "{integral}");
}

#[test]
fn the_infinite_rate_of_a_root_does_not_stall_the_run() {
    let draining = unit_box(1, "initial = 1\nsource = '-sqrt(max(u, 0))'\nexact = 'max(0, 1 - t/2)^2'");
    let solution = silent(&draining, "time.order=2; time.end=3");
    assert!(solution.error() < 1e-3 && solution.clock.steps < 200, "{solution:?}");
}
