/* Written by `sparecast export --c`, which replaces this file when it is run again. Leave it out of your firmware.
 *
 * Reads lines of `seconds,value` for the first series, and answers each with `route,step 1,step 2,...`, or with an
 * empty line if there is no new forecast. An empty value is a missing one. A line of `seconds,value,name` sets that
 * covariate, and gets no answer.
 */
#ifndef ARDUINO

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "$name.h"

enum { LONGEST_LINE = 4200 };

static ${name}_state state;

/* Returns whether the line is well formed. `name` is left empty if it has none. */
static int parse(char *line, double *seconds, double *value, const char **name) {
    char *end = NULL;
    line[strcspn(line, "\r\n")] = '\0';
    line += strspn(line, "\xEF\xBB\xBF"); /* the mark with which some editors begin a file */
    *seconds = strtod(line, &end);
    if (end == line || end[strspn(end, " ")] != ',') {
        return 0;
    }
    const char *cell = strchr(end, ',') + 1;
    *value = strtod(cell, &end);
    *value = end == cell ? (double)NAN : *value;
    end += strspn(end, " ");
    *name = end + (*end == ',');
    return *end == ',' || *end == '\0';
}

/* Returns what is wrong with the line, or NULL. */
static const char *answer(char *line) {
    double seconds = 0;
    double value = 0;
    const char *name = "";
    if (!parse(line, &seconds, &value, &name)) {
        return "Expected seconds,value such as 1709301600,21.5";
    }
    if (*name) {
        const int is_set = ${name}_set_covariate(&state, name, seconds, value);
        return is_set ? NULL : "The third cell names no covariate of this model, or a number is out of range";
    }
    const int status = ${name}_push(&state, seconds, value);
    if (status == ${NAME}_REFUSED) {
        return "The time or the value is out of range";
    }
    if (status == ${NAME}_MISSING_COVARIATE) {
        return "A covariate lacks values. Send them first, as seconds,value,name";
    }
    if (status == ${NAME}_FORECAST) {
        printf("%s", ${name}_route(&state));
        for (int step = 1; step <= ${NAME}_HORIZON; step++) {
            printf(",%.15g", ${name}_forecast(&state, step));
        }
    }
    printf("\n");
    return NULL;
}

int main(void) {
    static char line[LONGEST_LINE];
    ${name}_start(&state, NULL);
    for (long number = 1; fgets(line, sizeof line, stdin); number++) {
        const int is_cut = strlen(line) == sizeof line - 1 && !strchr(line, '\n');
        const char *fault = is_cut ? "The line is too long" : answer(line);
        while (is_cut && fgets(line, sizeof line, stdin) && !strchr(line, '\n')) {
        }
        if (fault) {
            (void)fprintf(stderr, "Line %ld: %s.\n", number, fault);
            printf("\n");
        }
        (void)fflush(stdout);
    }
    return 0;
}

#endif
