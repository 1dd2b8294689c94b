//! Units and offsets change neither the steps nor the answer.

use crate::support::solve::{controlled, distance};

/// Each is written in a length `L`, a time `T`, a size `S` of its fields, and an offset `O` of its first field.
const HEATED_WALL: &str = "grid = { cells = [60], upper = 'L' }\ntime.end = '0.2*T'\n\
    [field.u]\ninitial = 'O + S*(x < 0.31*L)'\nrate = 'div(L^2/T*if(x < L/2, 1, 0.1)*grad(u))'\n\
    boundary = { x_lower = { dirichlet = 'O + S*cos(20*t/T)' }, x_upper = { neumann = '-2*(u - O)/L' } }";
const COLD_START: &str = "grid = { cells = [40], upper = 'L' }\ntime.end = 'T'\n\
    [field.u]\ninitial = 'O'\ndiffusion = '0.1*L^2/T*u'\nsource = 'S/T*sin(6*t/T)*exp(-(4*x/L - 2)^2)'\nboundary.x = { flux = 0 }";
const REACTION: &str = "grid = { cells = [32], upper = 'L' }\ntime.end = '9*T'\n\
    [field.u]\ninitial = 'O + S*(0.3 + sin(2*pi*x/L)/4)'\nrate = '1e-4*L^2/T*u_xx + (u - O)*(1 - (u - O)/S)/T'";
const SHOCK: &str = "grid = { cells = [200], upper = 'L' }\ntime.end = '0.4*T'\n\
    [field.u]\ninitial = 'O + S*(abs(x/L - 0.3) < 0.201)'\nflux = '(u - O)^2/S*L/T/2'";
const DAM_BREAK: &str = "grid = { cells = [200], upper = 'L' }\ntime.end = '0.5*T'\n\
    [field.h]\ninitial = 'O + S*if(x < 0.501*L, 2, 1)'\nflux = 'q'\nboundary.x = { neumann = 0 }\n\
    [field.q]\ninitial = 0\nflux = 'q^2/(h - O) + L^2/T^2/S*(h - O)^2/2'\nboundary.x = { dirichlet = 0 }";
const FRONT: &str = "grid = { cells = [100], upper = 'L' }\ntime.end = '0.2*T'\n\
    [field.u]\ninitial = 'O + S*sin(2*pi*x/L)/6'\nhamiltonian = '(L*u_x/S)^2*S/T'";
const WAVE: &str = "grid = { cells = [100], upper = 'L' }\ntime.end = '0.7*T'\n\
    [field.u]\ninitial = 'O + S*exp(-(12*x/L - 4)^2)'\nwave_speed = 'L/T*(1 + x/L)'\nsource = '-u_t/T'\nboundary.x = 'outflow'";

const OFFSET: [f64; 4] = [1.0, 1.0, 1.0, 300.0];

fn assert_unchanged(problem: &str) {
    assert_unchanged_by(problem, "", &[OFFSET]);
}

/// Under every change of units, and these further changes.
fn assert_unchanged_by(problem: &str, set: &str, further: &[[f64; 4]]) {
    let solve = |[length, time, size, offset]: [f64; 4]| {
        let solution = controlled(
            &format!("constants = {{ L = {length:e}, T = {time:e}, S = {size:e}, O = {offset:e} }}\n{problem}"),
            set,
        );
        let range = (solution.statistics[0].max - solution.statistics[0].min) / size;
        (
            solution.clock.steps as f64,
            Vec::from_iter(solution.fields[0].iter().map(|value| (value - offset) / size)),
            range,
        )
    };
    let (steps, expected, range) = solve([1.0, 1.0, 1.0, 0.0]);
    let scaled = (0..3).flat_map(|unit| {
        [1e-9, 1e9].map(|factor| [0, 1, 2, 3].map(|own| if own == unit { factor } else { f64::from(own < 3) }))
    });
    for units in scaled.chain([[1e-9, 1e9, 1e-9, 0.0]]).chain(further.iter().copied()) {
        let (own_steps, found, _) = solve(units);
        let gap = distance(&found, &expected) / range;
        assert!(
            (own_steps / steps - 1.0).abs() <= 0.1 && gap <= 1e-4,
            "{units:?}: {own_steps} steps for {steps}, {gap:e}"
        );
    }
}

#[test]
fn a_heated_wall_ignores_its_units() {
    assert_unchanged(HEATED_WALL);
}

#[test]
fn a_cold_start_ignores_its_units() {
    assert_unchanged_by(COLD_START, "method.integrator=explicit", &[OFFSET]);
    // A field's scale is at least a thousandth of its size, which here is more than its range. So the offset loosens the
    // tolerance, and saves steps wherever the tolerance alone chooses them.
    assert_unchanged_by(COLD_START, "", &[]);
    let [plain, offset] = [0.0, OFFSET[3]].map(|offset| {
        let solution = controlled(&format!("constants = {{ L = 1, T = 1, S = 1, O = {offset} }}\n{COLD_START}"), "");
        assert!(solution.clock.steps_implicit > 0);
        (Vec::from_iter(solution.fields[0].iter().map(|value| value - offset)), solution.statistics[0])
    });
    assert!(distance(&plain.0, &offset.0) <= 1e-4 * (plain.1.max - plain.1.min));
}

#[test]
fn a_reaction_ignores_its_units() {
    assert_unchanged(REACTION);
}

#[test]
fn a_shock_ignores_its_units() {
    assert_unchanged(SHOCK);
}

#[test]
fn a_system_ignores_its_units() {
    assert_unchanged(DAM_BREAK);
}

#[test]
fn a_hamiltonian_ignores_its_units() {
    assert_unchanged(FRONT);
}

#[test]
fn a_wave_ignores_its_units() {
    assert_unchanged(WAVE);
}
