//! The ghost points: how an array continues beyond a wall.
//!
//! Central stencils see a mirror image. It is odd about a Dirichlet wall, and otherwise even but for the slope on the wall. That
//! keeps the matrix of a wave symmetric, so that its eigenvalues stay real and no mode grows. Diffusion damps every mode, and so
//! can afford cubic extrapolation at a Dirichlet wall, which keeps the stencil's order.
//!
//! Upwind stencils see a straight line with a minmod-limited slope, so that a jump at the wall stays a jump. They see a mirror
//! image only where the wall really is a mirror. These are of second order, except the level ghosts at a system's
//! outflow, which are of first order.

use convolt_expr::forms::{is_finite, partial_derivative, positive_part, where_finite};
use convolt_expr::{Binary, Expr, Variable};
use convolt_kernels::{Axis, HALO, Side, lagrange_basis};

use crate::model::{Condition, at_wall};
use crate::program::{Place, Value, WallClosure};
use crate::space::{Stage, Use, owner};

/// A leaf of a formula as an array at the points: an unknown, or a derivative that stands inside another.
#[derive(Clone)]
pub(crate) struct Atom {
    pub(crate) formula: Expr,
    pub(crate) points: Value,
    /// The unknown whose boundary conditions apply to it.
    pub(crate) owner: usize,
}

/// A formula in terms of such arrays.
pub(crate) struct Composite {
    pub(crate) expr: Expr,
    pub(crate) atoms: Vec<Atom>,
}

/// The entry of an array with ghosts that lies so many `cells` inside the wall.
fn inside(wide: Value, cells: usize) -> Expr {
    wide.at_depth(HALO + cells)
}

/// The ghost u_−k = u_k + 2·distance·slope, for k = `cells` and a slope along the outward normal. None if the slope is zero,
/// since the ghosts hold the even image already.
fn sloped_image(wide: Value, cells: usize, slope: Expr, distance: f64) -> Option<Expr> {
    (!slope.is_zero()).then(|| inside(wide, cells) + slope * (2.0 * distance))
}

/// The slope of Robin data ∂u/∂n = −h(u − g), as upwind stencils see it. Where hΔx > 1, it is blended with the `step` of u over
/// the last cell, so that its response to u is at most 1/Δx. Otherwise the explicit transport would be as stiff as the wall.
fn tempered(slope: &Expr, unknown: usize, step: &Expr, spacing: f64) -> Expr {
    let excess = positive_part(-slope.derivative(Variable::field(unknown)) - 1.0 / spacing);
    (slope + &excess * step) / (1.0 + excess * spacing)
}

fn odd_image(wide: Value, cells: usize) -> Expr {
    inside(wide, 0) * 2.0 - inside(wide, cells)
}

/// Polynomial extrapolation from `count` entries, each with its distance inside the first, to a distance `beyond` the first.
pub(crate) fn extrapolated(count: usize, entry: impl Fn(usize) -> (f64, Expr), beyond: f64) -> Expr {
    let (depths, entries): (Vec<f64>, Vec<Expr>) = (0..count).map(entry).unzip();
    let bases = (0..count).map(|j| lagrange_basis(&depths, j, -beyond));
    entries.iter().zip(bases).map(|(entry, (numerator, denominator))| entry * (numerator[0] / denominator)).sum()
}

