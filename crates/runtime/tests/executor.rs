//! The executor on random graphs, with late messages, panics and stalls.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::mpsc;
use std::time::Duration;

use convolt_runtime::{Executor, Graph, Hazards, Label, Next, Outcome, TaskId, TaskState, Work};
use parking_lot::Mutex;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rayon::{ThreadPool, ThreadPoolBuilder};

fn pool(threads: usize) -> ThreadPool {
    ThreadPoolBuilder::new().num_threads(threads).build().unwrap()
}

fn runs(mut count: usize) -> impl FnMut() -> Next + Send {
    move || {
        count.checked_sub(1).map_or(Next::Stop, |left| {
            count = left;
            Next::Run
        })
    }
}

fn numbered(count: usize, edges: &[(usize, usize)]) -> (Graph<usize>, Vec<TaskId>) {
    let mut graph = Graph::default();
    let ids: Vec<TaskId> = (0..count).map(|task| graph.add(Label::new("test", format!("t{task}")), task)).collect();
    edges.iter().for_each(|&(first, second)| graph.precede(ids[first], ids[second]));
    (graph, ids)
}

fn without_hanging<T: Send + 'static>(test: impl FnOnce() -> T + Send + 'static) -> T {
    let (sender, receiver) = mpsc::channel();
    std::thread::spawn(move || sender.send(test()));
    receiver.recv_timeout(Duration::from_secs(60)).expect("the executor hung or the test panicked")
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 100, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Default::default() })]

    /// A task with a delay stands for a message, which arrives after that many polls.
    #[test]
    fn random_graphs_honour_every_dependency(
        delays in prop::collection::vec(prop_oneof![4 => Just(0usize), 1 => 1..40usize], 1..300),
        pairs in prop::collection::vec((0..300usize, 0..300usize), 0..900),
        goals in prop::collection::vec(0..300usize, 0..50),
        threads in 1..6usize,
    ) {
        without_hanging(move || {
            let count = delays.len();
            let pairs = pairs.iter().map(|(a, b)| (a % count, b % count));
            let edges: Vec<_> = pairs.filter(|(a, b)| a != b).map(|(a, b)| (a.min(b), a.max(b))).collect();
            let (mut graph, ids) = numbered(count, &edges);
            goals.iter().for_each(|goal| graph.aim_for(ids[goal % count]));
            ids.iter().step_by(2).for_each(|&task| graph.house(task, (task.index() % 7) as f64 / 6.0));
            let counters = || (0..count).map(|_| AtomicUsize::new(0)).collect::<Vec<_>>();
            let (finished, tries) = (counters(), counters());
            let work = |&task: &usize| {
                let own = finished[task].load(SeqCst);
                for &(first, _) in edges.iter().filter(|edge| edge.1 == task) {
                    assert_eq!(finished[first].load(SeqCst), own + 1);
                }
                if (tries[task].fetch_add(1, SeqCst) + 1) % (delays[task] + 1) != 0 {
                    return Outcome::Pending;
                }
                finished[task].fetch_add(1, SeqCst);
                if task % 3 == 0 { Outcome::Skipped } else { Outcome::Done }
            };
            Executor::new(&pool(threads)).run(&graph, &work, runs(5)).unwrap();
            assert!(finished.iter().all(|count| count.load(SeqCst) == 5));
        });
    }

    #[test]
    fn hazards_reproduce_the_sequential_result(steps in prop::collection::vec((0..8usize, 0..8usize), 1..200)) {
        let (mut graph, mut hazards) = (Graph::default(), Hazards::default());
        let mut expected: Vec<usize> = (0..8).collect();
        let mix = |a: usize, b: usize| a.wrapping_mul(31).wrapping_add(b);
        for &(from, to) in &steps {
            let task = graph.add(Label::default(), (from, to));
            hazards.declare(&mut graph, task, [from], [to]);
            expected[to] = mix(expected[to], expected[from]);
        }
        let cells: Vec<AtomicUsize> = (0..8).map(AtomicUsize::new).collect();
        let work = |&(from, to): &(usize, usize)| {
            cells[to].store(mix(cells[to].load(SeqCst), cells[from].load(SeqCst)), SeqCst);
            Outcome::Done
        };
        Executor::new(&pool(3)).run(&graph, &work, runs(1)).unwrap();
        prop_assert_eq!(cells.iter().map(|cell| cell.load(SeqCst)).collect::<Vec<_>>(), expected);
    }
}

