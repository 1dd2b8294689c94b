//! Writing a formula as infix text.

use std::collections::HashMap;
use std::fmt;

use super::table::Sampled;
use super::tree::Operation;
use crate::{Binary, Coordinates, Expr, Unary, Variable};

/// A repeated subformula of at most this many nodes, such as `2*a` or `sin(x)`, is written out at each use.
const MAX_UNNAMED_SIZE: u32 = 3;

/// How tightly the outermost operator of a text binds, from the loosest to the tightest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Precedence {
    Comparison,
    Sum,
    /// A chain of factors with a division in it. `2*a/b` is rounded differently from `2*(a/b)`, while the parser
    /// gives `2*a*b` and `2*(a*b)` the same tree, so only the quotient needs its parentheses.
    Quotient,
    Product,
    Sign,
    Power,
    Primary,
}

struct Text(String, Precedence);

impl Text {
    /// The text as an operand that must bind at least as tightly as `needed`.
    fn at(&self, needed: Precedence) -> String {
        if self.1 < needed { format!("({})", self.0) } else { self.0.clone() }
    }
}

impl Expr {
    /// This formula as a user would write it, with each variable spelled by `name`.
    ///
    /// A subformula that is repeated and not tiny gets a name, as in `s2*s2 + s1 where s1 = exp(a + b); s2 = s1/c`,
    /// so the length is linear in the number of distinct nodes. Each definition uses only those before it.
    ///
    /// The parser reads the formula and each definition back, except for what a problem file has no syntax for:
    /// `inf`, `NaN`, closures, tables, arrays, the indices of random numbers, and terms of a curved divergence.
    #[doc(hidden)]
    pub fn text(&self, name: &dyn Fn(Variable) -> String) -> String {
        // The distinct nodes in topological order, each with the numbers of its arguments.
        let (mut nodes, mut numbers, mut uses) = (Vec::new(), HashMap::new(), Vec::new());
        let root = self.bottom_up(&mut |node, arguments: Vec<usize>| {
            *numbers.entry((node.0.operation.key(), arguments.clone())).or_insert_with(|| {
                arguments.iter().for_each(|&argument| uses[argument] += 1);
                uses.push(0);
                nodes.push((node.clone(), arguments));
                nodes.len() - 1
            })
        });
        // The names become ss1, ss2 and so on if a variable is called s1 or the like.
        let (mut prefix, taken) = (String::from("s"), Vec::from_iter(self.variables().iter().copied().map(name)));
        while taken.iter().any(|word| word.strip_prefix(&prefix).is_some_and(|rest| rest.parse::<usize>().is_ok())) {
            prefix.push('s');
        }
        let (mut texts, mut definitions) = (Vec::new(), Vec::new());
        for ((node, arguments), uses) in nodes.iter().zip(uses) {
            let mut text = node_text(node, &Vec::from_iter(arguments.iter().map(|&argument| &texts[argument])), name);
            if uses > 1 && node.0.size > MAX_UNNAMED_SIZE {
                let label = format!("{prefix}{}", definitions.len() + 1);
                definitions.push(format!("{label} = {}", text.0));
                text = Text(label, Precedence::Primary);
            }
            texts.push(text);
        }
        let Text(body, _) = texts.swap_remove(root);
        if definitions.is_empty() { body } else { format!("{body} where {}", definitions.join("; ")) }
    }
}

/// The text of one node, from the texts of its arguments.
fn node_text(node: &Expr, arguments: &[&Text], name: &dyn Fn(Variable) -> String) -> Text {
    use Precedence::*;
    let call = |function: &str| {
        let list = Vec::from_iter(arguments.iter().map(|argument| argument.0.as_str()));
        Text(format!("{function}({})", list.join(", ")), Primary)
    };
    let infix = |symbol: &str, [left, right]: [Precedence; 2], result: Precedence| {
        Text(format!("{}{symbol}{}", arguments[0].at(left), arguments[1].at(right)), result)
    };
    match &node.0.operation {
        Operation::Constant(value) => {
            let precedence = if value.is_sign_negative() { Sign } else { Primary };
            Text(format!("{value:?}").trim_end_matches(".0").into(), precedence)
        }
        Operation::Variable(variable) => Text(name(*variable), Primary),
        Operation::Unary(function) => call(name_in(&Unary::NAMED, *function)),
        // The tree has no subtraction or negation, only negative factors.
        Operation::Binary(Binary::Add) => match arguments[1].at(Quotient).strip_prefix('-') {
            Some(subtrahend) => Text(format!("{} - {subtrahend}", arguments[0].at(Sum)), Sum),
            None => infix(" + ", [Sum, Quotient], Sum),
        },
        Operation::Binary(Binary::Multiply) => match node.0.arguments[0].as_constant() {
            Some(-1.0) => {
                let (operand, bare) = (arguments[1].at(Quotient), arguments[1].1);
                let precedence = if bare < Quotient { Sign } else { bare.min(Sign) };
                Text(operand.strip_prefix('-').map_or_else(|| format!("-{operand}"), String::from), precedence)
            }
            Some(_) => infix("*", [Sign, Product], Product),
            None => infix("*", [Quotient, Sign], if arguments[0].1 == Quotient { Quotient } else { Product }),
        },
        Operation::Binary(Binary::Divide) => infix("/", [Quotient, Sign], Quotient),
        Operation::Binary(Binary::Power) => infix("^", [Primary, Sign], Power),
        Operation::Binary(Binary::Less) => infix(" < ", [Sum; 2], Comparison),
        Operation::Binary(Binary::LessOrEqual) => infix(" <= ", [Sum; 2], Comparison),
        Operation::Binary(Binary::Equal) => infix(" == ", [Sum; 2], Comparison),
        Operation::Binary(function) => call(name_in(&Binary::NAMED, *function)),
        Operation::Select => call("if"),
        Operation::Closure(_) => call("closure"),
        Operation::Mean(_) => call("cell_mean"),
        Operation::Erf => call("erf"),
        Operation::Erfc => call("erfc"),
        Operation::Noise(noise) => call(if noise.is_normal { "normal" } else { "random" }),
        Operation::Table(lookup) => call(if lookup.sampled == Sampled::Value { "table" } else { "table_slope" }),
        Operation::Data(data) => call(data.source.key()),
        Operation::InverseScale => Text(format!("1/{}", arguments[0].at(Sign)), Quotient),
        Operation::Derivative(axis, Coordinates::Cartesian) => {
            Text(format!("diff({}, {})", arguments[0].0, name(Variable::Position(*axis))), Primary)
        }
        Operation::Derivative(axis, coordinates) => call(&format!("div_{}", coordinates.name(*axis))),
    }
}

fn name_in<T: PartialEq>(named: &[(&'static str, T)], function: T) -> &'static str {
    named.iter().find(|entry| entry.1 == function).expect("a function that is no operator has a name").0
}

impl fmt::Debug for Expr {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.text(&|variable| format!("{variable:?}")))
    }
}
