//! Symbolic differentiation.

use std::f64::consts::FRAC_2_SQRT_PI;

use convolt_kernels::Axis;

use super::tree::Operation;
use crate::{Binary, Expr, Unary, Variable};

impl Expr {
    /// The partial derivative, with every other variable held fixed. A step function, such as `floor` or a comparison,
    /// has the derivative zero everywhere: there are no delta functions.
    pub fn derivative(&self, variable: Variable) -> Expr {
        self.chain_rule(&|other| f64::from(other == variable).into())
    }

    /// The derivative along an axis, through the fields as well: u becomes u_x, u_x becomes u_xx.
    pub fn along(&self, axis: Axis) -> Expr {
        self.chain_rule(&|variable| match variable {
            Variable::Field { index, mut derivatives } => {
                derivatives[axis] += 1;
                Variable::Field { index, derivatives }.into()
            }
            other => f64::from(other == Variable::Position(axis)).into(),
        })
    }

    /// The derivative in time of a formula with no field. An operator stays one, since expanding it would lose a jump
    /// in space.
    pub(crate) fn in_time(&self) -> Expr {
        self.chain_rule_under_operators(&|variable| f64::from(variable == Variable::Time).into())
    }

    /// Whether the formula can be discontinuous in time at some place.
    pub(crate) fn jumps_in_time(&self) -> bool {
        self.any_node(|part| match part.0.operation {
            Operation::Select => part.0.arguments[0].depends_on(Variable::Time),
            _ => part.0.operation.jumps() && part.depends_on(Variable::Time),
        })
    }

    /// Whether this formula is only a sum of constants and constant multiples of variables. A constant derivative would
    /// not prove that, since `u + floor(u)` has one too.
    pub fn is_affine(&self) -> bool {
        self.bottom_up(&mut |expr, parts: Vec<bool>| match expr.0.operation {
            Operation::Constant(_) | Operation::Variable(_) => true,
            Operation::Binary(Binary::Add) => parts[0] && parts[1],
            Operation::Binary(Binary::Multiply) => expr.0.arguments[0].as_constant().is_some() && parts[1],
            _ => false,
        })
    }

    /// Forward-mode differentiation, given the derivative of each variable.
    fn chain_rule(&self, of_variable: &dyn Fn(Variable) -> Expr) -> Expr {
        self.expanded().chain_rule_under_operators(of_variable)
    }

    /// The same for a derivative that commutes with the operators in this formula.
    fn chain_rule_under_operators(&self, of_variable: &dyn Fn(Variable) -> Expr) -> Expr {
        self.bottom_up(&mut |expr, inner: Vec<Expr>| match (&expr.0.operation, &expr.0.arguments[..]) {
            (Operation::Variable(variable), _) => of_variable(*variable),
            (Operation::Noise(_) | Operation::Data(_), _) => 0.0.into(),
            (Operation::Mean(_), _) => inner[0].clone(),
            _ if inner.iter().all(Expr::is_zero) => 0.0.into(),
            (Operation::Unary(function), [x]) => unary_derivative(*function, x, expr) * &inner[0],
            (Operation::Binary(function), [a, b]) => binary_derivative(*function, [a, b], [&inner[0], &inner[1]], expr),
            (Operation::Select, [condition, ..]) => condition.select(&inner[1], &inner[2]),
            (Operation::Table(lookup), [x]) => lookup.derivative(x) * &inner[0],
            (Operation::Derivative(..), _) => expr.with_arguments(inner),
            (Operation::InverseScale, _) => -(expr * expr) * &inner[0],
            (Operation::Erf, [x]) => (-(x * x)).apply(Unary::Exp) * FRAC_2_SQRT_PI * &inner[0],
            (Operation::Erfc, [x]) => (-(x * x)).apply(Unary::Exp) * -FRAC_2_SQRT_PI * &inner[0],
            _ => inner.iter().enumerate().map(|(k, slope)| central_difference(expr, k) * slope).sum(),
        })
    }
}

/// f′(x), given `value` = f(x).
fn unary_derivative(function: Unary, x: &Expr, value: &Expr) -> Expr {
    match function {
        Unary::Sin => x.apply(Unary::Cos),
        Unary::Cos => -x.apply(Unary::Sin),
        Unary::Tan => 1.0 + value * value,
        Unary::Asin => 1.0 / (1.0 - x * x).apply(Unary::Sqrt),
        Unary::Acos => -1.0 / (1.0 - x * x).apply(Unary::Sqrt),
        Unary::Atan => 1.0 / (1.0 + x * x),
        Unary::Sinh => x.apply(Unary::Cosh),
        Unary::Cosh => x.apply(Unary::Sinh),
        Unary::Tanh => 1.0 - value * value,
        Unary::Exp => value.clone(),
        Unary::Log => 1.0 / x.clone(),
        Unary::Log10 => std::f64::consts::LOG10_E / x.clone(),
        Unary::Sqrt => 0.5 / value.clone(),
        Unary::Cbrt => (1.0 / 3.0) / (value * value),
        // At x = 0 this gives 1, not sign(0) = 0. The solver bounds wave speeds by |f′|, and zero would be too low.
        Unary::Abs => x.combine(Binary::Less, 0.0).select(-1.0, 1.0),
        Unary::Sign | Unary::Floor | Unary::Ceil => 0.0.into(),
    }
}

/// The derivative of `value` = f(a, b), given the derivatives `da` and `db` of the arguments.
fn binary_derivative(function: Binary, [a, b]: [&Expr; 2], [da, db]: [&Expr; 2], value: &Expr) -> Expr {
    match function {
        Binary::Add => da + db,
        Binary::Multiply => da * b + a * db,
        Binary::Divide => (da - value * db) / b,
        Binary::Power => b * a.pow(b - 1.0) * da + value * a.apply(Unary::Log) * db,
        Binary::Min => a.combine(Binary::LessOrEqual, b).select(da, db),
        Binary::Max => b.combine(Binary::LessOrEqual, a).select(da, db),
        Binary::Atan2 => (da * b - a * db) / (a * a + b * b),
        Binary::Mod => da - (a / b).apply(Unary::Floor) * db,
        Binary::Less | Binary::LessOrEqual | Binary::Equal => 0.0.into(),
    }
}

/// The partial derivative of a closure in its `k`-th argument x, as (f(x + h) − f(x − h))/2h with h = 10⁻⁴(|x| + 10⁻²).
fn central_difference(call: &Expr, k: usize) -> Expr {
    let step = (call.0.arguments[k].apply(Unary::Abs) + 1e-2) * 1e-4;
    let shifted = |by: Expr| {
        let mut arguments = call.0.arguments.clone();
        arguments[k] = &arguments[k] + by;
        Expr::folded(call.0.operation.clone(), arguments)
    };
    (shifted(step.clone()) - shifted(-&step)) / (step * 2.0)
}
