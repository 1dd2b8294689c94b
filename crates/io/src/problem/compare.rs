//! Whether a problem may continue from another's checkpoint.

use std::collections::BTreeMap;
use std::path::Path;

use toml::Value;

use super::ProblemFile;

/// Keys that do not bear on the fields or the values that have been written so far. Of `output.times`, that holds
/// only for those to come, which the schedule checks.
const FREE: [&str; 5] = ["time.end", "output.times", "output.directory", "output.checkpoint_steps", "output.contours"];

impl ProblemFile {
    /// Says, key by key, what keeps this problem from continuing `saved`.
    pub(crate) fn mismatches(&self, saved: &ProblemFile) -> Vec<String> {
        let [now, then] = [self, saved].map(ProblemFile::meaning);
        let shown = |value: Option<&String>| value.cloned().unwrap_or("not set".into());
        let keys = now.keys().chain(then.keys().filter(|key| !now.contains_key(*key)));
        let changed =
            keys.filter(|&key| !FREE.iter().any(|free| key.starts_with(free)) && now.get(key) != then.get(key));
        let mut lines: Vec<_> =
            changed.map(|key| format!("{key} is {}, but was {}", shown(now.get(key)), shown(then.get(key)))).collect();
        let (end, saved_end) = (self.problem.time.end, saved.problem.time.end);
        let shown_end = if saved.problem.time.is_steady() { "steady state".into() } else { saved_end.to_string() };
        lines.extend((end < saved_end).then(|| format!("time.end is {end}, earlier than the {shown_end} that it was")));
        lines
    }

    /// Every key's value, without the differences of mere spelling.
    fn meaning(&self) -> BTreeMap<String, String> {
        let order: Vec<&str> = self.problem.fields.iter().map(|field| field.name.as_str()).collect();
        let mut meaning = BTreeMap::from([("the list of fields".to_string(), order.join(", "))]);
        let mut open: Vec<(String, &Value)> =
            self.document.table.iter().map(|(key, value)| (key.clone(), value)).collect();
        while let Some((key, value)) = open.pop() {
            match value {
                Value::Table(table) => open.extend(table.iter().map(|(name, value)| (format!("{key}.{name}"), value))),
                // A checkpoint knows these by their contents.
                Value::String(_) if self.inputs.iter().any(|input| input.key == key) && key.starts_with("define.") => {
                    meaning.insert(key, "a file".into());
                }
                // Initial data are not read again, so they may have moved.
                Value::String(path) if key.ends_with(".file") && key.starts_with("field.") => {
                    meaning.insert(key, Path::new(path).file_name().unwrap_or_default().display().to_string());
                }
                _ => drop(meaning.insert(key, spelled(value))),
            }
        }
        meaning
    }
}

fn spelled(value: &Value) -> String {
    match value {
        Value::Array(values) => format!("[{}]", values.iter().map(spelled).collect::<Vec<_>>().join(", ")),
        _ => {
            let text: String = value.as_str().map_or(value.to_string(), String::from).split_whitespace().collect();
            text.parse::<f64>().map_or(text, |number| number.to_string())
        }
    }
}
