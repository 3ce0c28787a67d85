/* SoftHSM behind a PKCS #11 module that adds a byte to the file `signatures` for each signature. */
#include <stdio.h>

#include "softhsm_wrapper.h"

static ulong sign_init(ulong session, void *mechanism, ulong key) {
    FILE *count = fopen("signatures", "a");
    fputc('.', count);
    fclose(count);
    return real->at[SIGN_INIT](session, mechanism, key);
}

static void replace_functions(void) { wrapped.at[SIGN_INIT] = sign_init; }
