//! The `tracing` layer.
//!
//! Each worker encodes its own slices into its own buffer, and appends that to the file when it is
//! full. So memory is bounded, and workers seldom meet.

use std::fs::{File, OpenOptions};
use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use convolt_runtime::events;
use parking_lot::{Mutex, RwLock};
use prost::Message;
use thread_local::ThreadLocal;
use tracing::field::{Field, Visit};
use tracing::{Level, Metadata, Subscriber};
use tracing_subscriber::Layer;
use tracing_subscriber::layer::Context;

use crate::proto::{self, Annotation, Event};
use crate::tracks::{Packets, Tracks, worker_track};

const BUFFER_BYTES: usize = 1 << 18;

/// Whether a file is a trace that a [`Recorder`] began.
pub fn is_trace(path: &Path) -> bool {
    let (mut head, label) = (Vec::new(), proto::FORMAT_LABEL.as_bytes());
    File::open(path).and_then(|file| file.take(128).read_to_end(&mut head)).is_ok()
        && head.windows(label.len()).any(|part| part == label)
}

/// A layer that writes timeline events to a Perfetto trace while it is open. Clones share it.
#[derive(Clone, Default)]
pub struct Recorder(Arc<RwLock<Option<Recording>>>);

impl Recorder {
    /// Whether a recorder has a use for an event. Give this to the layer as its filter.
    pub fn wants(metadata: &Metadata<'_>) -> bool {
        events::is_timeline(metadata.target()) || *metadata.level() <= Level::WARN
    }

    /// Starts appending to an existing file, as one of `ranks` ranks.
    pub fn open(&self, path: &Path, rank: usize, ranks: usize, workers: usize) -> io::Result<()> {
        let tracks = Tracks::new(OpenOptions::new().append(true).open(path)?, rank, ranks, workers);
        *self.0.write() = Some(Recording {
            tracks: tracks.into(),
            rank,
            buffers: ThreadLocal::new(),
            tasks: vec![],
            graph: String::new(),
            step: None,
            encoded_step: vec![],
            last_end: 0,
            offset: 0.into(),
        });
        Ok(())
    }

    /// Completes this rank's part of the trace.
    pub fn close(&self) -> io::Result<()> {
        let Some(mut recording) = self.0.write().take() else { return Ok(()) };
        let end = recording.end_step();
        recording.flush();
        let mut tracks = recording.tracks.into_inner();
        let marker = Event { kind: proto::INSTANT, name: proto::END.into(), track: tracks.steps, ..Event::default() };
        tracks.packets.add(end + 1, &[], &marker);
        tracks.flush();
        tracks.failure.map_or(Ok(()), Err)
    }
}

impl<S: Subscriber> Layer<S> for Recorder {
    fn on_event(&self, event: &tracing::Event<'_>, _: Context<'_, S>) {
        let mut fields = Fields::default();
        event.record(&mut fields);
        match event.metadata().target() {
            events::DECLARED => self.0.write().iter_mut().for_each(|recording| recording.declare(&fields)),
            events::BEGAN => self.0.write().iter_mut().for_each(|recording| recording.begin_step(&fields)),
            events::REJECTED => self.0.write().iter_mut().for_each(Recording::reject_step),
            target => self.0.read().iter().for_each(|recording| match target {
                events::RAN => recording.ran(&fields),
                events::SENT => recording.buffer().sent = fields.flow,
                events::ARRIVED => {
                    recording.offset.fetch_max(fields.start as i64 - fields.end as i64, Relaxed);
                    recording.buffer().arrival =
                        Some(Arrival { flow: fields.flow, sent: fields.start, end: fields.end, bytes: fields.bytes });
                }
                events::COUNTED => {
                    recording.tracks.lock().count(&fields.name, recording.job_time(fields.start), fields.value)
                }
                // A warning may be a stall, and the next thing a kill.
                _ => recording.flush(),
            }),
        }
    }
}

/// The fields of all timeline events.
#[derive(Default)]
struct Fields {
    task: usize,
    worker: usize,
    start: u64,
    end: u64,
    step: u64,
    retakes: u64,
    output: Option<u64>,
    bytes: u64,
    flow: Option<u64>,
    offset: i64,
    value: f64,
    kind: String,
    name: String,
    details: String,
    after: String,
}

impl Visit for Fields {
    fn record_u64(&mut self, field: &Field, value: u64) {
        match field.name() {
            "task" => self.task = value as usize,
            "worker" => self.worker = value as usize,
            "start" => self.start = value,
            "end" => self.end = value,
            "step" => self.step = value,
            "retakes" => self.retakes = value,
            "output" => self.output = Some(value),
            "bytes" => self.bytes = value,
            "flow" => self.flow = Some(value),
            _ => {}
        }
    }

    fn record_i64(&mut self, _: &Field, offset: i64) {
        self.offset = offset;
    }

    fn record_f64(&mut self, _: &Field, value: f64) {
        self.value = value;
    }

    fn record_str(&mut self, field: &Field, value: &str) {
        match field.name() {
            "kind" => self.kind = value.into(),
            "name" => self.name = value.into(),
            "details" => self.details = value.into(),
            "after" => self.after = value.into(),
            _ => {}
        }
    }

    fn record_debug(&mut self, _: &Field, _: &dyn std::fmt::Debug) {}
}

struct Arrival {
    flow: Option<u64>,
    /// On the job's clock.
    sent: u64,
    end: u64,
    bytes: u64,
}

/// One thread's packets, and what its running task has said so far.
struct Buffer {
    packets: Packets,
    sent: Option<u64>,
    arrival: Option<Arrival>,
    last_end: u64,
    /// The clock's offset when this thread's last task ended, or when the step began.
    offset: i64,
}

