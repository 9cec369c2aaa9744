/* Takes one history, as a stream or a user gives it, to a finished `Forecast`. */
#ifndef ONE_ROW_H
#define ONE_ROW_H

#include "call_rules.h"
#include "kernel.h"
#include "sequences.h"

enum { STACK_DOUBLES = 2048 }; /* a model that needs more memory takes it from the heap */

/* What is asked for one row. Any object but the `history` may be None, and the `covariates` are a row or a dict. */
typedef struct {
    PyObject *history, *covariates, *offsets, *quantile_offsets, *learning, *carrying;
    int64_t series, most_holes;
    double time, credit, credit_left;
} request;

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
    last->table = NULL;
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
static void read_wanted(const Kernel *self, const request *asked, loans *held, rows *all, PyObject **fields) {
    const int32_t horizon = self->setting.model.horizon;
    all->forecasts = new_field(fields + VALUES, horizon, 0, held);
    if (asked->offsets != Py_None) {
        all->offsets = to_read(held, asked->offsets, 2 * self->offset_rows, sizeof(double));
        all->lower = new_field(fields + LOWER, horizon, 0, held);
        all->upper = new_field(fields + UPPER, horizon, 0, held);
    }
    if (asked->quantile_offsets != Py_None) {
        read_quantile_offsets(self, asked->quantile_offsets, held, all);
        all->quantiles = new_field(fields + QUANTILES, horizon, all->quantile_count, held);
    }
}

/* The forecast, or None if the row is left to Python. It takes over the `fields`. */
static PyObject *finished(const Kernel *self, const rows *all, PyObject **fields, int has_failed) {
    const sc_model *model = &self->setting.model;
    const int64_t route = *all->routes;
    const int is_answered = !has_failed && route >= 0 && (route != model->network.route || model->network.context);
    if (is_answered) {
        fields[ROUTE] = Py_XNewRef(PyTuple_GetItem(self->route_names, (Py_ssize_t)route));
        fields[POOLED] = *all->series == self->setting.series - 1 ? Py_NewRef(Py_True) : NULL;
        fields[FILLED] = *all->filled ? PyLong_FromLongLong(*all->filled) : NULL;
        fields[REPAIRED] = *all->repaired ? PyLong_FromLongLong(*all->repaired) : NULL;
    }
    PyObject *result = new_result(&self->result, fields, is_answered && !PyErr_Occurred());
    return is_answered || has_failed ? result : Py_NewRef(Py_None);
}

/* `memory` [lags + width + scratch_size] */
static PyObject *answer_in(const Kernel *self, request *asked, double *memory, loans *held) {
    const sc_model *model = &self->setting.model;
    const int has_dict = PyDict_CheckExact(asked->covariates);
    int64_t counts[3] = {0};
    rows all = {.count = 1,
                .series = &asked->series,
                .time = &asked->time,
                .credit = &asked->credit,
                .most_holes = asked->most_holes,
                .credit_left = &asked->credit_left,
                .routes = counts,
                .filled = counts + 1,
                .repaired = counts + 2};
    all.histories = newest_of(asked->history, model->lags, memory);
    if (has_dict) {
        all.covariates =
            covariates_in_order(asked->covariates, self->covariate_sizes, model->width, memory + model->lags);
    } else if (model->width) {
        all.covariates = to_read(held, asked->covariates, (size_t)model->width, sizeof(double));
    }
    if (!held->failed && (!all.histories || (has_dict && !all.covariates))) {
        return Py_NewRef(Py_None);
    }
    learning step;
    carry last;
    PyObject *fields[RESULT_FIELDS] = {NULL};
    read_wanted(self, asked, held, &all, fields);
    if (asked->learning != Py_None) {
        read_learning(asked->learning, held, &step);
        if (!held->failed && (step.layout.horizon != model->horizon || step.layout.levels != (all.offsets != NULL))) {
            refuse_loan(held);
        }
        all.learning = &step;
    }
    if (asked->carrying != Py_None) {
        read_carry(model, asked->carrying, (all.offsets ? 2 : 0) + all.quantile_count, held, &last);
        all.carry = &last;
    }
    answer(self, &all, memory + model->lags + model->width, held);
    return finished(self, &all, fields, held->failed);
}

static PyObject *answer_one(const Kernel *self, request *asked) {
    const sc_model *model = &self->setting.model;
    const size_t size = (size_t)model->lags + (size_t)model->width + scratch_size(model);
    if (!self->result.blank && !PyErr_Occurred()) {
        PyErr_SetString(PyExc_TypeError, "This kernel was given no form for its forecasts.");
    }
    if (PyErr_Occurred()) {
        return NULL;
    }
    double on_stack[STACK_DOUBLES];
    loans held;
    start_loans(&held);
    double *on_heap = size > STACK_DOUBLES ? new_memory(&held, size) : NULL;
    PyObject *result = held.failed ? NULL : answer_in(self, asked, on_heap ? on_heap : on_stack, &held);
    end_loans(&held);
    if (on_heap) {
        PyMem_Free(on_heap);
    }
    return result;
}

static PyObject *kernel_forecast(PyObject *object, PyObject *const *arguments, Py_ssize_t count) {
    if (!has_arguments(count, 10)) {
        return NULL;
    }
    request asked = {.history = arguments[0],
                     .covariates = arguments[4],
                     .offsets = arguments[6],
                     .quantile_offsets = arguments[7],
                     .learning = arguments[8],
                     .carrying = arguments[9]};
    asked.series = PyLong_AsLongLong(arguments[1]);
    asked.time = PyFloat_AsDouble(arguments[2]);
    asked.credit = PyFloat_AsDouble(arguments[3]);
    asked.most_holes = PyLong_AsLongLong(arguments[5]);
    PyObject *result = answer_one((Kernel *)object, &asked);
    if (!result || result == Py_None) {
        return result;
    }
    PyObject *credit = PyFloat_FromDouble(asked.credit_left);
    PyObject *pair = credit ? PyTuple_Pack(2, result, credit) : NULL;
    Py_DECREF(result);
    Py_XDECREF(credit);
    return pair;
}

static PyObject *kernel_call(PyObject *object, PyObject *const *arguments, Py_ssize_t count) {
    const Kernel *self = (Kernel *)object;
    call_rules rules;
    if (!has_arguments(count, 7) || read_call_rules(arguments[0], &rules) < 0) {
        return NULL;
    }
    request asked = {.history = arguments[1],
                     .covariates = arguments[4],
                     .offsets = arguments[5],
                     .quantile_offsets = arguments[6],
                     .learning = Py_None,
                     .carrying = Py_None,
                     .most_holes = rules.most_holes,
                     .credit = rules.credit};
    if (asked.covariates == Py_None ? self->setting.model.width > 0 : !PyDict_CheckExact(asked.covariates)) {
        return Py_NewRef(Py_None);
    }
    if (read_series(&rules, arguments[2], &asked.series) < 0 || read_time(&rules, arguments[3], &asked.time) < 0) {
        return NULL;
    }
    return asked.time == 0 && rules.guesses_time ? Py_NewRef(Py_None) : answer_one(self, &asked);
}

#endif
