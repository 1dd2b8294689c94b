//! Persistent sends and receives, and the non-blocking reduction.
//!
//! The `mpi` crate has no persistent requests, and its other requests cannot outlive a scope.
//! MPI's default error handler ends the job, so return codes need no check here.

use std::ffi::{c_int, c_void};
use std::ptr::NonNull;
use std::sync::Arc;

use mpi::ffi;
use mpi::traits::AsRaw;

use super::{Handle, TURN};
use crate::{Address, Receiver, Reducer, Sender};

/// A request and its buffer. The buffer can be reached only while the request is not in flight.
struct Request {
    handle: Arc<Handle>,
    raw: ffi::MPI_Request,
    /// A raw pointer, because the library keeps its own copy for as long as the request lives.
    buffer: NonNull<[f64]>,
    /// An inactive persistent request tests as complete, so MPI cannot be asked for this.
    in_flight: bool,
}

// SAFETY: the buffer is owned, and the request is only used under `TURN`.
unsafe impl Send for Request {}

impl Request {
    fn new(handle: Arc<Handle>, length: usize) -> Request {
        assert!(c_int::try_from(length).is_ok(), "a message holds fewer than 2³¹ values");
        let buffer = NonNull::from(Box::leak(vec![0.0; length].into_boxed_slice()));
        // SAFETY: the library never writes to this constant.
        Request { handle, raw: unsafe { ffi::RSMPI_REQUEST_NULL }, buffer, in_flight: false }
    }

    fn pointer(&self) -> *mut c_void {
        self.buffer.as_ptr().cast()
    }

    /// The buffer, if the library is done with it. Never waits, not even for the turn.
    fn try_buffer(&mut self) -> Option<&mut [f64]> {
        if self.in_flight {
            let _turn = TURN.try_lock()?;
            let mut complete = 0;
            // SAFETY: the request is active, and it is this thread's turn.
            unsafe { ffi::MPI_Test(&mut self.raw, &mut complete, ffi::RSMPI_STATUS_IGNORE) };
            self.in_flight = complete == 0;
        }
        // SAFETY: nothing is in flight, and `start` cannot be called while this borrow lasts.
        if self.in_flight { None } else { Some(unsafe { self.buffer.as_mut() }) }
    }

    fn start(&mut self) {
        assert!(!std::mem::replace(&mut self.in_flight, true), "the request is already in flight");
        let _turn = TURN.lock();
        // SAFETY: the request is persistent and inactive, and it is this thread's turn.
        unsafe { ffi::MPI_Start(&mut self.raw) };
    }
}

impl Drop for Request {
    /// Waiting for a peer here could hang, so a request still in flight keeps its buffer for ever.
    fn drop(&mut self) {
        if mpi::environment::is_finalized() || self.try_buffer().is_none() {
            return;
        }
        let _turn = TURN.lock();
        // SAFETY: the request is inactive, so nothing else refers to the buffer, which came from a `Box`.
        unsafe {
            if self.raw != ffi::RSMPI_REQUEST_NULL {
                ffi::MPI_Request_free(&mut self.raw);
            }
            drop(Box::from_raw(self.buffer.as_ptr()));
        }
    }
}

pub(super) struct Outbox(Request);

impl Outbox {
    pub(super) fn new(handle: Arc<Handle>, Address { peer, tag, length }: Address) -> Outbox {
        let mut request = Request::new(handle, length);
        let _turn = TURN.lock();
        let (buffer, comm) = (request.pointer(), request.handle.get().as_raw());
        // SAFETY: the buffer holds `length` doubles, and it and the communicator outlive the request.
        unsafe {
            ffi::MPI_Send_init(
                buffer,
                length as c_int,
                ffi::RSMPI_DOUBLE,
                peer as c_int,
                tag.into(),
                comm,
                &mut request.raw,
            )
        };
        Outbox(request)
    }
}

impl Sender for Outbox {
    fn try_send(&mut self, pack: &mut dyn FnMut(&mut [f64])) -> bool {
        self.0.try_buffer().map(pack).map(|()| self.0.start()).is_some()
    }

    fn is_idle(&mut self) -> bool {
        self.0.try_buffer().is_some()
    }
}

pub(super) struct Inbox(Request);

impl Inbox {
    pub(super) fn new(handle: Arc<Handle>, Address { peer, tag, length }: Address) -> Inbox {
        let mut request = Request::new(handle, length);
        let turn = TURN.lock();
        let (buffer, comm) = (request.pointer(), request.handle.get().as_raw());
        // SAFETY: the buffer holds `length` doubles, and it and the communicator outlive the request.
        unsafe {
            ffi::MPI_Recv_init(
                buffer,
                length as c_int,
                ffi::RSMPI_DOUBLE,
                peer as c_int,
                tag.into(),
                comm,
                &mut request.raw,
            )
        };
        drop(turn);
        request.start();
        Inbox(request)
    }
}

impl Receiver for Inbox {
    fn try_receive(&mut self, accept: &mut dyn FnMut(&[f64]) -> bool) -> bool {
        let accepted = self.0.try_buffer().is_some_and(|message| accept(message));
        if accepted {
            self.0.start();
        }
        accepted
    }
}

impl Drop for Inbox {
    fn drop(&mut self) {
        if self.0.in_flight && !mpi::environment::is_finalized() {
            let _turn = TURN.lock();
            // SAFETY: the request is active, and it is this thread's turn. The wait for a cancelled
            // receive does not depend on any other rank.
            unsafe {
                ffi::MPI_Cancel(&mut self.0.raw);
                ffi::MPI_Wait(&mut self.0.raw, ffi::RSMPI_STATUS_IGNORE);
            }
            self.0.in_flight = false;
        }
    }
}

/// The buffer holds this rank's values and then the result.
pub(super) struct Lane(Request);

impl Lane {
    pub(super) fn new(handle: Arc<Handle>, length: usize) -> Lane {
        Lane(Request::new(handle, 2 * length))
    }
}

impl Reducer for Lane {
    fn start(&mut self, values: &[f64]) {
        let request = &mut self.0;
        let buffer = request.try_buffer().expect("the reduction before has finished");
        let length = buffer.len() / 2;
        buffer[..length].copy_from_slice(values);
        request.in_flight = true;
        let _turn = TURN.lock();
        let (own, comm) = (request.pointer(), request.handle.get().as_raw());
        // SAFETY: the two halves of the buffer hold `length` doubles each, and stay untouched until
        // the request completes. It is this thread's turn.
        unsafe {
            let result = own.cast::<f64>().add(length).cast();
            ffi::MPI_Iallreduce(
                own,
                result,
                length as c_int,
                ffi::RSMPI_DOUBLE,
                ffi::RSMPI_MAX,
                comm,
                &mut request.raw,
            );
        }
    }

    fn try_finish(&mut self) -> Option<&[f64]> {
        self.0.try_buffer().map(|buffer| &buffer[buffer.len() / 2..])
    }
}
