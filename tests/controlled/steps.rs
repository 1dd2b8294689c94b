//! How the controller chooses its steps, and the hazards that it must get past.

use std::f64::consts::PI;

use convolt_io::{ProblemFile, Run, Start};
use convolt_solver::{Axis, Error, Expr, Field, Grid, Level, Local, Options, Problem, Scheme, Solver, StepRule, Unary};

use crate::support::solve::{Solution, config, controlled, overrides, solve, solve_steps, unit_box};

/// A field on a small periodic line that starts at zero.
fn driven(terms: &str, set: &str) -> Solution {
    controlled(&unit_box(1, &format!("initial = 0\n{terms}")), &format!("time.tolerance=1e-4; {set}"))
}

#[test]
fn the_keys_of_a_file_select_its_scheme() {
    let text = "grid = { cells = [8], upper = 1 }\ntime.end = 1\nfield.u = { initial = 0, flux = 'u' }";
    let (paper, tolerance) = (Scheme::Convolution, StepRule::Tolerance(1e-4));
    for (set, scheme, rule) in [
        ("", Scheme::Controlled, tolerance),
        ("method.quadrature=linear; method.coupling=exact", Scheme::Controlled, tolerance),
        ("time.dt=0.1", paper, StepRule::Fixed(0.1)),
        ("time.order=2", paper, StepRule::Cfl(1.0)),
        ("method.beta=0.5", paper, StepRule::Cfl(1.0)),
        ("method.coupling=nearest", paper, StepRule::Cfl(1.0)),
        ("time.cfl=2; time.order=2; method.beta=1; time.tolerance=1e-6", Scheme::Controlled, StepRule::Tolerance(1e-6)),
        ("time.tolerance=1e-6; time.cfl=2", paper, StepRule::Cfl(2.0)),
        ("time.order=2; field.u.rate=u", Scheme::Controlled, tolerance),
        ("time.dt=0.1; field.u.rate=u", Scheme::Controlled, StepRule::Fixed(0.1)),
        ("time.cfl=0.5; field.u.boundary.x={flux=0}", Scheme::Controlled, StepRule::Cfl(0.5)),
        ("time.cfl=0.5; field.u.speed=1 + u^2", Scheme::Controlled, StepRule::Cfl(0.5)),
        ("time.cfl=0.5; define.k=erf(x); field.u.initial=k*random()", paper, StepRule::Cfl(0.5)),
    ] {
        let file = ProblemFile::parse("test", text, &overrides(set)).unwrap();
        let again = ProblemFile::parse("resolved", &file.resolved(), &[]).unwrap();
        for problem in [file.problem(), again.problem()] {
            assert_eq!((problem.scheme(), problem.time.step), (scheme, rule), "{set}");
        }
    }
}

#[test]
fn the_papers_three_problems_are_solved_to_1e_4() {
    for name in ["advection", "diffusion", "hamilton-jacobi"] {
        let error = controlled(&config(name), "grid.cells=[256,256]; time.tolerance=1e-6").error();
        assert!(error < 1e-4, "{name}: {error:e}");
    }
}

#[test]
fn one_given_step_is_that_of_ssprk_4_3() {
    let solution = solve(&unit_box(1, "initial = 1\nrate = '-0.3*u'"), "time.dt=1");
    let z: f64 = -0.3;
    let expected = 1.0 + z + z.powi(2) / 2.0 + z.powi(3) / 6.0 + z.powi(4) / 48.0;
    assert!((solution.fields[0][0] - expected).abs() < 1e-15 && solution.clock.steps == 1, "{solution:?}");
}

#[test]
fn a_given_cfl_number_and_a_longest_step_are_kept() {
    let text = unit_box(2, "initial = 'sin(2*pi*x)'\nrate = '-div([2, -5]*u)'");
    assert_eq!(solve_steps(&text, "grid.cells=[100,20]; time.cfl=0.5", 3).clock.last_step, 0.5 * 0.01 / 2.0);
    let free = solve_steps(&text, "grid.cells=[100,20]; time.tolerance=0.1", 30).clock.last_step;
    assert!((0.9..=1.0).contains(&(free * (2.0 / 0.01 + 5.0 / 0.05))), "{free}");
    let bounded = driven("source = 1", "time.max_dt=0.01").clock;
    assert!((100..115).contains(&bounded.steps) && driven("source = 1", "").clock.steps < 15, "{bounded:?}");
}

#[test]
fn no_step_passes_over_a_pulse_however_short() {
    for (source, total) in [
        ("(t > 37.1)*(t <= 37.1001)*1e4", 1.0),
        ("(abs(t - 61.3) < 1e-6)*5e5", 1.0),
        ("exp(-((t - 53.7)/1e-4)^2)*1e4", PI.sqrt()),
        ("0.01 + exp(-((t - 53.7)/1e-3)^2 - (x/9)^2)*1e3", 1.0 + PI.sqrt()),
        ("tanh(500*(t - 20.3)) - tanh(500*(t - 20.8))", 1.0),
        ("(mod(t, 7) > 6.99)*100", 14.0),
        ("max(0, 1 - 200*abs(t - 81.7))*200", 1.0),
        ("sin(2*pi*t)^8", 100.0 * 35.0 / 128.0),
    ] {
        let solution = driven(&format!("source = '{source}'"), "time.end=100; time.tolerance=1e-6");
        assert!(
            (solution.fields[0][0] / total - 1.0).abs() < 1e-3 && solution.clock.steps < 11_500,
            "{source}: {solution:?}"
        );
    }
}

