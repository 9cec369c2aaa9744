/* The type `Kernel`: a bundle's tables under one policy, and how rows go through it and its network. */
#ifndef KERNEL_H
#define KERNEL_H

#include "buffers.h"
#include "fields.h"
#include "results.h"

enum { FEWEST_ROWS_WITHOUT_GIL = 16 };

typedef struct {
    PyObject ob_base;
    setting setting;
    pass_function pass;
    size_t offset_rows; /* groups times routes */
    PyObject *network, *route_names, *covariate_sizes;
    result_form result;
    Py_buffer tables[FIELD_COUNT];
    int table_count;
} Kernel;

static int bind_field(Kernel *self, const field *wanted, PyObject *fields) {
    char *place = (char *)&self->setting + wanted->offset;
    PyObject *given = PyDict_GetItemString(fields, wanted->name);
    if (!given) {
        PyErr_Format(PyExc_ImportError, "The compiled kernel is out of date: it needs %s.", wanted->name);
    } else if (wanted->kind == WHOLE_NUMBER) {
        *(int32_t *)place = (int32_t)PyLong_AsLong(given);
    } else if (wanted->kind == REAL_NUMBER) {
        *(double *)place = PyFloat_AsDouble(given);
    } else if (PyObject_GetBuffer(given, &self->tables[self->table_count], PyBUF_C_CONTIGUOUS) == 0) {
        const Py_buffer *view = &self->tables[self->table_count++];
        const void *start = view->len ? view->buf : NULL;
        memcpy(place, (const void *)&start, sizeof start);
        if (start && (size_t)view->itemsize != wanted->item_size) {
            PyErr_Format(PyExc_ImportError, "The compiled kernel is out of date: %s has another type.", wanted->name);
        }
    }
    return PyErr_Occurred() ? -1 : 0;
}

static int kernel_traverse(PyObject *object, visitproc visit, void *arg) {
    Py_VISIT(((Kernel *)object)->network);
    Py_VISIT(Py_TYPE(object));
    return 0;
}

static void kernel_free(PyObject *object) {
    Kernel *self = (Kernel *)object;
    PyTypeObject *type = Py_TYPE(object);
    PyObject_GC_UnTrack(object);
    while (self->table_count) {
        PyBuffer_Release(&self->tables[--self->table_count]);
    }
    Py_XDECREF(self->result.blank);
    Py_XDECREF(self->route_names);
    Py_XDECREF(self->network);
    Py_XDECREF(self->covariate_sizes);
    PyObject_GC_Del(object);
    Py_DECREF(type);
}

static PyObject *kernel_new(PyTypeObject *type, PyObject *arguments, PyObject *keywords) {
    PyObject *fields = NULL;
    PyObject *blank = NULL;
    PyObject *route_names = NULL;
    PyObject *sizes = NULL;
    PyObject *network = NULL;
    Py_ssize_t groups = 0;
    int may_vectorise = 1;
    const char *name = NULL;
    (void)keywords;
    if (!PyArg_ParseTuple(arguments, "O!nOO!O!Op", &PyDict_Type, &fields, &groups, &blank, &PyTuple_Type, &route_names,
                          &PyDict_Type, &sizes, &network, &may_vectorise)) {
        return NULL;
    }
    Kernel *self = (Kernel *)PyType_GenericAlloc(type, 0);
    if (!self) {
        return NULL;
    }
    int failed = 0;
    for (size_t at = 0; at < FIELD_COUNT && !failed; at++) {
        failed = bind_field(self, &FIELDS[at], fields);
    }
    self->pass = may_vectorise ? fastest_pass(&name) : one_pass;
    self->offset_rows = (size_t)groups * (size_t)self->setting.model.intervals.routes;
    self->network = Py_NewRef(network);
    self->route_names = Py_NewRef(route_names);
    self->covariate_sizes = Py_NewRef(sizes);
    if (failed || (blank != Py_None && read_result_form(&self->result, blank) < 0)) {
        Py_DECREF(self);
        return NULL;
    }
    return (PyObject *)self;
}

/* Lets other threads run, if there are enough rows for that to pay. */
static PyThreadState *leave_python(size_t count) {
    return count >= FEWEST_ROWS_WITHOUT_GIL ? PyEval_SaveThread() : NULL;
}

static void return_to_python(PyThreadState *thread) {
    if (thread) {
        PyEval_RestoreThread(thread);
    }
}

static size_t run_pass(const Kernel *self, const rows *all, const scratch *laid) {
    PyThreadState *thread = leave_python(all->count);
    const size_t deep = self->pass(&self->setting, all, laid);
    return_to_python(thread);
    return deep;
}

/* `network.inputs(count)` gives arrays for the windows and the contexts, and `network.run` takes those. */
static void answer_deeply(const Kernel *self, rows *all, size_t count, const scratch *laid, loans *held) {
    const sc_model *model = &self->setting.model;
    PyObject *inputs = PyObject_CallMethod(self->network, "inputs", "n", (Py_ssize_t)count);
    PyObject *windows = inputs ? PyTuple_GetItem(inputs, 0) : NULL;
    PyObject *contexts = windows ? PyTuple_GetItem(inputs, 1) : NULL;
    all->network_windows = to_write(held, windows, count * (size_t)model->lags, sizeof(float));
    all->network_contexts = to_write(held, contexts, count * (size_t)model->network.context, sizeof(float));
    if (!held->failed) {
        run_pass(self, all, laid);
        PyObject *outputs = PyObject_CallMethod(self->network, "run", "(O)", inputs);
        all->network_outputs = to_read(held, outputs, count * (size_t)model->horizon, sizeof(float));
        Py_XDECREF(outputs);
    }
    if (!held->failed) {
        run_pass(self, all, laid);
    }
    Py_XDECREF(inputs);
}

static void answer(const Kernel *self, rows *all, double *memory, loans *held) {
    if (!held->failed) {
        const scratch laid = lay_out(&self->setting.model, memory);
        const size_t deep = run_pass(self, all, &laid);
        if (deep && self->setting.model.network.context) {
            answer_deeply(self, all, deep, &laid, held);
        }
    }
}

/* From an array [groups, routes, quantiles]. Returns how many quantiles a forecast has over its horizon. */
static size_t read_quantile_offsets(const Kernel *self, PyObject *given, loans *held, rows *all) {
    const Py_buffer *view = borrow_view(held, given, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT);
    if (view && holds_aligned_doubles(view, 3) && view->shape[2] > 0 && view->shape[2] <= MOST_QUANTILES &&
        (size_t)(view->shape[0] * view->shape[1]) == self->offset_rows) {
        all->quantile_offsets = view->buf;
        all->quantile_count = (int32_t)view->shape[2];
    } else if (view) {
        refuse_loan(held);
    }
    return sc_row_start(self->setting.model.horizon, all->quantile_count);
}

static int has_arguments(Py_ssize_t count, Py_ssize_t wanted) {
    if (count != wanted) {
        PyErr_Format(PyExc_TypeError, "The kernel takes %zd arguments here, but got %zd.", wanted, count);
    }
    return count == wanted;
}

/* Null, with an exception set, if it cannot be had. */
static double *new_memory(loans *held, size_t doubles) {
    double *memory = held->failed ? NULL : PyMem_Malloc(doubles * sizeof(double));
    if (!memory && !held->failed) {
        PyErr_NoMemory();
        held->failed = 1;
    }
    return memory;
}

#endif
