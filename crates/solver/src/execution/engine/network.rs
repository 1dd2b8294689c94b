//! The open channels of a communication plan, and what travels on them.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use convolt_comm::{Address, Comm, Receiver, Reducer, Sender};
use convolt_kernels::{HALO, LIMBS, Side};
use convolt_runtime::{Graph, Outcome, events};
use parking_lot::{Mutex, RwLock, RwLockReadGuard};

use super::{Engine, JobClock, TileWork, planes, solves};
use crate::execution::sweeps::carries;
use crate::execution::{CommPlan, Link, Payload, Plan, Task, step_graph};
use crate::program::StepData;

/// Every message and reduction starts with the time of its sending, on the job's clock.
const HEADER: usize = 1;

/// A non-blocking maximum or sum over all ranks.
pub(crate) struct AllReduce {
    reducer: Box<dyn Reducer>,
    /// The header, and then this rank's values or, once it has finished, the maxima.
    buffer: Vec<f64>,
    pub(crate) in_flight: bool,
    /// What each rank's time counts for in the header, which in a sum is the mean of those.
    time_weight: f64,
}

impl AllReduce {
    fn new(comm: &Comm, length: usize) -> Mutex<AllReduce> {
        let length = HEADER + length;
        Mutex::new(AllReduce {
            reducer: comm.reducer(length),
            buffer: vec![0.0; length],
            in_flight: false,
            time_weight: 1.0,
        })
    }

    fn of_sums(comm: &Comm, length: usize) -> Mutex<AllReduce> {
        let (length, time_weight) = (HEADER + length, 1.0 / comm.size() as f64);
        Mutex::new(AllReduce { reducer: comm.adder(length), buffer: vec![0.0; length], in_flight: false, time_weight })
    }

    pub(crate) fn values(&mut self) -> &mut [f64] {
        &mut self.buffer[HEADER..]
    }
}

pub(crate) struct Network {
    pub(crate) comm_plan: CommPlan,
    pub(crate) graph: Graph<Task>,
    senders: Vec<Mutex<Box<dyn Sender>>>,
    receivers: Vec<Mutex<Box<dyn Receiver>>>,
    inboxes: Vec<RwLock<Vec<f64>>>,
    /// The receivers whose messages come during the step before their own.
    early: Vec<usize>,
    /// The maxima of the program's reductions.
    pub(crate) maxima: Mutex<AllReduce>,
    /// The limbs of the program's totals, if it has any.
    totals: Option<Mutex<AllReduce>>,
    /// Whether some rank has a reason to stop.
    pub(crate) status: Mutex<AllReduce>,
    pub(crate) comm: Comm,
    /// Only a trace or a latency needs it.
    pub(crate) clock: Option<Arc<JobClock>>,
    latency: f64,
    is_declared: AtomicBool,
}

impl Network {
    /// *Collective.*
    pub(crate) fn open(plan: &Plan, comm_plan: CommPlan, comm: Comm, clock: Option<Arc<JobClock>>) -> Network {
        let address = |link: &Link| Address { length: HEADER + link.address.length, ..link.address };
        let is_early = |&link: &usize| plan.is_sent_ahead(&comm_plan.receives[link]);
        Network {
            graph: step_graph(plan, &comm_plan),
            senders: comm_plan.sends.iter().map(|link| Mutex::new(comm.sender(address(link)))).collect(),
            receivers: comm_plan.receives.iter().map(|link| Mutex::new(comm.receiver(address(link)))).collect(),
            inboxes: comm_plan.receives.iter().map(|link| RwLock::new(vec![0.0; link.address.length])).collect(),
            early: (0..comm_plan.receives.len()).filter(is_early).collect(),
            maxima: AllReduce::new(&comm, plan.program.reductions.len()),
            totals: Some(plan.program.totals())
                .filter(|&count| count > 0)
                .map(|count| AllReduce::of_sums(&comm, 2 * LIMBS * count)),
            is_declared: false.into(),
            status: AllReduce::new(&comm, 1),
            latency: if comm.size() > 1 { plan.options.latency.as_nanos() as f64 } else { 0.0 },
            comm_plan,
            comm,
            clock,
        }
    }

    /// Describes the graph to the trace, unless that has been done.
    pub(crate) fn declare_graph(&self) {
        if !self.is_declared.swap(true, Ordering::Relaxed) {
            events::declare(&self.graph);
        }
    }

    /// Another graph has been declared since.
    pub(crate) fn forget_declaration(&self) {
        self.is_declared.store(false, Ordering::Relaxed);
    }

    /// Drives MPI's progress. No task waits yet for the messages that were sent ahead, and a library may not advance a
    /// request until it is tested. So they are tested here, or their latency would only begin with the next step.
    pub(crate) fn progress(&self) {
        self.comm.progress();
        for mut receiver in self.early.iter().filter_map(|&link| self.receivers[link].try_lock()) {
            receiver.try_receive(&mut |_| false);
        }
    }

    pub(crate) fn totals(&self) -> &Mutex<AllReduce> {
        self.totals.as_ref().expect("the program has totals")
    }

    pub(crate) fn clear_totals(&self) {
        self.totals.iter().for_each(|totals| totals.lock().values().fill(0.0));
    }

