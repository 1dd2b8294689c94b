//! Reading a formula from text.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::lexer::{Token, tokens};
use crate::{Binary, Expr, Unary};

/// The longest formula accepted, in bytes.
pub const MAX_LENGTH: usize = 8192;

/// The most operations that may lie on top of each other. Each term of a sum adds one.
pub const MAX_DEPTH: usize = 200;

/// Why a formula could not be read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct ParseError {
    /// The cause and, where there is one, the fix.
    pub message: String,
    /// The bytes of the formula at fault.
    pub span: Range<usize>,
}

impl ParseError {
    pub(crate) fn new(message: impl Into<String>, span: Range<usize>) -> ParseError {
        ParseError { message: message.into(), span }
    }
}

fn function_names() -> impl Iterator<Item = &'static str> {
    Unary::NAMED.map(|named| named.0).into_iter().chain(Binary::NAMED.map(|named| named.0)).chain(["if"])
}

/// Whether every formula already knows this name.
pub fn is_built_in(name: &str) -> bool {
    name == "pi" || function_names().any(|function| function == name)
}

/// The candidate that `word` is most likely a misspelling of.
pub fn closest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase();
    let length = word.chars().count();
    let distance = |candidate: &str| strsim::osa_distance(&word, &candidate.to_lowercase());
    let best = candidates.into_iter().min_by_key(|candidate| distance(candidate))?;
    (distance(best) <= (length + 1) / 3).then_some(best)
}

/// The names that a formula may use, beside `pi` and the functions.
#[derive(Clone, Debug, Default)]
pub struct Scope {
    /// A name's meaning, or the reason why it has none here.
    names: BTreeMap<String, Result<Expr, String>>,
}

impl Scope {
    /// Gives a name a meaning.
    pub fn define(&mut self, name: &str, meaning: impl Into<Expr>) {
        self.names.insert(name.into(), Ok(meaning.into()));
    }

    /// Marks a name as known but out of place, so that the error can say why.
    pub fn forbid(&mut self, name: &str, reason: &str) {
        self.names.insert(name.into(), Err(reason.into()));
    }

    /// Whether a name has been defined or forbidden.
    pub fn knows(&self, name: &str) -> bool {
        self.names.contains_key(name)
    }

    /// Reads a formula.
    pub fn parse(&self, text: &str) -> Result<Expr, ParseError> {
        if text.len() > MAX_LENGTH {
            let message = format!("the formula has {} bytes, and the limit is {MAX_LENGTH}; shorten it", text.len());
            return Err(ParseError::new(message, 0..0));
        }
        let mut parser = Parser { scope: self, tokens: tokens(text)?, next: 0, nesting: 0 };
        let expr = parser.comparison()?;
        match parser.peek() {
            Token::End => Ok(expr),
            Token::Symbol(")") => Err(parser.error("this `)` closes nothing")),
            Token::Symbol(",") => Err(parser.error("a comma only separates arguments; write decimals with a point")),
            _ => Err(parser.error("an operator is missing here; write a product with `*`")),
        }
    }

    fn look_up(&self, name: &str) -> Result<Expr, String> {
        match self.names.get(name) {
            Some(Ok(meaning)) => Ok(meaning.clone()),
            Some(Err(reason)) => Err(format!("`{name}` cannot be used here: {reason}")),
            None if name == "pi" => Ok(std::f64::consts::PI.into()),
            None if is_built_in(name) => Err(format!("`{name}` is a function; write `{name}(…)`")),
            None => {
                let known = self.names.iter().filter(|(_, meaning)| meaning.is_ok());
                let known: Vec<&str> = known.map(|(name, _)| name.as_str()).chain(["pi"]).collect();
                Err(unknown("name", name, &known))
            }
        }
    }
}

fn unknown(what: &str, name: &str, known: &[&str]) -> String {
    match closest(name, known.iter().copied()) {
        Some(meant) => format!("unknown {what} `{name}`; did you mean `{meant}`?"),
        None => format!("unknown {what} `{name}`; known here: {}", known.join(", ")),
    }
}

/// Recursive descent, from the loosest operator to the tightest.
struct Parser<'a> {
    scope: &'a Scope,
    tokens: Vec<(Token<'a>, Range<usize>)>,
    next: usize,
    nesting: usize,
}

type Parsed = Result<Expr, ParseError>;

