//! The solves at each point, on systems that are made from their solutions.

use convolt_kernels::{Entry, Isa, solve_at_points};
use fastrand::Rng;

const POINTS: usize = 24;

/// `matrices` has J at each point, and `b` has each unknown at each point.
fn solved(isa: Isa, matrices: &[Vec<Vec<f64>>], b: &[Vec<f64>]) -> Vec<Vec<f64>> {
    let places = (0..b.len()).flat_map(|row| (0..b.len()).map(move |column| (row, column)));
    let arrays =
        places.map(|(row, column)| (row, column, Vec::from_iter(matrices.iter().map(|matrix| matrix[row][column]))));
    let arrays = Vec::from_iter(arrays.filter(|(.., values)| values.iter().any(|&value| value != 0.0)));
    let entries: Vec<Entry<'_>> = arrays.iter().map(|(row, column, values)| (*row, *column, &values[..])).collect();
    let (mut x, b) = (vec![vec![0.0; POINTS]; b.len()], Vec::from_iter(b.iter().map(Vec::as_slice)));
    solve_at_points(isa, &entries, &b, &mut Vec::from_iter(x.iter_mut().map(Vec::as_mut_slice)), &mut Vec::new());
    x
}

/// 1 − J is a positive diagonal plus a skew part. So its determinant is positive, and its pivots lie off the diagonal.
#[test]
fn up_to_16_unknowns_are_solved_for_with_pivots_that_differ_from_point_to_point() {
    for (size, isa) in (1..=16).flat_map(|size| Isa::available().into_iter().map(move |isa| (size, isa))) {
        let mut random = Rng::with_seed(size as u64);
        let mut matrices = vec![vec![vec![0.0; size]; size]; POINTS];
        for (row, column) in (0..size).flat_map(|row| (0..=row).map(move |column| (row, column))) {
            let is_present = row == column || random.u8(..3) > 0;
            for matrix in matrices.iter_mut().filter(|_| is_present) {
                let skew = (random.f64() - 0.5) * 10.0_f64.powi(random.i32(-1..4));
                (matrix[row][column], matrix[column][row]) = if row == column { (0.5, 0.5) } else { (skew, -skew) };
            }
        }
        let x = Vec::from_iter((0..size).map(|_| Vec::from_iter((0..POINTS).map(|_| random.f64()))));
        let product = |row: usize, at: usize| {
            x[row][at] - matrices[at][row].iter().zip(&x).map(|(entry, unknown)| entry * unknown[at]).sum::<f64>()
        };
        let b = Vec::from_iter((0..size).map(|row| Vec::from_iter((0..POINTS).map(|at| product(row, at)))));
        for (found, expected) in solved(isa, &matrices, &b).concat().into_iter().zip(x.concat()) {
            assert!((found - expected).abs() < 1e-11, "{size} on {}: {found} for {expected}", isa.name());
        }
    }
}

#[test]
fn a_point_at_or_beyond_a_singularity_gets_nan_and_spares_the_others() {
    // The determinant is 1 − c².
    let off_diagonals = Vec::from_iter((0..POINTS).map(|at| [0.5, 1.0, 0.0, 30.0][at % 4]));
    let matrices = Vec::from_iter(off_diagonals.iter().map(|&c| vec![vec![0.0, c], vec![c, 0.0]]));
    for isa in Isa::available() {
        for x in solved(isa, &matrices, &[vec![1.0; POINTS], vec![1.0; POINTS]]) {
            let is_right =
                |(x, c): (&f64, &f64)| if *c < 1.0 { (x - 1.0 / (1.0 - c)).abs() < 1e-15 } else { x.is_nan() };
            assert!(x.iter().zip(&off_diagonals).all(is_right), "{x:?}");
        }
    }
}

/// A trace of bacteria feeds on a substrate that is 60 decades larger, and hardly depends on it.
#[test]
fn a_small_unknown_keeps_its_digits_beside_a_large_one() {
    let matrices = vec![vec![vec![-1.0, 1e-60], vec![-1e4, -2.0]]; POINTS];
    for isa in Isa::available() {
        let x = solved(isa, &matrices, &[vec![1e-60; POINTS], vec![3.0; POINTS]]);
        assert!(x[0].iter().all(|x| (x / 1e-60 - 1.0).abs() < 1e-14), "{x:?}");
    }
}
