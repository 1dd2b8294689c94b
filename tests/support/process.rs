//! Running the binary, alone or under a real `mpirun`, in a folder of its own and with a time-out.

use std::fs::{self, File};
use std::io::{Read, Seek};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;

use super::solve::{config, overrides};

pub const BINARY: &str = env!("CARGO_BIN_EXE_convolt");
const TIME_OUT: Duration = Duration::from_secs(120);

/// Lets Open MPI start more ranks than cores, as root too, and keeps it off the network.
const OPEN_MPI: [(&str, &str); 6] = [
    ("OMPI_ALLOW_RUN_AS_ROOT", "1"),
    ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1"),
    ("OMPI_MCA_rmaps_base_oversubscribe", "1"),
    ("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe"),
    ("OMPI_MCA_pml", "ob1"),
    ("OMPI_MCA_btl", "^tcp,ofi,openib,uct,usnic"),
];

static JOBS: AtomicUsize = AtomicUsize::new(0);

/// Waits for a condition, or panics.
pub fn wait_until(mut is_met: impl FnMut() -> bool) {
    let start = Instant::now();
    while !is_met() {
        assert!(start.elapsed() < TIME_OUT, "timed out");
        std::thread::sleep(Duration::from_millis(2));
    }
}

/// A working directory with a problem in `p.toml`.
pub struct Folder(TempDir);

impl Folder {
    pub fn with(text: impl AsRef<[u8]>) -> Folder {
        let folder = Folder(tempfile::tempdir().unwrap());
        folder.write("p.toml", text);
        folder
    }

    /// A shipped problem, changed by overrides.
    pub fn of(name: &str, set: &str) -> Folder {
        Folder::with(convolt_io::ProblemFile::parse(name, &config(name), &overrides(set)).unwrap().resolved())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    pub fn text(&self, name: &str) -> String {
        String::from_utf8_lossy(&self.read(name)).into()
    }

    /// The sorted names in a directory that contain `part`.
    pub fn names(&self, directory: &str, part: &str) -> Vec<String> {
        let names = fs::read_dir(self.path(directory))
            .into_iter()
            .flatten()
            .map(|entry| entry.unwrap().file_name().display().to_string());
        let mut names: Vec<String> = names.filter(|name| name.contains(part)).collect();
        names.sort();
        names
    }

    /// The values of a version-1 `.npy` file of doubles.
    pub fn npy(&self, name: &str) -> Vec<f64> {
        let bytes = self.read(name);
        doubles(&bytes[10 + usize::from(u16::from_le_bytes([bytes[8], bytes[9]]))..])
    }

    /// Saves an array of doubles in one or two dimensions as NumPy would, from its `value` at each index. Returns its path.
    pub fn save(&self, name: &str, shape: &[usize], value: impl Fn(usize, usize) -> f64) -> String {
        let extents: String = shape.iter().map(|extent| format!("{extent},")).collect();
        let header = format!("{:117}\n", format!("{{'descr': '<f8', 'fortran_order': False, 'shape': ({extents}), }}"));
        let row = shape[1..].iter().product::<usize>();
        let values = (0..shape[0] * row).flat_map(|index| value(index / row, index % row).to_le_bytes());
        self.write(name, Vec::from_iter(b"\x93NUMPY\x01\0\x76\0".iter().copied().chain(header.bytes()).chain(values)));
        self.path(name).display().to_string()
    }

    /// The numbers of a CSV file, after its header.
    pub fn rows(&self, name: &str) -> Vec<Vec<f64>> {
        self.text(name)
            .lines()
            .skip(1)
            .map(|line| line.split(',').map(|cell| cell.parse().unwrap()).collect())
            .collect()
    }

    /// A program with arguments that have spaces between them, under `mpirun` if there are several ranks.
    /// The variable `MPIRUN` names another launcher.
    pub fn command(&self, ranks: usize, program: &str, arguments: &str) -> Command {
        let mut command =
            Command::new(if ranks > 1 { std::env::var("MPIRUN").unwrap_or("mpirun".into()) } else { program.into() });
        if ranks > 1 {
            command.args(["-n", &ranks.to_string(), program]).envs(OPEN_MPI);
            // Jobs that start at once race to make Open MPI's session directory, unless each has its own.
            let mut session = self.0.path().as_os_str().to_owned();
            session.push(format!(".mpi{}", JOBS.fetch_add(1, Ordering::Relaxed)));
            command.env("OMPI_MCA_orte_top_session_dir", session);
        }
        command.args(arguments.split_whitespace()).current_dir(self.0.path()).env_remove("RUST_LOG");
        command
    }

    pub fn start(&self, ranks: usize, arguments: &str) -> Running {
        Running::new(&mut self.command(ranks, BINARY, arguments))
    }

    pub fn run_on(&self, ranks: usize, arguments: &str) -> Ended {
        self.start(ranks, arguments).wait()
    }

    pub fn run(&self, arguments: &str) -> Ended {
        self.run_on(1, arguments)
    }
}

pub fn doubles(bytes: &[u8]) -> Vec<f64> {
    bytes.as_chunks().0.iter().map(|&word| f64::from_le_bytes(word)).collect()
}

pub struct Running {
    pub child: Child,
    /// Its stdout and stderr.
    outputs: [File; 2],
}

impl Running {
    pub fn new(command: &mut Command) -> Running {
        let outputs = [(); 2].map(|()| tempfile::tempfile().unwrap());
        command.stdin(Stdio::null()).stdout(outputs[0].try_clone().unwrap()).stderr(outputs[1].try_clone().unwrap());
        Running { child: command.spawn().expect("`scripts/test` installs what the tests need"), outputs }
    }

    pub fn signal(&self, name: &str) {
        Command::new("sh").args(["-c", &format!("kill -{name} {}", self.child.id())]).status().unwrap();
    }

    pub fn wait(mut self) -> Ended {
        wait_until(|| self.child.try_wait().unwrap().is_some());
        let [stdout, stderr] = self.outputs.each_mut().map(|file| {
            let mut text = String::new();
            file.rewind().and_then(|()| file.read_to_string(&mut text)).unwrap();
            text
        });
        assert!(!stderr.contains("panicked"), "{stderr}");
        Ended { status: self.child.wait().unwrap().code(), stdout, stderr }
    }
}

impl Drop for Running {
    /// A launcher needs SIGTERM and a moment to take its ranks with it.
    fn drop(&mut self) {
        if let Ok(None) = self.child.try_wait() {
            self.signal("TERM");
            std::thread::sleep(Duration::from_secs(3));
            let _ = self.child.kill().and_then(|()| self.child.wait());
        }
    }
}

#[derive(Debug)]
pub struct Ended {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Ended {
    #[track_caller]
    pub fn succeeds(self) -> Ended {
        assert_eq!(self.status, Some(0), "{}", self.stderr);
        self
    }

    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(&self.succeeds().stdout).unwrap()
    }

    /// Checks the status, and that there is one error and that it has all of these parts.
    #[track_caller]
    pub fn fails(&self, status: i32, parts: &[&str]) {
        assert_eq!(
            (self.status, self.stderr.lines().filter(|line| line.starts_with("error: ")).count()),
            (Some(status), 1),
            "{}",
            self.stderr
        );
        assert!(parts.iter().all(|part| self.stderr.contains(part)), "{parts:?} in {}", self.stderr);
    }
}
