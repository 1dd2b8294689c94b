//! From a file's bytes to text, however an editor saved it.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// Line ends become `\n`, and the no-break spaces that come with pasted text become spaces.
pub(super) fn decode(bytes: &[u8]) -> String {
    // Without a byte-order mark, UTF-16 shows in the zero half of its first character.
    let guess: &Encoding = match bytes {
        [0, 1..=127, ..] => UTF_16BE,
        [1..=127, 0, ..] => UTF_16LE,
        _ if str::from_utf8(bytes).is_ok() => UTF_8,
        // Every byte is valid here. A wrong guess is harmless in a comment, and shows in any error.
        _ => WINDOWS_1252,
    };
    let text = guess.decode(bytes).0;
    text.trim_end_matches('\x1a').replace("\r\n", "\n").replace('\r', "\n").replace('\u{a0}', " ")
}
