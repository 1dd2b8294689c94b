//! The order conditions and the stability regions of the tableaux.
//!
//! The conditions are those of Hairer, Nørsett and Wanner (volume I, sections II.2 and II.14), and for W-methods of Hairer and
//! Wanner (volume II, section IV.7).

use rustfft::num_complex::Complex64;

use super::RungeKutta;
use super::tableaux::{NYSTROM_4, ROS34PW2, SSPRK_4_3, TR_BDF2};

type Matrix = Vec<Vec<f64>>;

fn square(rows: &[&[f64]], size: usize) -> Matrix {
    rows.iter().map(|row| (0..size).map(|j| row.get(j).copied().unwrap_or(0.0)).collect()).collect()
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn times(matrix: &Matrix, vector: &[f64]) -> Vec<f64> {
    matrix.iter().map(|row| dot(row, vector)).collect()
}

/// A row vector times a matrix.
fn row_times(row: &[f64], matrix: &Matrix) -> Vec<f64> {
    (0..matrix.len()).map(|j| row.iter().zip(matrix).map(|(weight, row)| weight * row[j]).sum()).collect()
}

fn product(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a * b).collect()
}

fn difference(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a - b).collect()
}

fn assert_near(found: &[f64], expected: &[f64]) {
    assert!(
        found.len() == expected.len() && difference(found, expected).iter().all(|gap| gap.abs() < 1e-14),
        "{found:?}"
    );
}

/// The highest order up to which all conditions hold. Each is an order, a vector to weigh, and the right result.
fn order_of(weights: &[f64], conditions: &[(usize, Vec<f64>, f64)]) -> usize {
    let failures = conditions.iter().filter(|(_, vector, right)| (dot(weights, vector) - right).abs() > 1e-14);
    failures.map(|(order, ..)| order - 1).min().unwrap_or(usize::MAX)
}

/// One condition for each rooted tree with up to six nodes: its elementary weights, which must sum to 1/γ.
///
/// Each tree but the single node is a smaller tree with another grafted onto its root. That multiplies the first one's
/// weights by A times those of the second.
fn runge_kutta_conditions(a: &Matrix) -> Vec<(usize, Vec<f64>, f64)> {
    let mut trees = vec![(1, vec![1.0; a.len()], 1.0)];
    for nodes in 2..=6 {
        let pairs = trees.iter().flat_map(|stock| trees.iter().map(move |branch| (stock, branch)));
        let grafted = pairs.filter(|(stock, branch)| stock.0 + branch.0 == nodes).map(|(stock, branch)| {
            (nodes, product(&stock.1, &times(a, &branch.1)), stock.2 * stock.0 as f64 * branch.2 / nodes as f64)
        });
        trees.extend(Vec::from_iter(grafted));
    }
    trees
}

/// The factor by which a step multiplies the solution of u′ = λu, with z = λΔt. Each k_i is `increment` of its stage value
/// and the earlier ones.
fn stability_function(a: &[&[f64]], b: &[f64], increment: impl Fn(Complex64, &[Complex64]) -> Complex64) -> Complex64 {
    let advanced =
        |weights: &[f64], k: &[Complex64]| 1.0 + weights.iter().zip(k).map(|(w, k)| w * k).sum::<Complex64>();
    let mut k = Vec::new();
    a.iter().for_each(|row| k.push(increment(advanced(row, &k), &k)));
    advanced(b, &k)
}

/// The points from 0 to `end`.
fn up_to(end: f64) -> impl Iterator<Item = f64> {
    (0..=1000).map(move |step| end * f64::from(step) / 1000.0)
}

/// Checks the times and the orders that an explicit method states, and returns its order and that of the embedded method.
pub(crate) fn check_orders(RungeKutta { tableau, properties }: &RungeKutta) -> [usize; 2] {
    let a = square(tableau.a, tableau.b.len());
    assert_near(&times(&a, &vec![1.0; a.len()]), properties.times);
    let orders =
        [tableau.b.to_vec(), difference(tableau.b, tableau.e)].map(|b| order_of(&b, &runge_kutta_conditions(&a)));
    assert_eq!(orders, [properties.order, properties.error_order - 1]);
    orders
}

