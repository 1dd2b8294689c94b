//! The numbers that a program takes from the time loop.

use convolt_expr::{Expr, Variable};

/// A number that is fixed during a step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Parameter {
    One,
    /// The time at the start of the step.
    Time,
    Step,
    /// The mean of this step and the one before. The leapfrog method advances a wave's u_t by this much.
    Kick,
    /// The bound on an operator's coefficient: the wave speed c, or the diffusivity b.
    Bound(usize),
    /// The α of an operator's kernel e^(−α|x|).
    Alpha(usize),
    /// What multiplies an operator's D in the update: Δt α, Δt α², or Δt·kick·c²α².
    Gain(usize),
    /// The range of the field that an operator acts on. Under the controlled scheme, the range within which an unknown
    /// counts as small.
    Range(usize),
    /// A factor that turns extrapolation at the walls off as an operator's kernel grows. It is 1 − O(1/α²) while the
    /// kernel is much shorter than the grid, and tends to 0 once it spans it.
    Fade(usize),
    /// The time of the stage with this number, counted from 0.
    StageTime(usize),
    /// The time at the end of the step. If the data jump there, it is just before the jump.
    StepEnd,
    /// The same, but just after any jump.
    TimeAfter,
    /// A time just after the start of the step, for the difference quotient that gives ∂F/∂t.
    TimeNudged,
    /// The error that an unknown may have in this step, given its range at the start.
    Allowed(usize),
    /// What the tolerance is relative to, for an unknown.
    Scale(usize),
    /// The least value from which an unknown can still grow to that scale within the run.
    Seed(usize),
    /// How far below zero an unknown that must not be negative can be by rounding alone. It is 0 for any other.
    Undershoot(usize),
    /// The least and the largest value that an unknown's maximum principle allows it in this step. Each is far away if there is none.
    Floor(usize),
    Ceiling(usize),
    /// In a step that locates the peaks of the watched arrays, the number of the quantity that they are to hold.
    Sought,
    /// The fastest rate of diffusion and transport anywhere on the grid, as the step before has found it.
    LineRate,
}

impl Parameter {
    /// The parameters in the order of their indices, without end.
    pub(crate) fn all() -> impl Iterator<Item = Parameter> {
        let single = [Self::One, Self::Time, Self::Step, Self::Kick, Self::StepEnd, Self::TimeAfter, Self::TimeNudged];
        let of_operators = [Self::Bound, Self::Alpha, Self::Gain, Self::Range, Self::Fade].into_iter();
        let numbered = of_operators.chain([
            Self::Allowed,
            Self::StageTime,
            Self::Scale,
            Self::Seed,
            Self::Undershoot,
            Self::Floor,
            Self::Ceiling,
        ]);
        let numbered = (0..).flat_map(move |number| numbered.clone().map(move |parameter| parameter(number)));
        single.into_iter().chain([Self::Sought, Self::LineRate]).chain(numbered)
    }

    /// The number of parameters if there are at most `numbers` operators, as many unknowns and as many stages.
    pub(crate) fn count(numbers: usize) -> usize {
        Parameter::Bound(numbers).index()
    }

    pub(crate) fn bounds(unknown: usize) -> [Parameter; 3] {
        [Parameter::Undershoot(unknown), Parameter::Floor(unknown), Parameter::Ceiling(unknown)]
    }

    pub(crate) fn index(self) -> usize {
        match self {
            Parameter::One => 0,
            Parameter::Time => 1,
            Parameter::Step => 2,
            Parameter::Kick => 3,
            Parameter::StepEnd => 4,
            Parameter::TimeAfter => 5,
            Parameter::TimeNudged => 6,
            Parameter::Sought => 7,
            Parameter::LineRate => 8,
            Parameter::Bound(operator) => 9 + 12 * operator,
            Parameter::Alpha(operator) => 10 + 12 * operator,
            Parameter::Gain(operator) => 11 + 12 * operator,
            Parameter::Range(operator) => 12 + 12 * operator,
            Parameter::Fade(operator) => 13 + 12 * operator,
            Parameter::Allowed(unknown) => 14 + 12 * unknown,
            Parameter::StageTime(stage) => 15 + 12 * stage,
            Parameter::Scale(unknown) => 16 + 12 * unknown,
            Parameter::Seed(unknown) => 17 + 12 * unknown,
            Parameter::Undershoot(unknown) => 18 + 12 * unknown,
            Parameter::Floor(unknown) => 19 + 12 * unknown,
            Parameter::Ceiling(unknown) => 20 + 12 * unknown,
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

#[cfg(test)]
mod tests {
    use super::Parameter;

    #[test]
    fn the_list_of_parameters_is_in_the_order_of_their_indices() {
        assert!(Parameter::all().take(Parameter::count(3)).map(Parameter::index).eq(0..45));
    }
}
