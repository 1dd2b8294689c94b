//! Features that are thinner than a cell, and for which no mean can stand in.

use convolt_expr::forms::at_time;
use convolt_expr::{Expr, Variable};

use super::{Averager, Cells};
use crate::model::sampling::spread_shares;
use crate::model::{Condition, End, Equation, Model, Role, System, Term, at_wall, summands};

impl Model {
    /// A warning about a feature that is thinner than a cell, and of a kind that is not averaged.
    pub(crate) fn missed_feature(&self) -> Option<String> {
        let (cells, time, written) = (Cells::of(&self.problem), &self.problem.time, Equation::all(&self.problem));
        let mut parts = self
            .systems
            .iter()
            .flat_map(|system| &system.rows)
            .flat_map(|row| row.parts.iter().map(|part| (row.unknown, part)));
        if let Some((unknown, _)) = parts
            .find(|(_, part)| part.operand.as_ref().is_some_and(|bed| !bed.has_fields() && cells.hides_feature(bed)))
        {
            return Some(format!(
                "the bed or the potential in the rate of `{}` has a feature that lies between two points, and the flow will not \
                 feel it; widen it to more than a cell, or use more cells",
                self.name(unknown)
            ));
        }
        let is_carrying =
            |term: &&Term| matches!(term.role, Role::Flux(_) | Role::Hamiltonian) && term.operand.has_fields();
        let hides_feature = |term: &Term| !term.operand.has_mean() && cells.hides_feature(&term.operand);
        if let Some(equation) =
            self.equations.iter().find(|own| own.terms.iter().filter(is_carrying).any(hides_feature))
        {
            return Some(format!(
                "the speed or the flux that carries `{}` has a feature that lies between two points, and the flow may not feel \
                 it; widen it to more than a cell, or use more cells",
                self.name(equation.field)
            ));
        }
        let averager = Averager::new(&self.problem);
        let has_sampled_inlet = |equation: &&Equation| {
            let is_sampled = |(axis, side, end): (_, _, &End)| {
                let jumps = |data: &Expr| {
                    averager.rough_parts(&at_wall(data, &self.grid, axis, side)).iter().any(|part| cells.jumps(part))
                };
                end.conditions().any(|own| matches!(own, Condition::Flux(data) if !data.has_mean() && jumps(data)))
            };
            equation.all_ends().any(is_sampled) && self.face_means(equation.field).is_none()
        };
        if let Some(equation) = self.equations.iter().find(has_sampled_inlet) {
            return Some(format!(
                "the flow that carries `{}` jumps along a `flux` inlet, whose width is then rounded to whole cells; put its rims midway \
                 between two points, or use more cells",
                self.name(equation.field)
            ));
        }
        let sources = |unknown: usize| written[unknown].terms_in(Role::Source).flat_map(|term| summands(&term.operand));
        let is_thin =
            |(_, source): (_, Expr)| source.has_fields() && !source.has_primitive() && cells.hides_feature(&source);
        if let Some(unknown) =
            self.systems.iter().flat_map(System::members).find(|&own| own < written.len() && sources(own).any(is_thin))
        {
            return Some(format!(
                "`{}` has a source that depends on the fields and lies between two points, so waves and flows will feel too little of a \
                 strong one; spread it over ten cells or more",
                self.name(unknown)
            ));
        }
        let times = spread_shares(7).map(|share| time.start + share * (time.end - time.start));
        let is_missed = |equation: &&Equation| {
            // What is averaged already must not count, so each part that stays in place is put aside.
            let fixed = |part: &Expr| (!part.depends_on(Variable::Time) && part.has_mean()).then(|| 1.0.into());
            let sources = equation.terms_in(Role::Source).map(|term| term.operand.rewrite(&mut { fixed }));
            let mut moving = sources.filter(|source| source.depends_on(Variable::Time) && !time.is_steady());
            moving.any(|source| times.clone().any(|time| cells.hides_feature(&at_time(&source, &time.into()))))
        };
        self.equations.iter().find(is_missed).map(|equation| {
            format!(
                "`{}` has a source that moves or changes its shape, and is narrower than a cell, so what it adds may be far off; write it with \
                 `point(…)`, widen it, or use more cells",
                self.name(equation.field)
            )
        })
    }
}
