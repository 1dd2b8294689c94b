//! The times of a run's snapshots: `output.every` or `output.times`.

use convolt_expr::Scope;
use convolt_solver::Time;

use super::entry::Entry;
use crate::Error;

const MAX_SNAPSHOTS: f64 = 1e6;

/// A list of this many leaves room in `resolved.toml`, which is read back under the limit for a problem file.
const MAX_LISTED: usize = 10_000;

#[derive(Clone, Debug)]
enum Rule {
    Every(f64),
    /// These rise. Those after the end are kept for a resume, and a run with no snapshots has an empty list.
    Listed(Vec<f64>),
}

#[derive(Clone, Debug)]
pub(crate) struct Schedule {
    rule: Rule,
    span: Time,
}

impl Schedule {
    pub(super) fn read(table: &Entry<'_>, scope: &Scope, span: Time) -> Result<Schedule, Error> {
        let rule = match (table.get("every"), table.get("times")) {
            (None, None) => Rule::Listed(Vec::new()),
            (Some(every), None) => Rule::Every(interval(&every, scope, span)?),
            (None, Some(times)) => Rule::Listed(listed(&times, scope, span)?),
            (Some(_), Some(times)) => {
                let fix = "keep `every` for evenly spaced snapshots, or `times` for a list of them";
                return Err(times.key_error(&format!("cannot go with `every`; {fix}")));
            }
        };
        Ok(Schedule { rule, span })
    }

    /// The times of `output.times`, whether or not the run reaches them. None under `output.every`.
    pub(crate) fn listed(&self) -> Option<&[f64]> {
        match &self.rule {
            Rule::Every(_) => None,
            Rule::Listed(times) => Some(times),
        }
    }

    /// The key that asks for the snapshots, and how to change it for fewer.
    pub(crate) fn key_and_fix(&self) -> (&'static str, &'static str) {
        match self.rule {
            Rule::Every(_) => ("output.every", "raise output.every"),
            Rule::Listed(_) => ("output.times", "list fewer output.times"),
        }
    }

    /// How many snapshots a whole run has. On the way to a steady state that is not known.
    pub(crate) fn count(&self) -> Option<u64> {
        let at_least = match &self.rule {
            Rule::Listed(times) if times.is_empty() => 0,
            _ if self.span.is_steady() => return None,
            Rule::Every(every) => ((self.span.end - self.span.start) / every) as u64,
            Rule::Listed(_) => 0,
        };
        (at_least..).find(|&number| self.time(number).is_none())
    }

    /// The time of a snapshot, if it is within the run.
    pub(crate) fn time(&self, number: u64) -> Option<f64> {
        let Time { start, end, .. } = self.span;
        let time = match &self.rule {
            Rule::Every(every) => {
                let time = start + number as f64 * every;
                // 3 × 0.1 is meant to be 0.3, where a run that is later resumed may well have ended.
                let mut meant = [Some(end), format!("{time:.12e}").parse().ok()].into_iter().flatten();
                meant.find(|&meant| number > 0 && is_rounded(meant, time, start)).unwrap_or(time)
            }
            Rule::Listed(times) => {
                let time = *times.get(usize::try_from(number).ok()?)?;
                // A computed list often misses the ends of the run by a rounding error.
                [start, end].into_iter().find(|&meant| is_rounded(meant, time, start)).unwrap_or(time)
            }
        };
        (time <= end).then_some(time)
    }

    /// The time of the snapshot that is nearest to `time`, if that is within the run.
    pub(crate) fn nearest(&self, time: f64) -> Option<f64> {
        self.time(match &self.rule {
            Rule::Every(every) => ((time - self.span.start) / every).round() as u64,
            Rule::Listed(times) => times.windows(2).take_while(|pair| pair[0].midpoint(pair[1]) < time).count() as u64,
        })
    }

    /// Says why this list cannot go on from the `saved` one, of which a run has taken `count` snapshots up to `time`.
    /// Snapshots are known by their numbers, so only the times to come may change.
    pub(crate) fn mismatch(&self, saved: &Schedule, count: u64, time: f64) -> Option<String> {
        let (now, then, start) = (self.listed()?, saved.listed()?, self.span.start);
        let taken = then.get(..count as usize).unwrap_or(then);
        let is_kept =
            now.len() >= taken.len() && taken.iter().zip(now).all(|(&then, &now)| is_rounded(then, now, start));
        let is_next_ahead = self.time(count).is_none_or(|next| next > time);
        let past = match taken {
            [] => "it has taken no snapshot".into(),
            [only] => format!("it has taken a snapshot at {only:?}"),
            [first, .., last] => format!("it has taken {} snapshots, from {first:?} to {last:?}", taken.len()),
        };
        (!is_kept || !is_next_ahead)
            .then(|| format!("output.times differs up to t = {time:?}, where the run has stopped; {past}"))
    }
}

/// Whether a time in a run that begins at `start` differs from the one that is `meant` by rounding at most.
fn is_rounded(meant: f64, time: f64, start: f64) -> bool {
    (meant - time).abs() <= 4.0 * f64::EPSILON * (start.abs() + time.abs())
}

fn interval(entry: &Entry<'_>, scope: &Scope, span: Time) -> Result<f64, Error> {
    if entry.value.is_array() {
        return Err(entry.error("is one number, the time between snapshots; give a list as output.times"));
    }
    let end = if span.is_steady() { span.start } else { span.end };
    match entry.number(scope)? {
        every if every <= 0.0 => Err(entry.error("must be positive")),
        every if (end - span.start) / every > MAX_SNAPSHOTS || end.abs() + every == end.abs() => {
            Err(entry.error(&format!("is too short; the limit is {MAX_SNAPSHOTS} snapshots, at distinct times")))
        }
        every => Ok(every),
    }
}

fn listed(list: &Entry<'_>, scope: &Scope, Time { start, .. }: Time) -> Result<Vec<f64>, Error> {
    if list.value.as_str().is_some_and(|text| text.contains(',') && scope.parse(text).is_err()) {
        return Err(list.error("is text; write a list in square brackets and without quotes, as in [1, 10, 100]"));
    }
    let entries = list.list();
    if entries.is_empty() {
        return Err(list.error("is empty; list at least one time, or remove the key"));
    } else if entries.len() > MAX_LISTED {
        let count = entries.len();
        return Err(
            list.error(&format!("has {count} times, and the limit is {MAX_LISTED}; list fewer, or use `every`"))
        );
    }
    let mut times: Vec<f64> = Vec::new();
    for entry in entries {
        let time = entry.number(scope)?;
        let why = match times.last() {
            _ if time < start && !is_rounded(start, time, start) => {
                format!("is {time:?}, which is before time.start = {start:?}; remove it, or start earlier")
            }
            // Two times that are this close could both be taken for the same end of the run.
            Some(&last) if is_rounded(last.midpoint(time), time, start) => {
                format!("repeats the time {last:?} before it; remove one")
            }
            Some(&last) if time < last => format!("is {time:?}, but follows {last:?}; list the times in rising order"),
            _ => {
                times.push(time);
                continue;
            }
        };
        return Err(entry.error(&why));
    }
    Ok(times)
}
