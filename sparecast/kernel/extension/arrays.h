/* Makes and reads numpy's arrays of float64 directly. Going through Python would cost as much as a forecast.
 *
 * numpy publishes a table of its functions, and keeps that table and the head of an array the same within a version of
 * its ABI. So the build needs none of its headers, and serves numpy 1 and 2 alike. */
#ifndef ARRAYS_H
#define ARRAYS_H

#include <Python.h>

#include <stdint.h>
#include <string.h>

enum { NUMPY_VERSION = 0, NUMPY_ARRAY_TYPE = 2, NUMPY_TYPE_BY_NUMBER = 45, NUMPY_NEW_ARRAY = 94 }; /* in the table */
enum { NUMPY_FLOAT64 = 12, NUMPY_CONTIGUOUS = 1, NUMPY_ALIGNED = 0x100, NUMPY_WRITABLE = 0x400, NUMPY_NEWEST_ABI = 2 };

typedef struct {
    PyObject ob_base;
    char *data;
    int dimensions;
    Py_ssize_t *shape, *strides;
    PyObject *base, *item_type;
    int flags;
} array_head;

static struct {
    PyTypeObject *array_type;
    PyObject *float64;
    PyObject *(*new_array)(PyTypeObject *, PyObject *, int, const Py_ssize_t *, const Py_ssize_t *, void *, int,
                           PyObject *);
} numpy;

static int find_numpy(void) {
    PyObject *module = PyImport_ImportModule("numpy._core._multiarray_umath");
    if (!module) {
        PyErr_Clear();
        module = PyImport_ImportModule("numpy.core._multiarray_umath");
    }
    PyObject *capsule = module ? PyObject_GetAttrString(module, "_ARRAY_API") : NULL;
    void **table = capsule ? PyCapsule_GetPointer(capsule, NULL) : NULL;
    Py_XDECREF(capsule);
    Py_XDECREF(module);
    if (!table || ((unsigned (*)(void))table[NUMPY_VERSION])() >> 24U > NUMPY_NEWEST_ABI) {
        PyErr_SetString(PyExc_ImportError, "The compiled kernel does not know this version of numpy.");
        return -1;
    }
    numpy.array_type = table[NUMPY_ARRAY_TYPE];
    numpy.float64 = ((PyObject * (*)(int)) table[NUMPY_TYPE_BY_NUMBER])(NUMPY_FLOAT64);
    memcpy((void *)&numpy.new_array, (const void *)(table + NUMPY_NEW_ARRAY), sizeof numpy.new_array);
    return 0;
}

/* A new array [rows] or, unless `columns` is 0, [rows, columns]. Sets `*memory`. */
static PyObject *new_array(int32_t rows, int32_t columns, double **memory) {
    const Py_ssize_t shape[] = {rows, columns};
    PyObject *array =
        numpy.new_array(numpy.array_type, Py_NewRef(numpy.float64), columns ? 2 : 1, shape, NULL, NULL, 0, NULL);
    *memory = array ? (double *)(void *)((array_head *)array)->data : NULL;
    return array;
}

/* Null, with no exception, unless it is a plain and aligned array of numpy's own float64 that has these `flags`. */
static const array_head *as_floats(PyObject *object, unsigned flags) {
    const array_head *array = (const array_head *)object;
    flags |= NUMPY_ALIGNED;
    const int is_plain = Py_TYPE(object) == numpy.array_type && array->item_type == numpy.float64;
    return is_plain && ((unsigned)array->flags & flags) == flags ? array : NULL;
}

static const array_head *as_vector(PyObject *object) {
    const array_head *array = as_floats(object, 0);
    return array && array->dimensions == 1 ? array : NULL;
}

#endif