/// Checks that an explicit method is stable within the bounds that it states, and not a fifth beyond them.
pub(crate) fn check_stability(RungeKutta { tableau, properties }: &RungeKutta) {
    let bounds = properties.stability.unwrap();
    let is_stable = |z: Complex64| stability_function(tableau.a, tableau.b, |y, _| z * y).norm() <= 1.0 + 1e-14;
    for end in [Complex64::from(-bounds.real), Complex64::I * bounds.imaginary] {
        assert!(up_to(1.1).all(|share| is_stable(end * share)) && !is_stable(end * 1.2), "{end}");
    }
    // The symbol of the fifth-order upwind derivative, from its weights on the points −3 to 2.
    let weights = [-2.0, 15.0, -60.0, 20.0, 30.0, -3.0];
    let symbol = |angle: f64| {
        (-3..).zip(weights).map(|(j, w)| w / 60.0 * Complex64::cis(angle * f64::from(j))).sum::<Complex64>()
    };
    let holds_at = |courant: f64| up_to(std::f64::consts::PI).all(|angle| is_stable(-courant * symbol(angle)));
    assert!(holds_at(bounds.courant) && !holds_at(1.2 * bounds.courant));
}

#[test]
fn ssprk_has_order_3_with_an_embedded_method_of_order_2() {
    assert_eq!(check_orders(&SSPRK_4_3), [3, 2]);
}

#[test]
fn ssprk_is_stable_within_its_bounds_and_not_far_beyond() {
    check_stability(&SSPRK_4_3);
}

#[test]
fn ros34pw2_has_order_3_for_any_matrix_with_an_embedded_method_of_order_2() {
    let (tableau, properties, gamma) = (&ROS34PW2.tableau, &ROS34PW2.properties, ROS34PW2.gamma);
    // Back to the untransformed coefficients: Γ = (I/γ − C)⁻¹ by forward substitution, α = aΓ, and weights bΓ.
    let mut big_gamma: Matrix = Vec::new();
    for (i, c_i) in ROS34PW2.c.iter().enumerate() {
        let entry =
            |j: usize| gamma * (f64::from(i == j) + c_i.iter().zip(&big_gamma).map(|(c, row)| c * row[j]).sum::<f64>());
        big_gamma.push((0..4).map(entry).collect());
    }
    let alpha: Matrix = square(tableau.a, 4).iter().map(|row| row_times(row, &big_gamma)).collect();
    let (c, g) = (times(&alpha, &[1.0; 4]), times(&big_gamma, &[1.0; 4]));
    assert_near(&c, properties.times);
    assert_near(&g, ROS34PW2.gamma_i);

    // Every term with the arbitrary matrix in it must vanish.
    let mut conditions = runge_kutta_conditions(&alpha);
    conditions.extend([times(&alpha, &g), times(&big_gamma, &c), times(&big_gamma, &g)].map(|vector| (3, vector, 0.0)));
    conditions.push((2, g, 0.0));
    let orders = [tableau.b.to_vec(), difference(tableau.b, tableau.e)]
        .map(|b| order_of(&row_times(&b, &big_gamma), &conditions));
    assert_eq!((orders, properties.order, properties.error_order), ([3, 2], 3, 3));
}

#[test]
fn ros34pw2_is_l_stable_with_the_true_jacobian() {
    let gamma = ROS34PW2.gamma;
    let factor = |z: Complex64| {
        let history = |k: &[Complex64]| ROS34PW2.c[k.len()].iter().zip(k).map(|(c, k)| c * k).sum::<Complex64>();
        stability_function(ROS34PW2.tableau.a, ROS34PW2.tableau.b, |y, k| {
            gamma * (z * y + history(k)) / (1.0 - gamma * z)
        })
        .norm()
    };
    // Its only pole is in the right half-plane, so the imaginary axis decides.
    assert!(up_to(10.0).all(|power| factor(Complex64::I * 10.0_f64.powf(power - 3.0)) <= 1.0 + 1e-14));
    assert!(factor((-1e12).into()) < 1e-10);
}

