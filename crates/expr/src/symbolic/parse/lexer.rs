//! Splitting a formula into tokens.

use std::ops::Range;

use crate::ParseError;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Token<'a> {
    Number(f64),
    Name(&'a str),
    /// An operator, bracket or comma, in its plain spelling.
    Symbol(&'static str),
    End,
}

/// What people type or paste, and what it stands for. Longer spellings come first.
const SYMBOLS: [(&str, &str); 27] = [
    ("**", "^"),
    ("<=", "<="),
    (">=", ">="),
    ("==", "=="),
    ("!=", "!="),
    ("≤", "<="),
    ("≥", ">="),
    ("≠", "!="),
    ("<", "<"),
    (">", ">"),
    ("+", "+"),
    ("-", "-"),
    ("−", "-"),
    ("–", "-"),
    ("*", "*"),
    ("×", "*"),
    ("·", "*"),
    ("⋅", "*"),
    ("∗", "*"),
    ("/", "/"),
    ("÷", "/"),
    ("^", "^"),
    ("(", "("),
    (")", ")"),
    ("[", "["),
    ("]", "]"),
    (",", ","),
];

/// The tokens with their byte ranges in `text`, followed by [`Token::End`].
pub(crate) fn tokens(text: &str) -> Result<Vec<(Token<'_>, Range<usize>)>, ParseError> {
    let mut tokens = Vec::new();
    let mut start = 0;
    while let Some(first) = text[start..].chars().next() {
        let rest = &text[start..];
        let mut length = first.len_utf8();
        let mut found = |token, length| tokens.push((token, start..start + length));
        if first.is_ascii_digit() || first == '.' {
            length = number_length(rest);
            match rest[..length].replace('−', "-").parse::<f64>() {
                Ok(number) if number.is_finite() => found(Token::Number(number), length),
                _ if first == '.' && text[..start].ends_with(char::is_alphabetic) => {
                    let message = "a name has no dot in it; write `sin` for `np.sin`, and `*` for `.*`";
                    return Err(ParseError::new(message, start..start + 1));
                }
                _ => {
                    let message = format!("`{}` is not a finite number", &rest[..length]);
                    return Err(ParseError::new(message, start..start + length));
                }
            }
        } else if first == 'π' {
            found(Token::Name("pi"), length);
        } else if first == '²' || first == '³' {
            found(Token::Symbol("^"), length);
            found(Token::Number(if first == '²' { 2.0 } else { 3.0 }), length);
        } else if first.is_alphabetic() || first == '_' {
            length = rest
                .find(|c: char| !(c.is_alphabetic() || c.is_ascii_digit() || c == '_') || c == 'π')
                .unwrap_or(rest.len());
            found(Token::Name(&rest[..length]), length);
        } else if let Some((spelling, symbol)) = SYMBOLS.iter().find(|(spelling, _)| rest.starts_with(spelling)) {
            length = spelling.len();
            found(Token::Symbol(symbol), length);
        } else if !first.is_whitespace() && first != '\u{200b}' {
            let hint = match first {
                '=' => "; to compare, write `==`",
                '&' | '∧' => "; join conditions with `and`",
                '|' | '∨' => "; join conditions with `or`, and write `abs(…)` for a magnitude",
                '!' | '~' | '¬' => "; write `not` before a condition, or `!=` to compare",
                '%' => "; write `mod(a, b)` for a remainder",
                '{' | '}' => "; group with round brackets",
                '∇' => "; write `grad(…)`, `div(…)` or `laplace(…)`",
                _ => "",
            };
            return Err(ParseError::new(format!("{first:?} has no meaning in a formula{hint}"), start..start + length));
        }
        start += length;
    }
    tokens.push((Token::End, start..start));
    Ok(tokens)
}

fn number_length(text: &str) -> usize {
    let digits = |text: &str| text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len());
    let mantissa = digits(text);
    let Some(exponent) = text[mantissa..].strip_prefix(['e', 'E']) else { return mantissa };
    let exponent = exponent.strip_prefix(['+', '-', '−']).unwrap_or(exponent);
    match digits(exponent) {
        0 => mantissa,
        length => text.len() - exponent.len() + length,
    }
}
