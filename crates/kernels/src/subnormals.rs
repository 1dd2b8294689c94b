//! Keeping clear of subnormal numbers, on which some processors take a hundred times longer.
//!
//! A sweep that decays through a region of zeros ends up among them and, for q > ½, stays there. The processor could
//! flush them, but Rust code must not run in that mode. So whatever decays is set to zero well before: a kernel's
//! weights at once, a recurrence every so many points, and a field at every step.

use fearless_simd::prelude::*;

use crate::vector::{Vector, chunks_mut, load, splat};
use crate::{HALO, Isa, Kernel, LANES};

/// Smaller numbers count as zero. The product of two larger ones is still a normal number.
#[doc(hidden)]
pub const NEGLIGIBLE: f64 = 1e-150;

/// The points between two flushes of a sweep. One that falls from [`NEGLIGIBLE`] to the subnormal numbers in fewer
/// also passes through them in a few.
const FLUSH_POINTS: usize = 16;

#[inline(always)]
pub(crate) fn flushed<S: Simd>(vector: Vector<S>) -> Vector<S> {
    vector.abs().simd_lt(splat(vector.simd, NEGLIGIBLE)).select(splat(vector.simd, 0.0), vector)
}

/// What a recurrence has reached after so many `points`, flushed if that is due.
#[inline(always)]
pub(crate) fn flushed_at<S: Simd>(points: usize, vector: Vector<S>) -> Vector<S> {
    if points.is_multiple_of(FLUSH_POINTS) { flushed(vector) } else { vector }
}

/// Whether so many convolutions, each of the one before, can take a negligible value down to the subnormal numbers.
/// Each carries it over its stencil, a vector and the points between two flushes.
pub(crate) fn chain_underflows(kernel: &Kernel, convolutions: usize) -> bool {
    kernel.nu() * (convolutions * (HALO + LANES + FLUSH_POINTS)) as f64 > (NEGLIGIBLE / f64::MIN_POSITIVE).ln()
}

/// e^(−exponent), or zero where that is negligible.
pub(crate) fn decayed(exponent: f64) -> f64 {
    if exponent < -NEGLIGIBLE.ln() { (-exponent).exp() } else { 0.0 }
}

/// Sets the negligible ones among whole vectors of values to zero. It tells [whether all are finite](crate::all_finite)
/// too, which spares a step another pass.
#[doc(hidden)]
pub fn flush(isa: Isa, values: &mut [f64]) -> bool {
    crate::vectorized!(isa, simd => {
        let mut undefined = splat(simd, 0.0).simd_lt(0.0);
        for chunk in chunks_mut(values) {
            let value = load(simd, chunk);
            undefined |= !value.abs().simd_lt(f64::INFINITY);
            flushed(value).store_array(chunk);
        }
        !undefined.any_true()
    })
}

/// Runs `work`. The kernels keep clear of subnormal numbers by themselves, so this leaves the processor's mode alone.
pub fn flushing_subnormals<T>(work: impl FnOnce() -> T) -> T {
    work()
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_negligible_numbers_are_flushed() {
        for isa in crate::Isa::available() {
            let mut values = [1e-151, -1e-200, 5e-324, 2e-150, -1.0, f64::INFINITY, 0.0, f64::NAN];
            assert!(!super::flush(isa, &mut values) && super::flush(isa, &mut [f64::MAX; 8]));
            assert!(values[..7] == [0.0, 0.0, 0.0, 2e-150, -1.0, f64::INFINITY, 0.0] && values[7].is_nan());
        }
    }
}
