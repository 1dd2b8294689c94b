//! No new extrema where an equation has a maximum principle, and no negative density, pressure or depth.

use convolt_solver::Options;

use crate::support::solve::{Solution, controlled, distance, failure, in_space, solve_on_ranks, solve_steps, unit_box};

#[test]
fn wrong_phase() {
    for set in [
        "",
        "field.u.initial=x < 10.3",
        "grid.cells=[50,50]; field.u.rate=0.2*laplace(u) + u*(1 - u^2); field.u.boundary.y={flux=0}",
    ] {
        assert!(solve_steps(&in_space("wrong-phase"), set, 20).statistics[0].min >= 0.0, "{set}");
        let solution = controlled(&in_space("wrong-phase"), set);
        assert!(solution.used("limiters") && (solution.statistics[0].min - 1.0).abs() < 1e-4, "{solution:?}");
    }
}

/// Follows a disc that stands 1 above its surroundings through a run.
#[track_caller]
fn check_extrema(rate: &str) {
    for level in [0.0, 300.0] {
        let text = unit_box(2, &format!("initial = '{level} + (hypot(x - 0.4, y - 0.5) < 0.21)'\nrate = '{rate}'"));
        for end in [1e-3, 0.02, 0.5] {
            let set = format!("grid.cells=[40,40]; time.tolerance=1e-4; time.end={end}; constants.level={level}");
            let solution = controlled(&text, &set);
            let (own, least) = (solution.statistics[0], if level == 0.0 { 0.0 } else { level - 1e-4 });
            assert!(own.min >= least && own.max < level + 1.0 + 1e-4, "{level}, {end}: {solution:?}");
            assert!(end < 0.5 || solution.used("limiters"), "{solution:?}");
        }
    }
}

#[test]
fn transport_of_a_step_makes_no_new_extremum() {
    check_extrema("-div([1, 0.6]*u)");
}

#[test]
fn transport_in_advective_form_makes_no_new_extremum() {
    check_extrema("-u_x + 0.3*u_y + laplace(u)/1e4");
}

#[test]
fn diffusion_of_a_step_makes_no_new_extremum() {
    check_extrema("laplace(u)/100");
}

#[test]
fn a_shock_makes_no_new_extremum() {
    check_extrema("-div([1, 1]*(u - level)^2/2)");
}

#[test]
fn a_front_that_moves_along_its_normal_in_a_flow_makes_no_new_extremum() {
    check_extrema("-u_x - 0.2*hypot(u_x, u_y)");
}

#[test]
fn a_reachable_set_makes_no_new_extremum() {
    check_extrema("min(0, -u_x + u_y/2)");
}

#[test]
fn a_hamiltonian_that_is_not_convex_makes_no_new_extremum() {
    check_extrema("cos(u_x/10 + u_y/10) - 1");
}

#[test]
fn a_viscous_hamiltonian_makes_no_new_extremum() {
    check_extrema("(u_x^2 + u_y^2)/50 + laplace(u)/1e4");
}

/// The flux is k·atan(u_x/k), which is below πk/2. So next to nothing crosses an edge, where plain diffusion would give ½.
#[test]
fn limiters_leave_an_edge_that_does_not_diffuse() {
    let field = "initial = 'abs(x - 0.5) < 0.205'\nrate = 'u_xx/(1 + (u_x/0.001)^2)'";
    let solution = controlled(&unit_box(1, field), "grid.cells=[100]; time.tolerance=1e-4; time.end=0.02");
    assert!(solution.used("limiters") && solution.fields[0][29] < 0.02, "{solution:?}");
}

/// The layer at the wall is half a cell thick.
#[test]
fn a_limited_run_finds_its_steady_state() {
    let field =
        "initial = 0\nrate = 'u_xx/200 - u_x'\nboundary = { x_lower = { dirichlet = 1 }, x_upper = { dirichlet = 0 } }";
    let solution = controlled(&unit_box(1, field), "grid.cells=[100]; time.tolerance=1e-4; time.end=steady");
    assert!(solution.used("limiters") && solution.clock.is_steady && solution.steps_tried() < 400, "{solution:?}");
    assert!(solution.fields[0].windows(2).all(|pair| pair[1] < pair[0] + 1e-6) && solution.fields[0][90] > 0.9999);
}

