//! A trace read back.

use std::collections::{BTreeMap, HashMap};
use std::io::{self, BufRead, Read};
use std::ops::Range;
use std::rc::Rc;

use prost::Message;

use crate::proto::{self, Event, Packet, Track};
use crate::tracks::{rank_of, worker_track};

/// Why a file could not be read as a trace. The text reads on from the file's name.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ReadError {
    /// The file could not be read at all.
    #[error("cannot be read: {0}")]
    Io(#[from] io::Error),
    /// Something else wrote it.
    #[error("is not a convolt trace; make one with `convolt run --trace FILE`")]
    Foreign,
    /// It ends early, or makes no sense from some point on.
    #[error(
        "is truncated or damaged, as after a kill or a full disk; trace the run again, or open what there is in \
         Perfetto"
    )]
    Truncated,
    /// A later release wrote it.
    #[error("has trace format {0}; read it with a newer convolt")]
    NewerFormat(u32),
}

/// Nanoseconds on the job's clock.
pub(crate) type Span = Range<u64>;

/// A task of the graph.
pub(crate) struct Node {
    pub(crate) kind: String,
    pub(crate) name: String,
    pub(crate) after: Vec<usize>,
}

pub(crate) struct Ran {
    pub(crate) task: usize,
    pub(crate) worker: usize,
    pub(crate) span: Span,
    pub(crate) sends: Option<u64>,
    pub(crate) receives: Option<u64>,
}

pub(crate) struct Flight {
    /// `halo`, `boundary`, `allreduce` or `status`.
    pub(crate) kind: String,
    /// The task that took it in.
    pub(crate) task: usize,
    pub(crate) span: Span,
    pub(crate) bytes: u64,
}

/// One try at a step. A step that is rejected has several.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Attempt {
    pub(crate) step: u64,
    retakes: u64,
}

impl Attempt {
    fn of(event: &Event) -> Option<Attempt> {
        let number = |name| event.annotation(name)?.number;
        Some(Attempt { step: number("step")?, retakes: number(proto::RETAKES).unwrap_or(0) })
    }
}

#[derive(Default)]
pub(crate) struct Step {
    pub(crate) is_rejected: bool,
    pub(crate) span: Span,
    pub(crate) graph: Rc<Vec<Node>>,
    pub(crate) tasks: Vec<Ran>,
    pub(crate) flights: Vec<Flight>,
}

#[derive(Default)]
pub(crate) struct Rank {
    pub(crate) workers: usize,
    pub(crate) steps: BTreeMap<Attempt, Step>,
    graph: Rc<Vec<Node>>,
    has_ended: bool,
}

/// Every rank's steps, tasks and messages.
#[derive(Default)]
pub struct Timeline {
    pub(crate) ranks: BTreeMap<usize, Rank>,
    size: Option<usize>,
    /// Per track, the slice that has begun. These traces never nest one in another.
    open: HashMap<u64, (u64, Event)>,
}

impl Timeline {
    /// Reads a whole trace.
    pub fn read(mut trace: impl BufRead) -> Result<Timeline, ReadError> {
        let (mut timeline, mut bytes) = (Timeline::default(), Vec::new());
        while !trace.fill_buf()?.is_empty() {
            let packet = next_packet(&mut trace, &mut bytes);
            if timeline.size.is_none() {
                timeline.size = Some(job_size(packet.as_ref().and_then(|packet| packet.track.as_ref()))?);
            }
            packet.and_then(|packet| timeline.add(packet)).ok_or(ReadError::Truncated)?;
        }
        let is_sound = |step: &Step| {
            let is_known = |task: usize| task < step.graph.len();
            step.tasks.iter().all(|ran| is_known(ran.task)) && step.flights.iter().all(|flight| is_known(flight.task))
        };
        let is_whole = |rank: &Rank| rank.has_ended && rank.workers > 0 && rank.steps.values().all(is_sound);
        match timeline.size {
            None => Err(ReadError::Foreign),
            Some(size) if timeline.ranks.len() == size && timeline.ranks.values().all(is_whole) => Ok(timeline),
            Some(_) => Err(ReadError::Truncated),
        }
    }

    /// The numbers of the traced steps.
    pub fn steps(&self) -> Range<u64> {
        let numbers = || self.ranks.values().flat_map(|rank| rank.steps.keys().map(|attempt| attempt.step));
        numbers().min().zip(numbers().max()).map_or(0..0, |(first, last)| first..last.saturating_add(1))
    }

