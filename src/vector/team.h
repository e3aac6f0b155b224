/* Threads that share the items of a loop. The leader posts the loop and works on it too, so it never waits for a
 * helper that has not begun. Each item writes only its own results, which the leader then combines in order. */
#ifndef DECFAST_TEAM_H
#define DECFAST_TEAM_H

#include "system.h"

typedef void (*Task)(void *context, int item);

typedef struct {
    Task task;
    void *context;
    int left, unfinished; /* items not yet claimed, and not yet done */
    int helpers, dismissed;
} Team;

/* Loops follow one another within microseconds, so a waiting thread spins at first, then yields, and then sleeps. */
enum { SPINS = 2000, YIELDS = 20000 };

static inline void wait_a_little(int *waits) {
    if (*waits > SPINS + YIELDS) sleep_briefly();
    else if (++*waits > SPINS) yield_thread();
}

/* Claim a share of what is left, and do it. False if nothing is left. */
static inline int do_some_items(Team *team) {
    int left = __atomic_load_n(&team->left, __ATOMIC_ACQUIRE);
    if (left == 0) return 0;
    int count = left / (2 * (__atomic_load_n(&team->helpers, __ATOMIC_RELAXED) + 1)) + 1;
    if (__atomic_compare_exchange_n(&team->left, &left, left - count, 0, __ATOMIC_ACQUIRE, __ATOMIC_RELAXED)) {
        for (int item = left - count; item < left; item++) team->task(team->context, item);
        __atomic_fetch_sub(&team->unfinished, count, __ATOMIC_RELEASE);
    }
    return 1;
}

static inline void for_each_item(Team *team, Task task, void *context, int count) {
    if (!team) {
        for (int item = 0; item < count; item++) task(context, item);
        return;
    }
    team->task = task, team->context = context;
    __atomic_store_n(&team->unfinished, count, __ATOMIC_RELAXED);
    __atomic_store_n(&team->left, count, __ATOMIC_RELEASE);
    while (do_some_items(team)) continue;
    for (int waits = 0; __atomic_load_n(&team->unfinished, __ATOMIC_ACQUIRE);) wait_a_little(&waits);
}

static inline void help_team(Team *team) {
    __atomic_fetch_add(&team->helpers, 1, __ATOMIC_RELAXED);
    for (int waits = 0; !__atomic_load_n(&team->dismissed, __ATOMIC_RELAXED);) {
        if (do_some_items(team)) waits = 0;
        else wait_a_little(&waits);
    }
}

static inline void dismiss_team(Team *team) { __atomic_store_n(&team->dismissed, 1, __ATOMIC_RELAXED); }

/* Whole numbers add up to the same total in any order. */
static inline void add_atomically(double *total, double amount) {
    double before, after;
    __atomic_load(total, &before, __ATOMIC_RELAXED);
    do after = before + amount;
    while (!__atomic_compare_exchange(total, &before, &after, 1, __ATOMIC_RELAXED, __ATOMIC_RELAXED));
}

#endif
