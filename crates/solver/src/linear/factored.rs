//! Approximate factorization, as in ADI methods (Douglas, 1962; Beam and Warming, 1976):
//!
//! ```text
//! I − γΔt ∂F/∂u  ≈  (I − γΔt J) (I − γΔt A_x) (I − γΔt A_y) (I − γΔt A_z)
//! ```
//!
//! J couples the unknowns at one point. Each A couples one unknown to itself along one axis, and is tridiagonal. So a solve
//! costs O(N) and needs no iteration. J is solved with first, so that no line solve spreads the large rates of a stiff
//! reaction. The product differs from the sum by O(Δt²), which costs a W-method no order, but see `repairs`.

use convolt_expr::forms::magnitude;
use convolt_expr::{Binary, Expr};
use convolt_kernels::Axis;

use super::{Hidden, LinearSolver, Linearization, ReactionFactor, Repairs, boosts, hidden_error, slaves_a_field};
use crate::program::{Builder, LineMatrix, Parameter, Place, Value, in_state};
use crate::space::{Stage, WallIncrement};

pub(crate) struct Factored {
    /// The state and the time at which the matrices are frozen.
    start: Vec<Value>,
    time: Parameter,
    capacities: Vec<Expr>,
    reactions: ReactionFactor,
    /// γΔt times a bound on the rates in the line solves, and the correction that it gives the reactions.
    fastest: Option<Expr>,
    correction: Option<ReactionFactor>,
    /// Per unknown and axis: the matrix of its diffusion and transport, and the one for its fourth derivative.
    lines: Vec<[Option<LineMatrix>; 3]>,
    smoothing: Vec<[Option<LineMatrix>; 3]>,
}

impl LinearSolver for Factored {
    fn prepare(stage: &mut Stage<'_>, scale: &Expr, more: &Linearization) -> Factored {
        let (count, reactions) = (stage.model.unknowns.len(), ReactionFactor::new(stage, scale, more));
        let (mut lines, mut smoothing) = (vec![[None; 3]; count], vec![[None; 3]; count]);
        // The factors for fourth derivatives need formulas on the faces, where the arrays of `more` have no values.
        let capacities = (0..count).map(|unknown| stage.model.capacity(unknown)).collect();
        let on_faces = Linearization { capacities, entries: Vec::new() };
        let reactions_on_faces = ReactionFactor::new(stage, scale, &on_faces);
        for unknown in 0..count {
            let divisor = reactions.divisor(unknown).unwrap_or(1.0.into()) * more.capacity(unknown);
            let divisor_on_faces = reactions_on_faces.divisor(unknown).unwrap_or(1.0.into());
            for axis in stage.model.grid.axes() {
                lines[unknown][axis] =
                    stage.line_matrix(unknown, axis, [scale, &divisor], &boosts(stage, unknown, axis, scale));
                smoothing[unknown][axis] = stage.smoothing_matrix(unknown, axis, [scale, &divisor_on_faces]);
            }
            // Walls that move read their matrices at every stage.
            if stage.has_moving_wall(unknown) {
                let arrays = lines[unknown].into_iter().flatten().flat_map(LineMatrix::arrays);
                arrays.for_each(|array| stage.builder.store_unless_line(array));
            }
        }
        let capacities = (0..count).map(|unknown| more.capacity(unknown)).collect();
        // A line solve carries what happens in a fast layer into a slow one, so the bound must hold for the whole grid.
        let fastest = stage.fastest_line_rate().filter(|rate| slaves_a_field(stage, rate));
        let fastest = fastest.map(|rate| rate.combine(Binary::Max, Parameter::LineRate.expr()) * scale);
        let correction = fastest.as_ref().and_then(|fastest| reactions.correction(fastest));
        Factored {
            start: stage.state.clone(),
            time: stage.time,
            capacities,
            reactions,
            fastest,
            correction,
            lines,
            smoothing,
        }
    }

    fn solve(&self, stage: &mut Stage<'_>, right_sides: &[Expr], walls: &WallIncrement) -> Vec<Value> {
        let mut stage = stage.at(&self.start, self.time);
        let with_walls = |(unknown, right_side): (usize, &Expr)| {
            let closures = stage.wall_right_side(unknown, walls, [None; 3]);
            stage.builder.map_with_closures(&(right_side / &self.capacities[unknown]), Place::Points, |_| closures)
        };
        let mut x: Vec<Value> = right_sides.iter().enumerate().map(with_walls).collect();
        match self.reactions.is_in_turn {
            true => {
                self.reactions.components.chunks(1).for_each(|own| self.solve_blocks(&mut stage, own, walls, &mut x))
            }
            false => self.solve_blocks(&mut stage, &self.reactions.components, walls, &mut x),
        }
        x
    }

