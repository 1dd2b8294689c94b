//! The factor I − γΔt J, where J is the Jacobian of the terms that have no derivatives.

use convolt_expr::forms::{magnitude, replaced, where_finite};
use convolt_expr::{Binary, Expr, Variable};

use super::Linearization;
use crate::program::{Parameter, Value};
use crate::space::Stage;

/// γΔt J_ii is cut off here for an unknown that grows by itself, so that its pivot stays at or above 1/2.
const MAX_GROWTH: f64 = 0.5;

/// Reactions and diffusion count as separate time scales where their rates differ by this factor. No analysis fixes more than
/// its order of magnitude. The [correction](ReactionFactor::correction) adds 40% to the cost of a step, and so is made only
/// where reactions are this much faster.
pub(super) const SLAVING: f64 = 10.0;

/// An infinite slope at zero is taken at this share of the allowed error instead. A value near zero may then change by
/// about that much in every step, and the test for a steady state adds up thousands of such changes.
const NEAR_ZERO: f64 = 1e-6;

/// An `entry` in an unknown's column of J, as the matrix takes it. A sink such as −√u has no slope at zero. With none in the
/// matrix, a point that has run empty would be filled by its neighbours and drained below zero, in step after step.
pub(super) fn regularized(&Stage { model, .. }: &Stage<'_>, entry: &Expr, unknown: usize) -> Expr {
    let is_bounded = |least: f64| model.enclose(&model.reactions.entry(unknown, unknown), [least, 1.0])[0].is_finite();
    // The slope is unbounded for fields within [0, 1], but not for fields at 1.
    if entry.is_zero() || is_bounded(0.0) || !is_bounded(1.0) {
        return entry.clone();
    }
    let (u, least) = (Expr::field(unknown), Parameter::Allowed(unknown).expr() * NEAR_ZERO);
    // A field that keeps its sign is at zero wherever a step has left it below.
    let size = Parameter::Undershoot(unknown).expr().select(&u, magnitude(&u));
    replaced(entry, Variable::field(unknown), &size.combine(Binary::Less, &least).select(&least, &u))
}

/// Whether reactions among several unknowns can be far faster than the `line_rate`, the fastest in the line solves.
pub(crate) fn slaves_a_field(&Stage { model, .. }: &Stage<'_>, line_rate: &Expr) -> bool {
    let in_cycles = (0..model.unknowns.len()).filter(|&unknown| model.reactions.diagonal_block(unknown).len() > 1);
    let fastest = in_cycles.map(|unknown| model.fastest_reaction(unknown)).fold(0.0, f64::max);
    fastest > SLAVING * model.enclose(line_rate, [0.0; 2])[0]
}

pub(crate) struct ReactionFactor {
    /// γΔt J, by row and column. Each row is divided by its capacity.
    scaled: Vec<Vec<Expr>>,
    /// The unknowns of each of J's irreducible diagonal blocks, in the order of forward substitution.
    pub(crate) components: Vec<Vec<usize>>,
    /// Whether each block is solved for whole, line solves and all, before it enters the next. That takes more rounds of
    /// messages, but splits nothing off. It is needed where an unknown feeds others at a rate that varies in space, or the sum
    /// of their integrals would not be conserved.
    pub(crate) is_in_turn: bool,
}

impl ReactionFactor {
    /// `scale` is γΔt.
    pub(crate) fn new(stage: &Stage<'_>, scale: &Expr, more: &Linearization) -> ReactionFactor {
        let (jacobian, all) = (stage.model.reactions.plus(&more.entries), 0..stage.model.unknowns.len());
        let entry = |i, j| where_finite(regularized(stage, &jacobian.entry(i, j), j));
        let row = |i| all.clone().map(|j| entry(i, j) * scale / more.capacity(i)).collect();
        let (mut scaled, components): (Vec<Vec<Expr>>, _) =
            (all.clone().map(row).collect(), jacobian.diagonal_blocks());
        // Growth is not stiff, and solving with all of it would make long steps singular. Where an unknown grows by
        // itself, its whole column is scaled down, so that what the reactions conserve is still conserved.
        for lone in components.iter().filter_map(|component| (component.len() == 1).then_some(component[0])) {
            let growth = scaled[lone][lone].clone();
            let share =
                if growth.is_zero() { 1.0.into() } else { MAX_GROWTH / growth.combine(Binary::Max, MAX_GROWTH) };
            scaled.iter_mut().for_each(|row| row[lone] = &row[lone] * &share);
            scaled[lone][lone] = if growth.is_zero() { growth } else { growth.combine(Binary::Min, MAX_GROWTH) };
        }
        let feeds_unevenly = |lone: usize| {
            scaled[lone][lone].varies_in_space() && all.clone().any(|row| row != lone && !scaled[row][lone].is_zero())
        };
        let is_in_turn =
            !more.entries.is_empty() || components.iter().any(|own| own.len() == 1 && feeds_unevenly(own[0]));
        ReactionFactor { scaled, components, is_in_turn }
    }