impl Stage<'_> {
    /// An atom's derivative along the outward normal, on a wall with this condition.
    fn outward_slope(&self, atom: &Atom, axis: Axis, side: Side, condition: &Condition) -> Expr {
        let step = |depth: usize| atom.points.at_depth(depth) - atom.points.at_depth(depth + 1);
        // The slope of the parabola through the last three points.
        let [near, far] = [1.0, 2.0].map(|cells| self.model.grid.depth(axis, side, cells));
        let from_inside = (step(0) * (2.0 / near + 2.0 / far) - step(1) * (2.0 * near / (far * (far - near))))
            / (2.0 * self.model.grid.spacing(axis));
        let is_unknown = atom.formula.order() == 0;
        match condition {
            Condition::Dirichlet(_) => from_inside,
            // The second condition of an equation of fourth order is that its inner operator has no slope on such a wall.
            _ if atom.formula.order_along(axis) >= 2 => 0.0.into(),
            _ if !is_unknown => from_inside,
            Condition::Neumann(data) => data.clone(),
            Condition::Flux(_) if self.model.equations[atom.owner].order_along(axis) > 2 => 0.0.into(),
            Condition::Flux(_) => from_inside,
            Condition::Outflow => self.is_leaving(atom.owner, axis, side) * from_inside,
        }
    }

    /// The derivative of a formula along an axis on a wall, by the chain rule from the slopes of its atoms.
    pub(crate) fn wall_derivative(&self, formula: &Composite, axis: Axis, side: Side) -> Expr {
        let through = |atom: &Atom| {
            let end = self.model.equations[atom.owner].end(axis, side).expect("every unknown has the same walls");
            let slope = end.choose(&0.0.into(), |condition| Some(self.outward_slope(atom, axis, side, condition)));
            formula.expr.derivative(Variable::Array(atom.points.0)) * slope.unwrap_or(0.0.into()) * side.outward()
        };
        formula.expr.derivative(Variable::Position(axis)) + formula.atoms.iter().map(through).sum::<Expr>()
    }

    /// 1 where an unknown may be extrapolated through an outflow, since nothing comes in. 0 where it repeats its last value.
    fn is_leaving(&self, unknown: usize, axis: Axis, side: Side) -> Expr {
        let equation = &self.model.equations[unknown];
        // Diffusion brings something in, unless it vanishes on the wall, as it does at zero variance in Heston's model.
        let diffuses = || !at_wall(&equation.coefficient_along(axis, 2), &self.model.grid, axis, side).is_zero();
        let is_only_carried = match equation.order_along(axis) {
            0 | 1 => true,
            2 => equation.has_own_highest(axis) && !diffuses(),
            _ => false,
        };
        if self.model.transport(unknown, axis).is_coupled || !is_only_carried {
            return 0.0.into();
        }
        let velocity: Expr = equation.velocities(axis).into_iter().sum();
        // Where the velocity depends on the gradient, [`Stage::close_outward_slope`] handles any inflow.
        if velocity.order() > 0 { 1.0.into() } else { Expr::from(0.0).combine(Binary::Less, velocity * side.outward()) }
    }

    /// A formula on the points and ghosts along an axis, for central stencils in the equation of `user`. Also returns it in
    /// terms of arrays at the points.
    pub(crate) fn with_central_ghosts(&mut self, formula: &Expr, axis: Axis, user: usize) -> (Value, Composite) {
        self.form_wall_gradients();
        let composite = self.composite(formula, user);
        let (owner, grid) = (owner(formula, user), &self.model.grid);
        let wide = self.once(Use::Central(axis, owner), formula, |stage| {
            let wide = match &composite.atoms[..] {
                [atom] if composite.expr.as_variable().is_some() => stage.builder.fill_ghosts(atom.points, axis),
                atoms => {
                    // Their ghosts at the walls do not matter, since the formula gets its own.
                    let wide = Vec::from_iter(atoms.iter().map(|atom| stage.builder.fill_ghosts(atom.points, axis)));
                    let widened = composite.expr.substitute(&|variable| {
                        Some(wide[atoms.iter().position(|atom| variable == Variable::Array(atom.points.0))?].expr())
                    });
                    stage.builder.map_at(&widened, Place::Along(axis, 2 * HALO))
                }
            };
            let is_mirrored = !composite.expr.depends_on(Variable::Position(axis));
            let ghost = |cells: usize| {
                let continued = |side: Side, count: usize| {
                    let depth = |cells: usize| grid.depth(axis, side, cells as f64);
                    Some(extrapolated(count, |k| (depth(k), inside(wide, k)), depth(cells)))
                };
                stage.closures(wide, (owner, axis), HALO - cells, |side, condition| match condition {
                    // Only the second derivative on the wall itself reaches the last ghost.
                    Condition::Dirichlet(_) if cells == HALO => None,
                    Condition::Dirichlet(_) if stage.model.diffuses(owner, axis) => continued(side, 4),
                    Condition::Dirichlet(data) => {
                        let curvature = stage.wall_curvature(formula, (axis, side), data);
                        // Ghost k is the odd image plus (kΔx)² u_xx. The second takes that term from the first, which spares a costly formula.
                        let bend = match cells == 1 || curvature.is_zero() {
                            true => curvature * grid.spacing(axis).powi(2),
                            false => (wide.at_depth(HALO - 1) - odd_image(wide, 1)) * 4.0,
                        };
                        Some(odd_image(wide, cells) + bend)
                    }
                    _ if stage.confines_data(owner, axis, condition) => continued(side, 3),
                    Condition::Neumann(_) | Condition::Flux(_) | Condition::Outflow => {
                        let slope = stage.wall_derivative(&composite, axis, side) * side.outward();
                        sloped_image(wide, cells, slope, grid.distance(axis, side, cells as f64))
                            .or((!is_mirrored).then(|| inside(wide, cells)))
                    }
                })
            };
            let closures = (1..stage.order).flat_map(ghost).collect();
            stage.builder.apply_closures(wide, closures)
        });
        (wide, composite)
    }

    /// The second derivative across a wall with the Dirichlet data g, for a wave on a plain grid. The equation gives it as
    /// (g_tt − s)/c², where s has all other terms, with g for u in the derivatives along the wall. That uses no derivative
    /// of an array, so it cannot feed back. It is taken as zero if the rate has one that g does not give, and for anything
    /// but such a wave.
    fn wall_curvature(&self, formula: &Expr, (axis, side): (Axis, Side), data: &Expr) -> Expr {
        let field = formula.fields().find(|&field| formula.as_variable() == Some(Variable::field(field)));
        let grid = &self.model.grid;
        let field = field.filter(|_| !data.has_fields() && grid.is_plain());
        let Some((field, (of_rate, _))) = field.and_then(|field| Some((field, self.model.wave(field, axis)?))) else {
            return 0.0.into();
        };
        let across = Variable::Field { index: field, derivatives: Axis::ALL.map(|other| 2 * u8::from(other == axis)) };
        let (sum, velocity) = (of_rate.right_side(), data.derivative(Variable::Time));
        let rest = sum.substitute(&|variable| match variable {
            _ if variable == across => Some(0.0.into()),
            Variable::Field { index, derivatives } if derivatives != [0; 3] && derivatives[axis] == 0 => {
                let given = [(field, data), (of_rate.field, &velocity)].into_iter().find(|given| given.0 == index)?;
                Some(partial_derivative(given.1.clone(), derivatives))
            }
            _ => None,
        });
        let square = at_wall(&sum.derivative(across), grid, axis, side);
        if rest.order() > 0 || square.order() > 0 {
            return 0.0.into();
        }
        where_finite((velocity.derivative(Variable::Time) - rest) / square)
    }

    /// An unknown on the points and ghosts along an axis, for upwind stencils.
    pub(crate) fn with_upwind_ghosts(&mut self, unknown: usize, axis: Axis) -> Value {
        self.form_wall_gradients();
        let (grid, is_coupled) = (&self.model.grid, self.model.transport(unknown, axis).is_coupled);
        let how = if self.walls(unknown, axis).count() == 0 { Use::Central(axis, unknown) } else { Use::Upwind(axis) };
        self.once(how, &Expr::field(unknown), |stage| {
            let wide = stage.builder.fill_ghosts(stage.state[unknown], axis);
            let [outer, inner] = [0, 1].map(|cells| inside(wide, cells) - inside(wide, cells + 1));
            let limited_step = outer.combine(Binary::Min, &inner).combine(Binary::Max, 0.0)
                + outer.combine(Binary::Max, &inner).combine(Binary::Min, 0.0);
            let ghost = |cells: usize| {
                let straight = |share: Expr| Some(inside(wide, 0) + share * &limited_step * cells as f64);
                stage.closures(wide, (unknown, axis), HALO - cells, |side, condition| match condition {
                    // In a system, a field that is held at zero is the momentum at a solid wall, which is a true mirror.
                    Condition::Dirichlet(data) if data.is_zero() && is_coupled => Some(odd_image(wide, cells)),
                    Condition::Dirichlet(_) | Condition::Flux(_) => straight(1.0.into()),
                    Condition::Neumann(data) if stage.model.diffuses(unknown, axis) => {
                        let slope = tempered(data, unknown, &limited_step, grid.distance(axis, side, 1.0));
                        sloped_image(wide, cells, slope, grid.distance(axis, side, cells as f64))
                    }
                    Condition::Neumann(data) => {
                        sloped_image(wide, cells, data.clone(), grid.distance(axis, side, cells as f64))
                    }
                    Condition::Outflow => straight(stage.is_leaving(unknown, axis, side)),
                })
            };
            let closures = (1..=HALO).flat_map(ghost).collect();
            stage.builder.apply_closures(wide, closures)
        })
    }

    /// A formula with no derivative, in terms of the unknowns' upwind arrays along an axis.
    pub(crate) fn on_upwind_arrays(&mut self, formula: &Expr, axis: Axis) -> Expr {
        let wide = Vec::from_iter(formula.fields().map(|index| (index, self.with_upwind_ghosts(index, axis))));
        self.localized(&formula.substitute(&|variable| {
            wide.iter().find(|(index, _)| variable == Variable::field(*index)).map(|(_, array)| array.expr())
        }))
    }

    /// A flux on the points and ghosts along an axis. It is never evaluated at a position beyond the grid, where it may have
    /// no meaning, so its dependence on position is extrapolated from inside. Where the ghost values are outside its domain, as
    /// a negative density would be, it repeats its value on the wall.
    pub(crate) fn flux_with_ghosts(&mut self, flux: &Expr, axis: Axis, user: usize) -> Value {
        let (grid, position) = (&self.model.grid, Variable::Position(axis));
        let (widened, is_plain) = (self.on_upwind_arrays(flux, axis), !flux.depends_on(position) && !flux.has_domain());
        let sides: Vec<Side> = self.walls(user, axis).map(|(side, _)| side).filter(|_| !is_plain).collect();
        self.builder.map_with_closures(&widened, Place::Along(axis, 2 * HALO), |wide| {
            let ghost = |side: Side, cells: usize| {
                let at = |cells_inside: usize| {
                    let index =
                        if side == Side::Lower { cells_inside } else { grid.cells[axis as usize] - cells_inside };
                    widened.substitute(&|variable| match variable {
                        Variable::Array(array) => Some(Value(array).at_depth(HALO - cells)),
                        _ => (variable == position).then(|| grid.coordinate(axis, index).into()),
                    })
                };
                let value = if flux.depends_on(position) { at(0) * 2.0 - at(cells) } else { at(0) };
                let formula = is_finite(&value).select(&value, inside(wide, 0));
                WallClosure { axis, side, depth: HALO - cells, formula }
            };
            sides.iter().flat_map(|&side| (1..=HALO).map(move |cells| ghost(side, cells))).collect()
        })
    }

    /// A velocity on the points and ghosts along an axis.
    pub(crate) fn velocity_with_ghosts(&mut self, velocity: &Expr, axis: Axis, user: usize) -> Value {
        self.once(Use::Velocity(axis), velocity, |stage| {
            let widened = stage.on_upwind_arrays(velocity, axis);
            let wide = stage.builder.map_at(&widened, Place::Along(axis, 2 * HALO));
            let image = |cells| stage.closures(wide, (user, axis), HALO - cells, |_, _| Some(inside(wide, cells)));
            let closures = (1..=HALO).filter(|_| velocity.varies_in_space()).flat_map(image).collect();
            stage.builder.apply_closures(wide, closures)
        })
    }
}
