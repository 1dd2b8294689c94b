//! The inverse of a formula that never falls as its argument rises. It may jump, and the inverse is level there.

use std::sync::Arc;

use convolt_kernels::NEGLIGIBLE;

use super::tape::Tape;
use super::tree::Operation;
use crate::{Expr, Variable};

/// Laws that use each other's unknowns are solved in turn, by the nonlinear Gauss-Seidel method, at most this often.
const MAX_SWEEPS: usize = 500;

/// One equation law(unknown) = target.
#[doc(hidden)]
#[non_exhaustive]
pub struct Inversion {
    law: Expr,
    unknown: Variable,
    target: Expr,
    guess: Expr,
}

impl Inversion {
    /// The root is the one that is met first on the way from the `guess`, where the law must be finite.
    pub fn new(law: &Expr, unknown: Variable, target: &Expr, guess: &Expr) -> Inversion {
        Inversion { law: law.clone(), unknown, target: target.clone(), guess: guess.clone() }
    }

    /// Whether [`Inversion::roots`] can take these equations, or they use too many variables.
    pub fn fits(all: &[Inversion]) -> bool {
        1 + 2 * all.len() + others(all).len() <= Expr::MAX_ARGUMENTS
    }

    /// The solution of some equations, as formulas of their other variables. It is NaN where there is none, and
    /// arbitrary wherever `is_skipped` is not zero, which saves the search.
    pub fn roots(all: &[Inversion], is_skipped: &Expr) -> Vec<Expr> {
        let (count, others) = (all.len(), others(all));
        let variables = Vec::from_iter(all.iter().map(|own| own.unknown).chain(others.iter().copied()));
        let numbered = |variable| Some(Variable::Parameter(variables.iter().position(|&own| own == variable)?).into());
        let laws = Arc::new(Vec::from_iter(all.iter().map(|own| Tape::new(&own.law.substitute(&numbered)))));
        let (targets, guesses) = (all.iter().map(|own| own.target.clone()), all.iter().map(|own| own.guess.clone()));
        let arguments = [is_skipped.clone()].into_iter().chain(targets).chain(guesses);
        let arguments = Vec::from_iter(arguments.chain(others.into_iter().map(Expr::from)));
        let component = |index: usize| {
            let (laws, length) = (laws.clone(), arguments.len() - 1 - count);
            let closure = move |arguments: &[f64]| {
                if arguments[0] != 0.0 {
                    return 0.0;
                }
                let mut values = [0.0; Expr::MAX_ARGUMENTS];
                values[..length].copy_from_slice(&arguments[1 + count..][..length]);
                if solve(&laws, &arguments[1..=count], &mut values) { values[index] } else { f64::NAN }
            };
            Expr::node(Operation::Closure(Arc::new(closure)), arguments.clone())
        };
        (0..count).map(component).collect()
    }
}

/// The variables of the laws that are no unknowns.
fn others(all: &[Inversion]) -> Vec<Variable> {
    let mut variables = Vec::from_iter(all.iter().flat_map(|own| own.law.variables()).copied());
    variables.sort_unstable();
    variables.dedup();
    variables.retain(|&variable| all.iter().all(|own| own.unknown != variable));
    variables
}

/// Moves the first `values`, one for each law, to the solution. Returns whether they have reached it.
fn solve(laws: &[Tape], targets: &[f64], values: &mut [f64]) -> bool {
    (0..MAX_SWEEPS).any(|_| {
        let mut has_moved = false;
        for (index, (law, target)) in laws.iter().zip(targets).enumerate() {
            let residual = |trial: f64| {
                let value = |variable| match variable {
                    Variable::Parameter(number) if number != index => values[number],
                    _ => trial,
                };
                law.value(value) - target
            };
            let root = root_near(values[index], residual, 2.0 * f64::EPSILON * target.abs());
            has_moved |= (root - values[index]).abs() > 64.0 * f64::EPSILON * root.abs();
            values[index] = root;
        }
        !has_moved || laws.len() == 1
    })
}

