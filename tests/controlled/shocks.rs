//! Shocks, kinks and conservation.

use crate::support::solve::{Solution, blast_waves, config, controlled, data, distance, solve_steps, unit_box};

#[test]
fn sods_tube_needs_no_speed() {
    // The second has its diaphragm half a cell off, as the plainest way to write it does.
    for set in ["", "define.left=x < 0.5"] {
        let density = controlled(&config("sod"), set).statistics[0];
        assert!(density.errors.unwrap().l1 < 1.8e-3 && density.max < 1.001 && density.min > 0.1249, "{density:?}");
    }
}

#[test]
fn the_blast_waves_keep_their_pressure_mass_and_energy() {
    for wall in ["{neumann=0}", "{flux=0}"] {
        let Solution { fields, statistics, .. } = controlled(&config("sod"), &blast_waves(wall));
        assert!(
            (0..=400).all(|i| fields[0][i] > 0.0 && fields[2][i] > fields[1][i].powi(2) / (2.0 * fields[0][i])),
            "{wall}"
        );
        let energy = (1000.0 * 0.099 + 0.01 * 0.8 + 100.0 * 0.101) / 0.4;
        assert!(
            (statistics[0].integral - 1.0).abs() < 1e-12 && (statistics[2].integral / energy - 1.0).abs() < 1e-12,
            "{statistics:?}"
        );
        // Woodward and Colella's converged density has its peak of about 6.4 at x = 0.78. This grid clips it.
        let peak = fields[0].iter().position(|&density| density == statistics[0].max).unwrap() as f64 / 400.0;
        assert!((peak - 0.78).abs() < 0.01 && (5.0..6.6).contains(&statistics[0].max), "{peak}, {statistics:?}");
    }
}

/// Contacts allow an order of 5/6 in the 1-norm. The bounds are the errors of Clawpack's classic solver on the same grids.
#[test]
fn the_blast_waves_converge() {
    let table = data("space/blast-waves.txt");
    let rows = table.lines().filter(|row| !row.starts_with('#'));
    let reference = Vec::from_iter(rows.flat_map(str::split_whitespace).map(|word| word.parse::<f64>().unwrap()));
    for (cells, bound) in [(400, 0.097), (800, 0.050), (1600, 0.028)] {
        let walls = blast_waves("{flux=0}").replace("0.099", "0.1").replace("0.899", "0.9");
        let density = &controlled(&config("sod"), &format!("{walls}; grid.cells=[{cells}]")).fields[0];
        let gaps =
            density.iter().step_by(cells / 400).zip(&reference).map(|(found, expected)| (found - expected).abs());
        let error = gaps.sum::<f64>() / 401.0;
        assert!(error < bound, "{cells}: {error}");
    }
}

#[test]
fn closed_walls_keep_the_integral() {
    for (dimension, rate, wall) in [
        (1, "-diff(u*(1 - u), x)", "flux"),
        (1, "diff(u*u_x, x)", "neumann"),
        (1, "u_xx/999 - u_x", "flux"),
        (2, "div(if(x < 0.4, 1, 0.01)*grad(u)/50 - [y, -0.5]*u)", "flux"),
        (2, "(u_xx + u_xy + u_yy)/50", "flux"),
        (2, "-div([sin(pi*x)*cos(pi*y), -cos(pi*x)*sin(pi*y)]*u)", "neumann"),
        (2, "laplace(u^3 - u - laplace(u)/200)/2000", "flux"),
        (2, "laplace(u^3 - u - laplace(u)/200)/2000", "neumann"),
        (3, "div((1 + x*z)*grad(u)/100 - [1, 0, -u]*u/4)", "flux"),
    ] {
        let walls = ["x", "y", "z"][..dimension].iter().map(|axis| format!("boundary.{axis} = {{ {wall} = 0 }}\n"));
        let text = unit_box(
            dimension,
            &format!("initial = '(x < 0.3)/2 + random()/4'\nrate = '{rate}'\n{}", String::from_iter(walls)),
        );
        for stencil in [2, 4] {
            let set = format!("time.tolerance=1e-4; method.stencil={stencil}");
            let (before, after) = (solve_steps(&text, &set, 0), controlled(&text, &set));
            let change = after.statistics[0].integral - before.statistics[0].integral;
            assert!(
                change.abs() < 1e-12 && distance(&before.fields[0], &after.fields[0]) > 0.05,
                "{rate}, {stencil}: {change:e}"
            );
        }
    }
}

