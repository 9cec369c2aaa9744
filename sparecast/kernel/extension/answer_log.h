/* Adds a forecast to a series' log of answers, in the bytes of `remember` in `edge/streaming/answer_log.py`. */
#ifndef ANSWER_LOG_H
#define ANSWER_LOG_H

#include "kernel.h"

enum { RECORD_HEAD = 52, ROUTE_BYTES = 15, RECORD_TRAILER = 15 };

static char *put_bytes(char *place, const void *bytes, size_t count) {
    return (char *)memcpy(place, bytes, count) + count;
}

static char *put_real(char *place, double number) { return put_bytes(place, &number, sizeof number); }

/* The log is little-endian, and so is every processor that this is called on. */
static char *put_whole(char *place, int64_t number, size_t count) { return put_bytes(place, &number, count); }

static size_t size_of(const array_head *array) {
    return array ? (size_t)array->shape[0] * (size_t)(array->dimensions > 1 ? array->shape[1] : 1) * sizeof(double) : 0;
}

/* Sets the `fields` of a result, and its `arrays`: the values, and any ends and quantiles. Returns whether it is one.
 */
static int read_result(const result_form *form, PyObject *result, PyObject **fields, const array_head **arrays) {
    const int of_arrays[] = {VALUES, LOWER, UPPER, QUANTILES};
    int is_whole = form->blank && Py_TYPE(result) == Py_TYPE(form->blank);
    for (int which = 0; is_whole && which < RESULT_FIELDS; which++) {
        fields[which] = *field_of(form, result, which);
        is_whole = fields[which] != NULL;
    }
    for (int at = 0; is_whole && at < 4; at++) {
        arrays[at] = as_floats(fields[of_arrays[at]], NUMPY_CONTIGUOUS);
        is_whole = arrays[at] ? arrays[at]->dimensions == (at < 3 ? 1 : 2) : at && fields[of_arrays[at]] == Py_None;
    }
    return is_whole;
}

/* From the log, the observation's tick and value, the forecast, its alarm, and the checksum of what was asked for. The
 * forecast is one that this kernel made, so its deep model has not failed. */
static PyObject *kernel_remember(PyObject *object, PyObject *const *arguments, Py_ssize_t count) {
    const result_form *form = &((Kernel *)object)->result;
    if (!has_arguments(count, 6)) {
        return NULL;
    }
    PyObject *fields[RESULT_FIELDS];
    const array_head *arrays[4] = {NULL};
    const int is_whole = PyByteArray_CheckExact(arguments[0]) && read_result(form, arguments[3], fields, arrays);
    Py_ssize_t route_length = 0;
    const char *route = is_whole ? PyUnicode_AsUTF8AndSize(fields[ROUTE], &route_length) : NULL;
    if (!route || route_length > ROUTE_BYTES) {
        PyErr_SetString(PyExc_TypeError, "The kernel logs only its own forecasts, and in a bytearray.");
        return NULL;
    }
    char head[RECORD_HEAD] = {0};
    char trailer[RECORD_TRAILER];
    const long repaired = PyLong_AsLong(fields[REPAIRED]);
    char *place = put_bytes(head, "\xa5SP\x01", 4);
    place = put_real(put_whole(place, PyLong_AsLongLong(arguments[1]), 8), PyFloat_AsDouble(arguments[2]));
    put_bytes(place, route, (size_t)route_length);
    place = put_whole(place + ROUTE_BYTES, arrays[3] ? arrays[3]->shape[1] : 0, 1);
    place = put_whole(put_whole(place, fields[POOLED] == Py_True, 1), fields[DRIFT] == Py_True, 1);
    place = put_whole(put_whole(place, PyLong_AsLong(fields[FILLED]), 2), arrays[1] ? 3 : 1, 1);
    place = put_whole(put_whole(place, repaired < UINT8_MAX ? repaired : UINT8_MAX, 1), arrays[0]->shape[0], 2);
    put_real(place, fields[RECENT_ERROR] == Py_None ? SC_NAN : PyFloat_AsDouble(fields[RECENT_ERROR]));
    place = put_whole(put_bytes(trailer, "\xa5\x41", 2), PyLong_AsLong(arguments[4]), 1);
    put_whole(put_real(place, PyFloat_AsDouble(fields[ANOMALY_SCORE])), PyLong_AsLongLong(arguments[5]), 4);

    const size_t size = sizeof head + size_of(arrays[0]) + size_of(arrays[1]) + size_of(arrays[2]) +
                        size_of(arrays[3]) + sizeof trailer;
    const Py_ssize_t length = PyByteArray_Size(arguments[0]);
    if (PyErr_Occurred() || PyByteArray_Resize(arguments[0], length + (Py_ssize_t)size) < 0) {
        return NULL;
    }
    place = put_bytes(PyByteArray_AsString(arguments[0]) + length, head, sizeof head);
    for (int at = 0; at < 4; at++) {
        place = arrays[at] ? put_bytes(place, arrays[at]->data, size_of(arrays[at])) : place;
    }
    put_bytes(place, trailer, sizeof trailer);
    return Py_NewRef(Py_None);
}

#endif