/// A reaction of order ½ uses up all of a reactant within √0.12 of the pellet's surface.
#[test]
fn a_dead_core_finds_its_steady_state() {
    let field = "initial = 1\nrate = '1e-3*laplace(u) - 0.1*sqrt(max(u, 0))'\nexact = 'max(1 - x/sqrt(0.12), 0)^4'\n\
        boundary = { x_lower = { dirichlet = 1 }, x_upper = { flux = 0 } }";
    for (dimension, cells) in [(1, "40"), (1, "50"), (1, "64"), (1, "200"), (2, "50,8")] {
        let solution = controlled(
            &unit_box(dimension, field),
            &format!("grid.cells=[{cells}]; time.tolerance=1e-4; time.end=steady"),
        );
        assert!(
            solution.used("projection") && solution.statistics[0].min == 0.0 && solution.error() < 1e-4,
            "{solution:?}"
        );
        solution.assert_steps(150, 0.3);
    }
}

/// The root of |u| falls at the rate ½, from 1 to ¼.
#[test]
fn a_negative_field_keeps_its_own_slope_under_a_root() {
    let field = "initial = -1\nrate = 'u_xx - sign(u)*sqrt(abs(u))'\nexact = '-1/16'";
    let solution = controlled(&unit_box(1, field), "time.tolerance=1e-4; time.end=1.5; method.integrator=implicit");
    assert!(solution.error() < 2e-4, "{solution:?}");
    solution.assert_steps(60, 1.0);
}

#[test]
fn the_projection_keeps_the_integral_and_no_bit_of_it_depends_on_the_ranks() {
    let text = unit_box(2, "initial = 'max(sin(2*pi*x)*sin(2*pi*y), 0)^6'\nrate = '-div([1, 0.5]*u)'");
    let set = "grid.cells=[96,96]; time.tolerance=1e-3; method.integrator=explicit";
    let [one, four] = ["1x1", "2x2"].map(|layout| solve_on_ranks(layout, &text, set, &Options::default(), 30));
    assert!(one.used("projection") && one.statistics[0].min == 0.0 && one.fields == four.fields, "{one:?}");
    // The mean of sin⁶ is 5/16, and the field covers half of the box.
    assert!((one.statistics[0].integral - 25.0 / 512.0).abs() < 1e-14, "{one:?}");
}

#[test]
fn a_declared_sign_that_the_equation_breaks_ends_the_run_at_that_time() {
    let text = unit_box(1, "initial = '1 + x'\nrate = '-2'");
    let error = failure(&text, "time.tolerance=1e-4; method.positive=['u']");
    assert!(
        error.contains("makes `u` negative") && (error.contains("t = 5.00000") || error.contains("t = 4.99999")),
        "{error}"
    );
    let error = failure(&text, "time.tolerance=1e-4; define.gap=u - 1.5; method.positive=['gap']");
    assert!(error.contains("method.positive") && error.contains("`gap` is as low as"), "{error}");
}

#[test]
fn dry_bed() {
    let [coarse, fine] = [200, 400].map(|cells| controlled(&in_space("dry-bed"), &format!("grid.cells=[{cells}]")));
    let error = |solution: &Solution| solution.statistics[0].errors.unwrap().l1;
    assert!(coarse.statistics[0].min == 0.0 && (coarse.statistics[0].integral - 10.0).abs() < 1e-12, "{coarse:?}");
    assert!(
        error(&coarse) < 0.05 && error(&fine) < 0.6 * error(&coarse) && coarse.warnings.is_empty(),
        "{coarse:?}, {fine:?}"
    );
}

