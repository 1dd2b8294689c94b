//! Derivatives in space that are kept as operators, for a scheme to form from neighbouring points.
//!
//! The chain rule would turn div(k grad u) into k′u_x + k u_xx, which is wrong where k jumps and
//! conserves nothing. So the derivative of a formula stays a node, called an *operator*, until it is
//! [expanded](Expr::expanded).

use convolt_kernels::Axis;

use super::tree::{Operation, Origin};
use crate::{Coordinates, Expr, Variable};

/// The highest order of a spatial derivative, summed over the axes.
pub const MAX_DERIVATIVES: usize = 4;

impl Expr {
    /// The derivative along an axis, as `diff(f, x)` and `grad(f)` take it. For a field u this is the variable u_x. A
    /// formula with no field and no discontinuity is differentiated symbolically. Any other derivative is kept for the
    /// scheme to discretize.
    pub fn differentiated(&self, axis: Axis) -> Expr {
        let is_field = matches!(self.factored().1.as_variable(), Some(Variable::Field { .. }));
        if is_field {
            return self.along(axis);
        }
        if self.has_fields() || self.has_jump() {
            return self.flux_along(axis, Coordinates::Cartesian);
        }
        self.slope(axis)
    }

    /// The derivative by the chain rule, of a formula with no field. It remembers its [primitive](Expr::primitive).
    #[doc(hidden)]
    pub fn slope(&self, axis: Axis) -> Expr {
        self.along(axis).with_origin(|factor| Origin::Slope(axis, self / factor))
    }

    /// The axis and the f, if this formula has come from [differentiating](Expr::differentiated) f symbolically. A scheme
    /// can then integrate it exactly, which a lake at rest needs of the slope of its bed.
    #[doc(hidden)]
    pub fn primitive(&self) -> Option<(Axis, &Expr)> {
        if let Some(Origin::Slope(axis, primitive)) = &self.0.origin { Some((*axis, primitive)) } else { None }
    }

    /// Whether some part of this formula has a [primitive](Expr::primitive).
    #[doc(hidden)]
    pub fn has_primitive(&self) -> bool {
        self.any_node(|part| part.primitive().is_some())
    }

    /// The divergence of the vector with these components, one per axis, in conservation form. A curved grid needs
    /// [`Coordinates::divergence`].
    pub fn divergence(components: &[Expr]) -> Expr {
        Coordinates::Cartesian.divergence(components)
    }

    /// The sum of the second derivatives along the first `dimension` axes.
    pub fn laplacian(&self, dimension: usize) -> Expr {
        Coordinates::Cartesian.laplacian(self, dimension)
    }

    /// The term that this formula adds to a divergence, as the vector's component along `axis`.
    #[doc(hidden)]
    pub fn flux_along(&self, axis: Axis, coordinates: Coordinates) -> Expr {
        let ((factor, rest), coordinates) = (self.factored(), coordinates.along(axis));
        match (rest.as_variable(), coordinates) {
            (Some(variable @ Variable::Field { index, .. }), Coordinates::Cartesian)
                if variable == Variable::gradient(index, axis) =>
            {
                self.along(axis)
            }
            _ => Expr::folded(Operation::Derivative(axis, coordinates), vec![rest.clone()]) * factor,
        }
    }

    /// This formula with every operator expanded by the chain rule. Discontinuities are ignored, as in
    /// [`Expr::derivative`].
    pub fn expanded(&self) -> Expr {
        if !self.has_operator() {
            return self.clone();
        }
        self.bottom_up(&mut |expr, arguments: Vec<Expr>| match expr.0.operation {
            Operation::Derivative(axis, coordinates) => {
                coordinates.product_rule(axis, &arguments[0], arguments[0].along(axis))
            }
            _ => expr.with_arguments(arguments),
        })
    }

    /// This formula with only those operators expanded for which the chain rule is safe: the ones whose operand has no
    /// field and no discontinuity.
    #[doc(hidden)]
    pub fn settled(&self) -> Expr {
        if !self.has_operator() {
            return self.clone();
        }
        self.rewrite(&mut |part| (!part.has_fields() && !part.has_jump()).then(|| part.expanded()))
    }

    /// Whether an operator in this formula has a discontinuity in its operand.
    #[doc(hidden)]
    pub fn differentiates_jump(&self) -> bool {
        self.any_node(|part| matches!(part.0.operation, Operation::Derivative(..)) && part.has_jump())
    }

    /// Whether the derivative of some formula in this one is kept as an operator.
    #[doc(hidden)]
    pub fn has_operator(&self) -> bool {
        self.0.has_operator
    }

    /// The order of the highest spatial derivative, summed over the axes.
    #[doc(hidden)]
    pub fn order(&self) -> usize {
        self.0.order.into()
    }

    /// The order of the highest derivative along one axis.
    #[doc(hidden)]
    pub fn order_along(&self, axis: Axis) -> usize {
        self.0.orders[axis].into()
    }
}
