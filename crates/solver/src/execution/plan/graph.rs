//! The task graph of one step.
//!
//! Tasks are added in an order that would be correct if they ran one by one. Each says what it
//! reads and writes, and the dependencies follow from that.

use convolt_kernels::Side;
use convolt_runtime::{Flight, Graph, Hazards, Label, TaskId};

use super::{CommPlan, HaloBufferId, Link, LookAhead, Pass, Payload, Plan};
use crate::program::{Exchange, Form, Schedule, Value};

/// The step that a task works for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum When {
    This,
    Next,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Task {
    /// Runs a pass on a tile.
    Tile { pass: usize, tile: usize },
    /// Combines the edge sums or the interface equations of a pencil's tiles into those of the block.
    Scan { exchange: usize, pencil: usize, when: When },
    /// Uses those of the other blocks to find the carries that enter this one, or the values beyond each tile's ends.
    Close { exchange: usize, pencil: usize },
    /// Sends one of [`CommPlan::sends`].
    Send { link: usize, when: When },
    /// Receives one of [`CommPlan::receives`].
    Receive { link: usize },
    /// Starts the all-reduce of the program's maxima.
    StartMaxima,
    /// Waits for that all-reduce.
    AwaitMaxima,
    /// Starts the all-reduce of the program's totals.
    StartTotals,
    /// Waits for that all-reduce.
    AwaitTotals,
    /// Starts the all-reduce that tells whether any rank has a reason to stop.
    StartStatus,
    /// Waits for that all-reduce.
    AwaitStatus,
    /// Does nothing, but separates work from communication when overlap is off.
    Barrier,
}

/// What tasks read and write. The graph's edges follow from that.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Data {
    /// One tile of a stored array.
    Array {
        slot: usize,
        tile: usize,
    },
    /// A packed halo.
    Halo {
        exchange: usize,
        halo_buffer: HaloBufferId,
    },
    /// A tile's edge sums or interface equations, and later its carries or the values beyond its ends.
    Sums {
        exchange: usize,
        tile: usize,
    },
    /// The edge sums or interface equations of a whole pencil.
    Summary {
        exchange: usize,
        pencil: usize,
    },
    /// What the rest of the line contributes to a pencil.
    Inflow {
        exchange: usize,
        pencil: usize,
    },
    /// The buffer of a message that is sent.
    Outbox(usize),
    /// The buffer of a message that is received.
    Inbox(usize),
    /// The buffer in which the maxima are reduced over the ranks.
    Maxima,
    /// A tile's contribution to maxima that are not lagged.
    TileMaxima(usize),
    /// The same two for the totals.
    Totals,
    TileTotals(usize),
    /// The buffer in which the reasons to stop are reduced.
    Status,
    /// Read by every task and written by barriers, when overlap is off.
    Gate,
}

/// The graph of one step. The loop goes once through the paper's chart for each pass:
///
/// ```text
/// allreduce.start ───────────────────────────────────────────────────────────────────► allreduce.wait
///
///               ┌─► halo.send ················ halo.recv ────────────────────────┬─► the next pass's rim
/// a pass's ─────┼─► carry.scan ─► boundary.send ···· boundary.recv ─► carry.close ─┘
/// tiles         └──────────────────────────────────────────────────────────────────► its interior
/// ```
///
/// Dots are messages in flight. A pass has only the branches for what it sends, so stencils have only the first, and
/// line solves only the second. With many blocks along an axis, the boundary message is a chain of relays. The
/// all-reduce of lagged maxima starts with the step, as drawn. Otherwise it starts after the pass that finds the
/// maxima, and overlaps the passes that compute the next step's first rate.
pub(crate) fn step_graph(plan: &Plan, comm_plan: &CommPlan) -> Graph<Task> {
    let mut step = GraphBuilder { plan, comm_plan, graph: Graph::default(), hazards: Hazards::default(), barriers: 0 };
    let (passes, last) = (&plan.passes.all, plan.passes.all.len() - 1);
    // The staged schedule waits before the integrator, as the paper does, whose integrator overwrites the speeds being
    // reduced. The fused one waits at the end, since the new speeds go to a second buffer.
    let wait_before = if step.waits_before_integrator() { last } else { last + 1 };

    step.status("status.start", Task::StartStatus);
    if plan.program.style.lags_reductions {
        step.start_maxima();
    }
    for (number, pass) in passes.iter().enumerate() {
        if number == wait_before {
            step.await_maxima();
        }
        step.tiles(number);
        step.scans(pass, When::This);
        step.sends(pass, 0, When::This);
        if !plan.program.style.lags_reductions && number == plan.passes.reducing {
            step.start_maxima();
        }
        if pass.adds_to_totals {
            step.totals();
        }
        step.receives(pass, 0);
        for relay in 1..=comm_plan.receives.iter().map(|link| link.relay).max().unwrap_or(0) {
            step.sends(pass, relay, When::This);
            step.receives(pass, relay);
        }
        step.closes(pass);
    }
    if wait_before > last {
        step.await_maxima();
    }
    if plan.look_ahead == LookAhead::Messages {
        step.scans(&passes[0], When::Next);
        step.sends(&passes[0], 0, When::Next);
    }
    step.status("status.wait", Task::AwaitStatus);
    step.graph
}