    pub(crate) fn inbox(&self, link: usize) -> RwLockReadGuard<'_, Vec<f64>> {
        self.inboxes[link].read()
    }

    fn job_time(&self) -> f64 {
        self.clock.as_ref().map_or(0.0, |clock| clock.now())
    }

    /// Whether the artificial latency has passed since a message was sent. Without one, every message is due.
    fn is_due(&self, message: &[f64]) -> bool {
        self.clock.as_ref().is_none_or(|clock| clock.age(message[0]) >= self.latency)
    }

    pub(crate) fn send(&self, engine: &Engine<'_>, step: &StepData, index: usize) -> Outcome {
        let link = &self.comm_plan.sends[index];
        let is_sent = self.senders[index].lock().try_send(&mut |message| {
            for pencil in link.pencils.clone() {
                engine.write_payload(step, link, pencil, &mut message[HEADER..][link.part(pencil)]);
            }
            message[0] = self.job_time();
        });
        if is_sent && step.is_sending_traced {
            events::sent(flow(step, engine.plan.rank, link.address.peer, link));
        }
        if is_sent { Outcome::Done } else { Outcome::Pending }
    }

    pub(crate) fn receive(&self, plan: &Plan, step: &StepData, index: usize) -> Outcome {
        let link = &self.comm_plan.receives[index];
        let is_received = self.receivers[index].lock().try_receive(&mut |message| {
            if !self.is_due(message) {
                return false;
            }
            self.inboxes[index].write().copy_from_slice(&message[HEADER..]);
            if step.is_traced {
                let has_sender = step.is_sending_traced || !plan.is_sent_ahead(link);
                let flow = has_sender.then(|| flow(step, link.address.peer, plan.rank, link));
                events::arrived(flow, message[0] as u64, size_of_val(message));
            }
            true
        });
        if is_received { Outcome::Done } else { Outcome::Pending }
    }

    pub(crate) fn start(&self, all_reduce: &Mutex<AllReduce>) -> Outcome {
        let AllReduce { reducer, buffer, in_flight, time_weight } = &mut *all_reduce.lock();
        (buffer[0], *in_flight) = (self.job_time() * *time_weight, true);
        reducer.start(buffer);
        Outcome::Done
    }

    pub(crate) fn finish(&self, all_reduce: &Mutex<AllReduce>, is_traced: bool) -> Outcome {
        let AllReduce { reducer, buffer, in_flight, time_weight } = &mut *all_reduce.lock();
        if !*in_flight {
            return Outcome::Skipped;
        }
        let Some(maxima) = reducer.try_finish().filter(|maxima| self.is_due(maxima)) else { return Outcome::Pending };
        if is_traced {
            events::arrived(None, (buffer[0] / *time_weight) as u64, size_of_val(maxima));
        }
        buffer.copy_from_slice(maxima);
        *in_flight = false;
        Outcome::Done
    }

    /// *Collective.* Waits until nothing is in flight, and drops any messages sent `ahead` of a step
    /// that will not come.
    pub(crate) fn settle(&self, ahead: bool) {
        let _watch = self.comm.waiting();
        let mut unwanted = if ahead { self.early.clone() } else { Vec::new() };
        loop {
            unwanted.retain(|&link| !self.receivers[link].lock().try_receive(&mut |_| true));
            let is_quiet = self.finish(&self.status, false) != Outcome::Pending
                && self.senders.iter().all(|sender| sender.lock().is_idle());
            if is_quiet && unwanted.is_empty() {
                return;
            }
            std::thread::yield_now();
        }
    }
}

impl Engine<'_> {
    /// Writes a pencil's `part` of the message that a link sends.
    fn write_payload(&self, step: &StepData, link: &Link, pencil: usize, part: &mut [f64]) {
        let Engine { plan, storage, .. } = *self;
        let (exchange, shared) = (&plan.program.exchanges[link.exchange], &storage.exchanges(plan)[link.exchange]);
        let plane = plan.block.plane(exchange.axis, pencil);
        match &link.payload {
            &Payload::Halo(side) => {
                let tile = plan.block.end_tile(exchange.axis, pencil, side);
                let halo_buffer = TileWork { plan, storage, step, tile }.halo_buffer(link.exchange, side).read();
                part.copy_from_slice(&halo_buffer[planes(plane, 0, HALO * exchange.operands.len())]);
            }
            Payload::Interfaces if link.blocks.len() > 1 => solves::join(self, link, pencil, part),
            Payload::Boundary(_) if link.blocks.len() > 1 => carries::join(self, step, link, pencil, part),
            Payload::Interfaces => part.copy_from_slice(&shared.summaries[pencil].read()),
            Payload::Boundary(items) => {
                let summary = shared.summaries[pencil].read();
                for (item, part) in items.iter().zip(part.chunks_exact_mut(plane)) {
                    part.copy_from_slice(&summary[planes(plane, item.index(), 1)]);
                }
            }
        }
    }

    /// Visits a pencil's summaries of the blocks that a link covers, in order `from` one side. Each comes with the
    /// positions of its blocks along the axis.
    pub(crate) fn visit_summaries(
        &self,
        link: &Link,
        pencil: usize,
        from: Side,
        mut visit: impl FnMut(Range<usize>, &[f64]),
    ) {
        let Engine { plan, storage, network, .. } = *self;
        let here = plan.block.place[plan.program.exchanges[link.exchange].axis];
        let received = |blocks| network.comm_plan.boundaries(link.exchange, pencil, blocks).map(Some);
        let mut all = received(link.blocks.start..here).chain([None]).chain(received(here..link.blocks.end));
        while let Some(next) = if from == Side::Lower { all.next() } else { all.next_back() } {
            match next {
                Some((number, link)) => visit(link.blocks.clone(), &network.inbox(number)[link.part(pencil)]),
                None => visit(here..here + 1, &storage.exchanges(plan)[link.exchange].summaries[pencil].read()),
            }
        }
    }
}

/// An identifier that links a send to its receive in a trace. Both ranks can compute it.
fn flow(step: &StepData, from: usize, to: usize, link: &Link) -> u64 {
    BuildHasherDefault::<DefaultHasher>::new().hash_one((step.number, step.retries, from, to, link.address.tag))
}