impl<'a> Parser<'a> {
    fn peek(&self) -> Token<'a> {
        self.tokens[self.next].0
    }

    fn error(&self, message: impl Into<String>) -> ParseError {
        ParseError::new(message, self.tokens[self.next].1.clone())
    }

    fn take(&mut self, symbols: &[&str]) -> Option<&'static str> {
        let Token::Symbol(symbol) = self.peek() else { return None };
        symbols.contains(&symbol).then(|| {
            self.next += 1;
            symbol
        })
    }

    fn check_depth(&self, depth: usize) -> Result<(), ParseError> {
        if depth <= MAX_DEPTH {
            return Ok(());
        }
        Err(self.error(format!(
            "the formula is more than {MAX_DEPTH} operations deep; simplify it, or bracket a long sum in parts"
        )))
    }

    fn comparison(&mut self) -> Parsed {
        const COMPARISONS: &[&str] = &["<", "<=", ">", ">=", "==", "!="];
        let left = self.sum()?;
        let Some(symbol) = self.take(COMPARISONS) else { return Ok(left) };
        let right = self.sum()?;
        if matches!(self.peek(), Token::Symbol(symbol) if COMPARISONS.contains(&symbol)) {
            return Err(self.error("comparisons do not chain; write `(a < x)*(x < b)`"));
        }
        Ok(match symbol {
            "<" => left.combine(Binary::Less, right),
            "<=" => left.combine(Binary::LessOrEqual, right),
            ">" => right.combine(Binary::Less, left),
            ">=" => right.combine(Binary::LessOrEqual, left),
            "==" => left.combine(Binary::Equal, right),
            _ => 1.0 - left.combine(Binary::Equal, right),
        })
    }

    fn sum(&mut self) -> Parsed {
        let mut sum = self.product()?;
        while let Some(symbol) = self.take(&["+", "-"]) {
            sum = if symbol == "+" { sum + self.product()? } else { sum - self.product()? };
            self.check_depth(sum.0.depth)?;
        }
        Ok(sum)
    }

    fn product(&mut self) -> Parsed {
        let mut product = self.signed()?;
        while let Some(symbol) = self.take(&["*", "/"]) {
            product = if symbol == "*" { product * self.signed()? } else { product / self.signed()? };
            self.check_depth(product.0.depth)?;
        }
        Ok(product)
    }

    /// A sign binds less tightly than a power, so `-x^2` is `-(x^2)`, and `2^-x` still reads.
    fn signed(&mut self) -> Parsed {
        self.nesting += 1;
        self.check_depth(self.nesting)?;
        let expr = match self.take(&["+", "-"]) {
            Some("-") => -self.signed()?,
            Some(_) => self.signed()?,
            None => {
                let base = self.atom()?;
                if self.take(&["^"]).is_some() { base.pow(self.signed()?) } else { base }
            }
        };
        self.nesting -= 1;
        self.check_depth(expr.0.depth)?;
        Ok(expr)
    }

    fn atom(&mut self) -> Parsed {
        let (token, span) = self.tokens[self.next].clone();
        if token == Token::End {
            return Err(self.error("the formula ends where a number, a name or `(` should follow"));
        }
        self.next += 1;
        let atom = match token {
            Token::Number(number) => Ok(number.into()),
            Token::Name(name) if self.take(&["("]).is_some() => {
                let mut arguments = vec![self.comparison()?];
                while self.take(&[","]).is_some() {
                    arguments.push(self.comparison()?);
                }
                self.close()?;
                self.call(name, &arguments)
            }
            Token::Name(name) => self.scope.look_up(name),
            Token::Symbol("(") => {
                let inner = self.comparison()?;
                self.close()?;
                Ok(inner)
            }
            _ => Err("a number, a name or `(` should stand here".into()),
        };
        atom.map_err(|message| ParseError::new(message, span))
    }

    fn close(&mut self) -> Result<(), ParseError> {
        match (self.take(&[")"]), self.peek()) {
            (Some(_), _) => Ok(()),
            (None, Token::End) => Err(self.error("a `)` is missing")),
            (None, _) => Err(self.error("an operator or a `)` is missing here")),
        }
    }

    fn call(&self, name: &str, arguments: &[Expr]) -> Result<Expr, String> {
        let unary = Unary::NAMED.iter().find(|named| named.0 == name).map(|named| named.1);
        let binary = Binary::NAMED.iter().find(|named| named.0 == name).map(|named| named.1);
        let wrong_count = |wanted| Err(format!("`{name}` takes {wanted}, not {}", arguments.len()));
        match (unary, binary, arguments) {
            (Some(function), _, [x]) => Ok(x.apply(function)),
            (Some(_), ..) => wrong_count("one argument"),
            (_, Some(function), [a, b]) => Ok(a.combine(function, b)),
            (_, Some(function @ (Binary::Min | Binary::Max)), [first, rest @ ..]) if !rest.is_empty() => {
                Ok(rest.iter().fold(first.clone(), |best, next| best.combine(function, next)))
            }
            (_, Some(_), _) => wrong_count("two arguments"),
            (.., [condition, then, otherwise]) if name == "if" => Ok(condition.select(then, otherwise)),
            _ if name == "if" => wrong_count("three arguments"),
            _ if name == "pi" || self.scope.knows(name) => {
                Err(format!("`{name}` is no function; for a product, write `{name}*(…)`"))
            }
            _ => Err(unknown("function", name, &function_names().collect::<Vec<_>>())),
        }
    }
}
