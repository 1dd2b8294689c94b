//! Log lines to stderr, as `RUST_LOG` selects, and timeline events to a recorder.

use convolt_runtime::events::is_timeline;
use convolt_trace::Recorder;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::{EnvFilter, FilterExt, filter_fn};
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

/// The target of remarks on input that is allowed, but may not be what was meant.
pub const NOTE: &str = "convolt::note";

/// Lines that look like the command's errors: `warning: …`.
struct Plain;

impl<S: Subscriber + for<'a> LookupSpan<'a>, N: for<'a> FormatFields<'a> + 'static> FormatEvent<S, N> for Plain {
    fn format_event(&self, context: &FmtContext<'_, S, N>, mut out: Writer<'_>, event: &Event<'_>) -> std::fmt::Result {
        match *event.metadata().level() {
            Level::WARN if event.metadata().target() == NOTE => write!(out, "note: ")?,
            Level::WARN => write!(out, "warning: ")?,
            level => write!(out, "{level} {}: ", event.metadata().target())?,
        }
        context.format_fields(out.by_ref(), event)?;
        writeln!(out)
    }
}

pub fn start() -> Recorder {
    let recorder = Recorder::default();
    let chosen = EnvFilter::builder().with_default_directive(Level::WARN.into()).from_env_lossy();
    let lines =
        tracing_subscriber::fmt::layer().event_format(Plain).with_writer(std::io::stderr).log_internal_errors(false);
    tracing_subscriber::registry()
        .with(recorder.clone().with_filter(filter_fn(Recorder::wants)))
        .with(lines.with_filter(filter_fn(|metadata| !is_timeline(metadata.target())).and(chosen)))
        .init();
    recorder
}
