//! Resolves a function call: checks its name and arguments, and builds its formula.

use std::ops::Range;

use super::meaning::Spanned;
use super::scope::{SHADOWABLE, reserved_functions, unknown};
use crate::symbolic::tree::Operation;
use crate::{Binary, Coordinates, Expr, Meaning, ParseError, Scope, Unary, Variable};

/// What other packages call a function, where that is too far from its name here to count as a misspelling.
const SYNONYMS: [(&str, &str); 11] = [
    ("laplacian", "laplace"),
    ("lap", "laplace"),
    ("gradient", "grad"),
    ("divergence", "div"),
    ("d_dx", "diff"),
    ("rand", "random"),
    ("uniform", "random"),
    ("randn", "normal"),
    ("where", "if"),
    ("minimum", "min"),
    ("maximum", "max"),
];

/// A call of a function that a scope knows.
pub(crate) struct Call<'a> {
    scope: &'a Scope,
    name: &'a str,
    span: Range<usize>,
}

impl<'a> Call<'a> {
    /// `span` is where the name stands.
    pub(crate) fn new(scope: &'a Scope, name: &'a str, span: Range<usize>) -> Result<Call<'a>, ParseError> {
        let call = Call { scope, name, span };
        let is_built_in =
            reserved_functions().any(|function| function == name) || (SHADOWABLE.contains(&name) && !scope.knows(name));
        if is_built_in || scope.functions.contains_key(name) {
            return Ok(call);
        }
        let synonym = SYNONYMS.iter().find(|synonym| synonym.0.eq_ignore_ascii_case(name));
        Err(call.error(if SHADOWABLE.contains(&name) {
            let fix = format!("rename it, or write `{name}*(…)` for a product");
            format!("`{name}` is a name of your own, which hides the function; {fix}")
        } else if name == "pi" || scope.knows(name) {
            format!("`{name}` is no function; for a product, write `{name}*(…)`")
        } else if let Some((_, meant)) = synonym {
            format!("unknown function `{name}`; did you mean `{meant}`?")
        } else {
            let built_in = reserved_functions().chain(SHADOWABLE).map(|name| name as &str);
            unknown("function", name, &Vec::from_iter(scope.functions.keys().map(String::as_str).chain(built_in)))
        }))
    }

    fn error(&self, message: impl Into<String>) -> ParseError {
        ParseError::new(message, self.span.clone())
    }

    pub(crate) fn meaning(&self, arguments: &[Spanned]) -> Result<Meaning, ParseError> {
        let wrong_count = |wanted| Err(self.error(format!("`{}` takes {wanted}, not {}", self.name, arguments.len())));
        let unary = Unary::NAMED.iter().find(|named| named.0 == self.name).map(|named| named.1);
        let binary = Binary::NAMED.iter().find(|named| named.0 == self.name).map(|named| named.1);
        let numbers = || arguments.iter().map(|argument| argument.number().cloned()).collect::<Result<Vec<_>, _>>();
        if let Some(function) = self.scope.functions.get(self.name) {
            return function.0(&numbers()?).map(Meaning::Number).map_err(|message| self.error(message));
        }
        Ok(Meaning::Number(match (self.name, arguments) {
            ("if", [condition, then, otherwise]) => {
                let condition = condition.number()?;
                return then.zip(otherwise, |then, otherwise| condition.select(then, otherwise));
            }
            ("if", _) => return wrong_count("three arguments"),
            ("erf", [_]) => Expr::folded(Operation::Erf, numbers()?),
            ("erfc", [_]) => Expr::folded(Operation::Erfc, numbers()?),
            ("hypot", [_, _, ..]) => hypot(&numbers()?),
            ("random" | "normal", [] | [_]) => self.noise(arguments.first())?,
            ("random" | "normal", _) => return wrong_count("a seed or no argument"),
            ("dot", [a, b]) => a.vector()?.iter().zip(b.vector()?).map(|(a, b)| a * b).sum(),
            ("diff", [operand, by]) if by.number()?.as_variable() == Some(Variable::Time) => {
                return derivative_in_time(operand);
            }
            ("grad" | "div" | "laplace", [_]) | ("diff", [_, _]) => return self.derivative(arguments),
            ("diff", _) => return wrong_count("a formula and an axis or t"),
            ("hypot" | "dot", _) => return wrong_count("two arguments"),
            _ => match (unary, binary, &numbers()?[..]) {
                (Some(function), _, [x]) => x.apply(function),
                (_, Some(function), [a, b]) => a.combine(function, b),
                (_, Some(function @ (Binary::Min | Binary::Max)), [first, rest @ ..]) if !rest.is_empty() => {
                    rest.iter().fold(first.clone(), |best, next| best.combine(function, next))
                }
                (_, Some(_), _) => return wrong_count("two arguments"),
                _ => return wrong_count("one argument"),
            },
        }))
    }

    fn derivative(&self, arguments: &[Spanned]) -> Result<Meaning, ParseError> {
        let (operand, dimension, coordinates) = (&arguments[0], self.scope.dimension, self.scope.coordinates);
        let out_of_place = |reason: &str| self.error(format!("`{}` cannot be used here: {reason}", self.name));
        if dimension == 0 {
            return Err(out_of_place("there is no grid to differentiate on"));
        }
        let meaning = match self.name {
            "div" => Meaning::Number(coordinates.divergence(operand.vector()?)),
            "laplace" if coordinates != Coordinates::Cartesian && operand.vector().is_ok() => {
                return Err(out_of_place(
                    "in curved coordinates a vector's Laplacian mixes its components; write each one out",
                ));
            }
            "laplace" => operand.meaning.map(|component| coordinates.laplacian(component, dimension)),
            "grad" => Meaning::Vector(coordinates.gradient(operand.number()?, dimension)),
            _ => {
                let Some(Variable::Position(axis)) = arguments[1].number()?.as_variable() else {
                    let message =
                        format!("`diff` needs an axis or the time here: {} or t", coordinates.names().join(", "));
                    return Err(arguments[1].error(message));
                };
                operand.meaning.map(|component| component.differentiated(axis))
            }
        };
        self.scope.admit(meaning).map_err(|reason| out_of_place(&reason))
    }

    fn noise(&self, seed: Option<&Spanned>) -> Result<Expr, ParseError> {
        let Some(source) = &self.scope.noise else {
            let reason = "its numbers never change in time, so it belongs in initial data or under [define]";
            return Err(self.error(format!("`{}` cannot be used here: {reason}", self.name)));
        };
        let whole = |seed: &Spanned| -> Result<i64, ParseError> {
            let number = seed.number()?.as_constant().filter(|number| number.fract() == 0.0 && number.abs() < 9e15);
            Ok(number.ok_or_else(|| seed.error("a seed is a whole number of at most 15 digits"))? as i64)
        };
        Ok(source.draw(seed.map_or(Ok(0), whole)?, self.name == "normal"))
    }
}

