//! Blocking collectives built on the basic ones. None belongs in a steady time step.

use std::hash::{BuildHasher, RandomState};
use std::time::SystemTime;

use crate::{Address, Reduce, Transport};

fn until(done: &mut dyn FnMut() -> bool) {
    while !done() {
        std::thread::yield_now();
    }
}

impl dyn Transport {
    /// *Collective.* Waits for every rank.
    pub fn barrier(&self) {
        self.any(false);
    }

    /// *Collective.* Whether `flag` is set on any rank.
    pub fn any(&self, flag: bool) -> bool {
        let mut value = [f64::from(flag)];
        self.all_reduce(&mut value, Reduce::Max);
        value[0] > 0.0
    }

    /// *Collective.* The bytes of the lowest rank that has any.
    pub fn first(&self, own: Option<&[u8]>) -> Option<Vec<u8>> {
        let mut bid = [own.map_or(0, |_| self.size() - self.rank()) as f64];
        self.all_reduce(&mut bid, Reduce::Max);
        let winner = (bid[0] > 0.0).then(|| self.size() - bid[0] as usize)?;
        Some(self.all_gather(own.filter(|_| self.rank() == winner).unwrap_or_default()).swap_remove(winner))
    }

    /// *Collective.* The sum of every rank's word, modulo 2⁶⁴, as for a checksum.
    #[doc(hidden)]
    pub fn wrapping_sum(&self, own: u64) -> u64 {
        let all = self.all_gather(&own.to_le_bytes()).concat();
        all.as_chunks().0.iter().fold(0, |sum, &word| sum.wrapping_add(u64::from_le_bytes(word)))
    }

    /// *Collective.* A random number that all ranks share, for the names of files that no earlier job may have used.
    #[doc(hidden)]
    pub fn fresh_number(&self) -> u64 {
        self.wrapping_sum(RandomState::new().hash_one((SystemTime::now(), std::process::id())))
    }

    /// *Collective.* Turns a failure on any rank into the same failure on all.
    pub fn agree<T>(&self, result: Result<T, String>) -> Result<T, String> {
        match self.first(result.as_ref().err().map(String::as_bytes)) {
            Some(message) => Err(String::from_utf8_lossy(&message).into_owned()),
            None => result,
        }
    }

    /// *Collective.* What to add to this rank's `clock` to get rank 0's, from the fastest of
    /// several round trips. No other channel may be open.
    pub fn clock_offset(&self, clock: fn() -> u64) -> i64 {
        const ROUND_TRIPS: usize = 16;

        let _watch = self.waiting();
        // The fastest round trip and the offset that it gave.
        let mut best = (u64::MAX, 0);
        for peer in if self.rank() == 0 { 1..self.size() } else { 0..1 } {
            let address = Address { peer, tag: 0, length: 1 };
            let (mut sender, mut receiver) = (self.sender(address), self.receiver(address));
            for _ in 0..ROUND_TRIPS {
                let mut send = || sender.try_send(&mut |message| message[0] = clock() as f64);
                if self.rank() == 0 {
                    until(&mut || receiver.try_receive(&mut |_| true));
                    until(&mut send);
                } else {
                    let start = clock();
                    until(&mut send);
                    until(&mut || {
                        receiver.try_receive(&mut |reply| {
                            let trip = clock() - start;
                            best = best.min((trip, reply[0] as i64 - (start + trip / 2) as i64));
                            true
                        })
                    });
                }
            }
            until(&mut || sender.is_idle());
        }
        self.barrier();
        best.1
    }
}