#[test]
fn dry_bed_with_the_dam_anywhere() {
    for dam in [0.013, 0.05, 0.087] {
        let set = format!("field.h.initial=x < {dam}; define.ray=min(max((x - {dam})/max(t, 1e-12), -c0), 2*c0)");
        let depth = controlled(&in_space("dry-bed"), &set).statistics[0];
        assert!(
            depth.min == 0.0 && (depth.integral - 10.0 - dam).abs() < 1e-12 && depth.errors.unwrap().l1 < 0.05,
            "{depth:?}"
        );
    }
}

/// The dam is slanted. Waves from the walls have not reached the middle of the basin.
#[test]
fn dry_bed_in_two_dimensions() {
    let text = "grid = { cells = [100, 100], lower = -10, upper = 10 }\ntime.end = 0.6\nconstants.c0 = 'sqrt(9.81)'\n\
        define.V = 'if(h > 1e-6, 1/h, 0)*[m, n]'\n\
        [field.h]\ninitial = '0.8*x + 0.6*y < 0.03'\nrate = '-m_x - n_y'\nboundary = { x = { flux = 0 }, y = { flux = 0 } }\n\
        [field.m]\ninitial = 0\nrate = '-div(m*V) - diff(9.81*h^2/2, x)'\nboundary = { x = { dirichlet = 0 }, y = { flux = 0 } }\n\
        [field.n]\ninitial = 0\nrate = '-div(n*V) - diff(9.81*h^2/2, y)'\nboundary = { x = { flux = 0 }, y = { dirichlet = 0 } }";
    let (start, solution) = (solve_steps(text, "", 0), controlled(text, ""));
    let (depth, c0) = (solution.statistics[0], 9.81_f64.sqrt());
    assert!(depth.min == 0.0 && (depth.integral / start.statistics[0].integral - 1.0).abs() < 1e-12, "{solution:?}");
    for x in [-4.0, -1.0, 0.0, 1.0, 2.0, 3.0, 6.0] {
        let ritter = (2.0 * c0 - ((0.8 * x - 0.03) / 0.6_f64).clamp(-c0, 2.0 * c0)).powi(2) / (9.0 * 9.81);
        assert!((solution.at(0, [x, 0.0]) - ritter).abs() < 0.02, "{x}: {} for {ritter}", solution.at(0, [x, 0.0]));
    }
}

#[track_caller]
fn gas(name: &str, set: &str) -> Solution {
    let solution = controlled(&in_space(name), set);
    assert_positive(&solution);
    solution
}

#[track_caller]
fn assert_positive(solution: &Solution) {
    let is_positive = solution.statistics[0].min > 0.0 && solution.statistics.last().unwrap().min > 0.0;
    assert!(is_positive && solution.used("f-waves") && solution.warnings.is_empty(), "{solution:?}");
}

#[test]
fn shocked_bubble() {
    gas("shocked-bubble", "");
    let shifted = in_space("shocked-bubble").replace("z<0.2", "z<0.2047").replace("z-0.5", "z-0.5081");
    assert_ne!(shifted, in_space("shocked-bubble"));
    assert_positive(&controlled(&shifted, ""));
}

/// The mean error of the density on a line, from its value along each ray.
fn mean_error(solution: &Solution, exact: impl Fn(f64) -> f64) -> f64 {
    let density = &solution.fields[0];
    let error = |(index, found): (usize, &f64)| (found - exact(index as f64 / (density.len() - 1) as f64)).abs();
    density.iter().enumerate().map(error).sum::<f64>() / density.len() as f64
}

