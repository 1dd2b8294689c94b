//! Writing one file from all ranks through MPI-IO.
//!
//! Writes are independent rather than collective, so a rank whose disk is full cannot leave the
//! others waiting inside a write.

use std::ffi::{CStr, CString, c_int};
use std::io;
use std::mem::MaybeUninit;
use std::path::Path;

use mpi::ffi;
use mpi::traits::AsRaw;

use super::{Handle, TURN};
use crate::SharedFile;

pub(super) struct File(ffi::MPI_File);

/// Unlike other MPI calls, those on files return their errors.
fn checked(code: c_int) -> io::Result<()> {
    if code == 0 {
        return Ok(());
    }
    let (mut text, mut length) = ([0_u8; ffi::MPI_MAX_ERROR_STRING as usize + 1], 0);
    // SAFETY: the text has the room that MPI asks for, and every caller holds the turn.
    unsafe { ffi::MPI_Error_string(code, text.as_mut_ptr().cast(), &mut length) };
    let text = CStr::from_bytes_until_nul(&text).unwrap_or_default().to_string_lossy();
    Err(io::Error::other(text.lines().last().unwrap_or_default().to_owned()))
}

impl File {
    pub(super) fn open(handle: &Handle, path: &Path) -> io::Result<File> {
        let mut name = std::path::absolute(path)?.into_os_string().into_encoded_bytes();
        // MPICH takes what precedes a colon for the name of a file system.
        if name.contains(&b':') && mpi::environment::library_version().is_ok_and(|version| version.contains("MPICH")) {
            name.splice(0..0, *b"ufs:");
        }
        let (name, mode) = (CString::new(name)?, ffi::MPI_MODE_WRONLY as c_int);
        let _turn = TURN.lock();
        let mut file = MaybeUninit::uninit();
        // SAFETY: the name ends in a zero byte, and the handle is read only once the call has set it.
        unsafe {
            checked(ffi::MPI_File_open(
                handle.get().as_raw(),
                name.as_ptr(),
                mode,
                ffi::RSMPI_INFO_NULL,
                file.as_mut_ptr(),
            ))?;
            Ok(File(file.assume_init()))
        }
    }
}

impl SharedFile for File {
    fn write_at(&mut self, mut offset: u64, bytes: &[u8]) -> io::Result<()> {
        let _turn = TURN.lock();
        for part in bytes.chunks(1 << 30) {
            let (mut status, mut written, count) = (MaybeUninit::zeroed(), 0, part.len() as c_int);
            // SAFETY: the file is open, `part` holds `count` bytes, and the first call fills the status.
            unsafe {
                let byte = ffi::RSMPI_UINT8_T;
                checked(ffi::MPI_File_write_at(
                    self.0,
                    offset as _,
                    part.as_ptr().cast(),
                    count,
                    byte,
                    status.as_mut_ptr(),
                ))?;
                ffi::MPI_Get_count(status.as_ptr(), byte, &mut written);
            }
            // Open MPI reports a full disk only as a short count.
            if written != count {
                return Err(io::Error::new(
                    io::ErrorKind::StorageFull,
                    "the write was cut short, so the disk or the quota is full",
                ));
            }
            offset += part.len() as u64;
        }
        Ok(())
    }

    fn close(mut self: Box<Self>, durable: bool) -> io::Result<()> {
        let _turn = TURN.lock();
        // SAFETY: the file is open, and its handle is consumed here.
        unsafe {
            let synced = if durable { checked(ffi::MPI_File_sync(self.0)) } else { Ok(()) };
            checked(ffi::MPI_File_close(&mut self.0)).and(synced)
        }
    }
}
