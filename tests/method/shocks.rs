//! WENO quadrature: shocks, degenerate diffusion and conservation.

use crate::support::solve::{config, distance, solve, solve_steps, unit_box};

#[test]
fn a_burgers_shock_is_sharp_and_in_its_place() {
    for (cells, cfl) in [600, 2400].into_iter().flat_map(|cells| [0.5, 1.0, 2.0].map(|cfl| (cells, cfl))) {
        let solution = solve(&config("burgers"), &format!("grid.cells=[{cells}]; time.cfl={cfl}; output.every="));
        let (statistics, spacing) = (solution.statistics[0], 3.0 / f64::from(cells));
        assert!(statistics.max < 1.005 && statistics.min > -0.005, "{cells}, {cfl}: {statistics:?}");
        let shock = -1.0 + spacing * solution.fields[0].iter().rposition(|&value| value > 0.5).unwrap() as f64;
        assert!((shock - 1.0).abs() <= 3.0 * spacing, "{cells}, {cfl}: {shock}");
    }
}

#[test]
fn linear_quadrature_rings_at_the_same_shock() {
    assert!(solve(&config("burgers"), "method.quadrature=linear").statistics[0].max > 1.03);
}

#[test]
fn a_change_of_units_does_not_change_the_shock() {
    let small = "field.u.initial=1e-6*(x > -0.5 - dx/2)*(x < 0.5 - dx/2); field.u.flux=1e6*u^2/2";
    let [large, small] =
        ["", small].map(|set| solve_steps(&config("burgers"), &format!("time.cfl=0.5; {set}"), 20).fields.remove(0));
    assert!(distance(&small.iter().map(|value| 1e6 * value).collect::<Vec<_>>(), &large) < 1e-9);
}

#[test]
fn a_step_matches_a_separate_implementation_of_the_filtered_scheme() {
    let expected: Vec<f64> =
        include_str!("../data/weno-step.txt").lines().skip(1).map(|line| line.parse().unwrap()).collect();
    let solution = solve_steps(&config("burgers"), "grid.cells=[30]; field.u.speed=1; time.cfl=2", 1);
    assert!(distance(&solution.fields[0], &expected) < 1e-12);
}

#[test]
fn the_barenblatt_error_falls_under_refinement() {
    let errors = [100, 200, 400, 800]
        .map(|cells| solve(&config("barenblatt"), &format!("grid.cells=[{cells}]")).statistics[0].errors.unwrap().l1);
    assert!(errors.windows(2).all(|pair| pair[1] < 0.6 * pair[0]), "{errors:?}");
}

#[test]
fn flux_and_diffusion_keep_the_integral() {
    let field =
        "initial = '(x < 0.4)*(y > 0.3) + 0.1'\nflux = ['u^2/2', 'sin(2*pi*x)*u']\ndiffusion = ['u^2/50', 'u/100']";
    for (quadrature, order) in
        ["linear", "weno"].into_iter().flat_map(|quadrature| [1, 2, 3].map(|order| (quadrature, order)))
    {
        let set =
            format!("grid.cells=[40,30]; method.quadrature={quadrature}; time.order={order}; time.cfl=2; time.end=9");
        let [before, after] = [0, 40].map(|steps| solve_steps(&unit_box(2, field), &set, steps).statistics[0].integral);
        assert!((after - before).abs() < 1e-13, "{quadrature}, order {order}: {:e}", after - before);
    }
}