struct Task {
    /// The part of its slice's event that never changes.
    encoded: Vec<u8>,
    /// Its kind up to the first dot, which names what it waits for.
    family: String,
}

struct Recording {
    tracks: Mutex<Tracks>,
    rank: usize,
    buffers: ThreadLocal<Mutex<Buffer>>,
    tasks: Vec<Task>,
    /// A new graph, a line per task, until the next step's slice takes it into the trace.
    graph: String,
    /// The annotations that tell the running step from all others, and its start.
    step: Option<(Vec<Annotation>, u64)>,
    /// Those annotations, encoded.
    encoded_step: Vec<u8>,
    /// Where the last step ended.
    last_end: u64,
    /// What takes this rank's clock to the job's. It rises where the clocks have drifted apart.
    offset: AtomicI64,
}

impl Recording {
    fn job_time(&self, local: u64) -> u64 {
        local.saturating_add_signed(self.offset.load(Relaxed))
    }

    fn buffer(&self) -> parking_lot::MutexGuard<'_, Buffer> {
        let offset = self.offset.load(Relaxed);
        let new = || Buffer { packets: Packets::new(self.rank), sent: None, arrival: None, last_end: 0, offset }.into();
        self.buffers.get_or(new).lock()
    }

    fn flush(&self) {
        for buffer in &self.buffers {
            let mut buffer = buffer.lock();
            self.tracks.lock().write(&mut buffer.packets.bytes);
        }
    }

    fn declare(&mut self, fields: &Fields) {
        let details = fields.details.lines().filter_map(|line| line.split_once('='));
        let mut annotations = vec![Annotation::of_text("name", &fields.name)];
        annotations.extend(details.map(|(name, value)| Annotation::of_text(name, value)));
        annotations.push(Annotation::of_number("task", fields.task as u64));
        let family = fields.kind.split('.').next().unwrap_or_default().into();
        self.tasks.truncate(fields.task);
        self.tasks.push(Task { encoded: Event::begin(&fields.kind, annotations).encode_to_vec(), family });
        self.graph += &format!("{}\t{}\t{}\n", fields.kind, fields.name, fields.after);
    }

    /// Closes the running step's slice where its last task ended, and returns that time.
    fn end_step(&mut self) -> u64 {
        let Some((_, start)) = self.step.take() else { return self.last_end };
        let end = self.buffers.iter_mut().map(|buffer| buffer.get_mut().last_end).fold(start, u64::max);
        let tracks = self.tracks.get_mut();
        tracks.packets.end_slice(end, tracks.steps);
        self.last_end = end;
        end
    }

    fn reject_step(&mut self) {
        let Some((annotations, _)) = self.step.clone() else { return };
        let (end, tracks) = (self.end_step(), self.tracks.get_mut());
        let marker = Event { kind: proto::INSTANT, track: tracks.steps, ..Event::begin(proto::REJECTED, annotations) };
        tracks.packets.add(end, &[], &marker);
    }

    fn begin_step(&mut self, fields: &Fields) {
        self.end_step();
        self.offset = fields.offset.into();
        self.buffers.iter_mut().for_each(|buffer| buffer.get_mut().offset = fields.offset);
        let (start, mut annotations) = (self.job_time(fields.start), vec![Annotation::of_number("step", fields.step)]);
        annotations.extend((fields.retakes > 0).then(|| Annotation::of_number(proto::RETAKES, fields.retakes)));
        annotations.extend(fields.output.map(|output| Annotation::of_number(proto::OUTPUT, output)));
        let name = fields.output.map_or(proto::STEP, |_| proto::OUTPUT);
        self.step = Some((annotations.clone(), start));
        self.encoded_step = Event { annotations: annotations.clone(), ..Event::default() }.encode_to_vec();
        annotations
            .extend((!self.graph.is_empty()).then(|| Annotation::of_text("graph", &std::mem::take(&mut self.graph))));
        let tracks = self.tracks.get_mut();
        tracks.packets.add(start, &[], &Event { track: tracks.steps, ..Event::begin(name, annotations) });
        if tracks.packets.bytes.len() > BUFFER_BYTES {
            tracks.flush();
        }
    }

    fn ran(&self, fields: &Fields) {
        let (Some(task), Some((step, _))) = (self.tasks.get(fields.task), &self.step) else { return };
        let (mut start, end, mut buffer) = (self.job_time(fields.start), self.job_time(fields.end), self.buffer());
        let track = worker_track(self.rank, fields.worker);
        // Another thread may have put the clock forward since a message left, and its send must not move past its arrival.
        if buffer.sent.is_some() {
            start = fields.start.saturating_add_signed(buffer.offset).max(buffer.last_end).min(start);
        }
        buffer.offset = end as i64 - fields.end as i64;
        let mut event = Event { track, flows: Vec::from_iter(buffer.sent.take()), ..Event::default() };
        if let Some(Arrival { flow, sent, end: arrived, bytes }) = buffer.arrival.take() {
            // The message may have been sent during this very poll, and Perfetto drops an arrow that points back.
            start = start.max(sent).min(end);
            event.ending_flows.extend(flow);
            let numbers = [Annotation::of_number("task", fields.task as u64), Annotation::of_number("bytes", bytes)];
            let begin = Event::begin(&format!("{}{}", task.family, proto::IN_FLIGHT), [step, &numbers[..]].concat());
            self.tracks.lock().add_flight(begin, sent, self.job_time(arrived).max(sent));
        }
        buffer.packets.add(start, &[&task.encoded, &self.encoded_step], &event);
        buffer.packets.end_slice(end, track);
        buffer.last_end = end;
        if buffer.packets.bytes.len() > BUFFER_BYTES {
            self.tracks.lock().write(&mut buffer.packets.bytes);
        }
    }
}