    fn hidden_errors(&self, builder: &mut Builder, estimates: &[Value]) -> Vec<Hidden> {
        let of_unknown = |unknown: usize| {
            let mut products: Vec<Expr> = Vec::new();
            for axis in Axis::ALL.into_iter().filter(|_| self.count(unknown) > 1) {
                let matrices = [&self.lines, &self.smoothing].map(|all| all[unknown][axis]).into_iter().flatten();
                products.extend(matrices.map(|matrix| builder.multiply(matrix, estimates[unknown], axis).expr()));
            }
            let reacted = self.reactions.divisor(unknown).is_none().then(|| {
                let product = magnitude(&self.reactions.times(unknown, estimates));
                let most = self.fastest.as_ref().map(|fastest| self.reactions.most_hidden(unknown, fastest));
                most.map_or(product.clone(), |most| {
                    product.combine(Binary::Min, magnitude(&estimates[unknown].expr()) * most)
                })
            });
            let reacted = reacted.map(|product| in_state(&product, &self.time.expr(), &self.start));
            let [error, third_product] = hidden_error(&estimates[unknown].expr(), &products, reacted);
            Hidden { error, third_factor: [third_product, magnitude(&estimates[unknown].expr())] }
        };
        (0..estimates.len()).map(of_unknown).collect()
    }

    fn repairs(&self) -> Repairs {
        Repairs::of_factors((0..self.lines.len()).any(|unknown| self.count(unknown) > 1))
    }
}

impl Factored {
    /// Applies all factors to the entries of `x` for some blocks of the reactions.
    fn solve_blocks(&self, stage: &mut Stage<'_>, blocks: &[Vec<usize>], walls: &WallIncrement, x: &mut [Value]) {
        blocks.iter().for_each(|block| self.reactions.solve(stage, block, x));
        let (reacted, mut unknowns) = (x.to_vec(), blocks.concat());
        unknowns.sort_unstable();
        self.solve_lines(stage, &unknowns, walls, x);
        let Some(correction) = &self.correction else { return };
        unknowns.retain(|&unknown| correction.acts_on(unknown));
        let mut spread = x.to_vec();
        for &unknown in &unknowns {
            stage.builder.store(reacted[unknown]);
            spread[unknown] = stage.builder.array(&(x[unknown].expr() - reacted[unknown].expr()));
        }
        blocks
            .iter()
            .filter(|block| unknowns.contains(&block[0]))
            .for_each(|block| correction.solve(stage, block, &mut spread));
        unknowns.iter().for_each(|&own| x[own] = stage.builder.array(&(reacted[own].expr() + spread[own].expr())));
    }

    /// Applies the factors along all axes to the entries of `x` for some unknowns.
    fn solve_lines(&self, stage: &mut Stage<'_>, unknowns: &[usize], walls: &WallIncrement, x: &mut [Value]) {
        // Where Dirichlet data use other unknowns, those are solved for first.
        for is_dependent in [false, true] {
            let batch = Vec::from_iter(
                unknowns.iter().copied().filter(|&unknown| stage.has_dependent_wall(unknown) == is_dependent),
            );
            for &unknown in &batch {
                if is_dependent || stage.has_moving_wall(unknown) {
                    let mut closures = stage.wall_right_side(unknown, walls, self.lines[unknown]);
                    closures.extend(stage.dependent_increments(unknown, walls, x));
                    x[unknown] = stage.builder.map_with_closures(&x[unknown].expr(), Place::Points, |_| closures);
                }
            }
            for axis in stage.model.grid.axes() {
                self.solve_along(stage.builder, axis, &batch, x);
            }
        }
    }

    /// Applies the factors along an axis to the `values` of some unknowns.
    fn solve_along(&self, builder: &mut Builder, axis: Axis, unknowns: &[usize], values: &mut [Value]) {
        let mut solve = |matrices: &[[Option<LineMatrix>; 3]], values: &mut [Value]| {
            let system = |&unknown: &usize| Some((unknown, (matrices[unknown][axis]?, values[unknown])));
            let (solved, systems): (Vec<usize>, Vec<_>) = unknowns.iter().filter_map(system).unzip();
            solved.into_iter().zip(builder.solve_lines(axis, &systems)).for_each(|(unknown, x)| values[unknown] = x);
        };
        for matrices in [&self.lines, &self.smoothing, &self.smoothing] {
            solve(matrices, values);
        }
        // With T for the inverse of a smoothing matrix, these values are T²b by now, and must become T²(3 − 2T)b.
        let twice = values.to_vec();
        solve(&self.smoothing, values);
        for (value, twice) in values.iter_mut().zip(twice).filter(|(thrice, twice)| *thrice != twice) {
            builder.store(twice);
            *value = builder.map(&(twice.expr() * 3.0 - value.expr() * 2.0));
        }
    }

    /// How many of the factors stand in for one sum, in an unknown's solve.
    fn count(&self, unknown: usize) -> usize {
        let matrices = self.lines[unknown].iter().chain(&self.smoothing[unknown]).flatten().count();
        matrices + usize::from(self.reactions.divisor(unknown).is_none())
    }
}
