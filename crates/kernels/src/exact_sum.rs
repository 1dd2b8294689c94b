//! Sums with no rounding error, so that no bit depends on the order of the terms (Kulisch's long accumulator).
//!
//! A sum is held as *limbs*: whole numbers, of which number k counts units of 2^(32k − 1074). Limbs are stored as `f64`, and
//! each has room for 2²⁰ more terms of its size, so that ranks can add theirs by plain arithmetic.

const LIMB_BITS: usize = 32;

/// How many limbs hold any sum.
#[doc(hidden)]
pub const LIMBS: usize = 2048 / LIMB_BITS + 4;

/// Adds the magnitudes of the negative values among some `rows` to the first [`LIMBS`] of `limbs`, and the positive ones
/// to the rest.
#[doc(hidden)]
pub fn add_exactly<'a>(rows: impl Iterator<Item = &'a [f64]>, limbs: &mut [f64]) {
    let mut wide = [[0_u128; LIMBS]; 2];
    for row in rows {
        // Neighbours mostly go to the same limb, so a run of them is added up in a register.
        let (mut place, mut run) = (0, 0_u128);
        for bits in row.iter().map(|value| value.to_bits()) {
            let exponent = (bits >> 52) as usize & 0x7ff;
            let digits = bits & ((1 << 52) - 1) | u64::from(exponent > 0) << 52;
            let shift = exponent.saturating_sub(1);
            let next = (1 - (bits >> 63) as usize) * LIMBS + shift / LIMB_BITS;
            if next != place {
                wide.as_flattened_mut()[place] += std::mem::take(&mut run);
                place = next;
            }
            run += u128::from(digits) * u128::from(1_u64 << (shift % LIMB_BITS));
        }
        wide.as_flattened_mut()[place] += run;
    }
    for (wide, limbs) in wide.iter().zip(limbs.chunks_exact_mut(LIMBS)) {
        carry(limbs, |k| wide[k]);
    }
}

/// Adds some sums to as many others.
#[doc(hidden)]
pub fn add_limbs(terms: &[f64], sums: &mut [f64]) {
    for (term, sum) in terms.chunks_exact(LIMBS).zip(sums.chunks_exact_mut(LIMBS)) {
        carry(sum, |k| u128::from(term[k] as u64));
    }
}

/// Adds to each limb, and passes on what exceeds its bits.
fn carry(limbs: &mut [f64], added: impl Fn(usize) -> u128) {
    let mut rest = 0;
    for (k, limb) in limbs.iter_mut().enumerate() {
        rest += u128::from(*limb as u64) + added(k);
        *limb = f64::from(rest as u32);
        rest >>= LIMB_BITS;
    }
}

/// The number that [`LIMBS`] limbs stand for, to rounding.
#[doc(hidden)]
pub fn rounded_sum(limbs: &[f64]) -> f64 {
    let mut limbs: [f64; LIMBS] = limbs.try_into().expect("a sum has so many limbs");
    // Only the limbs after carrying are the same however the terms were grouped.
    carry(&mut limbs, |_| 0);
    let half_unit = |k: usize| 2_f64.powi((k * LIMB_BITS / 2) as i32 - 537);
    limbs.iter().enumerate().map(|(k, limb)| limb * half_unit(k) * half_unit(k)).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn terms_of_any_size_add_up_exactly_in_any_grouping() {
        // Plain addition would lose each of the 4096 ones against 2^60.
        let values = [vec![2_f64.powi(60), -5e-324, -1e-310], vec![1.0; 4096], vec![1e-300, -0.0]].concat();
        for length in [1, 7, 5000] {
            let mut limbs = [0.0; 2 * LIMBS];
            for part in values.chunks(length) {
                let mut own = [0.0; 2 * LIMBS];
                add_exactly([part].into_iter(), &mut own);
                limbs.iter_mut().zip(own).for_each(|(sum, own)| *sum += own);
            }
            let sums = [&limbs[..LIMBS], &limbs[LIMBS..]].map(rounded_sum);
            assert_eq!(sums, [1e-310 + 5e-324, 2_f64.powi(60) + 4096.0]);
        }
    }
}
