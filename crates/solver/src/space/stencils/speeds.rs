//! How fast fluxes carry the fields along one axis.
//!
//! Fields whose fluxes depend on each other, directly or not, form a *family*. For the Jacobian J of a
//! family of n, let m = tr J/n and s² = tr J²/n − m². These are the mean and the variance of the
//! eigenvalues, so by Samuelson's inequality each real one has |λ| ≤ |m| + s√(n − 1). That is exact for one
//! or two fields, and no change of units alters it.

use convolt_expr::{Expr, Unary, Variable};
use convolt_kernels::Axis;

use super::families::Dependence;
use crate::formulas::{largest, magnitude};
use crate::terms::{Equation, Role};

/// One field's speeds along an axis.
pub(super) struct Speeds {
    /// At least the fastest wave of its family, and of any family that its flux depends on.
    pub(super) upper_bound: Expr,
    /// At most the fastest wave of its family: the root of the eigenvalues' mean square.
    pub(super) lower_bound: Expr,
    /// −s² as a share of the size of the terms in it. Where that is positive, some eigenvalue is not real.
    pub(super) ellipticity: Expr,
    /// Whether its flux depends on another field that has one, or the reverse.
    pub(super) is_coupled: bool,
}

impl Speeds {
    /// For each equation.
    pub(super) fn all(equations: &[Equation], axis: Axis) -> Vec<Speeds> {
        let all = 0..equations.len();
        let row = |equation: &Equation| {
            let fluxes = equation.terms_in(Role::Flux(axis));
            let entry = |j| fluxes.clone().map(|term| term.operand.derivative(Variable::field(j)) * &term.factor).sum();
            all.clone().map(entry).collect()
        };
        let jacobian: Vec<Vec<Expr>> = equations.iter().map(row).collect();
        let dependence = Dependence::new(&jacobian);
        let (reaches, family) = (&dependence.reaches, |i: usize| dependence.family(i));
        let own: Vec<Speeds> = all.clone().map(|i| Speeds::of_family(&jacobian, &family(i))).collect();
        let joined = |i: usize| {
            let upstream = all.clone().filter(|&j| reaches[i][j] && family(j)[0] == j);
            let has_flux = |j: usize| equations[j].has(Role::Flux(axis));
            Speeds {
                upper_bound: largest(upstream.map(|j| own[j].upper_bound.clone())),
                lower_bound: own[i].lower_bound.clone(),
                ellipticity: own[i].ellipticity.clone(),
                is_coupled: has_flux(i)
                    && all.clone().any(|j| j != i && has_flux(j) && (reaches[i][j] || reaches[j][i])),
            }
        };
        all.clone().map(joined).collect()
    }

    fn of_family(jacobian: &[Vec<Expr>], members: &[usize]) -> Speeds {
        if let &[only] = members {
            let speed = magnitude(&jacobian[only][only]);
            return Speeds {
                upper_bound: speed.clone(),
                lower_bound: speed,
                ellipticity: 0.0.into(),
                is_coupled: false,
            };
        }
        let count = members.len() as f64;
        let products = || members.iter().flat_map(|&i| members.iter().map(move |&j| (i.min(j), i.max(j))));
        let products = || products().map(|(i, j)| &jacobian[i][j] * &jacobian[j][i]);
        let mean = members.iter().map(|&i| jacobian[i][i].clone()).sum::<Expr>() / count;
        let mean_square = products().sum::<Expr>() / count;
        let variance = &mean_square - mean.pow(2.0);
        Speeds {
            upper_bound: magnitude(&mean) + (magnitude(&variance) * (count - 1.0)).apply(Unary::Sqrt),
            lower_bound: magnitude(&mean_square).apply(Unary::Sqrt),
            ellipticity: -variance * count / products().map(|product| magnitude(&product)).sum::<Expr>(),
            is_coupled: true,
        }
    }
}
