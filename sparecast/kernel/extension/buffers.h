/* Borrows the memory of Python's arrays. */
#ifndef BUFFERS_H
#define BUFFERS_H

#include "arrays.h"

enum { MOST_LOANS = 22 };

/* Once one loan has failed, with an exception set, the later ones are not tried. */
typedef struct {
    Py_buffer views[MOST_LOANS];
    int count, failed;
} loans;

static void start_loans(loans *held) { held->count = held->failed = 0; }

static void end_loans(loans *held) {
    while (held->count) {
        PyBuffer_Release(&held->views[--held->count]);
    }
}

static const Py_buffer *borrow_view(loans *held, PyObject *array, int flags) {
    if (held->failed || !array || PyObject_GetBuffer(array, &held->views[held->count], flags) < 0) {
        held->failed = 1;
        return NULL;
    }
    return &held->views[held->count++];
}

static void refuse_loan(loans *held) {
    PyErr_SetString(PyExc_ValueError, "An array for the kernel has the wrong size or layout.");
    held->failed = 1;
}

/* The memory of a contiguous array with just `count` items of `item_size` bytes. */
static void *borrow(loans *held, PyObject *array, size_t count, size_t item_size, int flags) {
    const Py_buffer *view = borrow_view(held, array, flags);
    if (view && ((size_t)view->len != count * item_size || (view->len && (uintptr_t)view->buf % item_size))) {
        refuse_loan(held);
    }
    return view && !held->failed ? view->buf : NULL;
}

/* An array of float64 needs no view, which takes numpy a while to describe. The caller keeps it alive. */
static void *without_view(const loans *held, PyObject *array, size_t count, size_t item_size, unsigned flags) {
    const array_head *head =
        array && !held->failed && item_size == sizeof(double) ? as_floats(array, flags | NUMPY_CONTIGUOUS) : NULL;
    size_t size = 1;
    for (int axis = 0; head && axis < head->dimensions; axis++) {
        size *= (size_t)head->shape[axis];
    }
    return head && size == count ? head->data : NULL;
}

static const void *to_read(loans *held, PyObject *array, size_t count, size_t item_size) {
    const void *memory = without_view(held, array, count, item_size, 0);
    return memory ? memory : borrow(held, array, count, item_size, PyBUF_SIMPLE);
}

static void *to_write(loans *held, PyObject *array, size_t count, size_t item_size) {
    void *memory = without_view(held, array, count, item_size, NUMPY_WRITABLE);
    return memory ? memory : borrow(held, array, count, item_size, PyBUF_WRITABLE);
}

static int holds_aligned_doubles(const Py_buffer *view, int dimensions) {
    return view->ndim == dimensions && view->format && view->format[0] == 'd' && !view->format[1] &&
           (uintptr_t)view->buf % sizeof(double) == 0;
}

#endif
