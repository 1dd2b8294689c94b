//! What a tile shows to its neighbours: the points at its edges, and its edge sums.

use std::array::from_fn;

use fearless_simd::prelude::*;

use crate::vector::{Chunk, Vector, chunks, chunks_mut, load, splat};
use crate::{Kernel, LANES, Lines, Side};

/// An end of the lines, from which depths are counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Edge {
    /// Which end.
    pub side: Side,
    /// Points at that end to leave out, at most four.
    pub skip: usize,
}

/// Independent sums in flight, to hide the latency of a multiply-add.
const CHAINS: usize = 4;

impl Lines {
    /// Fills consecutive faces of `out` with the points at depth 0, 1, … from the edge.
    pub fn read_faces(&self, values: &[f64], edge: Edge, out: &mut [f64]) {
        for (depth, face) in out.chunks_exact_mut(self.face).enumerate() {
            let index = self.inward(edge.side, edge.skip + depth);
            if self.are_rows() {
                let rows = values[..self.shape.values()].chunks_exact(self.shape.pitch());
                face.iter_mut().zip(rows).for_each(|(out, row)| *out = row[index]);
                let last = face[self.blocks - 1];
                face[self.blocks..].fill(last);
            } else {
                for (block, part) in face.chunks_exact_mut(self.stride).enumerate() {
                    let start = (block * self.length + index) * self.stride;
                    part.copy_from_slice(&values[start..start + self.stride]);
                }
            }
        }
    }

    /// Overwrites the points at one end of the lines.
    pub fn write_face(&self, values: &mut [f64], side: Side, face: &[f64]) {
        let index = self.inward(side, 0);
        for (line, &value) in face[..self.blocks * self.stride].iter().enumerate() {
            values[self.offset(line, index)] = value;
        }
        self.shape.fill_padding(values);
    }

    /// Writes the face Σ_depth q^depth v, counting from the edge, as far as the kernel reaches.
    pub fn edge_sums(&self, kernel: &Kernel, values: &[f64], edge: Edge, out: &mut [f64]) {
        let depth = kernel.reach().min(self.length - edge.skip);
        let (values, out) = (chunks(values), &mut out[..self.face]);
        if self.are_rows() {
            let plan = RowSum::new(self, kernel, edge, depth);
            crate::vectorized!(self.isa, simd => {
                let whole = self.blocks / CHAINS * CHAINS;
                for row in (0..whole).step_by(CHAINS) {
                    plan.sum::<_, CHAINS>(simd, &values[row * plan.count..], &mut out[row..]);
                }
                for row in whole..self.blocks {
                    plan.sum::<_, 1>(simd, &values[row * plan.count..], &mut out[row..]);
                }
            });
        } else {
            let (width, q) = (self.stride / LANES, kernel.powers[1]);
            let whole = width / CHAINS * CHAINS;
            crate::vectorized!(self.isa, simd => {
                for (block, out) in chunks_mut(out).chunks_exact_mut(width).enumerate() {
                    let values = &values[block * self.length * width..];
                    for column in (0..whole).step_by(CHAINS) {
                        self.sum_columns::<_, CHAINS>(simd, q, &values[column..], edge, depth, &mut out[column..]);
                    }
                    for column in whole..width {
                        self.sum_columns::<_, 1>(simd, q, &values[column..], edge, depth, &mut out[column..]);
                    }
                }
            });
        }
    }

    #[inline(always)]
    fn sum_columns<S: Simd, const N: usize>(
        &self,
        simd: S,
        q: f64,
        values: &[Chunk],
        edge: Edge,
        depth: usize,
        out: &mut [Chunk],
    ) {
        let (q, mut sums) = (splat(simd, q), [splat(simd, 0.0); N]);
        for depth in (0..depth).rev() {
            let start = self.inward(edge.side, edge.skip + depth) * (self.stride / LANES);
            for (sum, chunk) in sums.iter_mut().zip(&values[start..start + N]) {
                *sum = sum.mul_add(q, load(simd, chunk));
            }
        }
        for (sum, out) in sums.iter().zip(out) {
            sum.store_array(out);
        }
    }
}

/// An edge sum along rows. The two vectors at the edge, which hold any padding and skipped points,
/// have a weight per point. The deeper ones are folded into one by Horner's rule in q⁸.
struct RowSum {
    side: Side,
    /// Vectors in a row.
    count: usize,
    /// Vectors that take part.
    used: usize,
    weights: [Chunk; 3],
    /// Zero for the points of the deepest vector that are out of reach or padding.
    deepest: Chunk,
    q8: f64,
}

impl RowSum {
    fn new(lines: &Lines, kernel: &Kernel, edge: Edge, depth: usize) -> RowSum {
        let pitch = lines.shape.pitch();
        let padding = if edge.side == Side::Upper { pitch - lines.length } else { 0 };
        let unused = edge.skip + padding;
        let used = (unused + depth).div_ceil(LANES);
        let depth_at = |vector: usize, lane: usize| {
            let lane = if edge.side == Side::Upper { LANES - 1 - lane } else { lane };
            (vector * LANES + lane).checked_sub(unused)
        };
        let weight = |vector, lane| match depth_at(vector, lane) {
            Some(own) if vector == 2 || own < depth => kernel.powers[own],
            _ => 0.0,
        };
        let counts = |lane| depth_at(used.max(1) - 1, lane).is_some_and(|own| own < depth);
        RowSum {
            side: edge.side,
            count: pitch / LANES,
            used,
            weights: from_fn(|vector| from_fn(|lane| weight(vector, lane))),
            deepest: from_fn(|lane| f64::from(counts(lane))),
            q8: kernel.powers[LANES],
        }
    }

    #[inline(always)]
    fn sum<S: Simd, const N: usize>(&self, simd: S, rows: &[Chunk], out: &mut [f64]) {
        let rows = &rows[..N * self.count];
        let position = |depth: usize| if self.side == Side::Lower { depth } else { self.count - 1 - depth };
        let (q8, mut sums) = (splat(simd, self.q8), [splat(simd, 0.0); N]);
        if self.used > 2 {
            for (row, sum) in sums.iter_mut().enumerate() {
                *sum = load(simd, &rows[row * self.count + position(self.used - 1)]) * load(simd, &self.deepest);
            }
        }
        for depth in (2..self.used.max(1) - 1).rev() {
            for (row, sum) in sums.iter_mut().enumerate() {
                *sum = sum.mul_add(q8, load(simd, &rows[row * self.count + position(depth)]));
            }
        }
        for (row, (sum, out)) in sums.into_iter().zip(out).enumerate() {
            let mut sum: Vector<S> = sum * load(simd, &self.weights[2]);
            for depth in 0..self.used.min(2) {
                let chunk = &rows[row * self.count + position(depth)];
                sum = load(simd, chunk).mul_add(load(simd, &self.weights[depth]), sum);
            }
            *out = sum.reduce_sum();
        }
    }
}
