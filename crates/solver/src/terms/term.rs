//! One term of an equation: its operand, what is done to that, its bound and its form at a wall.

use convolt_expr::{Expr, Variable};
use convolt_kernels::Axis;

/// What a term does with its operand.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Role {
    /// Adds −∂f to u_t.
    Flux(Axis),
    /// Adds −H to u_t.
    Hamiltonian,
    /// Adds ∂²g to u_t.
    Diffusion(Axis),
    /// Adds c²∂²u to u_tt, with this c.
    Wave(Axis, f64),
    /// Adds s to u_t, or to a wave's u_tt.
    Source,
}

impl Role {
    /// The axis along which the operand is differentiated, if it is.
    pub(crate) fn axis(self) -> Option<Axis> {
        match self {
            Role::Flux(axis) | Role::Diffusion(axis) | Role::Wave(axis, _) => Some(axis),
            Role::Hamiltonian | Role::Source => None,
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Term {
    pub(crate) role: Role,
    pub(crate) operand: Expr,
}

impl Term {
    pub(super) fn new(role: Role, operand: &Expr) -> Term {
        Term { role, operand: operand.clone() }
    }

    /// The velocity or the diffusivity that the term gives a field along an axis. The largest
    /// magnitude of that over the grid is the term's bound.
    pub(crate) fn slope(&self, field: usize, axis: Axis) -> Expr {
        match self.role {
            Role::Flux(own) | Role::Diffusion(own) if own == axis => self.operand.derivative(Variable::field(field)),
            Role::Wave(own, speed) if own == axis => speed.into(),
            Role::Hamiltonian => self.operand.derivative(Variable::gradient(field, axis)),
            Role::Flux(_) | Role::Diffusion(_) | Role::Wave(..) | Role::Source => 0.0.into(),
        }
    }

    /// The term as it stands beside u_t, with its derivatives carried out by the chain rule. A wall
    /// puts its data into this form.
    pub(crate) fn expanded(&self) -> Expr {
        match self.role {
            Role::Flux(axis) => self.operand.along(axis),
            Role::Hamiltonian => self.operand.clone(),
            Role::Diffusion(axis) => -self.operand.along(axis).along(axis),
            Role::Wave(axis, speed) => self.operand.along(axis).along(axis) * -(speed * speed),
            Role::Source => -&self.operand,
        }
    }
}
