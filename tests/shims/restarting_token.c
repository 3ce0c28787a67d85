/* SoftHSM behind a PKCS #11 module that adds a byte to the file `logins` for each login. When the file `restart`
 * appears, SoftHSM starts afresh, which ends every session and has it read its tokens again. */
#include <dlfcn.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

typedef unsigned long ulong;
typedef ulong (*function)();

/* CK_FUNCTION_LIST of version 2.40, and the places in it of the functions that are used here. */
typedef struct {
    unsigned char version[2];
    function at[68];
} function_list;
enum { INITIALIZE = 0, FINALIZE = 1, LOGIN = 18, SIGN_INIT = 42 };
enum { OS_LOCKING_OK = 2 };

static function_list *real, wrapped;

static ulong login(ulong session, ulong user, void *pin, ulong length) {
    FILE *logins = fopen("logins", "a");
    fputc('.', logins);
    fclose(logins);
    return real->at[LOGIN](session, user, pin, length);
}

static ulong sign_init(ulong session, void *mechanism, ulong key) {
    if (unlink("restart") == 0) {
        ulong arguments[6] = {0, 0, 0, 0, OS_LOCKING_OK, 0};
        real->at[FINALIZE](NULL);
        real->at[INITIALIZE](arguments);
    }
    return real->at[SIGN_INIT](session, mechanism, key);
}

ulong C_GetFunctionList(function_list **list) {
    void *softhsm = dlopen("/usr/lib/softhsm/libsofthsm2.so", RTLD_NOW | RTLD_DEEPBIND);
    ((function)dlsym(softhsm, "C_GetFunctionList"))(&real);
    memcpy(&wrapped, real, sizeof wrapped);
    wrapped.at[LOGIN] = login;
    wrapped.at[SIGN_INIT] = sign_init;
    *list = &wrapped;
    return 0;
}
