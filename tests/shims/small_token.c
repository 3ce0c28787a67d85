/* SoftHSM behind a PKCS #11 module that allows two sessions, does not say so, and signs slowly. */
#include <stdatomic.h>
#include <unistd.h>

#include "softhsm_wrapper.h"

enum { MOST_SESSIONS = 2, SESSION_COUNT = 0xb1 };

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

static void replace_functions(void) {
    wrapped.at[OPEN_SESSION] = open_session;
    wrapped.at[CLOSE_SESSION] = close_session;
    wrapped.at[SIGN_INIT] = sign_init;
}
