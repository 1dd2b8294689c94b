//! Persistent sends and receives, and the non-blocking reduction.
//!
//! The `mpi` crate has no persistent requests, and its other requests cannot outlive a scope.

use std::ffi::c_int;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use mpi::ffi;

use super::{DOUBLE, Handle, TURN, call, count, turn_unless_finalized};
use crate::{Address, Receiver, Reduce, Reducer, Sender};

/// A request and its buffer. The buffer can be reached only while the request is not in flight.
pub(super) struct Request {
    handle: Arc<Handle>,
    raw: ffi::MPI_Request,
    /// A raw pointer, because the library keeps its own copy for as long as the request lives.
    buffer: NonNull<[f64]>,
    /// An inactive persistent request tests as complete, so MPI cannot be asked for this.
    in_flight: bool,
    /// Only a receive can be cancelled.
    is_receive: bool,
    /// For a reduction.
    how: Reduce,
}

// SAFETY: the buffer is owned, and the request is only used under `TURN`.
unsafe impl Send for Request {}

impl Request {
    fn new(handle: Arc<Handle>, length: usize) -> Request {
        let buffer = NonNull::from(Box::leak(vec![0.0; count(length) as usize].into_boxed_slice()));
        // SAFETY: the library never writes to this constant.
        let raw = unsafe { ffi::RSMPI_REQUEST_NULL };
        Request { handle, raw, buffer, in_flight: false, is_receive: false, how: Reduce::Max }
    }

    pub(super) fn reduction(handle: Arc<Handle>, length: usize, how: Reduce) -> Request {
        let mut request = Request::new(handle, 2 * length);
        request.how = how;
        request
    }

    /// One end of a persistent channel. The receiving end listens at once.
    pub(super) fn channel(handle: Arc<Handle>, Address { peer, tag, length }: Address, is_receive: bool) -> Request {
        let mut request = Request::new(handle, length);
        let (buffer, comm, raw) = (request.buffer.as_ptr().cast(), request.handle.raw, &mut request.raw);
        if is_receive {
            // SAFETY: the buffer holds `length` doubles, and it and the communicator outlive the request.
            unsafe { call!(MPI_Recv_init(buffer, count(length), DOUBLE, peer as c_int, tag.into(), comm, raw)) };
            request.is_receive = true;
            request.activate();
        } else {
            // SAFETY: as for a receive.
            unsafe { call!(MPI_Send_init(buffer, count(length), DOUBLE, peer as c_int, tag.into(), comm, raw)) };
        }
        request
    }

    /// The buffer, if the library is done with it. Never waits, not even for the turn.
    fn try_buffer(&mut self) -> Option<&mut [f64]> {
        if self.in_flight {
            let _turn = TURN.try_lock()?;
            let mut complete = 0;
            // SAFETY: the request is active.
            unsafe { call!(MPI_Test(&mut self.raw, &mut complete, ffi::RSMPI_STATUS_IGNORE)) };
            self.in_flight = complete == 0;
        }
        // SAFETY: nothing is in flight, and nothing can be started while this borrow lasts.
        if self.in_flight { None } else { Some(unsafe { self.buffer.as_mut() }) }
    }

    fn activate(&mut self) {
        assert!(!std::mem::replace(&mut self.in_flight, true), "the request is already in flight");
        // SAFETY: the request is persistent and inactive.
        unsafe { call!(MPI_Start(&mut self.raw)) };
    }
}

impl Drop for Request {
    /// Waiting for a peer here could hang, so a send or reduction in flight keeps its buffer and communicator for ever.
    fn drop(&mut self) {
        let Some(_turn) = turn_unless_finalized() else { return };
        if self.in_flight && self.is_receive {
            // SAFETY: the request is active.
            unsafe { call!(MPI_Cancel(&mut self.raw)) };
            // SAFETY: it still is. The wait for a cancelled receive does not depend on any other rank.
            unsafe { call!(MPI_Wait(&mut self.raw, ffi::RSMPI_STATUS_IGNORE)) };
        } else if self.try_buffer().is_none() {
            return self.handle.is_pinned.store(true, Ordering::Relaxed);
        }
        // SAFETY: the request is inactive, so nothing else refers to the buffer, which came from a `Box`.
        unsafe {
            if self.raw != ffi::RSMPI_REQUEST_NULL {
                call!(MPI_Request_free(&mut self.raw));
            }
            drop(Box::from_raw(self.buffer.as_ptr()));
        }
    }
}

impl Sender for Request {
    fn try_send(&mut self, pack: &mut dyn FnMut(&mut [f64])) -> bool {
        self.try_buffer().map(pack).map(|()| self.activate()).is_some()
    }

    fn is_idle(&mut self) -> bool {
        self.try_buffer().is_some()
    }
}

impl Receiver for Request {
    fn try_receive(&mut self, accept: &mut dyn FnMut(&[f64]) -> bool) -> bool {
        let accepted = self.try_buffer().is_some_and(|message| accept(message));
        if accepted {
            self.activate();
        }
        accepted
    }
}

/// The buffer holds this rank's values and then the result.
impl Reducer for Request {
    fn start(&mut self, values: &[f64]) {
        let buffer = self.try_buffer().expect("the reduction before has finished");
        let length = buffer.len() / 2;
        buffer[..length].copy_from_slice(values);
        self.in_flight = true;
        let (own, comm) = (self.buffer.as_ptr().cast::<f64>(), self.handle.raw);
        // SAFETY: the two halves of the buffer hold `length` doubles each, and stay untouched until
        // the request completes.
        unsafe {
            let (own, result) = (own.cast(), own.add(length).cast());
            let operation = if self.how == Reduce::Max { ffi::RSMPI_MAX } else { ffi::RSMPI_SUM };
            call!(MPI_Iallreduce(own, result, count(length), DOUBLE, operation, comm, &mut self.raw));
        }
    }

    fn try_finish(&mut self) -> Option<&[f64]> {
        self.try_buffer().map(|buffer| &buffer[buffer.len() / 2..])
    }
}
