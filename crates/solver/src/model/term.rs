//! One term of an equation: an operand, the derivative that is taken of it, and a factor in front.

use convolt_expr::{Coordinates, Expr, Unary, Variable};
use convolt_kernels::Axis;

/// What a term does with its operand.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// Adds −∂f to u_t, where f has no derivative. This is transport, which needs upwinding.
    Flux(Axis),
    /// Adds −H to u_t, where H uses the field's own gradient.
    Hamiltonian,
    /// Adds ∂²g to u_t.
    Diffusion(Axis),
    /// Adds ∂F to u_t, or to a wave's u_tt, where F is any formula and may have derivatives.
    Divergence(Axis),
    /// Adds ∂²u to u_tt. The term's factor is c².
    Wave(Axis),
    /// Adds s to u_t, or to a wave's u_tt.
    Source,
}

impl Role {
    /// The axis along which the operand is differentiated, if it is.
    pub(crate) fn axis(self) -> Option<Axis> {
        match self {
            Role::Flux(axis) | Role::Diffusion(axis) | Role::Divergence(axis) | Role::Wave(axis) => Some(axis),
            Role::Hamiltonian | Role::Source => None,
        }
    }

    /// How often the operand is differentiated.
    pub(crate) fn order(self) -> usize {
        match self {
            Role::Hamiltonian | Role::Source => 0,
            Role::Flux(_) | Role::Divergence(_) => 1,
            Role::Diffusion(_) | Role::Wave(_) => 2,
        }
    }

    pub(crate) fn order_along(self, axis: Axis) -> usize {
        if self.axis() == Some(axis) { self.order() } else { 0 }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Term {
    pub(crate) role: Role,
    pub(crate) operand: Expr,
    /// What stands in front of the derivative. It has no derivative of its own.
    pub(crate) factor: Expr,
    /// These are curvilinear if the derivative is one axis's term of such a divergence, and so includes the areas of
    /// the faces. The methods below ignore the areas, which change neither the highest derivative nor its sign.
    pub(crate) coordinates: Coordinates,
    /// If the term is a drift −a·u_x that has been made a flux of u: the velocity a, as a length per time even along an angle.
    /// The factor then stands for that velocity. In any other term it stands for the reciprocal of a capacity.
    pub(crate) drift: Option<Expr>,
}

impl Term {
    pub(crate) fn new(role: Role, operand: &Expr) -> Term {
        Term { role, operand: operand.clone(), factor: 1.0.into(), coordinates: Coordinates::Cartesian, drift: None }
    }

    /// A term with a factor in front. Its constant goes inside the derivative, so that terms which differ only by a
    /// constant share one flux on the faces.
    pub(crate) fn with_factor(role: Role, operand: &Expr, factor: &Expr) -> Term {
        match (factor.as_constant(), factor.factored()) {
            (Some(constant), _) => Term::new(role, &(operand * constant)),
            (None, (constant, factor)) => Term { factor: factor.clone(), ..Term::new(role, &(operand * constant)) },
        }
    }

    /// Adds this term to a list, into one with the same role, factor and coordinates if there is one.
    pub(crate) fn join(self, terms: &mut Vec<Term>) {
        let is_alike = |other: &Term| {
            (other.role, other.coordinates) == (self.role, self.coordinates) && other.factor.is_same(&self.factor)
        };
        match terms.iter_mut().find(|other| is_alike(other)) {
            Some(other) => other.operand = &other.operand + self.operand,
            None => terms.push(self),
        }
    }

    /// The constant k, if this term is the divergence of k times a field's gradient along the same axis.
    pub(crate) fn multiple_of_slope(&self, field: usize) -> Option<f64> {
        let Role::Divergence(axis) = self.role else { return None };
        let (multiple, rest) = self.operand.factored();
        rest.is_same(&self.coordinates.gradient_along(&Expr::field(field), axis)).then_some(multiple)
    }

    /// The velocity or the diffusivity that the term gives a field along an axis. The largest
    /// magnitude of that over the grid is the term's bound.
    pub(crate) fn slope(&self, field: usize, axis: Axis) -> Expr {
        if self.role.axis().is_some_and(|other| other != axis) {
            return 0.0.into();
        }
        match self.role {
            Role::Flux(_) | Role::Diffusion(_) => self.operand.derivative(Variable::field(field)) * &self.factor,
            Role::Hamiltonian | Role::Divergence(_) => {
                self.operand.derivative(Variable::gradient(field, axis)) * &self.factor
            }
            Role::Wave(_) => self.factor.apply(Unary::Sqrt),
            Role::Source => 0.0.into(),
        }
    }

    /// The term with the sign that it has on the left of u_t + … = 0, and with its derivatives carried out by the chain
    /// rule. The paper's wall closures substitute the boundary data into this form.
    pub(crate) fn expanded(&self) -> Expr {
        let derivative = match self.role {
            Role::Flux(axis) => self.operand.along(axis),
            Role::Hamiltonian => self.operand.expanded(),
            Role::Diffusion(axis) | Role::Wave(axis) => -self.operand.along(axis).along(axis),
            Role::Divergence(axis) => -self.operand.along(axis),
            Role::Source => -self.operand.expanded(),
        };
        &self.factor * derivative
    }
}
