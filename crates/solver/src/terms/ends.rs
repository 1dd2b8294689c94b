//! The condition at one end of an axis.

use convolt_expr::Expr;

use crate::Boundary;

/// An end that the paper's scheme knows.
#[derive(Clone, Debug)]
pub(crate) enum PlainEnd {
    Dirichlet(Expr),
    Neumann(Expr),
    Outflow,
}

#[derive(Clone, Debug)]
pub(crate) struct End(PlainEnd);

impl End {
    pub(super) fn new(boundary: &Boundary) -> End {
        End(match boundary {
            Boundary::Dirichlet(data) => PlainEnd::Dirichlet(data.clone()),
            Boundary::Neumann(data) => PlainEnd::Neumann(data.clone()),
            Boundary::Outflow => PlainEnd::Outflow,
        })
    }

    /// This end in the terms of the paper's scheme, if that knows it.
    pub(crate) fn plain(&self) -> Option<PlainEnd> {
        Some(self.0.clone())
    }
}
