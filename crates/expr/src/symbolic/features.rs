//! Where a formula does something sudden as its fields change, or as a pattern in space moves.
//!
//! A *threshold* is a formula that passes through zero at a jump, or on the flank of a peak. A narrow band or peak lies
//! between two thresholds, so a step that moves one way and crosses no more than one cannot pass over it. Thresholds are found by solving
//! for the argument: |T − 660| < 5 has T − 665 and T − 655, and exp(−((x − t)/w)²) has x − t − w and x − t + w.

use super::tree::Operation;
use crate::{Binary, Expr, Outermost, Table, Unary, Variable};

/// A table's peak counts if it stands out by this share of the table's range. Less is the scatter of measurements.
const PROMINENCE: f64 = 0.05;

/// Only so many peaks of one table count, the narrowest first, since each costs work at every point.
const MAX_PEAKS: usize = 8;

#[doc(hidden)]
impl Expr {
    /// The distinct thresholds that depend on a field, or on both position and time. None has a spatial derivative.
    pub fn thresholds(&self) -> Vec<Expr> {
        let (mut found, mut sigmoids) = (Vec::new(), Vec::<&Expr>::new());
        let nodes = self.nodes();
        for node in nodes.iter().filter(|node| changes(node)) {
            match (&node.0.operation, &node.0.arguments[..]) {
                (Operation::Binary(Binary::Less | Binary::LessOrEqual), [a, b]) => reach(&(a - b), 0.0, &mut found),
                (Operation::Unary(Unary::Sign), [a]) => reach(a, 0.0, &mut found),
                // One kink hides nothing, and nor do the two of a ramp. The feet of a tent do.
                (Operation::Binary(Binary::Min | Binary::Max), [a, b]) => found.extend(pairs(&(a - b), &[0.0])),
                (Operation::Unary(Unary::Exp), [a]) => found.extend(pairs(a, &[-1.0, 1.0])),
                (Operation::Unary(Unary::Cosh), [a]) => [-1.0, 1.0].into_iter().for_each(|at| reach(a, at, &mut found)),
                (Operation::Unary(Unary::Tanh | Unary::Atan) | Operation::Erf | Operation::Erfc, _) => {
                    sigmoids.push(node)
                }
                (Operation::Table(lookup), [a]) => {
                    flanks(&lookup.table).into_iter().for_each(|at| reach(a, at, &mut found))
                }
                _ => {}
            }
            // A divisor c + f(u) has halved the quotient where f = c. That covers Lorentz's peak and the logistic function.
            if let Some((rest, fixed)) = node.divisor().map(split).filter(|(_, fixed)| !fixed.is_zero()) {
                found.extend(pairs(&(&rest / fixed), &[1.0]));
                let is_exp = |part: &&Expr| matches!(part.0.operation, Operation::Unary(Unary::Exp));
                sigmoids.extend(nodes.iter().filter(|part| is_exp(part) && part.is_same(rest.factored().1)));
            }
        }
        for sigmoid in sigmoids {
            // A step-like function makes a peak by itself if it is used twice, as in 1 − tanh² a.
            let levels: &[f64] = if self.degree_in(sigmoid) > 1.0 { &[-1.0, 1.0] } else { &[0.0] };
            levels.iter().for_each(|&at| reach(&sigmoid.0.arguments[0], at, &mut found));
        }
        let mut distinct: Vec<Expr> = Vec::new();
        // One that jumps itself, as where a position wraps around, changes sign without passing through zero.
        let jumps = |threshold: &Expr| threshold.any_node(|part| part.0.operation.jumps() && changes(part));
        for threshold in found.into_iter().filter(|threshold| threshold.order() == 0 && !jumps(threshold)) {
            distinct.extend(distinct.iter().all(|known| !known.is_same(&threshold)).then_some(threshold));
        }
        distinct
    }

