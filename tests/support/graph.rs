//! Asking a dumped graph what waits for what.

use serde_json::Value;

use super::process::Folder;

pub struct Graph(pub Value);

impl Graph {
    pub fn of(name: &str, arguments: &str) -> Graph {
        let folder = Folder::of(name, "grid.cells=[1024,1024]");
        Graph(folder.run(&format!("graph p.toml --format json --all-tasks --ranks 2x2 --rank 3 {arguments}")).json())
    }

    /// Which tasks have a name that starts so. There must be some.
    fn named(&self, start: &str) -> Vec<bool> {
        let found: Vec<bool> = self.0["tasks"]
            .as_array()
            .unwrap()
            .iter()
            .map(|task| task["name"].as_str().unwrap().starts_with(start))
            .collect();
        assert!(found.contains(&true), "no task is called {start}");
        found
    }

    /// Whether any of the `later` tasks waits for any of the `earlier`, directly or not.
    pub fn waits(&self, later: &str, earlier: &str) -> bool {
        let mut edges: Vec<[usize; 2]> = serde_json::from_value(self.0["edges"].clone()).unwrap();
        edges.sort_unstable();
        assert!(edges.iter().all(|[from, to]| from < to));
        let mut reached = self.named(earlier);
        edges.iter().for_each(|&[from, to]| reached[to] |= reached[from]);
        reached.iter().zip(self.named(later)).any(|(&reached, is_later)| reached && is_later)
    }
}
