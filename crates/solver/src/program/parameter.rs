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
    /// The time of a controlled step's stage, from 1 to 3.
    StageTime(usize),
    /// The time after a controlled step, and after any switch that it lands on.
    TimeAfter,
    /// A moment after the start of a controlled step, for a difference quotient in time.
    TimeNudged,
    /// The error that an unknown may have, by its range before the step.
    Allowed(usize),
}

impl Parameter {
    /// How many parameters go with this many operators, or unknowns.
    pub(crate) fn count(operators: usize) -> usize {
        Parameter::Bound(operators).index()
    }

    pub(crate) fn index(self) -> usize {
        match self {
            Parameter::One => 0,
            Parameter::Time => 1,
            Parameter::Step => 2,
            Parameter::Kick => 3,
            Parameter::TimeAfter => 4,
            Parameter::TimeNudged => 8,
            Parameter::StageTime(stage) => {
                assert!((1..=3).contains(&stage), "there is no parameter for the time of stage {stage}");
                4 + stage
            }
            Parameter::Bound(operator) => 9 + 6 * operator,
            Parameter::Alpha(operator) => 10 + 6 * operator,
            Parameter::Gain(operator) => 11 + 6 * operator,
            Parameter::Range(operator) => 12 + 6 * operator,
            Parameter::Fade(operator) => 13 + 6 * operator,
            Parameter::Allowed(unknown) => 14 + 6 * unknown,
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
