//! The executor's cost per empty task.

use convolt_runtime::{Executor, Graph, Label, Next, Outcome, TaskId};
use divan::Bencher;
use divan::counter::ItemsCount;

const WIDTH: usize = 256;
const LAYERS: usize = 16;
const RUNS: usize = 100;

fn main() {
    divan::main();
}

/// Layers in which each task waits for `fan_in` neighbours in the layer before.
fn layers(bencher: Bencher, workers: usize, fan_in: usize) {
    let mut graph = Graph::default();
    let tasks: Vec<TaskId> = (0..WIDTH * LAYERS).map(|_| graph.add(Label::default(), ())).collect();
    for task in WIDTH..tasks.len() {
        for neighbour in 0..fan_in {
            graph.precede(tasks[(task / WIDTH - 1) * WIDTH + (task + neighbour) % WIDTH], tasks[task]);
        }
    }
    let pool = rayon::ThreadPoolBuilder::new().num_threads(workers).build().expect("threads can start");
    bencher.counter(ItemsCount::new(tasks.len() * RUNS)).bench_local(|| {
        let mut runs = 0..RUNS;
        Executor::new(&pool).run(&graph, &|(): &()| Outcome::Done, || runs.next().map_or(Next::Stop, |_| Next::Run))
    });
}

#[divan::bench(args = [1, 2], sample_count = 20)]
fn chains(bencher: Bencher, workers: usize) {
    layers(bencher, workers, 1);
}

#[divan::bench(args = [1, 2], sample_count = 20)]
fn stencil(bencher: Bencher, workers: usize) {
    layers(bencher, workers, 3);
}
