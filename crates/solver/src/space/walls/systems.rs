//! The walls of a system's row. They act on the intervals beyond the wall, and not through ghost points, so that a state in
//! balance stays so whatever its bed or its materials do there.
//!
//! ```text
//! condition          imbalance    dissipation    flux on the wall
//! Dirichlet, 0       odd          even           that of the wall's point
//! other Dirichlet    continued    continued      the same
//! Neumann            even         odd            the same
//! flux               even         odd            the data
//! outflow            0            0              the mean of the two beside it
//! ```
//!
//! At a solid wall, where the momentum is held at zero, these are the exact mirror image. A tracer that is held at zero
//! on an open wall is continued if it has a source there. At any wall but a solid one, an imbalance that is
//! all weight continues beyond it. That is a river's, whose weight friction bears, and it would be dammed otherwise.

use convolt_expr::forms::where_finite;
use convolt_expr::{Binary, Coordinates, Expr};
use convolt_kernels::{Axis, HALO, Side};

use crate::model::Condition;
use crate::program::{Place, Value};
use crate::space::Stage;

/// How an array on the intervals continues in a mirror, in a row whose unknown is even about it.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Parity {
    Even,
    Odd,
    /// Not at all, so it is NaN there.
    Undefined,
}

/// How far a system's intervals continue beyond its walls as they are.
#[derive(Clone, Copy)]
pub(crate) struct Continuation {
    /// On the intervals, with r for the imbalance over the sources: the share min(2r, 1)² of the sources that acts beyond the wall too.
    share: Value,
    /// That share over r, which turns the imbalance into those sources.
    multiple: Value,
    is_open: [bool; 2],
}