/// Where a rising function passes through zero or jumps over it. The end of its domain counts as a jump. NaN if the
/// function never gets there.
fn root_near(guess: f64, residual: impl Fn(f64) -> f64, rounding: f64) -> f64 {
    let first = residual(guess);
    if !first.is_finite() || first.abs() <= rounding {
        return if first.is_finite() { guess } else { f64::NAN };
    }
    let is_short = |value: f64| value * first.signum() > 0.0;
    let is_narrow = |a: f64, b: f64| (a - b).abs() <= (2.0 * f64::EPSILON * a.abs()).max(NEGLIGIBLE);
    // The search moves away from the guess by little more than the secant asks, so that it meets no distant branch.
    let ([mut near, mut at_near], mut distance) = ([guess, first], (f64::EPSILON * guess.abs()).max(NEGLIGIBLE));
    let [mut far, mut at_far] = loop {
        let trial = guess - first.signum() * distance;
        let value = residual(trial);
        if !trial.is_finite() {
            return f64::NAN;
        } else if !is_short(value) {
            break [trial, value];
        }
        distance *= (1.1 * first / (first - value)).abs().clamp(2.0, 1e4);
        [near, at_near] = [trial, value];
    };
    // Steps of the secant method alternate with bisections, which alone find a jump.
    for is_secant in [true, true, false].into_iter().cycle() {
        if is_narrow(near, far) {
            break;
        }
        let secant = near + (far - near) * (at_near / (at_near - at_far));
        let is_inside = near.min(far) < secant && secant < near.max(far);
        let trial = if is_secant && is_inside { secant } else { halfway(near, far) };
        match residual(trial) {
            value if value.abs() <= rounding => return trial,
            value if is_short(value) => [near, at_near] = [trial, value],
            value => [far, at_far] = [trial, value],
        }
    }
    if near.abs() <= NEGLIGIBLE { 0.0 } else { near }
}

/// The number that has as many doubles on the way to `a` as on the way to `b`, or zero if that lies between them.
fn halfway(a: f64, b: f64) -> f64 {
    if a.min(b) < 0.0 && 0.0 < a.max(b) {
        return 0.0;
    }
    f64::from_bits(a.abs().to_bits().midpoint(b.abs().to_bits())).copysign(a + b)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Scope;

    fn roots(laws: &[(&str, f64)], guess: f64) -> Vec<f64> {
        let mut scope = Scope::default();
        ["u", "v"].into_iter().enumerate().for_each(|(index, name)| scope.define(name, Expr::field(index)));
        let equation = |(index, &(law, target)): (usize, &(&str, f64))| {
            Inversion::new(&scope.parse(law).unwrap(), Variable::field(index), &target.into(), &guess.into())
        };
        let all = Vec::from_iter(laws.iter().enumerate().map(equation));
        Inversion::roots(&all, &0.0.into()).iter().map(|root| root.value(&|_| f64::NAN)).collect()
    }

    #[test]
    fn a_smooth_law_is_inverted_to_rounding_from_any_guess() {
        for guess in [0.0, -40.0, 1e-9, 7e5] {
            assert!((roots(&[("u + u^3", 10.0)], guess)[0] - 2.0).abs() < 1e-14, "{guess}");
        }
    }

    #[test]
    fn a_target_within_a_jump_gives_the_place_of_the_jump() {
        assert_eq!(roots(&[("2*u + 300*(u > 0)", 100.0)], -5.0), [0.0]);
        assert!((roots(&[("2*u + 300*(u >= 273)", 700.0)], 400.0)[0] - 273.0).abs() < 1e-12);
    }

    #[test]
    fn the_search_ends_where_the_domain_does_and_fails_where_the_law_levels_off() {
        assert_eq!(roots(&[("sqrt(u)", -1e-9)], 3.0), [0.0]);
        assert!(roots(&[("tanh(u)", 2.0)], 0.0)[0].is_nan());
    }

    #[test]
    fn two_laws_that_share_their_unknowns_are_solved_together() {
        let found = roots(&[("u + 8*u/(1 + u + v)", 3.0), ("v + 2*v/(1 + u + v)", 3.0)], 0.0);
        assert!((found[0] - 1.0).abs() < 1e-12 && (found[1] - 2.0).abs() < 1e-12, "{found:?}");
    }
}
