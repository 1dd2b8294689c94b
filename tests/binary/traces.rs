//! `run --trace`, `report` and the watchdog.

use std::collections::{BTreeSet, HashMap};

use prost::Message;

use crate::support::perfetto::Trace;
use crate::support::process::Folder;

/// Checks that slices nest and that every message comes after it has left. Returns the number of messages.
pub fn count_sound_flows(trace: &[u8]) -> usize {
    let packets = Trace::decode(trace).unwrap().packet;
    let tracks: BTreeSet<_> =
        packets.iter().flat_map(|packet| &packet.track_descriptor).map(|track| track.uuid).collect();
    let mut events: Vec<_> =
        packets.iter().filter_map(|packet| Some((packet.timestamp, packet.track_event.as_ref()?))).collect();
    events.sort_by_key(|&(time, _)| time);
    let (mut is_open, mut in_flight, mut arrivals) = (HashMap::new(), BTreeSet::new(), 0);
    for (_, event) in events.iter().filter(|(_, event)| event.r#type <= 2) {
        assert!(tracks.contains(&event.track_uuid));
        assert_eq!(
            is_open.insert(event.track_uuid, event.r#type == 1).unwrap_or(false),
            event.r#type == 2,
            "slices cross"
        );
        assert_eq!(event.flow_ids.len(), usize::from(event.name.ends_with(".send")));
        assert_eq!(event.terminating_flow_ids.len(), usize::from(event.name.ends_with(".recv")));
        assert!(event.flow_ids.iter().all(|&flow| in_flight.insert(flow)));
        assert!(event.terminating_flow_ids.iter().all(|flow| in_flight.remove(flow)), "a message came before it left");
        arrivals += event.terminating_flow_ids.len();
        if event.name == "integrator" {
            let has = |name: &str| event.debug_annotations.iter().any(|annotation| annotation.name == name);
            assert!(["step", "stage", "axis", "tile"].into_iter().all(has));
        }
    }
    assert!(in_flight.is_empty() && is_open.values().all(|open| !open));
    arrivals
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn derived_quantities_and_wall_fluxes_show_in_a_trace_and_not_in_its_report() {
    let folder = Folder::of("random-rock", "grid.cells=[32,32]; output.formats=[]; output.history_steps=2");
    folder.run_on(2, "run p.toml --steps 5 --out out --trace t").succeeds();
    count_sound_flows(&folder.read("t"));
    let packets = Trace::decode(&folder.read("t")[..]).unwrap().packet;
    let events = packets.iter().filter_map(|packet| packet.track_event.as_ref());
    let of_outputs = events.filter(|event| event.debug_annotations.iter().any(|own| own.name == "output"));
    let names = BTreeSet::from_iter(of_outputs.map(|event| event.name.as_str()));
    assert!(["output", "halo.send", "halo.recv"].iter().all(|name| names.contains(name)), "{names:?}");
    assert_eq!(folder.run("report t --json").json()["ranks"][1]["steps"], 5);
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn a_trace_of_four_ranks_nests_and_has_a_flow_for_every_message() {
    for (name, schedule) in [("advection", "fused"), ("hamilton-jacobi", "fused"), ("hamilton-jacobi", "staged")] {
        let folder = Folder::of(name, "grid.cells=[200,160]");
        folder
            .run_on(4, &format!("run p.toml --ranks 2x2 --threads 2 --steps 5 --trace t --schedule {schedule}"))
            .succeeds();
        let packets = Trace::decode(&folder.read("t")[..]).unwrap().packet;
        let tracks: HashMap<_, _> =
            packets.iter().flat_map(|packet| &packet.track_descriptor).map(|track| (track.uuid, track)).collect();
        assert_eq!(tracks.values().filter(|track| track.process.is_some()).count(), 4);
        assert_eq!(tracks.values().filter(|track| track.thread.is_some()).count(), 8);
        assert!(
            ["step size", "u.speed_x", "halo in flight"]
                .iter()
                .all(|name| tracks.values().any(|track| track.name == *name))
        );

        let arrivals = count_sound_flows(&folder.read("t"));
        // Each rank has four halos and at least two boundary messages in each step.
        assert!(arrivals >= 4 * 5 * 6, "{name}, {schedule}: {arrivals}");
    }
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn a_long_delay_is_reported_as_exposed_and_wakes_the_watchdog() {
    let folder = Folder::of("advection", "grid.cells=[64,64]");
    let ended = folder
        .run_on(2, "run p.toml --steps 2 --latency 400ms --watchdog 50ms --stall-dumps stalls --trace t")
        .succeeds();
    assert!(ended.stderr.contains("halo.recv x [lower, band 0] waits for rank 1"), "{}", ended.stderr);
    assert!(folder.text("stalls/stall-rank-1.dot").contains("pending"));
    let halo = &folder.run("report t --json").json()["ranks"][0]["messages"]["halo"];
    assert!(halo["exposed_seconds"].as_f64().unwrap() > 0.4, "{halo}");
}

#[test]
fn a_window_of_steps_is_traced_and_drawn() {
    let folder = Folder::of("diffusion", "grid.cells=[64,64]");
    folder.run("run p.toml --trace t --trace-steps 3..6").succeeds();
    let packets = Trace::decode(&folder.read("t")[..]).unwrap().packet;
    let annotations = packets.iter().flat_map(|packet| &packet.track_event).flat_map(|event| &event.debug_annotations);
    let steps: BTreeSet<u64> =
        annotations.filter(|annotation| annotation.name == "step").map(|step| step.uint_value).collect();
    assert_eq!(steps, (3..=6).collect());
    assert!(folder.run("report t --steps 4..5 --svg t.svg").succeeds().stdout.contains("2 steps"));
    assert!(folder.text("t.svg").contains(">step 5<"));
}

#[test]
fn a_failed_run_leaves_its_trace() {
    let folder = Folder::of("diffusion", "grid.cells=[16,16]; time.dt=0.1; field.u.source=sqrt(0.25 - t)");
    folder.run("run p.toml --trace t").fails(1, &["not finite"]);
    assert_eq!(folder.run("report t --json").json()["ranks"][0]["steps"], 4);
}

#[test]
fn truncated_and_foreign_files_are_refused() {
    let folder = Folder::of("diffusion", "grid.cells=[16,16]");
    folder.run("run p.toml --trace t").succeeds();
    let whole = folder.read("t");
    // The last cut falls between two packets.
    let last_packet = whole.iter().rposition(|&byte| byte == 0x0a).unwrap();
    for length in [whole.len() / 2, whole.len() - 1, last_packet] {
        folder.write("cut", &whole[..length]);
        folder.run("report cut").fails(2, &["cut is truncated"]);
    }
    folder.write("empty", "");
    for name in ["p.toml", "empty"] {
        folder.run(&format!("report {name}")).fails(2, &["is not a convolt trace"]);
    }
    folder.run("run p.toml --trace p.toml").fails(2, &["is not a trace", "--overwrite"]);
}

#[test]
fn a_stored_trace_of_format_1_opens() {
    let folder = Folder::with("");
    folder.write("t", include_bytes!("../data/format-1.pftrace"));
    let report = folder.run("report t --json").json();
    assert_eq!([&report["ranks"][1]["steps"], &report["ranks"][1]["messages"]["halo"]["count"]], [2, 4]);
}
