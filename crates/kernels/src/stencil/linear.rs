//! The weights of the centred finite differences and interpolations.

use crate::Side;

/// A linear stencil that is symmetric or antisymmetric about its output point, for a unit spacing. With v₊ₖ and v₋ₖ the
/// k-th nearest entries above and below that point, it is Σ_k weight_k (v₊ₖ + parity · v₋ₖ).
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Linear {
    /// From the middle outward, the weight of each pair of entries. A zero ends the list.
    pub(super) weights: [f64; 3],
    /// What the lower entry of a pair is multiplied by: 1 or −1.
    pub(super) parity: f64,
    /// Whether the central entry v₀ is subtracted from each of the others, as in Σ_k weight_k (v₊ₖ − 2v₀ + v₋ₖ).
    pub(super) is_relative: bool,
}

impl Linear {
    fn of_order(order: usize, [second, near, far]: [f64; 3], parity: f64) -> Linear {
        Linear { weights: if order == 2 { [second, 0.0, 0.0] } else { [near, far, 0.0] }, parity, is_relative: false }
    }

    /// Interpolation to the midpoint between entries, at order 2 or 4.
    pub fn mean(order: usize) -> Linear {
        Linear::of_order(order, [0.5, 9.0 / 16.0, -1.0 / 16.0], 1.0)
    }

    /// The derivative midway between entries that are one unit apart, at order 2 or 4.
    pub fn staggered(order: usize) -> Linear {
        Linear::of_order(order, [1.0, 27.0 / 24.0, -1.0 / 24.0], -1.0)
    }

    /// The derivative at an entry, at order 2 or 4.
    pub fn central(order: usize) -> Linear {
        Linear::of_order(order, [0.5, 8.0 / 12.0, -1.0 / 12.0], -1.0)
    }

    /// The second derivative at an entry. At order 2 or 4 it is [`Linear::staggered`] composed with itself, which takes
    /// three or seven points. At order 6 it is the usual central difference, which also takes seven.
    pub fn second(order: usize) -> Linear {
        let [near, far, _] = Linear::staggered(order).weights;
        let twice = [near * (near - 2.0 * far), 2.0 * near * far, far * far];
        Linear { weights: if order == 6 { [1.5, -0.15, 1.0 / 90.0] } else { twice }, parity: 1.0, is_relative: true }
    }

    /// For a second derivative, the magnitude of its Fourier symbol at the grid's shortest wave, (−1)^i.
    pub fn shortest_gain(self) -> f64 {
        4.0 * (self.weights[0] + self.weights[2])
    }

    /// The stencil times a factor, such as 1/Δx.
    pub fn scaled(self, factor: f64) -> Linear {
        Linear { weights: self.weights.map(|weight| weight * factor), ..self }
    }

    /// The stencil's terms, for an output that has `shrinkage` fewer entries per line than its input. Each item is a
    /// pair's weight, and the sign and the offset in the window of each of its two entries. The outermost pair comes
    /// first. That is the order in which [`StencilLoop::linear`](crate::StencilLoop::linear) adds them, so generated
    /// code can round alike.
    pub fn pairs(self, shrinkage: usize) -> impl Iterator<Item = (f64, [(f64, usize); 2])> {
        let (count, [below, above]) = (self.weights.iter().filter(|&&weight| weight != 0.0).count(), middle(shrinkage));
        let pair = move |pair: usize| (self.weights[pair], [(1.0, above + pair), (self.parity, below - pair)]);
        (0..count.max(1)).rev().map(pair)
    }

    /// For a second derivative, the offset in the window of the central entry, which is subtracted from all the others.
    pub fn origin(self, shrinkage: usize) -> Option<usize> {
        self.is_relative.then_some(shrinkage / 2)
    }

    /// For a staggered derivative or a mean, its Fourier symbol at the mode e^(i·angle·j), without the derivative's
    /// factor i.
    pub fn gain(self, angle: f64) -> f64 {
        let wave = |distance: f64| if self.parity < 0.0 { (distance * angle).sin() } else { (distance * angle).cos() };
        2.0 * (self.weights[0] * wave(0.5) + self.weights[1] * wave(1.5))
    }
}

/// The offsets in an output's window of the nearest entries strictly below and strictly above it.
pub(super) fn middle(shrinkage: usize) -> [usize; 2] {
    [(shrinkage - 1) / 2, shrinkage / 2 + 1]
}

/// The offset in an output's window of the nearest entry on one `side` of it, or with no side of the entry at its own place.
#[doc(hidden)]
pub fn picked(side: Option<Side>, shrinkage: usize) -> usize {
    side.map_or(shrinkage / 2, |side| middle(shrinkage)[side])
}
