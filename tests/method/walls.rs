//! Boundary conditions.

use crate::support::solve::{distance, observed_order, solve_steps, unit_box};

#[test]
fn walls_with_zero_data_equal_the_mirrored_periodic_problem() {
    let (odd, even) = ("sin(pi*x)*exp(cos(pi*x))*(2 + cos(2*pi*y))", "exp(cos(3*pi*x))*(2 + sin(2*pi*y))");
    let (dirichlet, neumann) = ("x={dirichlet=0}", "x={neumann=0}");
    let cases = [
        (odd, dirichlet, "diffusion = 'u + u^3/50'", 3),
        (even, neumann, "diffusion = 'u^2/9'", 3),
        ("sin(pi*x/2)^3", "x_lower={dirichlet=0}, x_upper={neumann=0}", "diffusion = 'u'", 3),
        (odd, dirichlet, "flux = ['u^2/8', 'u']\ndiffusion = 'u/20'", 3),
        (even, neumann, "flux = ['sin(pi*x)*u', '0']", 3),
        (even, neumann, "hamiltonian = '(u_x^2 + u_y^2)/200'", 3),
        (odd, dirichlet, "wave_speed = 1", 2),
        (even, neumann, "wave_speed = 1", 2),
    ];
    for (initial, walls, terms, orders) in cases {
        let text = unit_box(2, &format!("initial = '{initial}'\n{terms}"));
        let methods = &[("linear", 0.01), ("linear", 0.4), ("weno", 0.01), ("weno", 0.4)][..2 * orders - 2];
        for (order, (quadrature, step)) in
            (1..=orders).flat_map(|order| methods.iter().map(move |method| (order, method)))
        {
            let set = format!("time.order={order}; method.quadrature={quadrature}; time.dt={step}; time.end=9");
            let walled = solve_steps(&text, &format!("{set}; grid.cells=[24,12]; field.u.boundary={{{walls}}}"), 5);
            let mirrored = solve_steps(&text, &format!("{set}; grid.cells=[96,12]; grid.upper=[4,1]"), 5);
            let gap = distance(&walled.fields[0], &mirrored.fields[0][..25 * 12]);
            // At long steps WENO's filter amplifies rounding, here up to 1e9 times. It acts on transport, from order 2 on.
            let is_amplified = (*quadrature, *step) == ("weno", 0.4) && order > 1 && terms.contains("flux");
            assert!(gap < if is_amplified { 1e-5 } else { 1e-11 }, "{terms} with {walls}, {set}: {gap:e}");
        }
    }
}

/// The conditions on each axis, as two letters, with data from u = 2 + sin(2x + y − 3t).
fn manufactured(terms: &str, residual: &str, ends: &[&str]) -> String {
    let phase = if ends.len() == 1 { "(2*x - 3*t + 1)" } else { "(2*x + y - 3*t + 1)" };
    let mut field = format!("initial = '2 + S'\nexact = '2 + S'\n{terms}\nsource = '{residual}'\n[field.u.boundary]\n");
    for ((axis, wavenumber), letters) in [("x", 2), ("y", 1)].into_iter().zip(ends) {
        for ((side, outward), letter) in [("lower", -1), ("upper", 1)].into_iter().zip(letters.chars()) {
            field += &match letter {
                'D' => format!("{axis}_{side} = {{ dirichlet = '2 + S' }}\n"),
                'N' => format!("{axis}_{side} = {{ neumann = '{}*C' }}\n", outward * wavenumber),
                _ => format!("{axis}_{side} = 'outflow'\n"),
            };
        }
    }
    unit_box(ends.len(), &field.replace('S', &format!("sin{phase}")).replace('C', &format!("cos{phase}")))
}

#[test]
fn time_dependent_data_converge_at_second_order() {
    let cases: [(&str, &str, &[&[&str]]); 11] = [
        ("flux = 'u'", "-C", &[&["DO"], &["NO"]]),
        ("flux = 'u^2/6'", "-3*C + (2 + S)*2*C/3", &[&["DO"], &["NO"]]),
        ("hamiltonian = 'u_x'", "-C", &[&["NO"], &["NN"]]),
        ("hamiltonian = 'u_x + u_x^2/10'", "-C + 0.4*C^2", &[&["DO"], &["NN"]]),
        ("diffusion = 'u'", "-3*C + 4*S", &[&["DD"], &["NN"], &["DN"]]),
        ("diffusion = 'u^2/8'", "-3*C - C^2 + (2 + S)*S", &[&["DN"]]),
        ("flux = 'u'\ndiffusion = '0.3*u'", "-C + 1.2*S", &[&["DD"], &["NN"], &["DN"]]),
        ("wave_speed = 1\ninitial_rate = '-3*C'", "-5*S", &[&["DD"], &["NN"]]),
        ("flux = ['u', 'u']", "0", &[&["DO", "DO"]]),
        ("diffusion = 'u/5'", "-3*C + S", &[&["DD", "NN"]]),
        ("flux = ['0', 'u^2/8']\ndiffusion = 'u/10'", "-3*C + (2 + S)*C/4 + S/2", &[&["NN", "DD"]]),
    ];
    for (terms, residual, ends) in cases.iter().flat_map(|case| case.2.iter().map(|ends| (case.0, case.1, ends))) {
        for order in 1..=if terms.contains("wave") { 2 } else { 3 } {
            let (set, cells) =
                (format!("time.order={order}; time.dt=dx/8; time.end=0.1"), if ends.len() == 1 { 800 } else { 100 });
            let observed = observed_order(&manufactured(terms, residual, ends), &set, cells, ends.len());
            assert!(observed > f64::from(order.min(2)) - 0.2, "{terms} with {ends:?} at order {order}: {observed}");
        }
    }
}

