//! What passes through a wall: the ghost fluxes, and the rate of the wall's own point.

use convolt_expr::{Binary, Expr, Variable};
use convolt_kernels::{Axis, Side};

use super::extrapolated;
use crate::model::{Condition, Model};
use crate::program::{Value, WallClosure};
use crate::space::{Stage, Standing};

impl Stage<'_> {
    /// The closures that give a central flux its faces beyond the walls. `on_walls` is its value on each wall.
    pub(crate) fn ghost_fluxes(
        &self,
        flux: Value,
        (formula, on_walls): (&Expr, &[Expr; 2]),
        wall: (usize, Axis),
        standing: Standing,
    ) -> Vec<WallClosure> {
        let outside = self.order / 2;
        let is_bare_slope =
            formula.fields().any(|index| formula.as_variable() == Some(Variable::gradient(index, wall.1)));
        let inside = |faces: usize| flux.at_depth(outside + faces);
        // These ghost fluxes reduce the fourth-order difference at the wall's point to the half-cell balance
        // (F_½ − F_wall)/(Δx/2), and keep F_wall out of the differences at all other points.
        let confined = |faces: usize, through: &Expr| match (outside, faces) {
            (1, _) => through * 2.0 - inside(0),
            (_, 0) => inside(0) * 2.0 - inside(1),
            _ => inside(0) * 75.0 - inside(1) * 26.0 - through * 48.0,
        };
        let ghost = |faces: usize| {
            self.closures(flux, wall, outside - 1 - faces, |side, condition| match condition {
                // The wall's own point is imposed, and only its neighbour needs a face there.
                Condition::Dirichlet(_) if standing == Standing::Term && faces + 1 == outside => None,
                Condition::Dirichlet(_) if self.model.diffuses(wall.0, wall.1) => {
                    Some(extrapolated(3, |k| (k as f64, inside(k)), (faces + 1) as f64))
                }
                // A flux that is just the field's slope has the right value there already, from the field's ghost points.
                Condition::Dirichlet(_) if standing == Standing::Term && is_bare_slope => None,
                Condition::Dirichlet(_) => Some(inside(faces)),
                Condition::Flux(_) if standing == Standing::Term => Some(confined(faces, &0.0.into())),
                _ if self.confines_data(wall.0, wall.1, condition) => Some(confined(faces, &on_walls[side])),
                Condition::Neumann(_) | Condition::Flux(_) | Condition::Outflow => {
                    Some(&on_walls[side] * 2.0 - inside(faces))
                }
            })
        };
        (0..outside).flat_map(ghost).collect()
    }

    /// Gives an upwind flux its face beyond each wall. It comes per unit of area, and `weighted` by the area.
    pub(crate) fn close_upwind_flux(
        &mut self,
        [flux, weighted]: [Value; 2],
        area: &Expr,
        wall: (usize, Axis),
    ) -> Value {
        let closures = self.closures(weighted, wall, 0, |_, condition| match condition {
            Condition::Flux(_) => Some(-weighted.at_depth(1)),
            // The flux on the wall is the mean of those beside it.
            _ => (weighted != flux).then(|| (flux.expr() + flux.at_depth(1)) * area - weighted.at_depth(1)),
        });
        self.builder.apply_closures(weighted, closures)
    }

    /// Sets a Hamiltonian's outward one-sided slope to zero where the flow enters through an outflow wall, so that what
    /// comes in is level with the wall's point.
    pub(crate) fn close_outward_slope(
        &mut self,
        slope: Value,
        velocity: &Expr,
        (unknown, axis, side): (usize, Axis, Side),
    ) -> Value {
        let enters = (velocity * side.outward()).combine(Binary::Less, 0.0);
        let closures = self.closures(slope, (unknown, axis), 0, |at, condition| {
            (at == side && matches!(condition, Condition::Outflow)).then(|| enters.select(0.0, slope.expr()))
        });
        self.builder.apply_closures(slope, closures)
    }

    /// Takes the data of `flux` walls off an unknown's rate, and sets the rate to zero on Dirichlet walls.
    pub(crate) fn rate_on_walls(&self, rate: Value, unknown: usize) -> Vec<WallClosure> {
        let Model { grid, geometry, .. } = self.model;
        let through_walls = grid.axes().flat_map(|axis| {
            self.closures(rate, (unknown, axis), 0, |_, condition| match condition {
                Condition::Flux(data) if !data.is_zero() => Some(rate.expr() - geometry.drained_by(data, axis)),
                Condition::Flux(_) | Condition::Dirichlet(_) | Condition::Neumann(_) | Condition::Outflow => None,
            })
        });
        through_walls.chain(self.where_imposed(rate, (unknown, grid.axes()), &0.0.into())).collect()
    }
}
