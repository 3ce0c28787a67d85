/* SoftHSM behind a PKCS #11 module that allows two sessions, does not say so, and signs slowly. */
#include <dlfcn.h>
#include <stdatomic.h>
#include <string.h>
#include <unistd.h>

typedef unsigned long ulong;
typedef ulong (*function)();

/* CK_FUNCTION_LIST of version 2.40, and the places in it of the functions that are used here. */
typedef struct {
    unsigned char version[2];
    function at[68];
} function_list;
enum { OPEN_SESSION = 12, CLOSE_SESSION = 13, SIGN_INIT = 42 };
enum { MOST_SESSIONS = 2, SESSION_COUNT = 0xb1 };

static function_list *real, wrapped;
static atomic_int sessions;

static ulong open_session(ulong slot, ulong flags, void *application, void *notify, ulong *session) {
    if (++sessions > MOST_SESSIONS) {
        sessions--;
        return SESSION_COUNT;
    }
    return real->at[OPEN_SESSION](slot, flags, application, notify, session);
}

static ulong close_session(ulong session) {
    sessions--;
    return real->at[CLOSE_SESSION](session);
}

static ulong sign_init(ulong session, void *mechanism, ulong key) {
    usleep(30000);
    return real->at[SIGN_INIT](session, mechanism, key);
}

ulong C_GetFunctionList(function_list **list) {
    void *softhsm = dlopen("/usr/lib/softhsm/libsofthsm2.so", RTLD_NOW | RTLD_DEEPBIND);
    ((function)dlsym(softhsm, "C_GetFunctionList"))(&real);
    memcpy(&wrapped, real, sizeof wrapped);
    wrapped.at[OPEN_SESSION] = open_session;
    wrapped.at[CLOSE_SESSION] = close_session;
    wrapped.at[SIGN_INIT] = sign_init;
    *list = &wrapped;
    return 0;
}
