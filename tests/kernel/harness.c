/* Runs the kernel without Python, so that it can be run for another processor. Standard input holds each of FIELDS and
 * then the rows, as blocks with a length. The forecasts, routes and intervals go to standard output. */
#include "../../sparecast/kernel/extension/fields.h"

#include <stdio.h>
#include <stdlib.h>

static void *next_block(size_t *bytes) {
    uint64_t length = 0;
    void *block = NULL;
    if (fread(&length, sizeof length, 1, stdin) != 1 ||
        (length && (!(block = malloc(length)) || fread(block, length, 1, stdin) != 1))) {
        exit(2);
    }
    *bytes = length;
    return block;
}

static void *zeros(size_t count) { return calloc(count, sizeof(double)); }

int main(void) {
    static setting given;
    static rows all;
    size_t bytes = 0;
    const char *instructions = NULL;
    for (size_t at = 0; at < FIELD_COUNT; at++) {
        void *block = next_block(&bytes);
        const int is_table = FIELDS[at].kind == TABLE;
        memcpy((char *)&given + FIELDS[at].offset, is_table ? &block : block, is_table ? sizeof block : bytes);
    }
    all.histories = next_block(&bytes);
    all.history_stride = (size_t)given.model.lags;
    all.most_holes = given.model.lags;
    all.covariates = next_block(&bytes);
    all.offsets = next_block(&bytes);
    all.series = next_block(&bytes);
    all.credit = next_block(&bytes);
    all.time = next_block(&bytes);
    all.count = bytes / sizeof(double);

    const size_t steps = all.count * (size_t)given.model.horizon;
    all.forecasts = zeros(3 * steps);
    all.lower = all.forecasts + steps;
    all.upper = all.lower + steps;
    all.credit_left = zeros(all.count);
    all.routes = zeros(all.count);
    all.filled = zeros(all.count);
    all.repaired = zeros(all.count);
    const scratch laid = lay_out(&given.model, zeros(scratch_size(&given.model)));
    fastest_pass (&instructions)(&given, &all, &laid);
    return fwrite(all.routes, sizeof(int64_t), all.count, stdout) != all.count ||
           fwrite(all.forecasts, sizeof(double), 3 * steps, stdout) != 3 * steps || fputs(instructions, stderr) < 0;
}
