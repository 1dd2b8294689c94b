//! The report on a trace whose every time is chosen by hand.

use convolt_runtime::events::{ARRIVED, BEGAN, DECLARED, RAN, SENT};
use convolt_trace::{Recorder, Timeline};
use tracing::trace;
use tracing_subscriber::prelude::*;

const MILLISECOND: u64 = 1_000_000;

fn record(path: &std::path::Path, rank: usize, events: impl FnOnce()) {
    let recorder = Recorder::default();
    recorder.open(path, rank, 2, 1).unwrap();
    tracing::subscriber::with_default(tracing_subscriber::registry().with(recorder.clone()), events);
    recorder.close().unwrap();
}

fn declare(task: usize, kind: &str, name: &str, after: &str) {
    trace!(target: DECLARED, task, kind, name, details = "", after);
}

fn ran(task: usize, start: u64, end: u64) {
    trace!(target: RAN, task, worker = 0_usize, start = start * MILLISECOND, end = end * MILLISECOND);
}

/// In milliseconds: rank 0 packs from 0 to 2 and sends until 3. The halo arrives at 13. Rank 1 has
/// its interior to do until 7, so 4 are hidden and 6 exposed. It then receives until 14 and does its
/// rim until 16. Its own clock is 100 ahead.
#[test]
fn a_known_exposed_wait_is_found() {
    let file = tempfile::NamedTempFile::new().unwrap();
    record(file.path(), 0, || {
        declare(0, "halo.pack", "pack", "");
        declare(1, "halo.send", "send", "0");
        trace!(target: BEGAN, step = 1_u64, start = 0_u64, offset = 0_i64);
        ran(0, 0, 2);
        trace!(target: SENT, flow = 77_u64);
        ran(1, 2, 3);
    });
    record(file.path(), 1, || {
        declare(0, "quadrature", "interior", "");
        declare(1, "halo.recv", "receive", "");
        declare(2, "quadrature", "rim", "1");
        trace!(target: BEGAN, step = 1_u64, start = 100 * MILLISECOND, offset = -100 * MILLISECOND as i64);
        ran(0, 100, 107);
        trace!(target: ARRIVED, flow = 77_u64, start = 3 * MILLISECOND, end = 113 * MILLISECOND, bytes = 800_u64);
        ran(1, 113, 114);
        ran(2, 114, 116);
    });

    let report = Timeline::read(&std::fs::read(file.path()).unwrap()[..]).unwrap().report();
    let (rank, halo) = (&report.ranks[1], &report.ranks[1].messages["halo"]);
    let milliseconds = |seconds: f64| (seconds * 1e6).round() / 1e3;
    assert_eq!(
        [rank.wall_seconds, rank.idle_seconds, rank.tasks["quadrature"].seconds].map(milliseconds),
        [16.0, 6.0, 9.0]
    );
    assert_eq!([halo.in_flight_seconds, halo.hidden_seconds, halo.exposed_seconds].map(milliseconds), [10.0, 4.0, 6.0]);
    assert_eq!((halo.count, halo.bytes, halo.waiting_task.as_deref()), (1, 800, Some("rim")));
    assert_eq!(milliseconds(rank.critical_path.seconds), 16.0);
    assert_eq!(rank.critical_path.tasks, ["pack on rank 0", "send on rank 0", "receive", "rim"]);
}
