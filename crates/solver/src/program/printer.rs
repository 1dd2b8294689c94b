//! A program as text, for `convolt graph --format operations`.

use std::collections::BTreeSet;

use convolt_expr::{Expr, Variable};

use super::{Convolution, Instruction, Op, Parameter, Program, Reduction, Stencil, Value, WallClosure};

impl Program {
    /// One line per operation, with the round of messages that it waits for. `state` names the arrays that a step
    /// starts from. A star marks what is stored; any other array is recomputed by each pass that needs it.
    pub(crate) fn text(&self, state: &[String]) -> String {
        let name = |value: Value| state.get(value.0).cloned().unwrap_or(format!("a{}", value.0));
        let names = |values: &[Value]| Vec::from_iter(values.iter().copied().map(name)).join(", ");
        let formula = |expr: &Expr| expr.text(&|variable| variable_name(variable, &name));
        let (mut lines, mut stage) = (vec![format!("state: {}", state.join(", "))], None);
        for Instruction { op, round, is_stored, stage: number } in self.live_instructions() {
            if stage.replace(number) != Some(number) {
                lines.push(format!("stage {}", number + 1));
            }
            let mut line = format!("  round {round:<2} {} ", if *is_stored { '*' } else { ' ' });
            if !op.outputs().is_empty() {
                line += &format!("{} = ", names(&op.outputs()));
            }
            lines.push(match op {
                Op::Map { expr, .. } => line + &formula(expr),
                // Written out, their shared parts would repeat for pages.
                Op::MapAll { .. } => format!("{line}formulas({})", names(&self.inputs(op))),
                Op::CloseWalls { input, .. } => format!("{line}close_walls({})", name(*input)),
                Op::Convolve { powers, scale, base, .. } => {
                    // A program has no field variables, so those can stand for the powers.
                    let series: Expr = (0..).zip(powers).map(|(power, &(_, weight))| Expr::field(power) * weight).sum();
                    let base: Expr = base.iter().map(|&(weight, array)| array.expr() * weight).sum();
                    line + &(base + scale.expr() * series).text(&|variable| match variable {
                        Variable::Field { index, .. } => self.nested(&powers[..=index], &name),
                        _ => variable_name(variable, &name),
                    })
                }
                _ => format!("{line}{}({})", self.verb(op), names(&self.inputs(op))),
            });
            let closures = if let Op::CloseWalls { closures, .. } = op { &closures[..] } else { &[] };
            for WallClosure { axis, side, depth, formula: value } in closures {
                lines.push(format!("               at {axis}_{side}, entry {depth}: {}", formula(value)));
            }
        }
        let maximum = |Reduction { name, expr }: &Reduction| format!("maximum {name}: {}", formula(expr));
        lines.extend(self.reductions.iter().map(maximum));
        lines.push(format!("new state: {}\n", names(&self.results)));
        lines.join("\n")
    }

    /// The instructions that a result, a maximum or a message depends on.
    fn live_instructions(&self) -> Vec<&Instruction> {
        let reduced = self.reductions.iter().flat_map(|reduction| Value::all_in(&reduction.expr));
        let (mut needed, mut live) = (BTreeSet::from_iter(reduced.chain(self.results.clone())), Vec::new());
        for (index, instruction) in self.instructions.iter().enumerate().rev() {
            let outputs = instruction.op.outputs();
            if instruction.is_stored || outputs.is_empty() || outputs.iter().any(|out| needed.contains(out)) {
                needed.extend(self.inputs(&instruction.op));
                live.push((index, instruction));
            }
        }
        // An exchange is created with its first operand and may gain more later, so it goes after the last of them.
        live.sort_by_key(|&(index, &Instruction { ref op, stage, round, .. })| {
            let position = self.inputs(op).into_iter().filter_map(|input| self.maker(input)).fold(index, usize::max);
            (stage, round, position, position > index, index)
        });
        live.into_iter().map(|(_, instruction)| instruction).collect()
    }