struct GraphBuilder<'a> {
    plan: &'a Plan,
    comm_plan: &'a CommPlan,
    graph: Graph<Task>,
    hazards: Hazards<Data>,
    barriers: usize,
}

impl GraphBuilder<'_> {
    fn add(&mut self, label: Label, task: Task, mut reads: Vec<Data>, writes: Vec<Data>) -> TaskId {
        let id = self.graph.add(label, task);
        reads.extend((!self.plan.options.overlap).then_some(Data::Gate));
        self.hazards.declare(&mut self.graph, id, reads, writes);
        if !matches!(task, Task::Tile { .. }) {
            self.graph.expedite(id);
        }
        id
    }

    fn barrier_unless_overlapping(&mut self) {
        if !self.plan.options.overlap {
            self.barriers += 1;
            let label = Label::new("barrier", format!("barrier {}", self.barriers));
            self.add(label, Task::Barrier, vec![], vec![Data::Gate]);
        }
    }

    fn waits_before_integrator(&self) -> bool {
        self.plan.options.schedule == Schedule::Staged && self.plan.program.style.lags_reductions
    }

    fn status(&mut self, kind: &'static str, task: Task) {
        if self.plan.partition.layout.size() > 1 {
            self.add(Label::new(kind, kind), task, vec![], vec![Data::Status]);
        }
    }

    fn maxima(&mut self, kind: &'static str, flight: fn(String) -> Flight, task: Task, reads: Vec<Data>) -> TaskId {
        let flight = Some(flight(if self.plan.program.style.lags_reductions { "speeds" } else { "error" }.into()));
        self.add(Label { flight, ..Label::new(kind, kind) }, task, reads, vec![Data::Maxima])
    }

    fn start_maxima(&mut self) {
        let Plan { program, block, options, .. } = self.plan;
        if program.reductions.is_empty() {
            return;
        }
        let measured =
            (0..block.tiles.len()).filter(|_| !program.style.lags_reductions).map(Data::TileMaxima).collect();
        let start = self.maxima("allreduce.start", Flight::Starts, Task::StartMaxima, measured);
        if !program.style.lags_reductions {
            // All tiles find their maxima before any starts on the next rate, so that all of that hides the latency.
            self.graph.aim_for(start);
        }
        if !options.overlap {
            self.maxima("allreduce.wait", Flight::Ends, Task::AwaitMaxima, vec![]);
            self.barrier_unless_overlapping();
        }
    }

    fn totals(&mut self) {
        let label = |kind, flight: fn(String) -> Flight| Label {
            flight: Some(flight("totals".into())),
            ..Label::new(kind, kind)
        };
        let added = (0..self.plan.block.tiles.len()).map(Data::TileTotals).collect();
        let start = self.add(label("totals.start", Flight::Starts), Task::StartTotals, added, vec![Data::Totals]);
        self.graph.aim_for(start);
        self.add(label("totals.wait", Flight::Ends), Task::AwaitTotals, vec![], vec![Data::Totals]);
    }

    fn await_maxima(&mut self) {
        if !self.plan.program.reductions.is_empty() && self.plan.options.overlap {
            self.maxima("allreduce.wait", Flight::Ends, Task::AwaitMaxima, vec![]);
        }
    }

    fn tiles(&mut self, number: usize) {
        let plan = self.plan;
        let (pass, is_last) = (&plan.passes.all[number], number + 1 == plan.passes.all.len());
        let accesses: Vec<_> = (0..plan.block.tiles.len()).map(|tile| self.tile_reads(pass, tile)).collect();
        let has_rim = accesses.iter().any(|(_, is_rim)| *is_rim);
        for (tile, (mut reads, is_rim)) in accesses.into_iter().enumerate() {
            let mut writes = self.tile_writes(pass, tile, When::This);
            if is_last && plan.look_ahead != LookAhead::None {
                writes.extend(self.tile_writes(&plan.passes.all[0], tile, When::Next));
            }
            if is_last && self.waits_before_integrator() {
                reads.push(Data::Maxima);
            }
            if !plan.program.style.lags_reductions && number == plan.passes.reducing {
                writes.push(Data::TileMaxima(tile));
            }
            writes.extend(pass.adds_to_totals.then_some(Data::TileTotals(tile)));
            reads.extend(pass.reads_totals.then_some(Data::Totals));
            let region = [["", ""], [" interior", " rim"]][usize::from(has_rim)][usize::from(is_rim)];
            let index = plan.partition.axes().map(|axis| plan.block.tiles[tile].index[axis].to_string());
            let index = Vec::from_iter(index).join(",");
            let mut label = Label::new(pass.kind, format!("{}{region}", pass.name));
            label.details.push(("stage", (pass.stage + 1).to_string()));
            label.details.push(("axis", pass.axis.map_or("all".into(), |axis| axis.to_string())));
            label.details.push(("tile", index.clone()));
            label.part = Some(index);
            let task = self.add(label, Task::Tile { pass: number, tile }, reads, writes);
            self.graph.house(task, (tile as f64 + 0.5) / plan.block.tiles.len() as f64);
        }
    }

    fn array(&self, value: Value, tile: usize) -> Data {
        Data::Array { slot: self.plan.passes.slot(value), tile }
    }

    /// An odd step only permutes the halo buffers of an even one, so one graph serves both.
    fn halos(&self, exchange: usize, tile: usize, side: Side, when: When) -> Data {
        Data::Halo { exchange, halo_buffer: self.plan.halo_buffer(exchange, tile, side, when == When::Next) }
    }

    /// What a tile's task reads, and whether any of it comes from another rank.
    fn tile_reads(&self, pass: &Pass, tile: usize) -> (Vec<Data>, bool) {
        let GraphBuilder { plan, comm_plan, .. } = *self;
        let mut reads = Vec::from_iter(pass.loads.iter().map(|&value| self.array(value, tile)));
        let mut is_rim = false;
        for (&exchange, side) in pass.ghosts.iter().flat_map(|exchange| Side::BOTH.map(|side| (exchange, side))) {
            let axis = plan.program.exchanges[exchange].axis;
            let link = comm_plan.ghost_link(plan, exchange, tile, side);
            let (source, side) = plan.block.ghost_source(tile, axis, side);
            reads.push(link.map_or(self.halos(exchange, source, side, When::This), Data::Inbox));
            is_rim |= link.is_some();
        }
        for &(exchange, stream) in &pass.carries {
            let convolved = &plan.program.exchanges[exchange];
            reads.push(Data::Sums { exchange, tile });
            let entry = convolved.streams[stream].direction.entry();
            if plan.block.margin(tile, convolved.axis, entry) < comm_plan.reaches[convolved.operator()] {
                let pencil = plan.block.pencil_of(convolved.axis, tile);
                reads.push(Data::Inflow { exchange, pencil });
                is_rim |= comm_plan.incoming(exchange, pencil).any(|(_, link)| !link.is_halo());
            }
        }
        for &exchange in &pass.solves {
            reads.push(Data::Sums { exchange, tile });
            is_rim |= plan.partition.is_split(plan.program.exchanges[exchange].axis);
        }
        (reads, is_rim)
    }

    fn tile_writes(&self, pass: &Pass, tile: usize, when: When) -> Vec<Data> {
        let arrays = pass.stores.iter().chain(&pass.updates).map(|&value| self.array(value, tile));
        let halos = |&exchange: &usize| Side::BOTH.map(|side| self.halos(exchange, tile, side, when));
        let sums = pass.sums.iter().map(|&exchange| Data::Sums { exchange, tile });
        arrays.chain(pass.halos.iter().flat_map(halos)).chain(sums).collect()
    }

    /// Adds a scan per pencil for the edge sums or interface equations that a pass has computed.
    fn scans(&mut self, pass: &Pass, when: When) {
        let (plan, block) = (self.plan, &self.plan.block);
        for &exchange in &pass.sums {
            let Exchange { axis, form, .. } = plan.program.exchanges[exchange];
            for pencil in 0..block.pencils(axis) {
                let walls = Side::BOTH.into_iter().filter(|&side| block.walls[axis][side] && form != Form::LineSolve);
                let reads = walls.map(|side| self.halos(exchange, block.end_tile(axis, pencil, side), side, when));
                let sums = block.pencil(axis, pencil, Side::Lower).map(|tile| Data::Sums { exchange, tile });
                let writes = sums.chain([Data::Summary { exchange, pencil }]);
                let label = self.label("carry.scan", exchange, when, pencil.to_string());
                self.add(label, Task::Scan { exchange, pencil, when }, reads.collect(), writes.collect());
            }
        }
    }

    /// Sends a pass's halos, and its edge sums or interface equations once they are scanned.
    fn sends(&mut self, pass: &Pass, relay: usize, when: When) {
        let (plan, block, comm_plan) = (self.plan, &self.plan.block, self.comm_plan);
        let links = links_of(pass, relay, &comm_plan.sends);
        if !links.is_empty() {
            self.barrier_unless_overlapping();
        }
        for (index, link) in links {
            let (exchange, axis) = (link.exchange, plan.program.exchanges[link.exchange].axis);
            let reads = link.pencils.clone().map(|pencil| match link.payload {
                Payload::Halo(side) => self.halos(exchange, block.end_tile(axis, pencil, side), side, when),
                Payload::Boundary(_) | Payload::Interfaces => Data::Summary { exchange, pencil },
            });
            let passed_on = comm_plan.boundaries(exchange, link.pencils.start, link.blocks.clone());
            let reads = reads.chain(passed_on.map(|(index, _)| Data::Inbox(index)));
            let label = self.message_label(link, ["halo.send", "boundary.send"], when, Flight::Starts);
            let send = self.add(label, Task::Send { link: index, when }, reads.collect(), vec![Data::Outbox(index)]);
            self.graph.aim_for(send);
        }
    }

    fn receives(&mut self, pass: &Pass, relay: usize) {
        let links = links_of(pass, relay, &self.comm_plan.receives);
        for &(index, link) in &links {
            let label = self.message_label(link, ["halo.recv", "boundary.recv"], When::This, Flight::Ends);
            self.add(label, Task::Receive { link: index }, vec![], vec![Data::Inbox(index)]);
        }
        if !links.is_empty() {
            self.barrier_unless_overlapping();
        }
    }

    /// Adds a [`Task::Close`] per pencil, which uses the boundary messages that have come.
    fn closes(&mut self, pass: &Pass) {
        let GraphBuilder { plan, comm_plan, .. } = *self;
        for &exchange in &pass.sums {
            let Exchange { axis, form, .. } = plan.program.exchanges[exchange];
            for pencil in 0..plan.block.pencils(axis) {
                let boundaries = comm_plan.incoming(exchange, pencil).filter(|(_, link)| !link.is_halo());
                let inboxes = boundaries.map(|(index, _)| Data::Inbox(index));
                let reads = inboxes.chain([Data::Summary { exchange, pencil }]).collect();
                let label = self.label("carry.close", exchange, When::This, pencil.to_string());
                // A line solve back-substitutes along the pencil, which gives each tile the values beyond its ends.
                let tiles = plan.block.pencil(axis, pencil, Side::Upper).filter(|_| form == Form::LineSolve);
                let writes = tiles.map(|tile| Data::Sums { exchange, tile }).chain([Data::Inflow { exchange, pencil }]);
                self.add(label, Task::Close { exchange, pencil }, reads, writes.collect());
            }
        }
    }

    fn label(&self, kind: &'static str, exchange: usize, when: When, part: String) -> Label {
        let exchange = &self.plan.program.exchanges[exchange];
        let suffix = if when == When::Next { " for next step" } else { "" };
        let details = vec![("stage", (exchange.stage + 1).to_string()), ("axis", exchange.axis.to_string())];
        Label { part: Some(part), details, ..Label::new(kind, format!("{kind} {}{suffix}", exchange.name)) }
    }

    /// `kinds` has the task's kind for a halo, and then for any other message.
    fn message_label(&self, link: &Link, kinds: [&'static str; 2], when: When, flight: fn(String) -> Flight) -> Label {
        let (kind, payload, end) = match link.payload {
            Payload::Halo(side) => (kinds[0], "halo", side.to_string()),
            Payload::Boundary(_) | Payload::Interfaces => (kinds[1], "boundary", format!("rank {}", link.address.peer)),
        };
        let mut label = self.label(kind, link.exchange, when, format!("{end}, band {}", link.band));
        // Each relay has boxes of its own in a dump, since it follows the one before.
        let relay = if link.relay > 0 { format!(", relay {}", link.relay) } else { String::new() };
        label.group += &relay;
        label.details.push(("peer", link.address.peer.to_string()));
        let exchange = &self.plan.program.exchanges[link.exchange].name;
        label.flight = (when == When::This).then(|| flight(format!("{payload} {exchange}{relay}")));
        label
    }
}

/// The messages that carry a pass's results. Halos need only the tiles at the block's ends, so they come first.
fn links_of<'a>(pass: &Pass, relay: usize, links: &'a [Link]) -> Vec<(usize, &'a Link)> {
    let is_from_pass = |link: &Link| if link.is_halo() { &pass.halos } else { &pass.sums }.contains(&link.exchange);
    let is_due = |(_, link): &(usize, &Link)| link.relay == relay && is_from_pass(link);
    let mut links = Vec::from_iter(links.iter().enumerate().filter(is_due));
    links.sort_by_key(|(_, link)| (!link.is_halo(), link.band));
    links
}
