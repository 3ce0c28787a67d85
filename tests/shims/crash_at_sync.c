/* Kills the process at its CRASH_AT-th sync of the disk, each of which ends one step of a durable change. */

#define _GNU_SOURCE
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

static int count_and_sync(long call, int file) {
    static atomic_int seen;
    if (++seen == atoi(getenv("CRASH_AT"))) {
        kill(getpid(), SIGKILL);
    }
    return syscall(call, file);
}

int fsync(int file) { return count_and_sync(SYS_fsync, file); }

int fdatasync(int file) { return count_and_sync(SYS_fdatasync, file); }
