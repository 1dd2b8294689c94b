//! How snapshots are named, which also limits the names that fields may have.

pub(crate) fn file_name(stem: &str, number: Option<u64>, extension: &str) -> String {
    number.map_or(format!("{stem}.{extension}"), |number| format!("{stem}_{number:05}.{extension}"))
}

/// Whether a file's stem is `name`, or `name` with a snapshot's number.
pub(crate) fn is_numbered(stem: &str, name: &str) -> bool {
    let is_number = |digits: &str| digits.len() >= 5 && digits.bytes().all(|digit| digit.is_ascii_digit());
    stem.strip_prefix(name).is_some_and(|rest| rest.is_empty() || rest.strip_prefix('_').is_some_and(is_number))
}

/// The number of the snapshot of `name` that has a file with this stem.
pub(crate) fn snapshot_number(stem: &str, name: &str) -> Option<u64> {
    stem.strip_prefix(name)?.strip_prefix('_')?.parse().ok().filter(|_| is_numbered(stem, name))
}
