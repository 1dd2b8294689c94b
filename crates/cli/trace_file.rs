//! One trace file for a job on any number of nodes.
//!
//! Appending is atomic only within a node, unless a shared file system has locks that span the nodes. So the ranks of
//! each further node append to a *part* beside the trace, which rank 0 takes in at the end.

use std::collections::BTreeSet;
use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use convolt_comm::{Comm, host_name};
use convolt_io::Error;
use convolt_trace::Recorder;

/// *Collective.* Runs `work` with this rank's timeline events going to a new trace, which is completed even if the work
/// fails.
pub fn traced<T>(
    recorder: &Recorder,
    path: &Path,
    comm: &Comm,
    threads: usize,
    work: impl FnOnce() -> Result<T, Error>,
) -> Result<T, Error> {
    let (rank, host, shown) = (comm.rank(), host_name(), path.display());
    let failure =
        |error: io::Error| format!("cannot write the trace {shown}: {error}; make room, or name another file");
    let create = || path.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| File::create(path).map(drop));
    comm.agree(if rank == 0 { create() } else { Ok(()) }.map_err(failure)).map_err(Error::Input)?;

    let hosts = comm.all_gather(host.as_bytes());
    // A node may remember what a name stood for in an earlier job.
    let job = comm.fresh_number();
    let part = |host: &[u8]| {
        let mut name = path.as_os_str().to_owned();
        name.push(format!(".{job:x}.{}.part", String::from_utf8_lossy(host)));
        PathBuf::from(name)
    };
    let opened = match fs::metadata(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Err(format!(
            "rank {rank} on {host} cannot see the trace {shown}; give --trace a file on a file system that all nodes share"
        )),
        _ if hosts[rank] == hosts[0] => recorder.open(path, rank, comm.size(), threads).map_err(failure),
        _ => {
            let own = part(&hosts[rank]);
            let created = OpenOptions::new().create(true).append(true).open(&own);
            created.and_then(|_| recorder.open(&own, rank, comm.size(), threads)).map_err(failure)
        }
    };
    comm.agree(opened).map_err(Error::Input)?;

    let (result, closed) = (work(), recorder.close());
    if let Err(Error::Local(_)) = result {
        return result;
    }
    let _watch = comm.doing(|| format!("writing {shown}"));
    let completed = comm.agree(closed.map_err(failure)).and_then(|()| {
        let others = BTreeSet::from_iter(hosts.iter().filter(|&other| rank == 0 && *other != hosts[0]));
        comm.agree(others.into_iter().try_for_each(|other| take_in(path, &part(other))).map_err(failure))
    });
    result.and_then(|value| completed.map(|()| value).map_err(Error::Running))
}

/// A trace is a list of packets, so two that lie end to end are one.
fn take_in(trace: &Path, part: &Path) -> io::Result<()> {
    io::copy(&mut File::open(part)?, &mut OpenOptions::new().append(true).open(trace)?)?;
    fs::remove_file(part)
}
