//! The numbers that a program takes from the time loop.

use convolt_expr::{Expr, Variable};

/// A number that is fixed during a step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Parameter {
    One,
    /// The time at the start of the step.
    Time,
    Step,
    /// The mean of this step and the one before, over which a wave's rate changes.
    Kick,
    /// An operator's c or b.
    Bound(usize),
    /// An operator's α.
    Alpha(usize),
    /// What multiplies an operator's D in the update: Δt α, Δt α², or Δt·kick·c²α².
    Gain(usize),
    /// The range of the field that an operator acts on.
    Range(usize),
    /// 1 − O(1/α²) while an operator's kernel is short beside the grid, and 0 once it spans it.
    Fade(usize),
}

impl Parameter {
    /// How many parameters go with this many operators.
    pub(crate) fn count(operators: usize) -> usize {
        Parameter::Bound(operators).index()
    }

    pub(crate) fn index(self) -> usize {
        match self {
            Parameter::One => 0,
            Parameter::Time => 1,
            Parameter::Step => 2,
            Parameter::Kick => 3,
            Parameter::Bound(operator) => 4 + 5 * operator,
            Parameter::Alpha(operator) => 5 + 5 * operator,
            Parameter::Gain(operator) => 6 + 5 * operator,
            Parameter::Range(operator) => 7 + 5 * operator,
            Parameter::Fade(operator) => 8 + 5 * operator,
        }
    }

    pub(crate) fn expr(self) -> Expr {
        if self == Parameter::One { 1.0.into() } else { Variable::Parameter(self.index()).into() }
    }
}

/// A constant times a parameter.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Quantity(pub(crate) f64, pub(crate) Parameter);

impl Quantity {
    pub(crate) const ONE: Quantity = Quantity(1.0, Parameter::One);

    pub(crate) fn expr(self) -> Expr {
        self.1.expr() * self.0
    }
}
