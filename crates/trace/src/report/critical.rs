//! The critical path: the longest chain of tasks and messages in a step, through any ranks.

use std::collections::{BTreeSet, HashMap};

use serde::Serialize;

use super::seconds;
use crate::Timeline;
use crate::timeline::{Ran, Step};

/// The longest chains that end on one rank.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct CriticalPath {
    /// Their lengths, summed over the steps: task times, and the flights within the step.
    pub seconds: f64,
    /// The step with the longest.
    pub step: u64,
    /// The tasks of that one, in order.
    pub tasks: Vec<String>,
}

/// A task, by the place of its rank and its own number.
type Place = (usize, usize);

#[derive(Clone, Copy, Default)]
struct Chain {
    seconds: f64,
    /// The last task in it that ran.
    last: Option<Place>,
}

/// The longest chain that ends with a task, and the task before it there.
type Ending = (Chain, Option<Place>);

/// One step of all ranks.
struct Search<'a> {
    steps: Vec<&'a Step>,
    /// By rank and task.
    chains: Vec<Vec<Option<Ending>>>,
}

impl Search<'_> {
    /// The longest chain that a task has to wait for on its own rank.
    fn before(&mut self, (rank, task): Place) -> Chain {
        let (graph, chains) = (&self.steps[rank].graph, &mut self.chains[rank]);
        let longest = |chains: &[Option<Ending>], task: usize| {
            let known = graph[task].after.iter().filter_map(|&before| chains[before]).map(|(chain, _)| chain);
            known.fold(Chain::default(), |best, chain| if chain.seconds > best.seconds { chain } else { best })
        };
        // Predecessors without a chain had nothing to do, and only hand theirs on.
        let mut open = vec![task];
        while let Some(&next) = open.last() {
            match graph[next].after.iter().find(|&&before| chains[before].is_none()) {
                Some(&before) => open.push(before),
                None => chains[open.pop().unwrap_or(next)] = Some((longest(chains, next), None)),
            }
        }
        longest(chains, task)
    }

    fn run(&mut self) {
        let all = self.steps.iter().enumerate().flat_map(|(rank, step)| step.tasks.iter().map(move |ran| (rank, ran)));
        let mut order: Vec<(usize, &Ran)> = all.collect();
        order.sort_by_key(|(_, ran)| (ran.span.start, ran.task));
        let flights = self.steps.iter().enumerate().flat_map(|(rank, step)| {
            step.flights.iter().map(move |flight| ((rank, flight.task), flight.span.start.max(step.span.start)))
        });
        let (set_off, mut senders): (HashMap<Place, u64>, HashMap<u64, Chain>) = (flights.collect(), HashMap::new());
        for (rank, ran) in order {
            let (place, mut before) = ((rank, ran.task), self.before((rank, ran.task)));
            if let Some(&start) = set_off.get(&place) {
                // A reduction has no one sender, and sets off from this rank's own start of it.
                let graph = &self.steps[rank].graph;
                let family = |task: usize| graph[task].kind.split('.').next();
                let own_start = graph[ran.task].after.iter().find(|&&task| family(task) == family(ran.task));
                let sender = ran.receives.and_then(|flow| senders.get(&flow).copied());
                let mut through =
                    sender.or(own_start.and_then(|&task| Some(self.chains[rank][task]?.0))).unwrap_or_default();
                through.seconds += seconds(&(start.min(ran.span.start)..ran.span.start));
                before = if through.seconds > before.seconds { through } else { before };
            }
            let chain = Chain { seconds: before.seconds + seconds(&ran.span), last: Some(place) };
            self.chains[rank][ran.task] = Some((chain, before.last));
            senders.extend(ran.sends.map(|flow| (flow, chain)));
        }
    }
}

/// One per rank, in order.
pub(super) fn paths(timeline: &Timeline) -> Vec<CriticalPath> {
    let (missing, numbers) = (Step::default(), Vec::from_iter(timeline.ranks.keys()));
    let mut paths = vec![(CriticalPath::default(), 0.0); numbers.len()];
    for &attempt in timeline.ranks.values().flat_map(|rank| rank.steps.keys()).collect::<BTreeSet<_>>() {
        let steps: Vec<&Step> =
            timeline.ranks.values().map(|rank| rank.steps.get(&attempt).unwrap_or(&missing)).collect();
        let mut search = Search { chains: steps.iter().map(|step| vec![None; step.graph.len()]).collect(), steps };
        search.run();
        for (own, (path, record)) in paths.iter_mut().enumerate() {
            let chains = search.chains[own].iter().flatten().map(|(chain, _)| chain);
            let Some(longest) = chains.max_by(|a, b| a.seconds.total_cmp(&b.seconds)) else { continue };
            path.seconds += longest.seconds;
            if longest.seconds > *record {
                let places = std::iter::successors(longest.last, |&(rank, task)| search.chains[rank][task]?.1);
                let name = |(rank, task): Place| {
                    let name = &search.steps[rank].graph[task].name;
                    if rank == own { name.clone() } else { format!("{name} on rank {}", numbers[rank]) }
                };
                // The limit is for a damaged trace, in which a task ran twice.
                path.tasks = places.take(search.chains.iter().map(Vec::len).sum()).map(name).collect();
                path.tasks.reverse();
                (path.step, *record) = (attempt.step, longest.seconds);
            }
        }
    }
    paths.into_iter().map(|(path, _)| path).collect()
}
