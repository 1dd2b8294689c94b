//! The checkpoint file. Numbers are little-endian.
//!
//! | bytes | what |
//! |---|---|
//! | 8 | `CONVOLT` and a zero byte |
//! | 4 | CRC-32 of the next three entries |
//! | 4 | the format's version |
//! | 8 | the length of the header |
//! | | the [`Header`], as JSON |
//! | | the arrays of [`Solver::levels`], as doubles in C order |
//!
//! Every version keeps the first four entries, so that damage is never taken for a newer format.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use convolt_solver::{Clock, Comm, Solver};
use serde::{Deserialize, Serialize};

use super::directory::Directory;
use super::stripes::Piece;
use crate::arrays::{self, Order, Share, Stored};

const MAGIC: &[u8; 8] = b"CONVOLT\0";
const VERSION: u32 = 1;
const PREAMBLE_BYTES: usize = 24;

/// Far above any header, whose largest part is the problem file.
const MAX_HEADER_BYTES: u64 = 1 << 24;

/// The step that a checkpoint with this file name was taken at.
pub(super) fn step_of(name: &str) -> Option<u64> {
    name.strip_prefix("checkpoint_")?.strip_suffix(".ckpt")?.parse().ok()
}

pub(super) fn name_at(step: u64) -> String {
    format!("checkpoint_{step:08}.ckpt")
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Header {
    /// The resolved problem file.
    pub(super) problem: String,
    pub(super) clock: Clock,
    /// Snapshots written so far.
    pub(super) snapshots: u64,
    /// The length of the history so far.
    pub(super) history_bytes: u64,
    /// See [`arrays::checksum`].
    pub(super) checksum: u64,
    /// The length of the probes' file so far.
    #[serde(default)]
    pub(super) probes_bytes: u64,
    /// A checksum of each array and table under `[define]`, by its key.
    #[serde(default)]
    pub(super) inputs: BTreeMap<String, u64>,
    /// Whether the arrays include the stored quantities. Release 0.2.0 has none, even for a rate that now implies one.
    #[serde(default)]
    pub(super) has_stored: bool,
}

/// Why a checkpoint cannot be used.
pub(super) enum Defect {
    Damaged(String),
    NewerFormat(u32),
}

/// *Collective.* Only rank 0's header counts.
pub(super) fn write(directory: &Directory, solver: &Solver, header: &Header) -> Result<(), String> {
    let json = serde_json::to_vec(header).expect("a header is plain data");
    let json = solver.comm().first(Some(&json)).unwrap_or_default();
    let checked = [&VERSION.to_le_bytes()[..], &(json.len() as u64).to_le_bytes(), &json].concat();
    let head = [MAGIC, &crc32fast::hash(&checked).to_le_bytes()[..], &checked].concat();
    let array = |level| Piece::Array(Share::of_level(solver, level), Order::LastFastest);
    let pieces = Vec::from_iter([Piece::Bytes(head)].into_iter().chain(solver.levels().into_iter().map(array)));
    directory.write_together(&name_at(header.clock.steps), &pieces)
}

/// A checkpoint whose header is sound.
pub(super) struct Checkpoint {
    pub(super) header: Header,
    file: File,
    pub(super) arrays_start: u64,
}

impl Checkpoint {
    /// *Collective.*
    pub(super) fn open(path: &Path, comm: &Comm) -> Result<Checkpoint, Defect> {
        let read = File::open(path).and_then(|file| {
            let mut bytes = Vec::new();
            (&file).take(PREAMBLE_BYTES as u64).read_to_end(&mut bytes)?;
            let length = bytes.last_chunk().map_or(0, |&length| u64::from_le_bytes(length));
            (&file).take(length.min(MAX_HEADER_BYTES)).read_to_end(&mut bytes)?;
            Ok((file, bytes))
        });
        let (file, bytes) = comm.agree(read.map_err(|error| error.to_string())).map_err(Defect::Damaged)?;
        let bytes = comm.first(Some(&bytes)).unwrap_or_default();
        let word = |index: usize| u32::from_le_bytes(bytes.as_chunks().0[index]);
        if bytes.len() < PREAMBLE_BYTES || !bytes.starts_with(MAGIC) || word(2) != crc32fast::hash(&bytes[12..]) {
            return Err(Defect::Damaged("its header fails its checksum".into()));
        }
        if word(3) != VERSION {
            return Err(Defect::NewerFormat(word(3)));
        }
        let header =
            serde_json::from_slice(&bytes[PREAMBLE_BYTES..]).map_err(|error| Defect::Damaged(error.to_string()))?;
        Ok(Checkpoint { header, file, arrays_start: bytes.len() as u64 })
    }

    /// *Collective.* Puts the state into a solver of the same problem, and checks it.
    pub(super) fn restore(&self, solver: &mut Solver) -> Result<(), Defect> {
        let decode = |bytes: &[u8]| f64::from_le_bytes(bytes.as_chunks().0[0]);
        let shape = solver.problem().points();
        let levels = if self.header.has_stored { solver.levels() } else { solver.levels_of_unknowns() };
        let read = (0..).zip(levels.iter().copied()).try_for_each(|(number, level)| {
            let offset = self.arrays_start + number * Share::of_level(solver, level).bytes();
            let stored = Stored { offset, order: Order::LastFastest, width: 8, decode };
            arrays::fill(solver, level, stored.order, |slab| stored.read(&self.file, shape, slab))
        });
        let read = read.map_err(|error| format!("its fields are cut short: {error}"));
        solver.comm().agree(read).map_err(Defect::Damaged)?;
        if arrays::checksum(solver, &levels) != self.header.checksum {
            return Err(Defect::Damaged("its fields fail their checksum".into()));
        }
        solver.restore_clock(self.header.clock.clone()).map_err(|error| Defect::Damaged(error.to_string()))
    }
}