#[test]
fn two_rarefactions_leave_a_near_vacuum() {
    // In each fan, c = (c₀ − 0.4 + 0.2|ξ|)/1.2, down to its value at rest.
    let exact = |x: f64| {
        let (ray, sound) = ((x - 0.5).abs() / 0.15, 0.56_f64.sqrt());
        (((sound - 0.4 + 0.2 * ray) / 1.2).clamp(sound - 0.4, sound) / sound).powi(5)
    };
    let [coarse, fine] = [200, 400].map(|cells| gas("tube", &format!("grid.cells=[{cells}]")));
    assert!((coarse.statistics[0].integral - 0.4).abs() < 1e-12, "{coarse:?}");
    let errors = [&coarse, &fine].map(|solution| mean_error(solution, exact));
    assert!(errors[0] < 0.012 && errors[1] < 0.65 * errors[0], "{errors:?}");
    let strong =
        |cells: usize| gas("tube", &format!("constants.v_l=-5; constants.v_r=5; time.end=0.07; grid.cells=[{cells}]"));
    assert!([199, 200].map(strong).iter().any(|own| own.used("limiters")));
}

/// The shock moves at 0.829118, and so is at x = 7.9747.
#[test]
fn leblancs_tube_converges() {
    let set = "constants={gamma='5/3', middle=3, rho_l=1, v_l=0, p_l='0.2/3', rho_r=1e-3, v_r=0, p_r='2e-10/3'}; grid.upper=9; time.end=6";
    let gaps = [450, 1800].map(|cells| {
        let solution = gas("tube", &format!("{set}; grid.cells=[{cells}]"));
        let totals = [0, 2].map(|field| solution.statistics[field].integral);
        assert!(distance(&totals, &[3.006, 0.3 + 6e-10]) < 1e-12, "{solution:?}");
        let shock = solution.fields[0].iter().rposition(|&density| density > 2.5e-3).unwrap();
        (9.0 * shock as f64 / f64::from(cells) - 7.9747).abs()
    });
    assert!(gaps[0] < 0.35 && gaps[1] < 0.5 * gaps[0], "{gaps:?}");
}

#[test]
fn sedovs_blast_is_round_and_keeps_its_energy() {
    let peaks = [24, 48].map(|cells| {
        let set = format!("grid.cells=[{cells},{cells}]");
        let (start, solution) = (solve_steps(&in_space("sedov"), &set, 0), gas("sedov", &set));
        let totals = |own: &Solution| [0, 3].map(|field| own.statistics[field].integral);
        assert!(distance(&totals(&solution), &totals(&start)) < 1e-12, "{solution:?}");
        let spacing = 1.2 / cells as f64;
        for (stride, step) in [(1, spacing), (cells + 2, spacing * 2.0_f64.sqrt())] {
            let density = |index: &usize| solution.fields[0][index * stride];
            let peak = (0..=cells).max_by(|a, b| density(a).total_cmp(&density(b))).unwrap();
            assert!((peak as f64 * step - 1.0).abs() < 2.5 * spacing, "{cells}: {peak} steps of {step}");
        }
        solution.statistics[0].max
    });
    assert!(peaks[0] < peaks[1] && (4.0..6.0).contains(&peaks[1]), "{peaks:?}");
}

#[test]
fn thackers_bowl_converges() {
    let errors = [40, 80].map(|cells| {
        let set = format!("grid.cells=[{cells},{cells}]");
        let [start, end] = [0, u64::MAX].map(|steps| solve_steps(&in_space("bowl"), &set, steps).statistics[0]);
        assert!(end.min == 0.0 && (end.integral / start.integral - 1.0).abs() < 1e-12, "{end:?}");
        end.errors.unwrap().l1 / end.integral
    });
    assert!(errors[0] < 0.06 && errors[1] < 0.4 * errors[0], "{errors:?}");
}

/// The first cell is twice as wide as the well.
#[test]
fn a_tracer_from_a_well_stays_below_its_inlet_value() {
    let text = "grid = { coordinates = 'polar', cells = [50], lower = 0.1, upper = 10 }\ntime.end = 12500\n\
        [field.c]\ninitial = 0\nrate = '-div([1e-3/r*c])'\nboundary = { r_lower = { dirichlet = 1 }, r_upper = 'outflow' }";
    let solution = controlled(text, "");
    assert!(solution.statistics[0].max < 1.0 + 1e-4 && (solution.fields[0][10] - 1.0).abs() < 1e-4, "{solution:?}");
}
