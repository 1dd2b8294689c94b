//! Timelines of a task graph in Perfetto's format, and what they say about overlap.
//!
//! A [`Recorder`] is a `tracing` layer that turns the runtime's
//! [events](convolt_runtime::events) into a trace. All ranks append to one file. A [`Timeline`] is
//! such a file read back; it gives a [`Report`] and a picture.

mod picture;
mod proto;
mod recorder;
mod report;
mod timeline;
mod tracks;

pub use recorder::{Recorder, is_trace};
pub use report::{CriticalPath, KindTime, Messages, RankReport, Report};
pub use timeline::{ReadError, Timeline};
