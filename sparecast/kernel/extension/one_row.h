/* `Kernel.forecast`: one history as a user or a stream gives it, to a finished `Forecast`. */
#ifndef ONE_ROW_H
#define ONE_ROW_H

#include "kernel.h"
#include "sequences.h"

/* clang-format off */
enum { HISTORY, SERIES, TIME, CREDIT, COVARIATES, MOST_HOLES, OFFSETS, QUANTILE_OFFSETS, LEARNING, CARRY, ARGUMENTS };
/* clang-format on */

static int is_valid_layout(const sc_layout *layout) {
    int valid = layout->anchors >= 1 && layout->anchors <= SC_MOST_ANCHORS && layout->anchor[0] == 1 &&
                layout->short_cycle >= 1 && layout->long_cycle >= 1 && layout->levels >= 0;
    for (int32_t anchor = 1; valid && anchor < layout->anchors; anchor++) {
        valid = layout->anchor[anchor] > layout->anchor[anchor - 1];
    }
    return valid && layout->anchor[layout->anchors - 1] == layout->horizon;
}

/* From a tuple: the layout as bytes, the array, the position, the phase, and whether the newest value is to learn. */
static void read_learning(PyObject *given, loans *held, learning *step) {
    char *bytes = NULL;
    Py_ssize_t length = 0;
    PyObject *closes = held->failed ? NULL : PyTuple_GetItem(given, 4);
    if (!closes || PyBytes_AsStringAndSize(PyTuple_GetItem(given, 0), &bytes, &length) < 0) {
        held->failed = 1;
        return;
    }
    if (length != sizeof step->layout || !is_valid_layout(memcpy(&step->layout, bytes, sizeof step->layout))) {
        refuse_loan(held);
        return;
    }
    PyObject *learner = PyTuple_GetItem(given, 1);
    const Py_ssize_t size = PyObject_Size(learner); /* it may end with intervals that are not this stream's */
    if (size < (Py_ssize_t)sc_learner_size(&step->layout)) {
        refuse_loan(held);
    }
    step->learner = to_write(held, learner, (size_t)size, sizeof(double));
    step->position = held->failed ? 0 : PyLong_AsLongLong(PyTuple_GetItem(given, 2));
    step->phase = held->failed ? 0 : PyLong_AsLongLong(PyTuple_GetItem(given, 3));
    step->closes = closes == Py_True;
    held->failed = !step->learner || PyErr_Occurred();
}

/* From a `Carrying`. `places` is how many ends and quantiles are wanted. */
static void read_carry(const sc_model *model, PyObject *given, int32_t places, loans *held, carry *last) {
    PyObject *items[8] = {NULL};
    for (Py_ssize_t at = 0; at < 8 && !held->failed; at++) {
        items[at] = PyTuple_GetItem(given, at);
        held->failed = !items[at];
    }
    if (held->failed) {
        return;
    }
    const size_t steps = sc_row_start(OLDEST + 1, model->horizon);
    last->age = PyLong_AsLongLong(items[1]);
    last->own_share = PyFloat_AsDouble(items[4]);
    last->budget = PyFloat_AsDouble(items[6]);
    last->burst = PyFloat_AsDouble(items[7]);
    held->failed = PyErr_Occurred() != NULL;
    last->weights = to_read(held, items[2], steps * CORRECTIONS, sizeof(double));
    last->widths = to_read(held, items[3], steps, sizeof(double));
    last->places = places ? to_read(held, items[5], (size_t)places, sizeof(double)) : NULL;
    const Py_buffer *view = items[0] == Py_None ? NULL : borrow_view(held, items[0], PyBUF_C_CONTIGUOUS | PyBUF_FORMAT);
    if (view && holds_aligned_doubles(view, 2) && view->shape[0] <= INT32_MAX && view->shape[1] > 2 &&
        view->shape[1] <= 1 + MOST_QUANTILES && model->network.route != SC_NONE) {
        last->table = view->buf;
        last->steps = (int32_t)view->shape[0];
        last->distances = (int32_t)view->shape[1] - 1;
    } else if (view) {
        refuse_loan(held);
    }
}

static double *new_field(PyObject **array, int32_t steps, int32_t columns, loans *held) {
    double *memory = NULL;
    *array = held->failed ? NULL : new_array(steps, columns, &memory);
    held->failed = !*array;
    return memory;
}

