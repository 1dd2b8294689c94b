//! Solving a small dense system at every grid point, such as that of a reaction's Jacobian. It is Gaussian elimination
//! with threshold pivoting, with one grid point in each lane of a vector. In this file, rows and columns are those of
//! the matrix.

use fearless_simd::prelude::*;

use crate::Isa;
use crate::vector::{Chunk, chunks, chunks_mut, load, splat};

/// Rows are swapped only for a pivot that is more than this many times as large, since swaps are the costly part.
const PIVOT_THRESHOLD: f64 = 8.0;

/// An entry of a matrix: its row, its column, and its value at each point.
#[doc(hidden)]
pub type Entry<'a> = (usize, usize, &'a [f64]);

/// Solves (I − J) x = b at each point, given the nonzero `entries` of J. `scratch` grows on first use.
///
/// Where det(I − J) ≤ 0, x is NaN. For then I − θJ is singular for some θ in (0, 1], so an implicit step of this length
/// has reached or passed a pole of its stability function.
#[doc(hidden)]
pub fn solve_at_points(isa: Isa, entries: &[Entry<'_>], b: &[&[f64]], x: &mut [&mut [f64]], scratch: &mut Vec<f64>) {
    let (size, width) = (b.len(), b.len() + 1);
    scratch.resize(scratch.len().max(size * width * crate::LANES), 0.0);
    // The augmented matrix: each row ends with its right-hand side.
    let matrix = &mut chunks_mut(scratch)[..size * width];
    crate::vectorized!(isa, simd => for at in 0..chunks(x[0]).len() {
        for (index, row) in matrix.chunks_exact_mut(width).enumerate() {
            for (column, entry) in row[..size].iter_mut().enumerate() {
                splat(simd, f64::from(column == index)).store_array(entry);
            }
            row[size] = chunks(b[index])[at];
        }
        for &(row, column, values) in entries {
            let entry = &mut matrix[row * width + column];
            (load(simd, entry) - load(simd, &chunks(values)[at])).store_array(entry);
        }
        let is_positive = eliminate(simd, matrix, size);
        for index in (0..size).rev() {
            let row = &matrix[index * width..][..width];
            let mut sum = load(simd, &row[size]);
            for (entry, known) in row[index + 1..size].iter().zip(&x[index + 1..]) {
                sum -= load(simd, entry) * load(simd, &chunks(known)[at]);
            }
            let solution = is_positive.select(sum * load(simd, &row[index]), splat(simd, f64::NAN));
            solution.store_array(&mut chunks_mut(x[index])[at]);
        }
    })
}

/// Reduces the augmented matrix to upper triangular form, with the reciprocals of the pivots on the diagonal. Returns
/// the lanes in which the determinant is positive.
#[inline(always)]
fn eliminate<S: Simd>(simd: S, matrix: &mut [Chunk], size: usize) -> fearless_simd::mask64x8<S> {
    let (width, zero, mut sign) = (size + 1, splat(simd, 0.0), splat(simd, 1.0));
    for column in 0..size {
        let (top, below) = matrix[column * width..].split_at_mut(width);
        let top = &mut top[column..];
        for (distance, row) in (1..).zip(below.chunks_exact_mut(width)) {
            let (bar, rival) = (load(simd, &top[0]).abs() * PIVOT_THRESHOLD, load(simd, &row[column]).abs());
            // An entry off the diagonal may be large only by its units. A swap for that would find a small unknown from the
            // equation of a large one, and lose it in the rounding errors. The diagonal, and the product of two mirrored
            // entries, are the same in any units. So a swap needs that product to outweigh the two diagonal entries, or the
            // pivot to be small beside the 1 of the identity.
            let (mirrored, diagonal) = (load(simd, &top[distance]).abs(), load(simd, &row[column + distance]).abs());
            let is_needed = (rival * mirrored).simd_gt(bar * diagonal) | bar.simd_lt(splat(simd, 1.0));
            let is_better = rival.simd_gt(bar) & is_needed;
            if is_better.any_true() {
                sign = is_better.select(-sign, sign);
                for (upper, lower) in top.iter_mut().zip(&mut row[column..]) {
                    let (old, new) = (load(simd, upper), load(simd, lower));
                    is_better.select(new, old).store_array(upper);
                    is_better.select(old, new).store_array(lower);
                }
            }
        }
        let pivot = load(simd, &top[0]);
        sign = pivot.simd_gt(zero).select(sign, pivot.simd_lt(zero).select(-sign, zero));
        let scale = splat(simd, 1.0) / pivot;
        scale.store_array(&mut top[0]);
        for row in below.chunks_exact_mut(width) {
            // The Jacobian of a reaction network is sparse, so many rows need no elimination.
            if load(simd, &row[column]).simd_eq(zero).all_true() {
                continue;
            }
            let multiple = -load(simd, &row[column]) * scale;
            for (upper, lower) in top[1..].iter().zip(&mut row[column + 1..]) {
                load(simd, upper).mul_add(multiple, load(simd, lower)).store_array(lower);
            }
        }
    }
    sign.simd_gt(zero)
}
