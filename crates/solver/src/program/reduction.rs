//! Formulas whose largest value over the whole grid a step finds.

use convolt_expr::Expr;
use convolt_expr::forms::is_of_position;

/// Older checkpoints hold some maxima without their names, in the order of the program. These are the last words of
/// those names, so this list must never change.
const KEPT_BY_POSITION: [&str; 5] = ["flux", "hamiltonian", "diffusion", "largest", "lowest"];

/// The last words of the maxima that only judge the step that finds them. A checkpoint need not have them.
const ONLY_JUDGING: [&str; 15] = [
    "crossing",
    "jump",
    "roughness",
    "drift",
    "width",
    "lowered",
    "size",
    "forcing",
    "third",
    "estimate",
    "overrun",
    "relative",
    "hidden",
    "front",
    "fault",
];

#[derive(Clone, Debug)]
pub(crate) struct Reduction {
    /// Words joined by dots. A checkpoint keeps the maximum under this name.
    pub(crate) name: String,
    pub(crate) expr: Expr,
}

impl Reduction {
    /// Whether it depends on position alone. The initial evaluation finds such a maximum once and for all.
    pub(crate) fn is_static(&self) -> bool {
        is_of_position(&self.expr)
    }

    /// Whether the step after the one that finds it has a use for it.
    pub(crate) fn outlasts_step(&self) -> bool {
        !self.name.rsplit_once('.').is_some_and(|(_, word)| ONLY_JUDGING.contains(&word))
    }

    /// Whether a checkpoint that does not name its maxima holds this one.
    pub(crate) fn is_kept_by_position(&self) -> bool {
        self.name.rsplit('.').next().is_some_and(|word| KEPT_BY_POSITION.contains(&word))
    }
}

/// Where to find a maximum over the grid.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Maximum {
    Constant(f64),
    /// By its index among the program's reductions.
    Reduced(usize),
}

impl Maximum {
    pub(crate) const ZERO: Maximum = Maximum::Constant(0.0);

    /// Its value, given those of all the program's reductions.
    pub(crate) fn of(self, maxima: &[f64]) -> f64 {
        match self {
            Maximum::Constant(value) => value,
            Maximum::Reduced(index) => maxima[index],
        }
    }

    pub(crate) fn set(self, maxima: &mut [f64], value: f64) {
        if let Maximum::Reduced(index) = self {
            maxima[index] = value;
        }
    }

    /// The time scale 1/r of a rate r. It is infinite unless r is positive.
    pub(crate) fn reciprocal(self, maxima: &[f64]) -> f64 {
        // `max(0.0)` may keep a negative zero, depending on how it is compiled, and that would give −∞.
        Some(self.of(maxima)).filter(|&rate| rate > 0.0).map_or(f64::INFINITY, |rate| 1.0 / rate)
    }
}