    /// Each divisor that is a polynomial in the variable with a constant term, as K + u is. Its roots are poles.
    pub fn poles(&self, variable: Variable) -> Vec<Expr> {
        let is_polynomial = |divisor: &Expr| {
            !divisor.any_node(|part| {
                let is_arithmetic = matches!(
                    part.0.operation,
                    Operation::Variable(_) | Operation::Binary(Binary::Add | Binary::Multiply | Binary::Power)
                );
                part.depends_on(variable) && !is_arithmetic
            })
        };
        let divisors = self.divisors().into_iter().filter(|divisor| divisor.depends_on(variable));
        divisors
            .filter(|divisor| divisor.order() == 0 && is_polynomial(divisor) && !split(divisor).1.is_zero())
            .collect()
    }

    /// All that this formula divides by.
    pub fn divisors(&self) -> Vec<Expr> {
        self.nodes().iter().filter_map(|node| node.divisor().cloned()).collect()
    }

    fn divisor(&self) -> Option<&Expr> {
        match self.outermost() {
            Outermost::Binary(Binary::Divide, _, divisor) => Some(divisor),
            Outermost::Binary(Binary::Power, base, power) if power.as_constant()? < 0.0 => Some(base),
            _ => None,
        }
    }

    /// Every node once, each after its arguments.
    pub(crate) fn nodes(&self) -> Vec<Expr> {
        let mut nodes = Vec::new();
        self.bottom_up(&mut |node, _: Vec<()>| nodes.push(node.clone()));
        nodes
    }

    /// How often a part is multiplied or divided by itself.
    fn degree_in(&self, part: &Expr) -> f64 {
        self.bottom_up(&mut |node, inner: Vec<f64>| match node.outermost() {
            _ if node.is_same(part) => 1.0,
            Outermost::Binary(Binary::Multiply | Binary::Divide, ..) => inner[0] + inner[1],
            Outermost::Binary(Binary::Power, _, power) => inner[0] * power.as_constant().map_or(1.0, f64::abs),
            _ => inner.into_iter().fold(0.0, f64::max),
        })
    }
}

/// Whether a formula changes within a step in a way that is not known beforehand for all points at once.
fn changes(formula: &Expr) -> bool {
    formula.has_fields() || (formula.depends_on(Variable::Time) && formula.varies_in_space())
}

/// The summands of a formula that change.
fn changing_summands(formula: &Expr) -> Vec<Expr> {
    let (factor, rest) = formula.factored();
    match rest.outermost() {
        _ if !changes(formula) => Vec::new(),
        Outermost::Binary(Binary::Add, a, b) if changes(a) || changes(b) => {
            [a, b].into_iter().flat_map(changing_summands).map(|part| part * factor).collect()
        }
        _ => vec![formula.clone()],
    }
}

/// A formula as the sum of what changes and what does not.
fn split(formula: &Expr) -> (Expr, Expr) {
    let parts = changing_summands(formula);
    fn fixed(formula: &Expr) -> Expr {
        let (factor, rest) = formula.factored();
        match rest.outermost() {
            _ if !changes(formula) => formula.clone(),
            Outermost::Binary(Binary::Add, a, b) if changes(a) || changes(b) => (fixed(a) + fixed(b)) * factor,
            _ => 0.0.into(),
        }
    }
    (parts.into_iter().sum(), fixed(formula))
}

/// The thresholds at which a formula reaches some levels, for each level that it reaches more than once.
fn pairs(formula: &Expr, levels: &[f64]) -> Vec<Expr> {
    let at = |&level: &f64| {
        let mut found = Vec::new();
        reach(formula, level, &mut found);
        found
    };
    levels.iter().map(at).filter(|found| found.len() > 1).flatten().collect()
}

