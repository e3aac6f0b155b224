"""What a job sees of lockstep. The subclasses are in packs.pyx, which is compiled for each instruction set."""

from importlib import import_module

from ..dense.algebra import instruction_set


def packs():
    """The module of the instruction set in use, or None for the portable one, which has no lockstep."""
    name = instruction_set()
    return None if name == "portable" else import_module(f"decfast._kernels.jobs.packs_{name}")


cdef class Pack:
    """Members of a batch that are solved together, one in each vector lane."""

    cdef void carve(self, Arena* arena, const Model* model) noexcept nogil:
        pass

    cdef void put(self, int lane, const Member* member) noexcept nogil:
        """Add it to self.members, unless it is another special case than those that are there."""

    cdef Mask solve(self, double** outputs) noexcept nogil:
        """Returns the members that it finished, whose self.outcomes and other outputs it has written.

        `outputs` are those of lane 0, and the other lanes' follow them.
        """
