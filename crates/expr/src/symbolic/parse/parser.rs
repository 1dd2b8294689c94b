//! Reading a formula from text.

use std::ops::Range;

use super::calls::Call;
use super::lexer::{Token, tokens};
use super::logic;
use super::meaning::Spanned;
use crate::{Binary, Expr, Meaning, ParseError, Scope};

/// The longest formula accepted, in bytes.
pub const MAX_LENGTH: usize = 8192;

/// The greatest depth of a formula's tree, which keeps recursion from overflowing the stack. Each term of a sum adds
/// one level.
pub const MAX_DEPTH: usize = 200;

/// The most operations in a formula, with every name that it uses written out.
const MAX_SIZE: u32 = 1_000_000;

impl Scope {
    /// Reads a formula.
    pub fn parse(&self, text: &str) -> Result<Expr, ParseError> {
        self.parse_spanned(text)?.number().cloned()
    }

    /// Reads a formula that may be a vector.
    #[doc(hidden)]
    pub fn parse_any(&self, text: &str) -> Result<Meaning, ParseError> {
        self.parse_spanned(text).map(|spanned| spanned.meaning)
    }

    fn parse_spanned(&self, text: &str) -> Parsed {
        if text.len() > MAX_LENGTH {
            let message = format!("the formula has {} bytes, and the limit is {MAX_LENGTH}; shorten it", text.len());
            return Err(ParseError::new(message, 0..0));
        }
        let mut parser = Parser { scope: self, tokens: tokens(text)?, next: 0, nesting: 0 };
        let spanned = parser.formula()?;
        match parser.peek() {
            Token::End => Ok(spanned),
            Token::Symbol(bracket @ (")" | "]")) => Err(parser.error(format!("this `{bracket}` closes nothing"))),
            Token::Symbol(",") => Err(parser.error("a comma only separates arguments; write decimals with a point")),
            _ => Err(parser.missing_operator("an operator is missing here; write a product with `*`")),
        }
    }
}

/// A recursive-descent parser, with a method for each rule of the grammar:
///
/// ```text
/// formula     = conjunction {"or" conjunction}
/// conjunction = negation {"and" negation}
/// negation    = {"not"} comparison
/// comparison  = sum [("<" | "<=" | ">" | ">=" | "==" | "!=") sum]
/// sum         = product {("+" | "-") product}
/// product     = unary {("*" | "/") unary}
/// unary       = ("+" | "-") unary | primary ["^" unary]
/// primary     = number | name | name "(" list ")" | "(" formula ")" | "[" list "]"
/// ```
struct Parser<'a> {
    scope: &'a Scope,
    tokens: Vec<(Token<'a>, Range<usize>)>,
    next: usize,
    nesting: usize,
}