#[test]
fn the_integral_changes_by_the_flux_through_the_walls() {
    let field = "initial = 'x*y'\nrate = 'div((1 + u^2)*grad(u)/20 - [1, -1]*u/5)'\n\
        boundary = { x_lower = { flux = '-2*t' }, x_upper = { flux = 0.25 }, y = { flux = 'x - 0.5' } }";
    let integral = controlled(&unit_box(2, field), "time.tolerance=1e-4").statistics[0].integral;
    assert!((integral - (0.25 + 1.0 - 0.25)).abs() < 1e-12, "{integral}");
}

#[test]
fn a_burgers_shock_is_sharp_and_costs_no_extra_steps() {
    let solution = controlled(&config("burgers"), "time.tolerance=1e-4; output.every=");
    let shock = -1.0 + 0.005 * solution.fields[0].iter().rposition(|&value| value > 0.5).unwrap() as f64;
    assert!((shock - 1.0).abs() <= 0.01 && solution.amplitude() < 1.005, "{shock}, {solution:?}");
    // At CFL 1 it needs 200.
    assert!((200..260).contains(&solution.clock.steps), "{solution:?}");
    // Fixed weights would overshoot by 3%.
    let linear = controlled(&config("burgers"), "time.tolerance=1e-4; method.quadrature=linear");
    assert!(
        linear.used("limiters") && linear.amplitude() < 1.0 + 1e-4 && linear.fields != solution.fields,
        "{linear:?}"
    );
}

#[test]
fn a_kink_of_a_hamiltonian_moves_as_the_viscosity_solution_does() {
    for (initial, exact) in [
        ("-abs(x - 0.5)", "-abs(x - 0.5) - t/2"),
        ("abs(x - 0.5)", "if(abs(x - 0.5) < t, (x - 0.5)^2/(2*t), abs(x - 0.5) - t/2)"),
    ] {
        let ends = format!("{{ neumann = {} }}", if initial.starts_with('-') { -1 } else { 1 });
        let field = format!("initial = '{initial}'\nrate = '-u_x^2/2'\nexact = '{exact}'\nboundary.x = {ends}");
        let error = controlled(&unit_box(1, &field), "grid.cells=[200]; time.tolerance=1e-4; time.end=0.3").error();
        assert!(error < 4e-3, "{initial}: {error:e}");
    }
}

#[test]
fn a_speed_may_be_a_formula_and_one_that_is_too_low_does_no_harm() {
    let error = |speed: &str| {
        let set = ["rho", "m", "E"].map(|field| format!("field.{field}.speed={speed}")).join("; ");
        controlled(&config("sod"), &set).statistics[0].errors.unwrap().l1
    };
    let (exact, high, low) = (error("abs(v) + sqrt(gamma*p/rho)"), error("8"), error("0.01"));
    assert!(exact < 1.5e-3 && high > 1.2 * exact && low < 3e-3, "{exact:e}, {high:e}, {low:e}");
}

#[test]
fn a_porous_medium_front_takes_the_narrow_stencil_and_stays_positive() {
    let solution =
        controlled(&config("barenblatt"), "time.tolerance=1e-4; field.u.diffusion=; field.u.rate=div(2*u*grad(u))");
    assert!(solution.stencil == Some(2) && solution.statistics[0].min > -1e-12, "{solution:?}");
    assert!(solution.statistics[0].errors.unwrap().l1 < 1e-3, "{solution:?}");
}

/// By Rankine and Hugoniot, the slab between the two shocks has ρ = ρ₀(M/2 + √(1 + M²/4))².
#[test]
fn isothermal_flows_that_collide_make_a_slab() {
    for mach in [4.1_f64, 9.0] {
        let text = format!(
            "grid = {{ cells = [200], lower = -1, upper = 1 }}\ntime.end = 6e-3\n\
             field.rho = {{ initial = 1.2, rate = '-m_x', boundary.x = 'outflow' }}\n\
             field.m = {{ initial = '-1.2*340*{mach}*sign(x)', rate = '-diff(m^2/rho + 340^2*rho, x)', boundary.x = 'outflow' }}"
        );
        let (solution, slab) = (controlled(&text, ""), 1.2 * (mach / 2.0 + (1.0 + mach * mach / 4.0).sqrt()).powi(2));
        let mean = solution.fields[0][85..=115].iter().sum::<f64>() / 31.0;
        assert!(solution.used("f-waves") && (mean / slab - 1.0).abs() < 0.02, "{mean} for {slab}");
        assert!(solution.statistics[0].max < 1.1 * slab, "{solution:?}");
    }
}