#[test]
fn a_panic_stops_the_run_and_leaves_the_pool_usable() {
    without_hanging(|| {
        let (graph, _) = numbered(50, &[(20, 30)]);
        for threads in [1, 4] {
            let pool = pool(threads);
            let work = |&task: &usize| match task {
                3 => Outcome::Pending,
                20 => panic!("out of cheese"),
                30 => panic!("ran after its predecessor failed"),
                _ => Outcome::Done,
            };
            let panic = Executor::new(&pool).run(&graph, &work, || Next::Run).unwrap_err();
            assert_eq!(panic.to_string(), "task `t20` panicked: out of cheese");
            assert_eq!(Executor::new(&pool).run(&graph, &|_: &usize| Outcome::Done, runs(2)), Ok(()));
        }
    });
}

#[test]
fn sleeping_helpers_wake_for_new_work() {
    without_hanging(|| {
        // Tasks 1 and 2 each finish only while the other runs, long after the helper fell asleep.
        let (graph, _) = numbered(3, &[(0, 1), (0, 2)]);
        let both = std::sync::Barrier::new(2);
        let work = |&task: &usize| {
            if task == 0 {
                std::thread::sleep(Duration::from_millis(5))
            } else {
                _ = both.wait()
            }
            Outcome::Done
        };
        assert_eq!(Executor::new(&pool(2)).run(&graph, &work, runs(20)), Ok(()));
    });
}

#[test]
fn tasks_that_feed_a_goal_run_first() {
    let (mut graph, ids) = numbered(6, &[(1, 4), (2, 3), (3, 5)]);
    graph.aim_for(ids[5]);
    graph.aim_for(ids[4]);
    let order = Mutex::new(Vec::new());
    let work = |&task: &usize| {
        order.lock().push(task);
        Outcome::Done
    };
    Executor::new(&pool(1)).run(&graph, &work, runs(1)).unwrap();
    assert_eq!(order.into_inner(), [2, 3, 5, 1, 4, 0]);
}

#[test]
fn work_that_feeds_no_goal_waits_for_the_last_of_very_many() {
    let (mut graph, ids) = numbered(2001, &Vec::from_iter((1..=1000).map(|feeder| (feeder, feeder + 1000))));
    ids[1001..].iter().for_each(|&goal| graph.aim_for(goal));
    let order = Mutex::new(Vec::new());
    let work = |&task: &usize| {
        order.lock().push(task);
        Outcome::Done
    };
    Executor::new(&pool(1)).run(&graph, &work, runs(1)).unwrap();
    assert_eq!(order.into_inner().last(), Some(&0));
}

#[test]
fn the_watchdog_reports_each_task_state() {
    #[derive(Default)]
    struct Stuck(AtomicBool, Mutex<Vec<TaskState>>);
    impl Work<usize> for Stuck {
        fn run(&self, &task: &usize, _: usize) -> Outcome {
            if task == 1 && !self.0.load(SeqCst) { Outcome::Pending } else { Outcome::Done }
        }
        fn stalled(&self, states: &[TaskState]) {
            self.1.lock().extend(states);
            self.0.store(true, SeqCst);
        }
    }
    let states = without_hanging(|| {
        let (stuck, pool) = (Stuck::default(), pool(1));
        let executor = Executor::new(&pool).watchdog(Some(Duration::from_millis(20)));
        executor.run(&numbered(3, &[(0, 1), (1, 2)]).0, &stuck, runs(1)).unwrap();
        stuck.1.into_inner()
    });
    assert_eq!(states, [TaskState::Done, TaskState::Pending, TaskState::Blocked]);
}

#[test]
fn a_collapsed_dump_merges_groups_and_drops_implied_edges() {
    let mut graph = Graph::default();
    for tile in 0..3 {
        let label = |group| Label { part: Some(tile.to_string()), ..Label::new("test", group) };
        let [a, b, c] = ["a", "say \"b\"", "c"].map(|group| graph.add(label(group), ()));
        [(a, b), (b, c), (a, c)].into_iter().for_each(|(first, second)| graph.precede(first, second));
    }
    let dump = graph.dump().collapsed();
    assert_eq!(dump.tasks.iter().map(|task| task.count).collect::<Vec<_>>(), [3, 3, 3]);
    assert_eq!(dump.edges, [[0, 1], [1, 2]]);
    assert!(dump.to_dot().contains(r#""a" -> "say \"b\"";"#));
}
