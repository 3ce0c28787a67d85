/* What a PKCS #11 module needs in order to stand in front of SoftHSM, and replace some of its functions. */
#include <dlfcn.h>
#include <string.h>

typedef unsigned long ulong;
typedef ulong (*function)();

/* CK_FUNCTION_LIST of version 2.40, and the places in it of the functions that are replaced. */
typedef struct {
    unsigned char version[2];
    function at[68];
} function_list;
enum { OPEN_SESSION = 12, CLOSE_SESSION = 13, SIGN_INIT = 42 };

static function_list *real, wrapped;

static void replace_functions(void);

ulong C_GetFunctionList(function_list **list) {
    void *softhsm = dlopen("/usr/lib/softhsm/libsofthsm2.so", RTLD_NOW | RTLD_DEEPBIND);
    ((function)dlsym(softhsm, "C_GetFunctionList"))(&real);
    memcpy(&wrapped, real, sizeof wrapped);
    replace_functions();
    *list = &wrapped;
    return 0;
}
