"""How a kernel that holds no GIL reports progress and learns that it should stop."""

from .dense.real cimport PROBLEMS, Mask


cdef extern from "system.h" nogil:
    double clock_seconds()


cdef extern from "team.h" nogil:
    ctypedef struct Team:
        pass

    ctypedef void (*Task)(void*, int) noexcept nogil

    void for_each_item(Team* team, Task task, void* context, int count)
    void help_team(Team* team)
    void dismiss_team(Team* team)
    void add_atomically(double* total, double amount)


cdef struct Monitor:
    Team* team  # NULL for a kernel that works alone
    void* pulse  # a Python callable of (seconds, iterations, cost), which stops the kernel by raising
    void* errors  # a Python list that receives what it raised
    double started
    double next_pulse
    unsigned int float_mode  # the caller's
    bint stopped
    Mask in_step  # in lockstep, the problems that have not been dropped
    long long iterations  # of all starts together, which may be past the 32 bits of a long on Windows
    double effort  # multiply-adds so far. Counting them, not seconds, keeps a budget reproducible
    double cost


cdef void start_monitor(Monitor* monitor, pulse, list errors) noexcept
cdef void finish_monitor(Monitor* monitor) noexcept
cdef void assist(Team* team) noexcept nogil
cdef void send_pulse(Monitor* monitor) noexcept nogil


cdef inline Mask in_step(const Monitor* monitor) noexcept nogil:
    return monitor.in_step if PROBLEMS > 1 else 1


cdef inline Mask rarely(Monitor* monitor, Mask mask) noexcept nogil:
    """The condition of a branch that lockstep never takes: it drops these problems, which are then solved alone."""
    if PROBLEMS > 1:
        monitor.in_step &= ~mask
        return 0
    return mask


cdef inline void spend(Monitor* monitor, double products, int n) noexcept nogil:
    """Count products of n-by-n matrices. Overhead makes a small one as slow as one of a few more rows."""
    cdef double effort = products * (n + 4.0) * (n + 4.0) * (n + 4.0)
    if monitor.team == NULL:
        monitor.effort += effort
    else:
        add_atomically(&monitor.effort, effort)


cdef inline bint interrupted(Monitor* monitor) noexcept nogil:
    """Every loop whose length the user controls asks this. Lockstep also stops once it has dropped every problem."""
    if not monitor.stopped and clock_seconds() >= monitor.next_pulse:
        send_pulse(monitor)
    return monitor.stopped or not in_step(monitor)


cdef inline bint interrupted_at(Monitor* monitor, int step, int states) noexcept nogil:
    """For a loop over steps, of which small ones are over too soon to look at the clock in each."""
    return (states > 16 or step % 64 == 0) and interrupted(monitor)
