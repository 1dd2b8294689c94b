//! The checks of a grid, and of the boundary conditions that its coordinates require.

use std::f64::consts::{PI, TAU};

use convolt_expr::Coordinates;
use convolt_kernels::{Axis, Side};

use super::Boundary::{Dirichlet, Flux, Neumann};
use super::{Checked, Field, Grid, MAX_MAPPED_CELLS, is_positive, require};

/// Keeps products of point counts far from overflow.
const MAX_POINTS: f64 = 1e15;

impl Grid {
    /// Checks that the lists fit each other, and that the box has a meaning in its coordinates.
    pub fn validate(&self) -> Checked {
        let dimension = self.dimension();
        let message = format!("has {dimension} entries; give 1 to 3, one per axis");
        require((1..=3).contains(&dimension), "grid.cells", message)?;
        for (key, corner) in [("grid.lower", &self.lower), ("grid.upper", &self.upper)] {
            require(corner.len() == dimension, key, format!("needs {dimension} entries, one per entry of grid.cells"))?;
        }
        let message = "every axis needs at least 3 cells, the width of the halo";
        require(self.cells.iter().all(|&cells| cells >= 3), "grid.cells", message)?;
        let points: f64 = self.cells.iter().map(|&cells| cells as f64).product();
        require(points <= MAX_POINTS, "grid.cells", format!("{points:.1e} cells cannot fit in any memory; use fewer"))?;
        for axis in self.axes() {
            let message = format!("must be finite and above grid.lower along {}", self.name(axis));
            require(is_positive(self.spacing(axis)), "grid.upper", message)?;
        }
        let message = "was set for other cells or ends; stretch the axis after setting those";
        require(!Axis::ALL.into_iter().any(|axis| self.has_stale_stretch(axis)), "grid.stretch", message)?;
        if self.coordinates == Coordinates::Cartesian { Ok(()) } else { self.check_curved() }
    }

    fn check_curved(&self) -> Checked {
        let names = self.coordinates.names();
        let axes = names.join(" and ");
        let message =
            format!("has 3 entries, but these coordinates have only the axes {axes}; \"polar\" has r, phi and z");
        require(self.dimension() <= names.len(), "grid.cells", message)?;
        let message = format!("the limit in curved coordinates is {MAX_MAPPED_CELLS} cells along an axis; use fewer");
        require(self.cells.iter().all(|&cells| cells <= MAX_MAPPED_CELLS), "grid.cells", message)?;
        require(self.lower[0] >= 0.0, "grid.lower", "a radius cannot be negative; start r at 0 or above")?;
        match (self.coordinates, self.dimension()) {
            (Coordinates::Polar, 2..) => {
                let message = "a grid with phi cannot reach r = 0, where its cells shrink to nothing and one place \
                               would have many values; leave a small hole with `r_lower = { flux = 0 }`, or drop phi \
                               if nothing depends on it";
                require(self.lower[0] > 0.0, "grid.lower", message)?;
                let message = "phi spans more than a full turn; give angles in radians, as in \"2*pi\"";
                require(self.length(Axis::Y) <= TAU * (1.0 + 1e-4), "grid.upper", message)
            }
            (Coordinates::Spherical, 2) => {
                let message =
                    "theta runs from 0 at one pole to \"pi\" at the other; give angles in radians, within those";
                require(self.lower[1] >= 0.0, "grid.lower", message)?;
                require(self.upper[1] <= PI || self.is_pole(Axis::Y, Side::Upper), "grid.upper", message)
            }
            _ => Ok(()),
        }
    }
}

pub(crate) fn check_poles(grid: &Grid, field: &Field, axis: Axis) -> Checked {
    for side in Side::BOTH.into_iter().filter(|&side| grid.is_pole(axis, side)) {
        let end = field.boundary[axis].as_ref().map(|ends| &ends[side]);
        let is_zero =
            end.is_none_or(|end| matches!(end, Dirichlet(data) | Neumann(data) | Flux(data) if data.is_zero()));
        let message = "this end has no area, so nothing can be imposed on it or pass through it; remove the condition, \
                       write { dirichlet = 0 } for the component of a vector that points away from it, or add a source \
                       with `point(…)`";
        require(is_zero, field.wall_key(grid, axis, side), message)?;
    }
    Ok(())
}