/// `diff(f, t)`, which is always symbolic.
fn derivative_in_time(operand: &Spanned) -> Result<Meaning, ParseError> {
    let components = operand.meaning.components();
    if components.iter().any(Expr::has_fields) {
        return Err(operand.error(
            "this uses a field, and `diff(…, t)` takes only formulas of position and time; write out the field's rate, \
             or use `u_t` for a field `u` with a `wave_speed`",
        ));
    }
    if components.iter().any(Expr::jumps_in_time) {
        return Err(operand.error(
            "this may jump in time, where it has no derivative; move the switch outside, as in \
             `if(t < 1, diff(f, t), 0)`, or write a ramp with `min`, `max` or a table with no repeated argument",
        ));
    }
    Ok(operand.meaning.map(Expr::in_time))
}

/// Builds √(a² + b² + …), which can be vectorized and differentiated like any formula. Constants go through
/// `f64::hypot` instead, whose squares cannot overflow.
fn hypot(sides: &[Expr]) -> Expr {
    match sides.iter().map(Expr::as_constant).collect::<Option<Vec<_>>>() {
        Some(constants) => constants.into_iter().fold(0.0, f64::hypot).into(),
        None => sides.iter().map(|side| side.pow(2.0)).sum::<Expr>().apply(Unary::Sqrt),
    }
}