    /// Forgets the steps outside a window.
    pub fn keep(&mut self, steps: Range<u64>) {
        self.ranks.values_mut().for_each(|rank| rank.steps.retain(|attempt, _| steps.contains(&attempt.step)));
    }

    fn add(&mut self, packet: Packet) -> Option<()> {
        if let Some(track) = packet.track {
            self.ranks.entry(rank_of(track.uuid)).or_default().workers += usize::from(track.thread.is_some());
            return Some(());
        }
        let (time, event) = (packet.timestamp?, Event::decode(&packet.event[..]).ok()?);
        let rank = self.ranks.get_mut(&rank_of(event.track))?;
        match event.kind {
            proto::SLICE_BEGIN => drop(self.open.insert(event.track, (time, event))),
            proto::SLICE_END => {
                let (start, event) = self.open.remove(&event.track).filter(|&(start, _)| start <= time)?;
                rank.add_slice(&event, start..time)?;
            }
            _ if event.name == proto::REJECTED => rank.steps.get_mut(&Attempt::of(&event)?)?.is_rejected = true,
            _ => rank.has_ended |= event.name == proto::END,
        }
        Some(())
    }
}

impl Rank {
    fn add_slice(&mut self, event: &Event, span: Span) -> Option<()> {
        let number = |name| event.annotation(name)?.number;
        // A timeline is one of steps.
        if number(proto::OUTPUT).is_some() {
            return Some(());
        }
        let step = self.steps.entry(Attempt::of(event)?).or_default();
        if event.name == proto::STEP {
            if let Some(graph) = event.annotation("graph") {
                self.graph = Rc::new(graph.text.as_ref()?.lines().enumerate().map(parse_node).collect::<Option<_>>()?);
            }
            (step.span, step.graph) = (span, self.graph.clone());
        } else if let Some(kind) = event.name.strip_suffix(proto::IN_FLIGHT) {
            let task = number("task")? as usize;
            step.flights.push(Flight { kind: kind.into(), task, span, bytes: number("bytes")? });
        } else {
            let worker = event.track.checked_sub(worker_track(rank_of(event.track), 0))? as usize;
            let (sends, receives) = (event.flows.first().copied(), event.ending_flows.first().copied());
            let worker = (worker < self.workers).then_some(worker)?;
            step.tasks.push(Ran { task: number("task")? as usize, worker, span, sends, receives });
        }
        Some(())
    }
}

fn parse_node((index, line): (usize, &str)) -> Option<Node> {
    let ((kind, rest), earlier) = (line.split_once('\t')?, |task: &str| task.parse().ok().filter(|&task| task < index));
    let (name, after) = rest.rsplit_once('\t')?;
    let after = after.split_whitespace().map(earlier).collect::<Option<_>>()?;
    Some(Node { kind: kind.into(), name: name.into(), after })
}

fn next_packet(trace: &mut impl BufRead, bytes: &mut Vec<u8>) -> Option<Packet> {
    let mut head = trace.by_ref().bytes().map_while(Result::ok);
    head.next().filter(|&key| key == proto::PACKET_KEY)?;
    bytes.clear();
    while bytes.len() < 10 && bytes.last().is_none_or(|byte| byte & 0x80 != 0) {
        bytes.push(head.next()?);
    }
    let length = prost::decode_length_delimiter(&bytes[..]).ok()?;
    bytes.clear();
    trace.take(length as u64).read_to_end(bytes).ok().filter(|&read| read == length)?;
    Packet::decode(&bytes[..]).ok()
}

/// The number of ranks, which the first packet of every rank gives.
fn job_size(first: Option<&Track>) -> Result<usize, ReadError> {
    let labels = &first.and_then(|track| track.process.as_ref()).ok_or(ReadError::Foreign)?.labels;
    let number = |prefix: &str| labels.iter().find_map(|label| label.strip_prefix(prefix)?.parse::<u32>().ok());
    match (number(proto::FORMAT_LABEL), number(proto::RANKS_LABEL)) {
        (Some(version), _) if version > proto::FORMAT_VERSION => Err(ReadError::NewerFormat(version)),
        (Some(_), Some(size)) => Ok(size as usize),
        _ => Err(ReadError::Foreign),
    }
}