#[test]
fn a_step_lands_on_a_switch_without_being_rejected() {
    for switch in ["t < 0.3", "t <= 0.3"] {
        let solution = driven(&format!("source = 'if({switch}, 2, -1)'"), "output.every=0.1");
        assert!((solution.fields[0][0] + 0.1).abs() < 1e-13 && solution.clock.steps_rejected == 0, "{solution:?}");
    }
}

#[test]
fn a_short_pulse_in_wall_data_is_felt() {
    let terms = "diffusion = '1e-6*u'\nboundary = { x_lower = { flux = '-1e3*(abs(t - 0.7) < 5e-4)' }, x_upper = { flux = 0 } }";
    assert!((driven(terms, "").statistics[0].integral - 1.0).abs() < 1e-9);
}

#[test]
fn a_field_that_starts_at_zero_does_not_stall_the_run() {
    for (terms, expected) in [
        ("source = 't^2'", 1.0 / 3.0),
        ("source = 'max(0, t - 0.5)^5'", 1.0 / 384.0),
        ("source = 'exp(-(30*(t - 0.8))^2)'", PI.sqrt() / 30.0),
        ("wave_speed = 1\nsource = 'sin(t)'", 1.0 - 1.0_f64.sin()),
        ("source = 'v'\n[field.v]\ninitial = 0\nsource = 'w'\n[field.w]\ninitial = 0\nsource = 't'", 1.0 / 24.0),
    ] {
        let solution = driven(terms, "");
        assert!(
            (solution.fields[0][0] / expected - 1.0).abs() < 2e-3 && solution.clock.steps < 1000,
            "{terms}: {solution:?}"
        );
    }
}

#[test]
fn a_field_at_rounding_level_does_not_stall_the_run() {
    for terms in [
        "source = 'sin(t + x)^2 + cos(t + x)^2 - 1'",
        "source = '7*a - 7*b/3'\n[field.a]\ninitial = '1 + x'\nsource = '-a'\n[field.b]\ninitial = '3 + 3*x'\nsource = '-b'",
        // The momentum across a flow whose pressure is the same everywhere.
        "flux = 'a + b'\n[field.a]\ninitial = 'sin(2*pi*x)'\nrate = 'a_xx/99'\n[field.b]\ninitial = '1 - sin(2*pi*x)'\nrate = 'b_xx/99'",
    ] {
        let solution = driven(terms, "");
        assert!(
            solution.amplitude() > 0.0 && solution.amplitude() < 1e-12 && solution.clock.steps < 200,
            "{terms}: {solution:?}"
        );
    }
}

#[test]
fn a_shocks_allowance_hides_no_instability() {
    // Each would be unstable at the step that the transport alone allows.
    for terms in ["u_xx/20", "-u_xxx/3000", "-u_xxxx/1e5", "-900*u*(u - 0.5)^2 - 400*(u - 0.5)"] {
        let field = format!("initial = '0.5 + (abs(x - 0.5) < 0.2)/2'\nrate = '-diff(u, x) + {terms}'");
        let [loose, tight] = ["1e-3", "1e-4; time.max_dt=1e-5"].map(|rest| {
            controlled(&unit_box(1, &field), &format!("grid.cells=[100]; time.end=0.1; time.tolerance={rest}"))
                .fields
                .remove(0)
        });
        let gap = crate::support::solve::distance(&loose, &tight);
        assert!(gap < 0.02, "{terms}: {gap:e}");
    }
}

#[test]
fn a_step_that_leaves_a_formulas_domain_is_rejected() {
    // A tank drains as (1 − t/2)², and the last steps would overshoot its bottom.
    let solution = controlled(&unit_box(1, "initial = 1\nsource = '-sqrt(u)'"), "time.tolerance=0.1; time.end=1.99");
    assert!(solution.clock.steps_rejected > 0 && (0.0..1e-2).contains(&solution.fields[0][0]), "{solution:?}");
}

#[test]
fn a_blow_up_ends_with_its_field_time_and_place() {
    let text = unit_box(2, "initial = 1\n[field.w]\ninitial = '2 - (x - 0.25)^2 - (y - 0.75)^2'\nsource = 'w^2'");
    let file = ProblemFile::parse("test", &text, &overrides("time.tolerance=1e-6")).unwrap();
    let mut solver = Run::new(file, Options::default(), &Local::alone(), Start::Fresh).unwrap().into_solver();
    let Err(Error::StepCollapsed { field, step, time, place, cause, .. }) = solver.advance_to(1.0) else { panic!() };
    // The steps shrink by 30 decades before they count as collapsed, and take about 130 for each.
    assert!(field == "w" && step < 4200 && (time - 0.5).abs() < 1e-4, "{field}, {step}, {time}");
    assert!(place.contains("index [4, 12]") && cause.contains("blows up"), "{place}: {cause}");
}

#[test]
fn a_program_can_build_a_rate_and_change_the_fields_between_steps() {
    let mut field = Field::new("u", Expr::position(Axis::X).apply(Unary::Sin));
    field.rate = Expr::field(0).laplacian(1) * Expr::call(|[t]| 2.0 * t, [Expr::time()]);
    let problem = Problem::controlled(Grid::new(&[64], &[0.0], &[2.0 * PI]), vec![field], 1.0, 1e-7);
    let mut solver = Solver::new(problem, Options::default(), &Local::alone()).unwrap();
    solver.advance_to(0.5).unwrap();
    let tripled = Vec::from_iter(solver.values(0).iter().map(|value| 3.0 * value));
    solver.write(Level::Field(0), &solver.block(), &tripled);
    solver.accept_fields().and_then(|()| solver.advance_to(1.0)).unwrap();
    assert!((solver.statistics(0).max - 3.0 * (-1.0_f64).exp()).abs() < 1e-5);
}