impl Stage<'_> {
    /// From a `momentum`'s imbalance and the integrals of its sources. None if no wall lets it through.
    pub(crate) fn continuation(
        &mut self,
        (momentum, axis): (usize, Axis),
        [imbalance, sources]: [&Expr; 2],
    ) -> Option<Continuation> {
        let ends = self.model.equations[momentum].ends[axis].as_ref().filter(|_| !sources.is_zero())?;
        let is_open = ends.each_ref().map(|end| !end.conditions().all(is_solid));
        // The imbalance is about that of the sources in a river, and far less in a lake. From half of it on, the depth is taken
        // to go on unchanged, so that a disturbed river returns to its normal depth.
        let ratio = where_finite(imbalance / sources).combine(Binary::Max, 0.0);
        let share = (&ratio * 2.0).combine(Binary::Min, 1.0).pow(2.0);
        is_open.contains(&true).then(|| {
            let [multiple, share] = [where_finite(&share / ratio), share]
                .map(|own| self.builder.map_at(&own, Place::Along(axis, 2 * HALO - 1)));
            Continuation { share, multiple, is_open }
        })
    }

    /// The source of an unknown that a fluid carries through a wall, as it does a tracer. It is zero for any other. Where it is not, the
    /// unknown's flux has a slope, so that a value of zero on the wall is no mirror.
    fn carried_source(&self, (unknown, axis): (usize, Axis), side: Side) -> Expr {
        let systems =
            self.model.systems.iter().filter(|system| system.axis == axis && system.row_of(unknown).is_some());
        let is_carried = systems.filter_map(|system| system.density).any(|density| {
            let end = self.model.equations[density.momentum].end(axis, side);
            unknown != density.unknown && end.is_some_and(|end| !end.conditions().any(is_solid))
        });
        if is_carried { self.model.equations[unknown].reaction() } else { 0.0.into() }
    }

    /// Gives an array on the intervals those beyond the walls that the faces inside read.
    pub(crate) fn close_intervals(
        &mut self,
        array: Value,
        wall: (usize, Axis),
        (parity, continuation): (Parity, Option<Continuation>),
    ) -> Value {
        let inside = |intervals: usize| array.at_depth(HALO + intervals);
        let beyond = |intervals: usize| {
            self.closures(array, wall, HALO - 1 - intervals, |side, condition| {
                let sign = if parity == Parity::Even { 1.0 } else { -1.0 };
                let ghost = match (parity, condition) {
                    (Parity::Undefined, _) => f64::NAN.into(),
                    (_, Condition::Dirichlet(data)) => {
                        let continued = inside(0).combine(Binary::Min, inside(1)).combine(Binary::Max, 0.0)
                            + inside(0).combine(Binary::Max, inside(1)).combine(Binary::Min, 0.0);
                        match data.is_zero() {
                            true => self.carried_source(wall, side).select(continued, inside(intervals) * -sign),
                            false => continued,
                        }
                    }
                    (_, Condition::Neumann(_) | Condition::Flux(_)) => inside(intervals) * sign,
                    (_, Condition::Outflow) => 0.0.into(),
                };
                Some(
                    match continuation.filter(|own| own.is_open[side] && !matches!(condition, Condition::Dirichlet(_)))
                    {
                        Some(own) => ghost * (1.0 - own.share.at_depth(HALO)) + own.multiple.at_depth(HALO) * inside(0),
                        None => ghost,
                    },
                )
            })
        };
        let closures = (0..HALO - 1).flat_map(beyond).collect();
        self.builder.apply_closures(array, closures)
    }

    /// A `flux` on the faces times their areas, with the face beyond each wall. `on_wall` is its value at the wall's point.
    pub(crate) fn close_system_flux(
        &mut self,
        [flux, on_wall]: [&Expr; 2],
        coordinates: Coordinates,
        wall @ (_, axis): (usize, Axis),
    ) -> Value {
        let area = coordinates.weight(axis);
        let weighted = self.builder.map_at(&(flux * &area), Place::Along(axis, 1));
        let grid = &self.model.grid;
        let closures = self.closures(weighted, wall, 0, |side, condition| {
            let inner = weighted.at_depth(1);
            let face = grid.end(axis, side) - side.outward() * grid.distance(axis, side, 0.5);
            Some(through_wall(condition, on_wall, &inner / area.value(&|_| face)) * &area * 2.0 - inner)
        });
        self.builder.apply_closures(weighted, closures)
    }

    /// The same for faces of one area, and for just the `excess` of a flux over the mean of its `wide` values.
    pub(crate) fn close_excess(&mut self, excess: &Expr, wide: Value, wall @ (_, axis): (usize, Axis)) -> Value {
        let excess = self.builder.array_at(excess, Place::Along(axis, 1));
        let on_wall = wide.at_depth(HALO);
        let [beyond, within] = [HALO - 1, HALO + 1].map(|depth| (&on_wall + wide.at_depth(depth)) * 0.5);
        let inner = within + excess.at_depth(1);
        let closures = self.closures(excess, wall, 0, |_, condition| {
            Some(through_wall(condition, &on_wall, inner.clone()) * 2.0 - &inner - &beyond)
        });
        self.builder.apply_closures(excess, closures)
    }

    /// Gives the integrals of a row's sources the interval beyond each wall.
    pub(crate) fn close_source_integrals(
        &mut self,
        integrals: Value,
        wall: (usize, Axis),
        continuation: Option<Continuation>,
    ) -> Value {
        let closures = self.closures(integrals, wall, HALO - 1, |_, condition| {
            let continued = continuation.map_or(0.0.into(), |own| own.share.at_depth(HALO));
            Some(
                integrals.at_depth(HALO) * if matches!(condition, Condition::Outflow) { continued } else { 1.0.into() },
            )
        });
        self.builder.apply_closures(integrals, closures)
    }
}

/// Whether a condition on a momentum lets no fluid through.
fn is_solid(condition: &Condition) -> bool {
    condition.dirichlet_data().is_some_and(Expr::is_zero)
}

/// The flux on a wall, but for the data of a `flux` condition, from those at the wall's point and on the `inner` face.
fn through_wall(condition: &Condition, on_wall: &Expr, inner: Expr) -> Expr {
    match condition {
        Condition::Flux(_) => 0.0.into(),
        Condition::Outflow => (on_wall + inner) * 0.5,
        Condition::Dirichlet(_) | Condition::Neumann(_) => on_wall.clone(),
    }
}
