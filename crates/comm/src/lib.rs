//! Communication between ranks, behind one interface with two transports.
//!
//! [`Mpi`] needs the cargo feature `mpi`. [`Local`] runs in one process: it serves a job of one
//! rank, and lets tests run many ranks on threads with delayed and reordered messages.
//!
//! Methods marked *collective* must be called by every rank, in the same order.

mod adder;
mod collective;
mod file;
mod launch;
mod launcher;
mod layout;
mod local;
#[cfg(feature = "mpi")]
mod mpi;
mod subscriber;
mod watchdog;

use std::io;
use std::path::Path;
use std::sync::Arc;

pub use launch::{Cores, Job, LaunchError};
pub use launcher::Launcher;
pub use layout::Layout;
pub use local::Local;
#[doc(hidden)]
pub use subscriber::with_callers_subscriber;
#[doc(hidden)]
pub use watchdog::{Watchdog, host_name};

#[cfg(feature = "mpi")]
pub use self::mpi::Mpi;

/// A handle on a group of ranks.
pub type Comm = Arc<dyn Transport>;

/// How a reduction combines the ranks' values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reduce {
    /// The largest. It need not carry a NaN, so send a flag for that.
    Max,
    /// The sum.
    Sum,
}

/// The other end of a channel, and the size of its messages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Address {
    /// The other rank.
    pub peer: usize,
    /// What tells this channel from others between the same ranks. Below 32767.
    pub tag: u16,
    /// Values per message.
    pub length: usize,
}

/// A group of ranks, as one of them sees it.
pub trait Transport: Send + Sync {
    /// This rank's number.
    fn rank(&self) -> usize;

    /// The number of ranks.
    fn size(&self) -> usize;

    /// The number of ranks that share this rank's memory.
    fn ranks_on_node(&self) -> usize;

    /// *Collective.* The same ranks as a private Cartesian group, numbered as in `layout`. They
    /// may be reordered to suit the network.
    fn cartesian(&self, layout: Layout, periodic: [bool; 3]) -> Comm;

    /// Opens the sending end of a persistent channel.
    fn sender(&self, address: Address) -> Box<dyn Sender>;

    /// Opens the receiving end of a persistent channel. It listens at once.
    fn receiver(&self, address: Address) -> Box<dyn Receiver>;

    /// *Collective.* Opens a lane for non-blocking maxima over all ranks.
    fn reducer(&self, length: usize) -> Box<dyn Reducer>;

    /// *Collective.* Opens a lane for non-blocking sums of finite values over all ranks.
    #[doc(hidden)]
    fn adder(&self, length: usize) -> Box<dyn Reducer> {
        Box::new(adder::ByMaxima::new(self.reducer(length * self.size()), self.rank(), self.size(), length))
    }

    /// Moves messages in flight along, without blocking.
    fn progress(&self);

    /// *Collective.* Replaces `values` on every rank by their combination.
    fn all_reduce(&self, values: &mut [f64], how: Reduce);

    /// *Collective.* Every rank's bytes, in rank order.
    fn all_gather(&self, bytes: &[u8]) -> Vec<Vec<u8>>;

    /// *Collective.* Hands each rank the parcel with its number, and returns those for this one, in rank order.
    #[doc(hidden)]
    fn all_to_all(&self, parcels: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
        let mut own = Vec::new();
        for (rank, parcel) in parcels.iter().enumerate() {
            let gathered = self.all_gather(parcel);
            if rank == self.rank() {
                own = gathered;
            }
        }
        own
    }

    /// What reports this group's blocking calls when they take too long.
    #[doc(hidden)]
    fn watchdog(&self) -> Option<&Watchdog> {
        None
    }

    /// *Collective.* Opens an existing file for all ranks to write to.
    fn open_shared(&self, path: &Path) -> io::Result<Box<dyn SharedFile>>;

    /// Ends every rank with this exit status. For failures that the others cannot be told about.
    fn abort(&self, status: i32) -> !;
}

/// The sending end of a channel. It owns its buffer, and lends it only while no message is in flight.
pub trait Sender: Send {
    /// Lets `pack` fill the next message and starts it. Returns false, without blocking or
    /// packing, if that is not possible yet.
    fn try_send(&mut self, pack: &mut dyn FnMut(&mut [f64])) -> bool;

    /// Whether the last message has left the buffer.
    fn is_idle(&mut self) -> bool;
}

/// The receiving end of a channel.
pub trait Receiver: Send {
    /// Shows the next message to `accept`, if it has arrived, without blocking. If that returns
    /// true, so does this, and the channel listens again. Otherwise the message stays.
    fn try_receive(&mut self, accept: &mut dyn FnMut(&[f64]) -> bool) -> bool;
}

/// A lane for one non-blocking reduction at a time.
pub trait Reducer: Send {
    /// *Collective.* Starts a reduction. The one before must have finished.
    fn start(&mut self, values: &[f64]);

    /// The result of the last reduction, if it has arrived.
    fn try_finish(&mut self) -> Option<&[f64]>;
}

/// A file that all ranks write parts of.
pub trait SharedFile {
    /// Writes this rank's bytes at an offset.
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()>;

    /// *Collective.* Closes the file, first pushing it to the disk if it must be `durable`.
    fn close(self: Box<Self>, durable: bool) -> io::Result<()>;
}
