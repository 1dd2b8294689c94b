//! NumPy's `.npy` format, versions 1 to 3. Only the header is handled here, since each rank reads
//! and writes its own part of the data.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use convolt_solver::{Level, Problem, Solver};

use crate::arrays::{self, Order, Stored};

const MAGIC: &[u8] = b"\x93NUMPY";

/// The header of a plain array has about a hundred bytes.
const MAX_HEADER_BYTES: u64 = 1 << 16;

fn shape_of(problem: &Problem) -> Vec<usize> {
    problem.points()[..problem.grid.dimension()].to_vec()
}

/// A shape as Python prints it.
fn tuple(shape: &[usize]) -> String {
    let extents: Vec<String> = shape.iter().map(usize::to_string).collect();
    format!("({}{})", extents.join(", "), if shape.len() == 1 { "," } else { "" })
}

/// What precedes a field's values, as doubles in C order.
pub(crate) fn header(problem: &Problem) -> Vec<u8> {
    let text = format!("{{'descr': '<f8', 'fortran_order': False, 'shape': {}, }}", tuple(&shape_of(problem)));
    // The data start at a multiple of 64 bytes, after 10 bytes of preamble and a line end.
    let width = (text.len() + 11).next_multiple_of(64) - 11;
    [MAGIC, &[1, 0], &(width as u16 + 1).to_le_bytes(), format!("{text:width$}\n").as_bytes()].concat()
}

#[derive(Clone, Copy, Debug)]
enum Kind {
    Float,
    Signed,
    Unsigned,
}

#[derive(Debug)]
struct Header {
    kind: Kind,
    width: usize,
    is_big_endian: bool,
    order: Order,
    shape: Vec<usize>,
    /// Where the data start.
    offset: usize,
}

impl Header {
    fn parse(bytes: &[u8]) -> Result<Header, String> {
        let (start, length) = match bytes.strip_prefix(MAGIC) {
            Some(&[1, _, a, b, ..]) => (10, u16::from_le_bytes([a, b]).into()),
            Some(&[2 | 3, _, a, b, c, d, ..]) => (12, u32::from_le_bytes([a, b, c, d]) as usize),
            Some([version @ 4..=255, ..]) => {
                return Err(format!("has .npy version {version}; save it as version 1, 2 or 3"));
            }
            _ => return Err("is not a .npy file; save one array with numpy.save".into()),
        };
        let damaged = || "has a damaged header; save it again with numpy.save".to_string();
        let text = String::from_utf8_lossy(bytes[start..].get(..length).ok_or_else(damaged)?).replace('"', "'");
        let after =
            |key: &str| Some(text.split_once(&format!("'{key}'"))?.1.trim_start().strip_prefix(':')?.trim_start());

        let extents = after("shape").and_then(|rest| rest.strip_prefix('(')?.split_once(')')).ok_or_else(damaged)?.0;
        let extents =
            extents.split(',').map(|extent| extent.trim().trim_end_matches('L')).filter(|extent| !extent.is_empty());
        let shape = extents.map(|extent| extent.parse().map_err(|_| damaged())).collect::<Result<_, _>>()?;
        let order = match after("fortran_order") {
            Some(rest) if rest.starts_with("True") => Order::FirstFastest,
            Some(rest) if rest.starts_with("False") => Order::LastFastest,
            _ => return Err(damaged()),
        };
        let quoted = after("descr").ok_or_else(damaged)?.strip_prefix('\'').and_then(|rest| rest.split_once('\''));
        let name = quoted.map_or("record", |(name, _)| name);
        let (kind, width) = match name.trim_start_matches(['<', '>', '|', '=']).as_bytes() {
            [b'f', width @ (b'4' | b'8')] => (Kind::Float, width),
            [b'i', width @ (b'1' | b'2' | b'4' | b'8')] => (Kind::Signed, width),
            [b'u', width @ (b'1' | b'2' | b'4' | b'8')] | [b'b', width @ b'1'] => (Kind::Unsigned, width),
            _ => {
                let name = name.escape_debug();
                return Err(format!("holds the type `{name}`; convert it to float64, float32, integers or booleans"));
            }
        };
        Ok(Header {
            kind,
            width: (width - b'0').into(),
            is_big_endian: name.starts_with('>'),
            order,
            shape,
            offset: start + length,
        })
    }

    fn decode(&self, bytes: &[u8]) -> f64 {
        let append = |word: u64, byte: &u8| word << 8 | u64::from(*byte);
        let word = if self.is_big_endian { bytes.iter().fold(0, append) } else { bytes.iter().rev().fold(0, append) };
        let unused_bits = 64 - 8 * self.width;
        match (self.kind, self.width) {
            (Kind::Float, 4) => f32::from_bits(word as u32).into(),
            (Kind::Float, _) => f64::from_bits(word),
            (Kind::Signed, _) => (((word << unused_bits) as i64) >> unused_bits) as f64,
            (Kind::Unsigned, _) => word as f64,
        }
    }
}

/// Reads this rank's part of a file into the solver. An error reads on from the file's name.
pub(crate) fn load(solver: &mut Solver, level: Level, path: &Path) -> Result<(), String> {
    let unreadable = |error| format!("cannot be read: {error}; a path is relative to the problem file");
    let (file, mut bytes) = (File::open(path).map_err(unreadable)?, Vec::new());
    (&file).take(MAX_HEADER_BYTES).read_to_end(&mut bytes).map_err(unreadable)?;
    let (header, wanted) = (Header::parse(&bytes)?, shape_of(solver.problem()));
    if header.shape != wanted {
        let (found, wanted) = (tuple(&header.shape), tuple(&wanted));
        return Err(format!(
            "has the shape {found}, but the grid needs {wanted}: n points for n cells, or n + 1 on an axis with ends"
        ));
    }
    let needed = (header.offset + header.width * wanted.iter().product::<usize>()) as u64;
    let length = file.metadata().map_err(unreadable)?.len();
    if length < needed {
        return Err(format!("is cut short, at {length} of {needed} bytes; save it again"));
    }
    let stored = Stored {
        offset: header.offset as u64,
        order: header.order,
        width: header.width,
        decode: |bytes: &[u8]| header.decode(bytes),
    };
    arrays::read(solver, level, &file, &stored).map_err(unreadable)
}
