/* Preloaded into the server: while the file `syncs-fail` exists, no write can be made durable. */
#define _GNU_SOURCE
#include <errno.h>
#include <sys/syscall.h>
#include <unistd.h>

static int sync_unless_told(long call, int descriptor) {
    if (access("syncs-fail", F_OK) == 0) {
        errno = EIO;
        return -1;
    }
    return (int)syscall(call, descriptor);
}

int fsync(int descriptor) { return sync_unless_told(SYS_fsync, descriptor); }
int fdatasync(int descriptor) { return sync_unless_told(SYS_fdatasync, descriptor); }
