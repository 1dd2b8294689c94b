//! Where the paper's scheme cannot be right, it says why.

use convolt_solver::{Axis, Expr, Field, Grid, Level, Local, Options, Problem, Solver, StepRule};

use crate::support::solve::{config, data, silent, solve_on_ranks, unit_box, warned};

fn sine(terms: &str) -> String {
    unit_box(1, &format!("initial = 'sin(2*pi*x)'\n{terms}"))
}

/// Has some of every mode, for an instability to feed on.
const CHIRP: &str = "field.u.initial=sin(37*x^2 + 1)";

#[test]
fn a_step_that_damps_the_solution_away_warns() {
    let solution = warned(&config("advection"), "grid.cells=[64,64]", "cannot follow the finer features of `u`");
    assert!(solution.error() > 0.2);
}

#[test]
fn the_spike_at_a_point_source_warns() {
    assert!(warned(&data("cases/point-source.toml"), "time.order=2", "cannot follow the finer").error() > 0.025);
}

#[test]
fn a_given_step_that_misses_a_source_warns() {
    warned(&data("cases/fisher.toml"), "time.dt=0.7", "too long for their rate");
    warned(&data("cases/late-pulse.toml"), "time.dt=0.7", "change in time");
    let wall = "diffusion = 'u'\nboundary.x = { dirichlet = '300 + sin(90*t)' }";
    warned(&sine(wall), "time.dt=0.01", "change in time");
}

#[test]
fn a_source_too_stiff_for_cfl_to_follow_warns() {
    let solution = warned(&sine("source = '-1.9e5*u'"), "", "too long for their rate");
    assert_eq!(solution.clock.steps, 100_000);
}

#[test]
fn a_given_bound_that_is_too_low_warns() {
    let set = "grid.cells=[200]; time.order=3";
    silent(&sine("flux = 'u'\nspeed = 1"), set);
    warned(&sine("flux = 'u'\nspeed = 0.5"), set, "field.u.speed is 5.000e-1 along x, but the terms reach 1.000e0");
    warned(&sine("hamiltonian = 'u_x^2/2'\nspeed = 3"), &format!("{set}; time.end=0.01"), "reach 6.283e0");
    warned(&sine("flux = 'v'\nspeed = 1\n[field.v]\ninitial = 0\nflux = '4*u'\nspeed = 1"), set, "reach 2.000e0");
    warned(&sine("diffusion = 'u/50'\ndiffusivity = 0.01"), "time.dt=0.01", "field.u.diffusivity is 1.000e-2");
}

#[test]
fn a_speed_that_outruns_its_given_bound_later_warns() {
    let text = sine("flux = 'v*u'\nspeed = 0.1\n[field.v]\ninitial = 0\nsource = 1");
    warned(&text, "time.dt=0.01", "but the terms reach 1.000e0");
}

#[test]
fn a_bound_that_lags_far_behind_warns() {
    let set = "grid.cells=[200]; time.order=2; time.dt=0.02";
    warned(&sine("diffusion = 'if(t > 0.5, 1, 1e-4)*u'"), set, "u.diffusivity_x rises too fast");
    warned(&sine("flux = 'if(t > 0.5, 1, 1e-4)*u'"), set, "u.speed_x rises too fast");
    assert!(warned(&data("cases/wetting-front.toml"), "time.dt=0.1", "rises too fast").error() > 1.0);
}

#[test]
fn a_hamiltonian_with_another_field_and_no_speed_warns() {
    let (text, set) = (sine("hamiltonian = 'v*u_x'\n[field.v]\ninitial = 1"), "grid.cells=[64]; time.order=3");
    warned(&text, set, "field.u.hamiltonian involves the field `v`");
    silent(&text, &format!("{set}; field.u.speed=1"));
}

#[test]
fn a_velocity_that_turns_within_the_kernel_warns() {
    let (text, set) = (sine("hamiltonian = 'sin(4*pi*x)*u_x'"), "grid.cells=[64]; time.order=2");
    let solution =
        warned(&text, &format!("{set}; {CHIRP}; time.cfl=4; time.end=20"), "changes sign within a few kernel widths");
    assert!(solution.amplitude() > 10.0, "{solution:?}");
    silent(&text, &format!("{set}; time.cfl=0.25; time.end=0.05"));
}

#[test]
fn neumann_upstream_of_dirichlet_warns_at_long_steps() {
    let terms = "flux = 'u'\ndiffusion = 'u/5'\nboundary = { x_lower = { neumann = 0 }, x_upper = { dirichlet = 0 } }";
    let text = unit_box(1, &format!("initial = 'cos(pi*x/2)'\n{terms}"));
    warned(&text, "grid.cells=[100]; time.order=3; time.dt=0.05", "enters by a Neumann end");
    silent(&text, "grid.cells=[100]; time.order=3; time.dt=0.01");
}

#[test]
fn opposed_flows_at_a_neumann_end_warn_from_cfl_one_half() {
    let text = unit_box(1, "initial = 'cos(pi*x)'\nflux = 'u'\nhamiltonian = '-u_x/2'\nboundary.x = { neumann = 0 }");
    warned(&text, "grid.cells=[100]; time.order=2", "opposite ways");
    silent(&text, "grid.cells=[100]; time.order=2; time.cfl=0.5");
}

#[test]
fn growth_beyond_the_data_warns() {
    let set = &format!("grid.cells=[64]; {CHIRP}; time.order=2; method.beta=1.2; time.cfl=4; time.end=4");
    warned(&sine("flux = 'u'"), set, "that its data and sources allow");
    warned(&sine("flux = 'v'\nspeed = 1\n[field.v]\ninitial = 0\nflux = 'u'\nspeed = 1"), set, "far beyond");
}

#[test]
fn growth_that_the_data_allow_does_not_warn() {
    for terms in [
        "source = '3*u'",
        "source = 50",
        "source = '1 + u^2/2'",
        "diffusion = 'u'\nboundary.x = { neumann = 9 }",
        "diffusion = 'u'\nboundary.x = { dirichlet = '30*t' }",
        "flux = '0.3*sin(2*pi*x)*u'\nsource = 9",
    ] {
        assert!(silent(&sine(terms), "grid.cells=[200]; time.order=3").amplitude() > 3.5, "{terms}");
    }
}

#[test]
fn fields_that_a_caller_raises_have_not_grown() {
    let mut heat = Field::new("u", 0.0);
    heat.diffusion[Axis::X] = Expr::field(0);
    let mut problem = Problem::new(Grid::new(&[16], &[0.0], &[1.0]), vec![heat], 1.0);
    problem.time.step = StepRule::Fixed(0.125);
    let mut solver = Solver::new(problem, Options::default(), &Local::alone()).unwrap();
    for step in 1..=8 {
        solver.write(Level::Field(0), &solver.block(), &[10.0_f64.powi(step); 16]);
        solver.step().unwrap();
    }
    assert_eq!((solver.clock().time, solver.warnings().next()), (1.0, None));
}

#[test]
fn ranks_give_the_warnings_of_one() {
    let set = "grid.cells=[50,41]; field.u.boundary.y={neumann='x*t'}; field.u.speed=[0.7,1]; time.end=2";
    let alone = warned(&config("advection"), set, "cannot follow").warnings;
    assert_eq!(alone.len(), 2, "{alone:?}");
    assert_eq!(solve_on_ranks("3x2", &config("advection"), set, &Options::default(), u64::MAX).warnings, alone);
}
