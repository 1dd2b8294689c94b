//! The weights against 60-digit values, and the order of the quadrature.

use convolt_kernels::{Axis, Isa, Kernel, Shape, Weights};

#[test]
fn weights_match_the_sixty_digit_table() {
    let rows: Vec<Vec<f64>> = include_str!("data/weights.csv")
        .lines()
        .skip(1)
        .map(|line| line.split(',').map(|cell| cell.parse().unwrap()).collect())
        .collect();
    assert_eq!(rows.len(), 14);
    for row in rows {
        let weights = Weights::new(row[0]);
        let computed = [&weights.linear[..], weights.stencils.as_flattened(), &weights.ideal].concat();
        assert_eq!(computed.len(), row.len() - 1);
        for (column, (computed, expected)) in computed.iter().zip(&row[1..]).enumerate() {
            assert!((computed - expected).abs() <= 1e-14, "ν = {}, column {column}: {computed}", row[0]);
        }
    }
}

#[test]
fn weights_are_continuous_where_the_method_for_moments_changes() {
    let (below, above) = (Weights::new(8.0), Weights::new(8.0_f64.next_up()));
    for (below, above) in below.linear.iter().zip(above.linear) {
        assert!((below - above).abs() < 1e-15);
    }
}

#[test]
fn quadrature_converges_at_sixth_order() {
    let alpha = 3.0;
    let error = |points: usize| {
        let dx = std::f64::consts::TAU / points as f64;
        let sample = |i: f64| (i * dx).sin();
        let operand: Vec<f64> = (0..points).map(|i| sample(i as f64)).collect();
        let lower: Vec<f64> = (0..24).map(|k| sample(-1.0 - f64::from(k / 8))).collect();
        let upper: Vec<f64> = (0..24).map(|k| sample(f64::from(k / 8))).collect();
        let mut cells = vec![0.0; points];
        let lines = Shape::new(&[points]).lines(Axis::X, Isa::best());
        lines.quadrature(&Kernel::new(alpha * dx, 1e-16), &operand, [&lower, &upper], [Some(&mut cells), None]);
        // The exact convolution of sin x, and from it the exact integral over one cell.
        let convolved = |x: f64| alpha * (alpha * x.sin() - x.cos()) / (1.0 + alpha * alpha);
        let q = (-alpha * dx).exp();
        let exact = |x: f64| convolved(x) - q * convolved(x - dx);
        let worst = cells.iter().enumerate().map(|(i, cell)| (cell - exact(i as f64 * dx)).abs());
        worst.fold(0.0, f64::max) / (1.0 - q)
    };
    for points in [16, 32, 64] {
        let order = (error(points) / error(2 * points)).log2();
        assert!((order - 6.0).abs() < 0.15, "order {order} at {points} points");
    }
}

#[test]
fn centred_weights_tend_to_the_central_difference_of_sixth_order() {
    let nu = 1e4;
    let weights = Kernel::centred(nu, 1e-16).weights().linear;
    // At this ν no sweep carries anything on, so I_R + I_L is the weights and their mirror image.
    let both = |offset: usize| weights[3 - offset] + weights.get(3 + offset).unwrap_or(&0.0);
    for (offset, expected) in [(1, 3.0 / 2.0), (2, -3.0 / 20.0), (3, 1.0 / 90.0)] {
        let found = nu * nu * both(offset) / 2.0;
        assert!((found - expected).abs() < 1e-6, "{offset}: {found}");
    }
}
