//! The part of Perfetto's protobuf schema that these traces use, and the names that they go by.

use prost::Message;

/// The label on every process, followed by the version of the conventions here.
pub(crate) const FORMAT_LABEL: &str = "convolt trace format ";
pub(crate) const FORMAT_VERSION: u32 = 1;

/// The label on every process that is followed by the size of the job.
pub(crate) const RANKS_LABEL: &str = "ranks ";

pub(crate) const STEP: &str = "step";
/// The slice of a graph that runs between steps, and the annotation that it and its tasks have.
pub(crate) const OUTPUT: &str = "output";

/// The instant at the end of a step that is rejected.
pub(crate) const REJECTED: &str = "rejected";

/// The annotation for how often a step has been rejected before. It is left out where that is never.
pub(crate) const RETAKES: &str = "retakes";

/// The instant that each rank writes last, so that a trace without it is known to be cut short.
pub(crate) const END: &str = "end of trace";

/// What follows the sort of message in the name of its slice.
pub(crate) const IN_FLIGHT: &str = " in flight";

/// A trace is a list of packets in field 1, so each is this byte, a length and the packet.
pub(crate) const PACKET_KEY: u8 = 0x0a;

pub(crate) const SLICE_BEGIN: i32 = 1;
pub(crate) const SLICE_END: i32 = 2;
pub(crate) const INSTANT: i32 = 3;
pub(crate) const COUNTER: i32 = 4;

#[derive(Clone, Message)]
pub(crate) struct Packet {
    #[prost(uint64, optional, tag = "8")]
    pub(crate) timestamp: Option<u64>,
    #[prost(uint32, tag = "10")]
    pub(crate) sequence: u32,
    /// An [`Event`]. Two encodings end to end are one of their union, so the fixed part of a task's
    /// event is encoded only once.
    #[prost(bytes = "vec", tag = "11")]
    pub(crate) event: Vec<u8>,
    #[prost(message, optional, tag = "60")]
    pub(crate) track: Option<Track>,
}

impl Packet {
    pub(crate) fn append_to(&self, trace: &mut Vec<u8>) {
        trace.push(PACKET_KEY);
        self.encode_length_delimited(trace).expect("a vector grows");
    }
}

#[derive(Clone, Message)]
pub(crate) struct Track {
    #[prost(uint64, tag = "1")]
    pub(crate) uuid: u64,
    #[prost(string, tag = "2")]
    pub(crate) name: String,
    #[prost(message, optional, tag = "3")]
    pub(crate) process: Option<Process>,
    #[prost(message, optional, tag = "4")]
    pub(crate) thread: Option<Thread>,
    #[prost(uint64, tag = "5")]
    pub(crate) parent: u64,
    #[prost(message, optional, tag = "8")]
    pub(crate) counter: Option<()>,
}

#[derive(Clone, Message)]
pub(crate) struct Process {
    #[prost(int32, tag = "1")]
    pub(crate) pid: i32,
    #[prost(string, tag = "6")]
    pub(crate) name: String,
    #[prost(string, repeated, tag = "8")]
    pub(crate) labels: Vec<String>,
}

#[derive(Clone, Message)]
pub(crate) struct Thread {
    #[prost(int32, tag = "1")]
    pub(crate) pid: i32,
    #[prost(int32, tag = "2")]
    pub(crate) tid: i32,
    #[prost(string, tag = "5")]
    pub(crate) name: String,
}

#[derive(Clone, Message)]
pub(crate) struct Event {
    #[prost(message, repeated, tag = "4")]
    pub(crate) annotations: Vec<Annotation>,
    #[prost(int32, tag = "9")]
    pub(crate) kind: i32,
    #[prost(uint64, tag = "11")]
    pub(crate) track: u64,
    #[prost(string, tag = "23")]
    pub(crate) name: String,
    #[prost(double, optional, tag = "44")]
    pub(crate) counter_value: Option<f64>,
    #[prost(fixed64, repeated, packed = "false", tag = "47")]
    pub(crate) flows: Vec<u64>,
    #[prost(fixed64, repeated, packed = "false", tag = "48")]
    pub(crate) ending_flows: Vec<u64>,
}

impl Event {
    pub(crate) fn begin(name: &str, annotations: Vec<Annotation>) -> Event {
        Event { kind: SLICE_BEGIN, name: name.into(), annotations, ..Event::default() }
    }

    pub(crate) fn annotation(&self, name: &str) -> Option<&Annotation> {
        self.annotations.iter().find(|annotation| annotation.name == name)
    }
}

#[derive(Clone, Message)]
pub(crate) struct Annotation {
    #[prost(uint64, optional, tag = "3")]
    pub(crate) number: Option<u64>,
    #[prost(string, optional, tag = "6")]
    pub(crate) text: Option<String>,
    #[prost(string, tag = "10")]
    pub(crate) name: String,
}

impl Annotation {
    pub(crate) fn of_number(name: &str, number: u64) -> Annotation {
        Annotation { name: name.into(), number: Some(number), text: None }
    }

    pub(crate) fn of_text(name: &str, text: &str) -> Annotation {
        Annotation { name: name.into(), number: None, text: Some(text.into()) }
    }
}
