//! The condition at one end of an axis.

use std::mem::discriminant;

use convolt_expr::{Expr, Variable};
use convolt_kernels::{Axis, Side};

use super::{around_cell, at_wall};
use crate::problem::{Boundary, Grid};

/// What holds at one point of a wall.
#[derive(Clone, Debug)]
pub(crate) enum Condition {
    Dirichlet(Expr),
    Neumann(Expr),
    Flux(Expr),
    Outflow,
}

impl Condition {
    pub(crate) fn data(&self) -> Option<&Expr> {
        match self {
            Condition::Dirichlet(data) | Condition::Neumann(data) | Condition::Flux(data) => Some(data),
            Condition::Outflow => None,
        }
    }

    pub(crate) fn dirichlet_data(&self) -> Option<&Expr> {
        match self {
            Condition::Dirichlet(data) => Some(data),
            Condition::Neumann(_) | Condition::Flux(_) | Condition::Outflow => None,
        }
    }
}

/// One wall of one field.
#[derive(Clone, Debug)]
pub(crate) struct End {
    /// Regions of the wall with their conditions. The first whose formula is not zero at a point applies there.
    patches: Vec<(Expr, Condition)>,
    elsewhere: Condition,
}

impl End {
    pub(crate) fn new(boundary: &Boundary) -> End {
        let all_over = |elsewhere| End { patches: Vec::new(), elsewhere };
        match boundary {
            Boundary::Dirichlet(data) => all_over(Condition::Dirichlet(data.expanded())),
            Boundary::Neumann(data) => all_over(Condition::Neumann(data.expanded())),
            Boundary::Flux(data) => all_over(Condition::Flux(data.expanded())),
            Boundary::Outflow => all_over(Condition::Outflow),
            Boundary::Where { region, inside, outside } => {
                let (inside, mut end) = (End::new(inside), End::new(outside));
                let inner = inside.patches.into_iter().map(|(part, condition)| (region.select(part, 0.0), condition));
                end.patches.splice(..0, inner.chain([(region.clone(), inside.elsewhere)]));
                end
            }
        }
    }

    /// The condition, if it is the same all over the wall.
    pub(crate) fn uniform(&self) -> Option<&Condition> {
        self.patches.is_empty().then_some(&self.elsewhere)
    }

    pub(crate) fn conditions(&self) -> impl Iterator<Item = &Condition> {
        self.patches.iter().map(|(_, condition)| condition).chain([&self.elsewhere])
    }

    /// Whether its regions are fixed and its Dirichlet data use no field, so that they can be evaluated in advance.
    pub(crate) fn imposes_known_values(&self) -> bool {
        self.regions().all(|region| !region.has_fields() && !region.depends_on(Variable::Time))
            && !self.conditions().filter_map(Condition::dirichlet_data).any(Expr::has_fields)
    }

    /// The regions and the data.
    pub(crate) fn formulas(&self) -> impl Iterator<Item = &Expr> {
        self.regions().chain(self.conditions().filter_map(Condition::data))
    }

    pub(crate) fn regions(&self) -> impl Iterator<Item = &Expr> {
        self.patches.iter().map(|(region, _)| region)
    }

    /// The same wall as one condition whose data change from region to region, if all its conditions are of one kind.
    pub(crate) fn merged(&self) -> End {
        let is_alike = self.conditions().all(|own| discriminant(own) == discriminant(&self.elsewhere));
        let data = self.choose(&0.0.into(), |condition| condition.data().cloned()).filter(|_| is_alike);
        let elsewhere = match (&self.elsewhere, data) {
            (Condition::Dirichlet(_), Some(data)) => Condition::Dirichlet(data),
            (Condition::Neumann(_), Some(data)) => Condition::Neumann(data),
            (Condition::Flux(_), Some(data)) => Condition::Flux(data),
            _ => return self.clone(),
        };
        End { patches: Vec::new(), elsewhere }
    }

    /// Not zero on the *ports* of a wall in parts: those with any condition but `flux`. None if it has none.
    pub(crate) fn ports(&self) -> Option<Expr> {
        let is_port = |condition: &Condition| (!matches!(condition, Condition::Flux(_))).then(|| 1.0.into());
        self.choose(&0.0.into(), is_port).filter(|_| self.uniform().is_none())
    }

    /// Not zero at the points whose cells a port covers, wholly or in part, on a wall across the `normal`.
    pub(crate) fn near_ports(&self, grid: &Grid, normal: Axis) -> Expr {
        self.ports().map_or(0.0.into(), |ports| around_cell(&ports, grid, normal).into_iter().sum::<Expr>() + ports)
    }

    /// A formula on this wall, with zero for it [near the ports](End::near_ports).
    pub(crate) fn away_from_ports(&self, formula: &Expr, grid: &Grid, (axis, side): (Axis, Side)) -> Expr {
        at_wall(&self.near_ports(grid, axis).select(0.0, formula), grid, axis, side)
    }

    /// The same regions with other conditions.
    pub(crate) fn map(&self, change: impl Fn(&Condition) -> Condition) -> End {
        let patches = self.patches.iter().map(|(region, condition)| (region.clone(), change(condition))).collect();
        End { patches, elsewhere: change(&self.elsewhere) }
    }

    /// One formula for the whole wall: the `value` for the condition at each point, or `unchanged` where that
    /// has none. None if no condition has one.
    pub(crate) fn choose(&self, unchanged: &Expr, value: impl FnMut(&Condition) -> Option<Expr>) -> Option<Expr> {
        let values: Vec<Option<Expr>> = self.conditions().map(value).collect();
        let at = |index: usize| values[index].clone().unwrap_or_else(|| unchanged.clone());
        let patches = self.patches.iter().enumerate().rev();
        let chosen = patches.fold(at(self.patches.len()), |rest, (index, (region, _))| region.select(at(index), rest));
        values.iter().any(Option::is_some).then_some(chosen)
    }
}