#[test]
fn tr_bdf2_has_order_2_with_an_embedded_method_of_order_3_and_is_l_stable() {
    let (tableau, mut a) = (&TR_BDF2.tableau, square(TR_BDF2.tableau.a, 3));
    let gamma = tableau.b[2];
    (a[1][1], a[2][2]) = (gamma, gamma);
    assert_near(&a[2], tableau.b);
    assert_near(&times(&a, &[1.0; 3]), TR_BDF2.properties.times);
    let orders =
        [tableau.b.to_vec(), difference(tableau.b, tableau.e)].map(|b| order_of(&b, &runge_kutta_conditions(&a)));
    assert_eq!(orders, [2, 3]);
    let growth = |z: Complex64| {
        let implicit = |k: &[Complex64]| if k.is_empty() { 0.0 } else { gamma };
        stability_function(tableau.a, tableau.b, |y, k| z * y / (1.0 - z * implicit(k))).norm()
    };
    assert!(
        up_to(100.0).all(|omega| growth(Complex64::new(0.0, omega)) <= 1.0 + 1e-12) && growth((-1e6).into()) < 1e-5
    );
}

#[test]
fn the_nystrom_method_has_order_4_with_estimates_of_order_3() {
    let (c, ones, a) = (NYSTROM_4.properties.times, vec![1.0; 3], square(&NYSTROM_4.a[..3], 3));
    let (c2, a1) = (product(c, c), times(&a, &ones));
    let of_position = [
        (2, ones.clone(), 0.5),
        (3, c.to_vec(), 1.0 / 6.0),
        (4, c2.clone(), 1.0 / 12.0),
        (4, a1.clone(), 1.0 / 24.0),
        (5, product(c, &c2), 0.05),
    ];
    let of_velocity = [
        (5, product(&c2, &c2), 0.2),
        (4, product(c, &c2), 0.25),
        (4, product(c, &a1), 0.125),
        (4, times(&a, c), 1.0 / 24.0),
        (3, c2, 1.0 / 3.0),
        (3, a1, 1.0 / 6.0),
        (2, c.to_vec(), 0.5),
        (1, ones, 1.0),
    ];
    for (b, e, conditions) in
        [(NYSTROM_4.a[3], NYSTROM_4.e[0], &of_position[..]), (NYSTROM_4.b, NYSTROM_4.e[1], &of_velocity)]
    {
        assert_eq!([order_of(b, conditions), order_of(&difference(b, e), conditions)], [4, 2]);
    }
    assert_eq!((NYSTROM_4.properties.order, NYSTROM_4.properties.error_order), (4, 3));
}

#[test]
fn the_nystrom_method_is_stable_within_its_bound_and_not_far_beyond() {
    // One step of u″ = −ω²u, with Δt = 1.
    let step = |omega: f64, [u, v]: [f64; 2]| {
        let mut f = Vec::new();
        for (row, c) in NYSTROM_4.a.iter().zip(NYSTROM_4.properties.times) {
            f.push(-omega * omega * (u + c * v + dot(row, &f)));
        }
        [u + v + dot(NYSTROM_4.a[3], &f), v + dot(NYSTROM_4.b, &f)]
    };
    let is_stable = |omega: f64| {
        let ([a, c], [b, d]) = (step(omega, [1.0, 0.0]), step(omega, [0.0, 1.0]));
        let determinant = a * d - b * c;
        determinant <= 1.0 + 1e-12 && (a + d).abs() <= 1.0 + determinant + 1e-12
    };
    let bound = NYSTROM_4.properties.stability.unwrap().imaginary;
    assert!(up_to(1.05 * bound).all(is_stable) && !is_stable(1.06 * bound));
}
