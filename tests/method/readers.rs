//! Seeded mutations of good input: a reader accepts it or refuses it, and never panics.
//!
//! `CONVOLT_FUZZ_CASES` raises the number of cases, for a long run.

use std::fs;
use std::path::Path;

use convolt_io::{Error, ProblemFile, Run, Start};
use convolt_solver::{Local, Options, Outline};
use fastrand::Rng;

use crate::support::solve::{CONTROLLED_FEATURES, FEATURES, config, overrides, seeds};

fn mutated(bytes: &[u8], random: &mut Rng) -> Vec<u8> {
    const PIECES: [&str; 24] = [
        "0",
        "-1",
        "1e308",
        "1e-320",
        "nan",
        "99999999999999999999",
        "(",
        ")",
        "[",
        "]",
        "{",
        "\"",
        "'",
        ",",
        "^",
        "/0",
        "u_x",
        "π",
        "\n",
        "\0",
        "*u",
        "+t",
        "sqrt(",
        ".",
    ];
    let mut bytes = bytes.to_vec();
    for _ in 0..random.usize(1..4) {
        let start = random.usize(..=bytes.len());
        let end = bytes.len().min(start + random.usize(..4));
        let from = random.usize(..=bytes.len());
        let replacement = match random.u8(..8) {
            0 => vec![random.u8(..)],
            1 => bytes[from..bytes.len().min(from + 30)].to_vec(),
            2 => Vec::new(),
            3 => return bytes[..start].to_vec(),
            _ => random.choice(PIECES).unwrap().into(),
        };
        bytes.splice(start..end, replacement);
    }
    bytes
}

fn start(path: &Path, set: &str, start: Start) -> Result<Run, Error> {
    Run::new(ProblemFile::load(path, &overrides(set), &Local::alone())?, Options::default(), &Local::alone(), start)
}

#[test]
fn a_mutated_problem_file_is_refused_or_takes_a_step() {
    let (folder, mut outcomes) = (tempfile::tempdir().unwrap(), [0, 0]);
    let path = folder.path().join("p.toml");
    for mut random in seeds() {
        let (name, set) = random.choice([&FEATURES[..], &CONTROLLED_FEATURES].concat()).unwrap();
        let resolved = ProblemFile::parse(name, &config(name), &overrides(set)).unwrap().resolved();
        fs::write(&path, mutated(resolved.as_bytes(), &mut random)).unwrap();
        let outcome = ProblemFile::load(&path, &[], &Local::alone()).and_then(|file| {
            if file.problem().points().iter().product::<usize>() > 50_000 {
                return Ok(());
            }
            Outline::new(file.problem().clone(), Options::default(), 0)?;
            start(&path, "", Start::Fresh)?.advance(1, |_| false).map(drop)
        });
        assert!(!matches!(outcome, Err(Error::Local(_))), "{outcome:?}");
        outcomes[usize::from(outcome.is_ok())] += 1;
    }
    assert!(outcomes.iter().all(|&count| count > 10), "{outcomes:?}");
}

#[test]
fn a_mutated_npy_file_is_refused_as_bad_input_or_read() {
    let (folder, mut outcomes) = (tempfile::tempdir().unwrap(), [0, 0]);
    let path = folder.path().join("p.toml");
    fs::write(&path, "grid = { cells = [4, 5], upper = 1 }\ntime.end = 1\nfield.u.initial.file = 'u.npy'").unwrap();
    for mut random in seeds() {
        let samples: [&[u8]; 2] = [include_bytes!("../data/npy/f8-v3.npy"), include_bytes!("../data/npy/i2-big.npy")];
        fs::write(folder.path().join("u.npy"), mutated(random.choice(samples).unwrap(), &mut random)).unwrap();
        let outcome = start(&path, "", Start::Fresh).map(drop);
        assert!(matches!(outcome, Ok(()) | Err(Error::Input(_))), "{outcome:?}");
        outcomes[usize::from(outcome.is_ok())] += 1;
    }
    assert!(outcomes.iter().all(|&count| count > 10), "{outcomes:?}");
}

#[test]
fn a_mutated_checkpoint_is_refused_or_unharmed() {
    let (folder, mut refusals) = (tempfile::tempdir().unwrap(), 0);
    let (path, set) = (folder.path().join("p.toml"), "grid.cells=[6,7]; output.directory=out");
    fs::write(&path, config("hamilton-jacobi")).unwrap();
    let mut run = start(&path, set, Start::Fresh).unwrap();
    run.advance(1, |_| false).unwrap();
    let expected = (run.solver().values(0), run.solver().clock().clone());
    drop(run);
    let checkpoint = folder.path().join("out/checkpoint_00000001.ckpt");
    let sound = fs::read(&checkpoint).unwrap();
    for mut random in seeds() {
        fs::write(&checkpoint, mutated(&sound, &mut random)).unwrap();
        match start(&path, set, Start::Resume) {
            Ok(run) => assert_eq!((run.solver().values(0), run.solver().clock().clone()), expected),
            Err(error) => {
                assert!(error.to_string().contains("is damaged"), "{error}");
                refusals += 1;
            }
        }
    }
    assert!(refusals > 300);
}

#[test]
fn a_mutated_trace_is_refused_or_summarized() {
    let mut reports = 0;
    for mut random in seeds() {
        let mut bytes = include_bytes!("../data/format-1.pftrace").to_vec();
        // Changing a byte in place keeps the packets' lengths, and so gets past the decoder more often.
        let place = random.usize(..bytes.len());
        bytes[place] = random.u8(..);
        if let Ok(timeline) = convolt_trace::Timeline::read(&bytes[..]) {
            assert!(timeline.report().to_string().starts_with("rank") && timeline.to_svg().ends_with("</svg>\n"));
            reports += 1;
        }
    }
    assert!(reports > 10);
}