/// Adds the thresholds at which a formula reaches a level.
fn reach(formula: &Expr, level: impl Into<Expr>, found: &mut Vec<Expr>) {
    let (level, before) = (level.into(), found.len());
    if !changes(formula) || level.as_constant().is_some_and(f64::is_nan) {
        return;
    }
    let mut either_sign = |inner: &Expr, size: Expr| {
        if size.as_constant().is_none_or(|size| size >= 0.0) {
            [size.clone(), -size].into_iter().for_each(|level| reach(inner, level, found));
        }
    };
    match (&formula.0.operation, &formula.0.arguments[..]) {
        (Operation::Unary(Unary::Abs), [a]) => either_sign(a, level),
        (Operation::Binary(Binary::Power), [a, n]) if n.as_constant().is_some_and(|n| n > 0.0 && n % 2.0 == 0.0) => {
            either_sign(a, level.pow(1.0 / n.clone()))
        }
        (Operation::Binary(Binary::Multiply), [a, b]) if a.is_same(b) => either_sign(a, level.apply(Unary::Sqrt)),
        (Operation::Unary(Unary::Sqrt), [a]) => reach(a, &level * &level, found),
        (Operation::Binary(Binary::Multiply), [a, b]) if !changes(a) && changes(b) => reach(b, level / a, found),
        (Operation::Binary(Binary::Multiply), [a, b]) if !changes(b) && changes(a) => reach(a, level / b, found),
        (Operation::Binary(Binary::Divide), [a, b]) if !changes(b) && changes(a) => reach(a, level * b, found),
        (Operation::Binary(Binary::Multiply), [a, b]) if level.is_zero() && changes(a) => {
            [a, b].into_iter().for_each(|factor| reach(factor, 0.0, found))
        }
        (Operation::Binary(Binary::Min | Binary::Max), [a, b]) if changes(a) || changes(b) => {
            [a, b].into_iter().for_each(|branch| reach(branch, &level, found))
        }
        (Operation::Binary(Binary::Add), [a, b]) if changes(a) || changes(b) => {
            let (parts, level_of_parts) = (changing_summands(formula), &level - split(formula).1);
            if let [only] = &parts[..] {
                return reach(only, level_of_parts, found);
            }
            // A sum of squares is within its level only where each of them is, so a spot lies within a square.
            for part in &parts {
                let mut own = Vec::new();
                reach(part, &level_of_parts, &mut own);
                found.extend(own.drain(..).filter(|_| is_even(part)));
            }
            if found.len() == before || !parts.iter().all(is_even) {
                found.push(formula - level);
            }
        }
        _ => found.push(formula - level),
    }
}

/// Whether a formula is a multiple of a magnitude or of an even power.
fn is_even(formula: &Expr) -> bool {
    match (&formula.0.operation, &formula.0.arguments[..]) {
        (Operation::Unary(Unary::Abs), _) => true,
        (Operation::Binary(Binary::Power), [_, n]) => n.as_constant().is_some_and(|n| n % 2.0 == 0.0),
        (Operation::Binary(Binary::Multiply), [a, b]) if !changes(a) => is_even(b),
        (Operation::Binary(Binary::Multiply | Binary::Divide), [a, b]) if !changes(b) => is_even(a),
        (Operation::Binary(Binary::Multiply), [a, b]) => a.is_same(b),
        _ => false,
    }
}

/// The arguments at which a table is halfway up each side of its peaks and its dips.
fn flanks(table: &Table) -> Vec<f64> {
    let (arguments, count) = (table.arguments(), table.values().len());
    let [low, high] = super::interval::hull(table.values().iter().copied());
    let mut peaks: Vec<[f64; 2]> = Vec::new();
    for (sign, top) in [1.0, -1.0].into_iter().flat_map(|sign| (1..count).map(move |top| (sign, top))) {
        let height = |row: usize| sign * table.values()[row];
        if height(top) <= height(top - 1) {
            continue;
        }
        let sides = [Vec::from_iter((0..top).rev()), Vec::from_iter(top + 1..count)];
        // The prominence is the height above the higher of the lowest points on the two ways to higher ground.
        let lowest = |rows: &Vec<usize>| {
            rows.iter().map(|&row| height(row)).take_while(|&own| own <= height(top)).fold(height(top), f64::min)
        };
        let prominence = height(top) - lowest(&sides[0]).max(lowest(&sides[1]));
        if prominence > PROMINENCE * (high - low) {
            let half = height(top) - prominence / 2.0;
            peaks.push(sides.map(|rows| {
                let outer = *rows.iter().find(|&&row| height(row) < half).expect("the lowest point is lower");
                let inner = if outer < top { outer + 1 } else { outer - 1 };
                let share = (half - height(outer)) / (height(inner) - height(outer));
                arguments[outer] + share * (arguments[inner] - arguments[outer])
            }));
        }
    }
    peaks.sort_by(|a, b| (a[1] - a[0]).total_cmp(&(b[1] - b[0])));
    peaks.into_iter().take(MAX_PEAKS).flatten().collect()
}