/* Reads what the forecast is to come with, and makes the arrays for it among the `fields`. */
static void read_wanted(const Kernel *self, PyObject *const *arguments, loans *held, rows *all, PyObject **fields) {
    const int32_t horizon = self->setting.model.horizon;
    all->forecasts = new_field(fields + VALUES, horizon, 0, held);
    if (arguments[OFFSETS] != Py_None) {
        all->offsets = to_read(held, arguments[OFFSETS], 2 * self->offset_rows, sizeof(double));
        all->lower = new_field(fields + LOWER, horizon, 0, held);
        all->upper = new_field(fields + UPPER, horizon, 0, held);
    }
    if (arguments[QUANTILE_OFFSETS] != Py_None) {
        read_quantile_offsets(self, arguments[QUANTILE_OFFSETS], held, all);
        all->quantiles = new_field(fields + QUANTILES, horizon, all->quantile_count, held);
    }
}

/* The pair of the forecast and the credit left, or None if the row is left to Python. It takes over the `fields`. */
static PyObject *finished(const Kernel *self, const rows *all, PyObject **fields, int has_failed) {
    const sc_model *model = &self->setting.model;
    const int64_t route = *all->routes;
    const int is_answered = !has_failed && route >= 0 && (route != model->network.route || model->network.context);
    if (is_answered) {
        fields[ROUTE] = Py_XNewRef(PyTuple_GetItem(self->route_names, (Py_ssize_t)route));
        fields[POOLED] = Py_NewRef(*all->series == self->setting.series - 1 ? Py_True : Py_False);
        fields[FILLED] = PyLong_FromLongLong(*all->filled);
        fields[REPAIRED] = PyLong_FromLongLong(*all->repaired);
    }
    PyObject *result = new_result(&self->result, fields, fields[ROUTE] && fields[FILLED] && fields[REPAIRED]);
    PyObject *credit = result ? PyFloat_FromDouble(*all->credit_left) : NULL;
    PyObject *pair = credit ? PyTuple_Pack(2, result, credit) : NULL;
    Py_XDECREF(result);
    Py_XDECREF(credit);
    return is_answered || has_failed ? pair : Py_NewRef(Py_None);
}

/* `memory` [lags + width + scratch_size] */
static PyObject *answer_one(const Kernel *self, PyObject *const *arguments, double *memory, loans *held) {
    const sc_model *model = &self->setting.model;
    const int has_dict = PyDict_CheckExact(arguments[COVARIATES]);
    rows all = {.count = 1, .histories = newest_of(arguments[HISTORY], model->lags, memory)};
    if (has_dict) {
        all.covariates =
            covariates_in_order(arguments[COVARIATES], self->covariate_sizes, model->width, memory + model->lags);
    }
    if (!all.histories || (has_dict && !all.covariates)) {
        return Py_NewRef(Py_None);
    }
    const int64_t series = PyLong_AsLongLong(arguments[SERIES]);
    const double time = PyFloat_AsDouble(arguments[TIME]);
    const double credit = PyFloat_AsDouble(arguments[CREDIT]);
    double credit_left = 0;
    int64_t counts[3] = {0};
    learning step;
    carry last = {0};
    PyObject *fields[RESULT_FIELDS] = {NULL};
    all.series = &series;
    all.time = &time;
    all.credit = &credit;
    all.most_holes = PyLong_AsLongLong(arguments[MOST_HOLES]);
    all.credit_left = &credit_left;
    all.routes = counts;
    all.filled = counts + 1;
    all.repaired = counts + 2;
    held->failed = PyErr_Occurred() != NULL;
    if (model->width && !has_dict) {
        all.covariates = to_read(held, arguments[COVARIATES], (size_t)model->width, sizeof(double));
    }
    read_wanted(self, arguments, held, &all, fields);
    if (arguments[LEARNING] != Py_None) {
        read_learning(arguments[LEARNING], held, &step);
        if (!held->failed && (step.layout.horizon != model->horizon || step.layout.levels != (all.offsets != NULL))) {
            refuse_loan(held);
        }
        all.learning = &step;
    }
    if (arguments[CARRY] != Py_None) {
        read_carry(model, arguments[CARRY], (all.offsets ? 2 : 0) + all.quantile_count, held, &last);
        all.carry = &last;
    }
    answer(self, &all, memory + model->lags + model->width, held);
    return finished(self, &all, fields, held->failed);
}

static PyObject *kernel_forecast(PyObject *object, PyObject *const *arguments, Py_ssize_t count) {
    const Kernel *self = (Kernel *)object;
    const sc_model *model = &self->setting.model;
    if (!has_arguments(count, ARGUMENTS)) {
        return NULL;
    }
    if (!self->result.blank) {
        PyErr_SetString(PyExc_TypeError, "This kernel was given no form for its forecasts.");
        return NULL;
    }
    loans held;
    start_loans(&held);
    double *memory = new_memory(&held, (size_t)model->lags + (size_t)model->width + scratch_size(model));
    PyObject *result = memory ? answer_one(self, arguments, memory, &held) : NULL;
    end_loans(&held);
    PyMem_Free(memory);
    return result;
}

#endif
