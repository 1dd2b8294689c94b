//! `convolt graph`, and the overlap that the graph's structure allows.

use crate::support::graph::Graph;
use crate::support::process::{BINARY, Folder, Running};

#[test]
fn the_staged_graph_has_the_papers_overlap() {
    let graph = Graph::of("hamilton-jacobi", "--schedule staged");
    for (axis, other) in [("x", "y"), ("y", "x")] {
        assert!(!graph.waits(&format!("quadrature {axis} interior"), "halo.recv"));
        assert!(graph.waits(&format!("quadrature {axis} rim"), &format!("halo.recv {axis}")));
        assert!(!graph.waits(&format!("sweep {axis}"), "boundary.recv"));
        assert!(!graph.waits(&format!("carry {axis}"), &format!("boundary.recv {other}")));
        assert!(graph.waits(&format!("carry {axis} rim"), &format!("boundary.recv {axis}")));
    }
    assert!(
        ["quadrature", "sweep", "carry", "halo", "boundary"].iter().all(|operator| !graph.waits(operator, "allreduce"))
    );
    assert!(graph.waits("integrator", "allreduce.wait"));
}

#[test]
fn in_the_fused_graph_only_the_rim_waits_for_other_ranks() {
    let graph = Graph::of("hamilton-jacobi", "");
    assert!(
        ["halo.recv", "boundary.recv", "allreduce"].iter().all(|message| !graph.waits("integrator interior", message))
    );
    assert!(graph.waits("integrator rim", "boundary.recv") && !graph.waits("integrator", "allreduce"));
}

#[test]
fn without_overlap_everything_waits() {
    let graph = Graph::of("hamilton-jacobi", "--schedule staged --no-overlap");
    assert!(graph.waits("quadrature x interior", "halo.recv x") && graph.waits("sweep", "allreduce.wait"));
}

#[test]
fn constant_speeds_need_no_reduction() {
    assert!(!Graph::of("advection", "").0.to_string().contains("allreduce"));
}

#[test]
fn dumps_are_stable_and_collapse_tiles_by_default() {
    // Fields of this size could not be allocated.
    let folder = Folder::of("diffusion", "grid.cells=[300000,300000]");
    let arguments = "graph p.toml --ranks 64x64 --rank 4095 --schedule staged";
    let dot = folder.run(arguments).succeeds().stdout;
    assert_eq!(dot, folder.run(arguments).stdout);
    assert!(dot.starts_with("digraph") && dot.contains("cluster") && dot.lines().count() < 150, "{dot}");
    folder.run("graph p.toml --ranks 2x2 --rank 4").fails(2, &["no rank 4"]);
}

#[test]
fn svg_comes_from_graphviz() {
    let folder = Folder::of("advection", "");
    assert!(folder.run("graph p.toml --ranks 2x2 --format svg").succeeds().stdout.contains("<svg"));
    Running::new(folder.command(1, BINARY, "graph p.toml --format svg").env("PATH", ""))
        .wait()
        .fails(2, &["install Graphviz"]);
}
