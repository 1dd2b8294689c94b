//! The integral of a formula over one variable, as a table.

use std::sync::Arc;

use super::interval::hull;
use super::tape::Tape;
use super::tree::Operation;
use crate::{Binary, Expr, Table, Variable};

/// Between two rows the integrand varies by at most this share of itself. The table is exact at its rows, so its error is
/// of the order of this share squared.
const VARIATION: f64 = 1e-3;

/// Below this share of its largest value, the integrand counts as that large. The tail of a Gaussian would never end.
const FLOOR: f64 = 1e-7;

/// The table stops following the integrand after so many rows to one side, as it would on the way into a pole.
const MAX_ROWS: usize = 100_000;

/// It reaches this many doublings beyond the distance between the outermost thresholds.
const DOUBLINGS: i32 = 100;

/// The nodes in [0, 1] and the weights of Gauss's rule with three points.
const GAUSS: [[f64; 2]; 3] =
    [[0.112_701_665_379_258_3, 5.0 / 18.0], [0.5, 4.0 / 9.0], [0.887_298_334_620_741_7, 5.0 / 18.0]];

impl Expr {
    /// An antiderivative, if this formula is a combination of functions of the variable alone, with coefficients that do
    /// not use it. None, too, if the [thresholds](Expr::thresholds) of such a function are not where it is linear.
    #[doc(hidden)]
    pub fn antiderivative(&self, variable: Variable) -> Option<Expr> {
        let (integral, is_free) =
            (|part: &Expr| part.antiderivative(variable), |part: &Expr| !part.depends_on(variable));
        match (&self.0.operation, &self.0.arguments[..]) {
            _ if is_free(self) => Some(self * Expr::from(variable)),
            _ if self.variables() == [variable] => {
                Some(Expr::from(variable).through(&Arc::new(tabulated(self, variable)?)))
            }
            (Operation::Binary(Binary::Add), [a, b]) => Some(integral(a)? + integral(b)?),
            (Operation::Binary(Binary::Multiply), [a, b]) if is_free(a) => Some(a * integral(b)?),
            (Operation::Binary(function @ (Binary::Multiply | Binary::Divide)), [a, b]) if is_free(b) => {
                Some(integral(a)?.combine(*function, b))
            }
            (Operation::Select, [condition, a, b]) if is_free(condition) => {
                Some(condition.select(integral(a)?, integral(b)?))
            }
            _ => None,
        }
    }
}

fn tabulated(function: &Expr, variable: Variable) -> Option<Table> {
    let root = |threshold: &Expr| Some(-threshold.value(&|_| 0.0) / threshold.derivative(variable).as_constant()?);
    let mut marks: Vec<f64> = function.thresholds().iter().map(root).collect::<Option<_>>()?;
    for (table, argument) in function.tables() {
        marks.extend(table.arguments().iter().filter_map(|&knot| root(&(&argument - knot))));
    }
    marks.retain(|mark| mark.is_finite());
    marks.sort_by(f64::total_cmp);
    marks.dedup();
    // Rows at doubling distances from each mark see the whole of a peak there, and keep the interpolation's rounding small.
    let width = marks.windows(2).map(|pair| pair[1] - pair[0]).reduce(f64::min).unwrap_or(1.0);
    let (first, last) = (marks.first().copied().unwrap_or(0.0), marks.last().copied().unwrap_or(0.0));
    let mut breaks = marks.clone();
    for (index, &mark) in [first].iter().chain(&marks).enumerate().take(1 + marks.len().min(64)) {
        let farthest = if index == 0 { (last - first + width) * 2.0_f64.powi(DOUBLINGS) } else { last - first };
        let distances = (0..).map(|k| width * 2.0_f64.powi(k)).take_while(|&distance| distance <= farthest);
        breaks.extend(distances.flat_map(|distance| [mark - distance, mark + distance]));
    }
    breaks.sort_by(f64::total_cmp);
    breaks.dedup();

    let tape = Tape::new(function);
    let at = |argument: f64| tape.value(|_| argument);
    let middles = marks.windows(2).map(|pair| at(pair[0].midpoint(pair[1])).abs());
    let floor = FLOOR * middles.fold(at(first).abs(), f64::max);
    let start = breaks.partition_point(|&own| own < first);
    let downward = rows(breaks[..=start].iter().rev().copied(), &at, floor);
    Table::new(downward.into_iter().skip(1).rev().chain(rows(breaks[start..].iter().copied(), &at, floor)))
}

/// The integral from the first of some `breaks` to each of the others, and to as many places between as it needs. Beyond
/// where the integrand ends or cannot be followed, it goes on as a straight line.
fn rows(mut breaks: impl Iterator<Item = f64>, at: &dyn Fn(f64) -> f64, floor: f64) -> Vec<(f64, f64)> {
    let (mut rows, mut slope, mut has_ended) = (Vec::from_iter(breaks.next().map(|first| (first, 0.0))), 0.0, false);
    for end in breaks {
        let mut pending = vec![end];
        while let Some(&to) = pending.last() {
            let (from, so_far) = rows[rows.len() - 1];
            let values = GAUSS.map(|[node, _]| at(from + (to - from) * node));
            let mean: f64 = values.iter().zip(GAUSS).map(|(value, [_, weight])| value * weight).sum();
            let ([low, high], middle) = (hull(values), from.midpoint(to));
            let is_even = mean.is_finite() && high - low <= VARIATION * mean.abs().max(floor);
            if !has_ended && !is_even && middle != from && middle != to {
                pending.push(middle);
                continue;
            }
            has_ended |= !(so_far + mean * (to - from)).is_finite() || mean.abs() > 1e30 || rows.len() > MAX_ROWS;
            slope = if has_ended { slope } else { mean };
            rows.push((to, so_far + slope * (to - from)));
            pending.pop();
        }
    }
    rows
}

#[cfg(test)]
mod tests {
    use std::f64::consts::PI;

    use super::*;
    use crate::Scope;

    fn integral(formula: &str, [from, to]: [f64; 2]) -> Option<f64> {
        let mut scope = Scope::default();
        [("u", 0), ("v", 1)].into_iter().for_each(|(name, index)| scope.define(name, Expr::field(index)));
        let antiderivative = scope.parse(formula).unwrap().antiderivative(Variable::field(0))?;
        let at = |u: f64| antiderivative.value(&|variable| if variable == Variable::field(0) { u } else { 3.0 });
        Some(at(to) - at(from))
    }

    #[test]
    fn narrow_peaks_keep_their_area() {
        for (formula, expected) in [
            ("2 + 1e6*(abs(u - 660) < 1e-5)", 200.0 + 20.0),
            ("v*(2 + 1e4*exp(-((u - 660)/1e-3)^2))", 3.0 * (200.0 + 10.0 * PI.sqrt())),
            ("1e6/u^2 + 1e3*max(0, 1 - 100*abs(u - 660))", 1e6 / 600.0 - 1e6 / 700.0 + 10.0),
        ] {
            let found = integral(formula, [600.0, 700.0]).unwrap();
            assert!((found / expected - 1.0).abs() < 1e-5, "{formula}: {found}");
        }
    }

    #[test]
    fn a_peak_that_moves_with_another_variable_has_no_table() {
        assert_eq!(integral("1 + (abs(u - v) < 1)", [0.0, 9.0]), None);
    }
}