    /// The factor 1 − sγΔt J that mends the splitting of the reactions from the line solves, if it is needed.
    ///
    /// Let y solve the reactions, and x the lines after them. Where one field is slaved to others by a fast reaction, x
    /// has smoothed it by its own diffusion, and so has moved it off their equilibrium. The correction
    ///
    /// ```text
    /// y + (1 − sγΔt J)⁻¹ (x − y)        s = 1/(1 + γΔt a)
    /// ```
    ///
    /// puts it back. Here a is the `fastest` rate in the line solves. For a mode of J with the rate j, the result is exact
    /// on the shortest wave and whenever j ≫ a, and is never larger than the exact one, so it is stable. It conserves what
    /// the reactions do.
    pub(crate) fn correction(&self, fastest: &Expr) -> Option<ReactionFactor> {
        let (all, share) = (0..self.scaled.len(), 1.0 / (1.0 + fastest.clone()));
        let is_together = |i: usize, j: usize| self.components.iter().any(|own| own.contains(&i) && own.contains(&j));
        let entry = |row: usize, column: usize| match self.divisor(column) {
            None if !self.is_in_turn || is_together(row, column) => &self.scaled[row][column] * &share,
            _ => 0.0.into(),
        };
        let scaled = all.clone().map(|row| all.clone().map(|column| entry(row, column)).collect()).collect();
        let is_needed = !fastest.is_zero() && all.clone().any(|unknown| self.divisor(unknown).is_none());
        is_needed.then(|| ReactionFactor { scaled, components: self.components.clone(), is_in_turn: self.is_in_turn })
    }

    /// The most by which a corrected solve divides a mode of an unknown's reaction beyond what it should: (1 + a + j)/(1 + j).
    pub(crate) fn most_hidden(&self, unknown: usize, fastest: &Expr) -> Expr {
        1.0 + fastest / (1.0 + (-&self.scaled[unknown][unknown]).combine(Binary::Max, 0.0))
    }

    /// Whether a row has any entry.
    pub(crate) fn acts_on(&self, row: usize) -> bool {
        !self.scaled[row].iter().all(Expr::is_zero)
    }

    /// D = 1 − γΔt J, if the line solves of an unknown can take that in. The product D (1 − γΔt A/D) is then
    /// 1 − γΔt (J + A) exactly. That needs an unknown which is a diagonal block by itself.
    pub(crate) fn divisor(&self, unknown: usize) -> Option<Expr> {
        (!self.is_in_cycle(unknown)).then(|| 1.0 - self.scaled[unknown][unknown].clone())
    }

    /// One row of (1 − γΔt J) x.
    pub(crate) fn times(&self, row: usize, x: &[Value]) -> Expr {
        x[row].expr() - self.scaled[row].iter().zip(x).map(|(entry, x_j)| entry * x_j.expr()).sum::<Expr>()
    }

    fn is_in_cycle(&self, unknown: usize) -> bool {
        self.components.iter().any(|component| component.len() > 1 && component.contains(&unknown))
    }

    /// Solves one `component`'s rows of (1 − γΔt J) x = b, with J taken at a stage. `x` comes with b in those rows, and with
    /// the solution in those of earlier components. An unknown keeps its b wherever it is imposed.
    pub(crate) fn solve(&self, stage: &mut Stage<'_>, component: &[usize], x: &mut [Value]) {
        let entry = |stage: &Stage<'_>, row: usize, column: usize| {
            stage.localized(&stage.model.is_imposed(row).select(0.0, &self.scaled[row][column]))
        };
        let sums = component.iter().map(|&row| {
            let solved = (0..x.len()).filter(|column| !component.contains(column));
            x[row].expr() + solved.map(|column| entry(stage, row, column) * x[column].expr()).sum::<Expr>()
        });
        let sums: Vec<Expr> = sums.collect();
        if let [lone] = *component {
            x[lone] = stage.builder.array(&(&sums[0] / (1.0 - entry(stage, lone, lone))));
            return;
        }
        let mut entries = Vec::new();
        for (row, column) in (0..component.len()).flat_map(|row| (0..component.len()).map(move |column| (row, column)))
        {
            let entry = entry(stage, component[row], component[column]);
            entries.extend((!entry.is_zero()).then(|| (row, column, stage.builder.map(&entry))));
        }
        let sums = sums.iter().map(|sum| stage.builder.array(sum)).collect();
        component.iter().zip(stage.builder.solve_points(entries, sums)).for_each(|(&row, array)| x[row] = array);
    }
}
