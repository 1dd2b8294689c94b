//! A formula for each unknown, with the arithmetic of a vector, so that steppers can be written as in the textbook.

use std::ops::{Add, Mul};

use convolt_expr::forms::magnitude;
use convolt_expr::{Binary, Expr};
use convolt_kernels::NEGLIGIBLE;

use crate::program::{Builder, Parameter, Value};
use crate::space::Stage;

#[derive(Clone)]
pub(crate) struct Vector(pub(crate) Vec<Expr>);

impl Vector {
    pub(crate) fn of(arrays: &[Value]) -> Vector {
        Vector(arrays.iter().map(|array| array.expr()).collect())
    }

    /// The same, but with the formula of each array that nothing else needs, so that it is never written.
    pub(crate) fn inlined(arrays: &[Value], builder: &Builder) -> Vector {
        Vector(arrays.iter().map(|&array| builder.inlined(array)).collect())
    }

    /// `Σ_j weights[j] terms[j]`, as far as both lists go. There must be a term.
    pub(crate) fn sum(weights: &[f64], terms: &[Vec<Value>]) -> Vector {
        let of_unknown =
            |unknown: usize| terms.iter().zip(weights).map(|(term, &weight)| term[unknown].expr() * weight).sum();
        Vector((0..terms[0].len()).map(of_unknown).collect())
    }

    /// This vector plus a change, unless the step has length zero. Then it stays as it is, even where its rates are not finite.
    pub(crate) fn moved(&self, change: &Vector) -> Vector {
        self.zip(change, |old, change| Parameter::Step.expr().select(old + change, old))
    }

    /// The same for the result of a step, which is also set to zero where it is negligible. That must come before its rate
    /// is formed, since a resumed run forms the rate from the stored result and must find the same.
    pub(crate) fn advanced(&self, change: &Vector, stage: &Stage<'_>) -> Vector {
        self.replaced_by(&(self.clone() + change.clone()), stage)
    }

    /// Likewise, from the result itself. Below zero by rounding alone counts as negligible, where the sign is kept.
    pub(crate) fn replaced_by(&self, result: &Vector, stage: &Stage<'_>) -> Vector {
        let model = stage.model;
        let of_unknown = |(unknown, (old, new)): (usize, (&Expr, &Expr))| {
            let flushed = match model.may_keep_sign(unknown) {
                true => {
                    let rounding = Parameter::Undershoot(unknown).expr() * model.largest_capacity(unknown);
                    new.combine(Binary::Less, NEGLIGIBLE)
                        .select(new.combine(Binary::Less, -rounding - NEGLIGIBLE).select(new, 0.0), new)
                }
                false => magnitude(new).combine(Binary::Less, NEGLIGIBLE).select(0.0, new),
            };
            Parameter::Step.expr().select(flushed, old)
        };
        Vector(self.0.iter().zip(&result.0).enumerate().map(of_unknown).collect())
    }

    pub(crate) fn zip(&self, other: &Vector, combine: impl Fn(&Expr, &Expr) -> Expr) -> Vector {
        Vector(self.0.iter().zip(&other.0).map(|(a, b)| combine(a, b)).collect())
    }

    /// Each formula as a new array.
    pub(crate) fn arrays(&self, builder: &mut Builder) -> Vec<Value> {
        self.0.iter().map(|formula| builder.map(formula)).collect()
    }
}

impl Add for Vector {
    type Output = Vector;
    fn add(self, other: Vector) -> Vector {
        self.zip(&other, |a, b| a + b)
    }
}

impl<T: Into<Expr> + Copy> Mul<T> for Vector {
    type Output = Vector;
    fn mul(self, factor: T) -> Vector {
        Vector(self.0.iter().map(|formula| formula * factor).collect())
    }
}
