"""The only place where a running kernel takes the GIL."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport NAN


cdef extern from "subnormals.h" nogil:
    unsigned int flush_subnormals()
    void restore_float_mode(unsigned int mode)

# Soon enough for Ctrl-C to feel immediate, and rare enough that waiting for the GIL costs nothing.
cdef double PULSE_SECONDS = 0.1


cdef void start_monitor(Monitor* monitor, pulse, list errors) noexcept:
    monitor.pulse, monitor.errors = <void*> pulse, <void*> errors
    monitor.started = clock_seconds()
    monitor.next_pulse = monitor.started + PULSE_SECONDS
    monitor.stopped, monitor.iterations, monitor.cost = False, 0, NAN
    monitor.float_mode = flush_subnormals()


cdef void finish_monitor(Monitor* monitor) noexcept:
    restore_float_mode(monitor.float_mode)


cdef void assist(Team* team) noexcept nogil:
    """Work on the team's loops until it is dismissed, in the same floating-point mode as its leader."""
    cdef unsigned int mode = flush_subnormals()
    help_team(team)
    restore_float_mode(mode)


cdef void call_python(Monitor* monitor) noexcept with gil:
    try:
        PyErr_CheckSignals()
        (<object> monitor.pulse)(clock_seconds() - monitor.started, monitor.iterations, monitor.cost)
    except BaseException as error:
        (<list> monitor.errors).append(error)
        monitor.stopped = True


cdef void send_pulse(Monitor* monitor) noexcept nogil:
    restore_float_mode(monitor.float_mode)
    call_python(monitor)
    flush_subnormals()
    monitor.next_pulse = clock_seconds() + PULSE_SECONDS