#[test]
fn linear_problems_stay_bounded_at_cfl_1000() {
    let (dirichlet, neumann, outflow, periodic) = ("{dirichlet=0}", "{neumann=0}", "'outflow'", "'periodic'");
    let closed = [(periodic, periodic), (dirichlet, dirichlet), (neumann, neumann), (dirichlet, neumann)];
    let open = [(periodic, periodic), (dirichlet, outflow), (neumann, outflow), (neumann, neumann)];
    let with_diffusion = [&closed[..], &open[1..3], &[(neumann, dirichlet)]].concat();
    for (dimension, cells) in [(1, 40), (2, 16), (3, 8)] {
        let (axes, flux) = (&["x", "y", "z"][..dimension], format!("flux = {:?}", vec!["u"; dimension]));
        let hamiltonian = format!("hamiltonian = 'u_{}'", axes.join(" + u_"));
        let equations = [
            (flux.clone(), open.to_vec()),
            (hamiltonian.clone(), open.to_vec()),
            ("diffusion = 'u'".into(), closed.to_vec()),
            (format!("{flux}\ndiffusion = 'u/20'"), with_diffusion.clone()),
            (format!("{flux}\n{hamiltonian}\ndiffusion = 'u/20'"), with_diffusion.clone()),
            ("wave_speed = 1".into(), closed.to_vec()),
        ];
        for (terms, (lower, upper)) in
            equations.iter().flat_map(|(terms, ends)| ends.iter().map(move |ends| (terms, ends)))
        {
            let walls: String = axes
                .iter()
                .map(|axis| format!("boundary.{axis}_lower = {lower}\nboundary.{axis}_upper = {upper}\n"))
                .collect();
            let text =
                unit_box(dimension, &format!("initial = 'sin(37*({})^2 + 1)'\n{terms}\n{walls}", axes.join(" - 0.7*")));
            for order in 1..=if terms.contains("wave") { 2 } else { 3 } {
                let set = format!(
                    "grid.cells={:?}; time.order={order}; time.dt=1000*dx; time.end=1e9",
                    vec![cells; dimension]
                );
                let amplitude = solve_steps(&text, &set, 150).amplitude();
                // A long step subtracts the values on each Neumann inflow, which can double the amplitude per axis.
                assert!(amplitude < f64::from(1 << dimension.max(2)), "{text} at order {order}: {amplitude:e}");
            }
        }
    }
}

/// These grow too slowly for a short run to show, if at all. Their exact solutions never exceed 1.
#[test]
fn open_ends_feed_no_mode_over_thousands_of_long_steps() {
    let cases = [
        ("hamiltonian = 'u_x'", "x_lower={neumann=0}, x_upper='outflow'", 30),
        ("hamiltonian = '(x - 0.4)*u_x'", "x='outflow'", 200),
        ("hamiltonian = '(x - 0.4)*u_x'", "x={neumann=0}", 200),
        ("hamiltonian = '-u_x'\nflux = 'u'", "x={neumann=0}", 1000),
        ("hamiltonian = 'u_x'\ndiffusion = 'u'", "x_lower={neumann=0}, x_upper='outflow'", 30),
    ];
    for ((terms, ends, cfl), order) in cases.into_iter().flat_map(|case| (1..=3).map(move |order| (case, order))) {
        let text = unit_box(1, &format!("initial = 'sin(37*x^2 + 1)'\n{terms}\nboundary = {{{ends}}}"));
        let set = format!("grid.cells=[32]; time.order={order}; time.dt={cfl}*dx; time.end=1e9");
        let amplitude = solve_steps(&text, &set, 5000).amplitude();
        assert!(amplitude < 1.0, "{text} with {set}: {amplitude:e}");
    }
}
