/* Reads a history and its covariates as users give them. Whatever is not plain is left to Python, which converts it or
 * says what is wrong with it. So null here comes with no exception. */
#ifndef SEQUENCES_H
#define SEQUENCES_H

#include "arrays.h"
#include "rows.h"

static const double *newest_of_list(PyObject *list, Py_ssize_t count, double *copy) {
    const Py_ssize_t length = PyList_Size(list);
    for (Py_ssize_t at = 0; at < count && length; at++) {
        PyObject *item = at + length < count ? Py_None : PyList_GetItem(list, at + length - count);
        if (item != Py_None && !PyFloat_CheckExact(item) && !PyLong_CheckExact(item)) {
            return NULL;
        }
        copy[at] = item == Py_None ? SC_NAN : PyLong_CheckExact(item) ? PyLong_AsDouble(item) : PyFloat_AsDouble(item);
    }
    if (PyErr_Occurred()) { /* a whole number that no float can hold */
        PyErr_Clear();
        return NULL;
    }
    return length ? copy : NULL;
}

/* The newest `count` values of a list or an array, with NaN before its start. They are in place, or in `copy`. */
static const double *newest_of(PyObject *sequence, Py_ssize_t count, double *copy) {
    if (PyList_CheckExact(sequence)) {
        return newest_of_list(sequence, count, copy);
    }
    const array_head *array = as_vector(sequence);
    if (!array) {
        return NULL;
    }
    const Py_ssize_t first = array->shape[0] - count;
    if (first >= 0 && array->strides[0] == sizeof(double)) {
        return (const double *)(const void *)array->data + first;
    }
    for (Py_ssize_t at = 0; at < count; at++) {
        copy[at] = SC_NAN;
        if (first + at >= 0) {
            memcpy(copy + at, array->data + (first + at) * array->strides[0], sizeof(double));
        }
    }
    return copy;
}

/* Writes the `row` [width] from a dict that has just the values that each covariate needs, in order and with no hole.
 * `sizes` is a dict of those numbers by name, in the order of the row. */
static const double *covariates_in_order(PyObject *given, PyObject *sizes, Py_ssize_t width, double *row) {
    PyObject *name = NULL;
    PyObject *size = NULL;
    Py_ssize_t column = 0;
    for (Py_ssize_t next = 0; PyDict_Next(sizes, &next, &name, &size);) {
        const Py_ssize_t count = PyLong_AsSsize_t(size);
        PyObject *values = PyDict_GetItem(given, name);
        const int fits = values && count > 0 && count <= width - column &&
                         (PyList_CheckExact(values) || as_vector(values)) && PyObject_Size(values) == count;
        const double *newest = fits ? newest_of(values, count, row + column) : NULL;
        if (!newest) {
            return NULL;
        }
        memmove(row + column, newest, (size_t)count * sizeof *row);
        column += count;
    }
    /* The sum of the squares is NaN if there is a hole, and huge if a value is absurd. */
    return column && column == width && sc_dot(row, row, (int32_t)width) < LARGEST_VALUE * LARGEST_VALUE ? row : NULL;
}

#endif