    /// Convolutions of each other's results, each with its weights of v, I_R and I_L.
    fn nested(&self, powers: &[(Convolution, f64)], name: &dyn Fn(Value) -> String) -> String {
        powers.iter().fold(name(self.operand(powers[0].0)), |inner, (Convolution { exchange, mix, .. }, _)| {
            let [right, left] = mix.sweeps.map(Option::unwrap_or_default);
            format!("convolve_{}{:?}({inner})", self.exchanges[*exchange].axis, [mix.operand, right, left])
        })
    }

    fn verb(&self, op: &Op) -> String {
        let along = |verb: &str, exchange: usize| format!("{verb}_{}", self.exchanges[exchange].axis);
        match *op {
            Op::Map { .. } | Op::MapAll { .. } | Op::CloseWalls { .. } | Op::Convolve { .. } => {
                unreachable!("these print as formulas")
            }
            Op::PackHalo { exchange } => along("send_halo", exchange),
            Op::Digest { axis, .. } => format!("digest_{axis}"),
            Op::ConvolveDigest { convolution, .. } => along("convolve_digest", convolution.exchange),
            Op::Quadrature { exchange, weno, .. } => along(weno.map_or("quadrature", |_| "weno_quadrature"), exchange),
            Op::SumCells { exchange, .. } => along("send_edge_sums", exchange),
            Op::Sweep { exchange, .. } => along("sweep", exchange),
            Op::AddCarry { exchange, .. } => along("add_carry", exchange),
            Op::FillGhosts { exchange, .. } => along("fill_ghosts", exchange),
            Op::ApplyStencil { stencil, axis, ref inputs, out } => match stencil {
                Stencil::Linear(linear) => {
                    let shrinkage = self.places[inputs[0].0].more() - self.places[out.0].more();
                    let mut weights = vec![0.0; shrinkage + 1];
                    for (weight, pair) in linear.pairs(shrinkage) {
                        pair.iter().for_each(|&(sign, place)| weights[place] += sign * weight);
                    }
                    linear.origin(shrinkage).inspect(|&middle| weights[middle] -= weights.iter().sum::<f64>());
                    let padding = weights.iter().position(|&weight| weight != 0.0).unwrap_or(0);
                    let used = weights[padding..weights.len() - padding].iter();
                    format!("stencil_{axis}{:?}", Vec::from_iter(used.map(|&weight| weight as f32)))
                }
                Stencil::UpwindFlux { .. } => format!("upwind_flux_{axis}"),
                Stencil::UpwindValue(_) => format!("upwind_value_{axis}"),
                Stencil::OneSided { toward, .. } => format!("{toward}_slope_{axis}"),
                Stencil::Roughness => format!("fourth_difference_{axis}"),
                Stencil::FluctuationFlux(_) => format!("fluctuation_flux_{axis}"),
                Stencil::ChordCorrection => format!("chord_correction_{axis}"),
                Stencil::Pick(Some(side)) => format!("{side}_neighbour_{axis}"),
                Stencil::Pick(None) => format!("without_ends_{axis}"),
                Stencil::Multiply(_) => format!("tridiagonal_product_{axis}"),
            },
            Op::PackRows { .. } => "transpose".into(),
            Op::Merge { axis, .. } => format!("symmetric_matrix_{axis}"),
            Op::Condense { exchange, .. } => along("send_interface", exchange),
            Op::SolveLines { exchange, .. } => along("solve_lines", exchange),
            Op::AddToTotal { total, .. } => format!("send_total_{total}"),
            Op::NegativeShare { total, .. } => format!("negative_share_of_total_{total}"),
            Op::SolvePoints { .. } => "solve_at_points".into(),
        }
    }
}

fn variable_name(variable: Variable, name: &dyn Fn(Value) -> String) -> String {
    match variable {
        Variable::Position(axis) => axis.to_string(),
        Variable::Array(number) => match Value::with_depth(number) {
            (value, 0) => name(value),
            (value, depth) => format!("{}[{depth}]", name(value)),
        },
        Variable::Parameter(index) => match Parameter::all().nth(index).expect("the list has no end") {
            Parameter::Time => "t".into(),
            Parameter::Step => "dt".into(),
            other => format!("{other:?}"),
        },
        Variable::Time | Variable::Field { .. } => unreachable!("a program has parameters and arrays for these"),
    }
}
