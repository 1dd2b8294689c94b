"""Keeping the ranks of an mpi4py communicator in step, so that none waits for one that has raised an exception."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from . import _native
from ._errors import InputError, RunError

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

_T = TypeVar("_T")


class Ranks:
    """The ranks that share a problem. Without a communicator, that is this process alone."""

    def __init__(self, comm: Intracomm | None) -> None:
        mpi = sys.modules.get("mpi4py.MPI")
        if comm is not None:
            if mpi is None or not isinstance(comm, mpi.Intracomm) or comm == mpi.COMM_NULL:
                raise InputError("comm: must be an intracommunicator of mpi4py, such as MPI.COMM_WORLD")
            if not mpi.Is_initialized() or mpi.Is_finalized():
                raise InputError("comm: MPI is not running; use it between MPI.Init() and MPI.Finalize()")
        # A script for a cluster then runs on a laptop too.
        self._comm = None if comm is None or (comm.Get_size() == 1 and not _native.HAS_MPI) else comm
        self._mpi = mpi
        self.has_comm: bool = self._comm is not None
        self.is_first: bool = self._comm is None or self._comm.Get_rank() == 0

    def handle(self) -> int | None:
        """What the native module knows the communicator by."""
        return None if self._comm is None else self._comm.py2f()

    def gather(self, own: _T) -> list[_T]:
        """Collective. Every rank's value, in rank order."""
        if self._comm is None or self._mpi is None:
            return [own]
        if self._mpi.Is_finalized() or self._comm == self._mpi.COMM_NULL:
            raise RunError("the communicator is gone; free it, or finalize MPI, only after the solver is closed")
        return list(self._comm.allgather(own))

    def together(self, work: Callable[[], _T]) -> _T:
        """Collective. Do some work, and raise an exception on every rank if it does on any."""
        try:
            value = work()
        except BaseException as error:
            kind = next((own for own in (InputError, KeyboardInterrupt) if isinstance(error, own)), RunError)
            self.gather((kind, str(error) or type(error).__name__))
            raise
        failures: list[tuple[type[BaseException], str] | None] = self.gather(None)
        for rank, failure in enumerate(failures):
            if failure is not None:
                raise failure[0](f"on rank {rank}: {failure[1]}")
        return value

    def check_same(self, what: str, value: Callable[[], object], fix: str) -> None:
        """Collective. Refuse a value that differs between the ranks."""
        values = [] if self._comm is None else self.gather(repr(value()))
        for rank, own in enumerate(values):
            if own != values[0]:
                raise InputError(f"rank {rank} and rank 0 differ in {what}; {fix}")