type Parsed = Result<Spanned, ParseError>;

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

    /// Whether a name is `and`, `or` or `not`. A name of the user's own hides these, as older files may have one.
    fn is_logical(&self, name: &str) -> bool {
        logic::WORDS.contains(&name) && !self.scope.knows(name)
    }

    fn take_word(&mut self, word: &str) -> bool {
        let is_next = self.peek() == Token::Name(word) && self.is_logical(word);
        self.next += usize::from(is_next);
        is_next
    }

    /// The error for a token that follows a whole formula. It is the `usual` one unless a logical word was meant.
    fn missing_operator(&self, usual: &str) -> ParseError {
        let is_word =
            |token: Token<'_>, word: &str| matches!(token, Token::Name(name) if name.eq_ignore_ascii_case(word));
        let places = [(self.next, "and"), (self.next, "or"), (self.next - 1, "not")];
        let Some((place, word)) = places.into_iter().find(|&(place, word)| is_word(self.tokens[place].0, word)) else {
            return self.error(usual);
        };
        let (token, span) = self.tokens[place].clone();
        let message = match token == Token::Name(word) {
            true => format!("`{word}` is a name of your own, which hides the operator; rename it"),
            false => format!("write `{word}` in lower case"),
        };
        ParseError::new(message, span)
    }

    fn check_depth(&self, depth: usize) -> Result<(), ParseError> {
        if depth <= MAX_DEPTH {
            return Ok(());
        }
        Err(self.error(format!(
            "the formula is more than {MAX_DEPTH} operations deep; simplify it, or bracket a long sum in parts"
        )))
    }

    /// Gives `meaning` the span from the byte `start` to the last token read, and checks the limits on depth and size.
    fn spanned(&self, start: usize, meaning: Meaning) -> Parsed {
        let spanned = Spanned { meaning, span: start..self.tokens[self.next - 1].1.end };
        for component in spanned.meaning.components() {
            self.check_depth(component.0.depth)?;
            if component.0.size > MAX_SIZE {
                return Err(spanned.error(format!("written out, this has over {MAX_SIZE} operations; simplify it")));
            }
        }
        Ok(spanned)
    }

    fn formula(&mut self) -> Parsed {
        let mut any = self.conjunction()?;
        while self.take_word("or") {
            let either = logic::or(any.number()?, self.conjunction()?.number()?);
            any = self.spanned(any.span.start, Meaning::Number(either))?;
        }
        Ok(any)
    }

    fn conjunction(&mut self) -> Parsed {
        let mut all = self.negation()?;
        while self.take_word("and") {
            let both = logic::and(all.number()?, self.negation()?.number()?);
            all = self.spanned(all.span.start, Meaning::Number(both))?;
        }
        Ok(all)
    }

    fn negation(&mut self) -> Parsed {
        let (start, mut count) = (self.tokens[self.next].1.start, 0);
        while self.take_word("not") {
            count += 1;
        }
        let operand = self.comparison()?;
        (0..count).try_fold(operand, |inner, _| self.spanned(start, Meaning::Number(logic::not(inner.number()?))))
    }

    fn comparison(&mut self) -> Parsed {
        const COMPARISONS: &[&str] = &["<", "<=", ">", ">=", "==", "!="];
        let first = self.sum()?;
        let Some(symbol) = self.take(COMPARISONS) else { return Ok(first) };
        let second = self.sum()?;
        if matches!(self.peek(), Token::Symbol(symbol) if COMPARISONS.contains(&symbol)) {
            return Err(self.error("comparisons do not chain; write `a < x and x < b`"));
        }
        let (left, right) = (first.number()?, second.number()?);
        let truth = match symbol {
            "<" => left.combine(Binary::Less, right),
            "<=" => left.combine(Binary::LessOrEqual, right),
            ">" => right.combine(Binary::Less, left),
            ">=" => right.combine(Binary::LessOrEqual, left),
            "==" => left.combine(Binary::Equal, right),
            _ => 1.0 - left.combine(Binary::Equal, right),
        };
        Ok(Spanned { meaning: Meaning::Number(truth), span: first.span.start..second.span.end })
    }

    fn sum(&mut self) -> Parsed {
        let mut sum = self.product()?;
        while let Some(symbol) = self.take(&["+", "-"]) {
            let meaning = sum.zip(&self.product()?, |a, b| if symbol == "+" { a + b } else { a - b })?;
            sum = self.spanned(sum.span.start, meaning)?;
        }
        Ok(sum)
    }

    fn product(&mut self) -> Parsed {
        let mut product = self.unary()?;
        while let Some(symbol) = self.take(&["*", "/"]) {
            let meaning =
                if symbol == "*" { product.times(&self.unary()?) } else { product.divided_by(&self.unary()?) };
            product = self.spanned(product.span.start, meaning?)?;
        }
        Ok(product)
    }

    /// A sign binds less tightly than a power, so `-x^2` is `-(x^2)`. An exponent may have a sign, as in `2^-x`.
    fn unary(&mut self) -> Parsed {
        let start = self.tokens[self.next].1.start;
        self.nesting += 1;
        self.check_depth(self.nesting)?;
        let meaning = match self.take(&["+", "-"]) {
            Some("-") => self.unary()?.meaning.map(|component| -component),
            Some(_) => self.unary()?.meaning,
            None => {
                let base = self.primary()?;
                match self.take(&["^"]) {
                    Some(_) => Meaning::Number(base.number()?.pow(self.unary()?.number()?)),
                    None => base.meaning,
                }
            }
        };
        self.nesting -= 1;
        self.spanned(start, meaning)
    }

    fn primary(&mut self) -> Parsed {
        let (token, span) = self.tokens[self.next].clone();
        if token == Token::End {
            return Err(self.error("the formula ends where a number, a name or `(` should follow"));
        }
        self.next += 1;
        let here = |message: String| ParseError::new(message, span.clone());
        let meaning = match token {
            Token::Number(number) => Meaning::Number(number.into()),
            Token::Name("not") if self.is_logical("not") => {
                return Err(here("`not` binds less tightly than the operator before it; write `(not …)`".into()));
            }
            Token::Name(name) if self.is_logical(name) => {
                return Err(here(format!("`{name}` stands between two conditions; write `a {name} b`")));
            }
            Token::Name(name) if self.take(&["("]).is_some() => {
                // The name is checked first, or a mistake in the arguments would hide that it is unknown.
                Call::new(self.scope, name, span.clone())?.meaning(&self.list(")")?)?
            }
            Token::Name(name) => self.scope.look_up(name).map_err(here)?,
            Token::Symbol("(") => {
                let inner = self.formula()?;
                self.close(")")?;
                inner.meaning
            }
            Token::Symbol("[") => self.vector(span.start)?,
            _ => return Err(here("a number, a name or `(` should stand here".into())),
        };
        self.spanned(span.start, meaning)
    }

    /// The rest of a vector whose bracket stands at the byte `start`.
    fn vector(&mut self, start: usize) -> Result<Meaning, ParseError> {
        let (components, dimension) = (self.list("]")?, self.scope.dimension);
        let components: Vec<Expr> = components.iter().map(|entry| entry.number().cloned()).collect::<Result<_, _>>()?;
        if components.len() == dimension && dimension > 0 {
            return Ok(Meaning::Vector(components));
        }
        let fault = match dimension {
            0 => "which cannot be used here".into(),
            _ => format!("which needs {dimension} components, one per axis, not {}", components.len()),
        };
        let message = format!("square brackets make a vector, {fault}; group with round brackets");
        Err(ParseError::new(message, start..self.tokens[self.next - 1].1.end))
    }

    /// Formulas with commas between, up to a closing bracket.
    fn list(&mut self, bracket: &str) -> Result<Vec<Spanned>, ParseError> {
        if self.take(&[bracket]).is_some() {
            return Ok(Vec::new());
        }
        let mut entries = vec![self.formula()?];
        while self.take(&[","]).is_some() {
            entries.push(self.formula()?);
        }
        self.close(bracket).map(|()| entries)
    }

    fn close(&mut self, bracket: &str) -> Result<(), ParseError> {
        match (self.take(&[bracket]), self.peek()) {
            (Some(_), _) => Ok(()),
            (None, Token::End) => Err(self.error(format!("a `{bracket}` is missing"))),
            (None, _) => Err(self.missing_operator(&format!("an operator or a `{bracket}` is missing here"))),
        }
    }
}
